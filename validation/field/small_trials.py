"""Trials with few clusters, strata and pairs; randomisation tests; eligibility and uptake."""

import itertools
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, stdtrit

import npsaci_r as nps
from npsaci_r.arrays import Array
from npsaci_r.data.kaplan_meier import exit_order, kaplan_meier, step_values
from validation.field.rows import Row, fit, fixed_counts, row

_STRATUM_SIZES = {"unmatched": 0, "stratified": 4, "paired": 2}
_SHARES = {"cluster-randomised": (0.0, 1.0), "two-stage": (0.3, 0.7)}
_HORIZON = 1.0


def draw(
    clusters: int, matching: str, design: str, outcome: str, rng: np.random.Generator, effect: float = 1.0
) -> pd.DataFrame:
    """Clusters of 20 to 60 differ in a covariate z, in what the strata were made from, and in something unrecorded."""
    sizes, size = 10 * rng.integers(2, 7, clusters), _STRATUM_SIZES[matching] or clusters
    z, matched_on, unrecorded = rng.normal(size=(3, clusters))
    stratum = matched_on.argsort().argsort() // size
    arm = np.lexsort((rng.random(clusters), stratum)).argsort() % 2
    cluster, share = np.repeat(np.arange(clusters), sizes), np.array(_SHARES[design])[arm]
    own, x = fixed_counts(share, sizes, rng), rng.normal(size=len(cluster))
    linear = (
        (0.3 * z + 0.25 * matched_on + 0.25 * unrecorded)[cluster]
        + 0.5 * x
        - effect * (0.3 * own + 0.3 * share[cluster])
    )
    data = pd.DataFrame(
        {"id": cluster, "stratum": stratum[cluster], "arm": arm[cluster], "A": own, "x": x, "z": z[cluster]}
    )
    if outcome == "binary":
        return data.assign(Y=expit(linear - 0.4) > rng.random(len(x)))
    if outcome == "skewed":
        return data.assign(Y=np.exp(0.7 * linear) * rng.exponential(size=len(x)))
    time, followed = rng.exponential(np.exp(0.5 - linear)), np.minimum(rng.exponential(3 * np.exp(-0.3 * x)), 1.2)
    return data.assign(Y=np.minimum(time, followed), D=time <= followed)


@cache
def _truths(design: str, outcome: str) -> dict[str, float]:
    """By Gaussian quadrature over the linear predictor."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    link = {
        "binary": lambda at: expit(at - 0.4),
        "skewed": lambda at: np.exp(0.7 * at),
        "censored": lambda at: -np.expm1(-_HORIZON * np.exp(at - 0.5)),
    }[outcome]

    def mean(own: float, share: float) -> float:
        return float(
            weights @ link(nodes * np.linalg.norm([0.3, 0.25, 0.25, 0.5]) - 0.3 * own - 0.3 * share) / weights.sum()
        )

    low, high = _SHARES[design]
    return (
        {"oe": mean(1, 1) - mean(0, 0)}
        if high == 1
        else {"de": mean(1, high) - mean(0, high), "se_0": mean(0, high) - mean(0, low)}
    )


def _analyse(data: pd.DataFrame, matching: str, design: str, outcome: str, rng: np.random.Generator) -> nps.Result:
    strata = None if matching == "unmatched" else "stratum"
    question: dict[str, Any] = {"outcome": nps.Risk(_HORIZON)} if outcome == "censored" else {"response": "Y"}
    question["design"] = nps.TwoStage("arm", strata=strata) if design == "two-stage" else nps.ClusterRandomized(strata)
    return fit(data, rng, covariates=["x", "z"], **question)


def _coverage(clusters: int, matching: str, design: str, outcome: str, rng: np.random.Generator) -> list[Row]:
    data = draw(clusters, matching, design, outcome, rng)
    table, columns = (
        _analyse(data, matching, design, outcome, rng).table,
        {name: each.to_numpy() for name, each in data.items()},
    )
    return [
        row(table, name, 1, truth) | _least_squares(columns, name) for name, truth in _truths(design, outcome).items()
    ]


def _least_squares(data: dict[str, Array], estimand: str) -> dict[str, float]:
    """The widths of the t intervals on the clusters' means: with the strata and z, and with the mean of x as well."""

    def means(values: Array, rows: Array) -> Array:
        return np.bincount(data["id"][rows], values[rows]) / np.bincount(data["id"][rows])

    def outcomes(rows: Array) -> Array:
        if "D" not in data:
            return means(data["Y"], rows)
        by_cluster = (rows & (data["id"] == each) for each in range(data["id"][-1] + 1))
        curves = (
            kaplan_meier(data["Y"][own], exit_order(data["Y"][own], data["D"][own]), data["D"][own])
            for own in by_cluster
        )
        return 1 - np.concatenate([step_values(*each, np.array([_HORIZON])) for each in curves])

    treated, rows = data["A"] == 1, (data["A"] == 0) | (estimand == "oe")
    arm, stratum, z, x = (means(data[name], rows) for name in ("arm", "stratum", "z", "x"))
    if estimand == "de":
        differences = (outcomes(treated) - outcomes(~treated))[arm == 1]
        return {"plain_width": _width(np.ones((len(differences), 1)), differences)}
    design, outcome = np.column_stack([arm, stratum[:, None] == np.unique(stratum), z]), outcomes(rows)
    return {"plain_width": _width(design, outcome), "plain_width_with_x": _width(np.column_stack([design, x]), outcome)}


