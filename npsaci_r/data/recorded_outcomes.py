"""The outcome's columns as read, for each kind of outcome, before anyone is dropped."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.checks.person_time import (
    longer_than_a_life,
    meant_as_a_rate,
    recorded_for_cases_only,
    require_time_for_events,
    require_whole_counts,
)
from npsaci_r.data.checks.times import refuse_times_for_cases_only
from npsaci_r.data.columns import Columns
from npsaci_r.data.kinds.status import Exits
from npsaci_r.data.kinds.times import Clock
from npsaci_r.data.kinds.yes_no import Flag
from npsaci_r.data.outcome_kinds import Count, EventTime, OutcomeKind, Response
from npsaci_r.data.parsing.units import unit_in_name
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError
from npsaci_r.text import Text


@dataclass(frozen=True)
class RecordedOutcome(ABC):
    """What every kind of outcome has. Arrays have one entry for each row of the data, and NaN if it is missing.

    Args:
        name: The column of `values`.
        values: The event's flag, or the response.
        flag: How those values were coded, if they are a yes or no.
        time: When each person left follow-up; 0 if there is none.
        had_event: Who is known to have left follow-up with the event.
        gaps: The rows in which each of the outcome's columns is missing.
    """

    name: Hashable
    values: Array
    flag: Flag | None
    time: Array
    had_event: Array
    gaps: dict[Hashable, Array]

    @classmethod
    @abstractmethod
    def read(cls, source: Source, columns: Columns, clock: Clock) -> Self:
        """Return the outcome that `columns` name in the `source`, with any times counted by the `clock`."""

    @abstractmethod
    def cohort_arrays(self, observed: Array) -> dict[str, Array]:
        """Return the outcome's arrays by their names in a Cohort. They are 0 outside the mask `observed`."""

    def cohort_labels(self) -> dict[str, Any]:
        """Return the labels of any codes in those arrays, by their names in a Cohort."""
        return {}

    def values_to_compare(self) -> list[Array]:
        """Return each form of the outcome that a covariate might copy, with NaN for the rows that it leaves out."""
        return [self.values]


@dataclass(frozen=True)
class RecordedEventTime(RecordedOutcome):
    """A time, and how follow-up ended then.

    Args:
        exits: The event column, with any competing events.
    """

    exits: Exits

    @classmethod
    def read(cls, source: Source, columns: Columns, clock: Clock) -> Self:
        time = roles.TIME.read(source, columns.time, clock)
        exits = roles.EVENT.read(
            source, columns.event, time, columns.event_value, columns.censored_values, columns.competing_values
        )
        status = exits.event.values
        refuse_times_for_cases_only(columns.time, time, status)
        gaps = {columns.time: np.isnan(time), columns.event: np.isnan(status)}
        return cls(columns.event, status, exits.event, time, status == 1, gaps, exits)

    def cohort_arrays(self, observed: Array) -> dict[str, Array]:
        arrays = {"time": np.where(observed, self.time, 0.0), "event": observed & self.had_event}
        if self.exits.cause is not None:
            arrays["competing"] = np.where(observed, self.exits.cause, 0)
        return arrays

    def cohort_labels(self) -> dict[str, Any]:
        return {"competing_labels": self.exits.cause_labels}

    def values_to_compare(self) -> list[Array]:
        if self.exits.cause is None:
            return [self.values]
        # In a copy of the status the event's code lies between the others, where no one cut-off sets it apart.
        return [self.values, np.where(self.exits.cause > 0, np.nan, self.values)]


@dataclass(frozen=True)
class RecordedResponse(RecordedOutcome):
    """An outcome that is measured once."""

    @classmethod
    def read(cls, source: Source, columns: Columns, clock: Clock) -> Self:
        values, flag = roles.RESPONSE.read(source, columns.response, columns.event_value)
        taken = {name for role, name in columns.uses() if role != "covariate"}
        others = {name: column for name, column in source.frame.items() if name not in taken}
        source.warn(None, meant_as_a_rate(columns.response, values, others))
        return cls.of(columns.response, values, flag)

    @classmethod
    def of(cls, name: Hashable, values: Array, flag: Flag | None) -> Self:
        """Return the outcome with these fields, and with the others as a response has them."""
        no_time = np.zeros(len(values))
        no_event = np.zeros(len(values), dtype=bool)
        return cls(name, values, flag, no_time, no_event, {name: np.isnan(values)})

    def cohort_arrays(self, observed: Array) -> dict[str, Array]:
        return {"time": self.time, "event": self.had_event, "response": np.where(observed, self.values, 0.0)}


