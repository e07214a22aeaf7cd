"""From columns of dates, in any form, to days since each person's origin on the local calendar."""

import datetime
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing import day_numbers
from npsaci_r.data.parsing.date_text import is_day_first, parse_date
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import as_text, rows_of
from npsaci_r.data.parsing.units import Unit, in_unit, require_duration, unit_in_name
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text, option

_HOUR = 3_600
_DAY = 86_400
_EPOCH = datetime.datetime(1970, 1, 1)
_EARLIEST_DAY_NUMBER = 10_000
_LONGEST_FOLLOW_UP = 36_525


@dataclass(frozen=True)
class Dates:
    """Columns of dates, once read. Arrays have NaN for a blank.

    Args:
        days: Each column's days since the origin, by name.
        calendar: The days since 1970 of each column that holds dates, the origin too.
        notes: How they were read.
        notices: Warnings that they may have been misread.
    """

    days: dict[Hashable, Array] = field(default_factory=dict)
    calendar: dict[Hashable, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


class _Moments(NamedTuple):
    """Dates and times of day.

    Args:
        clock: The seconds since 1970 by the clock on the wall.
        offset: By how many seconds that clock was ahead of UTC; NaN if that is not known.
    """

    clock: Array
    offset: Array


def days_since(
    origin: pd.Series,
    columns: Mapping[Hashable, pd.Series],
    order: str | None,
    units: Mapping[Hashable, Unit | None] | None = None,
    program: str | None = None,
) -> Dates:
    """Return the days from the origin to each column.

    Args:
        origin: When follow-up starts, for each row or once for all.
        columns: Dates, day numbers, or times since the origin, by name.
        order: "dmy" or "mdy", if the user has said which comes first.
        units: The units that the file gives those columns, and the origin, by name.
        program: Which program wrote the file, as a key of `day_numbers.DAY_ZERO`, if that is known.
    """
    units = units or {}
    dates = Dates()
    day_first = is_day_first([origin, *columns.values()], order, dates.notes)
    require_duration(origin.name, units.get(origin.name))
    start = _read(origin, day_first, order)
    if isinstance(start, _Moments):
        dates.calendar[origin.name] = start.clock / _DAY

    for name, column in columns.items():
        require_duration(name, units.get(name))
        if column.dtype.kind == "m":
            dates.days[name] = (column / pd.Timedelta(days=1)).to_numpy(dtype=float)
            continue
        end = _read(column, day_first, order)
        if isinstance(end, _Moments):
            dates.calendar[name] = end.clock / _DAY
        if not isinstance(end, _Moments) and units.get(name) is not None:
            dates.days[name] = in_unit(name, end, units[name], Unit("days"), dates.notes, dates.notices)
        else:
            dates.days[name] = _days_between(name, start, end, program, dates)
    return dates


def _days_between(
    name: Hashable, start: _Moments | Array, end: _Moments | Array, program: str | None, dates: Dates
) -> Array:
    """Return the days from start to end, each of which holds dates or numbers."""
    if isinstance(end, _Moments):
        if isinstance(start, _Moments):
            return _days_on_the_calendar(name, start, end, dates)
        return _beside_day_numbers(name, end.clock / _DAY - start, -1, program, dates)

    are_small = np.nanmax(end, initial=0) < _EARLIEST_DAY_NUMBER
    if isinstance(start, _Moments):
        gaps = end - start.clock / _DAY
        if not are_small:
            return _beside_day_numbers(name, gaps, 1, program, dates)
        _refuse_early_day_numbers(name, gaps, program)
    elif not are_small or np.nanmin(start, initial=np.inf) < _EARLIEST_DAY_NUMBER:
        _refuse_seconds(name, end - start)
        _warn_of_years(name, np.append(start, end), dates)
        return np.asarray(end - start)
    template = "Read {name} as days since the origin, since its numbers are too small to be dates."
    dates.notes.append(Notice("days-since-origin", template, name=name))
    if (unit := unit_in_name(name)) not in (None, "days"):
        template = (
            "Column {name!r} is named as if in {unit}, but with an origin its numbers count days. If they are {unit}, "
            "convert them to days."
        )
        dates.notices.append(Notice("units-in-doubt", template, name=name, unit=unit))
    return end


def _days_on_the_calendar(name: Hashable, start: _Moments, end: _Moments, dates: Dates) -> Array:
    """Count by the clock on the wall, so that a change to summer time leaves whole days whole."""
    seconds = end.clock - start.clock
    # A greater shift means that the two columns show different zones, unless both give only days.
    shift = np.nan_to_num(end.offset - start.offset)
    has_time_of_day = (start.clock % _DAY != 0) | (end.clock % _DAY != 0)
    seconds = seconds - np.where((np.abs(shift) > _HOUR) & has_time_of_day, shift, 0)

    whole_days = np.round(seconds / _DAY)
    remainders = set(np.unique(np.nan_to_num(np.abs(seconds - whole_days * _DAY))))
    if _HOUR in remainders and remainders <= {0, _HOUR} and all(map(_is_one_time_of_day, (start, end))):
        template = (
            "Read the times from the origin to {name} as whole days. Some were an hour more or less, as when local "
            "dates are kept in UTC across a change to summer time."
        )
        dates.notes.append(Notice("summer-time", template, name=name))
        return np.asarray(whole_days)
    return np.asarray(seconds / _DAY)


def _is_one_time_of_day(moments: _Moments) -> bool:
    """Return whether a column has one time of day in winter and one in summer, at most."""
    return len(np.unique(moments.clock[~np.isnan(moments.clock)] % _DAY)) <= 2


def _beside_day_numbers(name: Hashable, gaps: Array, sign: int, program: str | None, dates: Dates) -> Array:
    if np.isnan(gaps).all():
        return gaps
    days, notice, is_in_doubt = day_numbers.choose_reading(name, day_numbers.readings(gaps, sign, program), program)
    if is_in_doubt:
        dates.notices.append(notice)
    else:
        dates.notes.append(notice)
    return days


def _refuse_early_day_numbers(name: Hashable, gaps: Array, program: str | None) -> None:
    """Before 1997, R's day numbers are as small as a time in days."""
    if np.isnan(gaps).all():
        return
    for maker, days in reversed(day_numbers.readings(gaps, 1, program).items()):
        if np.nanquantile(days, 0.02) >= 0:
            template = (
                "The numbers in column {name!r} could be days since the origin, or dates as day numbers of {program}. "
                "If they are dates, convert them to dates. If they are days since the origin, leave out {option}."
            )
            raise InputError(Text(template, name=name, program=maker, option=option("origin")))


def _warn_of_years(name: Hashable, numbers: Array, dates: Dates) -> None:
    known = numbers[~np.isnan(numbers)]
    if len(known) and known.min() >= 1900 and known.max() <= 2100:
        template = (
            "The numbers in column {name!r} and its origin look like calendar years, but their differences are "
            "reported as days. If they are years, subtract them yourself, and leave out {option}."
        )
        dates.notices.append(Notice("units-in-doubt", template, name=name, option=option("origin")))


def _refuse_seconds(name: Hashable, days: Array) -> None:
    known = days[~np.isnan(days)]
    if len(known) and np.median(known) > _LONGEST_FOLLOW_UP:
        raise InputError(
            f"In column {name!r}, most people's time is over 100 years after the origin, if its numbers count days. "
            "If they count seconds, as the date-times of SAS and SPSS do, convert them to dates."
        )


def _read(column: pd.Series, day_first: bool, order: str | None) -> _Moments | Array:
    """Return a column's dates if it holds dates, and otherwise its numbers."""
    if column.dtype.kind == "M":
        return _stored_moments(column)
    numbers, unreadable = parse_numbers(column)
    if unreadable.any():
        return _written_moments(as_text(column), day_first)
    known = numbers[~np.isnan(numbers)]
    if not len(known) or (known % 1 != 0).any():
        return numbers
    if order and _are_dates_with_year_last(known):
        digits = as_text(pd.Series(numbers, name=column.name).astype("Int64")).str.zfill(8)
        return _written_moments(digits.str[:2] + "/" + digits.str[2:4] + "/" + digits.str[4:], day_first)
    if ((known >= 18_000_101) & (known <= 22_001_231)).all():
        return _written_moments(as_text(pd.Series(numbers, name=column.name).astype("Int64")), day_first)
    return numbers


def _are_dates_with_year_last(numbers: Array) -> bool:
    """Return whether all are like 14032021 or 3142021. No date with the year first has 18 to 22 for its month."""
    year = numbers % 10_000
    return bool(((numbers > 1_010_000) & (numbers < 31_130_000) & (year >= 1800) & (year <= 2200)).all())


def _stored_moments(column: pd.Series) -> _Moments:
    def seconds(naive: pd.Series) -> Array:
        return np.asarray((naive.to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s"))

    if column.dt.tz is None:
        return _Moments(seconds(column), np.full(len(column), np.nan))
    clock = seconds(column.dt.tz_localize(None))
    return _Moments(clock, clock - seconds(column.dt.tz_convert(None)))


def _written_moments(text: pd.Series, day_first: bool) -> _Moments:
    codes, cells = pd.factorize(text)
    # The last entry serves the blanks, whose code is -1.
    clock = np.full(len(cells) + 1, np.nan)
    offset = np.full(len(cells) + 1, np.nan)
    for position, cell in enumerate(cells.tolist()):
        if (moment := parse_date(cell, day_first)) is not None:
            clock[position] = (moment.replace(tzinfo=None) - _EPOCH).total_seconds() // 1
            if (ahead := moment.utcoffset()) is not None:
                offset[position] = ahead.total_seconds()

    is_unreadable = (codes >= 0) & np.isnan(clock[codes])
    if is_unreadable.any():
        template = (
            "Column {name!r} has text that is not a date ({examples}) in {rows}. Correct those, or list what means "
            "missing in {option}."
        )
        examples = listing(map(repr, text[is_unreadable].unique()), 3)
        rows = rows_of(is_unreadable)
        raise InputError(Text(template, name=text.name, examples=examples, rows=rows, option=option("na_values")))
    return _Moments(clock[codes], offset[codes])
