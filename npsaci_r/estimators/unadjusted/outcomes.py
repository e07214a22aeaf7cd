"""For each kind of outcome, one number a person whose weighted mean is the plainest estimate of a group's mean."""

from collections.abc import Callable
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.outcome_kinds import Count, EventTime, OutcomeKind, Response
from npsaci_r.outcomes import OutcomeColumns


def plain_values(outcome: OutcomeKind, columns: OutcomeColumns, people: Array, weights: Array) -> Array:
    """Return a group's values, as (people, columns). They are NaN in a column that the group's data do not reach.

    Args:
        outcome: What was recorded of everyone.
        columns: The outcomes asked for.
        people: The positions of the group's people, whose outcomes are all observed.
        weights: Their positive weights.
    """
    return _BY_KIND[type(outcome)](outcome, columns, people, weights)


def censored_before(outcome: OutcomeKind, tau: float) -> Array | np.bool_:
    """Return who left follow-up too soon to show their outcome at a time. For a response, no one did.

    Args:
        outcome: What was recorded of everyone.
        tau: The time.
    """
    if isinstance(outcome, EventTime):
        return outcome.censored & (outcome.time < tau)
    return np.False_


def _responses(outcome: Response, columns: OutcomeColumns, people: Array, weights: Array) -> Array:
    return np.repeat(outcome.values[people, None], len(columns), axis=1)


def _tallies(outcome: Count, columns: OutcomeColumns, people: Array, weights: Array) -> Array:
    return outcome.tallies[np.ix_(people, columns.tally_positions)]


def _kaplan_meier_pseudo_values(outcome: EventTime, columns: OutcomeColumns, people: Array, weights: Array) -> Array:
    """Return the Kaplan-Meier estimate plus each person's influence on it; with competing events, Aalen-Johansen's.

    At the k-th time of exit, let Y be the weight at risk, h the hazard of the event, e that of an event of any cause,
    and S the probability of none before. With g the outcome's value at that time less its value without the event,

        estimate = the value without the event + sum over k of S h g.

    A person moves h by (dN - h) / Y at each time at which they are at risk, where dN is 1 if they then have the event,
    and e likewise. A change in h counts S g, and one in e counts -L / (1 - e), where L is the sum's part after k.
    """
    times, exit_time = np.unique(outcome.time[people], return_inverse=True)
    has_event = outcome.event[people]
    has_any_event = ~outcome.censored[people]
    at_risk = np.bincount(exit_time, weights)[::-1].cumsum()[::-1]
    hazard = np.bincount(exit_time, weights * has_event) / at_risk
    any_hazard = np.bincount(exit_time, weights * has_any_event) / at_risk
    survival_before = np.append(1, np.cumprod(1 - any_hazard)[:-1])

    values = columns.on_grid(times)
    without_event = values[-1]
    effect_of_hazard = survival_before[:, None] * (values[:-1] - without_event)
    so_far = np.cumsum(effect_of_hazard * hazard[:, None], axis=0)
    # No part of the sum comes after a time at which everyone left has an event.
    effect_of_any_hazard = -(so_far[-1] - so_far) / np.maximum(1 - any_hazard, 1e-300)[:, None]

    per_event = effect_of_hazard / at_risk[:, None]
    per_any_event = effect_of_any_hazard / at_risk[:, None]
    expected = np.cumsum(per_event * hazard[:, None] + per_any_event * any_hazard[:, None], axis=0)
    derivative = -expected[exit_time]
    derivative[has_event] += per_event[exit_time[has_event]]
    derivative[has_any_event] += per_any_event[exit_time[has_any_event]]
    pseudo_values = without_event + so_far[-1] + weights.sum() * derivative

    # The curve ends with the last follow-up, unless it has reached 0 by then.
    if not has_any_event[exit_time == len(times) - 1].all():
        pseudo_values[:, np.isfinite(columns.taus) & (columns.taus > times[-1])] = np.nan
    return pseudo_values


_BY_KIND: dict[type[OutcomeKind], Callable[[Any, OutcomeColumns, Array, Array], Array]] = {
    Response: _responses,
    Count: _tallies,
    EventTime: _kaplan_meier_pseudo_values,
}
