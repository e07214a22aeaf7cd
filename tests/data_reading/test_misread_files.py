"""Synthetic files that invite a wrong answer. Each is read rightly, or the user is told the cause and the remedy."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.cli import main
from tests.helpers import cell

FOLDER = Path(__file__).parent / "files" / "misread"
COLUMNS = {"cluster": "id", "treatment": "A", "time": "days", "event": "case", "covariates": ["x", "sex"]}
RESPONSE = {"time": None, "event": None, "response": "y", "outcome": None}
WHOLE_CLUSTERS = RESPONSE | {"covariates": None, "policy": None, "design": nps.ClusterRandomized()}


def analyse(data, **options):
    usual = {"policy": nps.TypeB(0.5), "outcome": nps.Risk(360), "learners": "native", "folds": 2, "seed": 1}
    return nps.estimate(FOLDER / f"{data}.csv" if isinstance(data, str) else data, **COLUMNS | usual | options)


def said(data, **options):
    try:
        return " ".join(analyse(data, **options).diagnostics.warnings)
    except nps.InputError as error:
        return str(error)


def changed(name, **columns):
    return pd.read_csv(FOLDER / f"{name}.csv").assign(**columns)


def exits_since(epoch):
    return changed("serial_dates", exit_date=lambda rows: rows["exit_date"] + epoch)


TOLD = {
    "dropped outcomes": ("missing_responses", RESPONSE | {"missing": "drop"}, "missing=.adjust"),
    "imputations": ("imputations", {}, r"imputation='\.imp'"),
    "imputations without ids": (changed("imputations").drop(columns=".id"), {}, r"imputation='\.imp'"),
    "strata": ("stratified_trial", WHOLE_CLUSTERS, "'stratum'.*strata="),
    "later treatment": ("treated_later", {}, "days_to_vaccination.*immortal.*landmark"),
    "a copy of the time": ("outcome_copy", {"covariates": ["x", "months"]}, "months.*covariates"),
    "a copy of the event": ("outcome_copy", {"covariates": ["x", "status"]}, "status.*covariates"),
    "times for cases only": ("time_only_for_cases", {}, "days.*last day"),
    "the same, dropped": ("time_only_for_cases", {"missing": "drop"}, "days.*last day"),
    "the same, as 0": (changed("time_only_for_cases").fillna(0), {}, "days.*last day"),
    "Excel's days": ("serial_dates", {"time": "exit_date"}, "exit_date.*origin"),
    "Stata's days": (exits_since(-21916), {"time": "exit_date"}, "exit_date.*origin"),
    "long ids": ("long_ids_float", {}, "'id'.*text"),
    "counts": ("counts", RESPONSE | {"sample_weight": "n", "covariates": None}, "'n'.*peers"),
    "negative times": (
        changed("near_ties", years=lambda rows: rows["years"].mask(rows.index < 3, -2.0)),
        {"time": "years"},
        "origin",
    ),
}


@pytest.mark.parametrize("name", TOLD)
def test_the_user_is_told(name):
    data, options, words = TOLD[name]
    assert re.search(words, said(data, **options), re.DOTALL)


def test_the_check_command_tells_it_too(capsys):
    main(
        [
            "check",
            str(FOLDER / "treated_later.csv"),
            *["--cluster", "id", "--treatment", "A", "--time", "days", "--event", "case"],
        ]
    )
    assert "days_to_vaccination" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("name", "options", "estimand", "truth"),
    [
        ("missing_responses", RESPONSE | {"missing": "adjust"}, "de", 1),
        ("stratified_trial", WHOLE_CLUSTERS | {"design": nps.ClusterRandomized("stratum")}, "oe", 0),
        ("treated_later", {"treatment": None, "treatment_time": "days_to_vaccination", "landmark": 90}, "de", 0),
    ],
)
def test_the_remedy_finds_the_truth(name, options, estimand, truth):
    row = analyse(name, **options).table.query("estimand == @estimand").iloc[-1]
    assert row["PCL"] < truth < row["PCU"]


def test_no_treated_cases_give_about_the_exact_bounds():
    result = analyse("no_treated_cases", folds=5)
    assert cell(result.table, "mu_1", 0.5)["PCU"] == pytest.approx(0.0043, rel=0.5)
    assert cell(result.effects("effectiveness"), "de", 0.5)["PCL"] == pytest.approx(0.82, abs=0.1)


def test_imputations_count_each_person_once():
    people = (changed("imputations")[".imp"] == 1).sum()
    assert f"{people:,} in" in repr(analyse("imputations", imputation=".imp"))


def test_times_that_differ_by_rounding_are_tied():
    table = analyse("near_ties", time="years", outcome=nps.Risk(0.2)).table
    np.testing.assert_allclose([cell(table, name, 0.5)["est"] for name in ("mu_1", "mu_0")], [0.095, 0.171], atol=0.025)


def test_serial_dates_are_read_with_their_origin():
    in_days = changed("serial_dates", days=lambda rows: rows["exit_date"] - rows["enrol"])
    assert analyse("serial_dates", time="exit_date", origin="enrol").table.equals(analyse(in_days).table)


@pytest.mark.parametrize("role", [RESPONSE | {"covariates": ["x", "site"]}, RESPONSE | {"by": "site"}])
def test_a_column_may_name_the_cluster_and_have_another_role(role):
    assert analyse("household_reused", cluster=["site", "household"], **role).table["est"].notna().all()


@pytest.mark.parametrize("form", ["({})", "{}-"])
def test_accountants_negatives_are_numbers(form, tmp_path):
    plain = changed("outcome_copy")
    plain.assign(x=[form.format(-each) if each < 0 else each for each in plain["x"]]).to_csv(
        tmp_path / "data.csv", index=False
    )
    assert analyse(tmp_path / "data.csv").table.equals(analyse(plain).table)


def test_a_baseline_measure_of_the_outcome_raises_no_alarm():
    data = changed("missing_responses").dropna()
    data["before"] = data["y"] - data["A"] + np.random.default_rng(0).normal(0, 0.25 * data["y"].std(), len(data))
    assert "before" not in re.findall(r"'(\w+)'", said(data, **RESPONSE, covariates=["before"]))


@pytest.mark.parametrize(
    ("name", "covariates"),
    [("vaccine", ["age", "dist.river"]), ("cholera", ["age", "dist.river"]), ("outbreak", ["child", "crowding"])],
)
def test_the_synthetic_cohorts_raise_no_alarm(name, covariates):
    roles = {"cluster": "id", "time": "Y", "event": "D", "treatment": "A", "covariates": covariates}
    assert not nps.check_data(getattr(nps.datasets, name)(), **roles).notices
