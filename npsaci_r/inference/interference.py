"""Tests of no interference: that mu_0, or mu_1, is the same at every value of the policy."""

import numpy as np
from scipy.special import ndtr

from npsaci_r.arrays import Array
from npsaci_r.inference.bands import EstimateGrid
from npsaci_r.inference.few_events import LARGEST_Z
from npsaci_r.inference.intervals import Intervals
from npsaci_r.inference.roots import crossing


def contrast_statistics(spillover: Intervals, shape: tuple[int, ...]) -> Array:
    """Return, for each time, the normal quantile at which the band for the spillover effect holds 0.

    Args:
        spillover: The effect's estimates, value after value.
        shape: The numbers of values and of times.
    """
    z = spillover.normal_scores().reshape(shape)
    lacks_interval = np.isnan(spillover.se).reshape(shape)
    # A time that is only too early for any event has a statistic of 0, so long as another time can be tested.
    is_untested = np.isnan(z).all(axis=0) & lacks_interval.any(axis=0)
    if not np.isnan(z).all():
        is_untested &= lacks_interval.sum(axis=0) > lacks_interval.sum(axis=0).min()
    return np.where(is_untested, np.nan, np.nan_to_num(z).max(axis=0))


def horizontal_line_statistics(mean: Intervals, shape: tuple[int, ...]) -> Array:
    """Return, for each time, the normal quantile at which the band for the mean holds a horizontal line.

    This is the paper's test.

    Args:
        mean: The mean's estimates, value after value.
        shape: The numbers of values and of times.
    """
    rows_by_time = np.arange(len(mean.se)).reshape(shape).T
    has_interval = np.isfinite(mean.se[rows_by_time])
    statistics = np.full(shape[1], np.nan)
    # Times that have intervals at the same values are solved together.
    for values in np.unique(has_interval, axis=0):
        if values.sum() >= 2:
            times = (has_interval == values).all(axis=1)
            statistics[times] = _quantiles_at_which_all_overlap(mean, rows_by_time[np.ix_(times, values)])
    return statistics


def _quantiles_at_which_all_overlap(mean: Intervals, rows_by_time: Array) -> Array:
    """Return the least normal quantile at which the intervals in each row of (times, values) share a point."""
    has_rare = mean.is_rare[rows_by_time].any(axis=1)
    quantiles = np.empty(len(rows_by_time))
    for time in np.flatnonzero(~has_rare):
        rows = rows_by_time[time]
        gaps = np.subtract.outer(mean.estimate[rows], mean.estimate[rows])
        widths = np.add.outer(mean.se[rows], mean.se[rows])
        t = np.divide(gaps, widths, out=np.zeros(gaps.shape), where=widths > 0)
        furthest_pair = rows[list(np.unravel_index(t.argmax(), t.shape))]
        quantiles[time] = mean.correction[furthest_pair].as_normal(np.full(2, t.max())).min()

    rare_rows = rows_by_time[has_rare]

    def overlap(z: Array, times: Array) -> Array:
        rows = rare_rows[times]
        lower, upper = mean[rows.ravel()].at_z(np.repeat(z, rows.shape[1]))
        return upper.reshape(rows.shape).min(axis=1) - lower.reshape(rows.shape).max(axis=1)

    if has_rare.any():
        quantiles[has_rare] = crossing(overlap, len(rare_rows), 0.0, LARGEST_Z)
    return np.abs(quantiles)


_STATISTICS = {"contrast": contrast_statistics, "band": horizontal_line_statistics}


def interference_statistics(method: str, intervals: Intervals, shape: tuple[int, ...]) -> Array:
    """Return the statistic at each time, and then the largest of them, which tests all the times at once.

    Args:
        method: "contrast" for a spillover effect, or "band" for a mean.
        intervals: The estimates, value after value.
        shape: The numbers of values and of times.
    """
    by_time = _STATISTICS[method](intervals, shape)
    return np.append(by_time, np.fmax.reduce(by_time))


def interference_test(method: str, grid: EstimateGrid) -> tuple[Array, Array]:
    """Return `interference_statistics`, and their p-values from the bootstrap's largest standardised draws.

    Args:
        method: "contrast" for a spillover effect, or "band" for a mean.
        grid: The estimates.
    """
    statistics = interference_statistics(method, grid.intervals, grid.shape)
    by_time = grid.statistics.max(axis=1)
    suprema = np.column_stack([by_time, by_time.max(axis=1)])
    p_values = (1 + (suprema >= statistics - 1e-12).sum(axis=0)) / (1 + len(suprema))
    if grid.as_independent:
        of_one = np.minimum(2 * ndtr(-statistics[:-1]), 1 - 1e-16)
        p_values[:-1] = -np.expm1(grid.compared_values * np.log1p(-of_one))
        p_values[-1] = np.fmax(p_values[-1], np.fmin.reduce(p_values[:-1]))
    return statistics, np.where(np.isnan(statistics), np.nan, p_values)
