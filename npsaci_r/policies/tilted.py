"""Policies that tilt one distribution of allocations by a function of the treated count, as the built-in ones do."""

from abc import abstractmethod

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.policies.base import CountPolicy
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.weights import ObservedWeights


class TiltedPolicy(CountPolicy):
    """log Q(a) = log_untilted(a) + log_tilt[value, number treated]."""

    @abstractmethod
    def log_untilted(self, batch: ClusterBatch, allocations: Array) -> tuple[Array, Array]:
        """Return the first term as (clusters, allocations, 1), and again with each person's treatment reversed.

        Args:
            batch: Clusters of one size, with their treatment model.
            allocations: Treatments for each cluster's people, as (clusters, allocations, people).
        """

    @abstractmethod
    def log_tilt(self, batch: ClusterBatch) -> Array:
        """Return the second term, as (clusters, values, people + 1).

        Args:
            batch: Clusters of one size, with their treatment model.
        """

    def log_tilt_at(self, batch: ClusterBatch, counts: Array) -> Array:
        """Return the second term at some counts for each cluster, as (clusters, values, counts).

        Args:
            batch: Clusters of one size, with their treatment model.
            counts: Treated counts, as (clusters, counts).
        """
        return np.take_along_axis(self.log_tilt(batch), counts[:, None, :], axis=2)

    def log_probabilities(self, batch: ClusterBatch, allocations: Array) -> tuple[Array, Array]:
        own, flipped = self.log_untilted(batch, allocations)
        tilts = self.log_tilt_at(batch, batch.counts_around(allocations))
        same, fewer, more = np.split(tilts[..., None], 3, axis=2)
        return same + own[:, None], np.where(allocations[:, None] == 1, fewer, more) + flipped[:, None]

    def allocation_weights(self, batch: ClusterBatch) -> ObservedWeights:
        observed = batch.treatment[:, None, :]
        own, flipped = (logs[:, 0] - batch.log_observed for logs in self.log_untilted(batch, observed))
        return ObservedWeights.from_factors(batch, self.log_tilt_at(batch, batch.counts_around(observed)), own, flipped)
