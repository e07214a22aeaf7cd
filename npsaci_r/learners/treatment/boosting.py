"""Gradient boosting of a binary response, with trees of two levels on binned features."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled

_LEAST_LEAF_WEIGHT = 5.0  # in variance of the response: 20 rows at even odds
_NO_CUT = 255


def boosted_logits(bins: Array, response: Array, new_bins: Array, trees: int, rate: float) -> Array:
    """Train on `bins`, as (rows, features), and return the log odds of `new_bins`."""
    start = response.mean() / (1 - response.mean())
    odds, new_odds = np.full(len(bins), start), np.full(len(new_bins), start)
    sums = np.empty((3, bins.shape[1], int(bins.max()) + 1, 2))
    scratch = sums, np.empty((3, 2), dtype=np.int64), np.empty((7, 2)), np.empty(7)
    _boost(bins, response, odds, new_bins, new_odds, trees, rate, scratch)
    return np.log(new_odds)


@compiled()
def _boost(
    bins: Array, response: Array, odds: Array, new_bins: Array, new_odds: Array, trees: int, rate: float, scratch: Any
) -> None:
    """Multiply both sets of odds by the factors of tree after tree."""
    sums, splits, totals, factors = scratch
    for _ in range(trees):
        sums.fill(0.0)
        totals.fill(0.0)
        # The root is node 0, and node n has the children 2n + 1 and 2n + 2. A cut above every bin sends all left.
        for node in range(len(splits)):
            splits[node, 0], splits[node, 1] = 0, _NO_CUT
        _grow(bins, response, odds, sums, splits, totals)
        for node in range(len(factors)):
            factors[node] = math.exp(rate * totals[node, 0] / (totals[node, 1] + 1))
        _apply(bins, splits, factors, odds)
        _apply(new_bins, splits, factors, new_odds)


@register_jitable
def _grow(bins: Array, response: Array, odds: Array, sums: Array, splits: Array, totals: Array) -> None:
    """Fill in the splits, and each node's total gradient and weight. `sums` is scratch for the same by bin."""
    for depth in range(2):
        for row in range(len(bins)):
            node = 1 + (bins[row, splits[0, 0]] > splits[0, 1]) if depth else 0
            probability = odds[row] / (1 + odds[row])
            gradient, weight = response[row] - probability, probability * (1 - probability)
            for column in range(bins.shape[1]):
                sums[node, column, bins[row, column], 0] += gradient
                sums[node, column, bins[row, column], 1] += weight
        for node in range(depth, 2 * depth + 1):
            gradient = weight = best = 0.0
            for level in range(sums.shape[2]):
                gradient, weight = gradient + sums[node, 0, level, 0], weight + sums[node, 0, level, 1]
            totals[2 * node + 1, 0], totals[2 * node + 1, 1] = gradient, weight
            for column in range(bins.shape[1]):
                left = left_weight = 0.0
                for level in range(sums.shape[2] - 1):
                    left, left_weight = left + sums[node, column, level, 0], left_weight + sums[node, column, level, 1]
                    right, right_weight = gradient - left, weight - left_weight
                    if left_weight < _LEAST_LEAF_WEIGHT or right_weight < _LEAST_LEAF_WEIGHT:
                        continue
                    gain = left * left / left_weight + right * right / right_weight
                    if gain > best * (1 + 1e-9):
                        best, splits[node, 0], splits[node, 1] = gain, column, level
                        totals[2 * node + 1, 0], totals[2 * node + 1, 1] = left, left_weight
                        totals[2 * node + 2, 0], totals[2 * node + 2, 1] = right, right_weight


@register_jitable
def _apply(bins: Array, splits: Array, factors: Array, odds: Array) -> None:
    for row in range(len(bins)):
        node = 1 + (bins[row, splits[0, 0]] > splits[0, 1])
        odds[row] *= factors[2 * node + 1 + (bins[row, splits[node, 0]] > splits[node, 1])]
