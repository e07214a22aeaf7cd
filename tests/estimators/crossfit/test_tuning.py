"""Finding the stacks' weights once, before the folds."""

import numpy as np
import pytest
from scipy.special import ndtr

import npsaci_r as nps
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.response.protocols import ResponseData
from npsaci_r.learners.treatment.calibration import Calibration
from npsaci_r.learners.tuning import Tuning
from tests.helpers import Recording, cell, fit, same, small_cohort
from tests.learners.test_survival_stack import crossing

pytestmark = pytest.mark.filterwarnings("ignore::npsaci_r.NpsaciWarning")


@pytest.fixture(scope="module")
def both():
    return {tuning: fit(small_cohort(), learners="native", tuning=tuning) for tuning in ("once", "each")}


def test_each_gives_the_numbers_of_the_third_release(both):
    mean = cell(both["each"].table, "mu", 0.3, 3)
    assert (mean["est"], mean["se"]) == pytest.approx((0.4498756177062671, 0.0596017791806691), abs=1e-10)


def test_once_is_the_default_and_its_means_agree_with_those_of_each(both, data):
    assert same(fit(data.iloc[::-1], learners="native"), both["once"])
    once, each = (both[tuning].table.query("estimand.str.startswith('mu')") for tuning in ("once", "each"))
    assert ((once["est"] - each["est"]).abs() <= each["se"]).all()


def test_the_summary_and_the_methods_say_which_was_used(both, tmp_path):
    both["once"].save(tmp_path / "result.parquet")
    once, each = nps.load(tmp_path / "result.parquet"), both["each"]
    assert (once.settings["tuning"], each.settings["tuning"]) == ("once", "each")
    assert "tuned once" in str(once) and "tuned in each fold" in str(each)
    assert "once, in one training set" in " ".join(str(once.explain()).split())
    assert "within each training set" in " ".join(str(each.explain()).split())


@pytest.mark.parametrize(("tuning", "comparisons"), [("once", 2), ("each", 2 * 4)])
def test_members_are_compared_once_or_in_every_fold(data, monkeypatch, tuning, comparisons):
    rows = []
    monkeypatch.setattr(
        nps.SurvivalStack, "_weights", lambda _, data, seed: rows.append(len(data.time)) or np.eye(2)[0]
    )
    fit(data, learners="native", splits=2, tuning=tuning)
    assert len(rows) == comparisons and max(rows) < 0.7 * len(data)


def test_a_member_without_weight_is_not_fitted(data, monkeypatch):
    monkeypatch.setattr(nps.SurvivalStack, "_weights", lambda *_: np.array([0.0, 1.0]))
    unused, used = Recording(nps.HazardRegression()), Recording(nps.SurvivalForest(ntree=2))
    fit(data, learners=nps.Learners(nps.SurvivalStack([unused, used]), nps.HazardRegression(), "native"))
    assert (len(unused.models), len(used.models)) == (0, 2)


def test_tuning_does_not_follow_the_seed_and_leaves_the_other_fits_in_a_cache_alone(data, both, tmp_path, capsys):
    def files():
        return {path.name: path.stat().st_mtime_ns for path in tmp_path.iterdir()}

    fit(data, learners="native", tuning="each", cache=tmp_path)
    of_each = files()
    assert same(fit(data, learners="native", cache=tmp_path), both["once"])
    assert "tuning='each' (--tuning) reuses them" in capsys.readouterr().err
    fit(data, learners="native", cache=tmp_path, seed=2)
    of_all = files()
    assert of_each.items() < of_all.items() and sum(name.startswith("tuning-") for name in of_all) == 3
    assert same(fit(data, learners="native", tuning="each", cache=tmp_path), both["each"]) and files() == of_all


@pytest.mark.parametrize("slopes", [[1.1, 0, 0], [0, 1.1, 0], [0.5, 0, 0.6]])
def test_a_tuned_ensemble_recovers_the_propensity_from_any_of_its_members(slopes):
    rng = np.random.default_rng(1)
    features, new_features = rng.normal(size=(3000, 2)), rng.normal(size=(200, 2))
    treatment = (rng.random(3000) < ndtr(0.6 * features[:, 0])).astype(int)
    data = TreatmentData(features, treatment, np.full(600, 5), new_features)
    tuning = Calibration(0.0, np.array(slopes) / 1.1, 0.3).as_tuning()
    propensity = nps.TreatmentEnsemble().with_tuning(tuning).fit_treatment(data, 1)
    assert propensity.sd == 0.3 and np.std(propensity.linear - 0.6 * new_features[:, 0]) < 0.12


def test_the_weight_of_a_member_that_does_not_suit_a_fold_goes_to_the_first():
    rng = np.random.default_rng(1)
    symmetric = ResponseData(rng.integers(2, size=(200, 3)) * 1.0, rng.normal(size=200), np.arange(200) // 5)
    tuning = Tuning.of({"additive": 0.2, "multiplicative": 0.5, "forest": 0.3})
    model = nps.ResponseStack(ntree=2).with_tuning(tuning).fit_response(symmetric, 1)
    assert model.member_weights == pytest.approx({"additive": 0.7, "forest": 0.3})


def test_an_unknown_tuning_is_refused(data):
    with pytest.raises(nps.InputError, match="tuning must be one of once, each"):
        fit(data, tuning="never")


@pytest.mark.parametrize(("forest", "weight", "trees"), [({}, 0.35, 35), ({}, 0.05, 20), ({"ntree": 30}, 0.35, 30)])
def test_a_tuned_stacks_default_forest_grows_trees_in_proportion_to_its_weight(forest, weight, trees):
    stack = nps.SurvivalStack([nps.HazardRegression(), nps.SurvivalForest(**forest)])
    model = stack.with_tuning(Tuning.of({"hazard": 1 - weight, "forest": weight})).fit_survival(crossing(200), 1)
    assert len(model.models[1].roots) == trees
