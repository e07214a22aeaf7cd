"""Codes for a missing value, such as 999, that were read as values. Every kind of column looks for them here."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.missing_codes import CODES, LONG_CODES, UNKNOWN, is_code_for_missing
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import as_number, label_text, matches, meaning, rows_of, spelled
from npsaci_r.data.source import Source
from npsaci_r.messages import listing
from npsaci_r.text import Notice, Text

_NEIGHBOURS = 10  # the distinct values on each side with which a heap is compared


def look_among_numbers(source: Source, name: Hashable, numbers: Array) -> None:
    """Warn of codes that the file labels as unknown, that lie beyond the other values, or that are heaped among them.

    Args:
        source: Where the warning is left.
        name: The column.
        numbers: Its values, with NaN for missing.
    """
    if suspects := codes_among(source, name, numbers):
        source.warn(name, _code_notice(name, suspects, np.isin(numbers, suspects), "a number"))


def codes_among(source: Source, name: Hashable, numbers: Array) -> list[float]:
    """Return the values that `look_among_numbers`, with these arguments, would warn of."""
    if source.has_no_codes(name):
        return []
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    labelled = _by_their_labels(values, source.value_codes(name))
    return sorted({*labelled, *_beyond_a_scale(values, counts), *_outlying(values, counts), *_heaped(values, counts)})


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
        source.warn(name, _code_notice(name, suspects, np.append(is_suspect, False)[codes], read_as))


def _by_their_labels(values: Array, value_codes: dict[str, Any]) -> list[float]:
    """Return the values that the file labels as unknown, and any without a label where it has labels for yes and no."""
    suspects = [code for label, code in value_codes.items() if UNKNOWN.fullmatch(label) and code in values]
    answers = {meaning(label) for label in value_codes if as_number(label) is None}
    if answers >= {0.0, 1.0}:
        suspects += [value for value in values.tolist() if value not in value_codes.values()]
    return suspects


def _beyond_a_scale(values: Array, counts: Array) -> list[float]:
    """Return the values that stand apart from a yes or no, or from a scale of up to 5, such as 8 for "don't know"."""
    if not 3 <= len(values) <= 9 or (values % 1).any():
        return []
    is_on_scale = (values >= 0) & (values <= 5)
    scale = values[is_on_scale].tolist()
    is_code = np.isin(values, [7, 8, 9, *CODES])
    shares = counts / counts.sum()
    if scale == [0, 1] and len(values) <= 5:
        # A count would also have 2s and 3s, and a scale from -1 to 1 would have about as many of one as of the other.
        is_suspect = ~is_on_scale & (shares <= np.where(is_code, 0.35, 0.05))
        is_suspect &= (values != -1) | (counts < counts[values == 1] / 3)
        return values[is_suspect].tolist() if is_suspect.sum() == len(values) - 2 else []
    if len(scale) < 2 or not (is_on_scale | (is_code & (values != 7))).all():
        return []
    has_no_gaps = scale[-1] - scale[0] + 1 == len(scale)  # unlike doses of 2, 4 and 8
    if scale == [1, 2]:
        return values[~is_on_scale].tolist()
    if counts[is_on_scale][-1] <= 2:  # the thin tail of a count
        return []
    return values[np.isin(values, [8, 9] if has_no_gaps else [9]) & (counts > 2)].tolist()


def _outlying(values: Array, counts: Array) -> list[float]:
    """Return the codes that lie beyond the other values, given the sorted distinct values and their counts."""
    is_code = np.isin(values, CODES)
    others = values[~is_code]
    if len(others) < 2:
        return []
    pairs = zip(values[is_code].tolist(), counts[is_code], strict=True)
    return [code for code, count in pairs if _lies_beyond(code, count, others)]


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


def _code_notice(name: Hashable, suspects: list[Any], rows: Array, read_as: str) -> Notice:
    is_a_slip = rows.sum() == 1 and not is_code_for_missing(str(suspects[0]))
    return Notice(
        "code-for-missing",
        "Column {name!r} has {shown} in {rows}. That looks like {slip}a code for a missing value, but was read as "
        "{read_as}. If it is one, give {blank}, and say what to do with missing values in `missing=` (--missing). "
        "If it is real, {real} says so.",
        name=name,
        shown=listing(map(_literal, suspects)),
        rows=rows_of(rows),
        slip="a slip, or " if is_a_slip else "",
        read_as=read_as,
        **advice_on_codes(name, suspects),
    )


def advice_on_codes(name: Hashable, suspects: list[Any]) -> dict[str, Text]:
    """Return the options that make the `suspects` in the column `name` "blank", and that say that they are "real"."""
    template = "`na_values={{{name!r}: [{literals}]}}` (--na-values {name}={typed})"
    literals = ", ".join(map(_literal, suspects))
    return {
        "blank": Text(template, name=name, literals=literals, typed=",".join(map(spelled, suspects))),
        "real": Text(template, name=name, literals="", typed=""),
    }


def _literal(value: Any) -> str:
    return repr(value) if isinstance(value, str) else spelled(value)
