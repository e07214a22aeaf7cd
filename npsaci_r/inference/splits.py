"""From folds to splits, and from splits to estimates, as in the paper's Algorithm S1."""

from typing import NamedTuple

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference.bootstrap import Draws
from npsaci_r.inference.estimands import MEANS
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.means import Means, Moments, ScoresByCluster
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.score_moments import FoldSummary, ScoreAccumulator, moments_about


class _Fold(NamedTuple):
    """A `FoldSummary` without its part of the bootstrap, which is large and is used up at once."""

    clusters: Array
    mean: Array
    central: Array
    origin: Array
    scores: Array | None


class SplitCombiner:
    """Takes one policy's fold summaries, split after split. Every fold has the same weight, whatever its size.

    Args:
        folds: The number of folds in a split.
    """

    def __init__(self, folds: int) -> None:
        self._fold_count = folds
        self._folds: list[_Fold] = []
        self._draws: Draws | None = None
        # For each finished split:
        self._means: list[Array] = []
        self._moments: list[Moments] = []
        self._fold_of_cluster: list[Array] = []
        self._scores: list[Array] = []

    def add(self, fold: FoldSummary) -> None:
        """Take the next fold.

        Args:
            fold: Its summary.
        """
        if self._draws is None:
            self._draws = Draws(fold.for_bootstrap)
            self._multipliers = fold.for_bootstrap.multipliers
            self._reference = fold.reference
        self._draws.add(fold.for_bootstrap, fold.clusters)
        self._folds.append(_Fold(fold.clusters, fold.mean, fold.central, fold.origin, fold.scores))
        if len(self._folds) == self._fold_count:
            self._close_split(self._folds, self._draws)
            self._folds = []

    def _close_split(self, folds: list[_Fold], draws: Draws) -> None:
        """Average the folds' means, and their moments about that average."""
        estimate = np.mean([fold.mean for fold in folds], axis=0)
        about_estimate = [moments_about(estimate - fold.mean, 0.0, *fold.central) for fold in folds]
        second, third, fourth = np.mean(about_estimate, axis=0)
        means = estimate[:, : len(MEANS)]
        self._means.append(means)
        self._moments.append(Moments(np.maximum(second, 0), third, fourth))
        draws.close_split(np.array([(fold.origin - means).ravel() for fold in folds]))

        order = np.argsort(np.concatenate([fold.clusters for fold in folds]))
        fold_sizes = [len(fold.clusters) for fold in folds]
        self._fold_of_cluster.append(np.repeat(np.arange(len(folds)), fold_sizes)[order])
        scores = [fold.scores for fold in folds if fold.scores is not None]
        if scores:
            self._scores.append(np.concatenate(scores)[order])

    def so_far(self) -> Estimates:
        """Return the finished splits' estimates, without their scores or the bootstrap."""
        return self._estimates(None, None)

    def finish(self) -> Estimates:
        """Return the estimates of the policy's means."""
        assert self._draws is not None
        draws = self._draws.finish().reshape(-1, *self._means[0].shape)
        if not self._scores:
            return self._estimates(None, draws)
        scores = ScoresByCluster(np.array(self._scores), self._multipliers, np.array(self._fold_of_cluster))
        return self._estimates(scores, draws)

    def _estimates(self, scores: ScoresByCluster | None, draws: Array | None) -> Estimates:
        moments = Moments(*map(np.array, zip(*self._moments, strict=True)))
        cluster_count = len(self._fold_of_cluster[0])
        return Estimates.of(Means(np.array(self._means), self._reference, cluster_count, scores, moments, draws))


def from_scores(scores: Array, fold_of_cluster: Array | None, reference: int, multipliers: Multipliers) -> Estimates:
    """Return the estimates that are the means of scores held in memory.

    Args:
        scores: Shaped (splits, clusters, values, 3, columns).
        fold_of_cluster: Shaped (splits, clusters); None for a plain mean over all the clusters.
        reference: The position of the reference among the values.
        multipliers: Those of the bootstrap.
    """
    if fold_of_cluster is None:
        fold_of_cluster = np.zeros(scores.shape[:2], dtype=int)
    fold_count = int(fold_of_cluster.max()) + 1
    combiner = SplitCombiner(fold_count)
    for split_scores, split_folds in zip(scores, fold_of_cluster, strict=True):
        for fold in range(fold_count):
            clusters = np.flatnonzero(split_folds == fold)
            accumulator = ScoreAccumulator(reference, len(split_folds), multipliers, keep_scores=True)
            accumulator.add(clusters, split_scores[clusters])
            combiner.add(accumulator.summary())
    return combiner.finish()
