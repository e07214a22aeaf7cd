"""The confidence interval of the intracluster correlation, in two-arm trials whose true ICC is known exactly."""

import itertools
from functools import partial

import numpy as np
from scipy import stats

from npsaci_r.arrays import Array
from npsaci_r.inference.icc import intracluster_correlation
from validation.field.rows import Row, Scenario

_MEAN_SIZE = 40
_SIZE_CV = 0.7
_ICCS = (0.01, 0.05, 0.2)
_CLUSTERS = (12, 30, 100)


def _normal(icc: float, cluster: Array, arm: Array, rng: np.random.Generator) -> Array:
    of_clusters = rng.normal(0, np.sqrt(icc), len(arm)) + 0.3 * arm
    return of_clusters[cluster] + rng.normal(0, np.sqrt(1 - icc), len(cluster))


def _binary(risk: float, icc: float, cluster: Array, arm: Array, rng: np.random.Generator) -> Array:
    """The clusters' risks are beta, and a third lower in the second arm."""
    mean = risk * (1 - arm / 3)
    risks = rng.beta(mean * (1 / icc - 1), (1 - mean) * (1 / icc - 1))
    return (rng.random(len(cluster)) < risks[cluster]).astype(float)


def _skewed(icc: float, cluster: Array, arm: Array, rng: np.random.Generator) -> Array:
    """Exponential outcomes, whose mean is lognormal over clusters. If its squared CV is v, the ICC is v / (1 + 2 v)."""
    log_variance = np.log1p(icc / (1 - 2 * icc))
    means = rng.lognormal(-log_variance / 2, np.sqrt(log_variance), len(arm)) * (1 - 0.2 * arm)
    return rng.exponential(means[cluster])


_OUTCOMES = {
    "normal": _normal,
    "binary, risk 30%": partial(_binary, 0.3),
    "binary, risk 5%": partial(_binary, 0.05),
    "skewed": _skewed,
}


def _trial(outcome: str, icc: float, clusters: int, rng: np.random.Generator) -> list[Row]:
    """Return our interval, beside the coverage and width of the usual F interval. Sizes are lognormal."""
    log_variance = np.log1p(_SIZE_CV**2)
    sizes = np.ceil(_MEAN_SIZE * rng.lognormal(-log_variance / 2, np.sqrt(log_variance), clusters)).astype(int)
    cluster = np.repeat(np.arange(clusters), sizes)
    cluster_arm = np.arange(clusters) % 2
    arm = cluster_arm[cluster]
    values = _OUTCOMES[outcome](icc, cluster, cluster_arm, rng)  # type: ignore[operator]
    residuals = values - (np.bincount(arm, values) / np.bincount(arm))[arm]
    ours = intracluster_correlation(residuals, cluster, arm)
    lower, upper = _usual_limits(residuals, cluster, cluster_arm)
    plain = {"plain_coverage": float(lower <= icc <= upper), "plain_width": upper - lower}
    return [{"estimand": "icc", "est": ours.estimate, "PCL": ours.lower, "PCU": ours.upper, "truth": icc} | plain]


def _usual_limits(residuals: Array, cluster: Array, cluster_arm: Array) -> Array:
    sizes = np.bincount(cluster)
    means = np.bincount(cluster, residuals) / sizes
    between_degrees = len(sizes) - 2
    within_degrees = len(cluster) - len(sizes)
    within = max(((residuals - means[cluster]) ** 2).sum() / within_degrees, 1e-300)
    ratio = sizes @ means**2 / between_degrees / within
    size = (
        len(cluster) - (np.bincount(cluster_arm, sizes**2) / np.bincount(cluster_arm, sizes)).sum()
    ) / between_degrees
    ratios = np.maximum(ratio / stats.f.ppf([0.975, 0.025], between_degrees, within_degrees), 1)
    return (ratios - 1) / (ratios + size - 1)


SCENARIOS: dict[str, Scenario] = {
    f"{outcome}; ICC {icc:g}; {clusters} clusters": partial(_trial, outcome, icc, clusters)
    for outcome, icc, clusters in itertools.product(_OUTCOMES, _ICCS, _CLUSTERS)
}
