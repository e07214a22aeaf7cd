"""Growing one log-rank survival tree on binned features."""

import numpy as np
from numba import njit

from npsaci_r.arrays import Array

BINS = 32


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
def _best_split(members: Array, scores: Array, binned: Array, candidates: Array, leaf_size: int) -> tuple[int, int]:
    """The feature and the last bin on the left that best separate the scores; feature -1 if none can."""
    sums, counts = np.zeros((len(candidates), BINS)), np.zeros((len(candidates), BINS), dtype=np.int32)
    for position, member in enumerate(members):
        score = scores[position]
        for slot in range(len(candidates)):
            level = binned[member, candidates[slot]]
            sums[slot, level] += score
            counts[slot, level] += 1
    best_gain, best_feature, best_bin = 1e-12, -1, 0
    for slot in range(len(candidates)):
        left_sum, left = 0.0, 0
        for level in range(BINS - 1):
            left_sum += sums[slot, level]
            left += counts[slot, level]
            right = len(members) - left
            if right < leaf_size:
                break
            # The scores sum to zero, so this compares log-rank statistics up to the node's own variance.
            if left >= leaf_size and left_sum * left_sum > best_gain * left * right:
                best_gain, best_feature, best_bin = left_sum * left_sum / (left * right), candidates[slot], level
    return best_feature, best_bin


@njit(cache=True, nogil=True)
def _kaplan_meier(members: Array, order: Array, status: Array, grid: Array, curve: Array) -> None:
    survival, position = 1.0, 0
    for step in range(len(grid)):
        # Tied exits all have the same status, so taking them one by one gives the usual product.
        while position < len(members) and order[members[position]] <= grid[step]:
            if status[members[position]]:
                survival *= 1 - 1 / (len(members) - position)
            position += 1
        curve[step] = survival


@njit(cache=True, nogil=True)
def _partition(members: Array, values: Array, last_left: int, scratch: Array) -> int:
    """Move the left child's members to the front, keeping both children in order of exit."""
    left = right = 0
    for member in members:
        goes_left = values[member] <= last_left
        members[left] = scratch[right] = member
        left += goes_left
        right += not goes_left
    members[left:] = scratch[:right]
    return left


@njit(cache=True, nogil=True)
def grow_tree(
    binned: Array, cuts: Array, order: Array, status: Array, grid: Array, mtry: int, leaf_size: int, seed: int
) -> tuple[Array, Array, Array, Array]:
    """A Forest's feature, threshold, target and survival arrays for one tree. Rows come sorted by `order`."""
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, apart from NumPy's)
    rows = len(order)
    most_leaves = max(rows // leaf_size, 1)
    feature = np.full(2 * most_leaves, -1, dtype=np.int64)
    threshold, target = np.zeros(2 * most_leaves), np.zeros(2 * most_leaves, dtype=np.int64)
    survival = np.empty((most_leaves, len(grid)))
    everyone, scratch = np.arange(rows, dtype=np.uint32), np.empty(rows, dtype=np.uint32)
    scores, shuffled = np.empty(rows), np.arange(binned.shape[1], dtype=np.uint32)
    nodes = leaves = 0
    pending = [(0, rows, -1)]
    while pending:
        start, end, right_child_of = pending.pop()
        members = everyone[start:end]
        if right_child_of >= 0:
            target[right_child_of] = nodes
        split, last_left = -1, 0
        if len(members) >= 2 * leaf_size and _log_rank_scores(members, order, status, scores) > 0:
            for slot in range(mtry):
                other = np.random.randint(slot, len(shuffled))  # noqa: NPY002
                shuffled[slot], shuffled[other] = shuffled[other], shuffled[slot]
            split, last_left = _best_split(members, scores, binned, shuffled[:mtry], leaf_size)
        if split >= 0:
            feature[nodes], threshold[nodes] = split, cuts[split, last_left]
            middle = start + _partition(members, binned[:, split], last_left, scratch)
            pending.append((middle, end, nodes))
            pending.append((start, middle, -1))
        else:
            _kaplan_meier(members, order, status, grid, survival[leaves])
            target[nodes] = leaves
            leaves += 1
        nodes += 1
    return feature[:nodes], threshold[:nodes], target[:nodes], survival[:leaves].copy()
