"""Each person's times, counted from their origin, and who is still at risk at a landmark."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import values
from npsaci_r.data.columns import Columns
from npsaci_r.data.parsing.dates import days_since
from npsaci_r.data.parsing.flags import Flag
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError

_SAME_TIME = np.sqrt(np.finfo(float).eps)  # as in R's survival package
_CANDIDATES = (0.25, 0.5, 0.75, 0.9, 1.0)


def origin_of(source: Source, columns: Columns) -> pd.Series | None:
    if columns.origin_date is not None:
        return pd.Series([columns.origin_date], name="origin")
    return None if columns.origin is None else source.used[columns.origin]


def read_times(source: Source, columns: Columns) -> tuple[Array, Array | None]:
    """The time of exit, and that of treatment if it is given, which is NaN for the never treated."""
    names: list[Hashable] = [name for name in (columns.time, columns.treatment_time) if name is not None]
    if (origin := origin_of(source, columns)) is None:
        time = values.read_times(source.measured(columns.time))
        treated = [values.read_numbers(source.measured(name), "treatment_time") for name in names[1:]]
    else:
        dates = days_since(origin, {name: source.used[name] for name in names}, columns.date_order)
        source.notes += dates.notes
        time, *treated = dates.days.values()
        if (time < 0).any():
            raise InputError(
                f"In {rows_of(time < 0)}, the date in {columns.time!r} is before the origin, by up to "
                f"{-np.nanmin(time):g} days. Correct those dates, or leave out people who left before follow-up began."
            )
    marks = [*columns.horizons, *([columns.landmark] if columns.landmark else [])]
    return _tied(time, marks), _tied(treated[0], marks) if treated else None


def _tied(times: Array, marks: list[float]) -> Array:
    """Times that differ only by rounding, as 0.2 and 46.8 - 46.6 do, become one. A mark among them stands for all."""
    known = ~np.isnan(times)
    distinct = np.unique(np.append(times[known], marks))
    if not known.any():
        return times
    is_first = np.diff(distinct, prepend=-np.inf) > _SAME_TIME * np.median(np.abs(times[known]))
    if is_first.all():
        return times
    tie, standing = np.cumsum(is_first) - 1, distinct[is_first]
    standing[tie[np.searchsorted(distinct, sorted(marks, reverse=True))]] = sorted(marks, reverse=True)
    return np.where(known, standing[tie[np.searchsorted(distinct, np.where(known, times, distinct[0]))]], np.nan)


def treated_by(landmark: float, treated_at: Array) -> Flag:
    return Flag((treated_at <= landmark) * 1.0, f"{landmark:g} or earlier", "later or never")


def flow(landmark: float, time: Array, event: Array, treated_at: Array) -> dict[str, Any]:
    """Who was out before the landmark, and how the others were treated."""
    at_risk, out = time > landmark, time <= landmark
    counts = {
        "events_before": out & event,
        "left_before": out & ~event,
        "at_risk": at_risk,
        "treated_by": at_risk & (treated_at <= landmark),
        "treated_after": at_risk & (treated_at > landmark) & (treated_at < time),
        "events_after": at_risk & event,
    }
    return {"landmark": landmark} | {name: int(mask.sum()) for name, mask in counts.items()}


def candidate_landmarks(time: Array, event: Array, treated_at: Array) -> pd.DataFrame:
    """The flow at some quantiles of the times of treatment."""
    during = treated_at[(treated_at > 0) & (treated_at < np.nanmax(time))]
    marks = np.unique(np.quantile(during, _CANDIDATES, method="higher")) if len(during) else during
    rows = [flow(float(f"{each:.3g}"), time, event, treated_at) for each in marks]
    return pd.DataFrame(
        [row | {"coverage": round(row["treated_by"] / max(row["at_risk"], 1), 2)} for row in rows], dtype=object
    )
