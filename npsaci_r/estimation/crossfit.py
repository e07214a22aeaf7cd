"""Gathering the results of every task, in a fixed order."""

import sys
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tqdm import tqdm

from npsaci_r.estimation.checks import FoldChecks
from npsaci_r.estimation.plan import Plan
from npsaci_r.estimation.workers import run_locally, run_on_dask
from npsaci_r.inference.splits import SplitCombiner
from npsaci_r.messages import notify


@dataclass
class CrossFit:
    combiners: list[SplitCombiner]  # one a policy
    checks: list[FoldChecks] = field(default_factory=list)  # one a task
    warnings: list[str] = field(default_factory=list)
    seconds: Counter[str] = field(default_factory=Counter)


def cross_fit(plan: Plan, n_jobs: int, client: Any, progress: bool | None) -> CrossFit:
    gathered = CrossFit([SplitCombiner(plan.folds) for _ in plan.policies])
    # By default the bar appears only once a run has proved long; a log file gets a line now and then.
    bar = tqdm(
        total=len(plan.tasks()),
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
            for combiner, summary in zip(gathered.combiners, result.summaries, strict=True):
                combiner.add(summary)
            gathered.checks.append(result.checks)
            gathered.warnings += result.warnings
            gathered.seconds.update(result.seconds)
            for notice in result.notices:
                notify(notice)
            bar.update()
    return gathered
