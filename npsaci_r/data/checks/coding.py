"""Flags that may mean the opposite of how they were read, and blanks that may not be missing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.flags import Flag
from npsaci_r.data.parsing.text import as_number, meaning, name_words, rows_of
from npsaci_r.text import option

_NO_EVENT = {"cnsr", "cens", "censor", "censored", "censoring", "alive", "living", "survived", "survivor", "eventfree"}
_UNTREATED = {"placebo", "control", "untreated", "unvaccinated", "unexposed"}
_NEGATIONS = {"not", "non", "no"}


def _says(text: Any, words: set[str]) -> bool:
    found = set(name_words(text))
    return bool(found & words) and not found & _NEGATIONS


def _reversal(name: Hashable, flag: Flag, sense: str, cause: str, argument: str) -> list[str]:
    def typed(value: str) -> str:
        first = value.split(", ")[0]
        literal = first if as_number(first) is not None else repr(first)
        return f"{argument}={literal} (--{argument.replace('_', '-')} {first})"

    return [
        f"In column {name!r}, {flag.yes} was read as {sense} ({(flag.values == 1).sum():,} people, "
        f"{rows_of(flag.values == 1)}), {cause}. If {flag.no} means {sense}, give {typed(flag.no)}; "
        f"if it was read rightly, {typed(flag.yes)} says so."
    ]


def event_upside_down(name: Hashable, status: Flag, time: Array) -> list[str]:
    """For an event whose value the user did not name."""
    events, censored = time[(status.values == 1) & ~np.isnan(time)], time[(status.values == 0) & ~np.isnan(time)]
    if not len(events) or not status.no:
        return []
    if _says(status.yes, _NO_EVENT):
        cause = "as its code is 1, but that label suggests no event"
    elif _says(name, _NO_EVENT) and not isinstance(meaning(status.yes.split(", ")[0]), str):
        cause = "but the column's name suggests that it marks those without one"
    elif (status.yes, status.no) == ("2", "1") and not _is_status_of_surv(name, events, censored):
        cause = "as R's Surv reads 1 and 2, but questionnaires code yes as 1 and no as 2"
    elif len(censored) and censored.max() < events.max() and 2 * (events == events.max()).sum() > len(time):
        cause = "but most of them end together at the last time, as the censored do when a study closes"
    else:
        return []
    return _reversal(name, status, "an event", cause, "event_value")


def _is_status_of_surv(name: Hashable, events: Array, censored: Array) -> bool:
    """R's own data sets call it status, and those whom they censor are followed for longer."""
    return _says(name, {"status", "stat", "fustat"}) and len(censored) > 0 and events.mean() <= censored.mean()


def treatment_upside_down(name: Hashable, treatment: Flag) -> list[str]:
    """For a treatment whose value the user did not name."""
    words = [word for word in name_words(name) if word not in ("is", "arm", "group")]
    if treatment.no and (_says(treatment.yes, _UNTREATED) or (len(words) == 1 and words[0] in _UNTREATED)):
        return _reversal(name, treatment, "treated", "but the wording suggests the untreated", "treated_value")
    return []


def code_for_no(name: Hashable, given: Any, flag: Flag, argument: str) -> list[str]:
    """Where No is stored as 1 and Yes as 2, a value of 1 names No, though in a text file it would name Yes."""
    if as_number(given) != 1 or as_number(flag.yes) is not None or meaning(flag.yes) != 0:
        return []
    return [
        f"In column {name!r}, {argument}={given!r} names {flag.yes!r} ({rows_of(flag.values == 1)}), whose code "
        f"is 1. Give the label itself, {flag.yes!r} or {flag.no!r}, in {option(argument)}."
    ]


def ones_and_twos(name: Hashable, response: Array) -> list[str]:
    if set(np.unique(response[~np.isnan(response)])) != {1, 2}:
        return []
    return [
        f"The response {name!r} has only 1 ({rows_of(response == 1)}) and 2, which were read as numbers. If they mean "
        f"yes and no, say which is yes with {option('event_value')}."
    ]


def blanks_for_no(name: Hashable, flag: Flag, role: str) -> list[str]:
    if flag.no or not flag.yes or not (blank := np.isnan(flag.values)).any():
        return []
    cure = "give censored_values=['NA'] (--censored-values NA)" if role == "event" else "fill them in"
    if blank.mean() < 0.1:
        cure += "; if they are unknown, use missing='drop' (--missing)"
    return [
        f"The {role} column {name!r} has only {flag.yes} and {blank.sum():,} missing ({rows_of(blank)}). "
        f"The blanks may mean no, and without them only one value is left. If they do, {cure}."
    ]


def blanks_for_ditto(name: Hashable, codes: Array) -> list[str]:
    """Merged cells, once saved as text, name each cluster in its first row alone."""
    named = codes[codes >= 0]
    if codes[0] < 0 or len(named) > 0.8 * len(codes) or len(pd.unique(named)) < len(named):
        return []
    return [
        f"The cluster column {name!r} names each cluster once and has {(codes < 0).sum():,} missing "
        f"({rows_of(codes < 0)}). The blanks may repeat the cell above, as merged cells do. If so, fill them in."
    ]
