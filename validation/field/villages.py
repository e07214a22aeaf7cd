"""Villages of 20 to 200 people: TargetCoverage and its trend, beside Type B and the regression that users know."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import npsaci_r as nps
from npsaci_r.arrays import Array
from validation.designs.villages import COVARIATES, HORIZON, HerdThreshold, SomePeersProtect, Transmission, Villages
from validation.field.rows import Row, fit, peer_share

_COVERAGES = np.arange(5, 16) / 20
_LOW, _MIDDLE, _HIGH = 0.3, 0.5, 0.7
_MEANS = {"mu": 0, "mu_1": 1, "mu_0": 2}
_MEAN_OF_EFFECT = {"oe": "mu", "se_1": "mu_1", "se_0": "mu_0"}
_PEOPLE_FOR_TRUTH = 600_000
_PER = 0.1


@cache
def _true_means(design: Villages, policy: str) -> Array:
    villages = int(_PEOPLE_FOR_TRUTH / np.mean(design.sizes))
    return design.true_means(policy, _COVERAGES, villages)


def _point_weights(estimand: str) -> Array:
    """Return the weights on (coverages, means) of a mean or `de` at 0.5, or of an effect of 0.7 against 0.3."""
    if estimand in _MEAN_OF_EFFECT:
        return np.outer(1.0 * (_COVERAGES == _HIGH) - (_COVERAGES == _LOW), _of_means(_MEAN_OF_EFFECT[estimand]))
    return np.outer(_COVERAGES == _MIDDLE, _of_means(estimand))


def _trend_weights(estimand: str, used: Array) -> Array:
    """Return the weights on (coverages, means) of a trend over the coverages that are `used`."""
    if estimand == "de":
        return np.outer(used / used.sum(), _of_means("de"))
    centred = used * (_COVERAGES - _COVERAGES[used].mean())
    return np.outer(_PER * centred / (centred @ centred), _of_means(_MEAN_OF_EFFECT[estimand]))


def _of_means(estimand: str) -> Array:
    if estimand == "de":
        return np.array([0.0, 1.0, -1.0])
    return np.eye(3)[_MEANS[estimand]]


class _ExponentialRegression:
    """The hazard on own treatment, the treated share and the covariates, with a cluster-robust variance.

    Risks are standardised to the sample, with clusters counting alike. Given the village, the model is right for
    `Villages` alone.
    """

    def __init__(self, data: pd.DataFrame) -> None:
        cluster = data["id"].to_numpy()
        own = data["A"].to_numpy()
        terms = np.column_stack([np.ones(len(data)), own, peer_share(own, cluster), data[COVARIATES]])
        coefficients, influence = self._fitted(terms, data["D"].to_numpy(), data["Y"].to_numpy(), cluster)
        self._clusters = len(influence)
        weight = 1 / np.bincount(cluster)[cluster] / self._clusters

        # Its mu would need a model of who is treated, so it has the means if treated and if untreated alone.
        self._means = np.zeros((len(_COVERAGES), 3))
        self._influence = np.zeros((self._clusters, len(_COVERAGES), 3))
        for position, coverage in enumerate(_COVERAGES):
            for mean, treatment in ((1, 1), (2, 0)):
                terms[:, 1:3] = treatment, coverage
                cumulative_hazard = HORIZON * np.exp(terms @ coefficients)
                risk = -np.expm1(-cumulative_hazard)
                gradient = (weight * cumulative_hazard * (1 - risk)) @ terms
                of_covariates = np.bincount(cluster, weight * (risk - weight @ risk))
                self._means[position, mean] = weight @ risk
                self._influence[:, position, mean] = influence @ gradient + of_covariates

    @staticmethod
    def _fitted(terms: Array, event: Array, time: Array, cluster: Array) -> tuple[Array, Array]:
        """Return the coefficients by Newton's method, and each cluster's influence on them."""
        coefficients = np.zeros(terms.shape[1])
        coefficients[0] = np.log(event.sum() / time.sum())
        for _ in range(8):
            expected = time * np.exp(terms @ coefficients)
            information = terms.T @ (expected[:, None] * terms)
            coefficients += np.linalg.solve(information, (event - expected) @ terms)
        scores = np.column_stack([np.bincount(cluster, (event - expected) * column) for column in terms.T])
        return coefficients, np.linalg.solve(information, scores.T).T

    def interval(self, weights: Array) -> Row:
        """Return a weighted sum of the means, with its 95% limits."""
        estimate = (weights * self._means).sum()
        influence = (weights * self._influence).sum(axis=(1, 2))
        variance = influence @ influence * self._clusters / (self._clusters - 1)
        margin = stdtrit(self._clusters - 1, 0.975) * np.sqrt(variance)
        return {"est": estimate, "PCL": estimate - margin, "PCU": estimate + margin}


def _villages(design: Villages, rng: np.random.Generator) -> list[Row]:
    data = design.sample(rng)
    policies = [nps.TargetCoverage(_COVERAGES, _LOW), nps.TypeB(_COVERAGES, _LOW)]
    result = fit(data, rng, covariates=COVARIATES, policy=policies, outcome=nps.Risk(HORIZON))
    regression = _ExponentialRegression(data)
    rows = []

    def add(policy: str, label: str, ours: Any, weights: Array) -> None:
        """An estimate that the data do not support has no interval, and is counted apart."""
        rows.append({"estimand": f"{policy}: {label}, no interval", "rate": bool(np.isnan(ours.PCL))})
        if np.isnan(ours.PCL):
            return
        truth = (weights * _true_means(design, policy)).sum()
        row = {"estimand": f"{policy}: {label}", "truth": truth, "est": ours.est, "PCL": ours.PCL, "PCU": ours.PCU}
        if not weights[:, _MEANS["mu"]].any():
            plain = regression.interval(weights)
            row["plain_width"] = plain["PCU"] - plain["PCL"]
            row["plain_coverage"] = plain["PCL"] <= truth <= plain["PCU"]
        rows.append(row)

    table = result.table
    shown_at = np.where(table["estimand"].isin(_MEAN_OF_EFFECT), _HIGH, _MIDDLE)
    for ours in table[table["theta"] == shown_at].itertuples():
        add(ours.policy, ours.estimand, ours, _point_weights(ours.estimand))
    for ours in result.trend(_PER).dropna(subset="est").itertuples():
        curve = _MEAN_OF_EFFECT.get(ours.estimand, "de")
        used = table["se"][(table["policy"] == ours.policy) & (table["estimand"] == curve)].notna().to_numpy()
        add(ours.policy, f"trend of {ours.estimand}", ours, _trend_weights(ours.estimand, used))
    return rows


SCENARIOS: dict[str, Any] = {
    "120 of 60 to 140": partial(_villages, Villages(120, (60, 140))),
    "100 of 20 to 60, only some peers protect": partial(_villages, SomePeersProtect(100, (20, 60))),
    "60 of 40 to 200, a herd threshold and a cluster-level confounder": partial(
        _villages, HerdThreshold(60, (40, 200), confounding=0.3)
    ),
    "300 of 20 to 25, spread by transmission": partial(_villages, Transmission(300, (20, 25))),
}
