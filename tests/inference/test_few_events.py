"""Intervals for risks with few events, against the binomial ones that they must reduce to."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npsaci_r as nps
from tests.helpers import cell, warned


def trial(treated_cases, untreated_cases, **options):
    """100 clusters of 16, half treated, with the cases spread evenly over them."""
    person = np.arange(1600)
    place, own = person // 100 % 8 * 100 + person % 100, person >= 800
    data = pd.DataFrame({"id": person % 100, "A": own, "Y": place < np.where(own, treated_cases, untreated_cases)})
    usual = {"design": nps.Blocked(), "small_trial": True, "seed": 1}
    return nps.estimate(data, cluster="id", treatment="A", response="Y", **usual | options)


@pytest.mark.parametrize("small", [True, False])
def test_no_cases_give_the_exact_bound(small):
    result = trial(0, 22, small_trial=small, learners="native")
    risk, effectiveness = cell(result.table, "mu_1", 0.5), cell(result.effects("effectiveness"), "de", 0.5)
    assert (risk["PCL"], risk["PCU"]) == (0, pytest.approx(1 - 0.025 ** (1 / 800), rel=0.05))
    assert effectiveness["PCU"] == 1 and effectiveness["PCL"] == pytest.approx(0.82, abs=0.03)
    assert warned(result, "event")


@pytest.mark.parametrize("cases", [2, 7, 15])
def test_a_few_cases_give_jeffreys_interval_and_so_do_a_few_survivors(cases):
    expected = stats.beta(cases + 0.5, 800 - cases + 0.5).ppf([0.025, 0.975])
    rare, common = (
        cell(trial(each, 30).table, "mu_1", 0.5)[["PCL", "PCU"]].astype(float) for each in (cases, 800 - cases)
    )
    np.testing.assert_allclose(rare, expected, rtol=0.08)
    np.testing.assert_allclose(1 - common[::-1], rare, rtol=1e-6)


def test_the_intervals_pass_smoothly_into_walds():
    rows = pd.DataFrame([cell(trial(cases, 60).table, "mu_1", 0.5) for cases in range(14, 60, 3)])
    lean = (rows["PCU"] + rows["PCL"] - 2 * rows["est"]) / (rows["PCU"] - rows["PCL"])
    assert lean.iloc[0] > 0.1 and lean.iloc[-1] == pytest.approx(0, abs=1e-9) and lean.diff().abs().max() < 0.04


@pytest.mark.parametrize(("treated", "untreated"), [(0, 0), (0, 3), (0, 6), (1, 8), (3, 9), (3, 12), (9, 0)])
def test_p_values_bands_and_scales_agree(treated, untreated):
    result = trial(treated, untreated)
    difference, ratio = (cell(result.effects(scale), "de", 0.5) for scale in ("difference", "ratio"))
    excludes = difference["PCL"] * difference["PCU"] > 0
    assert excludes == ((ratio["PCL"] - 1) * (ratio["PCU"] - 1) > 0) and ratio["PCL"] >= 0
    assert excludes == (result.tidy().query("term == 'de'")["p.value"].item() < 0.05)
    assert difference["UCL"] <= difference["PCL"] < difference["PCU"] <= difference["UCU"]


def test_the_papers_intervals_remain_on_request():
    row = cell(trial(3, 22, small_sample=False).table, "mu_1", 0.5)
    assert row["PCU"] - row["est"] == pytest.approx(stats.norm.ppf(0.975) * row["se"])


def test_an_interval_at_another_level_needs_no_refit():
    columns = ["est", "PCL", "PCU"]
    np.testing.assert_allclose(trial(2, 20).confint(0.8)[columns], trial(2, 20, level=0.8).table[columns], rtol=1e-7)
