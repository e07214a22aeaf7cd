"""Tests of no interference: that mu_0, or mu_1, is the same at every value of the policy."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference.intervals import EstimateGrid


def contrast_test(spillover: EstimateGrid) -> tuple[Array, Array]:
    """Whether the band for the spillover effect holds 0. Statistics and p-values by tau, then for all at once."""
    t = np.divide(np.abs(spillover.estimate), spillover.se, out=np.zeros(spillover.se.shape), where=spillover.se > 0)
    testable = bool((spillover.se > 0).any() or not np.isnan(spillover.se).any())
    return _against_suprema(spillover.correction.as_normal(t).max(axis=0), spillover, testable)


def horizontal_line_test(mean: EstimateGrid) -> tuple[Array, Array]:
    """The paper's test: whether the band for the mean holds a horizontal line.

    The statistic is the smallest critical value at which every two intervals overlap.
    """
    statistics = []
    for tau, (estimate, se) in enumerate(zip(mean.estimate.T, mean.se.T, strict=True)):
        gap, width = np.subtract.outer(estimate, estimate), np.add.outer(se, se)
        t = np.divide(gap, width, out=np.zeros(gap.shape), where=width > 0)
        pair = list(np.unravel_index(t.argmax(), t.shape))
        statistics.append(mean.correction[pair, tau].as_normal(np.full(2, t.max())).min())
    return _against_suprema(np.array(statistics), mean, np.isfinite(mean.se[:, 0]).sum() > 1)


def _against_suprema(by_tau: Array, surface: EstimateGrid, testable: bool) -> tuple[Array, Array]:
    if not testable:
        return np.full(len(by_tau) + 1, np.nan), np.full(len(by_tau) + 1, np.nan)
    suprema = surface.statistics.max(axis=1)
    suprema, statistics = np.column_stack([suprema, suprema.max(axis=1)]), np.append(by_tau, by_tau.max())
    return np.abs(statistics), (1 + (suprema >= statistics).sum(axis=0)) / (1 + len(suprema))
