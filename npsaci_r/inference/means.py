"""What an estimator knows of one policy's means in one population. `Estimates` are weighted sums of these.

A cluster's score is the estimate plus n times its influence on it, so an estimate's variance is the second moment of
the scores about it, over n. Any weighted sum of means has the same sum of their scores. A fine grid has too many
scores to keep, and then only the moments of the standard estimands are kept, as they stream past.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference.multipliers import Multipliers


class Moments(NamedTuple):
    """The moments of clusters' scores about their estimate. Each array's first axis is the split."""

    second: Array
    third: Array
    fourth: Array


@dataclass(frozen=True, eq=False)
class ScoresByCluster:
    """Every cluster's scores.

    Args:
        scores: Shaped (splits, clusters, values, means, columns).
        multipliers: Those of the bootstrap.
        fold_of_cluster: Shaped (splits, clusters); None for an estimator without folds.
    """

    scores: Array
    multipliers: Multipliers
    fold_of_cluster: Array | None = None

    @cached_property
    def shares(self) -> Array:
        """Each cluster's weight in a mean of the scores, as (splits, clusters). Folds count alike at any size."""
        splits, clusters = self.scores.shape[:2]
        if self.fold_of_cluster is None:
            return np.full((splits, clusters), 1 / clusters)
        return np.array([1 / ((folds.max() + 1) * np.bincount(folds)[folds]) for folds in self.fold_of_cluster])

    @cached_property
    def drawn_multipliers(self) -> Array:
        """Every cluster's multipliers, as (draws, clusters)."""
        return self.multipliers.of(np.arange(self.scores.shape[1]))


@dataclass(frozen=True, eq=False)
class IntervalRule:
    """What a study says of its means' intervals, beyond what their scores show.

    Arrays have the shape of the means, (values, means, columns), unless they say otherwise.

    Args:
        small_sample: Whether critical values get the small-sample correction.
        as_independent: Whether bands treat the policy values as independent; see `EstimateGrid`.
        no_interval: Which means have no standard error, and so no part in bands and tests.
        no_estimate: Which means have no estimate either.
        informative: How many clusters inform each value's means, and its contrasts with the reference, as (2, values).
        people: For risks, Kish's effective number of people; for rates, their time at risk; otherwise NaN.
        is_rate: Which means are rates.
        overlap: The correlation of people's weights with their weights at the reference, as (values, means).
        arm_degrees: For the risks of a trial's arms, the degrees of freedom that each has from its own clusters.
    """

    small_sample: bool = True
    as_independent: bool = False
    no_interval: Array | None = None
    no_estimate: Array | None = None
    informative: Array | None = None
    people: Array | None = None
    overlap: Array | None = None
    arm_degrees: Array | None = None
    is_rate: Array | None = None


@dataclass(frozen=True, eq=False)
class Means:
    """One policy's estimated means. They have the clusters' scores, or streamed moments, or both.

    Args:
        by_split: Each split's estimates, as (splits, values, means, columns). An estimator without splits has one.
        reference: The position of the reference among the values.
        cluster_count: The number of clusters, n.
        by_cluster: The scores, if they were kept.
        streamed_moments: Those of the standard estimands, each as (splits, values, estimands, columns).
        streamed_draws: The bootstrap's draws of the means' errors, as (draws, values, means, columns).
        design_degrees: The standard estimands' degrees of freedom, as (values, estimands, columns), if they follow
            from a design. Otherwise they come from the moments.
        rule: What else decides the intervals.
        time_at_risk: If any are rates, the mean time at risk behind each mean; NaN for those that are none.
    """

    by_split: Array
    reference: int
    cluster_count: int
    by_cluster: ScoresByCluster | None = None
    streamed_moments: Moments | None = None
    streamed_draws: Array | None = None
    design_degrees: Array | None = None
    rule: IntervalRule = field(default_factory=IntervalRule)
    time_at_risk: Array | None = None

    @property
    def lacks_time_at_risk(self) -> Array:
        """Which means are rates whose time at risk was not estimated as positive, so that they have no estimate."""
        if self.time_at_risk is None:
            return np.zeros(self.shape, dtype=bool)
        return self.time_at_risk <= 0

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of values, means and columns."""
        return self.by_split.shape[1:]

    @property
    def kept_scores(self) -> ScoresByCluster:
        """The scores, for a sum whose moments were not streamed."""
        if self.by_cluster is None:
            raise ValueError("Only the standard estimands can be formed from means whose scores were not kept.")
        return self.by_cluster

    def deviations(self, positions: Array) -> Array:
        """Return the scores of some means less their estimates, as (splits, clusters, *positions.shape).

        Args:
            positions: The means' positions; see `entries`.
        """
        return entries(self.kept_scores.scores, positions) - entries(self.by_split, positions)[:, None]

    def draws(self, positions: Array) -> Array:
        """Return the bootstrap's draws of some means' errors, as (draws, *positions.shape).

        A draw is the sum over clusters of a multiplier times the cluster's influence, averaged over splits.

        Args:
            positions: The means' positions; see `entries`.
        """
        if self.streamed_draws is not None:
            return entries(self.streamed_draws, positions)
        shares = self.kept_scores.shares
        influence = np.einsum("sc,sc...->c...", shares, self.deviations(positions)) / len(shares)
        return np.tensordot(self.kept_scores.drawn_multipliers, influence, 1)


def entries(array: Array, positions: Array) -> Array:
    """Return some entries of the last three axes of an array, as (..., *positions.shape).

    Args:
        array: Shaped (..., values, means or estimands, columns).
        positions: Positions in those three axes, once they are flattened.
    """
    return array.reshape(*array.shape[:-3], -1).take(positions, axis=-1)
