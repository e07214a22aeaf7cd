"""Cluster scores: the outcome regression summed over a policy's tables, plus the weighted residuals."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimation.averages import Target
from npsaci_r.estimation.scores.plug_in import OutcomeRegression
from npsaci_r.policies.base import Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.counts import log_sum_exp
from npsaci_r.policies.tables.weights import ObservedWeights

__all__ = ["OutcomeRegression", "ScoredBatch", "cluster_scores"]

_KEPT_NUMBERS = 8_000_000  # people times intercept nodes, in the batches that are kept from one pass to the next


@dataclass(frozen=True)
class ScoredBatch:
    """Lists have one entry a target."""

    batch: ClusterBatch
    scores: list[Array]  # the sum of each cluster's weighted terms, as (clusters, values, 3, columns)
    coverage: list[Array]  # the policy's treated share at each value, summed over the clusters by their weights
    log_weights: list[Array]  # each cluster's total weight before bounding, as (clusters, values, 3)
    weights: list[ObservedWeights]  # on the residuals, before bounding
    log_bounds: Sequence[Array | float]  # what bounding takes from their logs


def cluster_scores(
    regression: OutcomeRegression,
    residuals: Array,
    targets: list[Target],
    bounded: bool,
    weight_kind: str,
    subsampling: Subsampling,
) -> Iterator[ScoredBatch]:
    """The paper's estimating function: sum_a (w + phi)(a) g(a) + w(A) / H(A) * residual, averaged over a cluster.

    Scores are (clusters, values, 3, columns). They come batch by batch, so that a fold's need never all be in memory.
    """
    policies, averages = list(dict.fromkeys(each.policy for each in targets)), [each.average for each in targets]
    value_count = sum(len(each.policy.grid) for each in targets)

    def batches() -> Iterator[ClusterBatch]:
        return regression.batches(value_count, subsampling.draws)

    def weights_in(batch: ClusterBatch) -> list[ObservedWeights]:
        found = {policy: policy.observed_weights(batch, weight_kind) for policy in policies}
        return [found[each.policy].among(each.average.weight[batch.rows]) for each in targets]

    # Bounding needs the whole fold's weights before any score is final.
    weights, kept, room = [], deque[ClusterBatch](), _KEPT_NUMBERS
    for batch in batches():
        weights.append(weights_in(batch))
        if (room := room - batch.rows.size * regression.node_count(batch.size)) >= 0:
            batch.forget_shares()
            kept.append(batch)
    log_bounds = [
        _log_mean_weight([row[index] for row in weights], each.average.totals[regression.clusters].sum())
        if bounded and each.policy.is_distribution
        else 0.0
        for index, each in enumerate(targets)
    ]
    delta_terms = [_DeltaTerm(each, regression, batches()) if each.policy.perturbations() else None for each in targets]
    for fresh, batch_weights in zip(batches(), weights, strict=True):
        batch = kept.popleft() if kept else fresh
        by_policy = {policy: policy.tables(batch, subsampling) for policy in policies}
        tables = [by_policy[each.policy].bounded_by(bound) for each, bound in zip(targets, log_bounds, strict=True)]
        scores = regression.sums(batch, tables, averages)
        own_residuals = residuals[regression.positions(batch.rows)]
        for score, weight, log_bound, delta_term in zip(scores, batch_weights, log_bounds, delta_terms, strict=True):
            score += weight.sums(own_residuals, np.exp(weight.log_scale - log_bound))
            if delta_term is not None:
                score += delta_term.of(batch)
        coverage = [
            average.totals[batch.clusters] @ each.coverage for average, each in zip(averages, tables, strict=True)
        ]
        log_weights = [each.log_totals for each in batch_weights]
        yield ScoredBatch(batch, scores, coverage, log_weights, batch_weights, log_bounds)


def _log_mean_weight(weights: list[ObservedWeights], total: float) -> Array:
    """Where no cluster of the fold has weight, there is no correction to scale, and diagnostics say so."""
    log_mean = log_sum_exp(np.concatenate([each.log_totals for each in weights]), 0) - np.log(total or 1.0)
    return np.where(np.isfinite(log_mean), log_mean, 0.0)


class _DeltaTerm:
    """The estimand's derivative by each of a policy's fitted parameters, times a cluster's influence on it."""

    def __init__(self, target: Target, regression: OutcomeRegression, batches: Iterator[ClusterBatch]) -> None:
        self._perturbations, fold = target.policy.perturbations(), regression.clusters
        variants = [target.policy, *(each.policy for each in self._perturbations)]
        totals = []
        for batch in batches:
            tables = [variant.own_tables(batch) for variant in variants]
            totals.append([each.sum(axis=0) for each in regression.sums(batch, tables, [target.average] * len(tables))])
        at_fit, *moved = np.sum(totals, axis=0) / len(fold)
        self._slopes = [(value - at_fit) / each.step for value, each in zip(moved, self._perturbations, strict=True)]
        # Centred in the fold, the term adds variance and leaves the estimate alone.
        self._centres = [each.influence[fold].mean(axis=0) for each in self._perturbations]

    def of(self, batch: ClusterBatch) -> Array:
        terms = zip(self._perturbations, self._centres, self._slopes, strict=True)
        return np.sum(
            [(each.influence[batch.clusters] - mean)[..., None, None] * slope for each, mean, slope in terms], 0
        )
