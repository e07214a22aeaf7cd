"""An uncensored outcome for each person: the response or a pseudo-value, with missing outcomes allowed for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.design_variables import design_variables
from npsaci_r.data.features import own_covariates
from npsaci_r.data.outcome_kinds import Count, EventTime, OutcomeKind, Response
from npsaci_r.designs.assignment import Assignment
from npsaci_r.estimators.fold_diagnostics import CensoringCheck
from npsaci_r.estimators.probability_floor import ProbabilityFloor
from npsaci_r.estimators.small_trial.cells import cells, level_indicators
from npsaci_r.estimators.small_trial.centring import standardised
from npsaci_r.estimators.small_trial.missing_outcomes import predicted_outcomes, probability_observed
from npsaci_r.estimators.small_trial.pseudo_values import normal_scores, pseudo_values
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.study.study import Study


@dataclass(frozen=True)
class PersonOutcomes:
    """Values whose mean in a cell is that cell's mean outcome, whatever is censored or missing.

    Attributes:
        values: As (people, fitted outcome columns); 0 for someone who is not analysed.
        censoring: How small the probabilities of remaining uncensored were.
        least_observed: The smallest probability that an outcome is observed.
    """

    values: Array
    censoring: CensoringCheck
    least_observed: float


@dataclass(frozen=True)
class _Method:
    """What a small trial does with one kind of outcome."""

    uncensored: Callable[..., Array]  # has the arguments of `pseudo_values`
    without_horizon: Callable[[Any], Array]


def _responses(outcome: Response, rows: Array, *unused: Any) -> Array:
    return outcome.values[rows, None]


def _tallies(outcome: Count, rows: Array, covariates: Any, columns: OutcomeColumns, *unused: Any) -> Array:
    return outcome.tallies[np.ix_(rows, columns.tally_positions)]


def _excess_events(outcome: Count) -> Array:
    """Return each person's events, less those that the overall rate gives their time at risk."""
    time = outcome.time_at_risk[:, -1]
    return outcome.values - time * outcome.values.sum() / max(time.sum(), 1e-300)


_METHODS: dict[type[OutcomeKind], _Method] = {
    EventTime: _Method(pseudo_values, normal_scores),
    Response: _Method(_responses, lambda outcome: outcome.values),
    Count: _Method(_tallies, _excess_events),
}


def person_outcomes(study: Study) -> PersonOutcomes:
    """Return an uncensored outcome for everyone who is analysed in a trial. Every cell has models of its own."""
    cohort = study.cohort
    assert study.assignment is not None
    floor = ProbabilityFloor.of(study.options).least
    uncensored = _METHODS[type(cohort.outcome)].uncensored
    listed = {role: own_covariates(cohort, cohort.roles[role], cohort.analysed) for role in ("event", "censoring")}
    variables = list(design_variables(cohort).values())

    def covariates_of(rows: Array) -> dict[str, Array]:
        of_design = level_indicators(variables, rows)
        return {role: np.hstack([standardised(columns[rows]), of_design]) for role, columns in listed.items()}

    fitted = study.outcomes.fitted
    values = np.zeros((len(cohort.treatment), len(fitted)))
    censoring = CensoringCheck(fitted.taus, floor)
    least_observed = 1.0
    has_value = np.zeros(len(values), dtype=bool)
    for members in cells(cohort, study.assignment, variables):
        has_value[members] = True
        observed = cohort.observed[members]
        rows = members[observed]
        values[rows] = uncensored(cohort.outcome, rows, covariates_of(rows), fitted, floor, censoring)
        if observed.all():
            continue
        of_members = covariates_of(members)
        predicted = predicted_outcomes(of_members["event"], values[members], observed)
        probability = np.maximum(probability_observed(of_members[cohort.outcome.missingness_role], observed), floor)
        values[members] = predicted + (observed / probability)[:, None] * (values[members] - predicted)
        least_observed = min(least_observed, float(probability.min()))
    _fill_unobserved_cells(cohort, study.assignment, has_value, values)
    return PersonOutcomes(values, censoring, least_observed)


def _fill_unobserved_cells(cohort: Cohort, assignment: Assignment, has_value: Array, values: Array) -> None:
    """Give the people of a cell with no observed outcome the mean of their arm, or else of the whole trial.

    That serves a few people lost by chance. Where they are more, the checks of identification withhold the estimate.
    """
    arm = cohort.per_person(assignment.arm)
    lacking = cohort.analysed & ~has_value
    for position in np.unique(arm[lacking]):
        in_arm = arm == position
        donors = has_value & in_arm if has_value[in_arm].any() else has_value
        values[lacking & in_arm] = values[donors].mean(axis=0)


def outcome_without_horizon(cohort: Cohort) -> Array:
    """Return one number for each person's outcome, by which to choose covariates.

    It uses no horizon, so that an estimate does not depend on which other times were asked for.
    """
    return _METHODS[type(cohort.outcome)].without_horizon(cohort.outcome)
