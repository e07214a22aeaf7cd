"""Times that are not what they seem: dates, times for cases only, and treatment that began during follow-up."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.dates import days_since
from npsaci_r.data.parsing.numerals import holds_dates, parse_numbers
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.messages import InputError
from npsaci_r.text import option

_GLANCE = 200


def dates_as_times(name: Hashable, time: Array) -> list[str]:
    known = time[~np.isnan(time)]
    if not len(known) or known.min() < 10_000 or not 0 < np.ptp(known) < 0.5 * known.min():
        return []
    return [
        f"The times in {name!r} run from {known.min():.0f} to {known.max():.0f}, so they look like dates: the day "
        "numbers of Excel, Stata, SAS or R, or years, months and days run together. If they are, name the dates on "
        f"which follow-up starts with {option('origin')}."
    ]


def refuse_times_for_cases_only(name: Hashable, time: Array, status: Array) -> None:
    """Dropping the others would leave only cases, so no choice of `missing` gets past this."""
    for blank, how in ((np.isnan(time), "is missing"), (time == 0, "is 0")):
        cases, others = blank[status == 1], blank[status == 0]
        if len(cases) and len(others) >= 5 and others.mean() > 0.6 and cases.mean() < others.mean() / 4:
            raise InputError(
                f"The time in {name!r} {how} for {others.sum():,} of the {len(others):,} people without the event "
                f"({rows_of(blank & (status == 0))}), so it seems to be recorded for cases only. Give everyone else "
                "their last day of follow-up, such as the day on which the study ended."
            )


def treated_during_follow_up(
    columns: dict[Hashable, pd.Series], treatment: Array, time: Array, origin: pd.Series | None
) -> list[str]:
    """A column that is filled only for the treated, with values inside their follow-up."""
    treated, untreated = treatment == 1, treatment == 0
    if treated.sum() < 10 or not untreated.any():
        return []
    for name, column in columns.items():
        try:
            glance, unreadable = parse_numbers(column.iloc[np.flatnonzero(untreated)[:_GLANCE]])
            if unreadable.any() or np.nan_to_num(glance).any():
                continue
            when = parse_numbers(column)[0]
            if origin is not None and (holds_dates(column) or np.nanmax(when, initial=0) > 10_000):
                when = days_since(origin, {name: column}, None).days[name]
        except (TypeError, ValueError):  # an unused column may hold anything
            continue
        own, inside = when[treated], when[treated] <= time[treated]
        is_varied = len(np.unique(own[own > 0])) >= 8 and np.nanmax(own) >= 0.05 * np.nanmedian(time)
        if is_varied and inside.mean() >= 0.9 and inside.sum() >= 0.97 * np.isfinite(own).sum():
            return [
                f"Column {name!r} is filled only for the treated, with values inside their follow-up, so it looks like "
                "the time of treatment. Counting people as treated from time 0 then causes immortal time bias: they "
                "had to stay free of the event in order to be treated, so even a useless treatment seems to protect. "
                f"Give treatment_time={name!r} (--treatment-time) and a landmark= (--landmark) in place of the "
                "treatment."
            ]
    return []
