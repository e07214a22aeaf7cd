import dataclasses

import numpy as np
import pytest
from scipy import optimize, stats

import npsaci_r as nps
from npsaci_r.data.kaplan_meier import exit_order
from npsaci_r.learners.models import SurvivalModel
from npsaci_r.learners.protocols import SurvivalData
from npsaci_r.learners.survival.grouped_hazards import GroupedHazards
from npsaci_r.learners.survival.hazard_model import INTERPOLATION_ERROR
from tests.learners.test_native_learners import exits


def timed(features, log_hazard, rng, last_day=np.inf):
    event = rng.exponential(np.exp(-log_hazard))
    time, status = np.minimum(event, last_day), event <= last_day
    return SurvivalData(features, time, exit_order(time, status), status)


def people(rows, covariates, rng):
    return np.column_stack(
        [rng.integers(2, size=rows), rng.integers(7, size=rows) / 6, rng.uniform(-1, 1, (rows, covariates))]
    )


def log_hazards(model, features):
    return np.log(-np.log(model.curves(features)[:, len(model.times) // 2]))


def test_the_fit_maximises_the_penalised_likelihood_of_grouped_times():
    rng = np.random.default_rng(0)
    design, penalties = rng.normal(size=(2, 150)), np.array([0.5, 8.0])
    survived = np.minimum(rng.exponential(2 * np.exp(-design[0])).astype(int), 3)
    status = (rng.random(150) < 0.7) & (survived < 3)

    def loss(point):
        curves = np.exp(-np.outer(np.exp(point[:2] @ design), np.cumsum([0, *np.exp(point[2:]), 0])))
        before, after = curves[np.arange(150), survived], curves[np.arange(150), survived + 1]
        return penalties @ point[:2] ** 2 / 2 - np.log(before - status * after + 1e-300).sum()

    best = optimize.minimize(loss, np.zeros(5), tol=1e-9).x
    coefficients, baseline = GroupedHazards(survived, status, 3).fit(design, penalties)
    np.testing.assert_allclose(
        [*coefficients, *baseline], [*best[:2], *np.cumsum(np.exp(best[2:]))], rtol=1e-3, atol=1e-4
    )


def test_with_constant_features_it_is_kaplan_meier():
    data = dataclasses.replace(exits()[0], features=np.ones((600, 3)))
    model = nps.HazardRegression().fit_survival(data, 1)
    expected = stats.ecdf(stats.CensoredData.right_censored(data.time, ~data.status)).sf.evaluate(model.times)
    np.testing.assert_allclose(model.curves(data.features[:1])[0], expected, atol=1e-10)


def test_a_last_day_for_all_does_not_dilute_the_effects_on_dropout():
    rng = np.random.default_rng(0)
    features = people(4000, 1, rng)
    dropout = rng.exponential(np.exp(1.5 - features[:, 2]))
    time = np.minimum(dropout, 1)
    data = SurvivalData(features, time, exit_order(time, time < 0), time > 0)
    model = nps.HazardRegression().fit_survival(data, 1)
    assert np.polyfit(features[:, 2], log_hazards(model, features), 1)[0] == pytest.approx(1, abs=0.15)
    assert model.times[-1] == 1 and not model.curves(features)[:, -1].any()


@pytest.mark.parametrize(
    "effect",
    [
        lambda x: x[:, 2] ** 2 + 0.4 * x[:, 3],
        lambda x: 0.7 * (x[:, 2] > 0.3) + 0.8 * (x[:, 3] < 0.1) * (x[:, 4] > -0.4),
        lambda x: 0.5 * np.sin(4 * x[:, 2]),
        lambda x: x[:, 0] * x[:, 2] - 0.6 * (x[:, 1] > 0.6),
    ],
    ids=["bowl", "rules", "wave", "exposure"],
)
def test_it_learns_what_lines_miss(effect):
    rng = np.random.default_rng(1)
    features = people(4000, 5, rng)
    data = timed(features, effect(features), rng)
    chosen, lines = (
        np.std(log_hazards(learner.fit_survival(data, 1), features) - effect(features))
        for learner in (nps.HazardRegression(), nps.HazardRegression(terms=0))
    )
    assert chosen < 0.55 * lines


@pytest.mark.parametrize("size", [1, 2, 7, 40])
def test_the_interpolated_means_keep_their_bound(size):
    rng = np.random.default_rng(2)
    features = people(1500, 3, rng)
    data = timed(features, 3 * features[:, 2] * features[:, 0] + (features[:, 1] > 0.5) * (features[:, 3] > 0), rng)
    model = nps.HazardRegression().fit_survival(data, 1)
    ends = np.append(model.times, 2 * model.times[-1])
    values = np.column_stack([ends <= ends[3], ends <= ends[70], np.minimum(ends, 2), rng.normal(size=len(ends))])
    rows = features[:30] * [1, 1, 3, 3, 3]
    gaps = np.abs(model.regression(values)(rows, size) - SurvivalModel.regression(model, values)(rows, size))
    assert (gaps <= INTERPOLATION_ERROR * np.abs(np.diff(values, axis=0)).sum(axis=0)).all()
    assert INTERPOLATION_ERROR < 2e-11


def test_where_own_treatment_fixes_the_peers_share_the_effect_stays_direct():
    rng = np.random.default_rng(3)
    features = people(2000, 1, rng)
    features[:, 1] = (5 - features[:, 0]) / 9
    model = nps.HazardRegression().fit_survival(timed(features, -features[:, 0], rng), 1)
    untreated, treated = log_hazards(model, np.array([[0, 0.5, 0], [1, 0.5, 0]]))
    assert treated - untreated == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize(("scale", "shift"), [(1e-170, 0), (1e170, 0), (1, 1e6)])
def test_a_covariates_unit_does_not_matter(scale, shift):
    data, _ = exits()
    moved = dataclasses.replace(data, features=data.features * [1, 1, scale, scale] + [0, 0, shift, shift])
    first, second = (nps.HazardRegression().fit_survival(each, 1).curves(each.features) for each in (data, moved))
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize("learner", [nps.HazardRegression(), nps.SurvivalStack()], ids=["regression", "stack"])
def test_awkward_data_give_survival_curves(learner):
    rng = np.random.default_rng(4)
    for rows in (1, 2, 3, 8, 50, 300):
        for kind in range(8):
            x = rng.normal(size=rows)
            covariates = [[], [x, x, -x], [np.ones(rows)], [x > 2, np.exp(12 * x)], [*rng.normal(size=(60, rows))]][
                kind % 5
            ]
            own = rng.integers(2, size=rows) * (kind != 3)
            features = np.column_stack([own, own if kind % 2 else np.zeros(rows), *covariates]).astype(float)
            time = [np.ones(rows), np.exp(x), np.ceil(np.exp(x)), 1.0 + own][kind % 4]
            status = (np.arange(rows) == 0) | (rng.random(rows) < [0, 1, 0.5][kind % 3])
            clusters = np.arange(rows) // [1, 4, 1000][kind % 3]
            model = learner.fit_survival(SurvivalData(features, time, exit_order(time, status), status, clusters), 1)
            curves = model.curves(np.vstack([features, 5 * features - 1]))
            assert (curves >= 0).all() and (np.diff(curves, prepend=1) <= 0).all(), (rows, kind)
            means = model.regression(np.eye(len(model.times) + 1))(features[:3], 3)
            np.testing.assert_allclose(means.sum(axis=-1), 1)


@pytest.mark.parametrize(
    "arguments", [{"penalty": 0}, {"penalty": "1"}, {"penalty": np.nan}, {"terms": -1}, {"ntime": 0}]
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(nps.InputError, match=next(iter(arguments))):
        nps.HazardRegression(**arguments)
