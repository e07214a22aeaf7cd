import numpy as np
import pytest
from scipy import stats

import npsaci_r as nps
from npsaci_r.inference.means import IntervalRule
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.small_sample import SmallSampleCorrection
from npsaci_r.inference.splits import from_scores
from tests.helpers import cell, fit


def surface_of(scores, name="mu", normal=False):
    """From scores shaped (clusters, values, taus), the same for the three means."""
    means = np.repeat(scores[None, :, :, None], 3, axis=3)
    splits = from_scores(means, (np.arange(len(scores)) % 2)[None], 0, Multipliers(8000, seed=1, normal=normal))
    return splits.with_rule(IntervalRule(small_sample=False)).estimand(name).grid()


@pytest.mark.parametrize("normal", [False, True])
def test_bands_over_independent_cells_are_sidaks(normal):
    critical = surface_of(np.random.default_rng(0).normal(size=(3000, 6, 3)), normal=normal).critical_values(0.95)
    for band, cells in (("theta", 6), ("tau", 3), ("both", 18)):
        np.testing.assert_allclose(critical[band], stats.norm.ppf((1 + 0.95 ** (1 / cells)) / 2), atol=0.06)


def test_normal_multipliers_keep_a_band_wide_where_few_clusters_carry_it():
    scores = np.kron(np.eye(20), [[1], [-1]])[..., None]  # two clusters a cell, so signs give at most sqrt(2)
    signs, normal = (surface_of(scores, normal=each).critical_values(0.95)["theta"] for each in (False, True))
    np.testing.assert_allclose(signs, stats.norm.ppf(0.975))
    np.testing.assert_allclose(normal, stats.norm.ppf((1 + 0.95 ** (1 / 20)) / 2), atol=0.06)


@pytest.mark.parametrize("normal", [False, True])
def test_a_cluster_keeps_its_multipliers_in_any_company(normal):
    multipliers = Multipliers(100, seed=1, normal=normal)
    np.testing.assert_array_equal(multipliers.of(np.array([7, 2])), multipliers.of(np.arange(9))[:, [7, 2]])


def test_bands_over_identical_cells_are_pointwise():
    scores = np.random.default_rng(0).normal(size=(500, 1, 1)) * np.arange(1, 7)[:, None]
    np.testing.assert_allclose(surface_of(scores).critical_values(0.95)["theta"], 1.96, atol=0.05)


def test_the_correction_is_students_t_for_normal_scores_and_can_be_inverted():
    normal = SmallSampleCorrection.from_moments(np.ones((1, 1)), np.zeros((1, 1)), np.full((1, 1), 3.0), 20)
    assert normal.widened(stats.norm.ppf([0.975]))[0] == pytest.approx(stats.t.ppf(0.975, 19))
    skewed, z = SmallSampleCorrection(np.full(4, 30.0), np.full(4, 0.1)), np.array([0, 0.5, 2, 3.5])
    assert skewed.widened(z)[2] == pytest.approx(2 * (1 + 0.1 * 21 / 18))
    np.testing.assert_allclose(skewed.as_normal(skewed.widened(z)), z, atol=1e-9)


def test_the_correction_improves_coverage_for_skewed_scores():
    scores = np.random.default_rng(0).exponential(size=(40, 20_000)) ** 1.5
    moments = [stats.moment(scores, order)[None] for order in (2, 3, 4)]
    t = np.abs(scores.mean(axis=0) - 1.32934) / np.sqrt(moments[0][0] / 40)
    corrected = SmallSampleCorrection.from_moments(*moments, 40).widened(np.full(len(t), 1.96))
    assert (t < 1.96).mean() + 0.015 < (t < corrected).mean() < 0.95


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_uncorrected_limits_are_normal(data, level):
    table = fit(data, small_sample=False, level=level).table
    np.testing.assert_allclose(table["PCU"] - table["est"], stats.norm.ppf((1 + level) / 2) * table["se"], atol=1e-12)


def test_a_tpb_contrast_that_no_cluster_informs_has_one_degree_of_freedom(data):
    data.loc[~data["id"].duplicated(), "A"] = 1
    row = cell(fit(data, policy=nps.TPB(0.1), outcome=nps.RMST(3)).table, "oe", 0.1, 3)
    assert (row["PCU"] - row["est"]) / row["se"] == pytest.approx(stats.t.ppf(0.975, 1))


def test_limits_nest(result):
    both = result.bands("both")
    for table in (result.table, result.bands("tau")):
        assert ((both["UCL"] <= table["UCL"]) & (table["UCL"] <= table["PCL"]) & (table["PCL"] <= table["est"])).all()
    assert list(result.table) == [
        "policy",
        "outcome",
        "estimand",
        "theta",
        "tau",
        "est",
        "se",
        "PCL",
        "PCU",
        "UCL",
        "UCU",
    ]


