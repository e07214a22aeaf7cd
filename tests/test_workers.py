"""Local workers, a real Dask cluster on loopback, and runs that are stopped."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

import npsaci_r as nps
from npsaci_r.cli import main
from tests.helpers import QUICK, KnownTreatment, fit, same


class Dying(KnownTreatment):
    """Kills its process: every time, or once if it has a file in which to note that."""

    def __init__(self, note=None):
        super().__init__()
        self.note = note

    def fit_treatment(self, data, seed):
        if self.note is None or not os.path.exists(self.note):
            Path(self.note or os.devnull).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().fit_treatment(data, seed)


def with_treatment(learner):
    return nps.Learners(QUICK.event, QUICK.censoring, learner)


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


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        yield client


class CountedForest(nps.SurvivalForest):
    pickled = 0

    def __reduce__(self):
        CountedForest.pickled += 1
        return nps.SurvivalForest, (self.ntree,)


def test_dask_gives_the_identical_table_and_is_sent_the_data_once(client, data):
    learners, times_pickled = nps.Learners(CountedForest(8), QUICK.censoring, QUICK.treatment), []
    for splits in (1, 4):
        CountedForest.pickled = 0
        assert same(fit(data, client=client, splits=splits, learners=learners), fit(data, splits=splits))
        times_pickled.append(CountedForest.pickled)
    assert times_pickled == [1, 1]


@pytest.mark.parametrize(
    "learners",
    [
        pytest.param("parametric", marks=pytest.mark.r("survival", "lme4")),
        pytest.param(
            nps.Learners(nps.RandomForestSRC(ntree=10), "native", nps.Dbarts(n_burn=20, n_samples=20)),
            marks=pytest.mark.r("dbarts", "randomForestSRC"),
            id="r",
        ),
    ],
)
def test_dask_runs_r_learners(client, data, learners):
    assert same(fit(data, client=client, learners=learners, folds=4), fit(data, learners=learners, folds=4))


FIT = "fit data.csv --cluster id --time Y --event D --treatment A --covariates x1,x2 --thetas 0.3,0.5,0.7 "
FIT += "--reference 0.5 --taus 3,6 --learners native --folds 2 --seed 1 --bootstrap 200 --out out.csv "


def test_the_command_reaches_a_scheduler(client, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)
    assert main([*FIT.split(), "--scheduler", client.scheduler.address]) == 0
    assert same(nps.load("out.csv"), fit(data, learners="native"))


def test_dask_survives_a_worker_killed_mid_run(client, data, tmp_path):
    survived = fit(data, client=client, splits=3, learners=with_treatment(Dying(str(tmp_path / "died"))))
    assert (tmp_path / "died").exists()
    assert same(survived, fit(data, splits=3, learners=with_treatment(KnownTreatment())))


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
    with started(data, tmp_path, "--splits 100000 --n-jobs 2") as run:
        workers = run.children(recursive=True)
        os.killpg(run.pid, signal.SIGINT)
        said = run.stderr.read()
    assert run.returncode == 130 and said.strip() == "npsaci: error: Interrupted."
    left = psutil.wait_procs(workers, timeout=10)[1]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in left)
