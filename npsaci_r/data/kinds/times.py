"""Columns of times: numbers that count from 0, or dates that count from an origin."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.base import Kind, sentences
from npsaci_r.data.kinds.codes import look_among_numbers
from npsaci_r.data.kinds.numbers import read_numbers
from npsaci_r.data.parsing.dates import days_since
from npsaci_r.data.parsing.missing_codes import CODES
from npsaci_r.data.parsing.text import rows_of, spelled
from npsaci_r.data.parsing.units import in_unit, require_duration
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text

_SAME_TIME = np.sqrt(np.finfo(float).eps)  # as in R's survival package
_ADVICE_IF_DATES = Text(
    "Name the dates on which follow-up starts with `origin=` (--origin), or subtract them to give a number."
)
_ADVICE_IF_EARLY = "Those times precede the origin: correct them, or leave out people who left before follow-up began."


class Clock:
    """How all the time columns of one analysis are counted. They are read together, to settle the order of dates.

    Args:
        source: The data, with which any notes are left.
        names: The time columns.
        origin: When follow-up starts, for each row or once for all; None if the times already count from 0.
        date_order: "dmy", "mdy" or None.
        marks: The times that the user asked about, such as the landmark.

    Attributes:
        days: Each column's days since the origin, by name. It is empty without an origin.
        unit: The unit that the file gives the first column, if any. Without an origin, the others are converted to it.
    """

    def __init__(
        self,
        source: Source,
        names: Sequence[Hashable],
        origin: pd.Series | None,
        date_order: str | None,
        marks: Sequence[float],
    ) -> None:
        self.origin = origin
        self.marks = list(marks)
        self.days: dict[Hashable, Array] = {}
        self.unit = source.unit(names[0]) if names else None
        if origin is not None:
            units = {name: source.unit(name) for name in (origin.name, *names)}
            dates = days_since(origin, {name: source.used[name] for name in names}, date_order, units, source.program)
            source.notes += dates.notes
            source.notices += dates.notices
            self.days = dates.days


@dataclass(frozen=True, kw_only=True)
class Time(Kind):
    """A column of times.

    Args:
        ends_follow_up: Whether it is when each person left. Other times may precede the origin.
    """

    ends_follow_up: bool = False

    def read(self, source: Source, name: Hashable, clock: Clock) -> Array:
        """Return the times since the origin, with NaN for a blank.

        Args:
            source: The data, with which any warnings are left.
            name: The column.
            clock: How times are counted.
        """
        if clock.origin is not None:
            times = clock.days[name]
            if self.ends_follow_up:
                _refuse_dates_before_origin(name, times)
            return with_near_ties_joined(times, clock.marks)
        require_duration(name, source.unit(name))
        times = self._read_numbers(source.measured(name))
        times = in_unit(name, times, source.unit(name), clock.unit, source.notes, source.notices)
        times = with_near_ties_joined(times, clock.marks)
        look_among_numbers(source, name, times)
        source.warn(name, _dates_as_times(name, times))
        return times

    def _read_numbers(self, column: pd.Series) -> Array:
        subject = self.subject(column.name)
        if not self.ends_follow_up:
            return _as_typed(read_numbers(column, subject, _ADVICE_IF_DATES))
        if pd.api.types.is_bool_dtype(column):
            raise InputError(f"{subject} is logical. Are time and event swapped?")
        advice_if_infinite = "Give someone without an event their last time of follow-up, as censored."
        times = read_numbers(column, subject, _ADVICE_IF_DATES, advice_if_infinite)
        _refuse_negative(subject, times)
        return _as_typed(times)


def _refuse_negative(subject: str, times: Array) -> None:
    negative = np.unique(times[times < 0])
    if not len(negative):
        return
    advice = [_ADVICE_IF_EARLY]
    if len(negative) == 1 and negative[0] in CODES:
        if negative[0] <= -10:  # too far back to be a slip of a few days
            advice = []
        advice.append(
            Text("If {value} means missing, list it in `na_values=` (--na-values).", value=spelled(negative[0]))
        )
    raise InputError(sentences(f"{subject} is negative in {rows_of(times < 0)}. Times count from 0.", *advice))


def _refuse_dates_before_origin(name: Hashable, days: Array) -> None:
    if (days < 0).any():
        raise InputError(
            f"In {rows_of(days < 0)}, the date in {name!r} is before the origin, by up to {-np.nanmin(days):g} days. "
            "Correct those dates, or leave out people who left before follow-up began."
        )


def _dates_as_times(name: Hashable, times: Array) -> Notice | None:
    known = times[~np.isnan(times)]
    if not len(known) or known.min() < 10_000 or not 0 < np.ptp(known) < 0.5 * known.min():
        return None
    return Notice(
        "dates-as-times",
        "The times in {name!r} run from {first:.0f} to {last:.0f}, so they look like dates: the day numbers of Excel, "
        "Stata, SAS or R, or years, months and days run together. If they are, name the dates on which follow-up "
        "starts with `origin=` (--origin).",
        name=name,
        first=known.min(),
        last=known.max(),
    )


def _as_typed(times: Array) -> Array:
    """Undo single precision, Stata's default. It stores 0.1 as 0.10000000149, which would fall after a tau of 0.1."""
    with np.errstate(over="ignore"):
        single = times.astype(np.float32)
    if not np.array_equal(single, times, equal_nan=True) or not (times % 1 > 0).any():
        return times
    shortest = pa.array(single).cast(pa.string())
    digit_counts = pd.Series(shortest.to_pandas()).str.replace(".", "").str.lstrip("0").str.len()
    if digit_counts.max() > 6:
        return times
    return shortest.cast(pa.float64()).to_numpy()


def with_near_ties_joined(times: Array, marks: Sequence[float]) -> Array:
    """Return the times, with those that differ only by rounding, as 0.2 and 46.8 - 46.6 do, made equal.

    Args:
        times: One for each row, or NaN.
        marks: Times that the user asked about. A run of near ties takes the value of its least mark, if it has one,
            and otherwise that of its least time.
    """
    is_known = ~np.isnan(times)
    if not is_known.any():
        return times
    distinct = np.unique(np.append(times[is_known], marks))
    tolerance = _SAME_TIME * np.median(np.abs(times[is_known]))
    starts_run = np.diff(distinct, prepend=-np.inf) > tolerance
    if starts_run.all():
        return times
    run = np.cumsum(starts_run) - 1
    value_of_run = distinct[starts_run]
    for mark in sorted(marks, reverse=True):
        value_of_run[run[np.searchsorted(distinct, mark)]] = mark
    joined = times.copy()
    joined[is_known] = value_of_run[run[np.searchsorted(distinct, times[is_known])]]
    return joined