def test_a_contrast_at_its_reference_is_exactly_zero(result):
    assert (result.table.query("estimand in ['oe', 'se_1', 'se_0'] and theta == 0.5").loc[:, "est":] == 0).all(
        axis=None
    )


def test_splits_are_combined_by_medians(data):
    result = fit(data, splits=3)
    scores = result.scores().query("theta == 0.3 and tau == 3").eval("de = mu_1 - mu_0")
    by_split = scores.groupby("split")["de"]
    row = cell(result.table, "de", 0.3, 3)
    assert row["est"] == pytest.approx(by_split.mean().median())
    assert row["se"] == pytest.approx(np.sqrt(by_split.var(ddof=0).median() / 60))


@pytest.mark.parametrize(("estimand", "bottom"), [("de", 0.7), ("te", 0.5)])
def test_ratios_follow_the_delta_method_on_the_log_scale(data, estimand, bottom):
    result = fit(data, small_sample=False)
    scores = result.scores().query("tau == 6")
    top, below = scores.query("theta == 0.7")["mu_1"].to_numpy(), scores.query("theta == @bottom")["mu_0"].to_numpy()
    ratio, se = top.mean() / below.mean(), (top / top.mean() - below / below.mean()).std() / np.sqrt(60)
    limits = ratio * np.exp(stats.norm.ppf([0.5, 0.025, 0.975]) * se)
    for scale, expected in (("ratio", limits), ("effectiveness", 1 - limits[[0, 2, 1]])):
        row = cell(result.effects(scale), estimand, 0.7, 6)
        np.testing.assert_allclose(row[["est", "PCL", "PCU"]].astype(float), expected, rtol=1e-9)
    assert cell(result.effects(), estimand, 0.7, 6)["est"] == pytest.approx(top.mean() - below.mean())


def test_a_ratio_of_zero_risks_is_missing_with_a_notice(data, capsys):
    assert fit(data, outcome=nps.Risk(0.5)).effects("ratio")["est"].isna().all()
    assert "ratios are missing" in capsys.readouterr().err


def test_contrasts_between_policies(data):
    result = fit(data, policy=[nps.TypeB([0.3, 0.7]), nps.TPB(0.5)], outcome=nps.Risk(4))
    scores = result.scores()
    difference = scores.query("theta == 0.7")["mu"].to_numpy() - scores.query("theta == 0.5")["mu_0"].to_numpy()
    row = result.contrast(("TypeB", 0.7), ("TPB", 0.5, "mu_0")).iloc[0]
    np.testing.assert_allclose([row["est"], row["se"]], [difference.mean(), difference.std() / np.sqrt(60)])
    with pytest.raises(nps.InputError, match=r"not estimated at 0\.4"):
        result.contrast(("TypeB", 0.4), ("TPB", 0.5))


def test_monotone_curves(data):
    result = fit(
        data,
        outcome=[nps.Risk(range(1, 9)), nps.RMST([4, 8])],
        policy=nps.TypeB([0.05, 0.95]),
        extrapolate=True,
        small_sample=False,
    )
    raw, made = result.table, result.monotone()
    is_risk = (raw["outcome"] == "Risk") & raw["estimand"].str.startswith("mu")
    assert not made[is_risk].equals(raw[is_risk]) and made[~is_risk].equals(raw[~is_risk])
    for _, curve in made[is_risk].groupby(["estimand", "theta"]):
        values = curve[["UCL", "PCL", "est", "PCU", "UCU"]].to_numpy()
        assert (np.diff(values, axis=0) >= 0).all() and (np.diff(values, axis=1) >= 0).all()
        assert values.min() >= 0 and values.max() <= 1


def test_the_interference_test_agrees_with_its_band():
    data = nps.datasets.vaccine(600)
    options = {"covariates": ["age", "dist.river"], "outcome": nps.Risk([20, 120, 360]), "bootstrap": 2000}
    result = fit(data, **options)
    tests = result.interference_test().dropna().set_index(["estimand", "tau"])["p_value"]
    excludes = result.table.eval("UCL > 0 or UCU < 0").groupby([result.table["estimand"], result.table["tau"]]).any()
    assert ((tests < 0.05) == excludes[tests.index]).all()
    assert tests["se_0", 360] < 0.01 < tests.max()
    papers = result.interference_test("band").dropna().set_index(["estimand", "tau"])["p_value"]
    for (estimand, tau), p_value in papers.items():
        band = result.table[(result.table["estimand"] == estimand) & (result.table["tau"] == tau)]
        assert (p_value < 0.05) == (band["UCL"].max() > band["UCU"].min())


def test_the_interference_test_needs_two_values(data):
    with pytest.raises(nps.InputError, match="at least two values"):
        fit(data, policy=nps.TypeB(0.5)).interference_test()
