"""How a trial gave treatment, checked against its data: a treatment model that needs no fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.learners.models import Propensity
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.exchangeable import ExchangeableBatch, log_binomial

_CERTAIN_LOG_ODDS = 100.0


@dataclass(frozen=True)
class Assignment(ABC):
    cohort: Cohort
    arm: Array  # each cluster's position in `labels`
    labels: list[Any]

    @cached_property
    def arm_shares(self) -> Array:
        """Each arm's share of the clusters."""
        return np.bincount(self.arm) / len(self.arm)

    @cached_property
    def coverage(self) -> Array:
        """Each arm's treated share."""
        arm = self.cohort.per_person(self.arm)
        totals = np.bincount(arm, self.chance) / np.bincount(arm)
        return totals.round(12)

    @property
    @abstractmethod
    def chance(self) -> Array:
        """Each person's probability of treatment, given their cluster's arm."""

    @abstractmethod
    def arm_laws(self, size: int) -> Array:
        """The law of the treated count in each arm, as (arms, size + 1)."""

    @property
    @abstractmethod
    def has_gaps(self) -> bool:
        """Whether some allocations cannot occur."""

    def count_law(self, clusters: Array, size: int) -> Array:
        """The same before the arms are drawn, as (clusters or 1, size + 1)."""
        return (self.arm_shares @ self.arm_laws(size))[None]

    def batch(self, clusters: Array, size: int) -> ClusterBatch:
        law = self.count_law(clusters, size)
        marginal = np.broadcast_to((law @ np.arange(size + 1) / size)[:, None], (len(clusters), size))
        return ExchangeableBatch.of(ClusterBatch.of_cohort(self.cohort, clusters, known_chances(marginal)), law)


def known_chances(chance: Array) -> Propensity:
    return Propensity(np.clip(logit(np.clip(chance, 0, 1)), -_CERTAIN_LOG_ODDS, _CERTAIN_LOG_ODDS), "logit", 0.0)


@dataclass(frozen=True)
class ArmCoins(Assignment):
    """Each arm has its own coin."""

    coins: Array

    @cached_property
    def chance(self) -> Array:
        return self.cohort.per_person(self.coins[self.arm])

    def arm_laws(self, size: int) -> Array:
        return np.exp(log_binomial(size, self.coins))

    @property
    def has_gaps(self) -> bool:
        return bool((self.coins % 1 == 0).all())


@dataclass(frozen=True)
class PersonCoins(Assignment):
    """One arm, in which each person has their own coin."""

    coins: Array

    @property
    def chance(self) -> Array:
        return self.coins

    def arm_laws(self, size: int) -> Array:
        """At the mean coin. `AsAssigned` needs only a law that ignores the observed treatments."""
        return np.exp(log_binomial(size, self.coverage))

    @property
    def has_gaps(self) -> bool:
        return bool((self.coins % 1 == 0).any())

    def batch(self, clusters: Array, size: int) -> ClusterBatch:
        rows = self.cohort.starts[clusters, None] + np.arange(size)
        return ClusterBatch.of_cohort(self.cohort, clusters, known_chances(self.coins[rows]))


@dataclass(frozen=True)
class FixedCounts(Assignment):
    """Given how many a cluster treats, every choice of them was equally likely."""

    @cached_property
    def chance(self) -> Array:
        return self.cohort.per_person(self.cohort.treated_counts / self.cohort.sizes)

    def arm_laws(self, size: int) -> Array:
        """The counts on either side of the arm's share."""
        return np.maximum(1 - np.abs(np.arange(size + 1) - size * self.coverage[:, None]), 0)

    @property
    def has_gaps(self) -> bool:
        return True

    def count_law(self, clusters: Array, size: int) -> Array:
        counts = self.cohort.treated_counts
        if len(self.labels) == 1:
            return (counts[clusters, None] == np.arange(size + 1)).astype(float)
        # Trials round their counts and lose people, so an arm's own clusters of this size are its best description.
        same_size, seen = self.cohort.sizes == size, np.zeros((len(self.labels), size + 1))
        np.add.at(seen, (self.arm[same_size], counts[same_size]), 1)
        totals = seen.sum(axis=1, keepdims=True)
        return (self.arm_shares @ np.where(totals > 0, seen / np.maximum(totals, 1), self.arm_laws(size)))[None]
