"""A landmark: who is still at risk at it, and who has been treated by then."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.yes_no import Flag

_CANDIDATE_QUANTILES = (0.25, 0.5, 0.75, 0.9, 1.0)


def treated_by(landmark: float, treated_at: Array) -> Flag:
    """Return who was treated by the `landmark`, given the times `treated_at`, which are NaN for the never treated."""
    return Flag((treated_at <= landmark).astype(float), f"{landmark:g} or earlier", "later or never")


def flow(landmark: float, time: Array, event: Array, treated_at: Array) -> dict[str, Any]:
    """Return the numbers who were out before the landmark, and how the others were treated.

    Args:
        landmark: Its time.
        time: When each person left follow-up.
        event: Who left with the event.
        treated_at: When each was treated, or NaN.
    """
    at_risk = time > landmark
    is_out = time <= landmark
    masks = {
        "events_before": is_out & event,
        "left_before": is_out & ~event,
        "at_risk": at_risk,
        "treated_by": at_risk & (treated_at <= landmark),
        "treated_after": at_risk & (treated_at > landmark) & (treated_at < time),
        "events_after": at_risk & event,
    }
    return {"landmark": landmark} | {name: int(mask.sum()) for name, mask in masks.items()}


def candidate_landmarks(time: Array, event: Array, treated_at: Array) -> pd.DataFrame:
    """Return the flow and the coverage at some quantiles of the times of treatment. The arguments are as for `flow`."""
    during_follow_up = treated_at[(treated_at > 0) & (treated_at < np.nanmax(time))]
    rows = []
    if len(during_follow_up):
        for quantile in np.unique(np.quantile(during_follow_up, _CANDIDATE_QUANTILES, method="higher")):
            row = flow(float(f"{quantile:.3g}"), time, event, treated_at)
            row["coverage"] = round(row["treated_by"] / max(row["at_risk"], 1), 2)
            rows.append(row)
    return pd.DataFrame(rows, dtype=object)
