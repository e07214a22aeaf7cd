"""Scores under unmeasured confounding: against the literal enumeration, the ordinary results and the refusals."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.splits import from_scores
from tests.estimators.crossfit.test_literal import POLICIES, RISK, curve_of, custom, custom_tpb, literal_custom
from tests.helpers import COLUMNS, KnownTreatment, Recording, fit, same, small_cohort, warned, with_treatment
from validation import literal, literal_confounding

DATA = small_cohort(60, (1, 4), seed=1)
LARGER = small_cohort(90, (2, 7), seed=2).assign(w=lambda rows: 1 + rows["x1"].abs(), spent=lambda rows: rows["Y"] ** 2)
GRID = nps.Confounding(person=[0.6, 1, 1.7], cluster=[0.7, 1, 1.4])


def at(result, person, cluster):
    rows = result.sensitivity
    rows = rows[(rows["person"] == person) & (rows["cluster"] == cluster)]
    return rows.drop(columns=["person", "cluster"]).reset_index(drop=True)


def with_literal_scores(policy, literal_policy, ratios, treatment=None, outcome=RISK, **options):
    """The result, and for each fold its clusters' labels and literal scores."""
    events, censoring = (Recording(nps.SurvivalForest(ntree=5, nodesize=15)) for _ in range(2))
    treatment = treatment or KnownTreatment()
    options |= {"peer_covariates": False, "censoring_floor": 1e-12, "extrapolate": True, "confounding": GRID}
    result = fit(
        DATA, policy=policy, outcome=outcome[0], learners=nps.Learners(events, censoring, treatment), **options
    )
    labels, sums, totals = [], [], []
    for fold, scores in result.scores().groupby("fold"):
        labels.append(scores["cluster"].unique())
        clusters = []
        for people in (DATA[DATA["id"] == label] for label in labels[-1]):
            observed = people["Y"].to_numpy(), people["D"].to_numpy(), tuple(people["A"])
            curves = (curve_of(learner.models[fold - 1], people) for learner in (events, censoring))
            model = treatment.slope * people["x1"].to_numpy(), treatment.link, treatment.sd
            clusters.append(literal.Cluster(*observed, *model, *curves, {"x2": people["x2"].to_numpy()}))
        averaged = [np.ones(each.size) / (1 if options.get("average") else each.size) for each in clusters]
        kinds = options.get("bounded", True), "weights" in options
        laws = [literal_policy(theta) for theta in policy.grid]
        sums.append(literal_confounding.fold_sums(clusters, laws, outcome[1], ratios, averaged, *kinds))
        totals.append([each.sum() for each in averaged])
    return result, labels, literal_confounding.linearised(sums, totals)


@pytest.mark.parametrize(
    ("policies", "ratios", "options"),
    [
        (POLICIES["TypeB"], (0.6, 1.4), {}),
        (POLICIES["TypeB"], (1.7, 0.7), {"average": "people", "bounded": False}),
        (POLICIES["AllOrNone"], (1.7, 1.4), {}),
        (POLICIES["TPB"], (0.6, 0.7), {"treatment": KnownTreatment(1.0, 1.5, "logit")}),
        (POLICIES["TPB"], (1.7, 1.4), {"weights": "exposure", "average": "people"}),
        (POLICIES["CIPS"], (1.7, 0.7), {}),
        (POLICIES["tabled"], (0.6, 1.4), {}),
        ((custom(), literal_custom), (1.7, 0.7), {}),
        ((custom_tpb(), literal.tpb), (0.6, 1), {"treatment": KnownTreatment(sd=0)}),
    ],
)
def test_estimates_and_standard_errors_equal_the_enumeration(policies, ratios, options):
    result, _, scores = with_literal_scores(*policies, ratios, **options)
    by_fold = [literal.contrasts(each, policies[0].reference_index) for each in scores]
    for name, rows in at(result, *ratios).groupby("estimand"):
        expected = literal.algorithm_s1([fold[name] for fold in by_fold])
        np.testing.assert_allclose(rows[["est", "se"]].T, expected, atol=1e-9, rtol=0)


