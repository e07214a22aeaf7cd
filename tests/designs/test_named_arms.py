"""Trials with named arms, against plain analyses of the clusters' means. All the data are synthetic."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npsaci_r as nps
from npsaci_r.cli import main
from tests.helpers import run_r, warned

ARMS = ["Usual care", "Water", "Food", "Water + Food"]
INTERACTION = {"Water + Food": 1, "Water": -1, "Food": -1, "Usual care": 1}
NAMED = nps.ClusterRandomized(arm="arm", control="Usual care")


def trial(per_arm=5, arm_count=4):
    rng = np.random.default_rng(4)
    cluster = np.repeat(np.arange(arm_count * per_arm), 12)
    arm = cluster % arm_count
    level = rng.normal(0, 0.3, cluster.max() + 1)[cluster] + np.array([5, 5.1, 6.5, 6.4])[arm]
    return pd.DataFrame(
        {
            "id": cluster,
            "block": cluster // arm_count,
            "arm": np.array(ARMS)[arm],
            "water": np.where(arm % 2, "yes", "no"),
            "food": arm >= 2,
            "sex": np.tile(["f", "m"], len(cluster) // 2),
            "Y": level + rng.normal(size=len(cluster)),
        }
    )


def analyse(data, design=NAMED, **options):
    outcome = {"time": "Y", "event": "D"} if "D" in data else {"response": "Y"}
    return nps.estimate(data, cluster="id", design=design, seed=1, **outcome, **options)


def effects(table):
    return table[table["estimand"] == "oe"].set_index("arm")


def by_block(data):
    return data.pivot_table("Y", "block", "arm")


def limits(row):
    return np.ravel(row[["PCL", "PCU"]]).astype(float)


def flat(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def result():
    return analyse(trial())


@pytest.fixture(scope="module")
def factorial():
    return analyse(trial(), nps.ClusterRandomized("block", arm=["water", "food"]))


def test_each_arm_against_the_control_is_the_t_test(result):
    means = by_block(trial())
    for arm in ARMS[1:]:
        expected = stats.ttest_ind(means[arm], means["Usual care"]).confidence_interval()
        np.testing.assert_allclose(limits(effects(result.table).loc[arm]), expected, rtol=1e-6)
    assert list(result.table["estimand"].unique()) == ["mu", "oe"] and not result.diagnostics.warnings
    ratios = effects(result.effects("ratio"))["est"]
    np.testing.assert_allclose(ratios, means.mean()[ratios.index] / means["Usual care"].mean())


def test_the_bands_and_the_test_that_no_arm_differs_have_sidaks_correction():
    data = trial().assign(Y=lambda data: data["Y"] - data["food"])
    means = by_block(data)
    tests = {arm: stats.ttest_ind(means[arm], means["Usual care"]) for arm in ARMS[1:]}
    result = analyse(data)
    for arm, test in tests.items():
        band = effects(result.table).loc[arm, ["UCL", "UCU"]].astype(float)
        np.testing.assert_allclose(band, test.confidence_interval(0.95 ** (1 / 3)), rtol=1e-6)
    smallest = min(test.pvalue for test in tests.values())
    assert result.arm_test()["p_value"].item() == pytest.approx(1 - (1 - smallest) ** 3, rel=1e-5)


def test_a_band_over_times_too_is_wider_and_has_its_own_test():
    result = analyse(trial().assign(D=True), outcome=nps.Risk([5.5, 6, 6.5]))
    at_one_time, at_all_times = (
        result.bands(over).query("estimand == 'oe' and theta > 0") for over in ("theta", "both")
    )
    assert (at_all_times["UCU"] > at_one_time["UCU"]).all()
    *by_time, over_all = result.arm_test()["p_value"]
    assert len(by_time) == 3 and min(by_time) <= over_all < 0.05


def test_a_weighted_sum_has_the_degrees_of_the_analysis_of_variance(result):
    means = by_block(trial())
    estimate = means.mean()[list(INTERACTION)] @ list(INTERACTION.values())
    expected = stats.t.interval(0.95, 16, estimate, np.sqrt(means.var().sum() / 5))
    np.testing.assert_allclose(limits(result.contrast(INTERACTION)), expected, rtol=1e-6)
    pair = stats.ttest_ind(means["Food"], means["Water"]).confidence_interval()
    np.testing.assert_allclose(limits(result.contrast("Food", "Water")), pair, rtol=1e-6)
    pd.testing.assert_frame_equal(result.contrast({"Water": -1, "Food": 1}), result.contrast("Food", "Water"))


def test_a_weighted_sum_of_logarithms_has_the_delta_methods_error(result):
    means = by_block(trial())[list(INTERACTION)]
    row = result.contrast(INTERACTION, scale="ratio").iloc[0]
    assert np.log(row["est"]) == pytest.approx(np.log(means.mean()) @ list(INTERACTION.values()))
    assert row["se"] == pytest.approx(np.linalg.norm(means.sem() / means.mean()))


def test_factorial_effects_in_blocks_are_one_sample_t_tests(factorial):
    control, water, food, both = (by_block(trial())[arm] for arm in ARMS)
    within_blocks = {
        "water": (water - control + both - food) / 2,
        "food": (food - control + both - water) / 2,
        "water x food": both - water - food + control,
    }
    table = factorial.factorial().set_index("term")
    assert list(table.index) == list(within_blocks) and list(table["kind"]) == ["main effect"] * 2 + ["interaction"]
    for term, values in within_blocks.items():
        test = stats.ttest_1samp(values, 0)
        np.testing.assert_allclose(limits(table.loc[term]), test.confidence_interval(), rtol=1e-6)
        assert table.loc[term, "p_value"] == pytest.approx(test.pvalue, rel=1e-4)
    assert (table["UCL"] < table["PCL"]).all()
    assert list(effects(factorial.table).index) == ["control", "water", "food", "water + food"]


def test_a_factor_may_have_more_levels_and_a_named_control():
    data = trial(6).assign(dose=lambda data: np.array([0, 10, 5])[data["block"] % 3], block=0)
    result = analyse(data, nps.ClusterRandomized(arm=["food", "dose"], control={"dose": 0}))
    table = result.factorial().set_index("term")
    assert list(table.index) == ["food", "dose 5", "dose 10", "food x dose 5", "food x dose 10"]
    means = data.pivot_table("Y", "dose", "food")
    assert table.loc["dose 10", "est"] == pytest.approx((means.loc[10] - means.loc[0]).mean())


def test_the_randomisation_test_of_all_arms_redraws_them_within_blocks():
    data = trial(4, 3)
    means = by_block(data)[ARMS[:3]].to_numpy()
    means = means - means.mean(axis=1, keepdims=True)

    def largest_t(by_arm):
        variances = by_arm.var(axis=0, ddof=1)
        return np.max(np.abs(by_arm.mean(axis=0)[1:] - by_arm[:, 0].mean()) / np.sqrt(variances[1:] + variances[0]))

    every = [largest_t(np.array(rows)) for rows in itertools.product(*map(itertools.permutations, means))]
    tests = analyse(data, nps.ClusterRandomized("block", "arm", "Usual care")).randomization_test().set_index("arm")
    assert tests["draws"].to_dict() == {"Food": 16, "Water": 16, "all arms": 6**4}
    assert tests.loc["all arms", "p_value"] == pytest.approx(np.mean(np.array(every) >= largest_t(means) - 1e-9))


def test_many_clusters_unequal_arms_and_censoring_give_kaplan_meier():
    data = trial(24).query("id < 60 or arm == 'Usual care'").assign(D=lambda data: data.index % 3 > 0)
    table = analyse(data, outcome=nps.Risk(6), average="people").table.query("estimand == 'mu'")
    for row in table.itertuples():
        people = data[data["arm"] == row.arm]
        curve = stats.ecdf(stats.CensoredData.right_censored(people["Y"], ~people["D"])).cdf
        assert row.est == pytest.approx(curve.evaluate(6), abs=1e-9)


def test_subgroups_and_eligibility_have_every_arm():
    data = trial().assign(child=lambda data: data.index % 3 == 0)
    result = analyse(data, by="sex", eligible="child")
    boys = by_block(data[data["child"] & (data["sex"] == "m")]).mean()
    rows = effects(result.table.query("among == 'eligible' and group == 'm'"))
    np.testing.assert_allclose(rows["est"], boys[rows.index] - boys["Usual care"])
    assert len(result.arm_test()) == len(result.contrast(INTERACTION)) == 6
    assert set(result.subgroup_differences()["arm"]) == set(ARMS)
    assert flat(repr(result)).count("Test that no arm differs") == 6 and "Water + Food arm" in flat(result.explain())


def test_a_saved_result_keeps_its_contrasts_and_factorial_effects(factorial, tmp_path):
    factorial.save(tmp_path / "trial.parquet")
    loaded = nps.load(tmp_path / "trial.parquet")
    for view in ("factorial", "arm_test", "randomization_test", "tidy"):
        pd.testing.assert_frame_equal(getattr(loaded, view)(), getattr(factorial, view)(), check_dtype=False)
    assert repr(loaded) == repr(factorial) and len(loaded.contrast({"water": 2, "food": -1, "control": -1})) == 1


def test_imputations_are_pooled_by_rubins_rules():
    design = nps.ClusterRandomized(arm=["water", "food"])
    copies = [trial(), trial().assign(Y=lambda data: data["Y"] + 0.4 * (data["arm"] == "Water"))]
    results = [analyse(copy, design) for copy in copies]
    first, second = (result.factorial() for result in results)
    pooled = nps.pool(results)
    variance = (first["se"] ** 2 + second["se"] ** 2) / 2 + 1.5 * (first["est"] - second["est"]) ** 2 / 2
    np.testing.assert_allclose(pooled.factorial()["se"] ** 2, variance)
    assert pooled.arm_test()["p_value"].item() < 0.05 and "arm" in pooled.missing_information()


def test_every_arm_is_named_in_the_words_and_figures(result, factorial, tmp_path):
    abstract = flat(result.explain().split("\n\n")[1])
    labels = " ".join(text.get_text() for panel in result.plot().axes for text in panel.texts)
    assert all(arm in words for arm in ARMS for words in (abstract, repr(result), labels))
    assert "Food and Water + Food clearly differ from Usual care" in abstract and "reated" not in repr(result)
    factorial.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "water x food (interaction)" in page and "Test that no arm differs" in page


def test_a_factors_order_is_kept_and_a_treatment_column_changes_nothing(result):
    data = trial().assign(A=lambda data: data["arm"] != "Usual care")
    table = analyse(data.assign(arm=pd.Categorical(data["arm"], ARMS[::-1])), treatment="A").table
    assert list(effects(table).index) == [ARMS[0], *ARMS[:0:-1]]
    np.testing.assert_allclose(effects(table).loc[ARMS, "PCL"], effects(result.table).loc[ARMS, "PCL"])


def changed(rows, arm):
    return lambda data: data.assign(arm=data["arm"].mask(data.eval(rows), arm))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"design": nps.ClusterRandomized(arm="arm")}, "which arm is the control.*'Food', 'Usual care', 'Water'"),
        (None, {"design": nps.ClusterRandomized(arm="arm", control="usual")}, "not an arm.*Did you mean 'Usual care'"),
        (changed("id == 1", "water"), {}, "differ only by case.*'Water' and 'water'"),
        (changed("id == 0", "Usual  care"), {}, "differ only by case, spaces"),
        (changed("index == 13", "Food"), {}, r"varies within 1 of the 20 clusters \(1\); the first has Food, Water"),
        (changed("id == 1", "Watre"), {}, r"arm 'Watre' has too few clusters \(1\)"),
        (changed("id == 0", None), {"missing": "drop"}, "If a blank means the control"),
        (None, {"design": nps.ClusterRandomized(), "treatment": "arm"}, "has 4 levels.*arm="),
        (lambda data: data.assign(A=data.index % 2), {"treatment": "A"}, "'A' varies within an arm.*uptake="),
        (lambda data: data.assign(took=data.index % 2), {"uptake": "took"}, "control arm took a treatment"),
        (None, {"policy": nps.TypeB(0.5)}, "TypeB cannot be used with named arms"),
        (None, {"small_trial": False}, "small_trial=False.*cannot be used with named arms"),
        (None, {"peers": nps.Sharing("sex")}, "peers=.*cannot be used with named arms"),
        (None, {"policy": nps.AsAssigned("Water")}, "leave out the reference"),
        (lambda data: data[data["id"] % 4 > 0], {"design": nps.ClusterRandomized(arm=["water", "food"])}, "no control"),
    ],
)
def test_what_cannot_be_analysed_is_refused_by_name(change, options, message):
    with pytest.raises(nps.InputError, match=message):
        analyse(change(trial()) if change else trial(), **options)


def test_those_left_out_are_counted_in_their_own_arm():
    data = trial().assign(Y=lambda data: data["Y"].mask(data["id"] == 1))
    counts = {row["arm"]: row for row in analyse(data, missing="drop").settings["attrition"]}
    assert set(counts) == set(ARMS) and (counts["Water"]["missing_outcome"], counts["Water"]["analysed"]) == (12, 48)


def test_a_complier_effect_is_each_arms_effect_over_its_uptake():
    result = analyse(trial().assign(took=lambda data: (data["arm"] != ARMS[0]) & (data.index % 4 > 0)), uptake="took")
    compliers = result.complier_effects().set_index("arm")["est"][ARMS[1:]]
    np.testing.assert_allclose(compliers, effects(result.table)["est"][ARMS[1:]] / 0.75)


def test_a_covariate_that_is_a_factor_of_the_arms_is_left_out(result):
    adjusted = analyse(trial(), covariates=["water"])
    np.testing.assert_allclose(adjusted.table["est"], result.table["est"])
    assert warned(adjusted, "'water' determines the arm")


def test_an_arm_without_a_subgroup_is_named_and_leaves_the_others(capsys):
    data = trial().assign(sex=lambda data: data["sex"].mask(data["arm"] == "Food", "f"))
    result = analyse(data, nps.ClusterRandomized(arm=["water", "food"]), by="sex")
    men = effects(result.table.query("group == 'm'"))
    assert men["PCL"].isna().to_dict() == {"control": False, "water": False, "food": True, "water + food": False}
    capsys.readouterr()
    assert "unsupported in the food arm" in flat(repr(result)) and not capsys.readouterr().err
    assert result.factorial().groupby("group")["PCL"].count().to_dict() == {"f": 3, "m": 0}
    assert "mu at arm = food" in capsys.readouterr().err


def test_a_small_arm_is_named():
    assert warned(analyse(trial().query("id not in (1, 5)")), "The arm 'Water' has only 3")


def test_views_that_have_no_meaning_are_refused(result):
    refusals = {
        "no arm 'Watre'.*Did you mean 'Water'": lambda: result.contrast({"Watre": 1}),
        "must add up to 0": lambda: result.contrast({"Water": 1, "Food": 1}, scale="ratio"),
        "Give the scale as scale=": lambda: result.contrast(INTERACTION, "ratio"),
        "needs a factorial trial": result.factorial,
        "arm_test": result.interference_test,
    }
    for message, view in refusals.items():
        with pytest.raises(nps.InputError, match=message):
            view()


def test_the_shell_gives_the_same_contrast(result, tmp_path):
    trial().to_csv(tmp_path / "trial.csv", index=False)
    words = f"fit {tmp_path / 'trial.csv'} --cluster id --response Y --design cluster-randomized --arm arm".split()
    weights = ",".join(f"{arm}={weight}" for arm, weight in INTERACTION.items())
    words += ["--control", "Usual care", "--contrast-weights", weights, "--export", "contrast", str(tmp_path / "c.csv")]
    assert main(words) == 0
    np.testing.assert_allclose(limits(pd.read_csv(tmp_path / "c.csv")), limits(result.contrast(INTERACTION)))


@pytest.mark.r
def test_r_gives_the_same_effects_and_plans(factorial, r_package, tmp_path):
    trial().to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "arms.R").write_text(
        """library(npsaci); d <- read.csv("trial.csv")
        fit <- npsaci(Y ~ 1, d, cluster = id, design = cluster_randomized(block, arm = c(water, food)), seed = 1)
        stopifnot("oe[water + food, Mean]" %in% names(coef(fit)), length(effects_table(fit)) == 2)
        plan <- plan_trial(c(Usual = 0.3, A = 0.2, B = 0.2), 30, icc = 0.03, control = "Usual", simultaneous = TRUE)
        interaction <- policy_contrast(fit, c(`water + food` = 1, water = -1, food = -1, control = 1))
        cat(sprintf("%.15g", c(factorial_effects(fit)$PCL, interaction$PCL, plan$clusters)))"""
    )
    plan = nps.plan_trial({"Usual": 0.3, "A": 0.2, "B": 0.2}, 30, icc=0.03, control="Usual", simultaneous=True)
    expected = [*factorial.factorial()["PCL"].iloc[[0, 1, 2, 2]], plan.clusters]
    np.testing.assert_allclose(list(map(float, run_r("source('arms.R')", tmp_path).split())), expected)


def test_a_number_is_the_arm_of_that_name_before_it_is_a_position():
    data = trial().replace({"arm": {"Water": "1", "Food": "2", "Water + Food": "10"}})
    row = analyse(data).contrast(2, 1).iloc[0]
    means = data.groupby("arm")["Y"].mean()
    assert row["contrast"] == "2 vs 1" and row["est"] == pytest.approx(means["2"] - means["1"])


@pytest.mark.parametrize(
    ("levels", "control", "terms"),
    [(["no", "yes"], ["yes", "no"], ["no water", "food"]), (["A", "B"], ["B", "A"], ["water A", "food B"])],
)
def test_a_factorial_term_says_which_factor_it_is_of(levels, control, terms):
    data = trial()
    data["water"] = np.where(data["water"] == "yes", levels[1], levels[0])
    data["food"] = np.where(data["food"], levels[1], levels[0])
    result = analyse(data, nps.ClusterRandomized(arm=["water", "food"], control=control))
    assert result.factorial()["term"].tolist()[:2] == terms
