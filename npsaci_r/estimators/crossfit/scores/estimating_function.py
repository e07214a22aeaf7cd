"""Cluster scores: the outcome regression summed over a policy's tables, plus the weighted residuals."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.crossfit.scores.by_person import person_sums
from npsaci_r.estimators.crossfit.scores.plug_in import OutcomeRegression
from npsaci_r.policies.base import Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.counts import log_sum_exp
from npsaci_r.policies.tables.weights import ObservedWeights, members
from npsaci_r.study.populations import Average, Target

__all__ = ["OutcomeRegression", "ScoredBatch", "cluster_scores"]

_KEPT_NUMBERS = 8_000_000  # people times intercept nodes, in the batches that are kept from one pass to the next


@dataclass(frozen=True)
class Scores:
    """One target's, for some clusters."""

    clusters: Array
    sums: Array  # of each cluster's weighted terms, as (clusters, values, 3, columns)
    coverage: Array  # the policy's treated share at each value, summed over the clusters by their weights
    log_weights: Array  # each cluster's total weight before bounding, as (clusters, values, 3)
    spread: Array  # how that weight is spread over people; see `PersonSums.spread`


@dataclass(frozen=True)
class ScoredBatch:
    """Lists have one entry a target."""

    batch: ClusterBatch
    by_target: list[Scores]
    weights: list[ObservedWeights]  # on the residuals, before bounding
    log_bounds: Sequence[Array | float]  # what bounding takes from their logs

    @property
    def scores(self) -> list[Array]:
        return [each.sums for each in self.by_target]


def cluster_scores(
    regression: OutcomeRegression,
    residuals: Array,
    targets: list[Target],
    bounded: bool,
    weight_kind: str,
    subsampling: Subsampling,
    thin: Sequence[Target] = (),
) -> Iterator[ScoredBatch]:
    """The paper's estimating function: sum_a (w + phi)(a) g(a) + w(A) / H(A) * residual, averaged over a cluster.

    Scores are (clusters, values, 3, columns). They come batch by batch, so that a fold's need never all be in memory.
    The weights of `thin` subgroups are bounded by everyone's mean, since a fold may have none of their own.
    """
    cohort, fold = regression.cohort, regression.clusters
    policies, averages = list(dict.fromkeys(each.policy for each in targets)), [each.average for each in targets]
    value_count = sum(len(each.policy.grid) for each in targets)
    carried = {each: _carried(regression, each, residuals) for each in dict.fromkeys(averages)}

    def batches() -> Iterator[ClusterBatch]:
        return regression.batches(value_count, subsampling.draws)

    # Bounding needs the whole fold's weights before any score is final.
    weights, bounding, kept, room = [], [], deque[ClusterBatch](), _KEPT_NUMBERS
    for batch in batches():
        found = {policy: policy.observed_weights(batch, weight_kind) for policy in policies}
        weights.append([found[each.policy].among(carried[each.average][0][batch.rows]) for each in targets])
        bounding.append(
            [found[each.policy] if each in thin else own for each, own in zip(targets, weights[-1], strict=True)]
        )
        if (room := room - batch.rows.size * regression.node_count(batch.size)) >= 0:
            batch.forget_shares()
            kept.append(batch)
    log_bounds = [
        _log_mean_weight(
            np.concatenate([row[index].log_totals for row in bounding]),
            len(fold) if each in thin else each.average.totals[fold].sum(),
        )
        if bounded and each.policy.is_distribution
        else 0.0
        for index, each in enumerate(targets)
    ]
    delta_terms = [_DeltaTerm(each, regression, residuals) if each.policy.perturbations() else None for each in targets]
    of_peers = None if cohort.links is None else person_sums(regression, residuals, targets, weighted=False)
    spreads = {each: _spread(regression, each) for each in carried}
    for fresh, batch_weights in zip(batches(), weights, strict=True):
        batch = kept.popleft() if kept else fresh
        by_policy = {policy: policy.tables(batch, subsampling) for policy in policies}
        tables, places = [by_policy[each.policy] for each in targets], np.searchsorted(fold, batch.clusters)
        sums = [each.plug_in[places] for each in of_peers] if of_peers else regression.sums(batch, tables, averages)
        scores, positions = [], regression.positions(batch.rows)
        for index, (average, score, weight) in enumerate(zip(averages, sums, batch_weights, strict=True)):
            score += weight.sums(carried[average][1][positions], np.exp(weight.log_scale - log_bounds[index]))
            if (delta_term := delta_terms[index]) is not None:
                score += delta_term.of(batch.clusters)
            coverage = average.totals[batch.clusters] @ tables[index].coverage
            scores.append(Scores(batch.clusters, score, coverage, weight.log_totals, spreads[average][:, places]))
        yield ScoredBatch(batch, scores, batch_weights, log_bounds)


