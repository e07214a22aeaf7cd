"""Codes for a missing value, such as 999, that were read as values."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.missing_codes import CODES, LONG_CODES, UNKNOWN
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import label_text, matches, rows_of, spelled
from npsaci_r.messages import listing
from npsaci_r.text import option


def among_numbers(name: Hashable, numbers: Array, labels: dict[str, Any]) -> list[str]:
    """`labels` are the file's own, for some of the values."""
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    labelled = [code for label, code in labels.items() if UNKNOWN.fullmatch(label) and code in values]
    found = sorted({*labelled, *_outlying(values, counts), *_heaped(values, counts)})
    return _notice(name, found, np.isin(numbers, found), "a number") if found else []


def among_labels(name: Hashable, codes: Array, labels: Any, read_as: str) -> list[str]:
    """A code among names or ids. Unknown is a fair category of a covariate, but those people are no cluster."""
    text, are_ids = label_text(labels), read_as == "one cluster"
    numbers = parse_numbers(text)[0] if len(text) else np.asarray(labels, dtype=float)
    is_number = np.isfinite(numbers)
    is_code = np.isin(numbers, CODES)
    found = matches(text, UNKNOWN.pattern) if are_ids and len(text) else np.zeros(len(labels), dtype=bool)
    if (is_code == is_number).all() and not is_code.all():
        found |= is_code
    elif read_as != "a category":  # those were declared, or stored, as categories
        values = np.unique(numbers[is_number])
        found |= np.isin(numbers, _outlying(values, np.ones(len(values), dtype=np.int64)))
    if not found.any():
        return []
    shown = [numbers[each] if is_number[each] else labels[each] for each in np.flatnonzero(found)]
    return _notice(name, shown, np.append(found, False)[codes], read_as)


def _outlying(values: Array, counts: Array) -> list[float]:
    """Codes beyond the other values. A short code is more often real, so it must lie further off, or recur."""
    is_code = np.isin(values, CODES)
    if len(rest := values[~is_code]) < 2:
        return []
    low, high, found = rest[0], rest[-1], []
    if 3 <= len(values) <= 7 and values[-1] == 9 and counts[-1] > 2 and values[0] >= 0 and values[-2] <= 5:
        found += [9.0] * bool((values % 1 == 0).all() and counts[-2] > 2)
    for value, count in zip(values[is_code], counts[is_code], strict=True):
        gap = max(value - high, low - value) / (high - low)
        if value < 0 <= low:  # but -1, 0, 1 is a scale
            is_outlying = value < -1 or len(rest) > 10 or (low >= 1 and len(rest) > 2)
        elif abs(value) > 100:
            is_outlying = gap > (0.05 if count > 2 else 0.25)
        else:
            is_outlying = gap > (0.2 if count > 2 and abs(value) >= 99 else 1)
        found += [float(value)] * bool(is_outlying)
    return found


def _heaped(values: Array, counts: Array) -> list[float]:
    """Codes among the other values, such as 999 among days, which are many times as common as their neighbours."""
    found = []
    for position in np.flatnonzero(np.isin(np.abs(values), LONG_CODES)).tolist():
        near = np.delete(counts[max(position - 10, 0) : position + 11], min(position, 10))
        if len(near) == 20 and counts[position] >= max(5, 3 * near.max()):
            found.append(float(values[position]))
    return found


def _notice(name: Hashable, codes: list[Any], rows: Array, read_as: str) -> list[str]:
    shown = [repr(code) if isinstance(code, str) else spelled(code) for code in codes]
    declared = f"na_values={{{name!r}: [{', '.join(shown)}]}} (--na-values {name}={','.join(map(spelled, codes))})"
    return [
        f"Column {name!r} has {listing(shown)} in {rows_of(rows)}. That looks like a code for a missing value, but was "
        f"read as {read_as}. If it is one, give {declared}, and say what to do with missing values in "
        f"{option('missing')}. If it is real, na_values={{{name!r}: []}} (--na-values {name}=) says so."
    ]
