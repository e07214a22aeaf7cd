"""Weighted sums of any number of means, or of their logarithms: main effects, interactions and other contrasts.

With S the covariance matrix of the means, a sum with the weights w has the variance w'Sw. On the log scale each weight
is first divided by its mean, which is the delta method.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference.bands import EstimateGrid
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.intervals import Intervals
from npsaci_r.inference.small_sample import SmallSampleCorrection


def weighted_sums(
    means: Sequence[Estimates], weights: Array, degrees: Sequence[float | None], is_ratio: bool, level: float
) -> EstimateGrid:
    """Return the sums, as a grid of (sums, taus).

    Args:
        means: Estimates from the same clusters, each shaped (1, taus).
        weights: As (sums, means).
        degrees: Each sum's degrees of freedom from the design, or None where they come from its scores.
        is_ratio: Whether to sum the logarithms.
        level: The confidence level, at which the variance of a rare risk is raised to match its own interval.
    """
    by_split = np.stack([mean.by_split[:, 0] for mean in means])  # (means, splits, taus)
    covariance = np.array([[first.covariance_by_split(second)[:, 0] for second in means] for first in means])
    for position, mean in enumerate(means):
        covariance[position, position] += np.nan_to_num(mean.intervals.excess_variance(level))
    draws = np.stack([mean.draws()[:, 0] for mean in means])  # (means, draws, taus)
    no_estimate = np.concatenate([mean.no_estimate for mean in means])
    no_interval = np.concatenate([mean.no_interval for mean in means])
    if is_ratio:
        is_positive = by_split > 0
        no_estimate |= ~is_positive.all(axis=1)
        by_split = np.where(is_positive, by_split, 1.0)
        covariance = covariance / (by_split[:, None] * by_split)
        draws = draws / np.median(by_split, axis=1, keepdims=True)
        by_split = np.log(by_split)

    is_used = weights != 0
    estimate = np.median(np.tensordot(weights, by_split, 1), axis=1)
    variance = np.median(np.einsum("ij,ik,jkst->ist", weights, weights, covariance), axis=1)
    estimate[is_used @ no_estimate] = np.nan
    variance[is_used @ (no_estimate | no_interval)] = np.nan

    corrections = [_sum(means, row).with_degrees(df).correction for row, df in zip(weights, degrees, strict=True)]
    correction = SmallSampleCorrection(
        np.concatenate([of_sum.degrees for of_sum in corrections]),
        np.concatenate([of_sum.skew for of_sum in corrections]),
    )
    intervals = Intervals(estimate.ravel(), np.sqrt(np.maximum(variance, 0)).ravel(), correction, is_ratio=is_ratio)
    return EstimateGrid(intervals, np.einsum("ij,jbt->bit", weights, draws), means[0].means.rule.as_independent)


def _sum(means: Sequence[Estimates], weights: Array) -> Estimates:
    return reduce(add, (mean * weight for mean, weight in zip(means, weights, strict=True) if weight))
