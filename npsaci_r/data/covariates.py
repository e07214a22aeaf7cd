"""Reading one column as a covariate: a number, or a category."""

import re

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.checks.labels import numbers_as_categories
from npsaci_r.data.cohort import Covariate
from npsaci_r.data.parsing.numerals import holds_dates, not_numbers, parse_numbers, refuse_durations
from npsaci_r.data.parsing.text import as_text, matches, rows_of
from npsaci_r.messages import InputError
from npsaci_r.text import option

MAX_LEVELS = 200


def read_covariate(column: pd.Series, categorical: bool, cluster_codes: Array) -> Covariate:
    name = str(column.name)
    if not categorical and not isinstance(column.dtype, pd.CategoricalDtype):
        if holds_dates(column):
            raise InputError(f"The covariate {name!r} holds dates. Convert it to a number, such as days since a start.")
        refuse_durations(column)
        numbers, unreadable = parse_numbers(column)
        if not unreadable.any():
            return _numeric_covariate(name, numbers, cluster_codes)
        _refuse_damaged_numbers(column, numbers, unreadable)
    try:
        return _categorical_covariate(name, as_text(column), cluster_codes)
    except InputError:
        # A measurement with a unit has as many values as an id, but another cure.
        if not categorical and (causes := numbers_as_categories(name, *pd.factorize(as_text(column)))):
            raise InputError(causes[0]) from None
        raise


def _refuse_damaged_numbers(column: pd.Series, numbers: Array, unreadable: Array) -> None:
    """A stray word or a unit must not quietly turn a measurement into dozens of categories."""
    strays = as_text(column)[unreadable]
    formatted = matches(strays, r"[-+$€£]?[0-9][0-9.,' ]*%?").all()
    if formatted or np.isfinite(numbers).sum() > unreadable.sum():
        raise InputError(
            f"The covariate {column.name!r} looks numeric but has {not_numbers(column, unreadable)}. "
            f"Correct those, list what means missing in {option('na_values')}, "
            f"or list the column in {option('categorical')}."
        )


def _numeric_covariate(name: str, numbers: Array, cluster_codes: Array) -> Covariate:
    if np.isinf(numbers).any():
        raise InputError(f"The covariate {name!r} is infinite in {rows_of(np.isinf(numbers))}.")
    known = ~np.isnan(numbers)
    distinct = np.unique(numbers[known])
    if len(distinct) >= 20 and (distinct % 1 == 0).all():
        serial = distinct[-1] - distinct[0] + 1 == len(distinct)
        if serial or re.search(r"(?i:(^|[^a-z])id$)|[a-z]I[Dd]$", name):
            _refuse_id(name, numbers[known], cluster_codes[known], share_of_rows=1.0)
    return Covariate(name, numbers, numbers[:, None])


def _categorical_covariate(name: str, text: pd.Series, cluster_codes: Array) -> Covariate:
    codes, levels = pd.factorize(text, sort=True)
    if set(levels.str.lower()) <= {"true", "false"}:
        codes, levels = pd.factorize(text.str.lower(), sort=True)
    known = codes >= 0
    if len(levels) >= 10:
        _refuse_id(name, codes[known], cluster_codes[known], share_of_rows=0.5)
    if len(levels) > MAX_LEVELS:
        raise InputError(f"The covariate {name!r} has {len(levels):,} levels; the limit is {MAX_LEVELS}. Group them.")
    indicators = (codes[:, None] == np.arange(1, max(len(levels), 2))).astype(float)
    indicators[~known] = np.nan
    return Covariate(name, np.array([*levels, None], dtype=object)[codes], indicators)


def _refuse_id(name: str, values: Array, cluster_codes: Array, share_of_rows: float) -> None:
    codes, levels = pd.factorize(values)
    distinct, clusters = len(levels), len(pd.unique(cluster_codes))
    if distinct == clusters == len(pd.unique(cluster_codes.astype(np.int64) * distinct + codes)):
        raise InputError(f"The covariate {name!r} looks like an id: it has one value for each cluster. Leave it out.")
    if distinct >= share_of_rows * len(values):
        raise InputError(
            f"The covariate {name!r} looks like an id: it has {distinct:,} values in {len(values):,} rows. "
            "Leave it out."
        )
