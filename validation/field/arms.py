"""Trials with several named arms, a 2 x 2 factorial, and adjustment for a baseline measure."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, stdtrit

import npsaci_r as nps
from npsaci_r.arrays import Array
from validation.field.rows import Row, Scenario

_HORIZON = 1.0
_SD_OF_STRATA = 0.25  # of what the strata are made from, in the linear predictor
_SD_OF_CLUSTERS = 0.3
_SD_OF_PEOPLE = 0.4
_LINKS = {
    "binary": lambda linear: expit(linear - 0.4),
    "skewed": lambda linear: np.exp(0.7 * linear),
    "censored": lambda linear: -np.expm1(-_HORIZON * np.exp(linear - 0.5)),
}
# Each arm's shift of the linear predictor. The control is first; the factorial's arms are none, a, b and both.
_SHIFTS = {
    "3 arms": (0, -0.3, -0.6),
    "4 arms": (0, 0, -0.3, -0.6),
    "7 arms": (0, 0, 0.2, -0.2, -0.3, -0.4, -0.6),
    "2 x 2": (0, -0.4, -0.2, -0.4),
}
_FACTORIAL_WEIGHTS = np.array([[-0.5, 0.5, -0.5, 0.5], [-0.5, -0.5, 0.5, 0.5], [1, -1, -1, 1]])
_FACTORIAL_TERMS = ("main effect of a", "main effect of b", "interaction")


def draw(shifts: tuple[float, ...], per_arm: int, strata: str, outcome: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return a synthetic trial. Clusters have 20 to 60 people, or 5 to 15 where an arm has more than 12 of them.

    Args:
        shifts: Each arm's shift of the linear predictor.
        per_arm: The clusters in each arm.
        strata: "no strata", "2 strata", or "blocks" that each hold one cluster of every arm.
        outcome: A key of `_LINKS`.
        rng: Draws the trial.
    """
    clusters = per_arm * len(shifts)
    sizes = rng.integers(20, 61, clusters) if per_arm <= 12 else rng.integers(5, 16, clusters)
    matched_on, unrecorded = rng.normal(size=(2, clusters))
    stratum_size = {"no strata": clusters, "2 strata": clusters // 2, "blocks": len(shifts)}[strata]
    stratum = matched_on.argsort().argsort() // stratum_size
    arm = np.lexsort((rng.random(clusters), stratum)).argsort() % len(shifts)
    cluster = np.repeat(np.arange(clusters), sizes)
    of_cluster = _SD_OF_STRATA * matched_on + _SD_OF_CLUSTERS * unrecorded + np.array(shifts)[arm]
    linear = of_cluster[cluster] + _SD_OF_PEOPLE * rng.normal(size=len(cluster))

    columns = {"id": cluster, "stratum": stratum[cluster], "arm": arm[cluster]}
    if outcome == "binary":
        columns["Y"] = (rng.random(len(cluster)) < _LINKS[outcome](linear)).astype(int)
    elif outcome == "skewed":
        columns["Y"] = _LINKS[outcome](linear) * rng.exponential(size=len(cluster))
    else:
        time = rng.exponential(np.exp(0.5 - linear))
        # Odd arms lose people twice as fast.
        followed = np.minimum(rng.exponential(4 / (1 + columns["arm"] % 2)), 1.2 * _HORIZON)
        columns |= {"Y": np.minimum(time, followed).round(3) + 0.0005, "D": (time <= followed).astype(int)}
    return pd.DataFrame(columns)


@cache
def _true_means(shifts: tuple[float, ...], outcome: str) -> Array:
    """Return each arm's mean, by Gaussian quadrature over the linear predictor."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    spread = np.linalg.norm([_SD_OF_STRATA, _SD_OF_CLUSTERS, _SD_OF_PEOPLE])
    return np.average(_LINKS[outcome](np.add.outer(shifts, spread * nodes)), axis=1, weights=weights)


def _trial(arms: str, per_arm: int, strata: str, outcome: str, effects: str, rng: np.random.Generator) -> list[Row]:
    shifts = _SHIFTS[arms] if effects == "effects" else (0,) * len(_SHIFTS[arms])
    data = draw(shifts, per_arm, strata, outcome, rng)
    within = None if strata == "no strata" else "stratum"
    design = nps.ClusterRandomized(within, arm="arm", control=0)
    if arms == "2 x 2":
        arm = data.pop("arm")
        data = data.assign(a=arm % 2, b=arm // 2)
        design = nps.ClusterRandomized(within, arm=["a", "b"])
    question: dict[str, Any] = {"response": "Y"}
    if outcome == "censored":
        question = {"time": "Y", "event": "D", "outcome": nps.Risk(_HORIZON)}
    data = data if within else data.drop(columns="stratum")
    result = nps.estimate(data, cluster="id", design=design, seed=int(rng.integers(2**31)), **question)

    means = _true_means(shifts, outcome)
    table = result.table
    against_control = table[table["estimand"] == "oe"][1:]
    rows = _covered(against_control, means[1:] - means[0], [f"arm {arm}" for arm in range(1, len(shifts))], "arms")
    if arms == "2 x 2":
        rows += _covered(result.factorial(), _FACTORIAL_WEIGHTS @ means, _FACTORIAL_TERMS, "terms")
    if effects != "effects":
        rows.append({"estimand": "test that no arm differs", "rate": result.arm_test()["p_value"].item() <= 0.05})
    return rows


def _covered(table: pd.DataFrame, truths: Array, labels: Any, whole: str) -> list[Row]:
    """Return a row for each estimate, and one for whether the band held them all."""
    columns = {name: table[name].to_numpy() for name in ("est", "PCL", "PCU", "UCL", "UCU")}
    rows = []
    for position, label in enumerate(labels):
        limits = {name: columns[name][position] for name in ("est", "PCL", "PCU")}
        rows.append({"estimand": label, "truth": truths[position]} | limits)
    holds_all = ((columns["UCL"] <= truths) & (truths <= columns["UCU"])).all()
    return [*rows, {"estimand": f"all {whole} at once", "rate": holds_all}]


def _baseline(clusters: int, measure: str, rng: np.random.Generator) -> list[Row]:
    """Two arms, and a noisy measure of each person before the trial.

    A useful one shares its cluster's level with the outcome. A useless one has a level of its own.
    """
    sizes = rng.integers(20, 41, clusters)
    cluster = np.repeat(np.arange(clusters), sizes)
    arm = rng.permutation(clusters) % 2
    level, drift, unrelated = rng.normal(size=(3, clusters))
    before, after = rng.normal(size=(2, len(cluster)))
    measured = level if measure == "useful" else unrelated
    data = pd.DataFrame(
        {
            "id": cluster,
            "A": arm[cluster],
            "before": 0.5 * measured[cluster] + before,
            "Y": (0.5 * level + 0.1 * drift - 0.3 * arm)[cluster] + after,
        }
    )
    options: dict[str, Any] = {"cluster": "id", "treatment": "A", "response": "Y", "covariates": ["before"]}
    table = nps.estimate(data, design=nps.ClusterRandomized(), bootstrap=100, seed=1, **options).table
    effect = table[table["estimand"] == "oe"].iloc[1]
    means = [np.bincount(cluster, data[name]) / sizes for name in ("before", "Y")]
    limits = {name: effect[name] for name in ("est", "PCL", "PCU")}
    return [{"estimand": "oe", "truth": -0.3, "plain_width": _width_of_ancova(arm, *means)} | limits]


def _width_of_ancova(arm: Array, before: Array, after: Array) -> float:
    """Return the width of the t interval for the arm, in the regression of the clusters' means."""
    design = np.column_stack([arm, before, np.ones(len(arm))])
    inverse = np.linalg.pinv(design)
    degrees = len(arm) - design.shape[1]
    residual_variance = ((after - design @ (inverse @ after)) ** 2).sum() / degrees
    return float(2 * stdtrit(degrees, 0.975) * np.sqrt(residual_variance * (inverse[0] ** 2).sum()))


# Each kind of trial meets each kind of strata and of outcome once, and is tried at 4 clusters an arm.
_CELLS = [
    ("3 arms", 4, "no strata", "binary", "effects"),
    ("3 arms", 12, "blocks", "censored", "no effect"),
    ("3 arms", 90, "2 strata", "skewed", "effects"),
    ("4 arms", 4, "2 strata", "censored", "effects"),
    ("4 arms", 4, "blocks", "skewed", "no effect"),
    ("4 arms", 30, "no strata", "binary", "no effect"),
    ("7 arms", 4, "no strata", "skewed", "no effect"),
    ("7 arms", 4, "blocks", "binary", "effects"),
    ("7 arms", 8, "2 strata", "censored", "effects"),
    ("2 x 2", 4, "2 strata", "binary", "no effect"),
    ("2 x 2", 4, "no strata", "censored", "effects"),
    ("2 x 2", 12, "blocks", "skewed", "effects"),
]
SCENARIOS: dict[str, Scenario] = {
    f"{arms}, {per_arm} clusters an arm, {strata}, {outcome}, {effects}": partial(
        _trial, arms, per_arm, strata, outcome, effects
    )
    for arms, per_arm, strata, outcome, effects in _CELLS
}
SCENARIOS |= {
    f"a {measure} baseline measure, {clusters} clusters": partial(_baseline, clusters, measure)
    for clusters in (8, 24)
    for measure in ("useful", "useless")
}
