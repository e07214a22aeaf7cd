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
from npsaci_r.text import option

_UNSEEN = re.compile("[\\s\N{SOFT HYPHEN}\N{ZERO WIDTH SPACE}-\N{RIGHT-TO-LEFT MARK}\N{WORD JOINER}\ufeff]+")
_DECORATION = re.compile(r"</?[a-z]+ ?/?>|\x1b\[[0-9;]*m|^[*_`]+(?=.+[*_`]$)|(?<=.)(?:\*\*|__|`)$|[.,;]$|\.0$")
_GENOTYPE = re.compile(r"([a-z])\1")  # AA, Aa and aa are meant to differ
_ROUNDED_ID = r"\d[.,]\d{1,5}E\+\d\d|\d([.,]\d+)?[eE]\+(1[6-9]|[2-9]\d)|[1-9]\d{16,}\.0"
_MEASUREMENT = r"(?:[<>≤≥~=]+|[A-Z]{3} |Rs\.? ?|[$€£])? ?([-+]?\d[\d,]*(?:\.\d+)?) ?((?:[^\W\d_]|[%°])[^\d]*\d?)?"
_MANY_VALUES = 8


def _key(label: str) -> str:
    plain = _UNSEEN.sub(" ", _DECORATION.sub("", unicodedata.normalize("NFKC", html.unescape(label)).casefold()))
    # A space between digits separates two numbers: block 1 11 is not block 11 1.
    return re.sub(r"(?<!\d) | (?!\d)|(?<=[a-z])[-_](?=\w)", "", plain)


def spelled_alike(name: Hashable, codes: Array, labels: Any, read_as: str) -> list[str]:
    # Most labels are plain, and a coarser key rules them out all at once.
    text = label_text(labels)
    is_plain = matches(text, "[A-Za-z0-9 _/-]*")
    text[~is_plain] = np.array([_key(label) for label in text[~is_plain]], dtype=object)
    coarse = text.str.lower().str.replace("[ _/-]", "", regex=True)
    positions = defaultdict(list)
    for position in np.flatnonzero(coarse.duplicated(keep=False)):
        positions[_key(labels[position])].append(position)
    groups = [group for key, group in positions.items() if len(group) > 1 and not _GENOTYPE.fullmatch(key)]
    if not groups:
        return []
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    rarer = [position for group in groups for position in sorted(group, key=lambda each: -counts[each])[1:]]
    examples = listing((" and ".join(ascii(labels[position]) for position in group[:2]) for group in groups), 2)
    return [
        f"Column {name!r} has labels that differ only by case, spacing, punctuation or encoding, such as "
        f"{examples} ({rows_of(np.isin(codes, rarer))}). They were read as different {read_as}. If they are the same, "
        "spell them alike in the data."
    ]


def rounded_ids(name: Hashable, codes: Array, labels: Any) -> list[str]:
    is_rounded = matches(label_text(labels), _ROUNDED_ID)
    if len(labels) and isinstance(labels[0], float):
        is_rounded = np.abs(labels.astype(float)) >= 2**53
    if not len(rounded := np.flatnonzero(is_rounded)):
        return []
    return [
        f"Column {name!r} has ids like {labels[rounded[0]]!r} ({rows_of(np.isin(codes, rounded))}). A spreadsheet, "
        "or a program that holds ids as decimal numbers, rounds long numbers so, which merges clusters. Export the ids "
        "again, as text."
    ]


def numbers_as_categories(name: Hashable, codes: Array, labels: Any) -> list[str]:
    text = pd.Series(np.asarray(labels, dtype=object), dtype=object)
    parts = text.str.extract(f"^{_MEASUREMENT}$")
    numbers, units = parts[0].dropna(), parts[1].dropna()
    # A few doses may have units, but they seldom stand among words.
    fractions = numbers.str.contains(".", regex=False).sum() if units.empty and len(numbers) < len(text) else 0
    many = numbers.nunique() >= _MANY_VALUES or fractions >= _MANY_VALUES / 2
    # Stages such as 2b have many endings, and a factor of whole numbers holds codes.
    if not many or len(numbers) < 0.7 * len(text) or units.nunique() > 3 or text.str.fullmatch(r"-?\d+(\.0)?").all():
        return []
    stray = (text != parts[0]).to_numpy()
    if stray.any():
        examples, rows = listing(map(repr, text[stray]), 3), rows_of(np.append(stray, False)[codes])
        cause = f"it has units or other text ({examples}) in {rows}"
        cure = f"Keep only the numbers, and list what means missing in {option('na_values')}"
    else:
        cause, cure = "it is stored as a factor", "Convert it to numbers"
    return [
        f"The covariate {name!r} looks numeric, but reads as {len(text):,} categories because {cause}. {cure}; "
        f"if they are categories, list the column in {option('categorical')}."
    ]
