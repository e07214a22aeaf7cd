"""The paper's estimating function. A cluster's score is the weighted sum over its people of

    sum over allocations a of (w + phi)(a) g(a)  +  w(A) / H(A) * residual,

where g is the outcome regression, H the treatment model, w the policy's weight and phi its influence function. The
first term is the plug-in sum. Bounding divides the weights w(A) / H(A) by their mean in the fold.
"""

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.crossfit.scores.by_exposure import plug_in_for
from npsaci_r.estimators.crossfit.scores.by_person import person_sums
from npsaci_r.estimators.crossfit.scores.coverage import Coverage
from npsaci_r.estimators.crossfit.scores.delta_method import DeltaTerm
from npsaci_r.estimators.crossfit.scores.plug_in import OutcomeRegression
from npsaci_r.options import Options
from npsaci_r.policies.base import Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.counts import log_sum_exp
from npsaci_r.policies.tables.weights import ObservedWeights, members
from npsaci_r.study.populations import Average, Target

__all__ = ["OutcomeRegression", "ScoredBatch", "Scores", "cluster_scores", "scores_by_person"]

_KEPT_NUMBERS = 8_000_000  # people times intercept nodes, in the batches that are kept from one pass to the next


@dataclass(frozen=True)
class Scores:
    """One target's scores for some clusters.

    Attributes:
        clusters: The clusters' positions in the cohort.
        sums: Each cluster's score, as (clusters, values, 3, columns).
        coverage: The policy's treated share at each value, summed over the clusters by their weights.
        log_weights: The log of each cluster's total weight before bounding, as (clusters, values, 3).
        spread: How that weight is spread over the cluster's people; see `PersonSums.spread`.
    """

    clusters: Array
    sums: Array
    coverage: Array
    log_weights: Array
    spread: Array


@dataclass(frozen=True)
class ScoredBatch:
    """A batch of clusters with its scores. Each list has one entry for each target.

    Attributes:
        batch: The clusters.
        by_target: Their scores.
        weights: The weights on their residuals, before bounding.
        log_bounds: What bounding subtracts from the logs of those weights.
    """

    batch: ClusterBatch
    by_target: list[Scores]
    weights: list[ObservedWeights]
    log_bounds: Sequence[Array | float]

    @property
    def scores(self) -> list[Array]:
        """Each target's scores alone."""
        return [scores.sums for scores in self.by_target]


def cluster_scores(
    regression: OutcomeRegression,
    residuals: Array,
    targets: list[Target],
    options: Options,
    subsampling: Subsampling,
    thin: Collection[Target] = (),
) -> Iterator[ScoredBatch]:
    """Yield a fold's scores batch by batch, so that they need never all be in memory.

    Args:
        regression: The fold's outcome regression.
        residuals: Those of the regression's people, as (people, columns).
        targets: The policies and averages.
        options: They say which weights to use, and whether to bound them.
        subsampling: How many allocations to draw in place of the exact sum.
        thin: Subgroups of which a fold may have no one. Their weights are bounded by everyone's mean.
    """
    policies = list(dict.fromkeys(target.policy for target in targets))
    averages = dict.fromkeys(target.average for target in targets)
    averaged = {average: _AveragedFold(regression, average, residuals) for average in averages}
    plug_in = plug_in_for(regression, residuals, targets)
    delta_terms = [DeltaTerm(target, regression, residuals) for target in targets]
    coverage = Coverage(regression.cohort, targets)
    batches = _BatchesTwice(regression, sum(len(target.policy.grid) for target in targets), subsampling.draws)

    # The first pass finds the weights, since bounding needs the whole fold's before any score is final.
    weights_by_batch = []
    weights_to_bound_by: dict[Target, list[ObservedWeights]] = {target: [] for target in targets}
    for batch in batches.first_pass():
        of_everyone = {policy: policy.observed_weights(batch, options.weights) for policy in policies}
        weights = []
        for target in targets:
            of_target = of_everyone[target.policy].among(averaged[target.average].weight[batch.rows])
            weights.append(of_target)
            weights_to_bound_by[target].append(of_everyone[target.policy] if target in thin else of_target)
        weights_by_batch.append(weights)

    log_bounds: list[Array | float] = []
    for target in targets:
        if options.bounded and target.policy.is_distribution:
            log_bounds.append(_log_bound(weights_to_bound_by[target], target, regression.clusters, target in thin))
        else:
            log_bounds.append(0.0)

    for batch, weights in zip(batches.second_pass(), weights_by_batch, strict=True):
        tables_by_policy = {policy: policy.tables(batch, subsampling) for policy in policies}
        tables = [tables_by_policy[target.policy] for target in targets]
        positions = regression.positions(batch.rows)
        places_in_fold = np.searchsorted(regression.clusters, batch.clusters)
        by_target = []
        for index, scores in enumerate(plug_in.of_batch(batch, tables)):
            average = targets[index].average
            weight = weights[index]
            bounded_scale = np.exp(weight.log_scale - log_bounds[index])
            scores += weight.sums(averaged[average].residuals[positions], bounded_scale)
            delta_terms[index].add_to(scores, batch.clusters)

            treated_share = coverage.of_batch(targets[index], batch, tables[index])
            spread = averaged[average].spread[:, places_in_fold]
            by_target.append(Scores(batch.clusters, scores, treated_share, weight.log_totals, spread))
        yield ScoredBatch(batch, by_target, weights, log_bounds)


