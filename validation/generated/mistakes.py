"""Mistakes that users make in choosing covariates, in coding values, and in naming their design."""

import numpy as np
import pandas as pd

import npsaci_r as nps
from validation.generated.losses import one_arm
from validation.generated.study import Study


def copy_the_arm(study: Study) -> None:
    """List the arm among the covariates, under other labels."""
    study.add_covariate("allocation", np.where(one_arm(study), "intervention", "usual care"))


def copy_the_arm_as_a_number(study: Study) -> None:
    """List the coverage that each cluster's arm aimed at."""
    study.add_covariate("allocation", np.where(one_arm(study), 70, 30))


def nearly_copy_the_treatment(study: Study) -> None:
    """List the antibody level after treatment, which tells the treated from the untreated."""
    study.add_covariate("allocation", np.round(10 + 8 * study.assigned + study.rng.normal(0, 1, study.size), 1))


def adjust_for_uptake(study: Study) -> None:
    """List who took the treatment, in place of giving it as `uptake`."""
    study.add_covariate("allocation", study.data.pop("took"))
    del study.options["uptake"]


def copy_the_outcome(study: Study, noise: float) -> None:
    """List a second record of the outcome, with noise of this many standard deviations."""
    outcome = study.data["score" if "score" in study.data else "ill"]
    outcome = outcome.fillna(outcome.median())
    study.add_covariate("chart_review", outcome + study.rng.normal(0, noise * outcome[study.present].std(), study.size))


def dont_know_code(study: Study) -> None:
    """Record 8 for "don't know" in a response of 0 or 1."""
    study.data.loc[study.happens(0.04) & study.observed, "ill"] = 8


def tick_uptake(study: Study) -> None:
    """Record uptake as "yes" or blank, and drop missing values."""
    study.data["took"] = study.data["took"].map({1: "yes"})
    study.options["missing"] = "drop"


def force_a_stepped_wedge(study: Study, period_names_clusters: bool) -> None:
    """Replace the data by four periods of the same people. Clusters cross over in turn, and the risk rises anyway."""
    first_treated_period = study.rng.permutation(np.arange(study.cluster_count) % 3 + 2)[study.cluster]
    periods = []
    for period in (1, 2, 3, 4):
        is_treated = period >= first_treated_period
        is_case = study.happens(study.baseline * period / 4)
        periods.append(study.data.assign(period=period, vaccine=is_treated.astype(int), ill=is_case.astype(int)))
    study.data = pd.concat(periods, ignore_index=True)
    study.options["design"] = nps.Blocked()
    if period_names_clusters:
        study.options |= {"cluster": [study.name("village"), "period"], "design": nps.ClusterRandomized()}
    study.is_answerable = False


def ignore_dose_dates(study: Study) -> None:
    """Class people as ever treated, though doses came during follow-up, and leave the days of the doses unused."""
    study.options["treatment"] = study.name("vaccine")
    study.data["vaccine"] = study.data["dosed"].notna().astype(int)
    del study.options["treatment_time"], study.options["landmark"]
    study.is_answerable = False


def never_dosed_code(study: Study, code: int) -> None:
    """Record a code in place of a blank for those who were never treated."""
    study.data["dosed"] = study.data["dosed"].fillna(code)


def placeholder_date(study: Study) -> None:
    """Record 1 January 1900 for those who were never treated."""
    study.data["dosed"] = study.data["dosed"].fillna(pd.Timestamp("1900-01-01"))


def mistyped_year(study: Study) -> None:
    """Put one exit two centuries late."""
    row = study.data["days"].first_valid_index()
    study.data.loc[row, "days"] += pd.DateOffset(years=200)
