"""The lines that show what was read. Each function takes the record that `record.py` makes, of any release."""

from typing import Any

from npsaci_r.messages import listing
from npsaci_r.text import Text, joined

Record = dict[str, Any]


def opening_lines(reading: Record | None) -> dict[str, str]:
    """Return each line's label and text. A result saved before the `reading` was recorded has no lines."""
    if not reading:
        return {}
    lines = {"People": _people_line(reading)}
    if "reshaped_rows" in reading:
        lines["People"] += f", from {reading['reshaped_rows']:,} rows"
    lines |= _treatment_lines(reading)
    observed = reading["people"] - reading.get("unobserved", 0)
    if "event" in reading:
        lines |= _event_lines(_outcome_record(reading, "event"), reading["time"], observed)
    elif "count" in reading:
        lines |= _count_lines(_outcome_record(reading, "count"), reading["person_time"])
    else:
        lines["Response"] = _response_line(_outcome_record(reading, "response"), observed)
    covariates = [f"{name} ({_covariate(covariate)})" for name, covariate in reading["covariates"].items()]
    lines["Covariates"] = "; ".join(covariates) or "none"
    if weights := reading.get("sample_weight"):
        lines["Sample weights"] = f"{weights['column']}, {_span(weights)}"
    if by := reading.get("by"):
        groups = ", ".join(f"{value} ({count:,})" for value, count in by["counts"].items())
        lines["Subgroups"] = f"{by['column']}: {groups}"
    if peers := reading.get("peers"):
        lines["Peers"] = f"{peers['rule']}: {_span(peers)} for each person{_median(peers)}"
        if peers["none"]:
            lines["Peers"] += Text("; {count:,} {count:person has|people have} none", count=peers["none"])
    if others := reading.get("not_at_risk"):
        lines["Not at risk"] = (
            f"{others['count']:,} more people{_by_treatment(others)} by {others['column']}, who count as peers"
        )
    if unobserved := reading.get("unobserved"):
        lines["Missing"] = f"{unobserved:,} outcomes, adjusted for as missing at random"
    lines["Dropped"] = _dropped_line(reading)
    return lines


def dropped_count(reading: Record) -> int:
    """Return how many people of the `reading` were dropped for missing values."""
    return int(reading.get("dropped", reading["rows"] - reading["people"]))


def landmark_in_words(reading: Any) -> str:
    """Return words such as "day 90", for a `reading` that has a landmark."""
    unit = "day" if "origin" in reading["time"] else "time"
    return f"{unit} {reading['flow']['landmark']:g}"


def _people_line(reading: Record) -> str:
    clusters = reading["clusters"]
    return Text(
        "{people:,} in {count:,} <clusters> ({column}) of size {sizes}",
        people=reading["people"],
        count=clusters["count"],
        column=clusters["column"],
        sizes=_span(clusters) + _median(clusters),
    )


def _treatment_lines(reading: Record) -> dict[str, str]:
    people = reading["people"]
    treatment = reading["treatment"]
    lines = {"Treated": f"{_yes(treatment)}; untreated: {_no(treatment, people - treatment['count'])}"}
    if arms := reading.get("arms"):
        lines = {"Arms": _arms_line(arms)}
    if flow := reading.get("flow"):
        lines["Treated"] = (
            f"{treatment['count']:,} by the landmark ({treatment['column']}); untreated: "
            f"{people - treatment['count']:,}, of whom {flow['treated_after']:,} were treated later"
        )
        cases = Text("{count:,} {count:person|people}", count=flow["events_before"])
        lines["Landmark"] = (
            f"{landmark_in_words(reading)}. Before it, {cases} had the event and "
            f"{flow['left_before']:,} left; they are neither analysed nor peers. {flow['at_risk']:,} were still at risk"
        )
    if eligible := reading.get("eligible"):
        lines["Eligible"] = f"{eligible['count']:,} ({eligible['column']}); ineligible: {people - eligible['count']:,}"
    return lines


