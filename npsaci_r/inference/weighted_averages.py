"""Averages in which clusters count unequally, and the covariances between subgroups.

Such an estimate is a ratio: the mean of the clusters' weighted sums S over the mean of their total weights T. Once a
split is complete, each cluster's score becomes the estimate plus its influence on that ratio,

    estimate + (S - T estimate) / mean(T),

and the rest of inference goes on as for a plain mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.score_moments import ScoreAccumulator
from npsaci_r.inference.splits import SplitCombiner

_STREAMED_CLUSTERS = 256


@dataclass(frozen=True)
class FoldSums:
    """One fold's weighted sums, for one policy and one average.

    Attributes:
        clusters: The numbers of the fold's clusters.
        sums: Shaped (clusters, values, 3, columns).
    """

    clusters: Array
    sums: Array


class SumsCollector:
    """Stands in for a ScoreAccumulator while the estimate, about which scores are centred, is still unknown."""

    def __init__(self) -> None:
        self._clusters: list[Array] = []
        self._sums: list[Array] = []

    def add(self, clusters: Array, scores: Array) -> None:
        """Take some clusters' weighted sums.

        Args:
            clusters: Their numbers.
            scores: Their sums, as (clusters, values, 3, columns).
        """
        self._clusters.append(clusters)
        self._sums.append(scores)

    def summary(self) -> FoldSums:
        """Return all the sums taken."""
        return FoldSums(np.concatenate(self._clusters), np.concatenate(self._sums))


class WeightedCombiner:
    """Takes one policy's sums for each of several averages, fold after fold, and passes on their scores.

    Args:
        totals: For each average, the clusters' total weights in the three means, as (clusters, 3).
        combiners: For each average, where its scores go.
        folds: The number of folds in a split.
        reference: The position of the reference among the policy's values.
        multipliers: Those of the bootstrap.
        keep_scores: Whether to keep the scores as well as their moments.
        strata: Each cluster's stratum and arm, if randomisation was stratified. A split is then passed on as one fold.

    Attributes:
        covariances: For each split, those of the averages' estimates, as
            (values, estimands, columns, averages, averages). There are none for one average alone.
    """

    def __init__(
        self,
        totals: Sequence[Array],
        combiners: Sequence[SplitCombiner],
        folds: int,
        reference: int,
        multipliers: Multipliers,
        keep_scores: bool,
        strata: tuple[Array, Array] | None = None,
    ) -> None:
        self._totals = totals
        self._combiners = combiners
        self._fold_count = folds
        self._reference = reference
        self._multipliers = multipliers
        self._keep_scores = keep_scores
        self._strata = strata
        self._cluster_count = len(totals[0])
        self._folds: list[Sequence[FoldSums]] = []
        self.covariances: list[Array] = []

    def add(self, by_average: Sequence[FoldSums]) -> None:
        """Take the next fold.

        Args:
            by_average: Its sums for each average.
        """
        self._folds.append(by_average)
        if len(self._folds) < self._fold_count:
            return
        folds_by_average: list[Sequence[FoldSums]] = list(zip(*self._folds, strict=True))
        self._folds = []
        if self._strata is not None:
            folds_by_average = [[_joined(folds)] for folds in folds_by_average]

        estimates = []
        for folds, totals, combiner in zip(folds_by_average, self._totals, self._combiners, strict=True):
            estimates.append(self._turn_into_scores(folds, totals))
            for fold in folds:
                self._pass_on(fold, combiner)
        if len(estimates) > 1:
            products = [self._mean_products(fold, estimates) for fold in zip(*folds_by_average, strict=True)]
            self.covariances.append(np.mean(products, axis=0) / self._cluster_count)

    def _turn_into_scores(self, folds: Sequence[FoldSums], totals: Array) -> Array:
        """Turn one average's sums into scores, in place, and return its estimate."""
        mean_total = np.mean([totals[fold.clusters].mean(axis=0) for fold in folds], axis=0)[:, None]
        estimate = np.mean([fold.sums.mean(axis=0) for fold in folds], axis=0) / mean_total
        for fold in folds:
            for rows in _blocks(len(fold.clusters)):
                expected = totals[fold.clusters[rows], None, :, None] * estimate
                fold.sums[rows] = estimate + (fold.sums[rows] - expected) / mean_total
            if self._strata is not None:
                fold.sums[:] = estimate + within_strata(fold.sums - estimate, *self._strata)
        return estimate

    def _pass_on(self, fold: FoldSums, combiner: SplitCombiner) -> None:
        accumulator = ScoreAccumulator(self._reference, self._cluster_count, self._multipliers, self._keep_scores)
        for rows in _blocks(len(fold.clusters)):
            accumulator.add(fold.clusters[rows], fold.sums[rows])
        combiner.add(accumulator.summary())

    def _mean_products(self, by_average: Sequence[FoldSums], estimates: list[Array]) -> Array:
        """Return one fold's mean products of the averages' centred scores, in the shape of `covariances`."""
        cluster_count = len(by_average[0].clusters)
        values, _, columns = estimates[0].shape
        sums = np.zeros((values, len(estimands.NAMES), columns, len(by_average), len(by_average)))
        for rows in _blocks(cluster_count):
            centred = np.stack([fold.sums[rows] - mean for fold, mean in zip(by_average, estimates, strict=True)])
            for index, name in enumerate(estimands.NAMES):
                # To (values, columns, averages, clusters), so that one matrix product serves each cell.
                deviations = estimands.estimand(centred, name, self._reference).transpose(2, 3, 0, 1)
                sums[:, index] += deviations @ deviations.swapaxes(2, 3)
        return sums / cluster_count


def within_strata(deviations: Array, stratum: Array, arm: Array) -> Array:
    """Return centred scores with the same sum, whose squares estimate the variance under stratified randomisation.

    Each arm's share of a stratum is fixed, so differences between its arms' mean scores are no error (Bugni, Canay
    and Shaikh, 2018). Where an arm has one cluster, as in a pair, the stratum is the unit, and its first cluster
    holds its sum.

    Args:
        deviations: The scores less their estimate, as (clusters, ...).
        stratum: Each cluster's stratum, numbered from 0.
        arm: Each cluster's arm.
    """
    adjusted = np.zeros(deviations.shape)
    for clusters in np.split(np.argsort(stratum, kind="stable"), np.cumsum(np.bincount(stratum))[:-1]):
        cells = [clusters[arm[clusters] == one_arm] for one_arm in np.unique(arm[clusters])]
        if min(map(len, cells)) == 1:
            adjusted[clusters[0]] = deviations[clusters].sum(axis=0)
            continue
        stratum_mean = deviations[clusters].mean(axis=0)
        for cell in cells:
            within_cell = deviations[cell] - deviations[cell].mean(axis=0)
            adjusted[cell] = within_cell * np.sqrt(len(cell) / (len(cell) - 1)) + stratum_mean
    return adjusted


def _joined(folds: Sequence[FoldSums]) -> FoldSums:
    """Return a split's folds as one, in the order of the clusters."""
    order = np.argsort(np.concatenate([fold.clusters for fold in folds]))
    return FoldSums(np.arange(len(order)), np.concatenate([fold.sums for fold in folds])[order])


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + _STREAMED_CLUSTERS) for first in range(0, count, _STREAMED_CLUSTERS)]
