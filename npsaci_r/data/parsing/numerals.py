"""Numbers as people write them, and what only resembles numbers."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import NUMBER, as_text, distinct_text, matches, rows_of
from npsaci_r.messages import InputError, listing

SPACES = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
SYMBOLS = "%$€£¥₹"
GROUPED = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # 1,234 or 1.234: thousands, or three decimals
_BY_SPACES = f"[-+]?[1-9][0-9]{{0,2}}(?:[{SPACES}][0-9]{{3}})+(?:\\.[0-9]+)?"
_BY_COMMAS = r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]+)?"  # South Asia writes 1,23,456
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?([ T].*)?|\d\d?([-/]|\. ?)\d\d?([-/]|\. ?)\d\d(\d\d)?([ T].*)?"
    r"|(?i:\d\d?(st|nd|rd|th)?[- ]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?,?"
    r"[- ]?\d\d(\d\d)?([ :].*)?)"
    r"|(?i:([a-z]+,? )?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[- ]\d\d?(st|nd|rd|th)?,?[- ]\d{4}.*)"
)
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_DURATION = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?")


class Numerals(NamedTuple):
    numbers: Array
    ambiguous: Array  # the cells whose comma could as well be a decimal mark


def parse_numbers(column: pd.Series) -> tuple[Array, Array]:
    """Return the numbers in a `column`, and a mask of the entries that are neither numbers nor missing."""
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), dtype=bool)
    codes, text = distinct_text(column)
    text = text.str.replace("\N{MINUS SIGN}", "-")
    is_number = matches(text, NUMBER)
    numbers = np.full(len(text) + 1, np.nan)
    numbers[:-1][is_number] = text[is_number].to_numpy(dtype=object).astype(float)
    return numbers[codes], np.append(text.notna().to_numpy() & ~is_number, False)[codes]


def parse_formatted(column: pd.Series, unreadable: Array) -> Numerals | None:
    """Return the numbers of a column that has thousands marks, brackets, or one symbol throughout; otherwise None.

    Args:
        column: The column.
        unreadable: The cells that `parse_numbers` could not read.
    """
    if not any(character.isdigit() for character in str(column.iloc[unreadable.argmax()])):
        return None
    text = as_text(column).str.replace("\N{MINUS SIGN}", "-")
    # Accountants write (0.82), and some programs 0.82-, for a negative number.
    text = text.str.replace(r"^\(([^-+()]+)\)$", r"-\1", regex=True).str.replace(r"^([^-+]+)-$", r"-\1", regex=True)
    symbol = next((sign for sign in SYMBOLS if sign in text.iloc[unreadable.argmax()]), None)
    has_symbol = np.zeros(len(text), dtype=bool)
    if symbol:
        has_symbol = text.str.contains(symbol, regex=False).to_numpy(dtype=bool, na_value=False)
        text = text.str.replace(f"^([-+]?)[{symbol}][{SPACES}]?|[{SPACES}]?[{symbol}]$", r"\1", regex=True)
    by_commas = matches(text, _BY_COMMAS)
    grouped = by_commas | matches(text, _BY_SPACES)
    numbers, left = parse_numbers(text.mask(grouped, text.str.replace(f"[,{SPACES}]", "", regex=True)))
    # Beside 30%, a bare 0.3 could be either.
    if left.any() or (symbol == "%" and np.nan_to_num(numbers[~has_symbol]).any()):
        return None
    doubtful = by_commas & matches(text, GROUPED)
    if doubtful.any():
        has_point = text.str.contains(".", regex=False).any()
        # Were 1,200 a little over 1, a bare 300 would not fit with it.
        bare = np.abs(numbers[~grouped & ~np.isnan(numbers)])
        if has_point or (by_commas & ~doubtful).any() or (bare >= 100).any():
            doubtful = np.zeros(len(text), dtype=bool)
    return Numerals(numbers, doubtful)


def _first(column: pd.Series) -> Any:
    if isinstance(first := column.iloc[0], str) and first not in ("", "NA"):
        return first.strip()
    present = column.notna() & ~column.isin(["", "NA"]) if column.dtype.kind == "O" else column.notna()
    first = column.iloc[present.to_numpy(dtype=bool).argmax()]
    return first.strip() if isinstance(first, str) else first


def holds_dates(column: pd.Series, as_numbers: bool = False) -> bool:
    """Return whether a `column` starts with a date. With `as_numbers`, 20210314 and day numbers count too."""
    first = _first(column)
    if as_numbers and re.fullmatch(r"\d{5}|(19|20)\d{6}", str(first)):
        return True
    if isinstance(first, str):
        return bool(_DATE.fullmatch(_WEEKDAY.sub("", first)))
    return isinstance(first, datetime.date | np.datetime64)


def refuse_durations(column: pd.Series) -> None:
    """Refuse a `column` of durations such as 12:30:00."""
    first = _first(column)
    if _DURATION.fullmatch(first) if isinstance(first, str) else isinstance(first, datetime.timedelta | datetime.time):
        raise InputError(
            f"Column {column.name!r} holds durations, whose unit would be a guess. "
            "Convert them to numbers, for example by dividing by pandas.Timedelta(days=1)."
        )


def not_numbers(column: pd.Series, unreadable: Array) -> str:
    """Return words that show the cells of a `column` in the mask `unreadable`, and name their rows."""
    examples = listing(map(repr, as_text(column)[unreadable].unique()), 3)
    return f"text that is not a number ({examples}) in {rows_of(unreadable)}"
