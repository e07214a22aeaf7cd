"""The search for two-way rules: products of a step in one feature and a step in another."""

import numpy as np
from numba.extending import register_jitable

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.learners.regression.candidates import COARSE_KNOTS, DOWN, STRIDE, UP


def best_rules(bins: Array, scores: Array, pairs: Array, scales: Array, least_rows: float) -> tuple[Array, Array]:
    """For each pair of features, the rule on coarse bins with the largest sum of chi-squared, and that sum.

    `scores` is (2, rows), with sums of 0. `scales` multiplies each pair's two statistics.
    """
    cells = np.zeros((len(pairs), COARSE_KNOTS, COARSE_KNOTS, 3))
    _add_by_cell(bins, scores, pairs, cells)
    below = cells.cumsum(axis=1).cumsum(axis=2)
    best = np.zeros((len(pairs), 3), dtype=np.int64)
    gains = np.zeros(len(pairs))
    _find_best(below, scales, float(least_rows), best, gains)
    quadrant, first_knot, second_knot = best.T
    first_step = STRIDE * first_knot + np.where(quadrant & 1, UP, DOWN)
    second_step = STRIDE * second_knot + np.where(quadrant & 2, UP, DOWN)
    return np.column_stack([pairs[:, 0], first_step, pairs[:, 1], second_step]), gains


@register_jitable
def _in_quadrant(below: Array, quadrant: int, one: int, other: int, part: int) -> float:
    """Return a sum over the rows on one side of each knot. Bits 1 and 2 of `quadrant` ask for those above each."""
    both, first, second = below[one, other, part], below[one, -1, part], below[-1, other, part]
    if quadrant == 0:
        return float(both)
    if quadrant == 1:
        return float(second - both)
    if quadrant == 2:
        return float(first - both)
    return float(below[-1, -1, part] - first - second + both)


@compiled(error_model="numpy")
def _find_best(below: Array, scales: Array, least_rows: float, best: Array, gains: Array) -> None:
    """Fill in each pair's best quadrant and knots, and its gain, from the counts and scores below each two knots."""
    for pair in range(len(below)):
        sums = below[pair]
        rows = sums[-1, -1, 0]
        for quadrant in range(4):
            for one in range(COARSE_KNOTS):
                for other in range(COARSE_KNOTS):
                    count = _in_quadrant(sums, quadrant, one, other, 0)
                    both_cut = sums[one, -1, 0] < rows and sums[-1, other, 0] < rows
                    if not both_cut or abs(count - rows / 2) > rows / 2 - least_rows:
                        continue
                    score = _in_quadrant(sums, quadrant, one, other, 1)
                    guide = _in_quadrant(sums, quadrant, one, other, 2)
                    statistics = scales[pair, 0] * (score * score) + scales[pair, 1] * (guide * guide)
                    gain = statistics / (count * (1 - count / rows) + 1e-9)
                    if gain > gains[pair]:
                        gains[pair] = gain
                        best[pair, 0], best[pair, 1], best[pair, 2] = quadrant, one, other


@compiled()
def _add_by_cell(bins: Array, scores: Array, pairs: Array, cells: Array) -> None:
    for pair in range(len(pairs)):
        for row in range(bins.shape[1]):
            one, other = bins[pairs[pair, 0], row], bins[pairs[pair, 1], row]
            cells[pair, one, other, 0] += 1
            cells[pair, one, other, 1] += scores[0, row]
            cells[pair, one, other, 2] += scores[1, row]