@dataclass(frozen=True)
class RecordedCount(RecordedOutcome):
    """Each person's events and time at risk.

    Args:
        events: Those up to each of the horizons, as (people, horizons).
        time_at_risk: Likewise.
        horizons: Rising times, of which the last is infinite.
        unit: The unit of time, if the data give it.
    """

    events: Array
    time_at_risk: Array
    horizons: tuple[float, ...]
    unit: str | None

    @classmethod
    def of(
        cls,
        name: Hashable,
        events: Array,
        time_at_risk: Array,
        horizons: tuple[float, ...],
        gaps: dict[Hashable, Array],
        unit: str | None,
        flag: Flag | None,
    ) -> Self:
        """Return the outcome with these fields, and with the others as a count has them."""
        no_time = np.zeros(len(events))
        no_event = np.zeros(len(events), dtype=bool)
        totals = np.where(gaps[name], np.nan, events[:, -1])
        return cls(name, totals, flag, no_time, no_event, gaps, events, time_at_risk, horizons, unit)

    @classmethod
    def read(cls, source: Source, columns: Columns, clock: Clock) -> Self:
        events, flag = roles.RESPONSE.read(source, columns.response, columns.event_value)
        meaning = Text("With `person_time=` (--person-time), the response is each person's number of events.")
        require_whole_counts(columns.response, events, meaning)
        time = roles.PERSON_TIME.read(source, columns.person_time)
        require_time_for_events(columns.response, events, time, f"column {columns.person_time!r}")
        gaps = {columns.response: np.isnan(events), columns.person_time: np.isnan(time)}
        unit = source.unit(columns.person_time)
        unit_name = unit.name if unit is not None and unit.is_current else None
        source.warn(None, recorded_for_cases_only(columns.response, events, columns.person_time, time))
        likely_unit = unit_name or unit_in_name(columns.person_time)
        source.warn(columns.person_time, longer_than_a_life(columns.person_time, time, likely_unit))
        return cls.of(columns.response, events[:, None], time[:, None], (np.inf,), gaps, unit_name, flag)

    def cohort_arrays(self, observed: Array) -> dict[str, Array]:
        return {
            "time": self.time,
            "event": self.had_event,
            "response": np.where(observed, self.values, 0.0),
            "time_at_risk": np.where(observed[:, None], self.time_at_risk, 0.0),
            "event_counts": np.where(observed[:, None], self.events, 0.0),
        }

    def cohort_labels(self) -> dict[str, Any]:
        return {"count_horizons": self.horizons}


RECORDED: dict[type[OutcomeKind], type[RecordedOutcome]] = {
    EventTime: RecordedEventTime,
    Response: RecordedResponse,
    Count: RecordedCount,
}


class Reshaped(NamedTuple):
    """Data with one row a person.

    Attributes:
        source: Their columns.
        outcome: Each person's outcome, if it was read from rows that are not people.
        rows: In that case, the position of each person's row among those, or of their first.
    """

    source: Source
    outcome: RecordedOutcome | None = None
    rows: Array | None = None


def ignore_outcomes_not_at_risk(source: Source, columns: Columns) -> None:
    """Blank the outcome of those who are not at risk. An index case's may be anything, such as a time before 0."""
    if columns.at_risk is None:
        return
    at_risk = roles.AT_RISK.read(source, columns.at_risk, columns.at_risk_value)
    if not (at_risk.values == 1).any():
        subject = roles.AT_RISK.subject(columns.at_risk)
        raise InputError(f"{subject} marks no one as at risk: it has only {at_risk.no or 'blanks'}.")
    for role, name in columns.uses():
        if role in ("time", "event", "response", "person_time", "start"):
            source.blank(name, at_risk.values == 0)


def clock_of(source: Source, columns: Columns) -> Clock:
    """Return how the time columns that `columns` name in the `source` are counted."""
    origin = None
    if columns.origin_date is not None:
        origin = pd.Series([columns.origin_date], name="origin")
    elif columns.origin is not None:
        origin = source.used[columns.origin]
    names = [name for name in (columns.time, columns.start, columns.treatment_time) if name is not None]
    marks = list(columns.horizons)
    if columns.landmark:
        marks.append(columns.landmark)
    return Clock(source, names, origin, columns.date_order, marks)
