"""A column that is a number, or else a category, as its values decide: a covariate."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Covariate
from npsaci_r.data.kinds.base import Kind
from npsaci_r.data.kinds.codes import look_among_labels, look_among_numbers
from npsaci_r.data.kinds.dates import look_for_stray_dates
from npsaci_r.data.kinds.labels import numbers_as_categories, spelled_alike
from npsaci_r.data.kinds.yes_no import look_for_ticks
from npsaci_r.data.parsing.numerals import holds_dates, not_numbers, parse_numbers, refuse_durations
from npsaci_r.data.parsing.text import as_text, matches, rows_of
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text

MAX_LEVELS = 200
_DAY = np.timedelta64(1, "D")
_NAME_OF_AN_ID = re.compile(r"(?i:(^|[^a-z])id$)|[a-z]I[Dd]$")


@dataclass(frozen=True)
class NumberOrCategory(Kind):
    """A column of numbers, or of text or a factor, which becomes an indicator for each level but the first."""

    def read(self, source: Source, name: Hashable, cluster: Array, is_declared_category: bool = False) -> Covariate:
        """Return the column's values and their encoding.

        Args:
            source: The data, with which any warnings are left.
            name: The column.
            cluster: Each row's cluster, by which the clusters' own ids are recognised and refused.
            is_declared_category: Whether the user listed it in `categorical=`.
        """
        look_for_ticks(source, self.role, name)
        column = source.used[name]
        if not is_declared_category and not isinstance(column.dtype, pd.CategoricalDtype):
            days = _days_if_stored_as_times(source, name)
            if days is not None:
                return Covariate(str(name), days, days[:, None])
            column = source.measured(name)
            numbers = _numbers_if_numeric(column)
            if numbers is not None:
                _refuse_numbered_ids(str(name), numbers, cluster)
                look_among_numbers(source, name, numbers)
                return Covariate(str(name), numbers, numbers[:, None])

        text = as_text(column)
        try:
            covariate = _as_category(str(name), text, cluster)
        except InputError:
            # A measurement with a unit has as many values as an id, but another cure.
            if not is_declared_category and (cause := numbers_as_categories(str(name), *pd.factorize(text))):
                raise InputError(cause) from None
            raise
        codes, labels = pd.factorize(covariate.values)
        source.warn(name, spelled_alike(name, codes, labels, "categories"))
        if not is_declared_category:
            source.warn(name, numbers_as_categories(name, codes, labels))
            look_among_labels(source, name, codes, labels, "a category", any_number_is_fair=True)
        return replace(covariate, level_order=order_of_levels(column, covariate.values))


def order_of_levels(column: pd.Series, labels: Array) -> tuple[str, ...]:
    """Return the labels in the order of a factor's levels, or nothing if no order was chosen.

    Args:
        column: A column, which need not be a factor.
        labels: What each of its rows was read as, with None for missing.
    """
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return ()
    if not column.cat.ordered and column.cat.categories.astype(str).is_monotonic_increasing:
        return ()  # the default order, which puts "10" before "2"
    is_known = ~pd.isna(labels)
    first_rows = np.unique(column.cat.codes[is_known], return_index=True)[1]
    return tuple(dict.fromkeys(map(str, labels[is_known][first_rows])))


def _days_if_stored_as_times(source: Source, name: Hashable) -> Array | None:
    """Return a column of a date or duration type in days, with a note, and None for any other column.

    No model depends on a covariate's unit or its zero, so neither is a guess. Dates count by the local clock.
    """
    column = source.used[name]
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("timedelta", "timedelta64"):
        template = "Read the durations in the covariate {name} as numbers of days."
        source.notes.append(Notice("covariate-in-days", template, name=name))
        return column.to_numpy("timedelta64[us]", na_value=np.timedelta64("NaT")) / _DAY
    if kind not in ("date", "datetime", "datetime64"):
        return None
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    dates = column.to_numpy("datetime64[us]", na_value=np.datetime64("NaT"))
    days = (dates - np.datetime64("1970-01-01")) / _DAY
    template = "Read the dates in the covariate {name} as days since 1970-01-01. They must have been known at time 0."
    source.notes.append(Notice("covariate-in-days", template, name=name))
    look_for_stray_dates(source, {name: days})
    return days


def _numbers_if_numeric(column: pd.Series) -> Array | None:
    """Return the column's numbers, or None if it holds words. Refuse what is neither."""
    subject = f"The covariate {str(column.name)!r}"
    if holds_dates(column):
        raise InputError(f"{subject} holds dates. Convert it to a number, such as days since a start.")
    refuse_durations(column)
    numbers, unreadable = parse_numbers(column)
    if unreadable.any():
        _refuse_damaged_numbers(column, numbers, unreadable)
        return None
    if np.isinf(numbers).any():
        raise InputError(f"{subject} is infinite in {rows_of(np.isinf(numbers))}.")
    return numbers


def _refuse_damaged_numbers(column: pd.Series, numbers: Array, unreadable: Array) -> None:
    """A stray word or a unit must not quietly turn a measurement into dozens of categories."""
    is_mostly_numbers = np.isfinite(numbers).sum() > unreadable.sum()
    if is_mostly_numbers or matches(as_text(column)[unreadable], r"[-+$€£]?[0-9][0-9.,' ]*%?").all():
        template = (
            "The covariate {name!r} looks numeric but has {text}. Correct those, list what means missing in "
            "`na_values=` (--na-values), or list the column in `categorical=` (--categorical)."
        )
        raise InputError(Text(template, name=column.name, text=not_numbers(column, unreadable)))


def _refuse_numbered_ids(name: str, numbers: Array, cluster: Array) -> None:
    is_known = ~np.isnan(numbers)
    distinct = np.unique(numbers[is_known])
    if len(distinct) < 20 or (distinct % 1).any():
        return
    is_serial = distinct[-1] - distinct[0] + 1 == len(distinct)
    if is_serial or _NAME_OF_AN_ID.search(name):
        _refuse_ids(name, numbers[is_known], cluster[is_known], share_of_rows=1.0)


def _as_category(name: str, text: pd.Series, cluster: Array) -> Covariate:
    codes, levels = pd.factorize(text, sort=True)
    if set(levels.str.lower()) <= {"true", "false"}:
        codes, levels = pd.factorize(text.str.lower(), sort=True)
    is_known = codes >= 0
    if len(levels) >= 10:
        _refuse_ids(name, codes[is_known], cluster[is_known], share_of_rows=0.5)
    if len(levels) > MAX_LEVELS:
        raise InputError(f"The covariate {name!r} has {len(levels):,} levels; the limit is {MAX_LEVELS}. Group them.")
    indicators = (codes[:, None] == np.arange(1, max(len(levels), 2))).astype(float)
    indicators[~is_known] = np.nan
    return Covariate(name, np.array([*levels, None], dtype=object)[codes], indicators)


def _refuse_ids(name: str, values: Array, cluster: Array, share_of_rows: float) -> None:
    """Refuse a column with one value for each cluster, or with as many values as that share of its rows."""
    codes, levels = pd.factorize(values)
    level_count = len(levels)
    if level_count == len(pd.unique(cluster)) == len(pd.unique(cluster.astype(np.int64) * level_count + codes)):
        raise InputError(f"The covariate {name!r} looks like an id: it has one value for each cluster. Leave it out.")
    if level_count >= share_of_rows * len(values):
        raise InputError(
            f"The covariate {name!r} looks like an id: it has {level_count:,} values in {len(values):,} rows. "
            "Leave it out."
        )
