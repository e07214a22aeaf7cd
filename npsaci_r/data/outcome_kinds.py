"""The kinds of outcome: an event time, which may be censored; a response, which is not; and a count with its time.

Other layers ask `cohort.outcome` what they need to know. Where a layer has code of its own for each kind, such as the
fit of the outcome's models, it keeps one table whose keys are these classes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.kaplan_meier import exit_order, kaplan_meier, step_values


class OutcomeKind(ABC):
    """What was recorded of each person's outcome. Arrays have one entry for each person of the cohort."""

    name: ClassVar[str]
    has_times: ClassVar[bool]  # whether people are followed up, so that there are horizons and numbers at risk
    survival_roles: ClassVar[tuple[str, ...]]  # the survival models that an analysis fits
    missingness_role: ClassVar[str]  # whose covariates the model of missing outcomes has

    @property
    @abstractmethod
    def is_binary(self) -> bool:
        """Whether the outcome is a yes or a no, so that its plain mean is a risk."""

    @property
    @abstractmethod
    def has_ratios(self) -> bool:
        """Whether nothing recorded is negative, so that a ratio of means has a meaning."""

    @property
    @abstractmethod
    def is_case(self) -> Array | None:
        """Who had the event, or a yes. It is None for any other response."""

    @property
    def event_counts(self) -> Array | None:
        """Each person's number of events, or of yeses. It is None for any other response."""
        return self.is_case

    def events_and_time(self, tau: float, start: float) -> tuple[Array, Array]:
        """Return each person's observed events and time at risk, for a kind that has rates.

        Args:
            tau: The time up to which they are counted, or NaN for all.
            start: When time at risk starts: 0, or a landmark.
        """
        raise TypeError(f"A {self.name} has no time at risk.")

    @abstractmethod
    def cases(self, tau: float, which: str) -> dict[str, Array]:
        """Return the masks of people of whom there must be enough, by the words that follow "people" in a warning.

        Args:
            tau: The time by which events are counted.
            which: A word for that time, such as "first".
        """

    @abstractmethod
    def lowest_values(self, functions: Mapping[str, Callable[[Array], Array]]) -> dict[str, float]:
        """Return the lowest value of each outcome, by the subject of a sentence about it.

        Args:
            functions: Each outcome's name, and its function of the event time.
        """

    @abstractmethod
    def censoring_factors(self, taus: Array, floor: float, people: Array) -> tuple[Array, Array]:
        """Return by how much censoring multiplies the variance of a risk near 0, and of one near 1, as (taus,).

        Args:
            taus: The times of the risks.
            floor: The least probability of remaining uncensored that a weight may use.
            people: A mask of those whose risk it is. Some must be marked, and all of those have an outcome.
        """


@dataclass(frozen=True, eq=False)
class EventTime(OutcomeKind):
    """A time to an event, with right censoring and perhaps competing events.

    Args:
        time: When each person left follow-up.
        event: Who left with the event of interest.
        cause: 0, or the number of the competing event with which a person left.
        cause_count: How many competing events there are.
        observed: Whose outcome is known and used.
    """

    time: Array
    event: Array
    cause: Array
    cause_count: int
    observed: Array

    name = "event time"
    has_times = True
    survival_roles = ("event", "censoring")
    missingness_role = "censoring"

    @property
    def is_binary(self) -> bool:
        return False

    @property
    def has_ratios(self) -> bool:
        return True

    @property
    def is_case(self) -> Array:
        return self.event

    @property
    def censored(self) -> Array:
        """Who left follow-up without an event of any cause."""
        return ~self.event & (self.cause == 0)

    @property
    def exit_kind(self) -> Array:
        """How each person left: 0 for the event, then a number for each competing event, and the last for censoring."""
        return np.where(self.censored, self.cause_count + 1, self.cause)

    def events_and_time(self, tau: float, start: float) -> tuple[Array, Array]:
        return self.event & (self.time <= tau), np.minimum(self.time, tau) - start

    def cases(self, tau: float, which: str) -> dict[str, Array]:
        return {f"have had the event by the {which} time": self.event & (self.time <= tau)}

    def lowest_values(self, functions: Mapping[str, Callable[[Array], Array]]) -> dict[str, float]:
        times = np.append(np.unique(self.time[self.observed]), np.inf)
        return {f"The outcome {name!r}": float(function(times).min()) for name, function in functions.items()}

    def censoring_factors(self, taus: Array, floor: float, people: Array) -> tuple[Array, Array]:
        time = self.time[people]
        censored = self.censored[people]
        curve = kaplan_meier(time, exit_order(time, ~censored), censored)

        def censoring_weights(times: Array) -> Array:
            return 1 / np.maximum(step_values(*curve, times, before=True), floor)

        event_times = np.sort(time[self.event[people]])
        event_weights = censoring_weights(event_times)
        weight_at_tau = censoring_weights(np.minimum(taus, time.max()))
        events_so_far = np.searchsorted(event_times, taus, side="right")
        weight_sums = np.append(0, np.cumsum(event_weights))[events_so_far]
        square_sums = np.append(0, np.cumsum(event_weights**2))[events_so_far]
        # Near 0, the factor is the mean weight of the events so far, and of one more at tau.
        return (square_sums + weight_at_tau) / (weight_sums + 1), weight_at_tau