def test_limits_and_bands_are_the_ordinary_ones_of_the_literal_scores():
    result, labels, scores = with_literal_scores(
        *POLICIES["CIPS"], (0.6, 1.4), outcome=(nps.RMST(5), lambda time: np.minimum(time, 5))
    )
    order = pd.Index(np.concatenate(labels)).get_indexer(result._scores.labels)
    folds = np.repeat([0, 1], list(map(len, labels)))[order]
    multipliers = Multipliers(200, result.settings["bootstrap_seed"], normal=True)
    splits = from_scores(np.concatenate(scores)[None, order, ..., None], folds[None], 1, multipliers)
    for name, rows in at(result, 0.6, 1.4).groupby("estimand"):
        surface = splits.estimand(name)
        for column, kind in (("PCU", "pointwise"), ("UCU", "theta")):
            expected = surface.estimate + surface.grid().critical_values(0.95)[kind][:, None] * surface.se
            np.testing.assert_allclose(rows[column], expected[:, 0], atol=1e-9, rtol=0)


def direct_weights(allocations, cluster, alpha):
    own = np.where(allocations == 1, alpha, 1 - alpha)
    return (2 * allocations - 1) * own.prod(axis=1, keepdims=True) / own


def test_custom_weights_give_the_adjusted_direct_effect():
    policies = [nps.TypeB(0.4), nps.CustomWeights(direct_weights, 0.4)]
    rows = at(fit(DATA, policy=policies, bounded=False, extrapolate=True, confounding=GRID), 0.6, 1.4)
    ours, theirs = rows.query("policy == 'Weights' and estimand == 'mu'"), rows.query("estimand == 'de'")
    np.testing.assert_allclose(ours[["est", "se"]], theirs[["est", "se"]], atol=1e-9)


EVERY_POLICY = [
    nps.TypeB([0.3, 0.6], 0.45),
    nps.TPB([0, 0.4]),
    nps.CIPS([0.5, 2]),
    nps.PPSS([0.4, 0.6], index="coverage"),
]


@pytest.mark.parametrize(
    "options",
    [
        {"policy": EVERY_POLICY, "outcome": [nps.Risk([3, 6]), nps.RMST(5)], "bands": "both"},
        {"policy": EVERY_POLICY, "by": "x2", "sample_weight": "w", "bands": "tau"},
        {"policy": EVERY_POLICY, "subsample": 20, "small_sample": False},
        {"splits": 3, "average": "people", "weights": "exposure", "level": 0.8},
        {"time": None, "event": None, "response": "spent", "outcome": None, "learners": "native"},
        {
            "data": LARGER.assign(D=LARGER["D"] * (1 + (LARGER.index % 4 == 0))),
            "event_value": 1,
            "competing_values": [2],
        },
        {"data": LARGER.assign(Y=LARGER["Y"].mask(LARGER.index % 11 == 0)), "missing": "drop", "covariates": []},
    ],
    ids=["policies", "subgroups", "subsample", "splits", "response", "competing", "dropped"],
)
def test_ratios_of_one_give_the_ordinary_results(options):
    result = fit(**{"data": LARGER} | options, confounding=GRID)
    pd.testing.assert_frame_equal(at(result, 1, 1), result.table, rtol=0, atol=1e-9)
    assert len(result.sensitivity) == 9 * len(result.table)
    assert (at(result, 0.6, 0.7)["est"] - result.table["est"]).abs().max() > 0.01


def test_subsampling_tends_to_the_exact_sum():
    options = {"policy": EVERY_POLICY[:3], "confounding": GRID}
    drawn, exact = (at(fit(DATA, subsample=draws, **options), 0.6, 1.4)["est"] for draws in (1000, None))
    assert 0 < (drawn - exact).abs().max() < 0.01


def test_a_subgroup_is_an_average_with_weights_of_zero():
    by_group = at(fit(LARGER, by="x2", confounding=GRID), 1.7, 0.7).query("group == 1")
    weighted = at(fit(LARGER, sample_weight="x2", confounding=GRID), 1.7, 0.7)
    np.testing.assert_allclose(by_group[["est", "se"]], weighted[["est", "se"]], atol=1e-12)


def test_the_table_stays_unadjusted_and_no_model_is_fitted_again(tmp_path):
    events = Recording(nps.SurvivalForest(ntree=5))
    options = {"learners": nps.Learners(events, events, KnownTreatment()), "cache": tmp_path}
    plain, fits = fit(DATA, **options), len(events.models)
    assert same(plain, fit(DATA, confounding=GRID, **options))
    assert len(events.models) == fits == 4


