"""Reading one column as times, a yes-or-no flag, cluster ids or a covariate."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Covariate
from npsaci_r.messages import InputError, listing

MAX_LEVELS = 200
MISSING_WORDS = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", "."})
_FLAG_WORDS = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}
_NUMBER = r"(?i)[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)"
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?( .*)?")


def rows_of(mask: Array) -> str:
    """Name the rows where the mask holds, counting from 1 as R does."""
    rows = np.flatnonzero(mask) + 1
    return f"row{'s' * (len(rows) > 1)} {listing(rows)}"


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, with NA for anything that means missing."""
    text = column.astype(object).where(column.notna(), None).astype("string").str.strip()
    return text.mask(text.isin(MISSING_WORDS))


def _parse_numbers(column: pd.Series) -> tuple[Array, Array]:
    """The numbers in a column, and a mask of the entries that are neither numbers nor missing."""
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), dtype=bool)
    text = as_text(column).str.replace("\N{MINUS SIGN}", "-")
    is_number = text.str.fullmatch(_NUMBER).to_numpy(dtype=bool, na_value=False)
    numbers = np.full(len(column), np.nan)
    numbers[is_number] = text[is_number].to_numpy(dtype=object).astype(float)
    return numbers, text.notna().to_numpy() & ~is_number


def _holds_dates(column: pd.Series) -> bool:
    present = column.dropna()
    first = present.iloc[0] if len(present) else None
    return isinstance(first, datetime.date | np.datetime64) or (
        isinstance(first, str) and _DATE.fullmatch(first.strip()) is not None
    )


def _refuse_durations(column: pd.Series) -> None:
    present = column.dropna()
    if len(present) and isinstance(present.iloc[0], datetime.timedelta):
        raise InputError(
            f"Column {column.name!r} holds durations, whose unit would be a guess. "
            "Convert them to numbers, for example by dividing by pandas.Timedelta(days=1)."
        )


def _not_numbers(column: pd.Series, unreadable: Array) -> str:
    examples = listing(map(repr, as_text(column)[unreadable].unique()), 3)
    return f"text that is not a number ({examples}) in {rows_of(unreadable)}"


def read_times(column: pd.Series) -> Array:
    name = column.name
    if _holds_dates(column):
        raise InputError(f"The time column {name!r} holds dates. Subtract each person's start date to give a number.")
    _refuse_durations(column)
    if pd.api.types.is_bool_dtype(column):
        raise InputError(f"The time column {name!r} is logical. Are time and event swapped?")
    times, unreadable = _parse_numbers(column)
    if unreadable.any():
        raise InputError(f"The time column {name!r} has {_not_numbers(column, unreadable)}.")
    if np.isinf(times).any():
        raise InputError(
            f"The time column {name!r} is infinite in {rows_of(np.isinf(times))}. "
            "Give someone without an event their last time of follow-up, as censored."
        )
    if (times < 0).any():
        raise InputError(f"The time column {name!r} is negative in {rows_of(times < 0)}. Times count from 0.")
    return times


def _level(value: Any) -> float | str:
    """One spelling for values that mean the same, such as 1, '1.0', True and 'Yes'."""
    text = str(value).strip()
    if re.fullmatch(_NUMBER, text):
        return float(text)
    return float(_FLAG_WORDS[text.lower()]) if text.lower() in _FLAG_WORDS else text