def scores_by_person(
    regression: OutcomeRegression, residuals: Array, targets: list[Target], options: Options, thin: Collection[Target]
) -> Iterator[Scores]:
    """Yield each target's scores for a whole fold, where each person has a weight of their own.

    The arguments are those of `cluster_scores`. Where `thin` has a trial's arms, their weights are bounded by their
    mean over all the folds. The weights of its other targets are not bounded.
    """
    fold = regression.clusters
    for target, sums in zip(targets, person_sums(regression, residuals, targets), strict=True):
        with np.errstate(divide="ignore"):
            log_weights = np.log(sums.weight)

        log_bound = np.zeros(())
        if options.bounded and target not in thin:
            log_bound = _log_mean_weight(log_weights, target.totals[fold].sum(axis=0))
        elif options.bounded and isinstance(target.policy, AsAssigned):
            log_bound = _log_mean_design_weight(target, regression)

        scores = sums.plug_in + sums.correction * np.exp(-log_bound)[..., None]
        DeltaTerm(target, regression, residuals).add_to(scores, fold)
        yield Scores(fold, scores, sums.coverage, log_weights, sums.spread)


class _BatchesTwice:
    """Two passes over a fold's batches. As far as memory allows, the second reuses what the first worked out."""

    def __init__(self, regression: OutcomeRegression, value_count: int, draws: int) -> None:
        self._regression = regression
        self._value_count = value_count
        self._draws = draws
        self._kept: deque[ClusterBatch] = deque()
        self._has_kept_all = True

    def first_pass(self) -> Iterator[ClusterBatch]:
        room = _KEPT_NUMBERS
        for batch in self._regression.batches(self._value_count, self._draws):
            yield batch
            room -= batch.rows.size * self._regression.node_count(batch.size)
            if room >= 0:
                batch.forget_shares()
                self._kept.append(batch)
            else:
                self._has_kept_all = False

    def second_pass(self) -> Iterator[ClusterBatch]:
        kept_count = len(self._kept)
        while self._kept:
            yield self._kept.popleft()
        if not self._has_kept_all:
            yield from islice(self._regression.batches(self._value_count, self._draws), kept_count, None)


class _AveragedFold:
    """What one average makes of a fold.

    Batches hold only the eligible, so they take on the weights and residuals of the ineligible in their cluster.

    Attributes:
        weight: The weight in the average of each eligible person of the cohort.
        residuals: Those of the regression's people, as (people, columns).
        spread: As `PersonSums.spread`, if a cluster's weight is shared as the average says. Under Type B it is.
    """

    def __init__(self, regression: OutcomeRegression, average: Average, residuals: Array) -> None:
        cohort = regression.cohort
        people = regression.people
        self.weight = cohort.exposure.carried(average.weight)

        self.residuals = residuals
        if average.has_ineligible:
            weighted = np.zeros((len(average.weight), residuals.shape[1]))
            weighted[people] = average.weight[people, None] * residuals
            divisor = np.where(self.weight > 0, self.weight, 1)
            weighted[cohort.exposure.eligible] = cohort.exposure.carried(weighted) / divisor[:, None]
            self.residuals = weighted[people]

        weight_by_mean = average.weight[people, None] * members(cohort.treatment[people])
        sizes = cohort.sizes[regression.clusters]
        totals = group_sums(weight_by_mean, sizes)
        squares = group_sums(weight_by_mean**2, sizes)
        share = squares / np.maximum(totals**2, 1e-300)
        self.spread = np.array([share, share])[:, :, None]


def _log_bound(weights_by_batch: list[ObservedWeights], target: Target, fold: Array, is_thin: bool) -> Array:
    """Return the log of the fold's mean weight, as (values, 3). A thin subgroup's `weights_by_batch` are everyone's."""
    log_weights = np.concatenate([weights.log_totals for weights in weights_by_batch])
    cluster_total = len(fold) if is_thin else target.average.totals[fold].sum()
    return _log_mean_weight(log_weights, cluster_total)


def _log_mean_design_weight(target: Target, regression: OutcomeRegression) -> Array:
    """Return the log of each arm's mean weight over all the folds, which needs no fit, as (values, 3)."""
    cohort = regression.cohort
    policy = target.policy
    is_in_arm = policy.assignment.arm[cohort.cluster] == policy.arms[:, None]
    with np.errstate(divide="ignore"):
        log_total = np.log(is_in_arm @ (target.weights() * policy.inverse_probabilities(cohort)))
    return _log_mean_weight(log_total[None], cohort.cluster_count)


def _log_mean_weight(log_weights: Array, cluster_total: Array | float) -> Array:
    """Return the log of the clusters' summed weights over `cluster_total`, their summed weight in the average.

    It is 0 where no cluster has weight. There is then no correction to scale, and the diagnostics say so.
    """
    log_mean = log_sum_exp(log_weights, 0) - np.log(np.where(cluster_total, cluster_total, 1.0))
    return np.where(np.isfinite(log_mean), log_mean, 0.0)
