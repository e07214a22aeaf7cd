"""Counts of events with their time at risk, and responses that seem to be meant as rates."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import name_words, rows_of
from npsaci_r.data.parsing.units import SECONDS_IN
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text

_UNIT = "(time|days?|weeks?|months?|years?|yrs?)"
_PERSON_TIME = re.compile(f"((person|child|patient|p){_UNIT}|pyar|pyo|py|{_UNIT}atrisk|atrisk{_UNIT}|risktime){_UNIT}?")
_FOLLOW_UP = re.compile(f"{_UNIT}?(of)?(followup|followed|fu|observed|obs|exposure|offset){_UNIT}?")
_LENGTH = re.compile("time|days|weeks|months|years|yrs")  # a year or a month is one of the calendar
_EVENT_WORDS = {"events", "episodes", "cases", "infections", "attacks", "count", "n"}
_RATE_WORDS = {"rate", "incidence"}
_FEWEST = 5
_LIFETIME = 120  # years
_USUAL_SCALES = (1, 100, 1000, 100_000, 365, 365.25, 12)


def require_whole_counts(name: Hashable, counts: Array, meaning: str) -> None:
    """Refuse numbers that cannot be counts.

    Args:
        name: Their column.
        counts: The numbers, with NaN for missing.
        meaning: A sentence on what the column must hold.
    """
    for is_wrong, what in ((counts < 0, "is negative"), (counts % 1 > 0, "is not a whole number")):
        if is_wrong.any():
            template = "Column {name!r} {what} in {rows}. {meaning}"
            raise InputError(Text(template, name=name, what=what, rows=rows_of(is_wrong), meaning=meaning))


def require_time_for_events(name: Hashable, events: Array, time: Array, where: str) -> None:
    """Refuse events with no time at risk, and data that have no time at risk at all.

    Args:
        name: The column of events.
        events: Each row's number of them, or NaN.
        time: Each row's time at risk, or NaN.
        where: The words for the column or columns of that time.
    """
    has_no_time = (events > 0) & (time == 0)
    if has_no_time.any():
        raise InputError(
            f"Column {name!r} has an event in {rows_of(has_no_time)}, but the time at risk ({where}) is 0 there. An "
            "event needs some time at risk: for one on the first day, give half a day."
        )
    if not (time > 0).any() and not np.isnan(time).all():
        raise InputError(f"The time at risk ({where}) is 0 in every row, so no one is at risk.")


def recorded_for_cases_only(name: Hashable, events: Array, time_name: Hashable, time: Array) -> Notice | None:
    """Return a warning if the rows without an event lack their time or their count, as after a merge with the cases.

    The rate then loses time at risk but no events, and no way of treating missing values can mend that.

    Args:
        name: The column of events.
        events: Each row's number of them, or NaN.
        time_name: The column of time at risk, or of the intervals' ends.
        time: Its values, or NaN.
    """
    is_case = events > 0
    is_other = events == 0
    if not is_case.any():
        return None
    lacks_count = np.isnan(events) & (time > 0)
    if lacks_count.sum() >= _FEWEST and not is_other.any() and np.nanmax(events) > 1:
        return Notice(
            "counts-for-cases-only",
            "Column {name!r} is never 0, but is blank in {rows}. If a blank means no events, write 0 there. Treating "
            "those as missing makes every rate too high, whatever `missing=` (--missing) says.",
            name=name,
            rows=rows_of(lacks_count),
        )
    # Many may truly have no time at risk, and none of them can be a case, so zeros must be nearly universal.
    for lacks_time, how, least_share in ((np.isnan(time), "is missing", 0.2), (time == 0, "is 0", 0.9)):
        of_others = lacks_time[is_other]
        if of_others.sum() >= _FEWEST and of_others.mean() > max(least_share, 4 * lacks_time[is_case].mean()):
            return Notice(
                "times-for-cases-only",
                "The time in {name!r} {how} for {count:,} of the {others:,} rows without an event ({rows}), but seldom "
                "or never where there is one. If they were at risk, that makes every rate too high, whatever "
                "`missing=` (--missing) says. Give them the time for which they were followed.",
                name=time_name,
                how=how,
                count=of_others.sum(),
                others=len(of_others),
                rows=rows_of(lacks_time & is_other),
            )
    return None


def longer_than_a_life(name: Hashable, time: Array, unit: str | None) -> Notice | None:
    """Return a warning if some rows have more time at risk than one person can, as the totals of groups do.

    Args:
        name: The column of time at risk.
        time: Its values, or NaN.
        unit: Their unit, if it is known.
    """
    if unit not in SECONDS_IN:
        return None
    is_too_long = time * SECONDS_IN[unit] > _LIFETIME * SECONDS_IN["years"]
    if not is_too_long.any():
        return None
    return Notice(
        "longer-than-a-life",
        "Column {name!r}, read as {unit}, has over {lifetime} years at risk in {rows}, but each row is taken to be one "
        "person. If the rows are totals of groups, then the numbers of people and of peers that are reported count "
        "rows, and <clusters> count by their time a row, not alike. `average='people'` (--average) then gives events "
        "over person-time. If they are people, check the unit.",
        name=name,
        unit=unit,
        lifetime=_LIFETIME,
        rows=rows_of(is_too_long),
    )


def meant_as_a_rate(name: Hashable, response: Array, others: Mapping[Hashable, pd.Series]) -> Notice | None:
    """Return a warning if a response is a count beside its person-time, or is each person's own rate.

    Args:
        name: The response's column.
        response: Its values, with NaN for missing.
        others: The covariates and the unused columns.
    """
    known = response[~np.isnan(response)]
    if not len(known) or known.min() != 0:
        return None
    times = _possible_times(others)
    if (known % 1).any():
        return _own_rate(name, response, times)
    for column, time in times.items():
        if _is_person_time(column, time, name, response):
            return Notice(
                "unused-person-time",
                "The response {name!r} looks like a count of events, and column {column!r} like each person's time at "
                "risk. Mean counts are compared, which takes no account of that time. For incidence rates, give "
                "`person_time={column!r}` (--person-time).",
                name=name,
                column=column,
            )
    return None


def _possible_times(columns: Mapping[Hashable, pd.Series]) -> dict[Hashable, Array]:
    """Return the columns that are named as a length of time, and whose numbers vary and are not negative."""
    times = {}
    for name, column in columns.items():
        spelling = "".join(name_words(name))
        is_named_so = any(pattern.fullmatch(spelling) for pattern in (_PERSON_TIME, _FOLLOW_UP, _LENGTH))
        if not is_named_so or column.dtype.kind in "Mmb":
            continue
        try:
            numbers, unreadable = parse_numbers(column)
        except (TypeError, ValueError):  # an unused column may hold anything
            continue
        known = np.unique(numbers[np.isfinite(numbers)])
        if not unreadable.any() and len(known) > 2 and known[0] >= 0:
            times[name] = numbers
    return times


def _is_person_time(column: Hashable, time: Array, name: Hashable, counts: Array) -> bool:
    """A name such as "years" may mean anything, so the counts must then be named as events, or rise with it."""
    spelling = "".join(name_words(column))
    if _PERSON_TIME.fullmatch(spelling):
        return True
    if np.nanmax(counts) < 2:
        return False
    if _FOLLOW_UP.fullmatch(spelling) or _EVENT_WORDS.intersection(name_words(name)):
        return True
    is_known = np.isfinite(time) & ~np.isnan(counts)
    if is_known.sum() < _FEWEST or not np.ptp(time[is_known]) or not np.ptp(counts[is_known]):
        return False
    return bool(np.corrcoef(time[is_known], counts[is_known])[0, 1] * np.sqrt(is_known.sum()) > 3)


def _own_rate(name: Hashable, response: Array, times: Mapping[Hashable, Array]) -> Notice | None:
    """People's own rates have a heap at 0, and are named as rates or give whole counts when multiplied by a time."""
    if (response == 0).sum() < _FEWEST:
        return None
    words = name_words(name)
    is_quotient = ("per" in words or "/" in str(name)) and re.search(f"{_UNIT}$", "".join(words)) is not None
    is_named_so = is_quotient or bool(_RATE_WORDS.intersection(words))
    if not is_named_so and not any(_gives_whole_counts(response, time) for time in times.values()):
        return None
    return Notice(
        "own-rates",
        "The response {name!r} looks like each person's own rate: their events over their time at risk. The mean of "
        "those is not the incidence rate, and people with little time can swamp it. Give the count of events as the "
        "response, and the time as `person_time=` (--person-time).",
        name=name,
    )


def _gives_whole_counts(rate: Array, time: Array) -> bool:
    products = (rate * time)[(rate > 0) & (rate % 1 > 0) & np.isfinite(time)]
    if len(products) < 2 * _FEWEST:
        return False
    for scale in _USUAL_SCALES:
        counts = products / scale
        if ((np.abs(counts - counts.round()) < 0.02) & (counts > 0.5)).mean() > 0.95:
            return True
    return False
