"""Cluster scores: the outcome regression summed over a policy's tables, plus the weighted residuals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.learners.models import OutcomeModel, Propensity
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.policies.base import Policy, PolicyTables, Subsampling
from npsaci_r.policies.batch import ClusterBatch, intercept_nodes
from npsaci_r.policies.counts import log_sum_exp
from npsaci_r.policies.weights import ObservedWeights

_BATCH_NUMBERS = 1_000_000  # the size of a batch's largest array, unless one cluster needs more
_REGRESSION_NUMBERS = 24_000_000  # beyond this, one cluster's outcome columns are taken a few at a time


class OutcomeRegression:
    """The plug-in sum over allocations for some clusters of a cohort, in batches of one size.

    `features` and `propensity` have one row for each person of `clusters`, in the cohort's order.
    """

    def __init__(
        self,
        cohort: Cohort,
        clusters: Array,
        features: Array,
        propensity: Propensity,
        model: OutcomeModel,
        outcomes: OutcomeColumns,
    ) -> None:
        self._cohort, self._clusters, self._features, self._propensity = cohort, clusters, features, propensity
        self._people = np.flatnonzero(cohort.per_person(np.isin(np.arange(cohort.cluster_count), clusters)))
        self._columns, values = len(outcomes), outcomes.on_grid(model.times)
        width = max(_REGRESSION_NUMBERS // (2 * int(cohort.sizes[clusters].max()) ** 2), 1)
        self._parts = [model.regression(values[:, first : first + width]) for first in range(0, self._columns, width)]

    def batches(self, value_count: int, draws: int) -> Iterator[ClusterBatch]:
        cohort, propensity = self._cohort, self._propensity
        sizes = cohort.sizes[self._clusters]
        for size in np.unique(sizes).tolist():
            nodes = len(intercept_nodes(propensity.sd, size, propensity.link)[0])
            per_person = max(2 * size * self._columns, nodes, (value_count + self._columns) * max(draws, 1))
            step = max(_BATCH_NUMBERS // max(size * per_person, 3 * value_count * self._columns), 1)
            same_size = self._clusters[sizes == size]
            for clusters in np.split(same_size, range(step, len(same_size), step)):
                rows = cohort.starts[clusters, None] + np.arange(size)
                own = Propensity(propensity.linear[self.positions(rows)], propensity.link, propensity.sd)
                yield ClusterBatch(clusters, rows, cohort.treatment[rows], cohort.person_weight[rows], own)

    def positions(self, rows: Array) -> Array:
        return np.searchsorted(self._people, rows)

    def sums(self, batch: ClusterBatch, tables: list[PolicyTables]) -> list[Array]:
        """For each policy, (clusters, values, 3, columns)."""
        features = self._features[self.positions(batch.rows.ravel())]
        pieces: list[list[Array]] = [[] for _ in tables]
        for part in self._parts:
            means = part(features, batch.size).reshape(*batch.rows.shape, 2, batch.size, -1)
            means *= batch.person_weight[:, :, None, None, None]
            for piece, policy in zip(pieces, tables, strict=True):
                total = policy.parts[0].apply(means)
                for table in policy.parts[1:]:
                    total += table.apply(means)
                piece.append(total)
        return [piece[0] if len(piece) == 1 else np.concatenate(piece, axis=-1) for piece in pieces]


@dataclass(frozen=True)
class ScoredBatch:
    """Lists have one entry a policy."""

    batch: ClusterBatch
    scores: list[Array]  # (clusters, values, 3, columns)
    counts: list[Array | None]  # as in PolicyTables
    log_weights: list[Array]  # each cluster's total weight before bounding, as (clusters, values, 3)


def score_fold(
    regression: OutcomeRegression,
    residuals: Array,
    policies: list[Policy],
    bounded: bool,
    weight_kind: str,
    subsampling: Subsampling,
) -> Iterator[ScoredBatch]:
    """Scores batch by batch, so that a fold's scores are never all in memory."""
    value_count = sum(len(policy.grid) for policy in policies)

    def batches() -> Iterator[ClusterBatch]:
        return regression.batches(value_count, subsampling.draws)

    # Bounding needs the whole fold's weights before any score is final.
    weights = [[policy.observed_weights(batch, weight_kind) for policy in policies] for batch in batches()]
    log_bounds = [
        _log_mean_weight([row[index] for row in weights]) if bounded and policy.is_distribution else 0.0
        for index, policy in enumerate(policies)
    ]
    delta_terms = [_DeltaTerm(policy, regression, batches()) if policy.perturbations() else None for policy in policies]
    for batch, batch_weights in zip(batches(), weights, strict=True):
        tables = [policy.tables(batch, subsampling) for policy in policies]
        scores = regression.sums(batch, tables)
        own_residuals = residuals[regression.positions(batch.rows)]
        for score, weight, log_bound, delta_term in zip(scores, batch_weights, log_bounds, delta_terms, strict=True):
            correction = weight.relative_sums(own_residuals)
            correction *= np.exp(weight.log_scale - log_bound)[..., None]
            score += correction
            if delta_term is not None:
                score += delta_term.of(batch)
        yield ScoredBatch(batch, scores, [each.counts for each in tables], [each.log_totals for each in batch_weights])


def _log_mean_weight(weights: list[ObservedWeights]) -> Array:
    """Where no cluster of the fold has weight, there is no correction to scale, and diagnostics say so."""
    log_totals = np.concatenate([each.log_totals for each in weights])
    log_mean = log_sum_exp(log_totals, 0) - np.log(len(log_totals))
    return np.where(np.isfinite(log_mean), log_mean, 0.0)


class _DeltaTerm:
    """The estimand's derivative by each of a policy's fitted parameters, times a cluster's influence on it."""

    def __init__(self, policy: Policy, regression: OutcomeRegression, batches: Iterator[ClusterBatch]) -> None:
        self._perturbations = policy.perturbations()
        variants = [policy, *(each.policy for each in self._perturbations)]
        totals, clusters = [], []
        for batch in batches:
            sums = regression.sums(batch, [variant.own_tables(batch) for variant in variants])
            totals.append([each.sum(axis=0) for each in sums])
            clusters.append(batch.clusters)
        fold = np.concatenate(clusters)
        at_fit, *moved = np.sum(totals, axis=0) / len(fold)
        self._slopes = [(value - at_fit) / each.step for value, each in zip(moved, self._perturbations, strict=True)]
        # Centred in the fold, the term adds variance and leaves the estimate alone.
        self._centres = [each.influence[fold].mean(axis=0) for each in self._perturbations]

    def of(self, batch: ClusterBatch) -> Array:
        terms = zip(self._perturbations, self._centres, self._slopes, strict=True)
        return np.sum(
            [(each.influence[batch.clusters] - mean)[..., None, None] * slope for each, mean, slope in terms], 0
        )
