"""The native regression forest."""

import math

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.learners.models import Forest
from npsaci_r.learners.response.models import RegressionForest
from npsaci_r.learners.response.protocols import ResponseData
from npsaci_r.learners.trees.growing import bin_features, grow_tree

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
    binned, cuts = bin_features(data.features)
    response, shift, scale = standardised(data.response)
    # A few huge values would draw every split to themselves. They still count in full in their leaf's mean.
    both = np.array([np.clip(response, -_FARTHEST_SCORE, _FARTHEST_SCORE), response])
    rng = np.random.default_rng(seed)
    trees = []
    for tree_seed in rng.integers(2**31, size=ntree):
        drawn = rng.choice(rows, drawn_rows, replace=False, shuffle=False)
        tree = grow_tree(binned.take(drawn, 0), cuts, mtry, nodesize, tree_seed, response=both.take(drawn, 1))
        trees.append(Forest(np.zeros(1), np.zeros(1, dtype=np.int64), *tree))
    return RegressionForest.of(Forest.joined(trees), shift, scale)
