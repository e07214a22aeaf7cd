"""Reading one column as times, other numbers, or ids."""

import numpy as np
import pandas as pd
import pyarrow as pa

from npsaci_r.arrays import Array
from npsaci_r.data.covariates import MAX_LEVELS, read_covariate
from npsaci_r.data.parsing.flags import read_flag
from npsaci_r.data.parsing.missing_codes import CODES
from npsaci_r.data.parsing.numerals import holds_dates, not_numbers, parse_numbers, refuse_durations
from npsaci_r.data.parsing.text import MISSING_WORDS, as_text, rows_of, spelled
from npsaci_r.messages import InputError
from npsaci_r.text import option

__all__ = ["MAX_LEVELS", "MISSING_WORDS", "as_text", "read_covariate", "read_flag", "rows_of"]  # these moved


def read_numbers(column: pd.Series, role: str) -> Array:
    """Finite numbers, or NaN."""
    subject = f"The {role} column {column.name!r}"
    if holds_dates(column):
        cure = f"Name the dates on which follow-up starts with {option('origin')}, or subtract them to give a number."
        cure = cure if "time" in role else "Convert them to numbers."
        raise InputError(f"{subject} holds dates. {cure}")
    refuse_durations(column)
    numbers, unreadable = parse_numbers(column)
    if unreadable.any():
        raise InputError(
            f"{subject} has {not_numbers(column, unreadable)}. Correct those, or list what means missing in "
            f"{option('na_values')}."
        )
    if np.isinf(numbers).any():
        advice = " Give someone without an event their last time of follow-up, as censored." * (role == "time")
        raise InputError(f"{subject} is infinite in {rows_of(np.isinf(numbers))}.{advice}")
    return numbers


def read_times(column: pd.Series) -> Array:
    if pd.api.types.is_bool_dtype(column):
        raise InputError(f"The time column {column.name!r} is logical. Are time and event swapped?")
    times = read_numbers(column, "time")
    if (times < 0).any():
        negative = np.unique(times[times < 0])
        cure = "Those times precede the origin: correct them, or leave out people who left before follow-up began."
        if len(negative) == 1 and negative[0] in CODES:
            code = f"If {spelled(negative[0])} means missing, list it in {option('na_values')}."
            cure = f"{cure} {code}" if negative[0] > -10 else code
        raise InputError(
            f"The time column {column.name!r} is negative in {rows_of(times < 0)}. Times count from 0. {cure}"
        )
    return _as_typed(times)


def _as_typed(times: Array) -> Array:
    """Single precision, Stata's default, stores 0.1 as 0.10000000149, which would fall after a tau of 0.1."""
    with np.errstate(over="ignore"):
        single = times.astype(np.float32)
    if not np.array_equal(single, times, equal_nan=True) or not (times % 1 > 0).any():
        return times
    shortest = pa.array(single).cast(pa.string())
    digits = pd.Series(shortest.to_pandas()).str.replace(".", "").str.lstrip("0").str.len()
    return shortest.cast(pa.float64()).to_numpy() if digits.max() <= 6 else times


def joined_groups(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The codes and labels of several columns that together name a group."""
    codes, labels = parts[0]
    for inner, names in parts[1:]:
        known = (codes >= 0) & (inner >= 0)
        pairs, joined = np.unique(codes[known].astype(np.int64) * len(names) + inner[known], return_inverse=True)
        codes = np.full(len(inner), -1)
        codes[known] = joined
        labels = np.array(
            [f"{spelled(labels[pair // len(names)])}/{spelled(names[pair % len(names)])}" for pair in pairs],
            dtype=object,
        )
    return codes, labels


def read_groups(column: pd.Series) -> tuple[Array, Array]:
    """A code for each row (-1 if missing), and the label of each code. Text is never read as a number."""
    if not pd.api.types.is_numeric_dtype(column):
        column = as_text(column)
    elif pd.api.types.is_float_dtype(column):
        column = pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    codes, labels = pd.factorize(column, sort=True)
    return codes, np.asarray(labels, dtype=object)
