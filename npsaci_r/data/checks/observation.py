"""Times that are not right-censored and counted from entry: start-stop rows, delayed entry and interval censoring.

The clues are other columns of times. Only a pattern that can mean nothing else is refused; one that suggests it gets a
warning.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import pdtr

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.dates import days_since
from npsaci_r.data.parsing.numerals import holds_dates, parse_numbers
from npsaci_r.data.parsing.text import name_words, rows_of
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text

_ENTRY_WORDS = {
    *("entry", "enter", "entered", "start", "tstart", "begin", "from", "trunc", "truncation", "recruited"),
    *("enrolled", "enrolment", "enrollment", "recruitment"),
}
_ENTRY_NAMES = {"t0", "time0", "entrytime", "starttime", "ageentry", "entryage"}
_LOWER_WORDS = {"left", "lower", "l", "ltime", "tleft", "negative", "neg"}
_UPPER_WORDS = {"right", "upper", "r", "u", "rtime", "tright", "positive", "pos"}
# Words that leave a column's name meaning a time of entry, where "start of chemotherapy" would not.
_FILLERS = {
    *("age", "time", "t", "date", "day", "days", "week", "weeks", "month", "months", "year", "years"),
    *("at", "of", "on", "study", "follow", "up", "fu", "left"),
}
_FEWEST = 10
_FALSE_ALARM_RATE = 1e-2
_FALSE_REFUSAL_RATE = 1e-4
_MANY_STRADDLE = 0.1  # of the cases


def other_times(
    columns: Mapping[Hashable, pd.Series], origin: pd.Series | None, date_order: str | None
) -> dict[Hashable, Array]:
    """Return the columns that are named as a time of entry or as an end of an interval, on the analysis's clock.

    Args:
        columns: The covariates and the unused columns.
        origin: When follow-up starts, if the times were given as dates.
        date_order: How the user said that dates are written.
    """
    times = {}
    for name, column in columns.items():
        if not (_is_entry(name) or (_LOWER_WORDS | _UPPER_WORDS).intersection(name_words(name))):
            continue
        try:
            if origin is not None and holds_dates(column, as_numbers=True):
                times[name] = days_since(origin, {name: column}, date_order).days[name]
            elif column.dtype.kind not in "Mmb":
                numbers, unreadable = parse_numbers(column)
                if not unreadable.any():
                    times[name] = numbers
        except (TypeError, ValueError):  # an unused column may hold anything
            continue
    return times


def _is_entry(name: Hashable) -> bool:
    words = name_words(name)
    return bool(_ENTRY_WORDS.intersection(words)) or "".join(words) in _ENTRY_NAMES


def late_starts(
    times: Mapping[Hashable, Array], time: Array, cluster: Array, treatment: Array, landmark: float | None
) -> Notice | None:
    """Refuse delayed entry, and start-stop rows whose treatment changes. Return a warning if entry only seems late.

    Args:
        times: The result of `other_times`.
        time: When each row's follow-up ends.
        cluster: Each row's cluster, or -1.
        treatment: Each row's treatment.
        landmark: The landmark, by which everyone may have entered without harm.
    """
    warning = None
    has_time = ~np.isnan(time)
    for name in filter(_is_entry, times):
        start = times[name]
        # A NaN fails this too: a column that is blank for some is the time of something else.
        if (start[has_time] <= time[has_time]).mean() < 0.995:
            continue
        is_late = has_time & (start > (landmark or 0))
        if is_late.sum() < 3:
            continue
        p_value = _p_value_of_starts(start, time, is_late)
        if p_value >= _FALSE_ALARM_RATE:
            continue
        continuing = _rows_that_continue(start, time, cluster, is_late)
        if continuing is not None:
            if p_value < _FALSE_REFUSAL_RATE:
                _refuse_changes(name, continuing & ~_starts_at_an_end(start, time, cluster, treatment))
        # If only the treated start late, it is their time of treatment, which has a check of its own.
        elif (is_late & (treatment == 0)).any():
            warning = _delayed_entry(name, is_late, p_value)
    return warning


def _p_value_of_starts(start: Array, time: Array, is_late: Array) -> float:
    """Return the probability that so few would leave before their own start, if their times did not count from 0.

    Times that count from each person's own entry are not bound by it. The number who leave before it is then about
    Poisson, with a mean that the others' exits give.
    """
    exits = np.sort(time[~np.isnan(time)])
    expected = (np.searchsorted(exits, start[is_late]) / len(exits)).sum()
    return float(pdtr((start > time).sum(), expected))


def _rows_that_continue(start: Array, time: Array, cluster: Array, is_late: Array) -> Array | None:
    """Return the rows that start when another of their cluster ends, if so many do that these are start-stop rows."""
    is_later = is_late & (start > np.nanmin(start))
    continues = is_later & _starts_at_an_end(start, time, cluster)
    # Rows of other clusters show how many seem to continue by chance, as they do where many times are tied.
    by_chance = is_later & _starts_at_an_end(start, time, cluster, shift=len(start) // 2)
    enough = np.clip(2 * by_chance.sum(), 0.5 * is_later.sum(), 0.9 * is_later.sum())
    return continues if continues.sum() > enough else None


def _starts_at_an_end(start: Array, time: Array, *alike: Array, shift: int = 0) -> Array:
    """Return the rows that start when some row ends which has the values of `alike` of the row `shift` before them."""
    starts = pd.MultiIndex.from_arrays([start, *(np.roll(values, shift) for values in alike)])
    return np.asarray(starts.isin(pd.MultiIndex.from_arrays([time, *alike])))


def _refuse_changes(name: Hashable, changes: Array) -> None:
    if changes.sum() >= 3:
        raise InputError(
            Text(
                "<Treatment> that changes over time is not supported. In {rows}, column {name!r} starts where another "
                "row's time ends, with the other <treatment>, so these are start-stop periods with several rows a "
                "person. Keep one row a person, and give when each was treated as `treatment_time=` "
                "(--treatment-time), with a `landmark=` (--landmark). Or use R's lmtp, which has no spillover.",
                name=name,
                rows=rows_of(changes),
            )
        )


def _delayed_entry(name: Hashable, is_late: Array, p_value: float) -> Notice:
    """Refuse delayed entry if the column's name and the evidence leave no doubt, and otherwise return a warning."""
    finding = Text(
        "Column {name!r} is after time 0 for {count:,} people ({rows}), and no one leaves follow-up before it, so it "
        "looks like their time of entry. They had to be free of the event until then, but would count as at risk from "
        "time 0, which makes risks too low and can feign an effect. Count time from each person's entry, as `origin=` "
        "(--origin) does for dates, or use R's survival package, whose Surv(entry, exit, event) allows for it. "
        "A rate allows for it too, with `start=` (--start) and `person=` (--person).",
        name=name,
        count=is_late.sum(),
        rows=rows_of(is_late),
    )
    words = name_words(name)
    is_plainly_entry = set(words) <= _ENTRY_WORDS | _FILLERS or "".join(words) in _ENTRY_NAMES
    if is_plainly_entry and p_value < _FALSE_REFUSAL_RATE:
        template = "Delayed entry is not supported. {finding} If the column is something else, rename or remove it."
        raise InputError(Text(template, finding=finding))
    return Notice(
        "delayed-entry", "The data may have delayed entry, which is not supported. {finding}", finding=finding
    )


