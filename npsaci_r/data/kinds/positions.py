"""Pairs of columns that say where people are."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.base import Kind
from npsaci_r.data.kinds.numbers import Number
from npsaci_r.data.source import Source


@dataclass(frozen=True)
class Position(Kind):
    """Two columns of coordinates, each with the checks of a column of numbers."""

    def read(self, source: Source, names: Sequence[Hashable]) -> Array:
        """Return the columns `names` as (rows, 2), with NaN for missing, and leave any warnings with the `source`."""
        return np.column_stack([Number(self.role).read(source, name) for name in names])
