"""Covariates that copy or follow the arm, the treatment or the outcome."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.text import code_of
from tests.helpers import run_r
from tests.identification.studies import DESIGNS, QUICK, RESPONSE, TIMES, checked, codes, people, warning

NOISE = np.random.default_rng(1).normal(size=10_000)
COPIES_OF_TREATMENT = {
    "labels": lambda data: data["A"].map({0: "usual care", 1: "intervention"}),
    "doses": lambda data: data["A"] * (1 + data.index % 3),
    "brand": lambda data: np.where(data["A"], np.where(data.index % 2, "one", "other"), "none"),
    "blank if untreated": lambda data: data["age"].where(data["A"] == 1) + 7,
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("copy", COPIES_OF_TREATMENT)
def test_a_copy_of_the_treatment_is_left_out(design, copy):
    data = people(design).assign(extra=COPIES_OF_TREATMENT[copy])
    study = checked(data, **RESPONSE, **DESIGNS[design], covariates=["extra", "age"], missing="impute")
    assert list(study.cohort.covariates) == ["age"] and "'extra'" in warning(study, "copy-of-the-treatment")


@pytest.mark.parametrize(
    ("design", "copy"),
    [
        ("two-stage", lambda data: data["arm"].map({"low": 25, "high": 75})),
        ("two-stage", lambda data: data["arm"] + " " + data["site"]),
        ("cluster-randomised", lambda data: 8 * data["A"] + NOISE[: len(data)]),
        ("blocked", lambda data: 8 * data["A"] + NOISE[: len(data)]),
        ("observational", lambda data: (100 * data.groupby("village")["A"].transform("mean")).round()),
        ("observational", lambda data: data.groupby("village")["A"].transform("sum") - data["A"]),
    ],
)
def test_other_records_of_the_exposure_are_left_out(design, copy):
    study = checked(people(design).assign(extra=copy), **RESPONSE, **DESIGNS[design], covariates=["extra"])
    assert not study.cohort.covariates and warning(study, "copy-of-the-treatment")


@pytest.mark.parametrize(
    ("roles", "copy"),
    [
        (RESPONSE, lambda data: np.log(data["y"])),
        (RESPONSE | {"response": "case"}, lambda data: data["case"].map({0: "well", 1: "ill"})),
        (TIMES, lambda data: data["days"] / 7),
        (TIMES, lambda data: data["age"].where(data["case"] == 1)),
    ],
)
def test_a_copy_of_the_outcome_is_left_out(roles, copy):
    options = roles | DESIGNS["cluster-randomised"] | {"covariates": ["extra"], "missing": "impute"}
    study = checked(people().assign(extra=copy), **options)
    assert not study.cohort.covariates and warning(study, "copy-of-the-outcome")


@pytest.mark.parametrize("clusters", [20, 62])
def test_the_result_is_that_without_the_copy(clusters):
    data = people(clusters=clusters, size=4)
    options = RESPONSE | QUICK | DESIGNS["cluster-randomised"]
    with_copy = nps.estimate(data, **options, covariates={"response": ["age", "arm"]}, categorical=["arm"])
    pd.testing.assert_frame_equal(
        with_copy.table, nps.estimate(data, **options, covariates={"response": ["age"]}).table
    )
    assert codes(with_copy) == ["copy-of-the-treatment"] and "arm" not in with_copy.settings.covariates["event"]


def test_check_data_tells_of_a_copy_without_a_policy():
    data = people("observational").assign(extra=COPIES_OF_TREATMENT["labels"])
    (notice,) = nps.check_data(data, **RESPONSE, covariates=["extra"]).notices
    assert code_of(notice) == "copy-of-the-treatment" and "confounded" in notice


@pytest.mark.r
def test_a_dot_in_an_r_formula(r_package, tmp_path):
    people()[["village", "A", "y", "arm", "age"]].to_csv(tmp_path / "trial.csv", index=False)
    code = """library(npsaci); trial <- read.csv("trial.csv")
    fit <- function(f) npsaci(f, trial, treatment = A, cluster = village, design = cluster_randomized(), seed = 1)
    dot <- withCallingHandlers(fit(y ~ .), warning = function(w) cat(conditionMessage(w)))
    stopifnot(identical(dot$table, fit(y ~ age)$table))"""
    (tmp_path / "dot.R").write_text(code)
    assert "The covariate 'arm' determines the arm" in run_r("source('dot.R')", tmp_path)


@pytest.mark.parametrize("design", ["cluster-randomised", "two-stage", "blocked", "Bernoulli"])
def test_uptake_as_a_covariate_is_named(design):
    data = people(design).assign(took=lambda data: data["A"] * (NOISE[: len(data)] < 0.5))
    study = checked(data, **RESPONSE, **DESIGNS[design], covariates=["age", "took"])
    assert "'took'" in warning(study, "covariate-follows-assignment")


def test_a_covariate_of_strata_with_unequal_allocation_is_no_alarm():
    data = people(clusters=60, size=4)
    data["site"] = data["village"] < 30
    data["A"] = (data["site"] == (data["village"] % 6 > 0)).astype(int)
    study = checked(data, **RESPONSE, design=nps.ClusterRandomized(strata="site"), covariates=["site"])
    assert study.findings.warnings == []


def test_a_confounder_with_a_cut_off_is_kept_and_leaves_no_interval():
    data = people("observational").assign(A=lambda data: (data["age"] > 40).astype(int))
    study = checked(data, **RESPONSE, **DESIGNS["observational"], covariates=["age"])
    assert "age" in study.cohort.covariates and study.withheld[0].interval.all()
    assert "'age' determines who is treated" in warning(study, "covariate-predicts-treatment")


def test_a_copy_with_some_slips_is_named():
    data = people("observational").assign(extra=lambda data: data["A"] ^ (data.index % 50 == 0))
    study = checked(data, **RESPONSE, **DESIGNS["observational"], covariates=["extra"])
    assert "'extra' all but determines" in warning(study, "covariate-predicts-treatment")


@pytest.mark.parametrize(("noise", "warns"), [(0.1, True), (0.6, False)])
def test_a_second_measurement_of_the_response_is_named(noise, warns):
    data = people("observational", 40).assign(extra=lambda data: data["y"] + noise * NOISE[: len(data)])
    study = checked(data, **RESPONSE, **DESIGNS["observational"], covariates=["extra"])
    assert bool(warning(study, "covariate-predicts-response")) == warns


def test_the_size_of_a_cluster_is_no_copy_of_the_number_treated():
    data = pd.concat([people("blocked", 6, size).assign(size=size) for size in (4, 8, 20)], ignore_index=True)
    data["village"] += 100 * data["size"]
    study = checked(data, **RESPONSE, **DESIGNS["blocked"], covariates=["size"])
    assert list(study.cohort.covariates) == ["size"] and study.findings.warnings == []