def interval_censoring(
    times: Mapping[Hashable, Array], time: Array, had_event: Array, taus: Sequence[float]
) -> Notice | None:
    """Refuse events that are known only to lie in intervals which hold a time asked about, or else return a warning.

    Args:
        times: The result of `other_times`, and the time column itself.
        time: When each person left follow-up.
        had_event: Who left with the event.
        taus: The times asked about.
    """
    if had_event.sum() < _FEWEST:
        return None
    of_cases = {name: values[had_event] for name, values in times.items()}
    time = time[had_event]
    lower_names = [name for name in times if _LOWER_WORDS.intersection(name_words(name))]
    upper_names = [name for name in times if _UPPER_WORDS.intersection(name_words(name))]
    for lower_name, upper_name in itertools.product(lower_names, upper_names):
        lower = np.nan_to_num(of_cases[lower_name])  # a blank is an event before the first visit
        upper = of_cases[upper_name]
        is_inside = (lower <= time) & (time <= upper)
        if is_inside.mean() < 0.95 or (is_inside & (lower < upper)).mean() < 0.5:
            continue
        finding = Text(
            "The events are known only to lie between {lower!r} and {upper!r}, but each would be taken to have "
            "occurred at one exact time, which biases the risk at any time inside those intervals. Ask only for "
            "risks at times when everyone was examined, with the later end as the time, or use R's icenReg.",
            lower=lower_name,
            upper=upper_name,
        )
        # Whoever chose the midpoints knows what they are doing, and may be right.
        is_an_end = max((time == lower).mean(), (time == upper).mean()) >= 0.95
        straddling = max((((lower < tau) & (tau < upper)).mean() for tau in taus), default=0.0)
        if is_an_end and straddling > _MANY_STRADDLE:
            raise InputError(Text("Interval censoring is not supported. {finding}", finding=finding))
        return Notice(
            "interval-censoring", "The data have interval censoring, which is not supported. {finding}", finding=finding
        )
    return None
