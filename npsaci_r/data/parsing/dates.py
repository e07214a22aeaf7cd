"""Columns of dates as days since 1970. pandas does the parsing; this module decides what to ask of it."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import as_text, matches, rows_of
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text, option

_EITHER_ORDER = r"^(\d\d?)[-/. ](\d\d?)[-/. ](\d\d(?:\d\d)?)(\b.*)$"
_WHOLE_DATE = r"(?i)(\D*\d+){3}.*|\D*\d+\D+\d{2,4}\D*(?<=\d)"
_ORDERS = {"dmy": "day first", "mdy": "month first"}
_DAY_ZERO = {"Excel": -25_569, "Stata or SAS": -3_653, "R": 0}
_EARLIEST_DAY_NUMBER = 10_000
_LONGEST_FOLLOW_UP = 36_525


@dataclass(frozen=True)
class Dates:
    days: dict[Hashable, Array]  # since the origin, by column; NaN if missing
    notes: list[str]


def days_since(origin: pd.Series, columns: dict[Hashable, pd.Series], order: str | None) -> Dates:
    """All the columns together decide the order of day and month."""
    notes: list[str] = []
    every = [origin, *columns.values()]
    day_first = _is_day_first(every, order, notes)
    (start, start_is_date), *others = (_days(column, day_first) for column in every)
    days = {}
    for name, (values, is_date) in zip(columns, others, strict=True):
        if is_date == start_is_date and (is_date or not _are_durations(values, start)):
            _refuse_seconds(name, values - start)
            days[name] = values - start
        elif not is_date and _are_durations(values, start if not start_is_date else None):
            template = "Read {name} as days since the origin, since its numbers are too small to be dates."
            notes.append(Notice("days-since-origin", template, name=name))
            days[name] = values
        else:
            days[name] = _across_kinds(name, values - start, 1 if start_is_date else -1, notes)
    return Dates(days, notes)


def _are_durations(numbers: Array, day_numbers: Array | None) -> bool:
    late_start = day_numbers is None or np.nanmin(day_numbers, initial=np.inf) >= _EARLIEST_DAY_NUMBER
    return bool(late_start and np.nanmax(numbers, initial=0) < _EARLIEST_DAY_NUMBER)


def _refuse_seconds(name: Hashable, days: Array) -> None:
    if len(known := days[~np.isnan(days)]) and np.median(known) > _LONGEST_FOLLOW_UP:
        raise InputError(
            f"In column {name!r}, most people's time is over 100 years after the origin, if its numbers count days. "
            "If they count seconds, as the date-times of SAS and SPSS do, convert them to dates."
        )


def _across_kinds(name: Hashable, gaps: Array, sign: int, notes: list[str]) -> Array:
    """One side is dates and the other day numbers, whose day 0 is the one that puts the times just after the origin."""
    typical = {maker: np.nanmedian(gaps) + sign * zero for maker, zero in _DAY_ZERO.items()}
    plausible = [maker for maker, days in typical.items() if 0 <= days < _DAY_ZERO["R"] - _DAY_ZERO["Stata or SAS"]]
    if len(plausible) != 1:
        raise InputError(
            f"One of the origin and column {name!r} holds dates and the other numbers, which fit no usual way to count "
            "days. Convert both to dates."
        )
    template = "Read the numbers beside the dates of {name} or its origin as day numbers of {program}."
    notes.append(Notice("day-numbers", template, name=name, program=plausible[0]))
    return np.asarray(gaps + sign * _DAY_ZERO[plausible[0]])


def _is_day_first(columns: list[pd.Series], order: str | None, notes: list[str]) -> bool:
    texts = [as_text(each).dropna().drop_duplicates() for each in columns if each.dtype.kind in "OU"]
    parts = pd.concat([pd.Series([], dtype="string"), *texts]).str.extract(_EITHER_ORDER).dropna()
    first, second = parts[0].astype(int), parts[1].astype(int)
    examples = {
        name: "/".join(parts[proof].iloc[0, :3])
        for name, proof in (("dmy", first > 12), ("mdy", second > 12))
        if proof.any()
    }
    if len(examples) == 2 or (order and examples and order not in examples):
        found = " and ".join(f"{example} has the {_ORDERS[name]}" for name, example in examples.items())
        cause = f"date_order is {order!r}, but {found}" if len(examples) == 1 else found
        raise InputError(f"The dates cannot all be read one way: {cause}. Write them as 2021-03-14.")
    if not order and not examples and (first != second).any():
        template = (
            "Dates such as {example} could have the day or the month first, and no date settles which. Give {option}: "
            "'dmy' for the day first, or 'mdy'."
        )
        example = "/".join(parts[first != second].iloc[0, :3])
        raise InputError(Text(template, example=example, option=option("date_order")))
    for name, example in examples.items():
        template = "Read the dates with the {order}, as {example} shows."
        notes.append(Notice("date-order", template, order=_ORDERS[name], example=example))
    return (order or next(iter(examples), "")) == "dmy"


def _days(column: pd.Series, day_first: bool) -> tuple[Array, bool]:
    """Days since 1970 if it holds dates, and otherwise its numbers; and which of the two."""
    if column.dtype.kind == "M":
        return _since_1970(column), True
    numbers, unreadable = parse_numbers(column)
    known = numbers[~np.isnan(numbers)]
    is_compact = len(known) and ((known >= 18_000_101) & (known <= 22_001_231) & (known % 1 == 0)).all()
    if not unreadable.any() and not is_compact:
        return numbers, False
    text = as_text(pd.Series(numbers).astype("Int64") if is_compact and not unreadable.any() else column)
    codes, distinct = pd.factorize(text)
    spelled = pd.Series(distinct, dtype="string")
    # pandas would take a bare month or year for its first day.
    is_whole = matches(spelled, _WHOLE_DATE) | matches(spelled, r"\d{8}")
    is_whole &= ~matches(spelled, r"\d+[-/. ]\d+")
    spelled = spelled.str.replace(r"^(\d\d?[A-Za-z]{3}\d+):", r"\1 ", regex=True)  # SAS's date-times
    days, either = np.full(len(spelled), np.nan), matches(spelled, _EITHER_ORDER)
    for rows, first in ((either & is_whole, day_first), (~either & is_whole, False)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = pd.to_datetime(spelled[rows], format="mixed", dayfirst=first, errors="coerce", utc=True)
        days[rows] = _since_1970(parsed)
    if (bad := np.append(np.isnan(days), False)[codes]).any():
        template = (
            "Column {name!r} has text that is not a date ({examples}) in {rows}. Correct those, or list what means "
            "missing in {option}."
        )
        examples = listing(map(repr, text[bad].unique()), 3)
        raise InputError(
            Text(template, name=column.name, examples=examples, rows=rows_of(bad), option=option("na_values"))
        )
    return np.append(days, np.nan)[codes], True


def _since_1970(dates: pd.Series) -> Array:
    """By the clock on the wall, so that a change to summer time leaves whole days whole."""
    local = dates.dt.tz_localize(None) if dates.dt.tz else dates
    return np.asarray((local.to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "D"))
