"""One (split, fold) task: fit on the other folds, score this one, and return a summary of bounded size."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.exposure_checks import exposure_checks
from npsaci_r.estimators.crossfit.nuisance.fitting import NuisanceFitter
from npsaci_r.estimators.crossfit.nuisance.outcome_models import hold_out
from npsaci_r.estimators.crossfit.plan import CrossFitPlan, Task
from npsaci_r.estimators.crossfit.scores.estimating_function import Scores, cluster_scores, scores_by_person
from npsaci_r.estimators.crossfit.scores.plug_in import OutcomeRegression
from npsaci_r.estimators.fold_diagnostics import FoldChecks, PropensityCheck, WeightCheck
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.inference.score_moments import FoldSummary, ScoreAccumulator
from npsaci_r.inference.weighted_averages import FoldSums, SumsCollector
from npsaci_r.policies.base import Subsampling
from npsaci_r.study.populations import Target
from npsaci_r.threads import one_thread


@dataclass(frozen=True)
class TaskResult:
    """What a task hands back.

    Attributes:
        summaries: For each target, what inference needs of the fold's scores.
        checks: The fold's diagnostics.
        warnings: What the learners warned of.
        notices: What the user should hear at once.
        seconds: The time that each stage took.
        adjusted: The sums of the plan's `Adjustment`, if it has one.
    """

    summaries: list[FoldSummary | FoldSums]
    checks: FoldChecks
    warnings: list[str]
    notices: list[str]
    seconds: dict[str, float]
    adjusted: Any = None


def run_task(plan: CrossFitPlan, task: Task) -> TaskResult:
    """Fit the nuisance models outside one fold, and return the moments of the scores inside it."""
    # Weights that overflow are refused by name once the scores are gathered.
    with one_thread(), np.errstate(over="ignore", invalid="ignore"):
        return _fit_and_score(plan, task)


def _fit_and_score(plan: CrossFitPlan, task: Task) -> TaskResult:
    stopwatch = Stopwatch()
    with stopwatch.stage("features"):
        fitter = NuisanceFitter(plan, task, stopwatch)
        treatment = plan.assignment or fitter.propensity()
        outcome_fit = hold_out(fitter)

    with stopwatch.stage("scores"):
        fold = fitter.training.held_out_clusters
        regression = OutcomeRegression(
            plan.cohort, fold, outcome_fit.features, treatment, outcome_fit.model, plan.outcomes
        )
        scoring = _FoldScoring(plan, task, regression, outcome_fit.residuals, stopwatch)
        scoring.score_every_target()
    with stopwatch.stage("bootstrap"):
        summaries = [accumulator.summary() for accumulator in scoring.accumulators.values()]

    losses = dict(outcome_fit.losses)
    if plan.assignment is None:
        losses["treatment"] = scoring.propensity_check.totals
    checks = FoldChecks(
        weights=[check.summary() for check in scoring.weight_checks.values()],
        smallest_censoring=outcome_fit.smallest_censoring,
        floored=outcome_fit.floored,
        losses=losses,
        propensity_histogram=scoring.propensity_check.histogram,
        intercept_sd=getattr(treatment, "sd", np.nan),
        member_weights=fitter.member_weights,
        least_observed=outcome_fit.least_observed,
        exposure_sums=exposure_checks(plan, regression.people, treatment, outcome_fit.features, outcome_fit.residuals),
    )
    adjusted = scoring.adjusted_sums()
    return TaskResult(summaries, checks, fitter.calls.warnings, fitter.calls.notices, dict(stopwatch.seconds), adjusted)


class _FoldScoring:
    """Scores a fold, and reduces the scores as they arrive."""

    def __init__(
        self, plan: CrossFitPlan, task: Task, regression: OutcomeRegression, residuals: Array, stopwatch: Stopwatch
    ) -> None:
        self._plan = plan
        self._regression = regression
        self._residuals = residuals
        self._stopwatch = stopwatch
        self._thin = plan.thin_targets(task.split)
        seed = plan.seed_for("subsample", task.split, task.fold)
        self._subsampling = Subsampling(plan.options.subsample or 0, seed)
        self._adjustment_scorer = None
        if plan.adjustment:
            self._adjustment_scorer = plan.adjustment.scorer(regression, residuals, plan.targets, self._subsampling)

        self.accumulators = {target: _accumulator(plan, target) for target in plan.targets}
        self.weight_checks = {
            target: WeightCheck(len(target.policy.grid), target.policy.reference_index) for target in plan.targets
        }
        self.propensity_check = PropensityCheck()

    def score_every_target(self) -> None:
        """Fill the accumulators and the checks."""
        plan = self._plan
        by_person = [target for target in plan.targets if plan.is_scored_by_person(target)]
        by_cluster = [target for target in plan.targets if target not in by_person]
        if by_person:
            scores = scores_by_person(self._regression, self._residuals, by_person, plan.options, self._thin)
            self._gather(by_person, scores)
        if by_cluster:
            self._score_by_cluster(by_cluster)
        else:
            for batch in self._regression.batches(1, 0):
                self.propensity_check.add(batch)

    def adjusted_sums(self) -> Any:
        """Return the fold's sums for the plan's `Adjustment`, or None if it has none."""
        if self._adjustment_scorer is None:
            return None
        return self._adjustment_scorer.finish(self._regression.people, self._regression.treatment)

    def _score_by_cluster(self, targets: list[Target]) -> None:
        options = self._plan.options
        for scored in cluster_scores(
            self._regression, self._residuals, targets, options, self._subsampling, self._thin
        ):
            self.propensity_check.add(scored.batch)
            if self._adjustment_scorer is not None:
                with self._stopwatch.stage("sensitivity"):
                    self._adjustment_scorer.add(scored)
            self._gather(targets, scored.by_target)

    def _gather(self, targets: list[Target], by_target: Iterable[Scores]) -> None:
        for target, scores in zip(targets, by_target, strict=True):
            self.weight_checks[target].add(scores.log_weights, scores.coverage, scores.spread)
            with self._stopwatch.stage("bootstrap"):
                self.accumulators[target].add(scores.clusters, scores.sums)


def _accumulator(plan: CrossFitPlan, target: Target) -> ScoreAccumulator | SumsCollector:
    """Return what reduces a target's scores. A weighted average needs a whole split's, so it only collects them."""
    if not plan.is_plain(target):
        return SumsCollector()
    policy = target.policy
    return ScoreAccumulator(
        policy.reference_index, plan.cohort.cluster_count, plan.multipliers(policy), plan.keep_scores
    )
