"""The array type of every signature, and two operations on consecutive groups of rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def starts_of(sizes: Array) -> Array:
    """The first row of each group, followed by the number of rows."""
    return np.concatenate(([0], np.cumsum(sizes))).astype(np.int64)


def group_sums(values: Array, sizes: Array) -> Array:
    """Sum the rows of each consecutive, non-empty group."""
    return np.add.reduceat(values, starts_of(sizes)[:-1], axis=0)
