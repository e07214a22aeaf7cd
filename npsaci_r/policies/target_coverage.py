"""Target coverage: a chosen share is treated, and treatment goes to the sort of people who get it now.

With K the number treated in a cluster, B its binomial distribution and H the treatment model, the policy is

    Q(a) = H(a | K = k) B(k),    so that    Q(A) / H(A) = B(K) / H(K) = f(K).

The weight depends on the count alone. Its variance therefore stays small in a large cluster, where that of Type B's
weight grows exponentially with the size, and nothing is assumed about which peers matter.

Q depends on H, so its influence function is part of the score. For any function G of the allocation, that adds

    f(K) [G(A) - E_H(G | K)].

In a trial H is known, and nothing is added.
"""

import copy
from typing import Any, Self

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.count_tables import PointMass, Table, TableByCount
from npsaci_r.policies.tables.exchangeable import log_binomial
from npsaci_r.policies.tilted import TiltedPolicy


class TargetCoverage(TiltedPolicy):
    """Treat a share alpha of each cluster on average, choosing people as they are chosen now.

    The number treated is binomial, as under Type B. Who they are follows the treatment model, so if the old come first
    in the data, they come first here. Where treatment is given at random, the two policies are the same.

    Args:
        values: The coverages, each between 0 and 1.
        reference: The coverage with which the others are compared. By default it is the smallest.
        name: The policy's name in tables.
    """

    symbol = "coverage"

    def __init__(self, values: Any, reference: float | None = None, name: str | None = None) -> None:
        super().__init__(values, reference, name)
        self._require_range((self.grid >= 0) & (self.grid <= 1), "between 0 and 1")
        self._is_estimated = True

    def for_design(self, assignment: Any) -> Self:
        """Return this policy in a trial with a known `Assignment`, or with None in a study without one."""
        policy = copy.copy(self)
        policy._is_estimated = assignment is None
        return policy

    def log_counts(self, batch: ClusterBatch) -> Array:
        """Return log B(k), as (clusters, values, people + 1)."""
        return _for_every_cluster(log_binomial(batch.size, self.grid), batch)

    def count_probabilities(self, batch: ClusterBatch) -> Array:
        """Return B(k), as (clusters, values, people + 1)."""
        return _for_every_cluster(np.exp(log_binomial(batch.size, self.grid)), batch)

    def shares(self, batch: ClusterBatch) -> Array:
        """Return who is treated given the count, which is as under H."""
        return batch.shares

    def log_tilt(self, batch: ClusterBatch) -> Array:
        """Return log f(k), as (clusters, values, people + 1)."""
        return self.log_counts(batch) - batch.log_counts[:, None, :]

    def log_tilt_at(self, batch: ClusterBatch, counts: Array) -> Array:
        """Return log f at some counts for each cluster, as (clusters, values, counts)."""
        under_policy = log_binomial(batch.size, self.grid)[:, counts].swapaxes(0, 1)
        as_observed = np.take_along_axis(batch.log_counts, counts, axis=1)
        return under_policy - as_observed[:, None, :]

    def log_untilted(self, batch: ClusterBatch, allocations: Array) -> tuple[Array, Array]:
        """Return log H of each allocation, and of the same with each person's treatment reversed."""
        log_h = batch.log_probability(allocations)[..., None]
        return log_h, log_h + batch.log_flip_ratio(allocations)

    def exact_tables(self, batch: ClusterBatch, counts: Array) -> list[Table]:
        """Return the tables of w + phi: B(k) - f(K) 1(k = K) by count, and f(K) at the observed allocation."""
        if not self._is_estimated:
            return super().exact_tables(batch, counts)
        observed_count = batch.treatment.sum(axis=1, keepdims=True)
        weight = np.exp(self.log_tilt_at(batch, observed_count))
        is_observed = np.arange(batch.size + 1) == observed_count
        by_count = counts - weight * is_observed[:, None, :]
        return [TableByCount(by_count, batch.shares), PointMass(weight, batch.treatment)]

    def sampled_tables(self, batch: ClusterBatch, allocations: Array, own: Array, flipped: Array) -> list[Table]:
        """Return the same with w from drawn allocations. phi stays exact, since few draws have the observed count."""
        w = super().sampled_tables(batch, allocations, own, flipped)
        if not self._is_estimated:
            return w
        return [*w, *self.exact_tables(batch, counts=np.zeros((1, 1, 1)))]


def _for_every_cluster(by_value: Array, batch: ClusterBatch) -> Array:
    return np.broadcast_to(by_value, (len(batch.clusters), *by_value.shape))
