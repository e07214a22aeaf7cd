"""Gathering the results of every task, in a fixed order."""

import sys
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tqdm import tqdm

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.crossfit.running.workers import run_locally, run_on_dask
from npsaci_r.estimators.fold_diagnostics import FoldChecks
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.splits import SplitCombiner
from npsaci_r.inference.weighted_averages import WeightedCombiner
from npsaci_r.messages import notify

# Takes each target's means from the splits so far.
Enough = Callable[[list[Estimates]], bool]


@dataclass
class CrossFit:
    estimates: list[Estimates] = field(default_factory=list)  # one a target
    covariances: dict[str, Array] = field(default_factory=dict)  # between subgroups, by policy; see WeightedCombiner
    checks: list[FoldChecks] = field(default_factory=list)  # one a task
    warnings: list[str] = field(default_factory=list)
    seconds: Counter[str] = field(default_factory=Counter)
    adjusted: Any = None  # see `Adjustment`


class _Combiners:
    """Each target's summaries go to a SplitCombiner: at once, or by way of their policy's WeightedCombiner."""

    def __init__(self, plan: CrossFitPlan) -> None:
        targets, self._plain = plan.targets, [plan.is_plain(each) for each in plan.targets]
        # Strata tie the folds' scores together, so a stratified split is reduced as one fold.
        self.combiners = [SplitCombiner(1 if plan.is_stratified else plan.folds) for _ in targets]
        self._weighted: dict[str, tuple[list[int], WeightedCombiner]] = {}
        strata = (plan.assignment.stratum, plan.assignment.arm) if plan.assignment and plan.is_stratified else None
        for policy in dict.fromkeys(each.policy for each in targets if not plan.is_plain(each)):
            own = [index for index, each in enumerate(targets) if each.policy is policy]
            totals, combiners = [targets[each].totals for each in own], [self.combiners[each] for each in own]
            weighted = WeightedCombiner(
                totals,
                combiners,
                plan.folds,
                policy.reference_index,
                plan.multipliers(policy),
                plan.keep_scores,
                strata,
            )
            self._weighted[policy.name] = own, weighted

    def add(self, summaries: list[Any]) -> None:
        for own, weighted in self._weighted.values():
            weighted.add([summaries[index] for index in own])
        for is_plain, combiner, summary in zip(self._plain, self.combiners, summaries, strict=True):
            if is_plain:
                combiner.add(summary)

    def finish(self) -> tuple[list[Estimates], dict[str, Array]]:
        covariances = {name: np.array(each.covariances) for name, (own, each) in self._weighted.items() if own[1:]}
        return [combiner.finish() for combiner in self.combiners], covariances


def cross_fit(
    plan: CrossFitPlan, n_jobs: int, client: Any, progress: bool | None, enough: Enough | None = None
) -> CrossFit:
    """Algorithm S1: for each target, every split's estimate and variance, and the bootstrap's draws.

    It stops before the plan's last split once there are `enough`.
    """
    gathered, combiners = CrossFit(), _Combiners(plan)
    adjusted, stopwatch = plan.adjustment and plan.adjustment.combiner(plan), Stopwatch()
    # By default the bar appears only once a run has proved long; a log file gets a line now and then.
    bar = tqdm(
        total=None if enough else len(plan.tasks()),
        desc="Cross-fitting",
        unit="fold",
        disable=progress is False,
        delay=0 if progress else 5,
        mininterval=0.1 if progress or sys.stderr.isatty() else 30,
        smoothing=0,
    )
    results = run_locally(plan, n_jobs) if client is None else run_on_dask(plan, client)
    with bar, np.errstate(over="ignore", invalid="ignore"), closing(results):
        for result in results:
            combiners.add(result.summaries)
            if adjusted:
                with stopwatch.stage("sensitivity"):
                    adjusted.add(result.adjusted)
            gathered.checks.append(result.checks)
            gathered.warnings += result.warnings
            gathered.seconds.update(result.seconds)
            for notice in result.notices:
                notify(notice)
            del result  # or its scores would stay in memory while the next are read
            bar.update()
            if (
                enough
                and len(gathered.checks) % plan.folds == 0
                and enough([each.so_far() for each in combiners.combiners])
            ):
                break
    gathered.estimates, gathered.covariances = combiners.finish()
    if adjusted:
        gathered.adjusted = adjusted.finish()
        gathered.seconds.update(stopwatch.seconds)
    return gathered
