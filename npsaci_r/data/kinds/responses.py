"""A column that is a yes or no, or else a number, as its values decide: the response."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.base import Kind
from npsaci_r.data.kinds.numbers import Number
from npsaci_r.data.kinds.yes_no import Flag, YesNo
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import as_text, rows_of
from npsaci_r.data.source import Source
from npsaci_r.text import Notice

_MOST_WORDS = 10  # a column with more is damaged numbers, and is refused as such


@dataclass(frozen=True)
class YesNoOrNumber(Kind):
    """A column that has the reader and the checks of whichever of the two kinds it turns out to be."""

    def read(self, source: Source, name: Hashable, yes_value: Any = None) -> tuple[Array, Flag | None]:
        """Return the numbers, with NaN for missing, and how they were coded if they are a yes or no.

        Args:
            source: The data, with which any warnings are left.
            name: The column.
            yes_value: The value that the user says means yes.
        """
        if yes_value is not None or _is_yes_or_no(source.measured(name)):
            kind = YesNo(self.role, value_option="event_value", advice_if_many="A response must be binary or numeric.")
            flag = kind.read(source, name, yes_value)
            return flag.values, flag
        numbers = Number(self.role).read(source, name)
        source.warn(name, _may_be_yes_and_no(name, numbers))
        return numbers, None


def _is_yes_or_no(column: pd.Series) -> bool:
    numbers, unreadable = parse_numbers(column)
    known = numbers[~np.isnan(numbers)]
    if len(known):
        return bool(((known == 0) | (known == 1)).all())
    return bool(unreadable.any() and as_text(column).nunique() <= _MOST_WORDS)


def _may_be_yes_and_no(name: Hashable, numbers: Array) -> Notice | None:
    values = set(np.unique(numbers[~np.isnan(numbers)]))
    if values not in ({1, 2}, {-1, 1}):
        return None
    return Notice(
        "two-values",
        "The response {name!r} has only 1 ({rows}) and {other:g}, which were read as numbers. If they mean yes and "
        "no, say which is yes with `event_value=` (--event-value).",
        name=name,
        rows=rows_of(numbers == 1),
        other=(values - {1}).pop(),
    )
