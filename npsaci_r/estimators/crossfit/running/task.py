"""One (split, fold) task: fit on the other folds, score this one, and return a summary of bounded size."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.crossfit.exposure_checks import exposure_checks
from npsaci_r.estimators.crossfit.nuisance.event_times import hold_out_times
from npsaci_r.estimators.crossfit.nuisance.fitting import NuisanceFitter
from npsaci_r.estimators.crossfit.nuisance.responses import hold_out_responses
from npsaci_r.estimators.crossfit.plan import CrossFitPlan, Task
from npsaci_r.estimators.crossfit.scores.estimating_function import (
    OutcomeRegression,
    Scores,
    cluster_scores,
    scores_by_person,
)
from npsaci_r.estimators.fold_diagnostics import FoldChecks, PropensityCheck, WeightCheck
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.inference.score_moments import FoldSummary, ScoreAccumulator
from npsaci_r.inference.weighted_averages import FoldSums, SumsCollector
from npsaci_r.policies.base import Subsampling
from npsaci_r.study.populations import Target
from npsaci_r.threads import one_thread


@dataclass(frozen=True)
class TaskResult:
    summaries: list[FoldSummary | FoldSums]  # one a target
    checks: FoldChecks
    warnings: list[str]
    notices: list[str]
    seconds: dict[str, float]
    adjusted: Any = None  # see `Adjustment`


def run_task(plan: CrossFitPlan, task: Task) -> TaskResult:
    """Fit the nuisance models outside one fold, and return the moments of the scores inside it."""
    # Weights that overflow are refused by name once the scores are gathered.
    with one_thread(), np.errstate(over="ignore", invalid="ignore"):
        return _fit_and_score(plan, task, Stopwatch())


def _fit_and_score(plan: CrossFitPlan, task: Task, stopwatch: Stopwatch) -> TaskResult:
    with stopwatch.stage("features"):
        fitter = NuisanceFitter(plan, task, stopwatch)
        treatment = plan.assignment or fitter.propensity()
        held_out = fitter.adjusted_for_missing(
            (hold_out_times if plan.cohort.response is None else hold_out_responses)(fitter)
        )

    streams = {target: _stream(plan, target) for target in plan.targets}
    weights = {target: WeightCheck(len(target.policy.grid), target.policy.reference_index) for target in plan.targets}

    def gather(targets: list[Target], found: Iterable[Scores]) -> None:
        for target, scores in zip(targets, found, strict=True):
            weights[target].add(scores.log_weights, scores.coverage, scores.spread)
            with stopwatch.stage("bootstrap"):
                streams[target].add(scores.clusters, scores.sums)

    own_weights = plan.cohort.links is not None and plan.weights == "exposure"
    by_person = [each for each in plan.targets if own_weights or isinstance(each.policy, AsAssigned)]
    by_cluster, residuals = [each for each in plan.targets if each not in by_person], held_out.residuals
    thin = [
        each
        for each in plan.targets
        if plan.is_thin(each, task.split) or (plan.is_stratified and isinstance(each.policy, AsAssigned))
    ]
    propensity = PropensityCheck()
    with stopwatch.stage("scores"):
        regression = OutcomeRegression(
            plan.cohort, fitter.clusters, held_out.features, treatment, held_out.model, plan.outcomes
        )
        subsampling = Subsampling(plan.subsample, plan.seed_for("subsample", task.split, task.fold))
        scorer = plan.adjustment and plan.adjustment.scorer(regression, residuals, plan.targets, subsampling)
        if by_person:
            gather(by_person, scores_by_person(regression, residuals, by_person, plan.bounded, thin))
        if by_cluster:
            for scored in cluster_scores(
                regression, residuals, by_cluster, plan.bounded, plan.weights, subsampling, thin
            ):
                propensity.add(scored.batch)
                if scorer:
                    with stopwatch.stage("sensitivity"):
                        scorer.add(scored)
                gather(by_cluster, scored.by_target)
        else:
            for batch in regression.batches(1, 0):
                propensity.add(batch)
    with stopwatch.stage("bootstrap"):
        summaries = [stream.summary() for stream in streams.values()]
    checks = FoldChecks(
        [check.summary() for check in weights.values()],
        held_out.smallest_censoring,
        held_out.floored,
        held_out.losses | ({} if plan.assignment else {"treatment": propensity.totals}),
        propensity.histogram,
        getattr(treatment, "sd", np.nan),
        fitter.member_weights,
        held_out.least_observed,
        exposure_checks(plan, fitter.people, treatment, held_out.features, residuals),
    )
    adjusted = scorer and scorer.finish(fitter.people, treatment)
    return TaskResult(summaries, checks, fitter.warnings, fitter.notices, dict(stopwatch.seconds), adjusted)


def _stream(plan: CrossFitPlan, target: Target) -> ScoreAccumulator | SumsCollector:
    if not plan.is_plain(target):
        return SumsCollector()
    policy = target.policy
    return ScoreAccumulator(
        policy.reference_index, plan.cohort.cluster_count, plan.multipliers(policy), plan.keep_scores
    )
