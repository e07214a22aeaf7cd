"""Centring and scaling the columns of a small trial's regressions."""

import numpy as np

from npsaci_r.arrays import Array


def sums_by(values: Array, group: Array, group_count: int) -> Array:
    """Return the sum of the rows in each group, as (group_count, ...). The rows may be in any order."""
    sums = np.zeros((group_count, *values.shape[1:]))
    np.add.at(sums, group, values)
    return sums


def centred_within(values: Array, group: Array, weights: Array | None = None) -> Array:
    """Return each row less the mean of its group.

    Args:
        values: Numbers, as (rows, columns).
        group: Each row's group, numbered from 0.
        weights: Each row's weight in its group's mean. By default all count alike.
    """
    if weights is None:
        weights = np.ones(len(group))
    group_count = group.max(initial=0) + 1
    sums = sums_by(values * weights[:, None], group, group_count)
    total_weights = np.maximum(np.bincount(group, weights, group_count), 1e-300)
    return values - (sums / total_weights[:, None])[group]


def standardised(values: Array, among: Array | slice = slice(None)) -> Array:
    """Return the columns that vary, each with a mean of 0 and a standard deviation of 1.

    Args:
        values: Numbers, as (rows, columns).
        among: The rows in which the variation, the mean and the standard deviation are measured.
    """
    varying = values[:, np.ptp(values[among], axis=0) > 0]
    return (varying - varying[among].mean(axis=0)) / varying[among].std(axis=0)


def side_by_side(blocks: list[Array], row_count: int) -> Array:
    """Return the blocks of columns as one matrix, which has no columns if there are no blocks."""
    return np.hstack([np.empty((row_count, 0)), *blocks])
