"""Labels that are probably one label, and categories that are probably numbers."""

import html
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import label_text, matches, rows_of
from npsaci_r.messages import listing
from npsaci_r.text import Notice, Text

_UNSEEN = re.compile("[\\s\N{SOFT HYPHEN}\N{ZERO WIDTH SPACE}-\N{RIGHT-TO-LEFT MARK}\N{WORD JOINER}\ufeff]+")
_DECORATION = re.compile(r"</?[a-z]+ ?/?>|\x1b\[[0-9;]*m|^[*_`]+(?=.+[*_`]$)|(?<=.)(?:\*\*|__|`)$|[.,;]$|\.0$")
_GENOTYPE = re.compile(r"([a-z])\1")  # AA, Aa and aa are meant to differ
_ROUNDED_ID = r"\d[.,]\d{1,5}E\+(0[6-9]|[1-9]\d)|\d([.,]\d+)?[eE]\+(1[6-9]|[2-9]\d)|[1-9]\d{16,}\.0"
_MEASUREMENT = r"(?:[<>≤≥~=]+|[A-Z]{3} |Rs\.? ?|[$€£])? ?([-+]?\d[\d,]*(?:\.\d+)?) ?((?:[^\W\d_]|[%°])[^\d]*\d?)?"
_MANY_VALUES = 8


def spelled_alike(name: Hashable, codes: Array, labels: Any, read_as: str) -> Notice | None:
    """Return a warning if some labels differ only by case, spacing, punctuation or encoding.

    Args:
        name: The column.
        codes: Each row's position in `labels`, or -1.
        labels: The distinct values.
        read_as: What the labels became, such as "strata".
    """
    groups = _groups_spelled_alike(labels)
    if not groups:
        return None
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    rarer = [label for group in groups for label in sorted(group, key=lambda label: -counts[label])[1:]]
    pairs = [" and ".join(ascii(labels[label]) for label in group[:2]) for group in groups]
    return Notice(
        "spelled-alike",
        "Column {name!r} has labels that differ only by case, spacing, punctuation or encoding, such as {examples} "
        "({rows}). They were read as different {read_as}. If they are the same, spell them alike in the data.",
        name=name,
        examples=listing(pairs, 2),
        rows=rows_of(np.isin(codes, rarer)),
        read_as=read_as,
    )


def _groups_spelled_alike(labels: Any) -> list[list[int]]:
    # Most labels are plain, and a coarser key rules them out all at once.
    text = label_text(labels)
    is_plain = matches(text, "[A-Za-z0-9 _/-]*")
    text[~is_plain] = np.array([_key(label) for label in text[~is_plain]], dtype=object)
    coarse_keys = text.str.lower().str.replace("[ _/-]", "", regex=True)
    positions = defaultdict(list)
    for position in np.flatnonzero(coarse_keys.duplicated(keep=False)).tolist():
        positions[_key(labels[position])].append(position)
    return [group for key, group in positions.items() if len(group) > 1 and not _GENOTYPE.fullmatch(key)]


def _key(label: str) -> str:
    plain = _UNSEEN.sub(" ", _DECORATION.sub("", unicodedata.normalize("NFKC", html.unescape(label)).casefold()))
    # A space between digits separates two numbers: block 1 11 is not block 11 1.
    return re.sub(r"(?<!\d) | (?!\d)|(?<=[a-z])[-_](?=\w)", "", plain)


def rounded_ids(name: Hashable, codes: Array, labels: Any, read_as: str) -> Notice | None:
    """Return a warning if some ids have lost digits. The arguments are those of `spelled_alike`."""
    if len(labels) and isinstance(labels[0], float):
        is_rounded = np.abs(labels.astype(float)) >= 2**53
    else:
        is_rounded = matches(label_text(labels), _ROUNDED_ID)
    rounded = np.flatnonzero(is_rounded)
    if not len(rounded):
        return None
    return Notice(
        "rounded-ids",
        "Column {name!r} has ids like {example!r} ({rows}). A spreadsheet, or a program that holds ids as decimal "
        "numbers, rounds long numbers so, which merges {read_as}. Export the ids again, as text.",
        name=name,
        example=labels[rounded[0]],
        rows=rows_of(np.isin(codes, rounded)),
        read_as=read_as,
    )


def numbers_as_categories(name: Hashable, codes: Array, labels: Any) -> Notice | None:
    """Return a warning if a covariate's categories are measurements. The arguments are as for `spelled_alike`."""
    text = pd.Series(np.asarray(labels, dtype=object), dtype=object)
    parts = text.str.extract(f"^{_MEASUREMENT}$")
    if not _are_measurements(text, numbers=parts[0].dropna(), units=parts[1].dropna()):
        return None
    has_more_than_a_number = (text != parts[0]).to_numpy()
    if has_more_than_a_number.any():
        examples = listing(map(repr, text[has_more_than_a_number]), 3)
        rows = rows_of(np.append(has_more_than_a_number, False)[codes])
        cause = f"it has units or other text ({examples}) in {rows}"
        cure = Text("Keep only the numbers, and list what means missing in `na_values=` (--na-values)")
    else:
        cause = "it is stored as a factor"
        cure = Text("Convert it to numbers")
    return Notice(
        "numbers-as-categories",
        "The covariate {name!r} looks numeric, but reads as {count:,} categories because {cause}. {cure}; if they are "
        "categories, list the column in `categorical=` (--categorical).",
        name=name,
        count=len(text),
        cause=cause,
        cure=cure,
    )


def _are_measurements(labels: pd.Series, numbers: pd.Series, units: pd.Series) -> bool:
    # Stages such as 2b have many endings, and a factor of whole numbers holds codes.
    if len(numbers) < 0.7 * len(labels) or units.nunique() > 3 or labels.str.fullmatch(r"-?\d+(\.0)?").all():
        return False
    if numbers.nunique() >= _MANY_VALUES:
        return True
    # A few doses may have units, but they seldom stand among words.
    stand_among_words = units.empty and len(numbers) < len(labels)
    return bool(stand_among_words and numbers.str.contains(".", regex=False).sum() >= _MANY_VALUES / 2)
