"""Growing a forest's trees on binned features: by the log-rank statistic for times, or by least squares."""

import numpy as np
from numba.extending import register_jitable

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled

BINS = 32
_NO_TIMES = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.uint8), np.zeros(1, dtype=np.int64)
_NO_RESPONSE = np.zeros((2, 0))


def bin_features(features: Array) -> tuple[Array, Array]:
    """Each value's bin, and each feature's upper bin edges: its own values if few, else quantiles."""
    binned = np.empty(features.shape, dtype=np.uint8)
    cuts = np.full((features.shape[1], BINS - 1), np.inf)
    for index, values in enumerate(features.T):
        ordered = np.sort(values)
        distinct = np.unique(ordered)
        edges = distinct if len(distinct) <= BINS else np.unique(ordered[np.arange(1, BINS) * len(values) // BINS])
        edges = edges[edges < distinct[-1]]
        midpoints = (edges + distinct[np.searchsorted(distinct, edges) + 1]) / 2
        cuts[index, : len(edges)] = midpoints
        binned[:, index] = np.searchsorted(midpoints, values)
    return binned, cuts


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
def _mean_of(values: Array, members: Array) -> float:
    total = 0.0
    for member in members:
        total += values[member]
    return total / len(members)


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
    binned: Array,
    cuts: Array,
    mtry: int,
    leaf_size: int,
    seed: int,
    times: tuple[Array, Array, Array] = _NO_TIMES,
    response: Array = _NO_RESPONSE,
) -> tuple[Array, Array, Array, Array]:
    """A Forest's feature, threshold, target and leaf arrays for one tree.

    Give either `times`, which is the rows' sorted exit order, their status and the curves' steps; or `response`, whose
    first row guides the splits and whose second is averaged in the leaves.
    """
    rows = len(binned)
    most_leaves = max(rows // leaf_size, 1)
    feature, last_left, target = np.zeros((3, 2 * most_leaves), dtype=np.int64)
    leaves = np.empty((most_leaves, len(times[2])))
    everyone, shuffled = np.arange(rows, dtype=np.uint32), np.arange(binned.shape[1], dtype=np.uint32)
    work = everyone, np.empty_like(everyone), np.empty(rows), shuffled, np.empty((most_leaves + 1, 3), dtype=np.int64)
    nodes = _grow(binned, *times, response, mtry, leaf_size, seed, (feature, last_left, target, leaves), work)
    threshold = np.where(feature >= 0, cuts[feature, last_left], 0.0)
    return feature[:nodes], threshold[:nodes], target[:nodes], leaves[: (nodes + 1) // 2].copy()


@compiled()
def _grow(
    binned: Array,
    order: Array,
    status: Array,
    grid: Array,
    response: Array,
    mtry: int,
    leaf_size: int,
    seed: int,
    tree: tuple[Array, ...],
    work: tuple[Array, ...],
) -> int:
    """Fill in the tree and return its number of nodes. Arrays come from outside, as that compiles much faster."""
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, apart from NumPy's)
    feature, last_left, target, values = tree
    everyone, scratch, scores, shuffled, pending = work
    start, end, nodes, leaves, waiting = 0, len(binned), 0, 0, 0
    while True:
        members = everyone[start:end]
        split, level = -1, 0
        if len(members) >= 2 * leaf_size and not len(order):
            centre = _mean_of(response[0], members)
            for position in range(len(members)):
                scores[position] = response[0, members[position]] - centre
            np.random.shuffle(shuffled)  # noqa: NPY002
            split, level = _best_split(members, scores, binned, shuffled[:mtry], leaf_size)
        elif len(members) >= 2 * leaf_size and _log_rank_scores(members, order, status, scores) > 0:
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
            if len(order):
                _kaplan_meier(members, order, status, grid, values[leaves])
            else:
                values[leaves, 0] = _mean_of(response[1], members)
            target[nodes], leaves = leaves, leaves + 1
            if not waiting:
                return nodes + 1
            waiting -= 1
            start, end, target[pending[waiting, 2]] = pending[waiting, 0], pending[waiting, 1], nodes + 1
        nodes += 1
