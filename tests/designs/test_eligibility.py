"""People who cannot be treated are never compared with people who were."""

import numpy as np
import pytest

import npsaci_r as nps
from tests.helpers import cell, fit_response, small_trial, warned

DESIGNS = {
    "cohort": ([0.3, 0.7], 200, True, {"policy": nps.TypeB([0.4, 0.6])}),
    "large trial": ([0.3, 0.7], 120, False, {"design": nps.TwoStage("arm"), "policy": None}),
    "small trial": ([0.3, 0.7], 40, False, {"design": nps.TwoStage("arm"), "policy": None}),
}


def with_infants(shares, clusters, coins):
    """Two in each cluster cannot be treated, and their outcome is 5 higher. Treatment does nothing."""
    data = small_trial(shares, clusters, (6, 9), coins).assign(can=True)
    data = data.loc[data.index.repeat(1 + (data.groupby("id").cumcount() < 2))]
    data["can"] = ~data.index.duplicated()
    noise = np.random.default_rng(1).normal(size=len(data))
    return data.assign(A=data["A"] * data["can"], Z=5 * ~data["can"] + noise).reset_index(drop=True)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_higher_baseline_among_the_ineligible_is_no_effect(name):
    *shape, options = DESIGNS[name]
    table = fit_response(with_infants(*shape), eligible="can", learners="native", **options).table
    assert table.groupby("among")["estimand"].nunique().to_dict() == {"eligible": 7, "ineligible": 2, "everyone": 2}
    effects = table[~table["estimand"].str.startswith("mu") & (table["se"] > 0)]
    assert len(effects) >= 7 and (effects["est"].abs() < 3 * effects["se"]).all()
    means = table[table["estimand"] == "mu"].groupby("among")["est"].mean()
    assert means["eligible"] == pytest.approx(0, abs=0.2) and means["ineligible"] == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("clusters", [40, 120])
def test_people_with_no_chance_of_treatment_are_no_controls(clusters):
    data = with_infants([0.5], clusters, True)
    result = fit_response(data.assign(p=0.5 * data["can"]), design=nps.Bernoulli("p"), policy=None, learners="native")
    (row,) = result.table.query("estimand == 'de'").itertuples()
    assert abs(row.est) < 3 * row.se


def test_a_level_that_is_never_treated_suggests_the_option():
    data = with_infants([0.5], 80, True)
    result = fit_response(
        data.assign(age=np.where(data["can"], "adult", "infant")), covariates=["age"], learners="native"
    )
    assert warned(result, "age", "infant", "eligible=")


def test_treating_the_ineligible_is_an_error_with_its_rows():
    data = with_infants([0.5], 30, True)
    data.loc[1, "A"] = 1
    with pytest.raises(nps.InputError, match=r"row 2\b"):
        fit_response(data, eligible="can", learners="native")


def test_everyone_eligible_changes_nothing():
    data = small_trial([0.5], 60, coins=True).assign(can=1)
    plain, marked = (fit_response(data, learners="native", **each).table for each in ({}, {"eligible": "can"}))
    assert cell(marked.query("among == 'eligible'"), "de", 0.5)["est"] == pytest.approx(cell(plain, "de", 0.5)["est"])