def scores_by_person(
    regression: OutcomeRegression, residuals: Array, targets: list[Target], bounded: bool, thin: Sequence[Target]
) -> Iterator[Scores]:
    """The same function with a weight for each person, for a whole fold at once. One a target."""
    cohort, fold = regression.cohort, regression.clusters
    for target, sums in zip(targets, person_sums(regression, residuals, targets), strict=True):
        with np.errstate(divide="ignore"):
            log_weights = np.log(sums.weights[0])
        log_bound: Array | float = 0.0
        if bounded and target not in thin:
            log_bound = _log_mean_weight(log_weights, target.totals[fold].sum(axis=0))
        elif bounded and isinstance(policy := target.policy, AsAssigned):
            # A design's weights need no fit, so their mean can be taken over all the folds.
            inside = policy.assignment.arm[cohort.cluster] == policy.arms[:, None]
            with np.errstate(divide="ignore"):
                total = np.log(inside @ (target.weights() * policy.inverse_chances(cohort)))
            log_bound = _log_mean_weight(total[None], cohort.cluster_count)
        score = sums.plug_in + sums.correction * np.exp(-np.asarray(log_bound))[..., None]
        if target.policy.perturbations():
            score += _DeltaTerm(target, regression, residuals).of(fold)
        yield Scores(fold, score, sums.coverage, log_weights, sums.spread)


def _carried(regression: OutcomeRegression, average: Average, residuals: Array) -> tuple[Array, Array]:
    """The weights of the eligible, and the fold's residuals, once they have taken on those of the ineligible."""
    cohort = regression.cohort
    weight = cohort.carried(average.weight)
    if not average.has_ineligible:
        return weight, residuals
    weighted = np.zeros((len(cohort.time), residuals.shape[1]))
    weighted[regression.people] = average.weight[regression.people, None] * residuals
    weighted[cohort.can_be_treated] = cohort.carried(weighted) / np.where(weight > 0, weight, 1)[:, None]
    return weight, weighted[regression.people]


def _spread(regression: OutcomeRegression, average: Average) -> Array:
    """As if a cluster's weight in a mean were shared as the average says, which under Type B it is."""
    cohort, people = regression.cohort, regression.people
    weights = average.weight[people, None] * members(cohort.treatment[people])
    totals, squares = (group_sums(weights**power, cohort.sizes[regression.clusters]) for power in (1, 2))
    return np.array([squares / np.maximum(totals**2, 1e-300)] * 2)[:, :, None]


def _log_mean_weight(log_weights: Array, total: Array | float) -> Array:
    """Where no cluster of the fold has weight, there is no correction to scale, and diagnostics say so."""
    log_mean = log_sum_exp(log_weights, 0) - np.log(np.where(total, total, 1.0))
    return np.where(np.isfinite(log_mean), log_mean, 0.0)


class _DeltaTerm:
    """The estimand's derivative by each of a policy's fitted parameters, times a cluster's influence on it."""

    def __init__(self, target: Target, regression: OutcomeRegression, residuals: Array) -> None:
        self._perturbations, fold = target.policy.perturbations(), regression.clusters
        variants = [target.policy, *(each.policy for each in self._perturbations)]
        if regression.cohort.links is None:
            totals = []
            for batch in regression.batches(len(target.policy.grid), 0):
                tables = [variant.own_tables(batch) for variant in variants]
                sums = regression.sums(batch, tables, [target.average] * len(tables))
                totals.append([each.sum(axis=0) for each in sums])
        else:
            found = person_sums(regression, residuals, [Target(each, target.average) for each in variants], False)
            totals = [[each.plug_in.sum(axis=0) for each in found]]
        at_fit, *moved = np.sum(totals, axis=0) / len(fold)
        self._slopes = [(value - at_fit) / each.step for value, each in zip(moved, self._perturbations, strict=True)]
        # Centred in the fold, the term adds variance and leaves the estimate alone.
        self._centres = [each.influence[fold].mean(axis=0) for each in self._perturbations]

    def of(self, clusters: Array) -> Array:
        terms = zip(self._perturbations, self._centres, self._slopes, strict=True)
        return np.sum([(each.influence[clusters] - mean)[..., None, None] * slope for each, mean, slope in terms], 0)
