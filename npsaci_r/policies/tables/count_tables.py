"""Count tables: a policy's weight on each (person, own treatment, treated peers), in the forms that are quick to sum.

Each form has `apply`, which takes mean outcomes shaped (clusters, people, own treatment, treated peers, columns),
already multiplied by each person's weight, and returns (clusters, policy values, 3, columns) for mu, mu_1 and mu_0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.learners.addends import at_every_count

MEANS = ("mu", "mu_1", "mu_0")
_COUNTS_PER_LEVEL = 2  # from here on, one product for each level is quicker than one for each count


class Table(Protocol):
    def apply(self, means: Array) -> Array: ...


class PooledTable(ABC):
    """A table whose people are summed out before the policy value enters, so a fine grid costs almost nothing.

    Nor need all of a cluster's mean outcomes be in memory: the sums of `pool` add up over any division of its people.
    """

    @abstractmethod
    def pool(self, means: Array, levels: Array, weight: Array, people: slice) -> Array:
        """From these people's unweighted means, which are given at the `levels` of the counts of treated peers."""

    @abstractmethod
    def by_value(self, pooled: Array) -> Array:
        """(clusters, values, 3, columns)."""

    def apply(self, means: Array) -> Array:
        return self.by_value(self.pool(means, np.arange(means.shape[3]), np.ones(means.shape[:2]), slice(None)))


@dataclass(frozen=True)
class TableByCount(PooledTable):
    """table[value, j, t, k] = by_count[value, t + k] * shares[j, t, k], for each cluster."""

    by_count: Array
    shares: Array

    def pool(self, means: Array, levels: Array, weight: Array, people: slice) -> Array:
        """(clusters, the outcome's treatment, treated peers, the table's treatment, columns)."""
        shares = self.shares[:, people].transpose(0, 3, 2, 1)
        if shares.strides[3] == 0:  # one row of shares was broadcast to everyone
            total = weight[:, None, :] @ means.reshape(*weight.shape, -1)
            total = at_every_count(total.reshape(len(means), *means.shape[2:]), levels)
            return total[:, :, :, None] * shares[:, None, :, :, :1]
        weighted, means = np.multiply(shares, weight[:, None, None, :], order="C"), means.transpose(0, 2, 3, 1, 4)
        if len(levels) < _COUNTS_PER_LEVEL * means.shape[2]:
            return weighted[:, None] @ at_every_count(means, levels)
        runs = np.split(
            weighted.reshape(len(means), 1, -1, weight.shape[1]), 2 * np.flatnonzero(np.diff(levels)) + 2, 2
        )
        pooled = np.concatenate([run @ means[:, :, level] for level, run in enumerate(runs)], axis=2)
        return pooled.reshape(len(means), 2, len(levels), 2, -1)

    def by_value(self, pooled: Array) -> Array:
        clusters, _, size, _, columns = pooled.shape
        given_count = np.zeros((clusters, size + 1, 3, columns))
        for own in range(2):
            given_count[:, own : size + own] += pooled[:, [own, 1, 0], :, own].transpose(1, 2, 0, 3)
        return (self.by_count @ given_count.reshape(clusters, size + 1, -1)).reshape(clusters, -1, 3, columns)


@dataclass(frozen=True)
class PointMass(PooledTable):
    """The table of one allocation for each cluster, times a `factor` shaped (clusters, values, 1)."""

    factor: Array
    allocation: Array

    def pool(self, means: Array, levels: Array, weight: Array, people: slice) -> Array:
        own = self.allocation[:, people]
        peers = levels[self.allocation.sum(axis=1, keepdims=True) - own]
        clusters, places = np.arange(len(own))[:, None], np.arange(own.shape[1])
        return np.hstack([weight[:, None, :] @ means[clusters, places, treatment, peers] for treatment in (own, 1, 0)])

    def by_value(self, pooled: Array) -> Array:
        return self.factor[..., None] * pooled[:, None]


@dataclass(frozen=True)
class TableByAllocation:
    """Weights on listed allocations (clusters, allocations, people), drawn or enumerated.

    `joint` is for mu and `peers` for mu_1 and mu_0. Both are (clusters, values, allocations, people), but `joint`
    may have one entry for all people.
    """

    allocations: Array
    joint: Array
    peers: Array

    def apply(self, means: Array) -> Array:
        clusters, _, size = self.allocations.shape
        peer_counts = self.allocations.sum(axis=2, keepdims=True) - self.allocations
        met = means[np.arange(clusters)[:, None, None], np.arange(size), self.allocations, peer_counts]
        treated = met * self.allocations[..., None]
        pairs = [
            (self.joint, met if self.joint.shape[-1] > 1 else met.sum(axis=2, keepdims=True)),
            (self.peers, treated),
            (self.peers, met - treated),
        ]
        sums = [
            weights.reshape(*weights.shape[:2], -1) @ values.reshape(clusters, -1, values.shape[-1])
            for weights, values in pairs
        ]
        return np.stack(sums, axis=2)


@dataclass(frozen=True)
class DenseTable:
    """A full (people, 2, people) table for each cluster and value, made one at a time to bound memory."""

    table_of: Callable[[int, int], Array]
    value_count: int

    def apply(self, means: Array) -> Array:
        sums = np.empty((len(means), self.value_count, 3, means.shape[-1]))
        for cluster, value in np.ndindex(sums.shape[:2]):
            table = self.table_of(cluster, value)
            sums[cluster, value, 0] = np.tensordot(table, means[cluster], 3)
            sums[cluster, value, 1:] = np.einsum("jk,jtkc->tc", table.sum(axis=1), means[cluster])[::-1]
        return sums