def test_workers_change_nothing():
    one, two = (fit(DATA, confounding=GRID, n_jobs=count) for count in (1, 2))
    pd.testing.assert_frame_equal(one.sensitivity, two.sensitivity, check_exact=True)
    pd.testing.assert_frame_equal(one.tipping_points(), two.tipping_points(), check_exact=True)


def test_taking_columns_and_ratios_a_few_at_a_time_changes_nothing(monkeypatch):
    whole = fit(DATA, policy=EVERY_POLICY, confounding=GRID)
    monkeypatch.setattr("npsaci_r.sensitivity.adjusted_scores._NUMBERS", 3000)
    monkeypatch.setattr("npsaci_r.estimators.crossfit.scores.plug_in._REGRESSION_NUMBERS", 1)
    in_pieces = fit(DATA, policy=EVERY_POLICY, confounding=GRID)
    pd.testing.assert_frame_equal(whole.sensitivity, in_pieces.sensitivity, rtol=0, atol=1e-9)


def test_a_large_bootstrap_interpolates_only_the_bands_of_inner_cluster_ratios(monkeypatch):
    confounding = nps.Confounding(person=0.8, cluster=[0.4, 0.6, 0.75, 0.9, 1, 1.2, 1.5])
    exact = fit(LARGER, confounding=confounding, bootstrap=1000).sensitivity.query("se > 0")
    monkeypatch.setattr("npsaci_r.sensitivity.moments._LARGE_BOOTSTRAP", 0)
    thinned = fit(LARGER, confounding=confounding, bootstrap=1000).sensitivity.query("se > 0")
    pd.testing.assert_frame_equal(exact.loc[:, :"PCU"], thinned.loc[:, :"PCU"], check_exact=True)
    error = ((thinned["UCU"] - exact["UCU"]) / (exact["UCU"] - exact["est"])).abs().groupby(exact["cluster"]).max()
    assert error.index[error > 1e-5].tolist() == [0.6, 0.9, 1.2] and error.max() < 0.03


BLOCKED = LARGER.assign(A=LARGER.groupby("id").cumcount() % 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"design": nps.Bernoulli(0.5)}, "randomised design Bernoulli"),
        ({"time": None, "event": None, "response": "x1", "outcome": None, "covariates": ["x2"]}, "can be negative"),
        ({"outcome": nps.Transformed(lambda time: time - 3, 6)}, "'Transformed' can be negative"),
        ({"data": BLOCKED}, "no variation between clusters"),
        ({"data": LARGER.assign(id=LARGER.index)}, "no variation between clusters"),
        ({"confounding": {"person": 2}}, r"nps.Confounding\(person"),
        ({"policy": nps.TypeB(np.linspace(0.3, 0.6, 900)), "outcome": nps.Risk(np.linspace(1, 8, 50))}, "too many"),
    ],
)
def test_what_has_no_meaning_is_refused_before_any_fit(options, words):
    events = Recording(nps.SurvivalForest(ntree=5))
    with pytest.raises(nps.InputError, match=words):
        fit(**{"data": LARGER, "confounding": GRID, "learners": nps.Learners(events, events, "native")} | options)
    assert not events.models


def test_ipcw_refuses_it():
    with pytest.raises(nps.InputError, match="confounding"):
        nps.ipcw(DATA, **COLUMNS, policy=nps.TypeB(0.5), outcome=nps.Risk(3), confounding=GRID)


@pytest.mark.parametrize(
    "given", [{"person": 0}, {"cluster": [1, -2]}, {"cluster": 30}, {"person": "a"}, {"person": []}]
)
def test_bad_ratios_are_named(given):
    with pytest.raises(nps.InputError, match=f"The {next(iter(given))} ratio"):
        nps.Confounding(**given)


def test_a_fit_without_variation_between_clusters_loses_nothing_else():
    options = {"learners": with_treatment(KnownTreatment(sd=0))}
    result = fit(LARGER, confounding=GRID, **options)
    assert warned(result, "no variation between clusters") and same(result, fit(LARGER, **options))
    rows, points = result.sensitivity, result.tipping_points()
    assert (rows["est"].isna() == (rows["cluster"] != 1)).all()
    assert points.query("varied != 'person'")["person"].isna().all()
    assert points.query("varied == 'person'")["person"].notna().any()
