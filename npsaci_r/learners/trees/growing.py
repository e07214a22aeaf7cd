"""Growing one log-rank survival tree on binned features."""

import numpy as np
from numba import njit
from numba.extending import register_jitable

from npsaci_r.arrays import Array

BINS = 32


@register_jitable
def _log_rank_scores(members: Array, order: Array, status: Array, scores: Array) -> int:
    """Fill in each member's status less the node's Nelson-Aalen hazard at their exit; return the event count."""
    hazard, total, first = 0.0, 0, 0
    while first < len(members):
        last, events = first, 0
        while last < len(members) and order[members[last]] == order[members[first]]:
            events += status[members[last]]
            last += 1
        hazard += events / (len(members) - first)
        for position in range(first, last):
            scores[position] = status[members[position]] - hazard
        total += events
        first = last
    return total


@register_jitable
def _best_split(members: Array, scores: Array, binned: Array, candidates: Array, leaf_size: int) -> tuple[int, int]:
    """The feature and the last bin on the left that best separate the scores; feature -1 if none can."""
    sums = np.zeros((len(candidates), BINS, 2))  # of scores and of rows
    for position in range(len(members)):
        member, score = members[position], scores[position]
        for slot in range(len(candidates)):
            level = binned[member, candidates[slot]]
            sums[slot, level, 0] += score
            sums[slot, level, 1] += 1
    best_gain, best_feature, best_bin = 1e-12, -1, 0
    for slot in range(len(candidates)):
        left_sum = left = 0.0
        for level in range(BINS - 1):
            left_sum += sums[slot, level, 0]
            left += sums[slot, level, 1]
            right = len(members) - left
            if right < leaf_size:
                break
            # The scores sum to zero, so this compares log-rank statistics up to the node's own variance.
            if left >= leaf_size and left_sum * left_sum > best_gain * left * right:
                best_gain, best_feature, best_bin = left_sum * left_sum / (left * right), candidates[slot], level
    return best_feature, best_bin


@register_jitable
def _kaplan_meier(members: Array, order: Array, status: Array, grid: Array, curve: Array) -> None:
    survival, position = 1.0, 0
    for step in range(len(grid)):
        # Tied exits all have the same status, so taking them one by one gives the usual product.
        while position < len(members) and order[members[position]] <= grid[step]:
            if status[members[position]]:
                survival *= 1 - 1 / (len(members) - position)
            position += 1
        curve[step] = survival


@register_jitable
def _partition(members: Array, values: Array, last_left: int, scratch: Array) -> int:
    """Move the left child's members to the front, keeping both children in order of exit."""
    left = right = 0
    for member in members:
        goes_left = values[member] <= last_left
        members[left] = scratch[right] = member
        left += goes_left
        right += not goes_left
    for place in range(right):
        members[left + place] = scratch[place]
    return left


def grow_tree(
    binned: Array, cuts: Array, order: Array, status: Array, grid: Array, mtry: int, leaf_size: int, seed: int
) -> tuple[Array, Array, Array, Array]:
    """A Forest's feature, threshold, target and survival arrays for one tree. Rows come sorted by `order`."""
    rows = len(order)
    most_leaves = max(rows // leaf_size, 1)
    feature, last_left, target = np.zeros((3, 2 * most_leaves), dtype=np.int64)
    survival = np.empty((most_leaves, len(grid)))
    everyone, shuffled = np.arange(rows, dtype=np.uint32), np.arange(binned.shape[1], dtype=np.uint32)
    work = everyone, np.empty_like(everyone), np.empty(rows), shuffled, np.empty((most_leaves + 1, 3), dtype=np.int64)
    nodes = _grow(binned, order, status, grid, mtry, leaf_size, seed, (feature, last_left, target, survival), work)
    threshold = np.where(feature >= 0, cuts[feature, last_left], 0.0)
    return feature[:nodes], threshold[:nodes], target[:nodes], survival[: (nodes + 1) // 2].copy()


@njit(cache=True, nogil=True)
def _grow(
    binned: Array,
    order: Array,
    status: Array,
    grid: Array,
    mtry: int,
    leaf_size: int,
    seed: int,
    tree: tuple[Array, ...],
    work: tuple[Array, ...],
) -> int:
    """Fill in the tree and return its number of nodes. Arrays come from outside, as that compiles much faster."""
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, apart from NumPy's)
    feature, last_left, target, survival = tree
    everyone, scratch, scores, shuffled, pending = work
    start, end, nodes, leaves, waiting = 0, len(order), 0, 0, 0
    while True:
        members = everyone[start:end]
        split, level = -1, 0
        if len(members) >= 2 * leaf_size and _log_rank_scores(members, order, status, scores) > 0:
            for slot in range(mtry):
                other = np.random.randint(slot, len(shuffled))  # noqa: NPY002
                shuffled[slot], shuffled[other] = shuffled[other], shuffled[slot]
            split, level = _best_split(members, scores, binned, shuffled[:mtry], leaf_size)
        feature[nodes], last_left[nodes] = split, level
        if split >= 0:
            middle = start + _partition(members, binned[:, split], last_left[nodes], scratch)
            pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = middle, end, nodes
            end, waiting = middle, waiting + 1
        else:
            _kaplan_meier(members, order, status, grid, survival[leaves])
            target[nodes], leaves = leaves, leaves + 1
            if not waiting:
                return nodes + 1
            waiting -= 1
            start, end, target[pending[waiting, 2]] = pending[waiting, 0], pending[waiting, 1], nodes + 1
        nodes += 1
