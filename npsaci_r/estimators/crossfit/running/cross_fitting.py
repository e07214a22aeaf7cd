"""Gathering the results of every task, in a fixed order."""

import sys
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.crossfit.running.task import run_task
from npsaci_r.estimators.crossfit.running.workers import run_tasks
from npsaci_r.estimators.fold_diagnostics import FoldChecks
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.rates import as_rates
from npsaci_r.inference.splits import SplitCombiner
from npsaci_r.inference.weighted_averages import WeightedCombiner
from npsaci_r.messages import notify
from npsaci_r.policies.base import Policy

# Takes each target's means from the splits so far, and says whether to stop.
Enough = Callable[[list[Estimates]], bool]


@dataclass
class CrossFit:
    """All that the tasks of a plan gave.

    Attributes:
        estimates: Each target's means.
        covariances: Those between a policy's populations, by its name; see `WeightedCombiner`.
        checks: Each task's diagnostics.
        warnings: What the learners warned of.
        seconds: The time that each stage took, summed over the tasks.
        adjusted: The estimates of the plan's `Adjustment`, if it has one.
    """

    estimates: list[Estimates] = field(default_factory=list)
    covariances: dict[str, Array] = field(default_factory=dict)
    checks: list[FoldChecks] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: Counter[str] = field(default_factory=Counter)
    adjusted: Any = None

    @property
    def split_count(self) -> int:
        """The number of splits that were run."""
        return self.estimates[0].split_count


def cross_fit(
    plan: CrossFitPlan, n_jobs: int, client: Any, progress: bool | None, enough: Enough | None = None
) -> CrossFit:
    """Run the paper's Algorithm S1: for each target, every split's estimate and variance, and the bootstrap's draws.

    Args:
        plan: The analysis.
        n_jobs: The number of local workers.
        client: A Dask client to use in their place, or None.
        progress: Whether to show a progress bar. None shows it once the run has proved long.
        enough: If given, it is asked after each split whether to stop before the plan's last.
    """
    gathered = CrossFit()
    combiners = _Combiners(plan)
    adjustment_combiner = plan.adjustment.combiner(plan) if plan.adjustment else None
    stopwatch = Stopwatch()
    bar = _progress_bar(None if enough else len(plan.tasks()), progress)
    results = run_tasks(run_task, plan, plan.tasks(), n_jobs, client)
    with bar, np.errstate(over="ignore", invalid="ignore"), closing(results):
        for result in results:
            combiners.add(result.summaries)
            if adjustment_combiner:
                with stopwatch.stage("sensitivity"):
                    adjustment_combiner.add(result.adjusted)
            gathered.checks.append(result.checks)
            gathered.warnings += result.warnings
            gathered.seconds.update(result.seconds)
            for notice in result.notices:
                notify(notice)
            del result  # or its scores would stay in memory while the next are read
            bar.update()

            ends_a_split = len(gathered.checks) % plan.folds == 0
            if enough and ends_a_split and enough(combiners.so_far()):
                break

    gathered.estimates = combiners.finish()
    gathered.covariances = combiners.covariances()
    if adjustment_combiner:
        gathered.adjusted = adjustment_combiner.finish()
    gathered.seconds.update(stopwatch.seconds)
    return gathered


def with_rates(fitted: CrossFit, is_rate: Array) -> CrossFit:
    """Return what was `fitted`, for the reported columns alone, of which the mask `is_rate` marks the rates."""
    if not is_rate.any():
        return fitted
    return replace(
        fitted,
        estimates=[as_rates(means, is_rate) for means in fitted.estimates],
        covariances={},  # the rates' own scores give those
        checks=[checks.of_first_columns(len(is_rate)) for checks in fitted.checks],
    )


def _progress_bar(task_count: int | None, progress: bool | None) -> Any:
    """Return a bar that counts folds. Where standard error is a log file, it writes a line only now and then."""
    return tqdm(
        total=task_count,
        desc="Cross-fitting",
        unit="fold",
        disable=progress is False,
        delay=0 if progress else 5,
        mininterval=0.1 if progress or sys.stderr.isatty() else 30,
        smoothing=0,
    )


class _Combiners:
    """Takes each target's summaries to its SplitCombiner: at once, or by way of its policy's WeightedCombiner."""

    def __init__(self, plan: CrossFitPlan) -> None:
        self._plan = plan
        # Strata tie the folds' scores together, so a stratified split is reduced as one fold.
        folds = 1 if plan.is_stratified else plan.folds
        self._by_target = {target: SplitCombiner(folds) for target in plan.targets}
        weighted_policies = dict.fromkeys(target.policy for target in plan.targets if not plan.is_plain(target))
        self._weighted = {policy: self._weighted_combiner(policy) for policy in weighted_policies}

    def _targets_of(self, policy: Policy) -> list[Any]:
        return [target for target in self._plan.targets if target.policy is policy]

    def _weighted_combiner(self, policy: Policy) -> WeightedCombiner:
        plan = self._plan
        targets = self._targets_of(policy)
        strata = None
        if plan.assignment and plan.is_stratified:
            strata = (plan.assignment.stratum, plan.assignment.arm)
        return WeightedCombiner(
            [target.totals for target in targets],
            [self._by_target[target] for target in targets],
            plan.folds,
            policy.reference_index,
            plan.multipliers(policy),
            plan.keep_scores,
            strata,
        )

    def add(self, summaries: list[Any]) -> None:
        """Add one fold's summary of each target."""
        summary_of = dict(zip(self._plan.targets, summaries, strict=True))
        for policy, weighted in self._weighted.items():
            weighted.add([summary_of[target] for target in self._targets_of(policy)])
        for target, combiner in self._by_target.items():
            if self._plan.is_plain(target):
                combiner.add(summary_of[target])

    def so_far(self) -> list[Estimates]:
        return [combiner.so_far() for combiner in self._by_target.values()]

    def finish(self) -> list[Estimates]:
        return [combiner.finish() for combiner in self._by_target.values()]

    def covariances(self) -> dict[str, Array]:
        """Return the covariances between populations, for each policy that has several."""
        return {
            policy.name: np.array(weighted.covariances)
            for policy, weighted in self._weighted.items()
            if len(self._targets_of(policy)) > 1
        }
