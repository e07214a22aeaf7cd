"""A column's cells as text, and how messages point at them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from npsaci_r.arrays import Array
from npsaci_r.messages import listing

MISSING_WORDS = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", ".", "NA_character_"})
_MISSING_CELLS = pa.array(MISSING_WORDS)
NUMBER = r"(?i)[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)"
_LONG = 10_000
_FLAG_WORDS = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}


_ROW_OF_PERSON: ContextVar[Array | None] = ContextVar("row_of_person", default=None)


@contextmanager
def naming_rows(row_of_person: Array | None) -> Iterator[None]:
    """Until the block ends, name in a mask of people the rows of the user's data, where those are not people.

    Args:
        row_of_person: The position of each person's row, or of their first; None if each row is a person.
    """
    token = _ROW_OF_PERSON.set(row_of_person)
    try:
        yield
    finally:
        _ROW_OF_PERSON.reset(token)


def rows_of(mask: Array) -> str:
    """Return words that name the rows of the `mask`, counting from 1 as R does."""
    rows = np.flatnonzero(mask) + 1
    row_of_person = _ROW_OF_PERSON.get()
    if row_of_person is not None and len(row_of_person) == len(mask):
        rows = np.unique(row_of_person[rows - 1]) + 1
    noun = "rows" if len(rows) > 1 else "row"
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"{noun} {listing(rows[:5])}{more}"


def trimmed(column: pd.Series) -> pd.Series:
    """Return the `column` as text without spaces at its ends."""
    if not isinstance(column.dtype, pd.StringDtype) and pd.api.types.infer_dtype(column, skipna=False) != "string":
        column = column.astype(object).where(column.notna(), None)
    return column.astype("string[pyarrow]").str.strip()


def as_text(column: pd.Series) -> pd.Series:
    """Return the `column` as trimmed text, with NA for what means missing. A factor of words may have a level NA."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        text = trimmed(column)
        cells = pa.array(text.array)
        absent = pc.is_in(cells, _MISSING_CELLS.cast(cells.type))
        return text.mask(np.asarray(absent)) if pc.any(absent).as_py() else text
    levels = trimmed(pd.Series(column.cat.categories))
    levels = levels.mask(levels.isin(MISSING_WORDS - {"NA"} if are_words(levels) else MISSING_WORDS))
    return pd.Series(levels.array.take(column.cat.codes.to_numpy(), allow_fill=True), column.index, name=column.name)


def dates_as_text(column: pd.Series) -> pd.Series:
    """Return trimmed text, in which a date that was stored with a time of midnight has none, as users would type it."""
    return trimmed(column).str.replace(r"[ T]00:00:00(\.0+)?(Z|[-+][\d:]+)?$", "", regex=True)


def distinct_text(column: pd.Series) -> tuple[Array, pd.Series]:
    """Return each row's position, or -1, in `as_text` of the `column`'s cells: once each, if it is long and repeats."""
    if isinstance(column.dtype, pd.StringDtype) and len(column) > _LONG and not column.iloc[:_LONG].is_unique:
        codes, cells = pd.factorize(column)
        return codes, as_text(pd.Series(cells))
    return np.arange(len(column)), as_text(column)


def are_words(labels: Any) -> bool:
    """Return whether the `labels` are names of things, as opposed to numbers or answers of yes and no."""
    texts = [label for label in labels[:200] if isinstance(label, str) and label not in MISSING_WORDS]
    return any(isinstance(meaning(text), str) for text in texts)


def as_number(value: Any) -> float | None:
    """Return the number that a `value` spells, or None."""
    text = str(value).strip()
    return float(text) if re.fullmatch(NUMBER, text) else None


def meaning(value: Any) -> float | str:
    """Return one form for every `value` that means the same, such as 1, '1.0', True and 'Yes'."""
    text = str(value).strip()
    number = as_number(value)
    if number is not None:
        return number
    return float(_FLAG_WORDS[text.lower()]) if text.lower() in _FLAG_WORDS else text


def spelled(value: Any) -> str:
    """Return a `value` as a user would type it: 1, not 1.0."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(value))


def matches(text: pd.Series, pattern: str) -> Array:
    """Return a mask of the cells of `text` that match the whole `pattern`."""
    return text.str.fullmatch(pattern).to_numpy(dtype=bool, na_value=False)


def label_text(labels: Any) -> pd.Series:
    """Return the `labels` as text to search, or no text if they are numbers."""
    return pd.Series(labels if len(labels) and isinstance(labels[0], str) else [], dtype="string[pyarrow]")


def name_words(name: Any) -> list[str]:
    """Return the words in a column's `name`: isCensored and IS_CENSORED both give is, censored."""
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())
