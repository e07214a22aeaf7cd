"""A trial's flow, baseline and ICC, against counts and formulas worked from the data."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.inference.icc import intracluster_correlation
from tests.helpers import cluster_trial, fit_trial, flat, run_r, small_cohort

VIEWS = ("flow", "baseline", "icc")


@pytest.fixture(scope="module")
def people():
    """Cluster 0 is absent, which breaks a pair. Cluster 3 has no outcome, which breaks another."""
    data = cluster_trial(20).query("id != 0")
    return data.assign(
        y=data["y"].mask((data.index % 10 == 0) | (data["id"] == 3)),
        x1=data["x1"].mask(data.index % 15 == 0),
        A=data["A"].mask(data.index == 50),
        sex=np.where(data["x2"], "women", "men"),
        urban=(data["id"] % 3 == 0).astype(int),
    )


@pytest.fixture(scope="module")
def trial(people):
    design = nps.ClusterRandomized(strata="pair")
    return fit_trial(people, design=design, missing="drop", covariates=["x1", "sex", "urban"])


@pytest.fixture(scope="module")
def analysed(people):
    return people.query("pair > 1").dropna()


def test_the_flow_counts_every_row_once_in_its_clusters_arm(trial, people, analysed):
    arm = people["id"] % 2
    lacks_outcome = people["y"].isna()
    lacks_other = people.isna().any(axis=1) & ~lacks_outcome
    expected = {
        "clusters": [9, 10],
        "people": arm.value_counts().sort_index().tolist(),
        "clusters_analysed": [8, 8],
        "analysed": analysed.groupby("A").size().tolist(),
        "missing_outcome": lacks_outcome.groupby(arm).sum().tolist(),
        "missing_other": lacks_other.groupby(arm).sum().tolist(),
        "incomplete_stratum": people.query("pair <= 1").dropna().groupby("A").size().tolist(),
    }
    assert trial.flow().to_dict("list") == {"arm": ["0", "1"], **expected}
    assert f"We analysed {len(analysed)} people in 16 clusters" in flat(trial.explain())
    drawn = [text.get_text() for text in trial.plot("flow").axes[0].texts]
    assert {f"19 clusters, {len(people)} people", f"8 clusters, {expected['analysed'][1]} people"} <= set(drawn)


def test_the_baseline_is_that_of_those_analysed(trial, analysed):
    table = trial.baseline().set_index(["level", "covariate", "category", "arm"])
    x1 = analysed.groupby("A")["x1"].agg(["mean", "var"])
    assert table.loc[("people", "x1", "", "1"), "smd"] == pytest.approx(
        x1["mean"].diff()[1] / np.sqrt(x1["var"].mean())
    )
    women = (analysed["sex"] == "women").groupby(analysed["A"]).mean()
    smd = women.diff()[1] / np.sqrt((women * (1 - women)).mean())
    assert table.loc[("people", "sex", "women", "1"), "smd"] == pytest.approx(smd)
    clusters = analysed.query("A == 0").groupby("id").agg(urban=("urban", "first"), x1=("x1", "mean"))
    assert table.loc[("clusters", "urban", "1", "0"), "count"] == clusters["urban"].sum()
    assert table.loc[("clusters", "x1", "", "0"), "sd"] == pytest.approx(clusters["x1"].std())
    text = trial.baseline(formatted=True)
    lines = {label.strip(): cells for label, *cells in text.to_numpy()}
    assert list(text)[1:] == ["Control", "Treatment", "SMD"]
    assert lines["urban, n (%)"][0] == f"{clusters['urban'].sum()} ({100 * clusters['urban'].mean():.1f})"


def test_the_icc_is_that_of_the_analysis_of_variance_and_plans_a_trial():
    data = cluster_trial(20, (8, 8))
    data["y"] = 10 + data["x1"] + 3 * data["A"] + np.sin(data["id"])
    means = data.groupby("id")["y"].mean()
    between = 8 * means.groupby(means.index % 2).var().mean()
    within = data.groupby("id")["y"].var().mean()
    row = fit_trial(data).icc().iloc[0]
    assert row["PCL"] < row["est"] == pytest.approx((between - within) / (between + 7 * within))
    assert row["design_effect"] == pytest.approx(1 + 7 * row["est"]) and row["est"] < row["PCU"]
    arm_means = data.groupby("A")["y"].mean()
    assert row["cv"] == pytest.approx(np.sqrt((between - within) / 8 / (arm_means**2).mean()))
    assumed = row[["cluster_size", "size_cv", "sd"]].to_dict()
    arms = {0: (None, 11.5), 1: (12, None)}
    by_icc, by_cv = (nps.plan_trial(arms, **assumed, **given) for given in ({"icc": row["est"]}, {"cv": row["cv"]}))
    assert by_icc.clusters == pytest.approx(by_cv.clusters, rel=0.1)


def test_censoring_does_not_dilute_the_icc():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(50), 60)
    time = rng.exponential(rng.lognormal(0, 0.8, 50)[cluster])
    followed = rng.exponential(1, len(time))
    data = pd.DataFrame({"id": cluster, "A": cluster % 2, "Y": np.minimum(time, followed), "D": time <= followed})
    censored = fit_trial(data, covariates=[], response=None, time="Y", event="D", outcome=nps.Risk(1.2)).icc()
    complete = fit_trial(data[["id", "A"]].assign(y=time <= 1.2), covariates=[]).icc()
    assert censored["est"].item() == pytest.approx(complete["est"].item(), rel=0.2)
    assert censored["sd"].item() == pytest.approx(complete["sd"].item(), rel=0.02)


@pytest.mark.parametrize(
    ("size", "values", "icc"), [(1, np.arange(8), np.nan), (2, np.zeros(8), np.nan), (2, [1, 1, 2, 2, 4, 4, 7, 7], 1)]
)
def test_degenerate_outcomes_have_no_icc_or_one_of_1(size, values, icc):
    estimate = intracluster_correlation(np.array(values) - np.mean(values), np.arange(8) // size, np.zeros(8)).estimate
    np.testing.assert_equal(estimate, icc)


def _designs():
    data = small_cohort(18, (6, 6)).drop(columns="fold").assign(y=lambda data: data["x1"] + data["Y"])
    place = data.index % 6
    third = data["id"] % 3
    arm = np.array(["none", "some", "most"])[third]
    coins = np.random.default_rng(1).integers(2, size=len(data))
    named = {"design": nps.ClusterRandomized(arm="arm", control="some"), "treatment": None}
    return {
        "bernoulli": (data.assign(A=coins), {"design": nps.Bernoulli(0.5)}, ["0", "1"]),
        "blocked": (
            data.assign(A=(place < 2) * 1, child=place < 4),
            {"design": nps.Blocked(), "eligible": "child"},
            ["0", "1", "ineligible"],
        ),
        "two-stage": (
            data.assign(arm=arm, A=(place < 2 * third) * 1),
            {"design": nps.TwoStage("arm")},
            ["none", "some", "most"],
        ),
        "named": (data.assign(arm=arm).drop(columns="A"), named, ["some", "most", "none"]),
    }


@pytest.mark.parametrize("design", _designs())
def test_every_design_has_the_views_and_keeps_them_when_saved(design, tmp_path):
    data, options, arms = _designs()[design]
    data = data.assign(y=data["y"].mask((data.index % 11 == 0) | (data["id"] == 4)))
    result = fit_trial(data, **options, missing="drop", by="x2")
    flow = result.flow()
    assert flow["arm"].tolist() == arms and flow["people"].sum() == len(data)
    assert (flow["people"] == flow["analysed"] + flow["missing_outcome"]).all()
    assert flow["analysed"].sum() == data["y"].count() == result.settings["data"]["people"]
    assert set(result.baseline().query("level == 'people'")["covariate"]) == {"x1", "x2"}
    result.save(tmp_path / "trial.parquet")
    loaded = nps.load(tmp_path / "trial.parquet")
    for view in VIEWS:
        for formatted in (False, True):
            before, after = (getattr(version, view)(formatted=formatted) for version in (result, loaded))
            pd.testing.assert_frame_equal(after, before, check_dtype=False)


def test_pooling_averages_the_baseline_and_widens_the_icc():
    data = cluster_trial()
    copies = [data.assign(y=data["x1"] + shift * np.sin(data["id"]), x1=data["x1"] + shift) for shift in (0.5, 1.5)]
    results = [fit_trial(copy) for copy in copies]
    pooled = nps.pool(results)
    np.testing.assert_allclose(pooled.baseline()["mean"], sum(result.baseline()["mean"] for result in results) / 2)
    mean = sum(result.icc()[["est", "PCL", "PCU"]].iloc[0] for result in results) / 2
    row = pooled.icc().iloc[0]
    assert row["est"] == pytest.approx(mean["est"]) and row["PCL"] < mean["PCL"] and row["PCU"] > mean["PCU"]
    assert pooled.flow()["analysed"].sum() == len(data)


def test_the_report_has_them_and_an_observational_study_does_not(trial, result, tmp_path):
    trial.report(tmp_path / "report.html")
    study = (tmp_path / "report.html").read_text(encoding="utf-8").split('<h2 id="study">')[1].split("<h2")[0]
    assert all(words in study for words in ("<img", "Stratum lacked an arm", "x1, mean (SD)", "Pooled within arms"))
    for view in VIEWS:
        with pytest.raises(nps.InputError, match="needs a trial"):
            getattr(result, view)()


@pytest.mark.r
def test_r_has_them_and_its_counts_agree(trial, analysed, r_package, tmp_path):
    trial.save(tmp_path / "trial.rds")
    code = """library(npsaci); fit <- read_npsaci("trial.rds"); pdf(NULL); plot(fit, "flow")
    cat(sum(flow(fit)$analysed), nobs(fit), glance(fit)$n.events, nrow(icc(fit, by_arm = TRUE)), "")
    cat(names(baseline(fit, formatted = TRUE))[-1])"""
    people = len(analysed)
    assert run_r(code, tmp_path) == f"{people} {people} {analysed['y'].sum():.0f} 2 Control Treatment SMD"


def test_the_count_of_the_eligible_says_when_it_is_of_more_than_those_analysed():
    data = cluster_trial(12)
    child = data.index % 3 > 0
    data = data.assign(child=child, A=data["A"] * child, y=data["y"].mask(data.index % 4 == 0))
    methods = flat(str(fit_trial(data, design=nps.ClusterRandomized(), eligible="child", missing="adjust").explain()))
    assert f"We analysed {data['y'].count()} people" in methods
    assert f"Of {len(data)} people, not all of whom were analysed, only {child.sum()} were eligible" in methods


def test_the_baseline_keeps_the_order_of_a_factors_levels():
    data = cluster_trial()
    grades = ["low", "mid", "high"]
    data["grade"] = pd.Categorical.from_codes((data.index + 1) % 3, [*grades, "unused"], ordered=True)
    data["age"] = pd.Categorical.from_codes(data.index % 2, ["young", "old"])
    table = fit_trial(data, covariates=["grade"], by="age").baseline().query("level == 'people' and arm == '0'")
    assert table["category"].tolist() == [*grades, "young", "old"]