def _width(design: Array, outcome: Array) -> float:
    inverse, degrees = np.linalg.pinv(design), len(design) - design.shape[1]
    variance = ((outcome - design @ (inverse @ outcome)) ** 2).sum() / degrees * (inverse[0] ** 2).sum()
    return float(2 * stdtrit(degrees, 0.975) * np.sqrt(variance))


def _null(clusters: int, matching: str, design: str, outcome: str, rng: np.random.Generator) -> list[Row]:
    tests = _analyse(
        draw(clusters, matching, design, outcome, rng, effect=0), matching, design, outcome, rng
    ).randomization_test()
    last = tests.drop_duplicates("estimand", keep="last")
    return [{"estimand": each.estimand, "rate": each.p_value <= 0.05} for each in last.itertuples()]


def _eligibility(clusters: int, is_trial: bool, rng: np.random.Generator) -> list[Row]:
    """A third cannot be treated, and are at higher risk. The risk is linear, so the true effects are its slopes."""
    sizes = rng.integers(4, 11, clusters)
    cluster = np.repeat(np.arange(clusters), sizes + 3)
    eligible = np.arange(len(cluster)) - np.searchsorted(cluster, cluster) < sizes[cluster]
    x, own, arm = rng.uniform(-1, 1, len(cluster)), np.zeros(len(cluster), dtype=int), rng.permutation(clusters) % 2
    if is_trial:
        own[eligible] = rng.random(eligible.sum()) < np.array([0.3, 0.7])[arm][cluster[eligible]]
    else:
        own[eligible] = (rng.random(len(x)) < expit(0.8 * x + rng.normal(0, 0.7, clusters)[cluster]))[eligible]
    share = (np.bincount(cluster, own)[cluster] - own) / (sizes[cluster] - eligible)
    risk = 0.5 + 0.2 * ~eligible + 0.1 * x + rng.uniform(-0.08, 0.08, clusters)[cluster] - 0.1 * own - 0.2 * share
    data = pd.DataFrame(
        {"id": cluster, "arm": arm[cluster], "A": own, "x": x, "can": eligible, "Y": rng.random(len(x)) < risk}
    )
    question: dict[str, Any] = (
        {"design": nps.TwoStage("arm", {0: 0.3, 1: 0.7})} if is_trial else {"policy": nps.TypeB([0.35, 0.65])}
    )
    by_among, change = (
        dict(iter(fit(data, rng, response="Y", covariates=["x"], eligible="can", **question).table.groupby("among"))),
        0.4 if is_trial else 0.3,
    )
    return [
        row(by_among["eligible"], "de", 1, -0.1),
        row(by_among["eligible"], "se_0", 1, -0.2 * change),
        row(by_among["ineligible"], "oe", 1, -0.2 * change, "oe among the ineligible"),
    ]


