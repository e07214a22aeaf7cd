"""Views of the tables that only some analyses add to their estimates."""

import pandas as pd

from npsaci_r.results.contents import ResultTables
from npsaci_r.results.subgroups import UNSHOWN_COLUMNS
from npsaci_r.results.views.stored import stored_table


def randomization_test(result: ResultTables) -> pd.DataFrame:
    """For a trial: two-sided p-values from redrawing the assignment as the design drew it.

    For `de`, treatments are redrawn within an arm's clusters. For `oe`, `se_0` and `se_1`, the arm and the
    reference are redrawn among their clusters. `exact` says that every possible assignment was tried. Three or more
    named arms have a further row, "all arms", for which all are redrawn; it alone allows for their number.
    """
    return stored_table(result, "randomization_test").copy()


def uptake(result: ResultTables) -> pd.DataFrame:
    """How many of the eligible took the treatment, by arm and by what they were assigned."""
    return stored_table(result, "uptake").copy()


def subgroup_differences(result: ResultTables) -> pd.DataFrame:
    """For each pair of subgroups, each estimand in `group` minus that in `versus`, with its interval and p-value."""
    return stored_table(result, "subgroup_differences").drop(columns=UNSHOWN_COLUMNS, errors="ignore")


def subgroup_test(result: ResultTables) -> pd.DataFrame:
    """For each estimand, a Wald test that it is the same in all the subgroups whose data support it."""
    return stored_table(result, "subgroup_test").copy()


def sensitivity(result: ResultTables) -> pd.DataFrame:
    """The table adjusted for each pair of confounding ratios, which are in the columns `person` and `cluster`."""
    return stored_table(result, "sensitivity").copy()


def tipping_points(result: ResultTables) -> pd.DataFrame:
    """The least confounding that moves each effect's estimate to 0, and that which moves its pointwise limit there.

    An effect has a row for each of those (`moves`) and each way to depart from 1 (`varied`): in the "person" ratio,
    in the "cluster" ratio, or in "both" by the same factor. `person` and `cluster` are the ratios found. They are
    missing, and `note` says why, if none lies between `searched_from` and `searched_to`.
    """
    return stored_table(result, "tipping_points").copy()


def covariate_strength(result: ResultTables) -> pd.DataFrame:
    """About the `person` and `cluster` ratios that each covariate would bring about, had it not been measured."""
    return stored_table(result, "covariate_strength").copy()


def sensitivity_surface(result: ResultTables) -> pd.DataFrame:
    """Each supported effect's `est` and its pointwise `margin`, on a coarse grid over all the ratios searched."""
    return stored_table(result, "sensitivity_surface").copy()
