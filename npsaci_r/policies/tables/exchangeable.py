"""Clusters in which every allocation with the same number treated is equally likely."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from npsaci_r.arrays import Array
from npsaci_r.policies.tables.batch import ClusterBatch

# A count that cannot occur keeps this log probability, so that TPB can still condition on it and give an estimate.
_NEVER = -200.0


def log_choose(size: int) -> Array:
    count = np.arange(size + 1)
    return gammaln(size + 1) - gammaln(count + 1) - gammaln(size - count + 1)


def log_binomial(size: int, chance: Array | float) -> Array:
    """The log probability of each count, along a new last axis."""
    count, chance = np.arange(size + 1), np.asarray(chance)[..., None]
    return log_choose(size) + xlogy(count, chance) + xlog1py(size - count, -chance)


def hypergeometric(size: int, drawn: int) -> Array:
    """[s, k] is the probability that k of `drawn` people are treated, where s of all `size` are."""
    count, among = np.arange(size + 1)[:, None], np.arange(drawn + 1)
    rest = np.clip(count - among, 0, size - drawn)
    logs = log_choose(drawn) + log_choose(size - drawn)[rest] - log_choose(size)[:, None]
    return np.exp(np.where(rest == count - among, logs, -np.inf))


def equal_shares(clusters: int, size: int) -> Array:
    """Who is treated given the count, when all are alike; see `counts`."""
    peers = np.arange(size)
    return np.broadcast_to(np.array([size - peers, peers + 1]) / size, (clusters, size, 2, size))


@dataclass(frozen=True)
class ExchangeableBatch(ClusterBatch):
    """`propensity` gives each person's marginal chance alone."""

    count_law: Array  # (clusters or 1, people + 1)

    @classmethod
    def of(cls, batch: ClusterBatch, count_law: Array) -> "ExchangeableBatch":
        return cls(batch.clusters, batch.rows, batch.treatment, batch.person_weight, batch.propensity, count_law)

    @cached_property
    def log_counts(self) -> Array:
        with np.errstate(divide="ignore"):
            logs = np.logaddexp(np.log(self.count_law), _NEVER + log_binomial(self.size, 0.5))
        return np.broadcast_to(logs, (len(self.clusters), self.size + 1))

    @cached_property
    def shares(self) -> Array:
        return equal_shares(len(self.clusters), self.size)

    def _log_probability_at(self, counts: Array) -> Array:
        return np.take_along_axis(self.log_counts - log_choose(self.size), np.clip(counts, 0, self.size), axis=1)

    def log_probability(self, allocations: Array) -> Array:
        return self._log_probability_at(allocations.sum(axis=2))

    def log_flip_ratio(self, allocations: Array) -> Array:
        fewer, same, more = (self._log_probability_at(allocations.sum(axis=2) + step)[..., None] for step in (-1, 0, 1))
        return np.where(allocations == 1, fewer, more) - same

    def draw_allocations(self, count: int, seed: int) -> Array:
        drawn = []
        for cluster, law in zip(self.clusters, np.exp(self.log_counts), strict=True):
            rng = np.random.default_rng([seed, cluster])
            treated = rng.choice(self.size + 1, (count, 1), p=law / law.sum())
            drawn.append(rng.permuted(np.arange(self.size) < treated, axis=1))
        return np.array(drawn, dtype=np.int64)
