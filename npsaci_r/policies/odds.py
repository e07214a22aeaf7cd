"""Policies that treat people with fixed odds relative to one another: Type B, CIPS and PPSS."""

from abc import abstractmethod

from npsaci_r.arrays import Array
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.counts import IndependentTreatments, normalised
from npsaci_r.policies.tilted import TiltedPolicy


class FixedOddsPolicy(TiltedPolicy):
    """log Q(a) = a @ log_odds + log_tilt[value, number treated]."""

    allows_peers = True

    @abstractmethod
    def log_odds(self, batch: ClusterBatch) -> Array:
        """Return each person's log odds of treatment before the tilt, as (clusters, people).

        Args:
            batch: Clusters of one size, with their treatment model.
        """

    def _independent(self, batch: ClusterBatch) -> IndependentTreatments:
        return IndependentTreatments(self.log_odds(batch)[:, None])

    def log_counts(self, batch: ClusterBatch) -> Array:
        return normalised(self._independent(batch).log_polynomials() + self.log_tilt(batch))

    def shares(self, batch: ClusterBatch) -> Array:
        return self._independent(batch).shares()

    def log_untilted(self, batch: ClusterBatch, allocations: Array) -> tuple[Array, Array]:
        log_odds = self.log_odds(batch)[:, None, :]
        linear = (allocations * log_odds).sum(axis=2, keepdims=True)
        return linear, linear + (1 - 2 * allocations) * log_odds
