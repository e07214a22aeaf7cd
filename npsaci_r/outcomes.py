"""Outcomes, whose means the package estimates: functions R(T) of the event time, or an uncensored response."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.kaplan_meier import exit_order, kaplan_meier
from npsaci_r.data.outcome_kinds import Count, OutcomeKind
from npsaci_r.messages import InputError, blaming, listing, require_grid
from npsaci_r.text import Text

# The share of people that may outlive follow-up before the mean event time counts as unidentified.
_NEGLIGIBLE_TAIL = 0.01


class Outcome(ABC):
    """One function of the event time for each of `taus`."""

    name: str
    taus: Array

    @abstractmethod
    def values(self, times: Array) -> Array:
        """R at each time, as (times, taus). An infinite time stands for outliving the fitted curve.

        Args:
            times: Event times.
        """

    def for_follow_up(self, time: Array, event: Array) -> "Outcome":
        """This outcome, checked against the observed times.

        Args:
            time: Each person's observed time.
            event: Whether it is that of an event.
        """
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}([{listing(self.taus)}])"


def _horizons(name: str, taus: Any) -> Array:
    grid = require_grid(f"The times of {name}", taus)
    if grid[0] < 0:
        raise InputError(f"The times of {name} cannot be negative, as {listing(grid[grid < 0])} is.")
    return grid


class Risk(Outcome):
    """The probability of the event by each of some times.

    Args:
        taus: One time or several, in the units of the time column.
    """

    name = "Risk"

    def __init__(self, taus: Any) -> None:
        self.taus = _horizons(self.name, taus)

    def values(self, times: Array) -> Array:
        return (times[:, None] <= self.taus).astype(float)


class RMST(Outcome):
    """The restricted mean survival time, E[min(T, tau)].

    Args:
        taus: One horizon or several, in the units of the time column.
    """

    name = "RMST"

    def __init__(self, taus: Any) -> None:
        self.taus = _horizons(self.name, taus)

    def values(self, times: Array) -> Array:
        return np.minimum(times[:, None], self.taus)


class Transformed(Outcome):
    """The mean of `function(min(T, tau))`.

    The horizon is what makes a transformation bounded and estimable: nothing is known of times after follow-up.

    Args:
        function: It maps an array of times to an array of finite numbers.
        taus: One horizon or several, in the units of the time column.
        name: What the tables call this outcome.
    """

    def __init__(self, function: Callable[[Array], Any], taus: Any, name: str = "Transformed") -> None:
        if not callable(function):
            raise InputError(f"Transformed needs a function of the event time, not {function!r}.")
        self.function = function
        self.name = name
        self.taus = _horizons(name, taus)

    def values(self, times: Array) -> Array:
        capped = np.minimum(times[:, None], self.taus).ravel()
        with np.errstate(all="ignore"), blaming(f"The function of outcome {self.name!r}"):
            values = np.asarray(self.function(capped), dtype=float)
        if values.shape != capped.shape:
            raise InputError(f"The function of outcome {self.name!r} must return one number for each time given.")
        if not np.isfinite(values).all():
            raise InputError(
                f"The function of outcome {self.name!r} must be bounded, but is not finite at time "
                f"{listing(np.unique(capped[~np.isfinite(values)]))}."
            )
        return values.reshape(len(times), len(self.taus))

    def for_follow_up(self, time: Array, event: Array) -> Self:
        self.values(np.append(np.unique(time[event]), np.inf))
        return self


class MeanTime(Outcome):
    """The mean event time. It is refused unless follow-up lasts until nearly everyone has had the event."""

    name = "MeanTime"
    taus = np.array([np.inf])

    def values(self, times: Array) -> Array:
        return times[:, None].astype(float)

    def for_follow_up(self, time: Array, event: Array) -> RMST:
        _, survival = kaplan_meier(time, exit_order(time, event), event)
        tail = survival[-1] if len(survival) else 1.0
        # A last event can take the curve from any height to 0, so its height before that step counts too.
        if tail == 0 and len(survival) > 1 and not event.all() and (time == time.max()).sum() < 5:
            tail = survival[-2] if survival[-2] > 5 * _NEGLIGIBLE_TAIL else 0.0
        if tail > _NEGLIGIBLE_TAIL:
            raise InputError(
                Text(
                    "Follow-up is too short to identify the mean event time: an estimated {tail:.1%} are still "
                    "event-free when it ends, at {end:g}. Use `RMST` with a horizon inside follow-up.",
                    tail=tail,
                    end=time.max(),
                )
            )
        restricted = RMST(time.max())
        restricted.name = self.name
        return restricted


class Mean(Outcome):
    """The mean of an uncensored `response`. It has no time, so its `tau` is missing."""

    name = "Mean"
    taus = np.array([np.nan])

    def values(self, times: Array) -> Array:
        """The factor on the response."""
        return np.ones((len(times), 1))

    def __repr__(self) -> str:
        return "Mean()"


class Rate(Outcome):
    """The incidence rate: the mean number of events over the mean time at risk, in the data's own unit of time.

    For a censored time, it is the risk by tau over the mean time at risk until tau, which is the average hazard.

    Args:
        taus: One time or several, up to which events and time are counted. A censored time needs them, start-stop
            rows may have them, and a count with `person_time` has none.
    """

    name = "Rate"

    def __init__(self, taus: Any = None) -> None:
        self.taus = np.array([np.nan]) if taus is None else _horizons(self.name, taus)
        if self.taus[0] == 0:
            raise InputError("The times of Rate must be above 0, since there is no time at risk before then.")
        self._events: Outcome = _Events(self.taus)
        self._time_at_risk: Outcome = _TimeAtRisk(self.taus, 0.0)

    @property
    def has_taus(self) -> bool:
        """Whether it counts up to some times, and not all that was observed."""
        return not np.isnan(self.taus[0])

    def values(self, times: Array) -> Array:
        """The number of events, which is the rate's numerator."""
        return self._events.values(times)

    def _for_data(self, recorded: OutcomeKind, start: float) -> Self:
        """Return this rate, with the two parts that suit what was `recorded` of people who are at risk from `start`."""
        rate = copy.copy(self)
        if isinstance(recorded, Count):
            of_events, of_time = recorded.positions(self.taus)
            rate._events = _Tally(self.taus, of_events)
            rate._time_at_risk = _Tally(self.taus, of_time)
        else:
            rate._time_at_risk = _TimeAtRisk(self.taus, start)
        return rate

    def __repr__(self) -> str:
        return super().__repr__() if self.has_taus else "Rate()"


