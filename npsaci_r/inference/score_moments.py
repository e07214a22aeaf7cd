"""Reducing a fold's scores, as they arrive, to their moments and to what the bootstrap needs.

A fine grid has tens of thousands of scores a cluster. Everything that inference needs is a sum over clusters, so
memory need grow with neither the number of clusters nor the number of splits.
"""

from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.inference.bootstrap import FoldProducts, FoldRows, precision_for
from npsaci_r.inference.estimands import DEFINITIONS, all_estimands
from npsaci_r.inference.multipliers import Multipliers

# The estimands' definitions for compiled code, in which -1 stands for no second mean.
_DEFINITIONS = np.array([(first, -1 if second is None else second, at) for first, second, at in DEFINITIONS.values()])


@dataclass(frozen=True)
class FoldSummary:
    """All that is kept of one policy's scores in one fold.

    Attributes:
        clusters: The numbers of the fold's clusters.
        reference: The position of the reference among the policy's values.
        mean: The mean of each estimand's scores, as (values, estimands, columns).
        central: Their second, third and fourth central moments, along a further first axis.
        origin: A point among the means' scores, as (values, 3, columns).
        for_bootstrap: The scores less the origin.
        scores: The scores themselves, as (clusters, values, 3, columns), if they are kept.
    """

    clusters: Array
    reference: int
    mean: Array
    central: Array
    origin: Array
    for_bootstrap: FoldRows
    scores: Array | None


class ScoreAccumulator:
    """Takes one policy's scores in one fold, in any number of pieces.

    Args:
        reference: The position of the reference among the policy's values.
        cluster_count: The number of clusters in all the folds.
        multipliers: Those of the bootstrap.
        keep_scores: Whether to keep the scores as well as their moments.
    """

    def __init__(self, reference: int, cluster_count: int, multipliers: Multipliers, keep_scores: bool) -> None:
        self._reference = reference
        self._cluster_count = cluster_count
        self._keep_scores = keep_scores
        kind = FoldRows if multipliers.once else FoldProducts
        self._for_bootstrap = kind(multipliers, cluster_count)
        self._clusters: list[Array] = []
        self._scores: list[Array] = []

    def add(self, clusters: Array, scores: Array) -> None:
        """Take some clusters' scores.

        Args:
            clusters: Their numbers.
            scores: Shaped (clusters, values, 3, columns).
        """
        if not self._clusters:
            # Powers are taken about a point among the scores, so that no digits cancel.
            self._origin = np.median(scores[:5], axis=0)
            self._power_sums = np.zeros((len(self._origin), len(DEFINITIONS), 4, scores.shape[-1]))
        self._clusters.append(clusters)
        if self._keep_scores:
            self._scores.append(scores)
        centred = np.subtract(scores, self._origin, order="C")
        _add_powers(centred, _DEFINITIONS, self._reference, self._power_sums)
        precision = precision_for(self._cluster_count * scores[0].size)
        self._for_bootstrap.add(clusters, centred.reshape(len(clusters), -1).astype(precision, copy=False))

    def summary(self) -> FoldSummary:
        """Return the summary of all the scores taken."""
        self._for_bootstrap.close()
        clusters = np.concatenate(self._clusters)
        first, second, third, fourth = np.moveaxis(self._power_sums, 2, 0) / len(clusters)
        return FoldSummary(
            clusters=clusters,
            reference=self._reference,
            mean=all_estimands(self._origin, self._reference) + first,
            central=moments_about(first, first, second, third, fourth),
            origin=self._origin,
            for_bootstrap=self._for_bootstrap,
            scores=np.concatenate(self._scores) if self._keep_scores else None,
        )


def moments_about(point: Array, first: Array | float, second: Array, third: Array, fourth: Array) -> Array:
    """Return the second, third and fourth moments about a point, along a new first axis, by the binomial theorem.

    Args:
        point: The point.
        first: The first moment about 0.
        second: The second moment about 0.
        third: The third.
        fourth: The fourth.
    """
    square = point * point
    return np.array(
        [
            second - 2 * point * first + square,
            third - 3 * point * second + 3 * square * first - square * point,
            fourth - 4 * point * third + 6 * square * second - 4 * square * point * first + square * square,
        ]
    )


@compiled()
def _add_powers(scores: Array, definitions: Array, reference: int, power_sums: Array) -> None:
    """Add the first four powers of each estimand's scores to `power_sums`, which is (values, estimands, 4, columns)."""
    clusters, values, _, columns = scores.shape
    for value in range(values):
        for estimand in range(len(definitions)):
            first, second, at_reference = definitions[estimand]
            second_value = reference if at_reference else value
            # A mean subtracts 0 times some other, which keeps a branch out of the inner loop.
            factor = 0.0 if second < 0 else 1.0
            sums = power_sums[value, estimand]
            for cluster in range(clusters):
                minuend = scores[cluster, value, first]
                subtrahend = scores[cluster, second_value, max(second, 0)]
                for column in range(columns):
                    score = minuend[column] - factor * subtrahend[column]
                    square = score * score
                    sums[0, column] += score
                    sums[1, column] += square
                    sums[2, column] += square * score
                    sums[3, column] += square * square
