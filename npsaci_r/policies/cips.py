"""Cluster incremental propensity score: everyone's odds of treatment are multiplied by one number."""

from typing import Any

import numpy as np
from scipy.special import expit

from npsaci_r.arrays import Array
from npsaci_r.policies.odds import FixedOddsPolicy
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.count_tables import Table, TableByAllocation, TableByCount
from npsaci_r.policies.tables.counts import directional_derivatives


class CIPS(FixedOddsPolicy):
    """Treat people independently, each with delta times the odds of their own marginal propensity score.

    The influence function is the derivative of Q as the log odds move by (A - pi) / (pi (1 - pi)).

    Args:
        values: The odds ratios delta, each above 0.
        reference: The value with which the others are compared. At 1, everyone keeps their own odds.
        name: What the tables call this policy.
    """

    symbol = "delta"

    def __init__(self, values: Any, reference: float | None = 1.0, name: str | None = None) -> None:
        super().__init__(values, 1.0 if reference is None else reference, name)
        self._require_range(self.grid > 0, "above 0")

    def log_odds(self, batch: ClusterBatch) -> Array:
        return batch.marginal_log_odds

    def _shifted(self, batch: ClusterBatch) -> Array:
        return self.log_odds(batch)[:, None, :] + np.log(self.grid)[:, None]

    def log_tilt(self, batch: ClusterBatch) -> Array:
        log_none = -np.logaddexp(0, self._shifted(batch)).sum(axis=2, keepdims=True)
        return log_none + np.outer(np.log(self.grid), np.arange(batch.size + 1))

    def _direction(self, batch: ClusterBatch) -> tuple[Array, Array]:
        """The move of each person's log odds, and the policy's mean of its sum over the treated."""
        sign = 2 * batch.treatment - 1
        direction = sign * (1 + np.exp(-sign * self.log_odds(batch)))
        return direction, expit(self._shifted(batch)) @ direction[..., None]

    def exact_tables(self, batch: ClusterBatch, counts: Array) -> list[Table]:
        direction, mean_move = self._direction(batch)
        count_change, share_change = directional_derivatives(self.log_odds(batch), direction)
        return [
            TableByCount(counts * (1 + count_change[:, None, :] - mean_move), self.shares(batch)),
            TableByCount(counts, share_change),
        ]

    def sampled_tables(self, batch: ClusterBatch, allocations: Array, own: Array, flipped: Array) -> list[Table]:
        direction, mean_move = self._direction(batch)
        factor = 1 + (allocations @ direction[..., None])[:, None] - mean_move[..., None]
        flipped_factor = factor + ((1 - 2 * allocations) * direction[:, None, :])[:, None]
        return [TableByAllocation(allocations, own * factor, own * factor + flipped * flipped_factor)]
