"""Policies that treat people with fixed odds relative to one another: Type B, CIPS and PPSS."""

from abc import abstractmethod

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.policies.base import CountPolicy
from npsaci_r.policies.batch import ClusterBatch
from npsaci_r.policies.counts import IndependentTreatments, normalised


class FixedOddsPolicy(CountPolicy):
    """log Q(a) = a @ log_odds + log_tilt[value, number treated]."""

    @abstractmethod
    def log_odds(self, batch: ClusterBatch) -> Array:
        """(clusters, people)."""

    @abstractmethod
    def log_tilt(self, batch: ClusterBatch) -> Array:
        """(clusters, values, people + 1)."""

    def _independent(self, batch: ClusterBatch) -> IndependentTreatments:
        return IndependentTreatments(self.log_odds(batch)[:, None])

    def log_counts(self, batch: ClusterBatch) -> Array:
        return normalised(self._independent(batch).log_polynomials() + self.log_tilt(batch))

    def shares(self, batch: ClusterBatch) -> Array:
        return self._independent(batch).shares()

    def log_probabilities(self, batch: ClusterBatch, allocations: Array) -> tuple[Array, Array]:
        log_odds, tilt = self.log_odds(batch)[:, None, :], self.log_tilt(batch)
        count = allocations.sum(axis=2)[:, None, :]
        fewer, same, more = (
            np.take_along_axis(tilt, np.clip(count + change, 0, batch.size), axis=2)[..., None] for change in (-1, 0, 1)
        )
        linear = (allocations * log_odds).sum(axis=2, keepdims=True)
        flipped_linear = linear + (1 - 2 * allocations) * log_odds
        return same + linear[:, None], np.where(allocations[:, None] == 1, fewer, more) + flipped_linear[:, None]
