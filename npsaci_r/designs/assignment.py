"""How a trial gave treatment, checked against its data: a treatment model that needs no fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import logit

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.learners.models import Propensity
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.exchangeable import ExchangeableBatch, hypergeometric, log_binomial

_CERTAIN_LOG_ODDS = 100.0
_FEWEST_MATCHED_SETS = 4


@dataclass(frozen=True)
class Assignment(ABC):
    """Clusters were randomised to arms, if there are several, and then people were given treatment within each.

    Args:
        cohort: The eligible people.
        arm: Each cluster's position in `labels`.
        labels: The arms, as the user wrote them.
    """

    cohort: Cohort
    arm: Array
    labels: list[Any]

    names_arms: ClassVar[bool] = False

    @property
    @abstractmethod
    def probability(self) -> Array:
        """Each person's probability of treatment, given their cluster's arm."""

    @abstractmethod
    def counts_by_arm(self, size: int) -> Array:
        """Return the distribution of the number treated in a cluster of this size, as (arms, size + 1)."""

    @property
    @abstractmethod
    def has_gaps(self) -> bool:
        """Whether some allocations cannot occur."""

    @cached_property
    def arm_shares(self) -> Array:
        """Each arm's share of the clusters."""
        return np.bincount(self.arm) / len(self.arm)

    @cached_property
    def coverage(self) -> Array:
        """Each arm's treated share."""
        arm = self.cohort.per_person(self.arm)
        return (np.bincount(arm, self.probability) / np.bincount(arm)).round(12)

    @cached_property
    def stratum(self) -> Array:
        """Each cluster's stratum, numbered from 0. Strata of people within clusters do not count here."""
        import pandas as pd  # here, to spare every worker its 60 MB

        if self.cohort.stratum is None or len(self.labels) == 1:
            return np.zeros(len(self.arm), dtype=np.int64)
        return pd.factorize(self.cohort.stratum[self.cohort.starts[:-1]])[0]

    def cells(self, clusters: Array | slice = slice(None)) -> Array:
        """Return how many of these clusters each stratum has in each arm, as (strata, arms)."""
        counts = np.zeros((self.stratum.max() + 1, len(self.labels)))
        np.add.at(counts, (self.stratum[clusters], self.arm[clusters]), 1)
        return counts

    def arm_probabilities(self, among: Array | slice = slice(None)) -> Array:
        """Return each cluster's probability of each arm, as (clusters, arms).

        Args:
            among: The clusters that count. An arm's probability is its share of those in the stratum.
        """
        counts = self.cells(among)
        by_stratum = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        return by_stratum[self.stratum]

    @cached_property
    def compared(self) -> Array:
        """Which clusters are in a stratum that has every arm."""
        return self.cells().min(axis=1)[self.stratum] > 0

    @cached_property
    def is_matched(self) -> bool:
        """Whether the strata are many and small, as pairs are: too small to hold two clusters of every arm."""
        stratum_sizes = np.bincount(self.stratum)[self.stratum[self.compared]]
        complete_strata = self.cells().all(axis=1).sum()
        return bool(np.median(stratum_sizes) < 2 * len(self.labels) and complete_strata >= _FEWEST_MATCHED_SETS)

    @cached_property
    def unit(self) -> Array:
        """Each cluster's independent unit: itself, or in a matched trial the first cluster of its stratum."""
        if not self.is_matched:
            return np.arange(len(self.arm))
        _, first_clusters = np.unique(self.stratum, return_index=True)
        return first_clusters[self.stratum]

    @cached_property
    def comparable(self) -> Array:
        """Who could have had either treatment. In an arm that treats everyone or no one, all count as comparable."""
        arm_is_mixed = (self.coverage > 0) & (self.coverage < 1)
        could_have_either = (self.probability > 0) & (self.probability < 1)
        return could_have_either | ~self.cohort.per_person(arm_is_mixed[self.arm])

    def count_distribution(self, clusters: Array, size: int) -> Array:
        """Return the distribution of the number treated before the arms are drawn, as (clusters or 1, size + 1).

        Args:
            clusters: The positions of some clusters of one size.
            size: That size.
        """
        return self._mixed_over_arms(clusters, self.counts_by_arm(size))

    def _mixed_over_arms(self, clusters: Array, counts_by_arm: Array) -> Array:
        if self.stratum.any():
            return self.arm_probabilities()[clusters] @ counts_by_arm
        return (self.arm_shares @ counts_by_arm)[None]

    def batch(self, clusters: Array, size: int) -> ClusterBatch:
        """Return some clusters of one size, with the design as their treatment model.

        Args:
            clusters: Their positions.
            size: Their size.
        """
        counts = self.count_distribution(clusters, size)
        treated_share = counts @ np.arange(size + 1) / size
        marginal = known_propensity(np.broadcast_to(treated_share[:, None], (len(clusters), size)))
        return ExchangeableBatch.of(ClusterBatch.of_cohort(self.cohort, clusters, marginal), counts)

    def neighbourhoods(self, batch: ClusterBatch, is_eligible: Array) -> ClusterBatch:
        """Return a batch of people with their peers, with the design as its treatment model.

        Each neighbourhood is a random sample of its cluster, so its number treated is hypergeometric given the
        cluster's.

        Args:
            batch: The neighbourhoods. Each has the person first, and then their peers.
            is_eligible: Whether that first person could be treated.
        """
        counts = np.zeros((len(batch.clusters), batch.size + 1))
        treated_share = np.zeros(len(batch.clusters))
        cluster_sizes = self.cohort.sizes[batch.clusters]
        for size, first_is_eligible in set(zip(cluster_sizes.tolist(), is_eligible.tolist(), strict=True)):
            alike = (cluster_sizes == size) & (is_eligible == first_is_eligible)
            clusters, position = np.unique(batch.clusters[alike], return_inverse=True)
            of_clusters = np.broadcast_to(self.count_distribution(clusters, size), (len(clusters), size + 1))
            sampled = batch.size if first_is_eligible else batch.size - 1
            counts[alike, : sampled + 1] = (of_clusters @ hypergeometric(size, sampled))[position]
            treated_share[alike] = (of_clusters @ np.arange(size + 1) / size)[position]
        # If all were exchangeable, an ineligible first person would be treated in a share of each count. Undo that.
        counts[~is_eligible, :-1] *= batch.size / np.arange(batch.size, 0, -1)
        marginal = known_propensity(np.broadcast_to(treated_share[:, None], batch.rows.shape))
        return ExchangeableBatch.of(replace(batch, propensity=marginal), counts)


