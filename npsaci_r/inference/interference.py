"""Tests of no interference: that mu_0, or mu_1, is the same at every value of the policy."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference.few_events import crossing
from npsaci_r.inference.intervals import EstimateGrid
from npsaci_r.inference.limits import LARGEST_Z, Intervals


def contrast_statistics(spillover: Intervals, shape: tuple[int, ...]) -> Array:
    """By tau, the normal quantile at which the band for the spillover effect holds 0. `shape` is (values, taus)."""
    z = spillover.normal_scores().reshape(shape)
    if np.isnan(z).all() and np.isnan(spillover.se).any():
        return np.full(shape[1], np.nan)
    return np.nan_to_num(z).max(axis=0)


def horizontal_line_statistics(mean: Intervals, shape: tuple[int, ...]) -> Array:
    """The paper's test: by tau, the normal quantile at which the band for the mean holds a horizontal line."""
    cells = np.arange(len(mean.se)).reshape(shape)
    cells = cells[np.isfinite(mean.se[cells[:, 0]])].T
    if cells.shape[1] < 2:
        return np.full(shape[1], np.nan)
    statistics = np.empty(shape[1])
    for tau, own in enumerate(cells):
        estimate, se = mean.estimate[own], mean.se[own]
        gap, width = np.subtract.outer(estimate, estimate), np.add.outer(se, se)
        t = np.divide(gap, width, out=np.zeros(gap.shape), where=width > 0)
        pair = own[list(np.unravel_index(t.argmax(), t.shape))]
        statistics[tau] = mean.correction[pair].as_normal(np.full(2, t.max())).min()
    if len(rare := cells[has_rare := np.isin(cells, mean.rare).any(axis=1)]):

        def overlap(z: Array, taus: Array) -> Array:
            limits = mean.at_z(rare[taus].ravel(), np.repeat(z, rare.shape[1]))
            lower, upper = (each.reshape(len(taus), -1) for each in limits)
            return upper.min(axis=1) - lower.max(axis=1)

        statistics[has_rare] = crossing(overlap, len(rare), 0.0, LARGEST_Z)
    return np.abs(statistics)


STATISTICS = {"contrast": contrast_statistics, "band": horizontal_line_statistics}


def interference_test(method: str, grid: EstimateGrid) -> tuple[Array, Array]:
    """Statistics and p-values by tau, and then for all the times at once."""
    by_tau = STATISTICS[method](Intervals(grid.columns()), grid.se.shape)
    suprema = grid.statistics.max(axis=1)
    suprema, statistics = np.column_stack([suprema, suprema.max(axis=1)]), np.append(by_tau, by_tau.max())
    p_values = (1 + (suprema >= statistics - 1e-12).sum(axis=0)) / (1 + len(suprema))
    return statistics, np.where(np.isnan(statistics), np.nan, p_values)
