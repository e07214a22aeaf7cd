"""Pseudo-values: uncensored stand-ins for the outcomes of censored event times.

A person's pseudo-value is their fitted mean outcome plus their residual (see `estimators/residuals.py`). Each way of
leaving follow-up has a proportional hazards model. The values have the right mean if the model of the event or that of
censoring is right. Without covariates, their mean is exactly the Kaplan-Meier or Aalen-Johansen estimate.
"""

import math
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.kaplan_meier import exit_order
from npsaci_r.data.outcome_kinds import EventTime
from npsaci_r.estimators.fold_diagnostics import CensoringCheck
from npsaci_r.estimators.residuals import Curves, residuals_by_cause
from npsaci_r.learners.protocols import SurvivalData
from npsaci_r.learners.survival.grouped_hazards import GroupedHazards
from npsaci_r.outcomes import OutcomeColumns

_RIDGE_PENALTY = 4.0  # on standardised covariates
_MOST_STEPS = 400
_STEPS_FOR_SCORES = 100
_ROWS_AT_ONCE = 2000  # bounds the memory of the (people, steps) curves


@dataclass(frozen=True)
class _ProportionalHazards:
    """A fitted model of one way of leaving follow-up."""

    times: Array
    cumulative_baseline: Array  # at those times
    relative_hazard: Array  # of each person

    @classmethod
    def fit(cls, data: SurvivalData) -> "_ProportionalHazards":
        if not data.status.any():
            return cls(np.empty(0), np.empty(0), np.ones(len(data.time)))
        orders, times = data.steps(_MOST_STEPS)
        # The fit needs a column, and one of zeros has no effect.
        design = np.ascontiguousarray(data.features.T) if data.features.size else np.zeros((1, len(data.time)))
        hazards = GroupedHazards(*data.grouped(orders), len(orders))
        coefficients, baseline = hazards.fit(design, np.full(len(design), _RIDGE_PENALTY))
        return cls(times, baseline, np.exp(coefficients @ design))

    def curves(self, people: Array) -> Curves:
        """Return the survival curves of some of the people to whom the model was fitted."""
        return Curves(self.times, np.exp(-np.outer(self.relative_hazard[people], self.cumulative_baseline)))


def pseudo_values(
    outcome: EventTime,
    rows: Array,
    covariates: dict[str, Array],
    columns: OutcomeColumns,
    floor: float,
    check: CensoringCheck,
) -> Array:
    """Return the pseudo-values of some people, from models fitted to them alone, as (rows, outcome columns).

    Args:
        outcome: The event times of the whole cohort.
        rows: The positions of those people.
        covariates: Their standardised covariates for the models of the "event" and of "censoring".
        columns: The outcomes and their times.
        floor: The least probability of remaining uncensored that a weight may use.
        check: Records how small those probabilities were.
    """
    time = outcome.time[rows]
    exit_kind = outcome.exit_kind[rows]
    censored_kind = outcome.cause_count + 1
    # At tied times the event comes first, then the competing events, and censoring last.
    order = (censored_kind + 1) * np.unique(time, return_inverse=True)[1] + exit_kind + 1

    def model_of(kind: int, role: str) -> _ProportionalHazards:
        return _ProportionalHazards.fit(SurvivalData(covariates[role], time, order, exit_kind == kind))

    cause_models = [model_of(kind, "event") for kind in range(censored_kind)]
    censoring_model = model_of(censored_kind, "censoring")
    values = np.empty((len(rows), len(columns)))
    for people in np.array_split(np.arange(len(rows)), math.ceil(len(rows) / _ROWS_AT_ONCE)):
        causes = [model.curves(people) for model in cause_models]
        censoring = censoring_model.curves(people)
        residuals = residuals_by_cause(time[people], exit_kind[people], causes, censoring, columns, floor)
        values[people] = _fitted_means(causes, columns) + residuals
        check.add(time[people], censoring)
    return values


def _fitted_means(causes: list[Curves], columns: OutcomeColumns) -> Array:
    """Return the mean outcomes under the fitted curves, of which the event's is first, as (people, columns)."""
    events, *competing = causes
    probability = -np.diff(events.survival, prepend=1.0, axis=1)  # of the event at each of its times
    for curves in competing:
        probability *= curves.at(events.times, before=True)
    values = columns.on_grid(events.times)
    without_event = values[-1]
    return probability @ (values[:-1] - without_event) + without_event


def normal_scores(outcome: EventTime) -> Array:
    """Return a score for how early each person's event came, which needs no horizon; 0 where it is not observed."""
    scores = np.zeros(len(outcome.time))
    if not outcome.event.any():
        return scores
    rows = outcome.observed
    order = exit_order(outcome.time, outcome.event)
    data = SurvivalData(np.empty((rows.sum(), 0)), outcome.time[rows], order[rows], outcome.event[rows])
    steps, _ = data.steps(_STEPS_FOR_SCORES)
    scores[rows] = GroupedHazards(*data.grouped(steps), len(steps)).normal_scores()
    return scores
