"""Treatment that changes over time: stepped wedges, crossovers, and people with a row for each period.

The analysis has one treatment a person and no calendar, so it would take any trend over time for an effect. Only a
pattern that can mean nothing else is refused; one that suggests it gets a warning.
"""

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln

from npsaci_r.arrays import Array
from npsaci_r.data.design_variables import codes_of
from npsaci_r.data.parsing.dates import days_since
from npsaci_r.data.parsing.numerals import holds_dates
from npsaci_r.data.parsing.text import name_words, rows_of
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text

_TIME_WORD = re.compile(
    r"(t|time|timepoint|period|periode|periodo|wave|step|date|day|week|wk|month|quarter|season|year|yr|visit|round|phase"
    r"|occasion|epoch)s?"
)
_AGE_WORDS = {"age", "birth", "born", "dob"}
_PERSON = re.compile(r"(person|patient|subject|participant|individual|child)(id|no|nr|number)?|(pat|pt|p|u?subj)?id")
_GLANCE = 300  # rows
_MOST_PERIODS = 60
_SECONDS_A_DAY = 86_400
_FEWEST_UNITS = 3
_FALSE_ALARM_RATE = 1e-6
_FALSE_REFUSAL_RATE = 1e-3  # among the trials whose clusters are named by a period, which are themselves rare


@dataclass(frozen=True)
class _Rows:
    """The rows whose treatment, unit and period are known.

    Args:
        is_treated: A mask of those rows.
        unit: What is seen in several periods, such as a village, from 0.
        period: The period, from 0 in the order of time.
    """

    is_treated: Array
    unit: Array
    period: Array

    def has_mixed_periods(self) -> bool:
        """Return whether no date parts the treated from the untreated, as it would if it were their date of dosing."""
        return bool(self.period[self.is_treated].min() <= self.period[~self.is_treated].max())

    def cells(self) -> "_Rows":
        """Return one row for each unit, period and treatment that occur together."""
        firsts = np.unique(codes_of(self.unit, self.period, self.is_treated), return_index=True)[1]
        return _Rows(self.is_treated[firsts], self.unit[firsts], self.period[firsts])

    def switches(self) -> tuple[Array, Array]:
        """Return which units have both treatments, and for each unit that goes over to treatment for good, when."""
        last_untreated = np.full(self.unit.max() + 1, -np.inf)
        first_treated = np.full(self.unit.max() + 1, np.inf)
        np.maximum.at(last_untreated, self.unit[~self.is_treated], self.period[~self.is_treated])
        np.minimum.at(first_treated, self.unit[self.is_treated], self.period[self.is_treated])
        has_both = np.isfinite(last_untreated) & np.isfinite(first_treated)
        return has_both, np.where(has_both & (last_untreated < first_treated), first_treated, np.nan)

    def probability_of_order(self, units: Array) -> float:
        """Return the probability that in all these units the treated rows come last, were their order random."""
        rows = np.bincount(self.unit)[units]
        treated = np.bincount(self.unit, self.is_treated)[units]
        return float(np.exp(-(gammaln(rows + 1) - gammaln(treated + 1) - gammaln(rows - treated + 1)).sum()))


def with_dates_read(columns: Mapping[Hashable, pd.Series], date_order: str | None) -> dict[Hashable, pd.Series]:
    """Return the columns, with dates in place of any text or objects that spell dates, so that they have an order.

    Args:
        columns: The columns that may hold the periods.
        date_order: How the user said that dates are written.
    """
    read = dict(columns)
    epoch = pd.Series([pd.Timestamp(0)])
    for name, column in columns.items():
        try:
            if column.dtype.kind in "OU" and holds_dates(column):
                days = days_since(epoch, {name: column}, date_order).days[name]
                read[name] = pd.Series((days * _SECONDS_A_DAY).round().astype("datetime64[s]"))
        except (TypeError, ValueError):  # an unused column may hold anything
            continue
    return read


