"""Invariances and edge cases of the whole estimator."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from tests.helpers import QUICK, KnownTreatment, Recording, cell, fit, same, small_cohort, with_treatment

EVERY_POLICY = [nps.TypeB([0.4, 0.6]), nps.TPB([0, 0.4]), nps.CIPS([1, 2]), nps.PPSS([0.4, 0.5], index="coverage")]


def test_row_order_and_ids_change_nothing(data):
    names = dict(zip(range(60), np.random.default_rng(0).permutation([f"b{n}" for n in range(60)]), strict=True))
    shuffled = data.sample(frac=1, random_state=0).assign(id=lambda frame: frame["id"].map(names))
    options = {"learners": "native", "splits": 2, "policy": EVERY_POLICY}
    assert same(fit(data, **options), fit(shuffled, **options))


def test_the_unit_of_time_changes_nothing(data):
    days = fit(data, outcome=[nps.Risk([3, 6]), nps.RMST(6)]).table
    years = fit(data.assign(Y=data["Y"] / 365), outcome=[nps.Risk([3 / 365, 6 / 365]), nps.RMST(6 / 365)]).table
    unit = np.where(days["outcome"] == "RMST", 365, 1)[:, None]
    np.testing.assert_allclose(years.loc[:, "est":] * unit, days.loc[:, "est":], atol=1e-9)


def test_column_names_change_nothing(data, result):
    names = {"id": "bari #", "Y": "time (days)", "D": 7, "A": "vacciné", "x1": "a,b", "x2": "A"}
    options = {"cluster": "bari #", "time": "time (days)", "event": 7, "treatment": "vacciné"}
    assert same(fit(data.rename(columns=names), covariates=["a,b", "A"], **options), result)


def test_the_users_frame_is_left_alone(data):
    fit(data)
    pd.testing.assert_frame_equal(data, small_cohort())


def test_a_drawn_seed_is_recorded(data, result):
    drawn = fit(data, seed=None)
    assert same(drawn, fit(data, seed=drawn.seed))
    assert not drawn.table.equals(result.table)


@pytest.mark.parametrize("folds", [2, 5])
def test_folds_never_split_a_cluster(data, folds):
    events = Recording(QUICK.event)
    learners = nps.Learners(events, QUICK.censoring, KnownTreatment())
    options = {"covariates": ["x1", "tag"], "peer_covariates": False, "splits": 2, "learners": learners}
    scores = fit(data.assign(tag=data["id"] + 0.5), folds=folds, **options).scores()
    for training, (_, held_out) in zip(events.given, scores.groupby(["split", "fold"]), strict=True):
        others = data[~data["id"].isin(held_out["cluster"])]
        assert sorted(training.features[:, 3] - 0.5) == sorted(others["id"])


def test_given_folds_are_used(data):
    scores = fit(data, folds="fold").scores()
    assert (scores.groupby("fold")["cluster"].agg(lambda labels: (labels % 2).nunique()) == 1).all()


def test_tpb_at_zero_without_censoring_is_the_observed_mean(data):
    table = fit(data.assign(D=1), policy=nps.TPB(0), folds="fold").table
    observed = (data["Y"] <= 3).groupby(data["id"]).mean().mean()
    assert cell(table, "mu", 0, 3)["est"] == pytest.approx(observed, abs=1e-12)


def test_several_policies_and_outcomes_share_one_fit(data, result):
    events = Recording(QUICK.event)
    policies, outcomes = [nps.TPB(0.3), nps.TypeB([0.3, 0.5, 0.7], 0.5)], [nps.RMST(5), nps.Risk([3, 6])]
    table = fit(
        data, policy=policies, outcome=outcomes, learners=nps.Learners(events, QUICK.censoring, QUICK.treatment)
    ).table
    assert len(events.models) == 2
    shared = table.query("policy == 'TypeB' and outcome == 'Risk'")
    np.testing.assert_allclose(shared.loc[:, "est":], result.table.loc[:, "est":], atol=1e-10)


def test_rmst_is_the_integral_of_survival(data):
    table = fit(data, outcome=[nps.Risk(range(5)), nps.RMST(5)]).table.query("estimand == 'mu_0' and theta == 0.3")
    assert table["est"].iloc[-1] == pytest.approx((1 - table["est"].iloc[:-1]).sum(), abs=1e-10)


def test_the_mean_time_is_refused_when_follow_up_is_short(data):
    with pytest.raises(nps.InputError, match="too short to identify the mean"):
        fit(data.assign(D=data["D"] * (data["Y"] < 9)), outcome=nps.MeanTime())


def test_an_unbounded_transformation_is_refused(data):
    with pytest.raises(nps.InputError, match="must be bounded"):
        fit(data, outcome=nps.Transformed(lambda time: 1 / (time - 2), 5))


ORDINARY = {
    "no events in a fold": (lambda data: data.assign(D=data["D"] * data["fold"]), {"folds": "fold"}),
    "no censoring": (lambda data: data.assign(D=1), {}),
    "no covariates": (lambda data: data, {"covariates": []}),
    "constant covariates": (lambda data: data.assign(x1=3.0, x2="a"), {}),
    "a level in one fold": (
        lambda data: data.assign(x2=np.where(data["id"] == 3, "c", np.where(data["x2"], "a", "b"))),
        {},
    ),
    "collinear covariates": (lambda data: data.assign(x2=2 * data["x1"]), {}),
    "huge covariates": (lambda data: data.assign(x1=1e12 + 1e9 * data["x1"]), {}),
    "times of 0": (lambda data: data.assign(Y=data["Y"] - 1), {}),
    "clusters of one": (lambda data: data.assign(id=data.index), {}),
    "treatment by cluster": (lambda data: data.assign(A=data["id"] % 2), {"extrapolate": True}),
    "treatment by covariate": (lambda data: data.assign(A=data["x2"]), {}),
    "twelve clusters": (lambda data: data.assign(id=data["id"] % 12), {"extrapolate": True}),
}


@pytest.mark.parametrize("case", ORDINARY)
@pytest.mark.parametrize(
    "learners",
    [
        "native",
        pytest.param("parametric", marks=pytest.mark.r("survival", "lme4")),
        pytest.param(
            nps.Learners(
                nps.RandomForestSRC(ntree=10), nps.RandomForestSRC(ntree=10), nps.Dbarts(n_burn=20, n_samples=20)
            ),
            marks=pytest.mark.r("dbarts", "randomForestSRC"),
            id="r",
        ),
    ],
)
def test_awkward_data_are_ordinary_cases(data, case, learners):
    change, options = ORDINARY[case]
    table = fit(change(data), policy=EVERY_POLICY, learners=learners, **options).table
    assert np.isfinite(table.loc[:, "est":]).all(axis=None)
    assert table.query("estimand == 'mu'")["est"].between(0, 1).all()


@pytest.mark.parametrize("intercept", [-3, -25])
def test_weights_too_large_to_compute_with_are_refused(intercept):
    learners = with_treatment(KnownTreatment(sd=0, intercept=intercept))
    with pytest.raises(nps.FitError, match=r"positivity assumption fails for TPB at 0\.5"):
        fit(small_cohort(20, (40, 50)), policy=nps.TPB([0, 0.5]), learners=learners)


def test_no_events_at_all_is_a_risk_of_zero(data):
    assert (fit(data.assign(D=0)).table["est"] == 0).all()


def test_clusters_of_one_to_a_thousand():
    data = small_cohort(1300, (1, 1))
    data["id"] = np.where(data.index < 1000, -1, data.index // 3)
    data.loc[1299, "id"] = -2
    options = {"policy": [nps.TPB([0, 0.45]), nps.TypeB([0, 0.5, 1]), nps.CIPS(2)], "outcome": nps.Risk(3)}
    table = fit(data.assign(D=1), **options).table
    assert np.isfinite(table.loc[:, "est":]).all(axis=None)
    observed = (data["Y"] <= 3).groupby(data["id"]).mean().mean()
    assert cell(table.query("policy == 'TPB'"), "mu", 0)["est"] == pytest.approx(observed, abs=1e-9)


def test_exposure_weights_are_more_precise_in_large_clusters():
    data = small_cohort(60, (40, 60))
    options = {
        "policy": nps.TypeB(0.5),
        "outcome": nps.Risk(4),
        "learners": nps.Learners(QUICK.event, QUICK.event, KnownTreatment()),
    }
    allocation, exposure = (
        cell(fit(data, weights=each, **options).table, "de", 0.5)["se"] for each in ("allocation", "exposure")
    )
    assert exposure < 0.7 * allocation


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds must be a whole number of at least 2"),
        ({"folds": 61}, "60 clusters, but 61 folds"),
        ({"folds": "x2", "covariates": ["x1"]}, "splits cluster"),
        ({"folds": "fold", "splits": 3}, "needs drawn folds"),
        ({"learners": "nativ"}, "Did you mean 'native'"),
        ({"learners": nps.Learners(nps.SurvivalForest, "native", "native")}, "is a class"),
        ({"policy": "TypeB"}, "policy must be something like"),
        ({"level": 95}, "level must be a number strictly between 0 and 1"),
        ({"bounded": "no"}, "True or False"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"seed": -1}, "seed"),
        ({"covariates": {"event": ["x1"]}}, "no entry for censoring, treatment"),
        ({"policy": nps.TypeB(np.linspace(0, 1, 500)), "outcome": nps.Risk(range(500))}, "50,000 combinations"),
    ],
)
def test_bad_arguments_are_named(data, options, message):
    with pytest.raises(nps.InputError, match=message):
        fit(data, **options)


def test_importing_loads_neither_r_nor_heavy_libraries():
    code = "import sys, npsaci_r.cli; sys.exit(bool({'rpy2', 'pandas', 'numba', 'sklearn'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_worker_does_not_load_pandas():
    code = "import sys, npsaci_r.estimators.crossfit.running.workers; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_resolves():
    assert all(getattr(nps, name).__doc__ for name in nps.__all__)
