"""A third of the outcomes missing at random, with either model wrong; and multiple imputation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.dummy import DummyRegressor

import npsaci_r as nps
from validation.field.rows import Row, fit, peer_share, row

_IMPUTATIONS, _SWEEPS = 5, 30


def _draw(clusters: int, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """The direct effect is 1 on average and grows with x. So does the chance of going missing, most if treated."""
    cluster = np.repeat(np.arange(clusters), size)
    x, own = rng.uniform(-1.7, 1.7, len(cluster)), rng.integers(2, size=len(cluster))
    noise = rng.normal(0, 0.3, clusters)[cluster] + rng.normal(size=len(x))
    outcome = own * (1 + 0.8 * x) + 0.5 * peer_share(own, cluster) + 0.5 * x + noise
    lost = rng.random(len(x)) < expit(-0.8 + np.where(own, 1.0, 0.5) * x)
    return pd.DataFrame({"id": cluster, "A": own, "x": x, "Y": np.where(lost, np.nan, outcome)})


def _adjusted(learners: Any, missing: str, rng: np.random.Generator) -> list[Row]:
    question: dict[str, Any] = {
        "design": nps.Bernoulli(0.5),
        "policy": nps.TypeB(0.5),
        "learners": learners,
        "missing": missing,
    }
    return [row(fit(_draw(200, 6, rng), rng, response="Y", covariates=["x"], **question).table, "de", 0, 1.0)]


def _small_trial(rng: np.random.Generator) -> list[Row]:
    return [
        row(
            fit(
                _draw(30, 30, rng), rng, response="Y", covariates=["x"], design=nps.Bernoulli(0.5), missing="adjust"
            ).table,
            "de",
            0,
            1.0,
        )
    ]


def _imputations(data: pd.DataFrame, knows_clusters: bool, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    """By Gibbs sampling of a linear regression on treatment, the peers' share, x and its product with treatment.

    With `knows_clusters` it has a random intercept.
    """
    cluster, own, x, outcome = (data[name].to_numpy() for name in ("id", "A", "x", "Y"))
    design, seen = np.column_stack([np.ones(len(x)), own, peer_share(own, cluster), x, x * own]), ~np.isnan(outcome)
    counts, inverse = np.bincount(cluster, seen), np.linalg.inv(design[seen].T @ design[seen])
    intercepts, between = np.zeros(len(counts)), 0.5
    for sweep in range(1, _IMPUTATIONS * _SWEEPS + 1):
        rest = (outcome - intercepts[cluster])[seen]
        slopes = inverse @ design[seen].T @ rest
        variance = ((rest - design[seen] @ slopes) ** 2).sum() / rng.chisquare(seen.sum() - len(slopes))
        fitted = design @ (slopes + np.linalg.cholesky(variance * inverse) @ rng.normal(size=len(slopes)))
        if knows_clusters:
            precision = counts / variance + 1 / between
            sums = np.bincount(cluster, np.nan_to_num(outcome - fitted))
            intercepts = rng.normal(sums / variance / precision, precision**-0.5)
            between = intercepts @ intercepts / rng.chisquare(len(counts) - 1)
        if sweep % _SWEEPS == 0:
            drawn = rng.normal(fitted + intercepts[cluster], np.sqrt(variance))
            yield data.assign(copy=sweep // _SWEEPS, Y=np.where(seen, outcome, drawn))


def _imputed(knows_clusters: bool, rng: np.random.Generator) -> list[Row]:
    copies = list(_imputations(_draw(50, 12, rng), knows_clusters, rng))
    table = fit(
        pd.concat(copies), rng, response="Y", covariates=["x"], design=nps.Bernoulli(0.5), imputation="copy"
    ).table
    return [row(table, "de", 0, 1.0), row(table, "mu_0", 0, 0.25)]


SCENARIOS: dict[str, Any] = {
    "dropped": partial(_adjusted, "native", "drop"),
    "adjusted": partial(_adjusted, "native", "adjust"),
    "adjusted, with a constant outcome model": partial(
        _adjusted, nps.Learners("native", response=DummyRegressor()), "adjust"
    ),
    "adjusted, with a constant model of who is missing": partial(
        _adjusted, nps.Learners("native", missing=DummyRegressor()), "adjust"
    ),
    "adjusted, trial of 30 clusters": _small_trial,
    f"{_IMPUTATIONS} imputations by a multilevel model, 50 clusters": partial(_imputed, True),
    f"{_IMPUTATIONS} imputations that ignore the clusters": partial(_imputed, False),
}