def read_flag(column: pd.Series, role: str, positive: Any, codes: dict[str, float]) -> Array:
    """1, 0 or NaN for the 'event' or the 'treatment' column.

    `positive` is the user's value for 1, and `codes` the numbers behind a Stata, SAS or SPSS file's labels.
    """
    text = as_text(column)
    level_of = {label: _level(label) for label in text.dropna().unique()}
    levels, shown = set(level_of.values()), listing(sorted(level_of))
    subject = f"The {role} column {column.name!r}"
    option = "event_value" if role == "event" else "treated_value"
    if len(levels) > 2:
        advice = (
            "That looks like competing risks, which this method does not handle; it takes one event and censoring."
            if role == "event"
            else "The treatment must be binary."
        )
        raise InputError(f"{subject} has {len(levels):,} levels ({shown}). {advice}")

    if positive is not None:
        wanted = _level(positive)
        ones = {label for label, level in level_of.items() if wanted in (level, codes.get(label))}
        if not ones:
            raise InputError(f"{subject} never has the value {positive!r} given as {option}; it has {shown}.")
    elif levels <= {0.0, 1.0}:
        ones = {label for label, level in level_of.items() if level == 1}
    elif role == "event" and levels <= {1.0, 2.0}:
        ones = {label for label, level in level_of.items() if level == 2}
    elif {codes.get(label) for label in level_of} == {0, 1}:
        ones = {label for label in level_of if codes[label] == 1}
    else:
        meaning = "an event" if role == "event" else "treated"
        raise InputError(
            f"{subject} has the values {shown}. Say which means {meaning} with {option}= "
            f"(--{option.replace('_', '-')})."
        )
    return np.where(text.isna(), np.nan, text.isin(ones).to_numpy(dtype=float))


def read_groups(column: pd.Series) -> tuple[Array, Array]:
    """A code for each row (-1 if missing), and the label of each code. Text is never read as a number."""
    if not pd.api.types.is_numeric_dtype(column):
        column = as_text(column)
    elif pd.api.types.is_float_dtype(column):
        column = pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    codes, labels = pd.factorize(column, sort=True)
    return codes, np.asarray(labels, dtype=object)


def read_covariate(column: pd.Series, categorical: bool, cluster_codes: Array) -> Covariate:
    name = str(column.name)
    categorical = categorical or isinstance(column.dtype, pd.CategoricalDtype)
    if not categorical:
        if _holds_dates(column):
            raise InputError(f"The covariate {name!r} holds dates. Convert it to a number, such as days since a start.")
        _refuse_durations(column)
        numbers, unreadable = _parse_numbers(column)
        if not unreadable.any():
            return _numeric_covariate(name, numbers, cluster_codes)
        _refuse_damaged_numbers(column, numbers, unreadable)
    return _categorical_covariate(name, as_text(column), cluster_codes)


def _refuse_damaged_numbers(column: pd.Series, numbers: Array, unreadable: Array) -> None:
    """A stray word or a unit must not quietly turn a measurement into dozens of categories."""
    strays = as_text(column)[unreadable]
    formatted = strays.str.fullmatch(r"[-+$€£]?[0-9][0-9.,' ]*%?").all()
    if formatted or np.isfinite(numbers).sum() > unreadable.sum():
        raise InputError(
            f"The covariate {column.name!r} looks numeric but has {_not_numbers(column, unreadable)}. "
            "Correct those, or list the column in categorical= (--categorical)."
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
    if set(text.dropna().str.lower().unique()) <= {"true", "false"}:
        text = text.str.lower()
    codes, levels = pd.factorize(text, sort=True)
    known = codes >= 0
    if len(levels) >= 10:
        _refuse_id(name, codes[known], cluster_codes[known], share_of_rows=0.5)
    if len(levels) > MAX_LEVELS:
        raise InputError(f"The covariate {name!r} has {len(levels):,} levels; the limit is {MAX_LEVELS}. Group them.")
    indicators = (codes[:, None] == np.arange(1, max(len(levels), 2))).astype(float)
    indicators[~known] = np.nan
    return Covariate(name, text.to_numpy(dtype=object, na_value=None), indicators)


def _refuse_id(name: str, values: Array, cluster_codes: Array, share_of_rows: float) -> None:
    distinct = len(np.unique(values))
    pairs = len(np.unique(np.column_stack([values, cluster_codes]), axis=0))
    if distinct == pairs == len(np.unique(cluster_codes)):
        raise InputError(f"The covariate {name!r} looks like an id: it has one value for each cluster. Leave it out.")
    if distinct >= share_of_rows * len(values):
        raise InputError(
            f"The covariate {name!r} looks like an id: it has {distinct:,} values in {len(values):,} rows. "
            "Leave it out."
        )
