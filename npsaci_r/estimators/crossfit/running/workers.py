"""Running a plan's tasks on this machine or on a Dask cluster. Results come in the tasks' order."""

import pickle
import signal
import tempfile
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import joblib

from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.messages import FitError, notify
from npsaci_r.text import Text

_DASK_TASKS_AHEAD = 1000  # enough to feed workers that join late


Work = Callable[[CrossFitPlan, Any], Any]


def run_tasks(
    work: Work, plan: CrossFitPlan, tasks: Sequence[Any], n_jobs: int, client: Any
) -> Generator[Any, None, None]:
    """Yield `work(plan, task)` for each task in turn. Closing the generator cancels the rest.

    Args:
        work: A function at the top level of a module, so that workers can import it.
        plan: The analysis.
        tasks: What to give the function besides the plan.
        n_jobs: The number of local workers.
        client: A Dask client to use in their place, or None.
    """
    if client is None:
        return _run_locally(work, plan, tasks, n_jobs)
    return _run_on_dask(work, plan, tasks, client)


def _run_locally(work: Work, plan: CrossFitPlan, tasks: Sequence[Any], n_jobs: int) -> Generator[Any, None, None]:
    n_jobs = min(joblib.effective_n_jobs(n_jobs), len(tasks))
    # loky starts fresh interpreters, as R needs: it does not survive a fork.
    with (
        joblib.parallel_config("loky", inner_max_num_threads=1, max_nbytes=None, initializer=_ignore_ctrl_c),
        _folder_for_results(n_jobs) as folder,
    ):
        results = joblib.Parallel(n_jobs, return_as="generator", batch_size=1)(
            joblib.delayed(_run_and_hand_over)(work, plan, task, folder, number) for number, task in enumerate(tasks)
        )
        try:
            yield from map(_collected, results)
        except BrokenProcessPool as error:
            raise FitError(
                Text(
                    "A worker process died, most often from running out of memory. Use fewer workers (n_jobs), and "
                    "`cache=` to keep the finished fits."
                )
            ) from error
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib remarks on the tasks that an interruption cancels
                results.close()


def _folder_for_results(n_jobs: int) -> AbstractContextManager[str | None]:
    """A fine grid's result is 100 MB, which a pipe copies slowly and holds twice at each end. A file does neither."""
    if n_jobs > 1:
        with suppress(OSError):
            return tempfile.TemporaryDirectory(prefix="npsaci_r-", ignore_cleanup_errors=True)
    return nullcontext()


def _run_and_hand_over(work: Work, plan: CrossFitPlan, task: Any, folder: str | None, number: int) -> Any:
    """Return the task's result, or the path of a file that holds it."""
    result = work(plan, task)
    if folder is None:
        return result
    path = Path(folder, str(number))
    try:
        with path.open("wb") as file:
            pickle.dump(result, file, protocol=5)
    except OSError:  # the disk is full, so the pipe must do
        with suppress(OSError):
            path.unlink()
        return result
    return path


def _collected(handed: Any) -> Any:
    if not isinstance(handed, Path):
        return handed
    with handed.open("rb") as file:
        result = pickle.load(file)
    handed.unlink()
    return result


def _ignore_ctrl_c() -> None:
    """A terminal sends Ctrl-C to the workers too. The parent stops them, so they need print no tracebacks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_on_dask(work: Work, plan: CrossFitPlan, tasks: Sequence[Any], client: Any) -> Generator[Any, None, None]:
    """joblib's Dask back end will not do: it counts the workers only at the start, and with one it runs here."""
    from distributed import KilledWorker

    if not client.nthreads():
        notify("Waiting for the Dask cluster's first worker.")
    shared = _share(plan, client)
    # With no fifo_timeout, earlier tasks go first, so few finished results wait in the workers' memory.
    unsent = (client.submit(_run_shared, work, shared, task, pure=False, fifo_timeout=0) for task in tasks)
    sent = deque(islice(unsent, _DASK_TASKS_AHEAD))
    try:
        while sent:
            yield sent[0].result()
            sent.popleft()
            sent.extend(islice(unsent, 1))
    except KilledWorker as error:
        raise FitError(
            Text(
                "Dask's workers died again and again, most often from running out of memory. Give each more "
                "memory, and use `cache=` to keep the finished fits."
            )
        ) from error
    except CancelledError as error:
        raise FitError(
            Text(
                "The Dask cluster was stopped, restarted or cut off during the run. Use `cache=` to keep the finished "
                "fits."
            )
        ) from error
    finally:
        # A traceback would keep these alive, and the cluster at work on them.
        for future in (*sent, shared):
            future.release()


def _share(plan: CrossFitPlan, client: Any) -> Any:
    """Send the plan once, as a task. The scheduler can run that again, whereas scattered data die with the workers."""
    import cloudpickle

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(bytes, cloudpickle.dumps(plan), pure=False)


def _run_shared(work: Work, pickled_plan: bytes, task: Any) -> Any:
    # Each task has its own copy, so a worker's threads never share a user's learner or policy.
    return work(pickle.loads(pickled_plan), task)
