"""The estimator for few clusters, against the plain analyses that it must reduce to."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npsaci_r as nps
from tests.helpers import cell, require_in_r, run_r, same, small_trial, warned
from validation.field.small_trials import draw

WHOLE = nps.ClusterRandomized()


def trial(clusters=12, matching="unmatched", design="cluster-randomised", outcome="skewed", seed=0, **more):
    return draw(clusters, matching, design, outcome, np.random.default_rng(seed), **more)


def analyse(data, design=WHOLE, **options):
    outcome = {"time": "Y", "event": "D"} if "D" in data else {"response": "Y"}
    return nps.estimate(data, cluster="id", treatment="A", design=design, **outcome | {"seed": 1} | options)


def overall(result):
    return cell(result.table, "oe", 1)


def assert_is_the_t_test(row, test):
    np.testing.assert_allclose(row[["PCL", "PCU"]].astype(float), test.confidence_interval(), rtol=1e-6)


def test_equal_arms_give_the_t_test_on_the_clusters_means():
    means = (data := trial()).groupby(["A", "id"])["Y"].mean()
    assert_is_the_t_test(overall(analyse(data)), stats.ttest_ind(means[1], means[0]))


def test_pairs_give_the_paired_t_test():
    means = (data := trial(24, "paired")).groupby(["A", "stratum"])["Y"].mean()
    assert_is_the_t_test(overall(analyse(data, nps.ClusterRandomized("stratum"))), stats.ttest_rel(means[1], means[0]))


@pytest.mark.r
@pytest.mark.parametrize("average", ["clusters", "people"])
def test_the_variance_is_estimatrs_cr2(average, tmp_path):
    require_in_r("estimatr")
    data = trial(21)
    data.to_csv(tmp_path / "trial.csv", index=False)
    code = f"""d <- read.csv("trial.csv")
    means <- aggregate(cbind(Y, A, z) ~ id, d, mean); means$n <- {"tabulate(d$id + 1)" if average == "people" else 1}
    means$n <- means$n / ave(means$A, means$A, FUN = length)
    fit <- estimatr::lm_robust(Y ~ A + z, means, weights = n, clusters = id, se_type = "CR2")
    cat(sprintf("%.15g", c(fit$coefficients[["A"]], fit$std.error[["A"]])))"""
    row = overall(analyse(data, covariates=["z"], average=average))
    np.testing.assert_allclose([row["est"], row["se"]], list(map(float, run_r(code, tmp_path).split())), rtol=1e-8)


def with_baseline(clusters):
    """A baseline measure that says much of its cluster, and nothing more of its own person."""
    rng = np.random.default_rng(5)
    cluster = np.repeat(np.arange(clusters), 30)
    level = rng.normal(size=clusters)[cluster]
    before, after, age = rng.normal(size=(3, len(cluster)))
    columns = {"before": level + 1.2 * before, "Y": level + 1.2 * after, "age": age}
    return pd.DataFrame({"id": cluster, "A": cluster % 2, **columns})


@pytest.mark.parametrize("clusters", [8, 24])
def test_a_baseline_measure_gives_the_analysis_of_covariance(clusters):
    data = with_baseline(clusters)
    means = data.groupby("id").mean()
    design = np.column_stack([np.ones(clusters), means["A"], means["before"]])
    row = overall(analyse(data, covariates=["before"]))
    assert row["est"] == pytest.approx(np.linalg.lstsq(design, means["Y"])[0][1])
    assert row["se"] < overall(analyse(data))["se"] / 2


def test_a_mean_that_does_not_differ_between_clusters_costs_a_tiny_trial_nothing():
    data = with_baseline(8)
    data["age"] -= 0.5 * data.groupby("id")["age"].transform("mean")
    assert analyse(data, covariates=["age", "before"]).settings["trial"]["between"] == ["the mean of before"]
    assert analyse(data, covariates=["age"]).settings["trial"]["degrees"][0] == pytest.approx(6)


def test_options_of_cross_fitting_are_noted_as_unused():
    (note,) = analyse(trial(), learners="parametric", bounded=False, weights="exposure").settings["notes"]
    assert note.code == "unused-options" and all(name in note for name in ("learners=", "bounded=", "weights="))
    assert not analyse(trial()).settings["notes"]


def test_without_covariates_the_risks_are_kaplan_meiers():
    data = trial(outcome="censored")
    data["Y"] = data["Y"].round(2)
    table = analyse(data, outcome=nps.Risk(1), average="people").table
    for arm, rows in data.groupby("A"):
        curve = stats.ecdf(stats.CensoredData.right_censored(rows["Y"], ~rows["D"])).cdf
        assert cell(table, "mu", arm)["est"] == pytest.approx(curve.evaluate(1), abs=1e-9)


def test_no_seed_row_order_or_option_of_cross_fitting_moves_the_intervals(tmp_path):
    data, options = trial(16, "stratified", "two-stage", "censored"), {"covariates": ["x", "z"], "outcome": nps.Risk(1)}
    design = nps.TwoStage("arm", strata="stratum")
    first = analyse(data, design, **options)
    assert same(first, analyse(data.sample(frac=1, random_state=1), design, **options))
    other = analyse(data, design, **options, seed=2, folds=3, splits=4, cache=tmp_path)
    pd.testing.assert_frame_equal(*(each.table.drop(columns=["UCL", "UCU"]) for each in (first, other)))
    assert not warned(first, "few clusters") and "degrees of freedom" in " ".join(repr(first).split())


@pytest.mark.parametrize(
    ("clusters", "options", "is_small"),
    [(60, {}, True), (62, {}, False), (62, {"small_trial": True}, True), (20, {"small_trial": False}, False)],
)
def test_when_it_is_used(clusters, options, is_small):
    result = analyse(trial(clusters), learners="native", folds=2, **options)
    assert (result.settings["method"] == "small trial") == is_small


@pytest.mark.parametrize("small", [True, False])
def test_a_size_that_differs_by_arm_is_reported_and_not_adjusted_for(small):
    data = trial(50)
    data = data[data.groupby("id").cumcount() < np.where(data["A"], 8, 20) + data["id"] % 5]
    means = data.groupby(["A", "id"])["Y"].mean()
    row = overall(result := analyse(data, small_trial=small, learners="native"))
    assert row["est"] == pytest.approx(means[1].mean() - means[0].mean(), abs=row["se"] / 3)
    assert any("size" in each for each in [*result.settings["notes"], *result.diagnostics.warnings])


def test_unequal_allocation_is_standardised_over_strata():
    data = trial(24)
    data["stratum"] = ((data["id"] % 4 == 0) ^ (data["A"] == 1)) * 1
    means = data.groupby(["stratum", "A", "id"])["Y"].mean()
    by_arm, shares = means.groupby(["stratum", "A"]).mean().unstack(), means.groupby("stratum").size() / 24
    expected = shares @ (by_arm[1] - by_arm[0])
    assert overall(analyse(data, nps.ClusterRandomized("stratum")))["est"] == pytest.approx(expected)


def test_a_pair_that_lost_an_arm_is_reported_and_brings_no_bias():
    data, design = trial(20, "paired"), nps.ClusterRandomized("stratum")
    lost = data[(data["stratum"] != 3) | (data["A"] == 1)]
    result, rest = analyse(lost.assign(Y=lost["Y"] + 50 * (lost["stratum"] == 3)), design), data[data["stratum"] != 3]
    assert overall(result)["est"] == pytest.approx(overall(analyse(rest, design))["est"])
    assert any("strat" in each for each in [*result.settings["notes"], *result.diagnostics.warnings])


def test_a_cluster_trials_summary_shows_two_arms_and_their_difference():
    assert "unsupported" not in repr(analyse(trial()))


def test_the_test_of_two_subgroups_is_that_of_their_difference():
    data = small_trial([0.3, 0.7], 24, (8, 12)).drop(columns=["Y", "D"]).rename(columns={"Z": "Y"})
    result = analyse(data, nps.TwoStage("arm"), by="x2")
    both = (
        result.subgroup_test().merge(result.subgroup_differences(), on=["estimand", "theta"]).dropna(subset="p_value_x")
    )
    assert len(both) > 5
    np.testing.assert_allclose(both["p_value_x"], both["p_value_y"], rtol=1e-6)


def test_a_randomisation_test_is_the_exact_permutation_test():
    means = (data := trial(10)).groupby(["A", "id"])["Y"].mean()
    expected = stats.permutation_test(
        (means[1], means[0]), lambda a, b: abs(stats.ttest_ind(a, b).statistic), alternative="greater"
    )
    row = analyse(data).randomization_test().iloc[0]
    assert (row["draws"], row["exact"], row["p_value"]) == (252, True, pytest.approx(expected.pvalue))


def test_a_randomisation_test_keeps_to_the_pairs_and_survives_saving(tmp_path):
    result = analyse(trial(16, "paired", effect=9), nps.ClusterRandomized("stratum"))
    result.save(tmp_path / "trial.parquet")
    row = nps.load(tmp_path / "trial.parquet").randomization_test().iloc[0]
    assert (row["draws"], row["p_value"]) == (2**8, 2 / 2**8)


def test_no_spillover_is_tested_apart_from_the_direct_effect():
    data = trial(20, design="two-stage", effect=0)
    tests = analyse(data.assign(Y=data["Y"] + 5 * data["A"]), nps.TwoStage("arm")).randomization_test()
    without = analyse(data, nps.TwoStage("arm")).randomization_test()
    is_spillover = tests["estimand"].str.startswith("se")
    assert (tests["p_value"][tests["estimand"] == "de"] < 0.001).all()
    np.testing.assert_allclose(tests["p_value"][is_spillover], without["p_value"][is_spillover])


@pytest.mark.parametrize(("complying", "is_bounded"), [(0.7, True), (0.004, False)])
def test_a_complier_effect_is_a_ratio_of_differences_with_fiellers_interval(complying, is_bounded):
    data, luck = (data := trial(20, design="two-stage")), np.random.default_rng(3).random(len(data))
    data["took"] = (luck < 0.2) | ((data["A"] == 1) & (luck > 1 - complying))
    result = analyse(data, nps.TwoStage("arm"), uptake="took")
    means = data[data["arm"] == 1].groupby(["A", "id"])[["Y", "took"]].mean()
    differences, row = (means.loc[1] - means.loc[0]).mean(), result.complier_effects().iloc[-1]
    assert row["est"] == pytest.approx(differences["Y"] / differences["took"])
    assert np.isfinite([row["PCL"], row["PCU"]]).all() == is_bounded
    assert "assign" in result.explain() and len(result.uptake()) == 4
