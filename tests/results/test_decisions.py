"""The coverage needed and the cases averted, against the table that they come from."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import npsaci_r as nps
from tests.helpers import QUICK, KnownTreatment, cell, cluster_trial, fit, fit_trial, flat, small_cohort


@pytest.fixture(scope="module")
def curve():
    question = {"policy": nps.TypeB(np.arange(5, 16) / 20, 0.3), "outcome": nps.Risk(360), "learners": "native"}
    return fit(nps.datasets.vaccine(), covariates=["age", "dist.river"], **question)


def test_the_coverage_needed_is_where_the_curve_and_its_limits_cross_the_target(curve):
    means = curve.table.query("estimand == 'mu'")
    row = curve.coverage_needed(mean=(target := cell(means, "mu", 0.5)["est"] + 0.001)).iloc[0]
    assert row["PCL"] < row["est"] < 0.5 < row["PCU"]
    for column in ("est", "PCL", "PCU"):
        assert np.interp(row[column], means["theta"], means[column]) == pytest.approx(target)


def test_a_reduction_is_against_the_reference(curve):
    reduction = cell(curve.effects("effectiveness"), "oe", 0.55)["est"]
    assert curve.coverage_needed(reduction=reduction)["est"].item() == pytest.approx(0.55)


def test_a_target_beyond_the_supported_range_gets_no_number(curve):
    row = curve.coverage_needed(mean=0.0001).iloc[0]
    assert np.isnan(row["est"]) and row["note"]


def test_cases_averted_are_the_overall_effect_split_exactly(curve):
    rows, table = curve.cases_averted(per=100).query("theta == 0.6").set_index("estimand"), curve.table
    np.testing.assert_allclose(
        rows.loc["total", ["est", "PCL", "PCU"]].astype(float),
        -100 * cell(table, "oe", 0.6)[["est", "PCU", "PCL"]].astype(float),
    )
    assert rows["est"]["direct"] + rows["est"]["spillover"] == pytest.approx(rows["est"]["total"])
    assert rows["est"]["without_spillover"] == pytest.approx(-100 * 0.3 * cell(table, "de", 0.3)["est"])
    assert rows["est"]["per_person_treated"] == pytest.approx(rows["est"]["total"] / 100 / 0.3)


def test_decisions_survive_saving_and_have_sentences_and_figures(curve, tmp_path):
    curve.save(tmp_path / "curve.csv")
    loaded = nps.load(tmp_path / "curve.csv")
    pd.testing.assert_frame_equal(loaded.cases_averted(), curve.cases_averted())
    pd.testing.assert_frame_equal(loaded.coverage_needed(reduction=0.2), curve.coverage_needed(reduction=0.2))
    assert "Cases averted" in loaded.explain() and "Coverage needed" in loaded.explain(reduction=0.2)
    assert loaded.plot("cases").axes and loaded.plot("coverage", reduction=0.2).axes


@pytest.mark.parametrize("target", [{}, {"mean": 0.1, "reduction": 0.5}])
def test_one_target_is_needed(curve, target):
    with pytest.raises(nps.InputError, match="target"):
        curve.coverage_needed(**target)


@pytest.mark.parametrize("slope", [-0.01, 0.01])
@pytest.mark.parametrize("target", [{"reduction": 0.5}, {"mean": 0.01}], ids=str)
def test_a_useless_treatment_reaches_no_target_whichever_way_its_curve_drifts(curve, slope, target):
    useless = nps.Result.of(curve)
    rows = curve._estimates
    useless._estimates = rows.assign(est=slope * (rows["theta"] - 0.3) + np.where(rows["estimand"] == "mu", 0.2, 0))
    row = useless.coverage_needed(**target).iloc[0]
    assert np.isnan(row["est"]) and row["note"].startswith("the target is not reached")
    assert "beyond" not in row["note"] and "already" not in useless.explain(**target)


@pytest.mark.parametrize("peers", [None, nps.Sharing("half")], ids=["clusters", "peers"])
def test_a_subgroup_has_its_own_coverage(peers):
    data = small_cohort(80, (4, 6)).assign(high=lambda data: data["x1"] > 0, half=lambda data: data.index % 2)
    learners = nps.Learners(QUICK.event, QUICK.censoring, KnownTreatment(slope=2, sd=0, link="logit"))
    result = fit(data, by="high", average="people", policy=nps.CIPS([0.2, 1]), learners=learners, peers=peers)
    extra = (expit(2 * data["x1"] + np.log(0.2)) - expit(2 * data["x1"])).groupby(data["high"]).mean()
    averted = result.cases_averted(per=1).query("tau == 6").pivot(index="group", columns="estimand", values="est")
    np.testing.assert_allclose(averted["total"] / averted["per_person_treated"], extra, rtol=1e-6)


@pytest.mark.parametrize("is_two_stage", [False, True])
def test_with_uptake_cases_are_for_each_person_who_took_the_treatment(is_two_stage):
    data = cluster_trial(sizes=(8, 8)).assign(arm=lambda data: data["A"], place=lambda data: data.index % 8)
    design = nps.TwoStage("arm") if is_two_stage else nps.ClusterRandomized()
    assigned = data["A"] * (data["place"] < (4 if is_two_stage else 8))
    data = data.assign(A=assigned, took=assigned * (data["place"] % 2))
    result = fit_trial(data, design=design, uptake="took", covariates=[], labels={"event": "illness"})
    averted = result.cases_averted(per=1).set_index("estimand")["est"]
    assert averted["total"] / averted["per_person_treated"] == pytest.approx(data.query("arm == 1")["took"].mean())
    assert "Each extra person who takes treatment" in flat(result.explain())
