from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import npsaci_r as nps
from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.support.exposures import Exposures
from npsaci_r.support.patterns import fixed_pattern
from tests.helpers import COLUMNS, KnownTreatment, cell, fit, small_trial, warned, with_treatment

CONTROLS = small_trial([0, 0.5], 120, (8, 14), coins=True)


@pytest.fixture(scope="module")
def with_controls():
    return fit(CONTROLS, policy=nps.TypeB([0, 0.45, 0.55, 1]))


def supported(result):
    return set(map(tuple, result.support.query("supported")[["estimand", "theta"]].to_numpy()))


def test_with_pure_controls_the_untreated_stand(with_controls):
    standing = supported(with_controls)
    assert {("mu_0", 0), ("mu", 0), ("se_0", 0.45), ("oe", 0.55), ("de", 0.45)} <= standing
    assert not {("mu_1", 0), ("de", 0), ("se_1", 0.45), ("mu", 1), ("oe", 1)} & standing
    assert list(with_controls.support) == ["policy", "estimand", "theta", "supported", "unseen_share", "reason"]
    assert (with_controls.support["supported"] == (with_controls.support["reason"] == "")).all()


def test_an_unsupported_row_has_its_estimate_alone_in_every_view(with_controls, capsys):
    for table in (with_controls.table, with_controls.effects("ratio"), with_controls.monotone()):
        rows = table.merge(with_controls.support)
        assert rows["est"].notna().all()
        for name in ("se", "PCL", "PCU", "UCL", "UCU"):
            assert (rows[name].notna() == rows["supported"]).all()
    assert with_controls.contrast(("TypeB", 0.45), ("TypeB", 0, "mu_0"))["se"].notna().all()
    assert with_controls.contrast(("TypeB", 0.45), ("TypeB", 0, "mu_1"))["se"].isna().all()
    assert "is unsupported" in capsys.readouterr().err


def test_bands_and_tests_are_those_of_the_supported_values(with_controls):
    without = fit(CONTROLS, policy=nps.TypeB([0, 0.45, 0.55]))
    pd.testing.assert_frame_equal(with_controls.table.query("theta < 1").reset_index(drop=True), without.table)
    for method in ("contrast", "band"):
        pd.testing.assert_frame_equal(with_controls.interference_test(method), without.interference_test(method))
    tests = with_controls.interference_test().groupby("estimand")["p_value"].count()
    assert tests.to_dict() == {"se_0": 3, "se_1": 0}


def test_extrapolate_gives_the_limits_back_with_a_warning(with_controls):
    result = fit(CONTROLS, policy=nps.TypeB([0, 0.45, 0.55, 1]), extrapolate=True)
    assert result.table["se"].notna().all() and warned(result, "extrapolate=True")
    pd.testing.assert_frame_equal(result.support, with_controls.support)
    pd.testing.assert_series_equal(result.table["est"], with_controls.table["est"])


def test_in_a_cluster_randomised_trial_the_overall_effect_stands():
    result = fit(small_trial([0, 1]), policy=nps.AllOrNone())
    assert {("mu", 0), ("mu", 1), ("oe", 1)} <= supported(result)
    assert not {("de", 0), ("de", 1), ("se_0", 1), ("se_1", 1)} & supported(result)


def test_the_treatment_model_has_no_say():
    options = {"policy": [nps.TPB([0, 0.5]), nps.CIPS([1, 8])]}
    data = small_trial([0.5], sizes=(6, 10))
    first, second = (fit(data, learners=with_treatment(KnownTreatment(sd=sd)), **options) for sd in (0, 2))
    pd.testing.assert_frame_equal(first.support, second.support)
    assert cell(first.support.query("policy == 'TPB'"), "mu", 0)["supported"]
    assert not first.support.query("policy == 'CIPS'")["supported"].any()


def test_rounding_in_a_blocked_trial_supports_no_other_count():
    data = small_trial([0.5], 100, (7, 7))
    data.loc[data[(data["A"] == 1) & (data["id"] % 2 == 0)].groupby("id").head(1).index, "A"] = 0
    assert supported(fit(data, policy=nps.TPB([0, 0.5]))) == {("mu", 0), ("oe", 0)}


