"""Columns of numbers."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.base import Kind, sentences
from npsaci_r.data.kinds.codes import look_among_numbers
from npsaci_r.data.parsing.numerals import holds_dates, not_numbers, parse_numbers, refuse_durations
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError
from npsaci_r.text import Text


@dataclass(frozen=True, kw_only=True)
class Number(Kind):
    """A column of finite numbers.

    Args:
        never_negative: What the numbers are, such as "Weights", if they must be 0 or more.
    """

    never_negative: str | None = None

    def read(self, source: Source, name: Hashable) -> Array:
        """Return the numbers of the column `name`, with NaN for missing, and leave any warnings with the `source`."""
        numbers = read_numbers(source.measured(name), self.subject(name))
        if self.never_negative and (numbers < 0).any():
            raise InputError(
                f"{self.subject(name)} is negative in {rows_of(numbers < 0)}. {self.never_negative} must be 0 or more."
            )
        look_among_numbers(source, name, numbers)
        return numbers


def read_numbers(
    column: pd.Series, subject: str, advice_if_dates: str = "Convert them to numbers.", advice_if_infinite: str = ""
) -> Array:
    """Return finite numbers or NaN, and refuse anything else.

    Args:
        column: What `Source.measured` gave.
        subject: The words with which an error about it begins.
        advice_if_dates: What to do if it holds dates.
        advice_if_infinite: What to do about an infinite value.
    """
    if holds_dates(column):
        raise InputError(sentences(f"{subject} holds dates.", advice_if_dates))
    refuse_durations(column)
    numbers, unreadable = parse_numbers(column)
    if unreadable.any():
        template = "{subject} has {text}. Correct those, or list what means missing in `na_values=` (--na-values)."
        raise InputError(Text(template, subject=subject, text=not_numbers(column, unreadable)))
    if np.isinf(numbers).any():
        raise InputError(sentences(f"{subject} is infinite in {rows_of(np.isinf(numbers))}.", advice_if_infinite))
    return numbers