def _compliers(clusters: int, complying: float, rng: np.random.Generator) -> list[Row]:
    """A fifth always take treatment. They and those who never do differ from the compliers, on whom its effect is 1."""
    sizes, arm = rng.integers(10, 31, clusters), rng.permutation(clusters) % 2
    cluster, own = np.repeat(np.arange(clusters), sizes), fixed_counts(np.array([0.4, 0.7])[arm], sizes, rng)
    kind = rng.choice(3, len(cluster), p=[0.2, complying, 0.8 - complying])
    took = (kind == 0) | ((kind == 1) & (own == 1))
    outcome = (
        took * (1.0 + (kind == 0))
        - 0.8 * (kind == 2)
        + 0.5 * arm[cluster]
        + rng.normal(0, 0.4, clusters)[cluster]
        + rng.normal(size=len(own))
    )
    data = pd.DataFrame({"id": cluster, "arm": arm[cluster], "A": own, "took": took, "Y": outcome})
    effects = fit(data, rng, response="Y", uptake="took", design=nps.TwoStage("arm")).complier_effects()
    return [row(effects, "de", 1, 1.0, "complier effect") | {"est": np.nan}]  # a ratio need not have a mean


def _unequal_allocation(clusters: int, rng: np.random.Generator) -> list[Row]:
    """No effect. A quarter of the clusters are treated in one stratum, and three quarters in another at higher risk."""
    stratum, sizes = np.arange(clusters) % 2, rng.integers(10, 31, clusters)
    arm = np.lexsort((rng.random(clusters), stratum)).argsort() % 4 < 1 + 2 * stratum
    cluster = np.repeat(np.arange(clusters), sizes)
    risk = expit(-1 + 1.5 * stratum + rng.normal(0, 0.3, clusters))[cluster]
    data = pd.DataFrame(
        {"id": cluster, "stratum": stratum[cluster], "A": arm[cluster], "Y": rng.random(len(cluster)) < risk}
    )
    return [row(fit(data, rng, response="Y", design=nps.ClusterRandomized("stratum")).table, "oe", 1, 0.0)]


_CELLS = list(itertools.product((8, 12, 20, 40), _STRATUM_SIZES, _SHARES, ("binary", "skewed", "censored")))
_NULL_CELLS = [
    (8, "unmatched", "cluster-randomised", "binary"),
    (12, "unmatched", "two-stage", "skewed"),
    (12, "stratified", "cluster-randomised", "censored"),
    (20, "paired", "two-stage", "binary"),
    (40, "stratified", "cluster-randomised", "skewed"),
]
COVERAGE: dict[str, Any] = {", ".join(map(str, cell)): partial(_coverage, *cell) for cell in _CELLS}
NULL: dict[str, Any] = {", ".join(map(str, cell)): partial(_null, *cell) for cell in _NULL_CELLS}
ELIGIBILITY: dict[str, Any] = {
    "eligibility, trial of 40 clusters": partial(_eligibility, 40, True),
    "eligibility, cohort of 250 clusters": partial(_eligibility, 250, False),
    "uptake, 30 clusters, 60% comply": partial(_compliers, 30, 0.6),
    "uptake, 30 clusters, 10% comply": partial(_compliers, 30, 0.1),
    "uptake, 120 clusters, 40% comply": partial(_compliers, 120, 0.4),
    "unequal allocation, 24 clusters": partial(_unequal_allocation, 24),
    "unequal allocation, 120 clusters": partial(_unequal_allocation, 120),
}
