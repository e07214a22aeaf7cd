"""The columns that describe a study's design, on which the loss of outcomes may depend.

Nobody lists these among the covariates, since they have roles of their own. Yet sites, arms and subgroups differ in
whom they lose, and those who refuse a treatment are seldom seen again. So every estimator's models of censoring and of
missing outcomes have them. Eligibility is not here, since every model has it; see `Exposure.covariates`.
"""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort


def design_variables(cohort: Cohort) -> dict[str, Array]:
    """Return each person's stratum, subgroup and uptake, of which a study has any that vary.

    Each is a code from 0 for every person. Codes follow the cohort's order, so they do not depend on the labels.
    """
    variables = baseline_design_variables(cohort)
    if cohort.uptake is not None and not _is_lost_with_the_outcome(cohort.uptake, cohort):
        variables |= _varying({"uptake": np.nan_to_num(cohort.uptake, nan=-1)})
    return variables


def baseline_design_variables(cohort: Cohort) -> dict[str, Array]:
    """Return those of `design_variables` that are known before treatment, and so may predict the outcome too."""
    return _varying({"stratum": cohort.stratum, "subgroup": cohort.group})


def codes_of(*columns: Array) -> Array:
    """Return a code for each distinct combination of the columns' values, from 0 in the order of first appearance."""
    combination = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        levels, level = np.unique(column, return_inverse=True)
        _, first_rows, combination = np.unique(
            combination * len(levels) + level, return_index=True, return_inverse=True
        )
    return first_rows.argsort().argsort()[combination]


def _varying(columns: dict[str, Array | None]) -> dict[str, Array]:
    return {name: codes_of(column) for name, column in columns.items() if column is not None and np.ptp(column) > 0}


def _is_lost_with_the_outcome(uptake: Array, cohort: Cohort) -> bool:
    """Return whether uptake is unknown for most of those without an outcome, so that it cannot say who they are."""
    without_outcome = cohort.analysed & ~cohort.observed
    return bool(without_outcome.any() and np.isnan(uptake[without_outcome]).mean() > 0.5)
