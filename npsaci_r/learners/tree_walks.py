"""Compiled walks through a forest's arrays. Native forests and those from R share them."""

import numpy as np
from numba import njit

from npsaci_r.arrays import Array
from npsaci_r.data.features import OWN_TREATMENT, PEER_SHARE

_ROWS_PER_BLOCK = 512  # their sums stay in the processor's cache while each tree is walked
_EITHER = 2


@njit(cache=True, nogil=True)
def mean_of_leaves(roots: Array, feature: Array, threshold: Array, target: Array, leaves: Array, rows: Array) -> Array:
    sums = np.zeros((len(rows), leaves.shape[1]))
    for block in range(0, len(rows), _ROWS_PER_BLOCK):
        for root in roots:
            for row in range(block, min(block + _ROWS_PER_BLOCK, len(rows))):
                node = root
                while feature[node] >= 0:
                    node = node + 1 if rows[row, feature[node]] <= threshold[node] else target[node]
                leaf = target[node]
                for column in range(leaves.shape[1]):
                    sums[row, column] += leaves[leaf, column]
    return sums / len(roots)


@njit(cache=True, nogil=True, inline="always")
def _counts_going_left(threshold: float, size: int) -> int:
    """How many of the counts 0..size-1 give a peer share <= threshold, by the very division that makes shares."""
    peers = max(size - 1, 1)
    count = min(max(int(threshold * peers), 0), size)
    while count < size and count / peers <= threshold:
        count += 1
    while count > 0 and (count - 1) / peers > threshold:
        count -= 1
    return count


@njit(cache=True, nogil=True)
def mean_at_every_exposure(
    roots: Array, feature: Array, threshold: Array, target: Array, leaves: Array, rows: Array, size: int
) -> Array:
    """The forest's mean as (rows, own treatment, treated peers, columns), from one walk of each tree a row.

    For one person a tree is a step function of the number of treated peers. The walk follows both branches at a
    split on the exposure, and records each leaf as a step up at the start of its range and down at the end.
    """
    columns = leaves.shape[1]
    means = np.empty((len(rows), 2, size, columns))
    steps = np.empty((3, size, columns))
    pending = np.empty((size + 2, 4), dtype=np.int64)
    for row in range(len(rows)):
        steps[:] = 0.0
        for root in roots:
            node, own, low, high, waiting = root, _EITHER, 0, size, 0
            while True:
                split = feature[node]
                if split > PEER_SHARE:
                    node = node + 1 if rows[row, split] <= threshold[node] else target[node]
                elif split == PEER_SHARE:
                    cut = _counts_going_left(threshold[node], size)
                    if low < cut < high:
                        pending[waiting] = target[node], own, cut, high
                        waiting += 1
                        high = cut
                    node = node + 1 if cut > low else target[node]
                elif split == OWN_TREATMENT:
                    if own == _EITHER and 0 <= threshold[node] < 1:
                        pending[waiting] = target[node], 1, low, high
                        waiting += 1
                        own = 0
                    node = node + 1 if min(own, 1) <= threshold[node] else target[node]
                else:
                    leaf = target[node]
                    for column in range(columns):
                        steps[own, low, column] += leaves[leaf, column]
                    if high < size:
                        for column in range(columns):
                            steps[own, high, column] -= leaves[leaf, column]
                    if waiting == 0:
                        break
                    waiting -= 1
                    node, own, low, high = pending[waiting]
        for own in range(2):
            for peers in range(size):
                for column in range(columns):
                    step = (steps[own, peers, column] + steps[_EITHER, peers, column]) / len(roots)
                    means[row, own, peers, column] = step + (means[row, own, peers - 1, column] if peers else 0.0)
    return means
