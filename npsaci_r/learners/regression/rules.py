"""The search for two-way rules: products of a step in one feature and a step in another."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.learners.regression.candidates import COARSE_KNOTS, DOWN, STRIDE, UP


def best_rules(bins: Array, scores: Array, pairs: Array, scales: Array, least_rows: float) -> tuple[Array, Array]:
    """For each pair of features, the rule on coarse bins with the largest sum of chi-squared, and that sum.

    `scores` is (2, rows), with sums of 0. `scales` multiplies each pair's two statistics.
    """
    below = np.zeros((len(pairs), COARSE_KNOTS, COARSE_KNOTS, 3))
    _add_by_cell(bins, scores, pairs, below)
    below = np.ascontiguousarray(below.transpose(3, 1, 2, 0)).cumsum(axis=1).cumsum(axis=2)
    both, first, second, everyone = below, below[:, :, -1:], below[:, -1:], below[:, -1:, -1:]
    count, score, guide = np.stack([both, second - both, first - both, everyone - first - second + both], axis=1)
    rows = bins.shape[1]
    allowed = (np.abs(count - rows / 2) <= rows / 2 - least_rows) & (first[0] < rows) & (second[0] < rows)
    gains = (scales[:, 0] * score**2 + scales[:, 1] * guide**2) * allowed / (count * (1 - count / rows) + 1e-9)
    gains = gains.reshape(4 * COARSE_KNOTS**2, len(pairs))
    quadrant, one, other = np.unravel_index(gains.argmax(axis=0), count.shape[:3])
    one, other = STRIDE * one + np.where(quadrant & 1, UP, DOWN), STRIDE * other + np.where(quadrant & 2, UP, DOWN)
    return np.column_stack([pairs[:, 0], one, pairs[:, 1], other]), gains.max(axis=0)


@compiled()
def _add_by_cell(bins: Array, scores: Array, pairs: Array, cells: Array) -> None:
    for pair in range(len(pairs)):
        for row in range(bins.shape[1]):
            one, other = bins[pairs[pair, 0], row], bins[pairs[pair, 1], row]
            cells[pair, one, other, 0] += 1
            cells[pair, one, other, 1] += scores[0, row]
            cells[pair, one, other, 2] += scores[1, row]
