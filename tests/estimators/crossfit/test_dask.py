"""Real Dask clusters on loopback."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import npsaci_r as nps
from npsaci_r.cli import main
from tests.helpers import FIT, QUICK, Dying, KnownTreatment, fit, same, with_treatment

distributed = pytest.importorskip("distributed")
Client, LocalCluster = distributed.Client, distributed.LocalCluster


@contextmanager
def local_client(workers, threads=1, **scheduler_options):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, **scheduler_options}
    with LocalCluster(n_workers=workers, threads_per_worker=threads, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def client():
    with local_client(2, threads=2) as client:
        yield client


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("The cluster never reached the expected state.")


class CountedForest(nps.SurvivalForest):
    pickled = 0

    def __reduce__(self):
        CountedForest.pickled += 1
        return nps.SurvivalForest, (self.ntree,)


def test_dask_gives_the_identical_table_and_is_sent_the_data_once_for_tuning_and_once_for_the_folds(client, data):
    learners, times_pickled = nps.Learners(CountedForest(8), QUICK.censoring, QUICK.treatment), []
    for splits in (1, 4):
        CountedForest.pickled = 0
        assert same(fit(data, client=client, splits=splits, learners=learners), fit(data, splits=splits))
        times_pickled.append(CountedForest.pickled)
    assert times_pickled == [2, 2]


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


def test_the_command_reaches_a_scheduler(client, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)
    assert main([*FIT.split(), "--scheduler", client.scheduler.address]) == 0
    assert same(nps.load("out.csv"), fit(data, learners="native"))


@pytest.mark.parametrize("workers", [2, 1], ids=["one of two", "the only one"])
def test_dask_survives_a_worker_killed_mid_run(workers, data, tmp_path):
    with local_client(workers) as client:
        survived = fit(data, client=client, splits=3, learners=with_treatment(Dying(str(tmp_path / "died"))))
    assert (tmp_path / "died").exists()
    assert same(survived, fit(data, splits=3, learners=with_treatment(KnownTreatment())))


def test_workers_that_keep_dying_are_a_clear_error(data):
    with local_client(1, allowed_failures=0) as client, pytest.raises(nps.FitError, match="died again and again"):
        fit(data, client=client, learners=with_treatment(Dying()))


def test_every_task_waits_for_a_late_worker_and_runs_there(data, capsys):
    here = os.getpid()

    class Elsewhere(KnownTreatment):
        def fit_treatment(self, data, seed):
            assert os.getpid() != here
            return super().fit_treatment(data, seed)

    with ThreadPoolExecutor() as pool, local_client(0) as client:
        run = pool.submit(fit, data, client=client, splits=3, learners=with_treatment(Elsewhere()))
        wait_until(lambda: len(client.cluster.scheduler.tasks) == 1 + 3 * 2)  # the data, then splits by folds
        client.cluster.scale(1)
        assert same(run.result(), fit(data, splits=3, learners=with_treatment(KnownTreatment())))
    assert "Waiting for the Dask cluster's first worker" in capsys.readouterr().err


def test_tasks_beyond_those_sent_at_first_run_too(client, data, monkeypatch):
    monkeypatch.setattr("npsaci_r.estimators.crossfit.running.workers._DASK_TASKS_AHEAD", 2)
    assert same(fit(data, client=client, splits=3), fit(data, splits=3))


def test_a_cluster_that_goes_away_is_a_clear_error(data):
    with ThreadPoolExecutor() as pool, local_client(0) as client:
        run = pool.submit(fit, data, client=client, tuning="each")
        wait_until(lambda: len(client.cluster.scheduler.tasks) == 1 + 2)
    with pytest.raises(nps.FitError, match="stopped, restarted or cut off"):
        run.result()
    with pytest.raises(nps.InputError, match="client is closed"):
        fit(data, client=client)


def test_a_failed_run_leaves_nothing_on_the_cluster(client, data):
    class Failing(KnownTreatment):
        def fit_treatment(self, data, seed):
            raise ValueError("no fit today")

    with pytest.raises(nps.FitError) as kept:
        fit(data, client=client, splits=20, learners=with_treatment(Failing()))
    wait_until(lambda: not client.cluster.scheduler.tasks)
    assert "no fit today" in str(kept.value)


def test_an_address_is_not_a_client(data):
    with pytest.raises(nps.InputError, match="must be a Dask client"):
        fit(data, client="tcp://127.0.0.1:8786")
