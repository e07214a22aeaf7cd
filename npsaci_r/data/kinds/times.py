"""Columns of times: numbers that count from 0, or dates that count from an origin."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from npsaci_r.arrays import Array
from npsaci_r.data.explained import explained_by
from npsaci_r.data.kinds.base import Kind, sentences
from npsaci_r.data.kinds.codes import advice_on_codes, codes_among, look_among_numbers
from npsaci_r.data.kinds.dates import check_numbers_for_dates, look_for_stray_dates
from npsaci_r.data.kinds.numbers import read_numbers
from npsaci_r.data.parsing.dates import days_since
from npsaci_r.data.parsing.missing_codes import CODES
from npsaci_r.data.parsing.text import rows_of, spelled
from npsaci_r.data.parsing.units import in_unit, require_duration
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text

_SAME_TIME = np.sqrt(np.finfo(float).eps)  # as in R's survival package
_YEAR = 365.25
_TEN_YEARS = 3_653  # in days, as between the day zeros of Stata and R
_ADVICE_IF_DATES = Text(
    "Name the dates on which follow-up starts with `origin=` (--origin), or subtract them to give a number."
)
_ADVICE_FOR_NEVER = Text("A blank means never, so leave those cells blank, or list inf in `na_values=` (--na-values).")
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
            for column in (origin, *(source.used[name] for name in names)):
                check_numbers_for_dates(source, column, date_order)
            units = {name: source.unit(name) for name in (origin.name, *names)}
            dates = days_since(origin, {name: source.used[name] for name in names}, date_order, units, source.program)
            source.notes += dates.notes
            source.notices += dates.notices
            look_for_stray_dates(source, dates.calendar)
            self.days = dates.days


@dataclass(frozen=True, kw_only=True)
class Time(Kind):
    """A column of times.

    Args:
        ends_follow_up: Whether it is an end of follow-up, or of an interval of it. Other times may precede the origin.
        blank_means_never: Whether it is the time of something that need not happen.
    """

    ends_follow_up: bool = False
    blank_means_never: bool = False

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
                with explained_by(source.notices, [clock.origin.name]):
                    _refuse_dates_before_origin(name, times)
                    _refuse_dates_a_century_on(name, times)
                source.warn(name, _no_exit_for_years(name, times))
            if self.blank_means_never and not source.has_no_codes(name):
                source.warn(name, _origin_for_never(name, times))
            return with_near_ties_joined(times, clock.marks)
        require_duration(name, source.unit(name))
        times = self._read_numbers(source.measured(name))
        if self.blank_means_never:
            source.warn(name, _codes_for_never(source, name, times))
        else:
            look_among_numbers(source, name, times)
        times = in_unit(name, times, source.unit(name), clock.unit, source.notes, source.notices)
        times = with_near_ties_joined(times, clock.marks)
        source.warn(name, _dates_as_times(name, times))
        return times

    def _read_numbers(self, column: pd.Series) -> Array:
        subject = self.subject(column.name)
        if not self.ends_follow_up:
            advice_if_infinite = _ADVICE_FOR_NEVER if self.blank_means_never else ""
            return _as_typed(read_numbers(column, subject, _ADVICE_IF_DATES, advice_if_infinite))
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


def _first_exit(days: Array) -> float:
    """Return the least of the known times, or 0 if there is none."""
    known = days[~np.isnan(days)]
    return float(known.min()) if len(known) else 0.0


def _refuse_dates_a_century_on(name: Hashable, days: Array) -> None:
    years = _first_exit(days) / _YEAR
    if years > 100:
        raise InputError(
            f"Every date in {name!r} is about {years:,.0f} years or more after the origin. The two seem to be of "
            "different calendars or centuries; Buddhist years, for one, are 543 ahead. Write both as 2021-03-14."
        )


def _no_exit_for_years(name: Hashable, days: Array) -> Notice | None:
    first = _first_exit(days)
    if first < _TEN_YEARS:
        return None
    return Notice(
        "no-exit-for-years",
        "By column {name!r}, no one leaves follow-up until about {years:.0f} years after the origin. Check that the "
        "origin is the start of follow-up, and not a date of birth, and that day numbers count from the same day: "
        "those of Stata are 10 years ahead of R's, and those of Excel 70.",
        name=name,
        years=first / _YEAR,
    )


def _heap_in_place_of_blanks(times: Array) -> float | None:
    """Return the value that many rows have, if hardly any are blank, as when "never" is written some other way."""
    values, counts = np.unique(times[~np.isnan(times)], return_counts=True)
    if not len(values):
        return None
    most = counts.max()
    if most < max(5, 0.05 * len(times), 10 * np.isnan(times).sum()):
        return None
    return float(values[counts.argmax()])


def _codes_for_never(source: Source, name: Hashable, times: Array) -> Notice | None:
    if source.has_no_codes(name):
        return None
    suspects = set(codes_among(source, name, times))
    heap = _heap_in_place_of_blanks(times)
    if heap is not None and (heap <= 0 or heap in CODES):
        suspects.add(heap)
    if not suspects:
        return None
    return Notice(
        "code-for-never",
        "Column {name!r} has {shown} in {rows}. That looks like a code for never, but was read as a time. If it means "
        "never, give {blank}, since a blank means never. If it means unknown, leave out those people. If it is real, "
        "{real} says so.",
        name=name,
        shown=listing(map(spelled, sorted(suspects))),
        rows=rows_of(np.isin(times, list(suspects))),
        **advice_on_codes(name, sorted(suspects)),
    )


def _origin_for_never(name: Hashable, days: Array) -> Notice | None:
    if _heap_in_place_of_blanks(days) != 0:
        return None
    return Notice(
        "code-for-never",
        "Column {name!r} has hardly any blanks, which mean never, and is at the origin in {rows}. If that means never, "
        "leave those cells blank. If it is real, {real} says so.",
        name=name,
        rows=rows_of(days == 0),
        real=advice_on_codes(name, [])["real"],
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
    distinct_times = np.unique(times[is_known])
    distinct = np.union1d(distinct_times, marks)
    starts_run = np.diff(distinct, prepend=-np.inf) > _tolerance(distinct_times)
    if starts_run.all():
        return times
    run = np.cumsum(starts_run) - 1
    value_of_run = distinct[starts_run]
    for mark in sorted(marks, reverse=True):
        value_of_run[run[np.searchsorted(distinct, mark)]] = mark
    joined = times.copy()
    joined[is_known] = value_of_run[run[np.searchsorted(distinct, times[is_known])]]
    return joined


def _tolerance(distinct_times: Array) -> float:
    """Return the greatest difference between tied times, as `aeqSurv` in R's survival package has it.

    That is a share of the distinct times' mean size, but at least an absolute amount. We limit that amount for times
    that are all below about 0.0001, which it would merge merely because of their unit.
    """
    size = float(np.abs(distinct_times).mean())
    return max(_SAME_TIME * size, min(_SAME_TIME, 1e-4 * size))