def known_propensity(probability: Array) -> Propensity:
    """Return the treatment model in which people are treated independently, with these probabilities."""
    log_odds = logit(np.clip(probability, 0, 1))
    return Propensity(np.clip(log_odds, -_CERTAIN_LOG_ODDS, _CERTAIN_LOG_ODDS), "logit", 0.0)


@dataclass(frozen=True)
class IndependentByArm(Assignment):
    """People were treated independently, with one probability in each arm.

    Args:
        by_arm: Those probabilities. They are 0 and 1 where whole clusters were randomised.
    """

    by_arm: Array

    @cached_property
    def probability(self) -> Array:
        return self.cohort.per_person(self.by_arm[self.arm])

    def counts_by_arm(self, size: int) -> Array:
        return np.exp(log_binomial(size, self.by_arm))

    @property
    def has_gaps(self) -> bool:
        return bool(np.isin(self.by_arm, (0, 1)).all())


@dataclass(frozen=True)
class NamedArms(IndependentByArm):
    """Whole clusters were given one of several interventions. The first arm is the control, and all others "treat"."""

    names_arms = True


@dataclass(frozen=True)
class IndependentByPerson(Assignment):
    """There is one arm, in which people were treated independently.

    Args:
        by_person: Each person's probability of treatment.
    """

    by_person: Array

    @property
    def probability(self) -> Array:
        return self.by_person

    def counts_by_arm(self, size: int) -> Array:
        """Return those at the mean probability. `AsAssigned` needs only that they ignore the observed treatments."""
        return np.exp(log_binomial(size, self.coverage))

    @property
    def has_gaps(self) -> bool:
        return bool(np.isin(self.by_person, (0, 1)).any())

    def batch(self, clusters: Array, size: int) -> ClusterBatch:
        rows = self.cohort.starts[clusters, None] + np.arange(size)
        return ClusterBatch.of_cohort(self.cohort, clusters, known_propensity(self.by_person[rows]))

    def neighbourhoods(self, batch: ClusterBatch, is_eligible: Array) -> ClusterBatch:
        probability = self.by_person[batch.rows]
        probability[~is_eligible, 0] = 0
        return replace(batch, propensity=known_propensity(probability))


@dataclass(frozen=True)
class FixedCounts(Assignment):
    """Given how many a cluster treats, every choice of them was equally likely."""

    @cached_property
    def block(self) -> Array:
        """Each person's group in which a fixed number was treated: their cluster, or their stratum of it."""
        cohort = self.cohort
        if cohort.stratum is None or len(self.labels) > 1:
            return cohort.cluster
        stratum_count = cohort.stratum.max() + 1
        return np.unique(cohort.cluster * stratum_count + cohort.stratum, return_inverse=True)[1]

    @cached_property
    def probability(self) -> Array:
        treated_share = np.bincount(self.block, self.cohort.treatment) / np.bincount(self.block)
        return treated_share[self.block]

    @cached_property
    def comparable(self) -> Array:
        """Who could have had either treatment, in whichever arm their cluster fell.

        Rounding can leave one arm's small clusters with one treatment only. Clusters that small are then left out of
        every arm, so that the arms hold the same kind of cluster.
        """
        in_own_arm = super().comparable
        if len(self.labels) == 1:
            return in_own_arm
        sizes = self.cohort.sizes
        rarer_share = np.minimum(self.coverage, 1 - self.coverage)[self.arm]
        unmixed_by_rounding = ~in_own_arm[self.cohort.starts[:-1]] & (sizes * rarer_share < 1)
        is_larger = sizes > sizes[unmixed_by_rounding].max(initial=0)
        return in_own_arm & self.cohort.per_person(is_larger)

    def counts_by_arm(self, size: int) -> Array:
        """Return the two counts on either side of each arm's share, weighted so that their mean is that share."""
        distance = np.abs(np.arange(size + 1) - size * self.coverage[:, None])
        return np.maximum(1 - distance, 0)

    @property
    def has_gaps(self) -> bool:
        return True

    def count_distribution(self, clusters: Array, size: int) -> Array:
        treated = self.cohort.treated_counts
        if len(self.labels) == 1:
            return (treated[clusters, None] == np.arange(size + 1)).astype(float)
        # Trials round their counts and lose people, so an arm's own clusters of this size are its best description.
        same_size = self.cohort.sizes == size
        seen = np.zeros((len(self.labels), size + 1))
        np.add.at(seen, (self.arm[same_size], treated[same_size]), 1)
        totals = seen.sum(axis=1, keepdims=True)
        counts_by_arm = np.where(totals > 0, seen / np.maximum(totals, 1), self.counts_by_arm(size))
        return self._mixed_over_arms(clusters, counts_by_arm)
