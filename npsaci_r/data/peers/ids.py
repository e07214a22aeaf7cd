"""Finding the people whom a network names."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.numerals import SPACES

# 1.000 could be one or a thousand, so it is left as it is.
_NUMERAL = re.compile(r"\d+(\.(?!000$)0+)?|\d(\.\d+)?[eE]\+\d\d")
_WITH_THOUSANDS_MARKS = re.compile(rf"\d{{1,3}}([,{SPACES}]\d{{3}})+")


def matching_rows(wanted: pd.Series, ids: pd.Series, within: Sequence[tuple[pd.Series, pd.Series]] = ()) -> Array:
    """Return the row that has each wanted id, or -1.

    An id that no one has as it is written may still be someone's number, which another program wrote as 1e+05, 100,000
    or 0100000.

    Args:
        wanted: The ids to find, as `comparable_ids` gives them.
        ids: Each row's id, likewise.
        within: If ids repeat across clusters, each cluster column for the wanted and for the rows.
    """
    parts = [*within, (wanted, ids)]
    wanted_keys = _joined([of_wanted for of_wanted, _ in parts])
    rows = _positions(wanted_keys, _joined([of_rows for _, of_rows in parts]))
    is_unmatched = (rows < 0) & wanted_keys.notna().to_numpy()
    if is_unmatched.any():
        wanted_numbers = _joined([_as_numbers(of_wanted[is_unmatched]) for of_wanted, _ in parts])
        rows[is_unmatched] = _positions(wanted_numbers, _joined([_as_numbers(of_rows) for _, of_rows in parts]))
    return rows


def _joined(parts: list[pd.Series]) -> pd.Series:
    keys = parts[0]
    for part in parts[1:]:
        keys = keys + "/" + part
    return keys


def _positions(wanted: pd.Series, keys: pd.Series) -> Array:
    """Return where each wanted key is, or -1 unless exactly one row has it."""
    is_usable = (keys.notna() & ~keys.duplicated(keep=False)).to_numpy()
    codes, distinct = pd.factorize(wanted)  # each id is wanted many times
    rows = np.append(np.flatnonzero(is_usable), -1)[pd.Index(keys[is_usable]).get_indexer(distinct)]
    return np.append(rows, -1)[codes]


def _as_numbers(ids: pd.Series) -> pd.Series:
    codes, labels = pd.factorize(ids)
    digits = pd.array([_as_digits(label) for label in labels], dtype="string")
    return pd.Series(digits.take(codes, allow_fill=True))


def _as_digits(label: str) -> str:
    if _WITH_THOUSANDS_MARKS.fullmatch(label):
        return re.sub(r"\D", "", label)
    if _NUMERAL.fullmatch(label) and (number := Decimal(label)) == number.to_integral_value():
        return str(int(number))
    return label