class _Events(Outcome):
    """Whether the event has occurred by tau."""

    name = "Events"

    def __init__(self, taus: Array) -> None:
        self.taus = taus

    def values(self, times: Array) -> Array:
        return (times[:, None] <= self.taus).astype(float)


class _TimeAtRisk(Outcome):
    """The time from `start`, which is 0 or a landmark, until the event or tau."""

    name = "Time at risk"

    def __init__(self, taus: Array, start: float) -> None:
        self.taus = taus
        self._start = start

    def values(self, times: Array) -> Array:
        return np.minimum(times[:, None], self.taus) - self._start


class _Tally(Outcome):
    """Some columns of `Count.tallies`. They are no function of a time, so their values say which columns they are."""

    name = "Tally"

    def __init__(self, taus: Array, positions: Array) -> None:
        self.taus = taus
        self._positions = positions

    def values(self, times: Array) -> Array:
        return np.tile(self._positions.astype(float), (len(times), 1))


class OutcomeColumns:
    """Several outcomes side by side: a column for each outcome and tau."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self.outcomes = list(outcomes)
        self.taus = np.concatenate([np.empty(0), *(outcome.taus for outcome in outcomes)])
        ends = np.cumsum([len(outcome.taus) for outcome in outcomes])
        self.slices = [slice(end - len(outcome.taus), end) for outcome, end in zip(outcomes, ends, strict=True)]

    @classmethod
    def for_data(cls, outcomes: Sequence[Outcome], recorded: OutcomeKind, start: float) -> Self:
        """Return the columns of some outcomes, whose rates suit the data.

        Args:
            outcomes: The outcomes.
            recorded: What was recorded of each person.
            start: When time at risk starts: 0, or a landmark.
        """
        return cls(
            [outcome._for_data(recorded, start) if isinstance(outcome, Rate) else outcome for outcome in outcomes]
        )

    @cached_property
    def is_rate(self) -> Array:
        """Which columns are rates."""
        return np.array([isinstance(outcome, Rate) for outcome in self.outcomes for _ in outcome.taus], dtype=bool)

    @cached_property
    def fitted(self) -> "OutcomeColumns":
        """The columns that estimators find the means of: these, with each rate's events, and then the times at risk."""
        if not self.is_rate.any():
            return self
        numerators = [outcome._events if isinstance(outcome, Rate) else outcome for outcome in self.outcomes]
        times_at_risk = [outcome._time_at_risk for outcome in self.outcomes if isinstance(outcome, Rate)]
        return OutcomeColumns([*numerators, *times_at_risk])

    @property
    def tally_positions(self) -> Array:
        """For the fitted columns of a count, their positions in its `tallies`."""
        return self.values(np.zeros(1))[0].astype(int)

    def __len__(self) -> int:
        return len(self.taus)

    def values(self, times: Array) -> Array:
        return np.hstack([outcome.values(times) for outcome in self.outcomes])

    def on_grid(self, times: Array) -> Array:
        """R at the times of a fitted curve, and in a last row for outliving them."""
        return self.values(np.append(times, np.inf))
