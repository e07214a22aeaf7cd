"""Type B: everyone is treated independently, with one probability."""

from typing import Any

import numpy as np
from scipy.special import xlog1py, xlogy

from npsaci_r.arrays import Array
from npsaci_r.policies.odds import FixedOddsPolicy
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.exchangeable import equal_shares, log_binomial


class TypeB(FixedOddsPolicy):
    """Treat each person independently with probability alpha.

    Args:
        values: The probabilities alpha, each from 0 to 1.
        reference: The value with which the others are compared. By default it is the smallest.
        name: What the tables call this policy.
    """

    symbol = "alpha"

    def __init__(self, values: Any, reference: float | None = None, name: str | None = None) -> None:
        super().__init__(values, reference, name)
        self._require_range((self.grid >= 0) & (self.grid <= 1), "between 0 and 1")

    def log_odds(self, batch: ClusterBatch) -> Array:
        return np.zeros(batch.treatment.shape)

    def log_tilt(self, batch: ClusterBatch) -> Array:
        count = np.arange(batch.size + 1)
        alpha = self.grid[:, None]
        tilt = xlogy(count, alpha) + xlog1py(batch.size - count, -alpha)
        return np.broadcast_to(tilt, (len(batch.clusters), *tilt.shape))

    def log_counts(self, batch: ClusterBatch) -> Array:
        return np.broadcast_to(
            log_binomial(batch.size, self.grid), (len(batch.clusters), len(self.grid), batch.size + 1)
        )

    def count_probabilities(self, batch: ClusterBatch) -> Array:
        shared = np.exp(log_binomial(batch.size, self.grid))
        return np.broadcast_to(shared, (len(batch.clusters), *shared.shape))

    def shares(self, batch: ClusterBatch) -> Array:
        return equal_shares(*batch.treatment.shape)


class AllOrNone(TypeB):
    """No one treated (theta 0) and everyone treated (theta 1). `oe` at theta 1 is their contrast.

    Args:
        name: What the tables call this policy.
    """

    symbol = "theta"

    def __init__(self, name: str | None = None) -> None:
        super().__init__([0, 1], 0, name)

    def __repr__(self) -> str:
        return "AllOrNone()"
