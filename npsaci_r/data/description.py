"""What was read: a record that is saved with the result, and the lines that show it."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import timeline
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.columns import Columns
from npsaci_r.data.missing import Inclusion
from npsaci_r.data.people import People
from npsaci_r.messages import as_list, listing

_LEVELS_KEPT = 5
_LARGEST_TYPICAL_COUNT = 2  # of episodes for one person; a score or a sum of money is no count of cases


def record(cohort: Cohort, columns: Columns, people: People, inclusion: Inclusion) -> dict[str, Any]:
    """Counts and ranges are of those analysed; clusters' sizes include those who remain only as peers."""
    analysed, names = cohort.analysed, {role: str(name) for role, name in columns.single_roles().items()}
    reading: dict[str, Any] = {
        "rows": len(people.cluster),
        "people": int(analysed.sum()),
        "peers_only": int((~analysed).sum()),
        "clusters": {
            "column": names["cluster"],
            "count": cohort.cluster_count,
            "median": float(np.median(cohort.sizes)),
        }
        | _range(cohort.sizes),
        "treatment": {"column": names["treatment"], "yes": people.treatment.yes, "no": people.treatment.no}
        | {"count": int(cohort.treatment[analysed].sum())},
        "covariates": {name: _covariate(each.values[analysed]) for name, each in cohort.covariates.items()},
    }
    coding = {} if people.flag is None else {"yes": people.flag.yes, "no": people.flag.no}
    if cohort.response is not None:
        response = cohort.response[cohort.observed]
        summary = (
            {"count": int(response.sum()), "treated": int(cohort.response @ cohort.treatment)}
            if coding
            else {"mean": float(response.mean()), **_range(response)}
        )
        is_count = bool(
            response.min() == 0 and not (response % 1).any() and np.median(response) <= _LARGEST_TYPICAL_COUNT
        )
        reading["response"] = {"column": names["response"], **coding, **summary, "is_count": is_count}
    else:
        causes = np.zeros(0) if cohort.competing is None else cohort.competing
        competing = {label: int((causes == code).sum()) for code, label in enumerate(cohort.competing_labels, 1)}
        reading["event"] = {
            "column": names["event"],
            **coding,
            "count": int(cohort.event.sum()),
            "competing": competing,
        }
        reading["time"] = {"column": names["time"], **_range(cohort.time[cohort.observed])}
        reading["event"]["treated"] = int(cohort.treatment[cohort.event].sum())
        if (origin := columns.origin_date if columns.origin is None else columns.origin) is not None:
            reading["time"]["origin"] = str(origin).removesuffix(" 00:00:00")
    if cohort.sample_weight is not None:
        reading["sample_weight"] = {"column": names["sample_weight"], **_range(cohort.sample_weight[analysed])}
    if cohort.group is not None:
        sizes = np.bincount(cohort.group[analysed]).tolist()
        reading["by"] = {"column": names["by"], "counts": dict(zip(map(str, cohort.group_labels), sizes, strict=True))}
    if cohort.unobserved is not None:
        reading["unobserved"] = int(cohort.unobserved.sum())
    if cohort.eligible is not None:
        reading["eligible"] = {"column": names["eligible"], "count": int(cohort.eligible[analysed].sum())}
    if cohort.stratum is not None:
        column = " + ".join(map(str, as_list(columns.strata)))
        reading["strata"] = {"column": column, "count": len(np.unique(cohort.stratum))}
    if cohort.links is not None:
        counts = np.diff(cohort.links.indptr)[analysed]
        reading["peers"] = {"rule": columns.peers.describe(), "median": float(np.median(counts)), **_range(counts)}
        reading["peers"]["none"] = int((counts == 0).sum())
    if people.treated_at is not None and people.flag is not None and columns.landmark:
        reading["flow"] = timeline.flow(columns.landmark, people.time, people.flag.values == 1, people.treated_at)
    reading["dropped"] = inclusion.dropped
    return reading


def _range(numbers: Array) -> dict[str, float]:
    return {"min": float(numbers.min()), "max": float(numbers.max())}


def _covariate(values: Array) -> dict[str, Any]:
    known = values[~pd.isna(values)]
    imputed = {"imputed": len(values) - len(known)}
    if values.dtype != object and len(known):
        return {"type": "number", **_range(known), **imputed}
    levels = sorted(pd.unique(known))
    return {"type": "category", "count": len(levels), "levels": levels[:_LEVELS_KEPT], **imputed}


