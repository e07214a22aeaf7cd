import dataclasses

import numpy as np
import pytest
from scipy import optimize

import npsaci_r as nps
from npsaci_r.data.kaplan_meier import exit_order, step_values
from npsaci_r.learners.models import CoxModel, SurvivalModel
from npsaci_r.learners.protocols import SurvivalData
from npsaci_r.learners.stacking import convex_weights
from npsaci_r.learners.survival.stacked_model import StackedModel
from tests.helpers import Recording
from tests.learners.test_hazard_regression import people, timed
from tests.learners.test_native_learners import exits

REGRESSION, FOREST = "native hazard regression", "native survival forest"


def crossing(rows=1500):
    """A covariate that spreads the times, and so makes survival curves cross."""
    rng = np.random.default_rng(0)
    features = people(rows, 2, rng)
    time, status = np.exp(rng.normal(size=rows) * np.where(features[:, 2] > 0, 3, 0.2)), rng.random(rows) < 0.9
    return SurvivalData(features, time, exit_order(time, status), status, np.arange(rows) // 5)


def test_the_forest_takes_the_weight_where_hazards_are_not_proportional():
    weights = nps.SurvivalStack().fit_survival(crossing(), 1).member_weights
    assert list(weights) == [REGRESSION, FOREST] and weights[FOREST] > 0.7 and sum(weights.values()) == pytest.approx(1)


def test_where_hazards_are_proportional_the_forest_is_seldom_fitted():
    fits = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        features, forest = people(900, 4, rng), Recording(nps.SurvivalForest(ntree=10))
        model = nps.SurvivalStack([nps.HazardRegression(), forest]).fit_survival(
            timed(features, features.sum(axis=1), rng), 1
        )
        fits.append(len(forest.given) - 3)
        assert fits[-1] == (model.member_weights[FOREST] > 0)
    assert sum(fits) <= 3


def test_inner_folds_hold_whole_clusters():
    forest = Recording(nps.SurvivalForest(ntree=1))
    data = dataclasses.replace(exits(900)[0], clusters=np.arange(900) // 6)
    nps.SurvivalStack([nps.HazardRegression(), forest]).fit_survival(data, 1)
    counts = np.array([np.bincount(each.clusters, minlength=150) for each in forest.given[:3]])
    assert (np.sort(counts, axis=0).T == [0, 6, 6]).all()


def test_large_data_are_compared_on_a_sample_that_keeps_rare_exits():
    rng = np.random.default_rng(0)
    features = people(40_000, 1, rng)
    data, member = timed(features, features[:, 2] - 5, rng, last_day=1), Recording(nps.HazardRegression())
    nps.SurvivalStack([member, nps.SurvivalForest(ntree=2)], folds=2).fit_survival(data, 1)
    first, second, final = member.given
    assert len(first.time) + len(second.time) < 7000 and len(final.time) == 40_000
    assert first.status.sum() + second.status.sum() == data.status.sum()


def test_the_weights_are_the_best_on_the_simplex():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(4, 3000, 2)) * np.array([1, 1.5, 2, 0.1])[:, None, None]
    errors[3] += 2 * errors[0] + 2 * errors[1]
    best = optimize.minimize(
        lambda weights: np.mean(np.tensordot(weights, errors, 1) ** 2),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(convex_weights(errors, np.arange(3000) // 3), best.x, atol=1e-5)


def test_the_same_member_twice_leaves_the_weight_with_the_first():
    model = nps.SurvivalStack([nps.HazardRegression()] * 2).fit_survival(exits()[0], 1)
    assert model.member_weights == {f"{REGRESSION} 1": 1, f"{REGRESSION} 2": 0}


def test_members_on_different_grids_mix_exactly():
    data = crossing(400)
    models = tuple(
        each.fit_survival(data, 1) for each in (nps.HazardRegression(ntime=7), nps.SurvivalForest(5, ntime=11))
    )
    stack, rows = StackedModel(np.array(["a", "b", "c"]), np.array([0.3, 0, 0.7]), models), data.features[:6]
    first, second = (step_values(model.times, model.curves(rows), stack.times) for model in models)
    np.testing.assert_allclose(stack.curves(rows), 0.3 * first + 0.7 * second, atol=1e-14)
    values = np.random.default_rng(0).random((len(stack.times) + 1, 3))
    expected = SurvivalModel.regression(stack, values)(rows, 5)
    np.testing.assert_allclose(stack.regression(values)(rows, 5), expected, atol=1e-10, rtol=0)


def test_a_member_that_predicts_nan_is_named():
    class Broken:
        def describe(self):
            return {"name": "broken"}

        def fit_survival(self, data, seed):
            return CoxModel(np.zeros(1), np.full(1, np.nan), np.zeros(4), np.zeros(4))

    with pytest.raises(ValueError, match="member broken gave missing"):
        nps.SurvivalStack([nps.HazardRegression(), Broken()]).fit_survival(exits()[0], 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"members": []}, "1 to 8 members"),
        ({"members": [nps.SurvivalForest]}, r"Call it, as in SurvivalForest\(\)"),
        ({"members": [nps.TreatmentStack()]}, "must be a survival learner"),
        ({"folds": 1}, "folds"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(nps.InputError, match=words):
        nps.SurvivalStack(**arguments)
