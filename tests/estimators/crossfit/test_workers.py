"""Local workers, and runs that are stopped."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import npsaci_r as nps
from npsaci_r.results import assemble
from tests.helpers import FIT, Dying, KnownTreatment, fit, same, with_treatment


def test_workers_give_the_identical_table(data):
    options = {"learners": "native", "splits": 2, "policy": [nps.TPB([0, 0.4]), nps.PPSS(0)], "subsample": 20}
    assert same(fit(data, n_jobs=2, **options), fit(data, **options))


@pytest.mark.r("survival", "lme4")
def test_r_runs_in_workers(data):
    assert same(fit(data, learners="parametric", n_jobs=2), fit(data, learners="parametric"))


def test_a_dead_worker_is_a_clear_error(data):
    with pytest.raises(nps.FitError, match="A worker process died"):
        fit(data, learners=with_treatment(Dying()), n_jobs=2)


class Interrupted(KnownTreatment):
    def fit_treatment(self, data, seed):
        signal.raise_signal(signal.SIGINT)
        return super().fit_treatment(data, seed)


def test_workers_leave_ctrl_c_to_the_parent(data):
    signalled = fit(data, learners=with_treatment(Interrupted()), n_jobs=2)
    assert same(signalled, fit(data, learners=with_treatment(KnownTreatment())))


def started(data, folder, words):
    """A run of the command that has begun to fill its cache."""
    data.to_csv(folder / "data.csv", index=False)
    command = [sys.executable, "-m", "npsaci_r", *(FIT + "--cache cache --no-progress " + words).split()]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    # A shell that starts pytest in the background hands down an ignored SIGINT.
    run = psutil.Popen(command, cwd=folder, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL), **options)
    while len(list(folder.glob("cache/*.npz"))) < 4:
        assert run.poll() is None, run.stderr.read()
        time.sleep(0.01)
    return run


def test_a_killed_run_resumes_to_the_identical_table(data, tmp_path):
    with started(data, tmp_path, "--splits 5") as run:
        run.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/*.npz")}
    assert len(kept) < 30 and not (tmp_path / "out.csv").exists()
    resumed = fit(data, learners="native", splits=5, cache=tmp_path / "cache")
    assert same(resumed, fit(data, learners="native", splits=5))
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_ctrl_c_stops_the_workers(data, tmp_path):
    with started(data, tmp_path, "--splits 1000 --n-jobs 2") as run:
        workers = run.children(recursive=True)
        os.killpg(run.pid, signal.SIGINT)
        said = run.stderr.read()
    assert run.returncode == 130 and said.strip() == "npsaci: error: Interrupted."
    left = psutil.wait_procs(workers, timeout=10)[1]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in left)


def test_an_analysis_keeps_to_one_thread_and_then_gives_the_others_back(data, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, tables_of = [], assemble.tables_of
    monkeypatch.setattr(assemble, "tables_of", lambda *given: seen.append(threads()) or tables_of(*given))
    with threadpool_limits(2):
        before = threads()
        fit(data)
        assert (seen, threads()) == ([{1}], before)