def test_exposures_seen_in_a_handful_of_clusters_get_no_limits():
    data = small_trial([0.6], 100, (10, 10), coins=True)
    row = cell(fit(data.assign(A=data["A"] * (data["id"] >= 4)), policy=nps.TypeB([0, 0.6])).support, "mu_0", 0)
    assert not row["supported"] and row["unseen_share"] == 0 and "handful of clusters (in effect 4)" in row["reason"]


def test_the_unseen_share_is_the_policys_mass_on_other_counts():
    shares = fit(small_trial([0.5], sizes=(4, 4)), policy=nps.TypeB(0.5)).support.set_index("estimand")["unseen_share"]
    assert shares[["mu", "mu_1", "mu_0"]].tolist() == pytest.approx([1 - 6 / 16, 1 - 3 / 8, 1 - 3 / 8])


@pytest.mark.parametrize("subsample", [None, 8])
def test_a_users_own_policy_is_judged_too(subsample):
    def probability(allocations, cluster, theta):
        return np.where(allocations == 1, theta, 1 - theta).prod(axis=1)

    data = small_trial([0, 1], sizes=(5, 6))
    result = fit(data, policy=nps.CustomPolicy(probability, [0, 0.5]), subsample=subsample)
    assert cell(result.support, "mu", 0)["supported"] and not cell(result.support, "mu", 0.5)["supported"]


def test_studies_where_positivity_holds_keep_their_limits():
    policies = [nps.TypeB([0.3, 0.45, 0.6]), nps.TPB([0, 0.25, 0.5]), nps.CIPS([0.5, 1, 2])]
    studies = [nps.datasets.simulation(seed=seed) for seed in range(5)]
    for data in [*studies, nps.datasets.vaccine(), nps.datasets.cholera(500)]:
        cohort = build_cohort(data, Columns(**COLUMNS | {"covariates": []}))
        exposures = Exposures(cohort, cohort.person_weight)
        assert exposures.pattern is None and all(exposures.support(each).holds.all() for each in policies)


@pytest.mark.parametrize("sizes", [(2, 2), (1, 6), (5, 20), (50, 100)])
def test_coins_are_never_taken_for_a_blocked_trial_nor_a_blocked_trial_for_coins(sizes):
    rng = np.random.default_rng(0)
    for _ in range(10):
        size = rng.integers(sizes[0], sizes[1] + 1, 150)
        for chance in (0.5, 0.05, ndtr(rng.normal(size=150)), rng.choice([0, 0.5], 150), size / (size.max() + 1)):
            assert fixed_pattern(size, rng.binomial(size, chance)) is None
        assert fixed_pattern(size, (size + rng.integers(2, size=150)) // 2).design == "Blocked()"


def test_two_stages_with_fixed_counts_are_noticed():
    result = fit(small_trial([1 / 3, 2 / 3], 160, (6, 14)))
    assert warned(result, "looks like a blocked trial in two stages", "design=TwoStage") and not supported(result)


def test_a_result_saved_before_support_was_assessed_keeps_its_limits():
    old = nps.load(Path(__file__).parents[1] / "data" / "result-format-1.parquet")
    assert old.table["se"].notna().all() and old.support["supported"].all() and old.support["unseen_share"].isna().all()


def test_ipcw_withholds_the_same_rows(with_controls):
    result = nps.ipcw(CONTROLS, **COLUMNS, policy=nps.TypeB([0, 0.45, 0.55, 1]), outcome=nps.Risk([3, 6]))
    assert (result.table["se"].isna() == with_controls.table["se"].isna()).all()


def test_a_few_clusters_outside_the_plan_do_not_hide_a_blocked_trial():
    rng, sizes = np.random.default_rng(0), np.resize(np.arange(15, 40), 170)
    counts = np.append(np.rint(sizes[:158] / 4 + rng.normal(0, 1, 158)), sizes[158:] * 0.6).astype(int)
    assert fixed_pattern(sizes, counts).design == "Blocked()"
    assert not any(fixed_pattern(sizes, rng.binomial(sizes, 0.25)) for _ in range(50))
