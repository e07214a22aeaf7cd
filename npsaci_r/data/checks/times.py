"""Times that other columns show not to be what they seem: for cases only, or with treatment during follow-up."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.dates import days_since
from npsaci_r.data.parsing.numerals import holds_dates, parse_numbers
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text

_GLANCE = 200  # rows, which are enough to rule out most columns


def refuse_times_for_cases_only(name: Hashable, time: Array, status: Array) -> None:
    """Refuse times that only the cases have. Dropping the others would leave only cases, whatever `missing=` says.

    Args:
        name: The time column.
        time: Its values.
        status: 1 for the event, 0 for none, or NaN.
    """
    for is_blank, how in ((np.isnan(time), "is missing"), (time == 0, "is 0")):
        of_cases = is_blank[status == 1]
        of_others = is_blank[status == 0]
        if len(of_cases) and len(of_others) >= 5 and of_others.mean() > max(0.6, 4 * of_cases.mean()):
            raise InputError(
                f"The time in {name!r} {how} for {of_others.sum():,} of the {len(of_others):,} people without the "
                f"event ({rows_of(is_blank & (status == 0))}), so it seems to be recorded for cases only. Give "
                "everyone else their last day of follow-up, such as the day on which the study ended."
            )


def treated_during_follow_up(
    columns: Mapping[Hashable, pd.Series], treatment: Array, time: Array, origin: pd.Series | None
) -> Notice | None:
    """Return a warning if a column is filled only for the treated, with values inside their follow-up.

    Args:
        columns: The covariates and the unused columns.
        treatment: Each row's treatment.
        time: When each person left follow-up.
        origin: When follow-up starts, if the times were given as dates.
    """
    is_treated = treatment == 1
    untreated_rows = np.flatnonzero(treatment == 0)
    if is_treated.sum() < 10 or not len(untreated_rows):
        return None
    for name, column in columns.items():
        if not _is_blank_or_zero(column.iloc[untreated_rows[:_GLANCE]]):
            continue
        for when, start in _as_times(column, columns, origin):
            if _lie_inside_follow_up(when, time, is_treated):
                return _immortal_time(name, start)
    return None


def _as_times(
    column: pd.Series, columns: Mapping[Hashable, pd.Series], origin: pd.Series | None
) -> Iterator[tuple[Array, Hashable | None]]:
    """Yield each way to read a column as times of follow-up, with the unused column of start dates that it needs."""
    numbers = parse_numbers(column)[0]
    may_hold_dates = holds_dates(column) or np.nanmax(numbers, initial=0) > 10_000
    if origin is None or not may_hold_dates:
        yield numbers, None
    if not may_hold_dates:
        return
    if origin is not None:
        yield from ((days, None) for days in _days_in_either_order(origin, column))
        return
    for name, start in columns.items():
        if start is not column and holds_dates(start.iloc[:_GLANCE], as_numbers=True):
            yield from ((days, name) for days in _days_in_either_order(start, column))


def _days_in_either_order(start: pd.Series, column: pd.Series) -> Iterator[Array]:
    for order in ("dmy", "mdy"):
        try:
            days = days_since(start, {column.name: column}, order).days[column.name]
        except (TypeError, ValueError):  # an unused column may hold anything
            continue
        yield days


def _immortal_time(name: Hashable, start: Hashable | None) -> Notice:
    with_origin = "" if start is None else Text(", `origin={start!r}` (--origin)", start=start)
    return Notice(
        "immortal-time",
        "Column {name!r} is filled only for the treated, with values inside their follow-up, so it looks like the time "
        "of <treatment>. Counting people as treated from time 0 then causes immortal time bias: they had to stay "
        "free of the event in order to be treated, so even a useless <treatment> seems to protect. Give "
        "`treatment_time={name!r}` (--treatment-time){with_origin} and a `landmark=` (--landmark) in place of the "
        "<treatment>.",
        name=name,
        with_origin=with_origin,
    )


def _is_blank_or_zero(column: pd.Series) -> bool:
    try:
        numbers, unreadable = parse_numbers(column)
    except (TypeError, ValueError):  # an unused column may hold anything
        return False
    return not unreadable.any() and not np.nan_to_num(numbers).any()


def _lie_inside_follow_up(when: Array, time: Array, is_treated: Array) -> bool:
    """Return whether the treated have varied values, unlike doses, and nearly all come before their exits."""
    is_treated = is_treated & ~np.isnan(time)  # a missing exit says nothing either way
    of_treated = when[is_treated]
    if len(np.unique(of_treated[of_treated > 0])) < 8 or not np.nanmax(of_treated) >= 0.05 * np.nanmedian(time):
        return False
    is_inside = of_treated <= time[is_treated]
    return bool(is_inside.mean() >= 0.9 and is_inside.sum() >= 0.97 * np.isfinite(of_treated).sum())
