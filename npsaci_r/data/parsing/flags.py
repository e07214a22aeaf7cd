"""Columns with a few meaningful values: the treatment, the event status, and a binary response."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.levels import Levels
from npsaci_r.data.parsing.missing_codes import is_code_for_missing
from npsaci_r.data.parsing.text import as_number, rows_of
from npsaci_r.messages import InputError, as_list
from npsaci_r.text import option

_MOST_STATES = 20
_BLANKS = {"", "NA", "None", "nan", "<NA>", "blank"}  # the ways to list an empty cell in censored_values
_SEVERAL_STATES = (
    f"Name the event with {option('event_value')}, and say what the other values mean. "
    f"List in {option('competing_values')} the competing risks, such as death from another cause, which rule the "
    f"event out: you then estimate the risk as it occurs beside them. List in {option('censored_values')} those that "
    "only end follow-up, such as moving away: you then estimate the risk had they not happened."
)


@dataclass(frozen=True)
class Flag:
    values: Array  # 1, 0, or NaN if missing
    yes: str  # the values read as 1, as the data spell them
    no: str
    notices: list[str] = field(default_factory=list)
    competing: Array | None = None
    competing_labels: tuple[str, ...] = ()


def read_flag(column: pd.Series, role: str, positive: Any, codes: dict[str, float]) -> Array:
    """1, 0 or NaN for the 'event' or the 'treatment' column. `positive` is the user's value for 1."""
    levels = Levels(column, codes)
    return (read_status(levels, positive) if role == "event" else read_binary(levels, role, positive)).values


def read_binary(levels: Levels, role: str, positive: Any) -> Flag:
    """The 'treatment', or a 'response' of two values."""
    if len(levels.meanings(levels.labels)) > 2:
        advice = "The treatment must be binary." if role == "treatment" else "A response must be binary or numeric."
        raise _too_many(levels, role, advice)
    ones = _usual_ones(levels, levels.labels, role) if positive is None else _given_ones(levels, role, positive)
    return _flag(levels, ones, set(levels.labels) - ones)


def read_status(levels: Levels, positive: Any, censored_values: Any = None, competing_values: Any = None) -> Flag:
    """The event column, in which each value must be the event, censoring or a competing event."""
    notices: list[str] = []
    named = [each for each in as_list(censored_values) if str(each).strip() not in _BLANKS or levels.matching(each)]
    blanks = len(named) < len(as_list(censored_values))
    censored = set[str]().union(*_listed(levels, "censored_values", named, notices))
    causes = _listed(levels, "competing_values", competing_values, notices)
    competing = set[str]().union(*causes)
    ones = set() if positive is None else _given_ones(levels, "event", positive)
    _refuse_overlap(levels, event_value=ones, censored_values=censored, competing_values=competing)

    rest = set(levels.labels) - censored - competing - ones
    if named or (blanks and len(levels.meanings(rest | ones)) == 1):
        if positive is None and len(levels.meanings(rest)) == 1:
            ones, rest = rest, set()
        if rest or not ones:
            _refuse_unlisted(levels, rest, has_event=bool(ones))
    elif len(levels.meanings(rest | ones)) > 2:
        raise _too_many(levels, "event", _SEVERAL_STATES)
    elif positive is None:
        ones = _usual_ones(levels, rest, "event", surv_rule=not competing)
        if competing and not ones:
            _refuse_unlisted(levels, set(), has_event=False)

    flag = _flag(levels, ones, set(levels.labels) - ones - competing, notices)
    if blanks:
        flag = replace(flag, values=np.nan_to_num(flag.values), no=", ".join(filter(None, (flag.no, "blank"))))
    if not causes:
        return flag
    cause = np.select([levels.mask(labels) for labels in causes], np.arange(1, len(causes) + 1), 0)
    return replace(flag, competing=cause, competing_labels=tuple(map(levels.shown, causes)))


def _flag(levels: Levels, ones: set[str], zeros: set[str], notices: list[str] | None = None) -> Flag:
    values = np.where(levels.index < 0, np.nan, levels.mask(ones))
    return Flag(values, levels.shown(ones), levels.shown(zeros), notices or [])


def _option_for(role: str) -> str:
    return "treated_value" if role == "treatment" else "event_value"


