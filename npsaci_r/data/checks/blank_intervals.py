"""Start-stop rows with blanks, for which the people who are left out take an unusual share of the events with them.

Each episode starts a new row, so people with many episodes are the likeliest to have a blank somewhere. Leaving them
out then lowers the rate, even if rows are blank completely at random.
"""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.text import Notice

_LEAST_SHIFT = 0.02  # as a share of the rate
_STANDARD_ERRORS = 2.5


def rate_lost_with_blanks(person: Array, events: Array, length: Array) -> Notice | None:
    """Return a warning if the rate among people with no blank clearly differs from that in all complete intervals.

    Args:
        person: Each row's person, numbered from 0.
        events: Each row's number of events, or NaN.
        length: Each row's time at risk, or NaN.
    """
    is_blank = np.isnan(events + length)
    known_events = np.bincount(person, np.where(is_blank, 0, events))
    known_time = np.bincount(person, np.where(is_blank, 0, length))
    is_complete = np.bincount(person, is_blank) == 0
    if not known_time[is_complete].any() or not known_time[~is_complete].any() or not known_events.any():
        return None

    rate, influence = _crude_rate(known_events, known_time)
    kept_rate, kept_influence = _crude_rate(known_events * is_complete, known_time * is_complete)
    shift = abs(kept_rate - rate)
    standard_error = np.linalg.norm(kept_influence - influence)
    if shift < max(_LEAST_SHIFT * rate, _STANDARD_ERRORS * standard_error):
        return None
    return Notice(
        "rate-lost-with-blanks",
        "The start, stop or event is blank in {rows}, which makes the whole outcome of {count:,} people missing. The "
        "crude rate without them is {share:.0%} {direction} than that in all the complete intervals, so the rates may "
        "be biased, whatever `missing=` (--missing) says. Fill in the blanks. Or, if they have nothing to do with what "
        "happened in those intervals, remove just those rows, which are then time not at risk.",
        rows=rows_of(is_blank),
        count=np.count_nonzero(~is_complete),
        share=shift / rate,
        direction="lower" if kept_rate < rate else "higher",
    )


def _crude_rate(events: Array, time: Array) -> tuple[float, Array]:
    """Return r = sum(events) / sum(time), and each person's influence on it, (events - r time) / sum(time)."""
    rate = events.sum() / time.sum()
    return rate, (events - rate * time) / time.sum()
