"""Columns of a few values that results are labelled by: subgroups, and a design's arms or probabilities."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npsaci_r.data.kinds.base import Kind
from npsaci_r.data.kinds.codes import look_among_labels
from npsaci_r.data.kinds.ids import Groups
from npsaci_r.data.kinds.labels import spelled_alike
from npsaci_r.data.kinds.yes_no import look_for_ticks
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import as_text
from npsaci_r.data.source import Source


@dataclass(frozen=True, kw_only=True)
class Category(Kind):
    """A column of labels. Unlike ids, they are numbers if all of them can be, so that 2 comes before 10.

    Args:
        read_as: What one value is, such as "a subgroup".
    """

    read_as: str

    def read(self, source: Source, name: Hashable) -> Groups:
        """Return the groups of the column `name`, and leave any warnings with the `source`."""
        groups = read_values(source.used[name])
        source.warn(name, spelled_alike(name, *groups, "categories"))
        look_for_ticks(source, self.role, name)
        look_among_labels(source, name, *groups, self.read_as)
        return groups


def read_values(column: pd.Series) -> Groups:
    """Return the groups of a `column`, whose labels are numbers if all are and otherwise text, and check nothing."""
    numbers, unreadable = parse_numbers(column)
    if unreadable.any():
        codes, labels = pd.factorize(as_text(column), sort=True)
        return Groups(codes, np.asarray(labels, dtype=object))
    codes, labels = pd.factorize(numbers, sort=True)
    return Groups(codes, np.asarray(labels, dtype=float))