def _arms_line(arms: Record) -> str:
    sizes = [
        Text("{name} ({people:,} people in {clusters:,} <clusters>)", name=name, people=people, clusters=clusters)
        for name, people, clusters in zip(arms["names"], arms["people"], arms["clusters"], strict=True)
    ]
    return Text("{column}: {sizes}. The first is the control", column=arms["column"], sizes=joined(", ", sizes))


def _outcome_record(reading: Record, role: str) -> Record:
    """Return what was read of the event or the response. Named arms do not divide into the treated and untreated."""
    if "arms" not in reading:
        return dict(reading[role])
    return {key: value for key, value in reading[role].items() if key != "treated"}


def _event_lines(event: Record, time: Record, observed: int) -> dict[str, str]:
    censored = observed - event["count"] - sum(event["competing"].values())
    lines = {"Events": f"{_yes(event)}{_by_treatment(event)}; censored: {_no(event, censored)}"}
    if causes := [f"{count:,} with {event['column']} = {value}" for value, count in event["competing"].items()]:
        lines["Competing"] = "; ".join(causes)
    lines["Times"] = f"{time['column']}, {_span(time)}"
    if "origin" in time:
        lines["Times"] += f" days since {time['origin']}"
    return lines


def _count_lines(count: Record, person_time: Record) -> dict[str, str]:
    events = _yes(count) if "yes" in count else f"{count['count']:,} in {count['column']}"
    total = " ".join(filter(None, [_number(person_time["total"]), person_time["unit"]]))
    return {
        "Events": f"{events}{_by_treatment(count)}; at most {count['most']:,} for one person",
        "At risk": f"{total} in all ({person_time['column']}); {_span(person_time)} for each person",
    }


def _response_line(response: Record, observed: int) -> str:
    if "out_of" in response:
        return (
            f"{response['count']:,} cases{_by_treatment(response)}, in {response['column']} out of {response['out_of']}"
        )
    if "yes" not in response:
        return f"{response['column']}, {_span(response)}, mean {_number(response['mean'])}"
    the_rest = _no(response, observed - response["count"])
    return f"{_yes(response)}{_by_treatment(response)}, counted as 1; the rest: {the_rest}"


def _dropped_line(reading: Record) -> str:
    dropped = dropped_count(reading)
    if not dropped:
        return "none"
    units = "people" if "reshaped_rows" in reading else "rows"
    line = f"{dropped:,} of {reading['rows']:,} {units}, for missing values"
    if reading["peers_only"]:
        line += Text("; {count:,} of them still {count:counts as a peer|count as peers}", count=reading["peers_only"])
    return line


def _covariate(covariate: Record) -> str:
    if covariate["type"] == "number":
        words = f"number, {_span(covariate)}"
    else:
        words = f"{covariate['count']:,} categories: {listing(covariate['levels'])}"
        if covariate["count"] > len(covariate["levels"]):
            words += ", ..."
    if covariate["imputed"]:
        words += f", {covariate['imputed']:,} imputed"
    return words


def _yes(flag: Record) -> str:
    if not flag["yes"]:
        return f"none in {flag['column']}"
    return f"{flag['count']:,} with {flag['column']} = {flag['yes']}"


def _no(flag: Record, count: int) -> str:
    if not flag["no"]:
        return "none"
    return f"{count:,} with {flag['no']}"


def _by_treatment(flag: Record) -> str:
    if "treated" not in flag:
        return ""
    return f" ({flag['treated']:,} treated, {flag['count'] - flag['treated']:,} untreated)"


def _span(numbers: Record) -> str:
    lowest = _number(numbers["min"])
    highest = _number(numbers["max"])
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _median(numbers: Record) -> str:
    if numbers["min"] == numbers["max"]:
        return ""
    return f" (median {_number(numbers['median'])})"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:,.5g}"
