"""Codes for a missing value, such as 999, that were read as values. Every kind of column looks for them here."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.missing_codes import CODES, LONG_CODES, UNKNOWN
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import label_text, matches, rows_of, spelled
from npsaci_r.data.source import Source
from npsaci_r.messages import listing
from npsaci_r.text import Notice

_NEIGHBOURS = 10  # the distinct values on each side with which a heap is compared


def look_among_numbers(source: Source, name: Hashable, numbers: Array) -> None:
    """Warn of codes that the file labels as unknown, that lie beyond the other values, or that are heaped among them.

    Args:
        source: Where the warning is left.
        name: The column.
        numbers: Its values, with NaN for missing.
    """
    if source.has_no_codes(name):
        return
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    labelled = [code for label, code in source.value_codes(name).items() if UNKNOWN.fullmatch(label) and code in values]
    suspects = sorted({*labelled, *_outlying(values, counts), *_heaped(values, counts)})
    if suspects:
        source.warn(name, code_notice(name, suspects, np.isin(numbers, suspects), "a number"))


def look_among_labels(
    source: Source,
    name: Hashable,
    codes: Array,
    labels: Any,
    read_as: str,
    *,
    unknown_is_fair: bool = True,
    any_number_is_fair: bool = False,
) -> None:
    """Warn of a code among names or ids.

    Args:
        source: Where the warning is left.
        name: The column.
        codes: Each row's position in `labels`, or -1.
        labels: The distinct values.
        read_as: What such a value became, such as "a subgroup".
        unknown_is_fair: Whether a word such as "Unknown" may be a label. It is a fair category, but it is no cluster.
        any_number_is_fair: Whether numbers far from the others may be labels, as in a factor of numbers.
    """
    if source.has_no_codes(name):
        return
    text = label_text(labels)
    numbers = parse_numbers(text)[0] if len(text) else np.asarray(labels, dtype=float)
    is_number = np.isfinite(numbers)
    is_code = np.isin(numbers, CODES)
    is_suspect = np.zeros(len(labels), dtype=bool)
    if len(text) and not unknown_is_fair:
        is_suspect |= matches(text, UNKNOWN.pattern)
    is_code_among_words = (is_code == is_number).all() and not is_code.all()
    if is_code_among_words:
        is_suspect |= is_code
    elif not any_number_is_fair:
        values = np.unique(numbers[is_number])
        is_suspect |= np.isin(numbers, _outlying(values, np.ones(len(values), dtype=np.int64)))
    if is_suspect.any():
        suspects = [numbers[label] if is_number[label] else labels[label] for label in np.flatnonzero(is_suspect)]
        source.warn(name, code_notice(name, suspects, np.append(is_suspect, False)[codes], read_as))


def _outlying(values: Array, counts: Array) -> list[float]:
    """Return the codes that lie beyond the other values, given the sorted distinct values and their counts."""
    is_code = np.isin(values, CODES)
    others = values[~is_code]
    if len(others) < 2:
        return []
    suspects = [9.0] if _is_short_scale_with_nines(values, counts) else []
    for code, count in zip(values[is_code], counts[is_code], strict=True):
        if _lies_beyond(code, count, others):
            suspects.append(float(code))
    return suspects


def _is_short_scale_with_nines(values: Array, counts: Array) -> bool:
    if not 3 <= len(values) <= 7 or (values % 1).any():
        return False
    return bool(values[-1] == 9 and values[0] >= 0 and values[-2] <= 5 and counts[-2:].min() > 2)


def _lies_beyond(code: float, count: int, others: Array) -> bool:
    """A short code is more often real than a long one, so it must lie further off, or recur."""
    lowest = others[0]
    highest = others[-1]
    if code < 0 <= lowest:  # but -1, 0, 1 is a scale
        return bool(code < -1 or len(others) > 10 or (lowest >= 1 and len(others) > 2))
    gap = max(code - highest, lowest - code) / (highest - lowest)
    recurs = count > 2
    if abs(code) > 100:
        return bool(gap > 0.25 or (recurs and gap > 0.05))
    return bool(gap > 1 or (recurs and abs(code) >= 99 and gap > 0.2))


def _heaped(values: Array, counts: Array) -> list[float]:
    """Return the codes among the other values, such as 999 among days, that are far commoner than their neighbours."""
    suspects = []
    for position in np.flatnonzero(np.isin(np.abs(values), LONG_CODES)).tolist():
        below = counts[max(position - _NEIGHBOURS, 0) : position]
        above = counts[position + 1 : position + 1 + _NEIGHBOURS]
        if len(below) == len(above) == _NEIGHBOURS and counts[position] >= max(5, 3 * below.max(), 3 * above.max()):
            suspects.append(float(values[position]))
    return suspects


def code_notice(name: Hashable, suspects: list[Any], rows: Array, read_as: str) -> Notice:
    """Return the warning that some values look like codes for missing.

    Args:
        name: The column.
        suspects: The values.
        rows: A mask of the rows that have them.
        read_as: What they became.
    """
    literals = [repr(code) if isinstance(code, str) else spelled(code) for code in suspects]
    return Notice(
        "code-for-missing",
        "Column {name!r} has {shown} in {rows}. That looks like a code for a missing value, but was read as {read_as}. "
        "If it is one, give `na_values={{{name!r}: [{literals}]}}` (--na-values {name}={typed}), and say what to do "
        "with missing values in `missing=` (--missing). If it is real, `na_values={{{name!r}: []}}` "
        "(--na-values {name}=) says so.",
        name=name,
        shown=listing(literals),
        rows=rows_of(rows),
        read_as=read_as,
        literals=", ".join(literals),
        typed=",".join(map(spelled, suspects)),
    )
