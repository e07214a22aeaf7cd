"""Reducing a fold's scores, as they arrive, to moments and multiplier sums.

A fine grid has tens of thousands of scores a cluster. Everything that inference needs is a sum over clusters, so
memory grows with neither the number of clusters nor the number of splits.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.linalg import blas

from npsaci_r.arrays import Array
from npsaci_r.inference.estimands import DEFINITIONS, all_estimands
from npsaci_r.inference.multipliers import Multipliers

_BLOCK_CLUSTERS = 256
_SINGLE_PRECISION_FROM = 5_000_000  # scores; rounding then is still far below the bootstrap's own noise
_SIDES = np.array([(first, -1 if second is None else second, at) for first, second, at in DEFINITIONS.values()])


@dataclass(frozen=True)
class FoldSummary:
    """Moments are (values, estimands, columns); the others end in (values, 3, columns)."""

    clusters: Array
    mean: Array
    central: Array  # the second, third and fourth central moments, along the first axis
    multiplied: Array  # for each bootstrap draw, the fold's mean of multiplier * (score - fold mean)
    multiplier_mean: Array
    scores: Array | None


class ScoreStream:
    """Takes one policy's scores in one fold, shaped (clusters, values, 3, columns), in any number of pieces."""

    def __init__(self, reference: int, cluster_count: int, multipliers: Multipliers, keep_scores: bool) -> None:
        self._reference, self._cluster_count, self._multipliers = reference, cluster_count, multipliers
        self._draws = multipliers.draws
        self._kept: list[Array] | None = [] if keep_scores else None
        self._clusters: list[Array] = []
        self._waiting: list[tuple[Array, Array]] = []
        self._multiplier_sum = np.zeros(self._draws)

    def add(self, clusters: Array, scores: Array) -> None:
        if not self._clusters:
            # Powers are taken about a point among the scores, so that no digits cancel.
            self._origin = np.median(scores[:5], axis=0)
            self._powers = np.zeros((len(self._origin), len(DEFINITIONS), 4, scores.shape[-1]))
            self._precision = (
                np.float32 if self._cluster_count * scores[0].size > _SINGLE_PRECISION_FROM else np.float64
            )
            self._multiplied: Array = np.zeros((self._draws, scores[0].size), dtype=self._precision)
        self._clusters.append(clusters)
        if self._kept is not None:
            self._kept.append(scores)
        centred = scores - self._origin
        _add_powers(centred, _SIDES, self._reference, self._powers)
        self._waiting.append((clusters, centred.reshape(len(clusters), -1).astype(self._precision, copy=False)))
        if sum(len(waiting) for waiting, _ in self._waiting) >= _BLOCK_CLUSTERS:
            self._multiply()

    def _multiply(self) -> None:
        if self._waiting:
            clusters, centred = (np.concatenate(part) for part in zip(*self._waiting, strict=True))
            self._waiting = []
            drawn = self._multipliers.of(clusters)
            self._multiplier_sum += drawn.sum(axis=1)
            add_product(self._multiplied, drawn, centred)

    def summary(self) -> FoldSummary:
        self._multiply()
        clusters = np.concatenate(self._clusters)
        raw = np.moveaxis(self._powers, 2, 0) / len(clusters)
        add_product(self._multiplied, -self._multiplier_sum[:, None], raw[0, :, :3].reshape(1, -1))
        self._multiplied /= len(clusters)
        return FoldSummary(
            clusters,
            all_estimands(self._origin, self._reference) + raw[0],
            moments_about(raw[0], raw[0], *raw[1:]),
            self._multiplied.reshape(self._draws, *self._origin.shape),
            self._multiplier_sum / len(clusters),
            None if self._kept is None else np.concatenate(self._kept),
        )


def add_product(total: Array, left: Array, right: Array) -> None:
    """total += left @ right, without a temporary of total's size."""
    gemm = blas.get_blas_funcs("gemm", (total,))
    gemm(1.0, right.astype(total.dtype, copy=False).T, left.astype(total.dtype).T, 1.0, total.T, overwrite_c=True)


def moments_about(point: Array, first: Array | float, second: Array, third: Array, fourth: Array) -> Array:
    """The second to fourth moments about `point`, from those about 0."""
    square = point * point
    return np.array(
        [
            second - 2 * point * first + square,
            third - 3 * point * second + 3 * square * first - square * point,
            fourth - 4 * point * third + 6 * square * second - 4 * square * point * first + square * square,
        ]
    )


@njit(cache=True, nogil=True)
def _add_powers(scores: Array, sides: Array, reference: int, powers: Array) -> None:
    clusters, values, _, columns = scores.shape
    for value in range(values):
        for estimand in range(len(sides)):
            first, second, at_reference = sides[estimand]
            other, factor = reference if at_reference else value, 0.0 if second < 0 else 1.0
            sums = powers[value, estimand]
            for cluster in range(clusters):
                minuend, subtrahend = scores[cluster, value, first], scores[cluster, other, max(second, 0)]
                for column in range(columns):
                    score = minuend[column] - factor * subtrahend[column]
                    square = score * score
                    sums[0, column] += score
                    sums[1, column] += square
                    sums[2, column] += square * score
                    sums[3, column] += square * square
