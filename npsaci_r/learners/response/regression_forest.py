"""The native regression forest."""

import math

import numpy as np
from numba import njit

from npsaci_r.arrays import Array
from npsaci_r.learners.models import Forest
from npsaci_r.learners.response.models import RegressionForest
from npsaci_r.learners.response.protocols import ResponseData
from npsaci_r.learners.survival.survival_forest import _bin
from npsaci_r.learners.trees.growing import _best_split, _partition

MOST_ROWS_A_TREE = 20_000
_MOST_LEAVES = 200
_UNUSUAL_PER_LEAF = 5
_FARTHEST_SCORE = 4.0


def standardised(response: Array) -> tuple[Array, float, float]:
    """The response in standard deviations, with its shift and scale.

    It is rounded far below its noise, so that ties between splits fall the same way in any unit of measurement.
    """
    shift, scale = float(response.mean()), float(response.std()) or 1.0
    return np.round((response - shift) / scale * 2**24) / 2**24, shift, scale


def leaf_size(response: Array, drawn: int) -> int:
    """At least 15 rows, and enough to expect a few that differ from the commonest value, as with a rare outcome."""
    unusual = len(response) - np.unique(response, return_counts=True)[1].max()
    by_rarity = min(_UNUSUAL_PER_LEAF * len(response) / max(unusual, 1), drawn / 5)
    return math.ceil(max(15, by_rarity, drawn / _MOST_LEAVES))


def grow_forest(data: ResponseData, ntree: int, seed: int) -> RegressionForest:
    rows, features = data.features.shape
    drawn_rows = min(math.ceil(0.632 * rows), MOST_ROWS_A_TREE)
    mtry, nodesize = max(math.ceil(features / 2), 2), leaf_size(data.response, drawn_rows)
    binned, cuts = _bin(data.features)
    response, shift, scale = standardised(data.response)
    # A few huge values would draw every split to themselves. They still count in full in their leaf's mean.
    tamed = np.clip(response, -_FARTHEST_SCORE, _FARTHEST_SCORE)
    rng = np.random.default_rng(seed)
    trees = []
    for tree_seed in rng.integers(2**31, size=ntree):
        drawn = rng.choice(rows, drawn_rows, replace=False, shuffle=False).astype(np.uint32)
        tree = _grow_tree(binned, cuts, tamed, response, drawn, mtry, nodesize, tree_seed)
        trees.append(Forest(np.zeros(1), np.zeros(1, dtype=np.int64), *tree))
    return RegressionForest.of(Forest.joined(trees), shift, scale)


@njit(cache=True, nogil=True)
def _mean_of(values: Array, members: Array) -> float:
    total = 0.0
    for member in members:
        total += values[member]
    return total / len(members)


@njit(cache=True, nogil=True)
def _grow_tree(
    binned: Array, cuts: Array, tamed: Array, response: Array, drawn: Array, mtry: int, nodesize: int, seed: int
) -> tuple[Array, Array, Array, Array]:
    """One least-squares tree on the rows `drawn`: its feature, threshold, target and leaf means."""
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, apart from NumPy's)
    most_leaves = max(len(drawn) // nodesize, 1)
    feature, target = np.full(2 * most_leaves, -1, dtype=np.int64), np.zeros(2 * most_leaves, dtype=np.int64)
    threshold, means = np.zeros(2 * most_leaves), np.empty((most_leaves, 1))
    scores, scratch = np.empty(len(drawn)), np.empty_like(drawn)
    candidates = np.arange(binned.shape[1], dtype=np.uint32)
    nodes = leaves = 0
    pending = [(0, len(drawn), -1)]
    while pending:
        start, end, parent = pending.pop()
        members = drawn[start:end]
        if parent >= 0:
            target[parent] = nodes
        split, last_left = -1, 0
        if len(members) >= 2 * nodesize:
            centre = _mean_of(tamed, members)
            for position, member in enumerate(members):
                scores[position] = tamed[member] - centre
            np.random.shuffle(candidates)  # noqa: NPY002
            split, last_left = _best_split(members, scores, binned, candidates[:mtry], nodesize)
        if split < 0:
            means[leaves], target[nodes] = _mean_of(response, members), leaves
            leaves += 1
        else:
            middle = start + _partition(members, binned[:, split], last_left, scratch)
            feature[nodes], threshold[nodes] = split, cuts[split, last_left]
            pending.extend([(middle, end, nodes), (start, middle, -1)])
        nodes += 1
    return feature[:nodes], threshold[:nodes], target[:nodes], means[:leaves].copy()
