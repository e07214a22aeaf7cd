"""The rows of the data whose outcomes are not analysed, each with the reason."""

import numpy as np

from npsaci_r.data.cohort import LeftOut
from npsaci_r.data.columns import Columns
from npsaci_r.data.kinds.ids import Groups
from npsaci_r.data.missing import Inclusion, in_any
from npsaci_r.data.people import People


def rows_left_out(columns: Columns, people: People, inclusion: Inclusion) -> LeftOut:
    """Return those who are not analysed, or whose outcome is missing. Each has the first reason that applies.

    Args:
        columns: The roles and the landmark.
        people: The rows as read.
        inclusion: What became of each.
    """
    is_out_by_landmark = np.zeros(len(people.cluster), dtype=bool)
    if columns.landmark:
        is_out_by_landmark = people.outcome.time <= columns.landmark
    reasons = {
        "before_landmark": is_out_by_landmark,
        "no_one_eligible": ~inclusion.included,
        "not_at_risk": ~people.at_risk,
        "missing_outcome": in_any(people.outcome.gaps.values()),
        "missing_other": ~inclusion.analysed,
    }
    rows = np.flatnonzero(in_any(reasons.values()))
    reason = np.select([applies[rows] for applies in reasons.values()], list(reasons), "")
    is_ineligible = np.zeros(len(rows), dtype=bool) if people.eligible is None else people.eligible[rows] == 0
    return LeftOut(
        reason=reason,
        cluster=_labels(people.clusters, rows),
        treatment=people.treatment.values[rows],
        is_ineligible=is_ineligible,
        assignment=_labels(people.named_arms.groups if people.named_arms else people.arms, rows),
    )


def _labels(groups: Groups | None, rows: np.ndarray) -> np.ndarray:
    """Return some rows' labels, with None where there is none."""
    if groups is None:
        return np.full(len(rows), None)
    with_none = np.array([*groups.labels, None], dtype=object)  # which a code of -1 picks
    return with_none[groups.codes[rows]]
