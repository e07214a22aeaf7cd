"""How a trial gave treatment, checked against its data: a treatment model that needs no fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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
    cohort: Cohort  # the eligible
    arm: Array  # each cluster's position in `labels`
    labels: list[Any]

    @cached_property
    def arm_shares(self) -> Array:
        """Each arm's share of the clusters."""
        return np.bincount(self.arm) / len(self.arm)

    @cached_property
    def stratum(self) -> Array:
        """Of each cluster, numbered from 0. Strata of people within clusters do not count here."""
        import pandas as pd  # here, to spare every worker its 60 MB

        if self.cohort.stratum is None or len(self.labels) == 1:
            return np.zeros(len(self.arm), dtype=np.int64)
        return pd.factorize(self.cohort.stratum[self.cohort.starts[:-1]])[0]

    def cells(self, clusters: Array | slice = slice(None)) -> Array:
        """How many of these clusters each stratum has in each arm, as (strata, arms)."""
        counts = np.zeros((self.stratum.max() + 1, len(self.labels)))
        np.add.at(counts, (self.stratum[clusters], self.arm[clusters]), 1)
        return counts

    def arm_chances(self, among: Array | slice = slice(None)) -> Array:
        """Each cluster's probability of each arm, which is that arm's share of the clusters `among` in its stratum."""
        counts = self.cells(among)
        return (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))[self.stratum]

    @cached_property
    def compared(self) -> Array:
        """The clusters whose stratum has every arm."""
        return self.cells().min(axis=1)[self.stratum] > 0

    @cached_property
    def is_matched(self) -> bool:
        """Whether the strata are many and small, as pairs are. They are then the independent units."""
        sizes = np.bincount(self.stratum)[self.stratum[self.compared]]
        return bool(np.median(sizes) < 2 * len(self.labels) and self.cells().all(axis=1).sum() >= _FEWEST_MATCHED_SETS)

    @cached_property
    def comparable(self) -> Array:
        """The people who could have had either treatment, in any arm that mixes the two."""
        is_mixed = (self.coverage > 0) & (self.coverage < 1)
        return ~self.cohort.per_person(is_mixed[self.arm]) | ((self.chance > 0) & (self.chance < 1))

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
        return self._mixed_over_arms(clusters, self.arm_laws(size))

    def _mixed_over_arms(self, clusters: Array, laws: Array) -> Array:
        return self.arm_chances()[clusters] @ laws if self.stratum.any() else (self.arm_shares @ laws)[None]

    def neighbourhoods(self, batch: ClusterBatch, is_eligible: Array) -> ClusterBatch:
        """The design's law for some people of each cluster. The first of them is never treated unless `is_eligible`."""
        law, chance = np.zeros((len(batch.clusters), batch.size + 1)), np.zeros(len(batch.clusters))
        kinds = 2 * self.cohort.sizes[batch.clusters] + is_eligible
        for kind in np.unique(kinds).tolist():
            (size, with_first), own = divmod(kind, 2), kinds == kind
            clusters, which = np.unique(batch.clusters[own], return_inverse=True)
            whole = np.broadcast_to(self.count_law(clusters, size), (len(clusters), size + 1))
            drawn = batch.size - 1 + with_first
            law[own, : drawn + 1] = (whole @ hypergeometric(size, drawn))[which]
            chance[own] = (whole @ np.arange(size + 1) / size)[which]
        # An exchangeable law would have the first person treated in a share of each count. This undoes that.
        law[~is_eligible, :-1] *= batch.size / np.arange(batch.size, 0, -1)
        marginal = known_chances(np.broadcast_to(chance[:, None], batch.rows.shape))
        return ExchangeableBatch.of(replace(batch, propensity=marginal), law)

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

    def neighbourhoods(self, batch: ClusterBatch, is_eligible: Array) -> ClusterBatch:
        coins = self.coins[batch.rows]
        coins[:, 0] *= is_eligible
        return replace(batch, propensity=known_chances(coins))


@dataclass(frozen=True)
class FixedCounts(Assignment):
    """Given how many a cluster treats, every choice of them was equally likely."""

    @cached_property
    def block(self) -> Array:
        """For each person, the group in which a fixed number was treated: their cluster, or their stratum of it."""
        cohort = self.cohort
        if cohort.stratum is None or len(self.labels) > 1:
            return cohort.cluster
        return np.unique(cohort.cluster * (cohort.stratum.max() + 1) + cohort.stratum, return_inverse=True)[1]

    @cached_property
    def chance(self) -> Array:
        return (np.bincount(self.block, self.cohort.treatment) / np.bincount(self.block))[self.block]

    @cached_property
    def comparable(self) -> Array:
        """Clusters of a size at which rounding left one arm's unmixed are left out of every arm."""
        sizes, share = self.cohort.sizes, np.minimum(self.coverage, 1 - self.coverage)[self.arm]
        own = super().comparable
        by_rounding = ~own[self.cohort.starts[:-1]] & (sizes * share < 1) & (len(self.labels) > 1)
        return own & self.cohort.per_person(sizes > sizes[by_rounding].max(initial=0))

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
        return self._mixed_over_arms(clusters, np.where(totals > 0, seen / np.maximum(totals, 1), self.arm_laws(size)))
