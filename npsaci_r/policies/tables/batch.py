"""Clusters of one size under the fitted treatment model H: all that a policy gets to see."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit, ndtr

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.learners.models import Propensity
from npsaci_r.policies.tables.counts import LOG_ODDS_LIMIT, IndependentTreatments, log_sum_exp, normalised

_LEAST_CHANCE = math.exp(-LOG_ODDS_LIMIT)


@lru_cache(maxsize=1024)
def intercept_nodes(sd: float, size: int, link: str) -> tuple[Array, Array]:
    """Nodes and log weights for a N(0, sd^2) intercept, close enough to resolve any allocation's posterior.

    Equal spacing converges geometrically here, whereas Gauss-Hermite rules fail on large clusters.
    """
    if sd < 1e-8:
        return np.zeros(1), np.zeros(1)
    # The logistic curve has poles near the real line, which bound the step even in a cluster of one.
    step = min(0.8 / math.sqrt(1 / sd**2 + 0.64 * size), 0.5 if link == "logit" else math.inf)
    reach = math.ceil(7 * sd / step)
    nodes = step * np.arange(-reach, reach + 1)
    return nodes, normalised(-0.5 * (nodes / sd) ** 2)


@dataclass(frozen=True)
class ClusterBatch:
    """Arrays are (clusters, people) unless noted. `allocations` are (clusters, allocations, people)."""

    clusters: Array  # (clusters,): their positions in the cohort
    rows: Array
    treatment: Array
    person_weight: Array
    propensity: Propensity

    @staticmethod
    def of_cohort(cohort: Cohort, clusters: Array, propensity: Propensity) -> "ClusterBatch":
        rows = cohort.starts[clusters, None] + np.arange(propensity.linear.shape[1])
        return ClusterBatch(clusters, rows, cohort.treatment[rows], cohort.person_weight[rows], propensity)

    @property
    def size(self) -> int:
        return int(self.treatment.shape[1])

    @cached_property
    def _by_node(self) -> tuple[Array, Array, Array]:
        """Log odds (clusters, nodes, people); log pr(each node, with no one treated); the marginal log odds."""
        nodes, log_weights = intercept_nodes(self.propensity.sd, self.size, self.propensity.link)
        linear = self.propensity.linear[:, None, :] + nodes[:, None]
        # The smaller probability keeps its digits, and the larger one needs none.
        smaller = np.maximum((ndtr if self.propensity.link == "probit" else expit)(-np.abs(linear)), _LEAST_CHANCE)
        likely, larger, weights = linear > 0, 1 - smaller, np.exp(log_weights)
        treated, untreated = np.where(likely, larger, smaller), np.where(likely, smaller, larger)
        marginal = np.log((weights @ treated) / (weights @ untreated))
        return np.log(treated / untreated), log_weights + np.log(untreated).sum(axis=2), marginal

    @property
    def marginal_log_odds(self) -> Array:
        """Log odds of each person's treatment, with the intercept integrated out."""
        return self._by_node[2]

    def _log_joint(self, allocations: Array) -> Array:
        log_odds, log_none, _ = self._by_node
        return allocations.astype(float) @ log_odds.transpose(0, 2, 1) + log_none[:, None, :]

    def log_probability(self, allocations: Array) -> Array:
        """log H of each allocation."""
        return log_sum_exp(self._log_joint(allocations), 2)

    @cached_property
    def log_observed(self) -> Array:
        """log H of the observed allocation, as (clusters, 1)."""
        return self.log_probability(self.treatment[:, None, :])

    def counts_around(self, allocations: Array) -> Array:
        """The allocations' treated counts, then each less one and each plus one, as far as counts go."""
        count = allocations.sum(axis=2)
        return np.clip(np.hstack([count, count - 1, count + 1]), 0, self.size)

    def log_flip_ratio(self, allocations: Array) -> Array:
        """How log H of each allocation changes when one person's treatment is reversed."""
        posterior, odds = np.exp(normalised(self._log_joint(allocations))), np.exp(self._by_node[0])
        return np.log(np.where(allocations == 1, posterior @ (1 / odds), posterior @ odds))

    def draw_allocations(self, count: int, seed: int) -> Array:
        """Allocations drawn from H. Each cluster has its own stream, so batching does not affect the draws."""
        weights = np.exp(intercept_nodes(self.propensity.sd, self.size, self.propensity.link)[1])
        drawn = []
        for cluster, log_odds in zip(self.clusters, self._by_node[0], strict=True):
            rng = np.random.default_rng([seed, cluster])
            nodes = rng.choice(len(weights), count, p=weights)
            drawn.append(rng.logistic(size=(count, self.size)) < log_odds[nodes])
        return np.array(drawn, dtype=np.int64)

    @cached_property
    def _counts_by_node(self) -> tuple[IndependentTreatments, Array]:
        given_node = IndependentTreatments(self._by_node[0])
        return given_node, given_node.log_polynomials() + self._by_node[1][:, :, None]

    @cached_property
    def log_counts(self) -> Array:
        """The log probability under H of each treated count, as (clusters, people + 1)."""
        return log_sum_exp(self._counts_by_node[1], 1)

    @cached_property
    def log_at_least(self) -> Array:
        """The log probability under H that at least each count is treated, as (clusters, people + 1)."""
        log_tail = np.logaddexp.accumulate(self.log_counts[:, ::-1], axis=1)[:, ::-1]
        return log_tail - log_tail[:, :1]

    @cached_property
    def shares(self) -> Array:
        """Who is treated under H, given the count; see `counts`."""
        given_node, log_joint = self._counts_by_node
        return given_node.shares(np.exp(log_joint - self.log_counts[:, None, :]))

    def at_observed_peers(self, table: Array) -> Array:
        """A (clusters, people, 2, people) table at each person's observed count of treated peers."""
        peers = self.treatment.sum(axis=1, keepdims=True) - self.treatment
        return np.take_along_axis(table, peers[:, :, None, None], axis=3)[..., 0]

    @cached_property
    def log_observed_exposure(self) -> Array:
        """The log probability under H of each person's observed treatment and count of treated peers."""
        share = np.take_along_axis(self.at_observed_peers(self.shares), self.treatment[..., None], axis=2)[..., 0]
        log_count = np.take_along_axis(self.log_counts, self.treatment.sum(axis=1, keepdims=True), axis=1)
        return np.log(np.maximum(share, 1e-300)) + log_count

    def forget_shares(self) -> None:
        """Free the one array that grows with the square of the size. It is made again if it is needed."""
        vars(self).pop("shares", None)