def periods_of_treatment(
    columns: Mapping[Hashable, pd.Series],
    cluster_names: list[Hashable],
    cluster: Array,
    treatment: Array,
    origin_name: Hashable = None,
) -> Notice | None:
    """Refuse a stepped wedge, and return a warning if the data only look like one, or like a crossover.

    Args:
        columns: The columns that may hold the periods: all but those of the treatment and the outcome.
        cluster_names: Those of them that name the clusters.
        cluster: Each row's cluster, or -1.
        treatment: Each row's treatment, or NaN for those who do not count.
        origin_name: The column in which follow-up starts. It may start at the dose, so it is no ground to refuse.
    """
    warning = None
    is_known = (cluster >= 0) & ~np.isnan(treatment)
    is_treated = treatment[is_known] == 1
    if is_treated.all() or not is_treated.any():
        return None
    for name, period in _candidate_periods(columns, is_known, is_treated):
        is_time = _is_time(name, columns[name])
        for unit_names, unit in _candidate_units(columns, name, cluster_names, cluster[is_known], is_known, is_time):
            has_period = (period >= 0) & (unit >= 0)
            if not 0 < is_treated[has_period].sum() < has_period.sum():
                continue
            rows = _Rows(is_treated[has_period], codes_of(unit[has_period]), period[has_period])
            if not rows.has_mixed_periods():
                continue
            is_declared = set(unit_names) <= set(cluster_names)
            is_whole_cluster = unit_names == cluster_names
            pattern = _pattern(rows, is_time, is_declared, is_whole_cluster)
            if pattern is None:
                continue
            finding = _finding(pattern, rows, name, unit_names)
            finding += _repeated_people(columns, np.flatnonzero(is_known)[has_period], rows)
            if pattern == "stepped wedge" and name != origin_name:
                raise InputError(Text(_REFUSAL, finding=finding))
            warning = warning or Notice("treatment-changes-over-time", _WARNING, finding=finding, name=name)
    return warning


_REFUSAL = (
    "These data are from a stepped wedge, which is not supported. {finding} Treated periods are later than untreated "
    "ones, so any trend over time would pass for an effect. Use a mixed model with a term for each period, as in R's "
    "lme4, or analyse one period that has both treatments."
)
_WARNING = (
    "The <treatment> seems to change over time, as in a stepped wedge or a crossover. {finding} If {name!r} is a time, "
    "any trend over it can pass for an effect, and people of different periods count as peers. Then use a mixed model "
    "with a term for each period, or analyse one period, with one row a person."
)


def _pattern(rows: _Rows, is_time: bool, is_declared: bool, is_whole_cluster: bool) -> str | None:
    """Return "stepped wedge" if nothing else fits, "roll-out" or "crossover" if they may, and otherwise None.

    Args:
        rows: The rows.
        is_time: Whether the column of periods is named or typed as a time.
        is_declared: Whether the units are named by the user's cluster columns, or by some of them.
        is_whole_cluster: Whether the units are the clusters.
    """
    has_both, switch = rows.switches()
    switches = np.isfinite(switch)
    if has_both.sum() < _FEWEST_UNITS:
        return None
    is_staggered = switches.sum() >= 0.9 * has_both.sum() and len(np.unique(switch[switches])) > 1
    if not is_staggered and not (is_time and is_whole_cluster):
        return None
    cells = rows.cells()
    has_groups = len(rows.unit) >= 2 * len(cells.unit)
    has_many_periods = np.median(np.bincount(cells.unit)[has_both]) >= 3

    if is_staggered and is_whole_cluster and rows.probability_of_order(switches) < _FALSE_ALARM_RATE:
        if is_time and has_groups and has_many_periods:
            return "stepped wedge"
        # A file that lists the treated last has this pattern in its people's numbers, which are one to a row.
        if is_time or (has_groups and has_many_periods):
            return "roll-out"
    if is_staggered and not is_whole_cluster and has_many_periods:
        # Whole clusters may have been randomised, so only their order is evidence.
        is_beyond_chance = cells.probability_of_order(switches) < _FALSE_REFUSAL_RATE
        if is_beyond_chance and is_time and is_declared:
            return "stepped wedge"
        if is_beyond_chance or (is_time and is_declared):
            return "roll-out"
    if is_time and is_whole_cluster and has_groups and rows.period.max() < _MOST_PERIODS:
        is_one_treatment_a_period = codes_of(cells.unit, cells.period).max() + 1 == len(cells.unit)
        fewest = min(rows.is_treated.sum(), (~rows.is_treated).sum())
        if is_one_treatment_a_period and fewest >= 30:
            return "crossover"
    return None


def _finding(pattern: str, rows: _Rows, name: Hashable, unit_names: list[Hashable]) -> Text:
    has_both, switch = rows.switches()
    units = listing(map(repr, unit_names))
    if pattern == "crossover":
        template = (
            "Column {name!r} predicts the <treatment>: within {units}, everyone with one value of it has the same, and "
            "{count:,} of those have both."
        )
        return Text(template, name=name, units=units, count=has_both.sum())
    template = (
        "Column {name!r} predicts the <treatment>: {count:,} values of {units} start untreated and go over to it for "
        "good, at {steps:,} different values of {name!r}."
    )
    switch = switch[np.isfinite(switch)]
    return Text(template, name=name, units=units, count=len(switch), steps=len(np.unique(switch)))


def _repeated_people(columns: Mapping[Hashable, pd.Series], positions: Array, rows: _Rows) -> str:
    """Return a sentence if a column of people's ids shows them in several periods, and otherwise nothing."""
    for name, column in columns.items():
        if _is_person(name):
            person = codes_of(rows.unit, _codes(column)[positions])
            is_once_a_period = codes_of(person, rows.period).max() + 1 == len(person)
            if is_once_a_period and rows.unit.max() < person.max() < len(person) / 1.5:
                return f" People repeat too: the ids in {name!r} have several rows each."
    return ""


