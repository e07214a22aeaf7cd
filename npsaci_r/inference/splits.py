"""Folds into splits, as in the paper's Algorithm S1."""

from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference.bootstrap import Draws
from npsaci_r.inference.estimands import all_estimands
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.score_moments import FoldSummary, ScoreAccumulator, moments_about


@dataclass(frozen=True)
class SplitEstimates:
    """One policy's results. The first four are (splits, values, estimands, columns)."""

    estimate: Array
    variance: Array  # of a cluster's score
    third_moment: Array
    fourth_moment: Array
    draws: Array  # (bootstrap draws, values, 3, columns), of the scores averaged over splits
    scores: Array | None  # (splits, clusters, values, 3, columns)
    fold_of_cluster: Array  # (splits, clusters)
    degrees: Array | None = None  # (values, estimands): of freedom, where they come from a design and not from moments
    # For the intervals of risks with few events:
    people: Array | None = None  # (values, 3, columns): Kish's effective number; NaN for an outcome that is no risk
    overlap: Array | None = None  # (values, 3): the correlation of people's weights with those at the reference

    @property
    def cluster_count(self) -> int:
        return int(self.fold_of_cluster.shape[1])


class SplitCombiner:
    """Takes one policy's fold summaries, split after split. Every fold has the same weight, whatever its size."""

    def __init__(self, folds: int) -> None:
        self._folds = folds
        self._current: list[tuple[Array, Array, Array, Array, Array | None]] = []
        self._splits: list[tuple[Array, ...]] = []
        self._scores: list[Array] = []
        self._draws: Draws | None = None

    def add(self, fold: FoldSummary) -> None:
        self._draws = self._draws or Draws(fold.for_bootstrap)
        self._draws.add(fold.for_bootstrap, fold.clusters)
        self._current.append((fold.clusters, fold.mean, fold.central, fold.origin, fold.scores))
        if len(self._current) == self._folds:
            self._close_split(self._draws)

    def _close_split(self, draws: Draws) -> None:
        clusters, means, centrals, origins, scores = zip(*self._current, strict=True)
        self._current = []
        estimate = np.mean(means, axis=0)
        about_estimate = [
            moments_about(estimate - mean, 0.0, *each) for mean, each in zip(means, centrals, strict=True)
        ]
        variance, third, fourth = np.mean(about_estimate, axis=0)
        draws.close_split((np.array(origins) - estimate[:, :3]).reshape(self._folds, -1))

        order = np.argsort(np.concatenate(clusters))
        fold_of_cluster = np.repeat(np.arange(self._folds), [len(each) for each in clusters])[order]
        self._splits.append((estimate, np.maximum(variance, 0), third, fourth, fold_of_cluster))
        if scores[0] is not None:
            self._scores.append(np.concatenate(scores)[order])

    def so_far(self) -> tuple[Array, Array]:
        """Each finished split's estimates, and their variances."""
        estimate, variance = (np.array([split[part] for split in self._splits]) for part in (0, 1))
        return estimate, variance / len(self._splits[0][-1])

    def finish(self) -> SplitEstimates:
        assert self._draws is not None
        estimate, variance, third, fourth, fold_of_cluster = map(np.array, zip(*self._splits, strict=True))
        draws = self._draws.finish().reshape(-1, *estimate[0, :, :3].shape)
        scores = np.array(self._scores) if self._scores else None
        return SplitEstimates(estimate, variance, third, fourth, draws, scores, fold_of_cluster)


def from_scores(scores: Array, fold_of_cluster: Array, reference: int, multipliers: Multipliers) -> SplitEstimates:
    """The same from scores held in memory, shaped (splits, clusters, values, 3, columns)."""
    folds = int(fold_of_cluster.max()) + 1
    combiner = SplitCombiner(folds)
    for split_scores, split_folds in zip(scores, fold_of_cluster, strict=True):
        for fold in range(folds):
            clusters = np.flatnonzero(split_folds == fold)
            stream = ScoreAccumulator(reference, len(split_folds), multipliers, keep_scores=True)
            stream.add(clusters, split_scores[clusters])
            combiner.add(stream.summary())
    return combiner.finish()


def from_influence(
    estimate: Array, influence: Array, reference: int, multipliers: Multipliers, degrees: Array
) -> SplitEstimates:
    """For an estimator without folds, whose error is about the sum over clusters of (clusters, values, 3, columns)."""
    clusters = len(influence)
    deviations = clusters * all_estimands(influence, reference)
    moments = [np.mean(deviations**power, axis=0)[None] for power in (2, 3, 4)]
    draws = np.tensordot(multipliers.of(np.arange(clusters)), influence, 1)
    scores, folds = (estimate + clusters * influence)[None], np.zeros((1, clusters), dtype=int)
    return SplitEstimates(
        all_estimands(estimate, reference)[None], moments[0], moments[1], moments[2], draws, scores, folds, degrees
    )
