"""One (split, fold) task: fit on the other folds, score this one, and return a summary of bounded size."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from npsaci_r.arrays import Array
from npsaci_r.estimation.checks import BrierScore, CensoringCheck, FoldChecks, PropensityCheck, WeightCheck
from npsaci_r.estimation.nuisance import Nuisances, fit_nuisances
from npsaci_r.estimation.plan import Plan, Task
from npsaci_r.estimation.residuals import Curves, residuals
from npsaci_r.estimation.scores import OutcomeRegression, score_fold
from npsaci_r.estimation.stopwatch import Stopwatch
from npsaci_r.inference.summaries import FoldSummary, ScoreStream
from npsaci_r.policies.base import Subsampling

_CURVE_NUMBERS = 2_000_000


@dataclass(frozen=True)
class TaskResult:
    summaries: list[FoldSummary]  # one a policy
    checks: FoldChecks
    warnings: list[str]
    notices: list[str]
    seconds: dict[str, float]


def run_task(plan: Plan, task: Task) -> TaskResult:
    stopwatch = Stopwatch()
    # One thread a task: workers do not oversubscribe the cores, and sums do not depend on their number.
    # Weights that overflow are refused by name once the scores are gathered.
    with threadpool_limits(1), np.errstate(over="ignore", invalid="ignore"):
        with stopwatch.stage("features"):
            fitted = fit_nuisances(plan, task, stopwatch)
        with stopwatch.stage("residuals"):
            held_out = _HeldOut(plan, fitted)
        with stopwatch.stage("scores"):
            summaries, weights, propensity = _score(plan, task, fitted, held_out.residuals, stopwatch)
    checks = FoldChecks(
        [check.summary() for check in weights],
        held_out.censoring.smallest,
        held_out.censoring.floored,
        {
            "event": held_out.event_fit.totals,
            "censoring": held_out.censoring_fit.totals,
            "treatment": propensity.totals,
        },
        propensity.histogram,
        fitted.propensity.sd,
    )
    return TaskResult(summaries, checks, fitted.warnings, fitted.notices, dict(stopwatch.seconds))


class _HeldOut:
    """The residuals of a fold's people, and the checks that need their curves. Curves are made a few at a time."""

    def __init__(self, plan: Plan, fitted: Nuisances) -> None:
        analysed = np.flatnonzero(plan.cohort.analysed[fitted.people])
        time, event = plan.cohort.time[fitted.people], plan.cohort.event[fitted.people]
        self.event_fit = BrierScore(time[analysed], event[analysed], event[analysed])
        self.censoring_fit = BrierScore(time[analysed], event[analysed], ~event[analysed])
        self.censoring = CensoringCheck(plan.outcomes.taus, plan.censoring_floor)
        self.residuals = np.zeros((len(time), len(plan.outcomes)))
        step = max(_CURVE_NUMBERS // max(len(fitted.event.times), len(fitted.censoring.times), len(plan.outcomes)), 1)
        for rows in np.split(analysed, range(step, len(analysed), step)):
            events = Curves(fitted.event.times, fitted.event.curves(fitted.event_features[rows]))
            censoring = Curves(fitted.censoring.times, fitted.censoring.curves(fitted.censoring_features[rows]))
            self.residuals[rows] = residuals(
                time[rows], event[rows], events, censoring, plan.outcomes, plan.censoring_floor
            )
            self.event_fit.add(time[rows], event[rows], events)
            self.censoring_fit.add(time[rows], ~event[rows], censoring)
            self.censoring.add(time[rows], censoring)


def _score(
    plan: Plan, task: Task, fitted: Nuisances, person_residuals: Array, stopwatch: Stopwatch
) -> tuple[list[FoldSummary], list[WeightCheck], PropensityCheck]:
    regression = OutcomeRegression(
        plan.cohort, fitted.clusters, fitted.event_features, fitted.propensity, fitted.event, plan.outcomes
    )
    subsampling = Subsampling(plan.subsample, plan.seed_for("subsample", task.split, task.fold))
    streams = [
        ScoreStream(policy.reference_index, plan.cohort.cluster_count, plan.multipliers(), plan.keep_scores)
        for policy in plan.policies
    ]
    weights, propensity = [WeightCheck(len(policy.grid)) for policy in plan.policies], PropensityCheck()
    for scored in score_fold(regression, person_residuals, plan.policies, plan.bounded, plan.weights, subsampling):
        propensity.add(scored.batch)
        for check, log_weights, counts in zip(weights, scored.log_weights, scored.counts, strict=True):
            check.add(scored.batch.size, log_weights, counts)
        with stopwatch.stage("bootstrap"):
            for stream, scores in zip(streams, scored.scores, strict=True):
                stream.add(scored.batch.clusters, scores)
    with stopwatch.stage("bootstrap"):
        return [stream.summary() for stream in streams], weights, propensity