def _is_time(name: Hashable, column: pd.Series) -> bool:
    words = name_words(name)
    if _AGE_WORDS.intersection(words):
        return False
    return column.dtype.kind == "M" or any(_TIME_WORD.fullmatch(word) for word in words)


def _is_person(name: Hashable) -> bool:
    return bool(_PERSON.fullmatch("".join(name_words(name))))


def _codes(column: pd.Series, sort: bool = False) -> Array:
    """Return a code for each value from 0, and -1 for a blank or for what cannot be compared."""
    try:
        return np.asarray(pd.factorize(column, sort=sort)[0])
    except (TypeError, ValueError):  # an unused column may hold anything
        return np.full(len(column), -1)


def _candidate_periods(
    columns: Mapping[Hashable, pd.Series], is_known: Array, is_treated: Array
) -> Iterator[tuple[Hashable, Array]]:
    """Yield each column that may hold periods, with the known rows' periods from 0 in order, or -1."""
    for name, column in columns.items():
        is_time = _is_time(name, column)
        if not is_time and _codes(column.iloc[:_GLANCE]).max() >= _MOST_PERIODS:
            continue
        is_ordered = column.dtype.kind in "iufM"
        period = _codes(column, sort=is_ordered)[is_known]
        if period.max() < 1 or (not (is_time and is_ordered) and period.max() >= _MOST_PERIODS):
            continue
        if not is_time and period.max() < 2:
            continue
        if not is_ordered:
            # Labels such as the names of months have no order of their own, but a roll-out would give them one.
            treated_share = np.bincount(period + 1, is_treated)[1:] / np.maximum(np.bincount(period + 1)[1:], 1)
            place = treated_share.argsort(kind="stable").argsort()
            period = np.where(period >= 0, place[period], -1)
        yield name, period


def _candidate_units(
    columns: Mapping[Hashable, pd.Series],
    period_name: Hashable,
    cluster_names: list[Hashable],
    cluster: Array,
    is_known: Array,
    is_time: bool,
) -> Iterator[tuple[list[Hashable], Array]]:
    """Yield the names of the columns that may be what is seen in several periods, with the known rows' codes."""
    if period_name in cluster_names:
        others = [name for name in cluster_names if name != period_name]
        if others:
            yield others, codes_of(*(_codes(columns[name])[is_known] for name in others))
        return
    yield cluster_names, cluster
    if is_time and _is_constant_within(_codes(columns[period_name])[is_known], cluster):
        # Each of the user's clusters may be one period of a larger unit.
        for name, column in columns.items():
            unit = _codes(column)[is_known]
            if name != period_name and name not in cluster_names and _is_constant_within(unit, cluster):
                yield [name], unit


def _is_constant_within(codes: Array, cluster: Array) -> bool:
    of_cluster = np.zeros(cluster.max() + 1, dtype=codes.dtype)
    of_cluster[cluster] = codes
    return bool((of_cluster[cluster] == codes).all())


def people_who_change_treatment(
    columns: Mapping[Hashable, pd.Series], cluster: Array, treatment: Array
) -> Notice | None:
    """Return a warning if people seem to have a row for each time, with a treatment that is not the same in all.

    Args:
        columns: The columns that may hold people's ids and the times.
        cluster: Each row's cluster, or -1.
        treatment: Each row's treatment, or NaN.
    """
    time_names = [name for name, column in columns.items() if _is_time(name, column)]
    for name in filter(_is_person, columns if time_names else ()):
        ids = _codes(columns[name])
        if ids.min() < 0 or ids.max() + 1 == len(ids):
            continue
        person = codes_of(cluster, ids)
        treated = np.bincount(person, treatment == 1)
        changes = (treated > 0) & (np.bincount(person, treatment == 0) > 0)
        if changes.sum() < _FEWEST_UNITS or person.max() == len(np.unique(cluster)) - 1:
            continue
        for time_name in time_names:
            time = _codes(columns[time_name])
            if time.max() < _MOST_PERIODS and codes_of(person, time).max() + 1 == len(person):
                return Notice(
                    "treatment-changes-over-time",
                    "Column {name!r} looks like a person's id, with a row for each value of {time!r}, and for "
                    "{count:,} people the <treatment> is not the same in all their rows ({rows}). <Treatment> that "
                    "changes over time is not supported: each row was read as a person, and as a peer of their other "
                    "rows. Analyse one period, with one row a person, or use R's lmtp.",
                    name=name,
                    time=time_name,
                    count=changes.sum(),
                    rows=rows_of(changes[person]),
                )
    return None
