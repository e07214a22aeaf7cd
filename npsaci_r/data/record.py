"""The record of what was read. It is saved with the result, and `description.py` puts it into words."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import timeline
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.columns import Columns
from npsaci_r.data.exposure import NamedPeers
from npsaci_r.data.kinds.arms import Arms
from npsaci_r.data.kinds.yes_no import Flag
from npsaci_r.data.missing import Inclusion
from npsaci_r.data.outcome_kinds import Count, EventTime, OutcomeKind, Response
from npsaci_r.data.people import People
from npsaci_r.data.recorded_outcomes import RecordedCount, RecordedOutcome
from npsaci_r.messages import as_list

_LEVELS_KEPT = 5
_LARGEST_TYPICAL_COUNT = 2  # of episodes for one person; a score or a sum of money is no count of cases

Record = dict[str, Any]


def record_of(cohort: Cohort, columns: Columns, people: People, inclusion: Inclusion, row_count: int) -> Record:
    """Return JSON values. Counts and ranges are of those analysed, but clusters' sizes include mere peers.

    Args:
        cohort: The people who are kept.
        columns: Which column has which role.
        people: The rows as read.
        inclusion: Who was dropped.
        row_count: The number of rows in the data, which need not be people.
    """
    analysed = cohort.analysed
    names = columns.single_roles()
    record: Record = {
        "rows": len(people.cluster),
        "people": int(analysed.sum()),
        "peers_only": inclusion.peers_only,
        "clusters": {
            "column": str(names["cluster"]),
            "count": cohort.cluster_count,
            "median": float(np.median(cohort.sizes)),
            **_range(cohort.sizes),
        },
        "treatment": {
            "column": str(names["treatment"]),
            **_coding(people.treatment),
            "count": int(cohort.treatment[analysed].sum()),
        },
        "covariates": {name: _covariate(covariate.values[analysed]) for name, covariate in cohort.covariates.items()},
    }
    record |= _OUTCOME_RECORDS[columns.outcome_kind](cohort.outcome, cohort, columns, people.outcome)
    if columns.start is not None or columns.out_of is not None:
        record["reshaped_rows"] = row_count
    record |= _optional_roles(cohort, columns)
    if people.named_arms is not None:
        record["arms"] = _arms(people.named_arms, cohort)
    if people.treated_at is not None and columns.landmark:
        outcome = people.outcome
        # Those who were dropped count among the people at risk, but not among the treated.
        treated_at = np.where(inclusion.analysed, people.treated_at, np.nan)
        record["flow"] = timeline.flow(columns.landmark, outcome.time, outcome.had_event, treated_at)
    record["dropped"] = inclusion.dropped
    return record


def _event_time(outcome: EventTime, cohort: Cohort, columns: Columns, recorded: RecordedOutcome) -> Record:
    flag = recorded.flag
    competing = {label: int((outcome.cause == cause).sum()) for cause, label in enumerate(cohort.competing_labels, 1)}
    event = {
        "column": str(columns.event),
        **_coding(flag),
        "count": int(outcome.event.sum()),
        "competing": competing,
        "treated": int(cohort.treatment[outcome.event].sum()),
    }
    time: Record = {"column": str(columns.time), **_range(outcome.time[outcome.observed])}
    origin = columns.origin_date if columns.origin is None else columns.origin
    if origin is not None:
        time["origin"] = str(origin).removesuffix(" 00:00:00")
    return {"event": event, "time": time}


def _response(outcome: Response, cohort: Cohort, columns: Columns, recorded: RecordedOutcome) -> Record:
    flag = recorded.flag
    values = outcome.observed_values
    response: Record = {"column": str(columns.response), **_coding(flag)}
    if flag is None:
        response |= {"mean": float(values.mean()), **_range(values)}
    else:
        response |= {"count": int(values.sum()), "treated": int(outcome.values @ cohort.treatment)}
    if columns.out_of is not None:
        response["out_of"] = str(columns.out_of)
    is_whole_from_zero = values.min() == 0 and not (values % 1).any()
    response["is_count"] = bool(is_whole_from_zero and np.median(values) <= _LARGEST_TYPICAL_COUNT)
    return {"response": response}


def _count(outcome: Count, cohort: Cohort, columns: Columns, recorded: RecordedCount) -> Record:
    events = {
        "column": str(recorded.name),
        **_coding(recorded.flag),
        "count": int(outcome.values.sum()),
        "treated": int(outcome.values @ cohort.treatment),
        "most": int(outcome.values.max()),
    }
    time = outcome.time_at_risk[outcome.observed, -1]
    person_time = {
        "column": str(columns.person_time) if columns.start is None else f"{columns.start} to {columns.time}",
        "total": float(time.sum()),
        "unit": recorded.unit,
        **_range(time),
    }
    return {"count": events, "person_time": person_time}


_OUTCOME_RECORDS: dict[type[OutcomeKind], Callable[..., Record]] = {
    EventTime: _event_time,
    Response: _response,
    Count: _count,
}


def _optional_roles(cohort: Cohort, columns: Columns) -> Record:
    analysed = cohort.analysed
    exposure = cohort.exposure
    record: Record = {}
    if cohort.sample_weight is not None:
        record["sample_weight"] = {"column": str(columns.sample_weight), **_range(cohort.sample_weight[analysed])}
    if cohort.group is not None:
        counts = dict(zip(map(str, cohort.group_labels), np.bincount(cohort.group[analysed]).tolist(), strict=True))
        record["by"] = {"column": str(columns.by), "counts": counts}
    if cohort.at_risk is not None:
        treatments = cohort.treatment[~cohort.at_risk]
        record["not_at_risk"] = {
            "column": str(columns.at_risk),
            "count": len(treatments),
            "treated": int(treatments.sum()),
        }
    if cohort.unobserved is not None:
        record["unobserved"] = int(cohort.unobserved.sum())
    if exposure.states_eligibility:
        record["eligible"] = {"column": str(columns.eligible), "count": int(exposure.eligible[analysed].sum())}
    if cohort.stratum is not None:
        column = " + ".join(map(str, as_list(columns.strata)))
        record["strata"] = {"column": column, "count": len(np.unique(cohort.stratum))}
    if isinstance(exposure, NamedPeers):
        peer_counts = np.diff(exposure.links.indptr)[analysed]
        record["peers"] = {
            "rule": columns.peers.describe(),
            "median": float(np.median(peer_counts)),
            **_range(peer_counts),
            "none": int((peer_counts == 0).sum()),
        }
    return record


def _arms(arms: Arms, cohort: Cohort) -> Record:
    """Return the named arms, with the control first, and the clusters and people that each has."""
    assert cohort.assignment is not None
    in_arm = [cohort.assignment == name for name in cohort.arm_labels]
    return {
        "column": arms.column,
        "names": list(cohort.arm_labels),
        "factors": arms.factors,
        "levels": arms.levels.tolist(),
        "clusters": [int(members[cohort.starts[:-1]].sum()) for members in in_arm],
        "people": [int(members[cohort.analysed].sum()) for members in in_arm],
    }


def _coding(flag: Flag | None) -> Record:
    if flag is None:
        return {}
    return {"yes": flag.yes, "no": flag.no}


def _range(numbers: Array) -> Record:
    return {"min": float(numbers.min()), "max": float(numbers.max())}


def _covariate(values: Array) -> Record:
    known = values[~pd.isna(values)]
    imputed = len(values) - len(known)
    if values.dtype != object and len(known):
        return {"type": "number", **_range(known), "imputed": imputed}
    levels = sorted(pd.unique(known))
    return {"type": "category", "count": len(levels), "levels": levels[:_LEVELS_KEPT], "imputed": imputed}
