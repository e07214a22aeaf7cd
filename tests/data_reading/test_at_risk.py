"""People who are not at risk, and rows that stand for several people."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.text import code_of
from tests.helpers import flat
from tests.rates import COUNTS, INTERVALS, as_intervals, count_trial, fit

NUMBERS = ["est", "se", "PCL", "PCU"]
POLICY = {"design": None, "policy": nps.TypeB([0, 1])}


@pytest.fixture(scope="module")
def homes():
    """Synthetic households. Only the index case can be vaccinated, and has no outcome."""
    rng = np.random.default_rng(0)
    home = np.repeat(np.arange(80), 4)
    is_index = np.arange(len(home)) % 4 == 0
    vaccinated = home % 2
    ill = rng.random(len(home)) < 0.5 - 0.25 * vaccinated
    columns = {"village": home, "index": is_index, "contact": ~is_index, "A": vaccinated * is_index}
    return pd.DataFrame(columns).assign(ill=np.where(is_index, np.nan, ill), age=rng.normal(size=len(home)))


@pytest.mark.parametrize(
    "options",
    [
        POLICY | {"peers": nps.Among("index")},
        {"design": nps.ClusterRandomized(), "small_trial": True},
        {"design": nps.Bernoulli(0.5), "policy": nps.TypeB([0, 1])},
    ],
)
def test_contacts_have_the_effect_of_their_index_cases_treatment(homes, options):
    result = fit(homes, response="ill", at_risk="contact", eligible="index", **options)
    attack_rates = homes.groupby(homes["village"] % 2)["ill"].mean()
    means = result.table.query("estimand == 'mu' and among == 'ineligible'")
    assert means["est"].tolist() == pytest.approx(attack_rates.tolist(), abs=0.02)
    assert means["se"].notna().all()
    assert result.settings.data["people"] == 240
    assert not [text for text in result.settings.notes + result.diagnostics.warnings if "missing" in text]
    assert "Dropped: none" in flat(repr(result))
    assert "80 more people (40 treated, 40 untreated)" in flat(repr(result))
    assert "index cases may differ" in flat(result.explain())
    if options["design"]:
        assert result.flow()[["not_at_risk", "missing_outcome", "analysed"]].sum().tolist() == [80, 0, 240]


def test_those_not_at_risk_are_peers_just_as_those_dropped_are_whatever_their_outcome(homes):
    data = homes.assign(A=np.random.default_rng(1).integers(0, 2, len(homes)))
    options = {"design": None, "policy": nps.TypeB([0.4, 0.6]), "covariates": ["age"], "peers": nps.Among("index")}
    dropped = fit(data, response="ill", missing="drop", **options)
    worded = data.assign(ill=data["ill"].map({0: "no", 1: "yes"}).fillna("index case"))
    worded["role"] = np.where(data["index"], "index", "contact")
    result = fit(worded, response="ill", at_risk="role=contact", **options)
    np.testing.assert_allclose(result.table[NUMBERS], dropped.table[NUMBERS], atol=1e-10)


def test_an_index_case_may_have_a_time_before_0_and_no_subgroup(homes):
    data = homes.assign(day=np.where(homes["index"], -2, np.where(homes["ill"] == 1, 5, 14)))
    data = data.assign(ill=data["ill"].fillna(1), older=(data["age"] > 0).where(data["contact"]))
    options = {"time": "day", "event": "ill", "at_risk": "contact", "eligible": "index", "by": "older"}
    check = nps.check_data(data, cluster="village", treatment="A", **options)
    assert check.reading["event"]["count"] == homes["ill"].sum()
    assert check.notices == []


def test_rates_leave_out_those_not_at_risk():
    people = count_trial().assign(followed=lambda data: data["sex"] == 1)
    followed = people[people["followed"]].groupby("A")[["episodes", "years"]].sum()
    for data, roles in ((people, COUNTS), (as_intervals(people), INTERVALS)):
        means = fit(data, **roles, at_risk="followed").table.query("estimand == 'mu'")
        assert means["est"].tolist() == pytest.approx((followed["episodes"] / followed["years"]).tolist())


def test_a_cluster_with_no_one_at_risk_is_left_out_with_a_note(homes):
    data = homes.assign(contact=homes["contact"] & (homes["village"] > 1))
    result = fit(data, response="ill", at_risk="contact", eligible="index", small_trial=True)
    assert "no-one-at-risk" in map(code_of, result.settings.notes)
    assert (result.settings.data["clusters"], result.flow()["not_at_risk"].sum()) == (78, 86)


def test_who_is_at_risk_must_be_known_and_someone_must_be(homes):
    with pytest.raises(nps.InputError, match="'contact' marks no one as at risk"):
        fit(homes.assign(contact=0), response="ill", at_risk="contact")
    with pytest.raises(nps.InputError, match=r"'contact' has 1 missing \(row 3\)"):
        fit(homes.assign(contact=(1.0 * homes["contact"]).mask(homes.index == 2)), response="ill", at_risk="contact")


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(2)
    village = np.repeat(np.arange(30), 8)
    columns = {name: rng.integers(0, 2, len(village)) for name in ("A", "sex", "cases")}
    return pd.DataFrame({"village": village} | columns)


@pytest.fixture
def counts(people):
    table = people.groupby(["village", "A", "sex"])["cases"].agg(cases="sum", tested="size").reset_index()
    return table.assign(id=table.index)


@pytest.mark.parametrize("options", [{"design": nps.Bernoulli(0.5)}, {"design": None, "policy": nps.TypeB([0.4, 0.6])}])
def test_counted_rows_give_the_result_of_a_row_for_each_person(people, counts, options):
    with_empty_row = pd.concat([counts, counts.iloc[:1].assign(cases=0, tested=0)])
    result = fit(with_empty_row, response="cases", out_of="tested", covariates=["sex"], **options)
    expected = fit(people, response="cases", covariates=["sex"], **options)
    pd.testing.assert_frame_equal(result.table, expected.table)
    assert result.diagnostics.warnings == expected.diagnostics.warnings
    assert f"from {len(with_empty_row)} rows" in repr(result)
    assert "Proportion of cases out of tested" in repr(result)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"cases": 50}, "more cases in column 'cases' than people in 'tested', in row 5"),
        ({"cases": 0.5}, "'cases' is not a whole number in row 5"),
        ({"tested": -1}, "'tested' is negative in row 5"),
        ({"tested": np.nan}, r"'tested' has 1 missing \(row 5\)"),
        ({"tested": 1e9}, "most in row 5.*the limit is 5,000,000"),
        ({"sex": np.nan}, r"'sex' has \d+ missing \(row 5\)"),
    ],
)
def test_a_bad_counted_row_is_told_by_row_and_column(counts, values, words):
    counts = counts.astype(float)
    counts.loc[4, list(values)] = list(values.values())
    with pytest.raises(nps.InputError, match=words):
        fit(counts, response="cases", out_of="tested", covariates=["sex"], design=nps.Bernoulli(0.5))


def test_the_contacts_effect_is_said_once_and_one_cluster_is_singular(homes):
    data = homes.assign(contact=homes["contact"] & (homes["village"] > 0))
    result = fit(data, response="ill", at_risk="contact", eligible="index", small_trial=True)
    assert flat(result.explain()).count("Among the ineligible, the proportion") == 1
    assert "Left out 1 cluster (4 people) in which no one is at risk." in result.settings.notes
