"""Averages in which clusters count unequally, and the differences between subgroups.

Such an estimate is a ratio: the mean of the clusters' weighted sums over the mean of their total weights. Once a
split is complete, each cluster's score becomes the estimate plus its influence on that ratio, and the rest of
inference goes on as for a plain mean.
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
    clusters: Array
    sums: Array  # (clusters, values, 3, columns)


class SumsCollector:
    """Stands in for a ScoreAccumulator while the estimate, about which scores are centred, is still unknown."""

    def __init__(self) -> None:
        self._pieces: list[tuple[Array, Array]] = []

    def add(self, clusters: Array, scores: Array) -> None:
        self._pieces.append((clusters, scores))

    def summary(self) -> FoldSums:
        return FoldSums(*(np.concatenate(part) for part in zip(*self._pieces, strict=True)))


class WeightedCombiner:
    """Takes one policy's sums for each of several averages, fold after fold."""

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
        """`totals` are (clusters, 3). `strata` is each cluster's stratum and arm."""
        self._strata = strata
        self._totals, self._folds, self._reference = totals, folds, reference
        self._multipliers, self._keep_scores = multipliers, keep_scores
        self._current: list[Sequence[FoldSums]] = []
        self._combiners = combiners
        # Of the subgroups' estimates, for each split, as (values, estimands, columns, subgroups, subgroups).
        self.covariances: list[Array] = []

    def add(self, by_average: Sequence[FoldSums]) -> None:
        self._current.append(by_average)
        if len(self._current) < self._folds:
            return
        split, self._current = self._current, []
        if self._strata is not None:
            split = [[_joined(folds) for folds in zip(*split, strict=True)]]
        estimates = [self._linearise([fold[index] for fold in split], index) for index in range(len(self._totals))]
        if len(estimates) > 1:
            covariance = np.mean([self._mean_products(fold, estimates) for fold in split], axis=0)
            self.covariances.append(covariance / len(self._totals[0]))

    def _linearise(self, folds: list[FoldSums], index: int) -> Array:
        """Turn the sums into scores in place, pass them on, and return the estimate."""
        totals = self._totals[index]
        scale = np.mean([totals[fold.clusters].mean(axis=0) for fold in folds], axis=0)[:, None]
        estimate = np.mean([fold.sums.mean(axis=0) for fold in folds], axis=0) / scale
        for fold in folds:
            stream = ScoreAccumulator(self._reference, len(totals), self._multipliers, self._keep_scores)
            for rows in _blocks(len(fold.clusters)):
                clusters, sums = fold.clusters[rows], fold.sums[rows]
                sums[:] = estimate + (sums - totals[clusters, None, :, None] * estimate) / scale
            if self._strata is not None:
                fold.sums[:] = estimate + within_strata(fold.sums - estimate, *self._strata)
            for rows in _blocks(len(fold.clusters)):
                stream.add(fold.clusters[rows], fold.sums[rows])
            self._combiners[index].add(stream.summary())
        return estimate

    def _mean_products(self, fold: Sequence[FoldSums], estimates: list[Array]) -> Array:
        clusters, products = len(fold[0].clusters), []
        for name in estimands.NAMES:
            total = np.zeros((*estimates[0].shape[::2], len(fold), len(fold)))
            for rows in _blocks(clusters):
                centred = np.stack([each.sums[rows] - mean for each, mean in zip(fold, estimates, strict=True)])
                influence = estimands.estimand(centred, name, self._reference).transpose(2, 3, 0, 1)
                total += influence @ influence.swapaxes(2, 3)
            products.append(total / clusters)
        return np.stack(products, axis=1)


def within_strata(deviations: Array, stratum: Array, arm: Array) -> Array:
    """Centred scores with the same sum, whose squares estimate the variance under stratified randomisation.

    Each arm's share of a stratum is fixed, so differences between its arms' mean scores are no error (Bugni, Canay
    and Shaikh, 2018). Where an arm has one cluster, as in a pair, the stratum is the unit, and its first cluster
    holds its sum.
    """
    found = np.zeros(deviations.shape)
    for rows in np.split(np.argsort(stratum, kind="stable"), np.cumsum(np.bincount(stratum))[:-1]):
        cells = [rows[arm[rows] == each] for each in np.unique(arm[rows])]
        if min(map(len, cells)) == 1:
            found[rows[0]] = deviations[rows].sum(axis=0)
            continue
        for cell in cells:
            within = (deviations[cell] - deviations[cell].mean(axis=0)) * np.sqrt(len(cell) / (len(cell) - 1))
            found[cell] = within + deviations[rows].mean(axis=0)
    return found


def _joined(folds: Sequence[FoldSums]) -> FoldSums:
    order = np.argsort(np.concatenate([each.clusters for each in folds]))
    return FoldSums(np.arange(len(order)), np.concatenate([each.sums for each in folds])[order])


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + _STREAMED_CLUSTERS) for first in range(0, count, _STREAMED_CLUSTERS)]
