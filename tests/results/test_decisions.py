"""The coverage needed and the cases averted, against the table that they come from."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from tests.helpers import cell, fit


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
