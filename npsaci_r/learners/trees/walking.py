"""Compiled walks through a forest's arrays. Native forests and those from R share them."""

import numpy as np
from numba.extending import register_jitable

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.data.features import OWN_TREATMENT, PEER_SHARE

_ROWS_PER_BLOCK = 512  # their sums stay in the processor's cache while each tree is walked
_EITHER = 2


def mean_of_leaves(roots: Array, feature: Array, threshold: Array, target: Array, leaves: Array, rows: Array) -> Array:
    sums, members = np.zeros((len(rows), leaves.shape[1])), np.empty((2, _ROWS_PER_BLOCK), dtype=np.uint32)
    pending = np.empty((_ROWS_PER_BLOCK + 1, 3), dtype=np.int64)
    for first in range(0, len(rows), _ROWS_PER_BLOCK):
        block = slice(first, first + _ROWS_PER_BLOCK)
        _add_leaves(roots, feature, threshold, target, leaves, rows[block].T.copy(), sums[block], members, pending)
    sums /= len(roots)
    return sums


@compiled()
def _add_leaves(
    roots: Array,
    feature: Array,
    threshold: Array,
    target: Array,
    leaves: Array,
    values: Array,
    sums: Array,
    members: Array,
    pending: Array,
) -> None:
    """Each split divides all its rows at once, which leaves the processor no branch to guess for each of them."""
    for row in range(len(sums)):
        members[0, row] = row
    for root in roots:
        pending[0, 0], pending[0, 1], pending[0, 2], waiting = root, 0, len(sums), 1
        while waiting:
            waiting -= 1
            node, start, end = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
            while feature[node] >= 0 and start < end:
                split, limit, middle, right = feature[node], threshold[node], start, 0
                for place in range(start, end):
                    row = members[0, place]
                    goes_left = values[split, row] <= limit
                    members[0, middle] = members[1, right] = row
                    middle, right = middle + goes_left, right + 1 - goes_left
                for place in range(right):
                    members[0, middle + place] = members[1, place]
                pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = target[node], middle, end
                node, end, waiting = node + 1, middle, waiting + (right > 0)
            leaf = target[node]
            for place in range(start, end):
                row = members[0, place]
                for column in range(leaves.shape[1]):
                    sums[row, column] += leaves[leaf, column]


def peer_levels(cuts: Array, size: int) -> Array:
    """Numbers the counts of treated peers, so that those which no cut of the share separates are numbered alike."""
    return np.unique(np.searchsorted(cuts, np.arange(size) / max(size - 1, 1)), return_inverse=True)[1]


def mean_at_every_exposure(
    roots: Array, feature: Array, threshold: Array, target: Array, leaves: Array, rows: Array, size: int
) -> Array:
    """The forest's mean as (rows, own treatment, treated peers, columns)."""
    levels = peer_levels(np.unique(threshold[feature == PEER_SHARE]), size)
    return mean_at_levels(roots, feature, threshold, target, leaves, rows, levels).take(levels, axis=2)


def mean_at_levels(
    roots: Array, feature: Array, threshold: Array, target: Array, leaves: Array, rows: Array, levels: Array
) -> Array:
    """The same with one entry for each of `peer_levels`."""
    count = levels[-1] + 1
    means, steps = np.empty((len(rows), 2, count, leaves.shape[1])), np.zeros((3, count, leaves.shape[1]))
    pending = np.empty((4, count + 2), dtype=np.int64)
    _fill_means(roots, feature, threshold, target, leaves, rows, np.append(levels, count), means, steps, pending)
    return means


@register_jitable
def _counts_going_left(threshold: float, size: int) -> int:
    """How many of the counts 0..size-1 give a peer share <= threshold, by the very division that makes shares."""
    peers = size - 1 if size > 1 else 1
    count = 0 if threshold < 0 else size if threshold >= 1 else int(threshold * peers)
    while count < size and count / peers <= threshold:
        count += 1
    while count > 0 and (count - 1) / peers > threshold:
        count -= 1
    return count


@compiled(error_model="numpy")
def _fill_means(
    roots: Array,
    feature: Array,
    threshold: Array,
    target: Array,
    leaves: Array,
    rows: Array,
    levels: Array,
    means: Array,
    steps: Array,
    pending: Array,
) -> None:
    """For one person a tree is a step function of the number of treated peers, so one walk of it is enough.

    The walk follows both branches at a split on the exposure, and records each leaf as a step up at the start of its
    range and down at the end.
    """
    nodes, owns, lows, highs = pending[0], pending[1], pending[2], pending[3]
    size, last, columns = len(levels) - 1, levels[-1], leaves.shape[1]
    for row in range(len(rows)):
        for root in roots:
            nodes[0], owns[0], lows[0], highs[0], waiting = root, _EITHER, 0, last, 1
            while waiting:
                waiting -= 1
                node, own, low, high = nodes[waiting], owns[waiting], lows[waiting], highs[waiting]
                while feature[node] >= 0:
                    split = feature[node]
                    if split == PEER_SHARE:
                        cut = levels[_counts_going_left(threshold[node], size)]
                        if low < cut < high:
                            nodes[waiting], owns[waiting], lows[waiting], highs[waiting] = target[node], own, cut, high
                            waiting, high = waiting + 1, cut
                        left = cut > low
                    elif split == OWN_TREATMENT:
                        if own == _EITHER and 0 <= threshold[node] < 1:
                            nodes[waiting], owns[waiting], lows[waiting], highs[waiting] = target[node], 1, low, high
                            waiting, own = waiting + 1, 0
                        left = (own > 0) <= threshold[node]
                    else:
                        left = rows[row, split] <= threshold[node]
                    node = node + 1 if left else target[node]
                leaf = target[node]
                for column in range(columns):
                    steps[own, low, column] += leaves[leaf, column]
                for column in range(columns if high < last else 0):
                    steps[own, high, column] -= leaves[leaf, column]
        for level in range(last):
            for own in range(2):
                for column in range(columns):
                    step = (steps[own, level, column] + steps[_EITHER, level, column]) / len(roots)
                    means[row, own, level, column] = step + (means[row, own, level - 1, column] if level else 0.0)
            for own in range(3):
                for column in range(columns):
                    steps[own, level, column] = 0.0