def _given_ones(levels: Levels, role: str, positive: Any) -> set[str]:
    if len(given := as_list(positive)) != 1:
        raise InputError(f"{_option_for(role)} must be one value, not {positive!r}.")
    if ones := levels.matching(given[0]):
        return ones
    raise InputError(
        f"The {role} column {levels.name!r} never has the value {positive!r} given as {_option_for(role)}; "
        f"it has {levels.shown(levels.labels)}."
    )


def _usual_ones(levels: Levels, labels: Any, role: str, surv_rule: bool = True) -> set[str]:
    meanings = levels.meanings(labels)
    if meanings <= {0.0, 1.0}:
        return {label for label in labels if levels.meaning[label] == 1}
    if role == "event" and surv_rule and meanings <= {1.0, 2.0}:
        return {label for label in labels if levels.meaning[label] == 2}
    if {levels.codes.get(label) for label in labels} == {0, 1}:
        return {label for label in labels if levels.codes[label] == 1}
    sense = {"event": "an event", "treatment": "treated"}.get(role, "yes")
    raise InputError(
        f"The {role} column {levels.name!r} has the values {levels.shown(levels.labels)}. "
        f"Say which means {sense} with {option(_option_for(role))}."
    )


def _listed(levels: Levels, name: str, values: Any, notices: list[str]) -> list[set[str]]:
    """The labels of each listed value that occurs."""
    found: list[set[str]] = []
    for value in as_list(values):
        if not (labels := levels.matching(value)):
            notices.append(
                f"The event column {levels.name!r} never has the value {value!r} listed in {option(name)}; "
                f"it has {levels.shown(levels.labels)}. Check the spelling, or leave it out."
            )
        elif labels not in found:
            found.append(labels)
    return found


def _refuse_overlap(levels: Levels, **lists: set[str]) -> None:
    for label in levels.labels:
        if len(names := [name for name, labels in lists.items() if label in labels]) > 1:
            raise InputError(
                f"The value {levels.shown({label})} of the event column {levels.name!r} is given in both "
                f"{names[0]} and {names[1]}. It can have only one meaning."
            )


def _refuse_unlisted(levels: Levels, rest: set[str], has_event: bool) -> None:
    subject = f"The event column {levels.name!r}"
    if not rest:
        raise InputError(
            f"{subject} has the values {levels.shown(levels.labels)}, and none is left to mark the event. "
            f"Name it with {option('event_value')}, and take it out of the other lists."
        )
    event = "" if has_event else f"name the event with {option('event_value')}, and "
    raise InputError(
        f"{subject} also has {levels.shown(rest)} ({rows_of(levels.mask(rest))}). Each value needs a meaning: {event}"
        f"list the others in {option('censored_values')}, {option('competing_values')} or {option('na_values')}."
    )


def _too_many(levels: Levels, role: str, advice: str) -> InputError:
    """The values beyond the commonest two may be slips. Only if they are not is `advice` the cause."""
    odd, count = levels.rarest(), len(levels.meanings(levels.labels))
    rows = levels.mask(odd)
    if count > _MOST_STATES:
        return InputError(
            f"The {role} column {levels.name!r} has {count:,} levels ({levels.shown(levels.labels)}), but should have "
            f"only a few. Is it the right column? {advice}"
        )
    if len({label.casefold() for label in levels.labels}) <= 2:
        advice = "Some differ only by case: spell them alike."
    elif all(is_code_for_missing(label) for label in odd):
        advice = f"That looks like a code for 'unknown'. List it in {option('na_values')}"
        advice += (
            f", or, if it only ends follow-up, in {option('censored_values')} with the others."
            if role == "event"
            else "."
        )
        advice += f" If it is an event of another kind, list it in {option('competing_values')}." * (role == "event")
    if rows[-1] and rows.sum() == 1 and _sums_up(levels):
        advice = "The last row looks like a total or a mean, not a person. Delete it."
    return InputError(
        f"The {role} column {levels.name!r} has {count:,} levels ({levels.shown(levels.labels)}), "
        f"with {levels.shown(odd)} in {rows_of(rows)}. {advice}"
    )


def _sums_up(levels: Levels) -> bool:
    numbers = np.array([*map(as_number, levels.labels), None], dtype=float)[levels.index]
    last, others = numbers[-1], numbers[:-1][~np.isnan(numbers[:-1])]
    return (
        last in (others.sum(), len(others)) or abs(last - others.sum() / len(others)) < 0.01 if len(others) else False
    )
