"""The outcome's columns as read, for each kind of outcome, before anyone is dropped."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.checks.times import refuse_times_for_cases_only
from npsaci_r.data.columns import Columns
from npsaci_r.data.kinds.status import Exits
from npsaci_r.data.kinds.times import Clock
from npsaci_r.data.kinds.yes_no import Flag
from npsaci_r.data.outcome_kinds import EventTime, OutcomeKind, Response
from npsaci_r.data.source import Source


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


@dataclass(frozen=True)
class RecordedResponse(RecordedOutcome):
    """An outcome that is measured once."""

    @classmethod
    def read(cls, source: Source, columns: Columns, clock: Clock) -> Self:
        values, flag = roles.RESPONSE.read(source, columns.response, columns.event_value)
        no_time = np.zeros(len(values))
        no_event = np.zeros(len(values), dtype=bool)
        return cls(columns.response, values, flag, no_time, no_event, {columns.response: np.isnan(values)})

    def cohort_arrays(self, observed: Array) -> dict[str, Array]:
        return {"time": self.time, "event": self.had_event, "response": np.where(observed, self.values, 0.0)}


RECORDED: dict[type[OutcomeKind], type[RecordedOutcome]] = {EventTime: RecordedEventTime, Response: RecordedResponse}
