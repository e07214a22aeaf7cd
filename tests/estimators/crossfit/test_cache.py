import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import npsaci_r as nps
from npsaci_r.estimators.crossfit.nuisance import cache
from npsaci_r.learners.protocols import SurvivalData
from npsaci_r.learners.survival.stacked_model import StackedModel
from tests.helpers import QUICK, Recording, fit, same
from tests.learners.test_survival_stack import crossing


def fit_counting(data, folder, **options):
    """The result, and how many event models had to be fitted."""
    events = Recording(options.pop("forest", QUICK.event))
    learners = nps.Learners(events, QUICK.censoring, QUICK.treatment)
    return fit(data, cache=folder, learners=learners, **options), len(events.models)


def test_fits_are_reused_for_other_questions(data, result, tmp_path):
    assert fit_counting(data, tmp_path)[1] == 2
    again, fitted = fit_counting(data.iloc[::-1], tmp_path)
    assert fitted == 0 and same(again, result)
    question = {"policy": nps.CIPS([0.5, 2]), "outcome": nps.RMST(4)}
    other, fitted = fit_counting(data, tmp_path, **question)
    assert fitted == 0 and same(other, fit(data, **question))


@pytest.mark.parametrize("column", ["Y", "D", "A", "x1", "id"])
def test_changed_data_are_refitted(data, tmp_path, column):
    fit_counting(data, tmp_path)
    data.loc[5, column] = 1 - data.loc[5, column] if column in "DA" else data.loc[5, column] + 1
    changed, fitted = fit_counting(data, tmp_path)
    assert fitted > 0 and same(changed, fit(data))


@pytest.mark.parametrize("options", [{"seed": 2}, {"peer_covariates": False}, {"forest": nps.SurvivalForest(ntree=9)}])
def test_changed_settings_are_refitted(data, tmp_path, options):
    fit_counting(data, tmp_path)
    assert fit_counting(data, tmp_path, **options)[1] == 2


def test_a_run_without_a_seed_resumes_too(data, tmp_path):
    first, (second, fitted) = fit_counting(data, tmp_path, seed=None)[0], fit_counting(data, tmp_path, seed=None)
    assert fitted == 0 and same(first, second)


def test_a_truncated_file_is_refitted_with_a_notice(data, result, tmp_path, capsys):
    fit_counting(data, tmp_path)
    damaged = next(tmp_path.glob("event-*"))
    damaged.write_bytes(damaged.read_bytes()[:500])
    again, fitted = fit_counting(data, tmp_path)
    assert fitted == 1 and same(again, result) and f"{damaged.name} could not be read" in capsys.readouterr().err
    assert fit_counting(data, tmp_path)[1] == 0


def test_two_runs_share_a_folder(data, result, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        assert all(same(each, result) for each in pool.map(lambda _: fit(data, cache=tmp_path), range(2)))
    assert len(list(tmp_path.iterdir())) == 7  # three models in two folds, and the treatment's tuning


def test_files_are_versioned_and_hold_no_pickles(data, tmp_path):
    fit(data, cache=tmp_path)
    for path in tmp_path.iterdir():
        with np.load(path, allow_pickle=False) as stored:
            assert json.loads(dict(stored)["header"].item())["format_version"] == 1


def test_format_1_still_opens():
    def refit():
        pytest.fail("The stored fit was not used.")

    forest, _, notice = cache.load_or_fit(Path(__file__).parents[2] / "data" / "cache-format-1.npz", refit)
    assert notice is None and forest.curves(np.array([[0.0, 0], [1, 0]])).tolist() == [[0.5, 0.25], [0.9, 0.8]]


def test_clusters_key_only_the_learners_that_read_them():
    def keys(learner):
        columns = np.eye(2), np.array([1.0, 2]), np.array([1, 4]), np.array([True, False])
        return {cache.fit_key(learner.describe(), SurvivalData(*columns, np.array([0, last])), 1) for last in (0, 1)}

    assert keys(nps.SurvivalForest()) == {"fba61052ddb1beb650030651b22e1a32bcbd142b"}  # as release 0.1.0 computes it
    assert len(keys(nps.SurvivalForest()) | keys(nps.HazardRegression()) | keys(nps.SurvivalStack())) == 5


def test_a_stack_comes_back_whole(tmp_path):
    data = crossing(400)
    members = tuple(each.fit_survival(data, 1) for each in (nps.HazardRegression(), nps.SurvivalForest(ntree=3)))
    inner = StackedModel(np.array(["a", "b"]), np.array([0.4, 0.6]), members)
    model = StackedModel(np.array(["stack", "unused", "a"]), np.array([0.5, 0, 0.5]), (inner, members[0]))
    cache.load_or_fit(tmp_path / "fit.npz", lambda: (model, ["a warning"]))
    stored, warnings, notice = cache.load_or_fit(tmp_path / "fit.npz", lambda: pytest.fail("It was refitted."))
    assert (warnings, notice, stored.member_weights) == (["a warning"], None, model.member_weights)
    np.testing.assert_array_equal(stored.curves(data.features), model.curves(data.features))


def test_a_stack_with_a_users_own_model_is_not_cached(tmp_path):
    model = StackedModel(np.array(["own"]), np.ones(1), (object(),))
    assert cache.load_or_fit(tmp_path / "fit.npz", lambda: (model, [])) == (model, [], None)
    assert not list(tmp_path.iterdir())


def test_the_native_learners_resume(data, tmp_path):
    first = fit(data, cache=tmp_path, learners="native")
    written = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert same(first, fit(data, cache=tmp_path, learners="native")) and len(written) == 9
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
