"""Each person's residual: the paper's IPCW-BC and augmentation terms without the policy's weight.

With m(u) = E[R(T) | T > u] and the hazard step h(u) both read from the fitted event curve,

    residual = D (R(Y) - m(Y)) / G(Y-)  -  sum over u <= Y of h(u) (R(u) - m(u)) / G(u-).

m comes from a recursion, so nothing is divided by a survival of 0, and observed times are never rounded. The residual
is linear in R's values, so one pass over a person's steps gives coefficients that serve every outcome.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.data.kaplan_meier import step_values
from npsaci_r.outcomes import OutcomeColumns


@dataclass(frozen=True)
class Curves:
    """Fitted survival curves of some people, at their observed exposure."""

    times: Array
    survival: Array  # (people, times)

    def at(self, times: Array, before: bool = False) -> Array:
        return step_values(self.times, self.survival, times, before)

    def before_own(self, time: Array) -> Array:
        steps = np.searchsorted(self.times, time)
        if not len(self.times):
            return np.ones(len(time))
        return np.where(steps > 0, self.survival[np.arange(len(time)), steps - 1], 1.0)


def residuals(
    time: Array, event: Array, events: Curves, censoring: Curves, outcomes: OutcomeColumns, floor: float
) -> Array:
    """(people, outcome columns). The censoring survival is raised to `floor` wherever it is smaller."""
    return residuals_by_cause(time, np.where(event, 0, 1), [events], censoring, outcomes, floor)


def residuals_by_cause(
    time: Array, way: Array, causes: Sequence[Curves], censoring: Curves, outcomes: OutcomeColumns, floor: float
) -> Array:
    """The same with competing causes after the event. `way` is a position in `causes`, or the next for censoring.

    All the causes' steps merge into one curve, on which a competing event has the outcome of never having the event.
    """
    times = np.concatenate([each.times for each in causes])
    cause = np.repeat(np.arange(len(causes)), [len(each.times) for each in causes])
    order = np.lexsort((cause, times))
    times, cause = times[order], cause[order]
    survival, at_risk = causes[0].survival, np.zeros(len(time), dtype=np.int64)
    if len(causes) > 1:
        positions = np.arange(len(times))
        by_cause = [
            step_values(positions[cause == index], each.survival, positions) for index, each in enumerate(causes)
        ]
        survival = np.prod(by_cause, axis=0)
    for index, each in enumerate(causes):
        through, before = (np.searchsorted(each.times, time, side) for side in ("right", "left"))
        at_risk += np.where(index <= way, through, before)
    event_weight = (way < len(causes)) / np.maximum(censoring.before_own(time), floor)
    uncensored = np.maximum(censoring.at(times, before=True), floor, order="C")
    coefficients = np.empty(uncensored.shape)
    _fill_coefficients(np.ascontiguousarray(survival), uncensored, at_risk, event_weight, coefficients)
    # Adding a constant to R changes no residual, so its value for outliving the curve can be taken as 0.
    values = outcomes.on_grid(np.where(cause == 0, times, np.inf))
    found = coefficients @ (values[:-1] - values[-1])
    ended = event_weight > 0
    own_values = outcomes.values(np.where(way == 0, time, np.inf)[ended])
    found[ended] += event_weight[ended, None] * (own_values - values[-1])
    return found


@compiled(error_model="numpy")
def _fill_coefficients(survival: Array, uncensored: Array, at_risk: Array, event_weight: Array, out: Array) -> None:
    """The coefficient of R at each step. `on_later` is that of m before the step, which it shares out by the hazard."""
    for person in range(len(survival)):
        on_later, before = 0.0, 1.0
        for step in range(survival.shape[1]):
            if step == at_risk[person]:
                on_later -= event_weight[person]
            hazard = 0.0 if before == 0 else 1 - survival[person, step] / before
            out[person, step] = hazard * (on_later - (1 / uncensored[person, step] if step < at_risk[person] else 0.0))
            on_later -= out[person, step]
            before = survival[person, step]
