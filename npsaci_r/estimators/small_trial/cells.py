"""How the design reaches a small trial's models of censoring and of missing outcomes.

Who is lost often depends on the arm, the stratum, the subgroup or uptake, and so does the outcome. People of different
arms, eligibility or treatment never share a model. A cell of those is split further by each variable of the design
that leaves enough people in every part. A variable that does not is a covariate of the cell's models instead.
"""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment

_FEWEST_IN_A_PART = 100  # observed outcomes, from which a part fits its own slopes on the covariates
_MOST_LEVELS = 200
# Under the models' ridge penalties, this shrinks a level's log hazard ratio as a standard normal prior would.
_INDICATOR_SCALE = 2.0


def cells(cohort: Cohort, assignment: Assignment, variables: list[Array]) -> list[Array]:
    """Return the positions of the people of each cell that has an observed outcome.

    Args:
        cohort: The data.
        assignment: The trial's design.
        variables: Each person's level of each further variable of the design.
    """
    groups = [np.flatnonzero(cohort.analysed)]
    for levels in (cohort.per_person(assignment.arm), cohort.exposure.eligible, cohort.treatment):
        groups = [part for members in groups for part in _split(members, levels)]
    for levels in variables:
        groups = [part for members in groups for part in _split_if_large(members, levels, cohort.observed)]
    return [members for members in groups if cohort.observed[members].any()]


def _split(members: Array, levels: Array) -> list[Array]:
    ordered = members[np.argsort(levels[members], kind="stable")]
    _, starts = np.unique(levels[ordered], return_index=True)
    return np.split(ordered, starts[1:])


def _split_if_large(members: Array, levels: Array, observed: Array) -> list[Array]:
    parts = _split(members, levels)
    if all(observed[part].sum() >= _FEWEST_IN_A_PART for part in parts):
        return parts
    return [members]


def level_indicators(variables: list[Array], rows: Array) -> Array:
    """Return a centred column for each level of the variables that vary among these people, as (rows, columns).

    They are not standardised, so that a level with few people is shrunk more than one with many. Where a variable has
    more than 200 levels, the smallest share the intercept.

    Args:
        variables: Everyone's level of each variable.
        rows: The positions of the people.
    """
    blocks = [np.empty((len(rows), 0))]
    for variable in variables:
        levels, counts = np.unique(variable[rows], return_counts=True)
        if len(levels) > 1:
            largest = levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
            indicators = variable[rows, None] == largest
            blocks.append(_INDICATOR_SCALE * (indicators - indicators.mean(axis=0)))
    return np.hstack(blocks)