def opening_lines(reading: dict[str, Any] | None) -> dict[str, str]:
    """A label and its text for each line. A result saved before readings were recorded has none."""
    if not reading:
        return {}
    people, clusters, treatment = reading["people"], reading["clusters"], reading["treatment"]
    sizes = _span(clusters) + f" (median {_number(clusters['median'])})" * (clusters["min"] < clusters["max"])
    lines = {
        "People": f"{people:,} in {clusters['count']:,} clusters ({clusters['column']}) of size {sizes}",
        "Treated": f"{_yes(treatment)}; untreated: {_no(treatment, people - treatment['count'])}",
    }
    if flow := reading.get("flow"):
        lines["Landmark"] = (
            f"{landmark_in_words(reading)}. Before it, {flow['events_before']:,} people had the event and "
            f"{flow['left_before']:,} left; they are neither analysed nor peers. {flow['at_risk']:,} were still at risk"
        )
        lines["Treated"] = (
            f"{flow['treated_by']:,} by the landmark ({treatment['column']}); untreated: "
            f"{flow['at_risk'] - flow['treated_by']:,}, of whom {flow['treated_after']:,} were treated later"
        )
    if eligible := reading.get("eligible"):
        lines["Eligible"] = f"{eligible['count']:,} ({eligible['column']}); ineligible: {people - eligible['count']:,}"
    observed = people - reading.get("unobserved", 0)
    if event := reading.get("event"):
        censored = observed - event["count"] - sum(event["competing"].values())
        lines["Events"] = f"{_yes(event)}{_by_treatment(event)}; censored: {_no(event, censored)}"
        if causes := event["competing"]:
            lines["Competing"] = "; ".join(
                f"{count:,} with {event['column']} = {value}" for value, count in causes.items()
            )
        lines["Times"] = f"{reading['time']['column']}, {_span(reading['time'])}"
        lines["Times"] += f" days since {reading['time']['origin']}" if "origin" in reading["time"] else ""
    elif "yes" in (response := reading["response"]):
        lines["Response"] = (
            f"{_yes(response)}{_by_treatment(response)}, counted as 1; the rest: "
            f"{_no(response, observed - response['count'])}"
        )
    else:
        lines["Response"] = f"{response['column']}, {_span(response)}, mean {_number(response['mean'])}"
    lines["Covariates"] = "; ".join(f"{name} ({_kind(each)})" for name, each in reading["covariates"].items()) or "none"
    if weights := reading.get("sample_weight"):
        lines["Sample weights"] = f"{weights['column']}, {_span(weights)}"
    if by := reading.get("by"):
        lines["Subgroups"] = f"{by['column']}: " + ", ".join(
            f"{value} ({count:,})" for value, count in by["counts"].items()
        )
    if peers := reading.get("peers"):
        alone = f"; {peers['none']:,} people have none" * bool(peers["none"])
        median = f" (median {_number(peers['median'])})" * (peers["min"] < peers["max"])
        lines["Peers"] = f"{peers['rule']}: {_span(peers)} for each person{median}{alone}"
    if observed < people:
        lines["Missing"] = f"{people - observed:,} outcomes, adjusted for as missing at random"
    lines["Dropped"] = "none"
    if dropped := dropped_count(reading):
        still = f"; {reading['peers_only']:,} of them still count as peers" * bool(reading["peers_only"])
        lines["Dropped"] = f"{dropped:,} of {reading['rows']:,} rows, for missing values{still}"
    return lines


def dropped_count(reading: dict[str, Any]) -> int:
    """For missing values."""
    return int(reading.get("dropped", reading["rows"] - reading["people"]))


def _by_treatment(flag: dict[str, Any]) -> str:
    return f" ({flag['treated']:,} treated, {flag['count'] - flag['treated']:,} untreated)" if "treated" in flag else ""


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:,.5g}"


def _span(numbers: dict[str, Any]) -> str:
    return " to ".join(dict.fromkeys(_number(numbers[end]) for end in ("min", "max")))


def _yes(flag: dict[str, Any]) -> str:
    return f"{flag['count']:,} with {flag['column']} = {flag['yes']}" if flag["yes"] else f"none in {flag['column']}"


def _no(flag: dict[str, Any], count: int) -> str:
    return f"{count:,} with {flag['no']}" if flag["no"] else "none"


def _kind(covariate: dict[str, Any]) -> str:
    if covariate["type"] == "number":
        kind = f"number, {_span(covariate)}"
    else:
        more = ", ..." * (covariate["count"] > _LEVELS_KEPT)
        kind = f"{covariate['count']:,} categories: {listing(covariate['levels'])}{more}"
    return kind + f", {covariate['imputed']:,} imputed" * bool(covariate["imputed"])


def landmark_in_words(reading: Any) -> str:
    return f"{'day' if 'origin' in reading['time'] else 'time'} {reading['flow']['landmark']:g}"