@dataclass(frozen=True, eq=False)
class Response(OutcomeKind):
    """A number, or a yes or no, that is measured once and never censored.

    Args:
        values: Each person's response; 0 where it is not observed.
        observed: Whose outcome is known and used.
    """

    values: Array
    observed: Array

    name = "response"
    has_times = False
    survival_roles = ()
    missingness_role = "event"

    @property
    def observed_values(self) -> Array:
        """The responses that are known and used."""
        return self.values[self.observed]

    @property
    def is_binary(self) -> bool:
        return bool(np.isin(self.observed_values, (0, 1)).all())

    @property
    def has_ratios(self) -> bool:
        return bool(self.observed_values.min() >= 0)

    @property
    def is_case(self) -> Array | None:
        return self.observed & (self.values == 1) if self.is_binary else None

    def cases(self, tau: float, which: str) -> dict[str, Array]:
        if not self.is_binary:
            return {}
        return {f"have the response {value}": self.observed & (self.values == value) for value in (1, 0)}

    def lowest_values(self, functions: Mapping[str, Callable[[Array], Array]]) -> dict[str, float]:
        return {"The response": float(self.observed_values.min())}

    def censoring_factors(self, taus: Array, floor: float, people: Array) -> tuple[Array, Array]:
        return np.ones(len(taus)), np.ones(len(taus))


@dataclass(frozen=True, eq=False)
class Count(Response):
    """A number of events, with the time at risk in which they were counted. Its `values` are all a person's events.

    Args:
        events: Each person's events up to each of the horizons, as (people, horizons); 0 where they are not observed.
        time_at_risk: Their time at risk, likewise.
        horizons: Rising times, of which the last is infinite. Only start-stop rows can have others.
    """

    events: Array
    time_at_risk: Array
    horizons: tuple[float, ...]

    name = "count"

    @cached_property
    def tallies(self) -> Array:
        """The events up to each horizon, and then the time at risk, as (people, 2 * horizons)."""
        return np.hstack([self.events, self.time_at_risk])

    @property
    def tally_names(self) -> list[str]:
        """What each column of `tallies` is called."""
        ends = [f" up to {horizon:g}" if np.isfinite(horizon) else "" for horizon in self.horizons]
        return [what + end for what in ("count", "time at risk") for end in ends]

    def positions(self, taus: Array) -> tuple[Array, Array]:
        """Return the columns of `tallies` that hold the events, and the time, up to `taus`. NaN stands for all."""
        horizon = np.searchsorted(self.horizons, np.nan_to_num(taus, nan=np.inf))
        return horizon, horizon + len(self.horizons)

    @property
    def is_binary(self) -> bool:
        return False

    @property
    def event_counts(self) -> Array:
        return self.values

    def events_and_time(self, tau: float, start: float) -> tuple[Array, Array]:
        (horizon,), _ = self.positions(np.array([tau]))
        return self.events[:, horizon], self.time_at_risk[:, horizon]

    def cases(self, tau: float, which: str) -> dict[str, Array]:
        by_then = "" if np.isnan(tau) else f" by the {which} time"
        return {f"have had an event{by_then}": self.events_and_time(tau, 0)[0] > 0}


def kind_of_outcome(response: object, person_time: object = None, start: object = None) -> type[OutcomeKind]:
    """Return the kind of outcome that a call asks for, before any data are read.

    Args:
        response: The call's `response`, which is None for an event time.
        person_time: Its `person_time`.
        start: Its `start`.
    """
    if person_time is not None or start is not None:
        return Count
    return EventTime if response is None else Response
