"""Reducing a fold's scores, as they arrive, to their moments and to what the bootstrap needs.

A fine grid has tens of thousands of scores a cluster. Everything that inference needs is a sum over clusters, so
memory need grow with neither the number of clusters nor the number of splits.
"""

from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.inference.bootstrap import FoldProducts, FoldRows, add_product, precision_for
from npsaci_r.inference.estimands import DEFINITIONS, all_estimands
from npsaci_r.inference.multipliers import Multipliers

__all__ = ["FoldSummary", "ScoreAccumulator", "add_product", "moments_about"]

_SIDES = np.array([(first, -1 if second is None else second, at) for first, second, at in DEFINITIONS.values()])


@dataclass(frozen=True)
class FoldSummary:
    """Moments are (values, estimands, columns); `origin` and `scores` end in (values, 3, columns)."""

    clusters: Array
    mean: Array
    central: Array  # the second, third and fourth central moments, along the first axis
    origin: Array
    for_bootstrap: FoldRows  # of the scores less the origin
    scores: Array | None


class ScoreAccumulator:
    """Takes one policy's scores in one fold, shaped (clusters, values, 3, columns), in any number of pieces."""

    def __init__(self, reference: int, cluster_count: int, multipliers: Multipliers, keep_scores: bool) -> None:
        self._reference, self._cluster_count = reference, cluster_count
        self._for_bootstrap = (FoldRows if multipliers.once else FoldProducts)(multipliers, cluster_count)
        self._kept: list[Array] | None = [] if keep_scores else None
        self._clusters: list[Array] = []

    def add(self, clusters: Array, scores: Array) -> None:
        if not self._clusters:
            # Powers are taken about a point among the scores, so that no digits cancel.
            self._origin = np.median(scores[:5], axis=0)
            self._powers = np.zeros((len(self._origin), len(DEFINITIONS), 4, scores.shape[-1]))
        self._clusters.append(clusters)
        if self._kept is not None:
            self._kept.append(scores)
        centred = np.subtract(scores, self._origin, order="C")
        _add_powers(centred, _SIDES, self._reference, self._powers)
        precision = precision_for(self._cluster_count * scores[0].size)
        self._for_bootstrap.add(clusters, centred.reshape(len(clusters), -1).astype(precision, copy=False))

    def summary(self) -> FoldSummary:
        self._for_bootstrap.close()
        clusters = np.concatenate(self._clusters)
        raw = np.moveaxis(self._powers, 2, 0) / len(clusters)
        return FoldSummary(
            clusters,
            all_estimands(self._origin, self._reference) + raw[0],
            moments_about(raw[0], raw[0], *raw[1:]),
            self._origin,
            self._for_bootstrap,
            None if self._kept is None else np.concatenate(self._kept),
        )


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


@compiled()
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
