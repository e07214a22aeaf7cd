"""Running every task, here or on workers, and gathering the results in a fixed order."""

import signal
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import joblib
import numpy as np
from tqdm import tqdm

from npsaci_r.estimation.checks import FoldChecks
from npsaci_r.estimation.plan import Plan
from npsaci_r.estimation.task import TaskResult, run_task
from npsaci_r.inference.splits import SplitCombiner
from npsaci_r.messages import FitError, notify

_WORKER_DIED = (
    "A worker process died, most often from running out of memory. Use fewer workers (n_jobs), and cache= to keep "
    "the finished fits."
)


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
    with bar, np.errstate(over="ignore", invalid="ignore"), closing(_results(plan, n_jobs, client)) as results:  # type: ignore[type-var]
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


def _ignore_ctrl_c() -> None:
    """A terminal sends Ctrl-C to the workers too. The parent stops them, so they need print no tracebacks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _results(plan: Plan, n_jobs: int, client: Any) -> Iterator[TaskResult]:
    tasks = plan.tasks()
    deaths: tuple[type[BaseException], ...] = (BrokenProcessPool,)
    with ExitStack() as stack:
        if client is None:
            # loky starts fresh interpreters, as R needs: it does not survive a fork.
            stack.enter_context(
                joblib.parallel_config("loky", inner_max_num_threads=1, max_nbytes=None, initializer=_ignore_ctrl_c)
            )
            n_jobs = min(joblib.effective_n_jobs(n_jobs), len(tasks))
        else:
            from distributed import KilledWorker

            stack.enter_context(
                joblib.parallel_config("dask", client=client, scatter=[plan], wait_for_workers_timeout=600)
            )
            n_jobs, deaths = -1, (KilledWorker,)
        results = joblib.Parallel(n_jobs, return_as="generator", batch_size=1)(
            joblib.delayed(run_task)(plan, task) for task in tasks
        )
        try:
            yield from results
        except deaths as error:
            raise FitError(_WORKER_DIED) from error
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib remarks on the tasks that an interruption cancels
                results.close()
