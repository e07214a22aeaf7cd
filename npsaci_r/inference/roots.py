"""The roots of many increasing functions at once."""

from collections.abc import Callable

import numpy as np

from npsaci_r.arrays import Array

_MOST_STEPS = 100
_TOLERANCE = 1e-9


def crossing(rising: Callable[[Array, Array], Array], count: int, low: float, high: float) -> Array:
    """Return where each of several increasing functions crosses 0, or the end of the range that is nearer to that.

    The method is Anderson and Bjorck's false position. SciPy's elementwise solver takes five times as long on so few.

    Args:
        rising: Takes points and the numbers of the functions to evaluate at them, and returns the values.
        count: The number of functions.
        low: The least root to consider.
        high: The greatest.
    """
    rows = np.arange(count)
    previous = np.full(count, low)
    at_ends = rising(np.append(previous, np.full(count, high)), np.append(rows, rows))
    previous_value, latest_value = np.split(at_ends, 2)
    latest = np.select([previous_value >= 0, np.isnan(previous_value)], [low, np.nan], high)

    rows = rows[(previous_value < 0) & (latest_value > 0)]
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        guess = latest[rows] - latest_value[rows] * (latest - previous)[rows] / (latest_value - previous_value)[rows]
        value = rising(guess, rows)
        step = np.abs(guess - latest[rows])
        crossed = value * latest_value[rows] < 0
        # An end that is kept counts for less, or the search would creep up on the root from one side.
        damping = 1 - value / latest_value[rows]
        damping = np.where(damping > 0.01, damping, 0.5)
        previous[rows] = np.where(crossed, latest[rows], previous[rows])
        previous_value[rows] = np.where(crossed, latest_value[rows], previous_value[rows] * damping)
        latest[rows] = guess
        latest_value[rows] = value
        rows = rows[(value != 0) & (step > _TOLERANCE)]
    return latest
