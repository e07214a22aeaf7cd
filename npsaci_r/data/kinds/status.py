"""The event column: a yes or no in which each value must be the event, censoring or a competing event."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.yes_no import Flag, TwoValued
from npsaci_r.data.parsing.levels import Levels
from npsaci_r.data.parsing.text import meaning, name_words, rows_of
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, as_list
from npsaci_r.text import Notice, Text, option

_BLANKS = {"", "NA", "None", "nan", "<NA>", "blank"}  # the ways to list an empty cell in censored_values
_NAMES_IN_SURVIVAL = {"status", "stat", "fustat"}
_ADVICE_IF_MANY = Text(
    "Name the event with `event_value=` (--event-value), and say what the other values mean. List in "
    "`competing_values=` (--competing-values) the competing risks, such as death from another cause, which rule the "
    "event out: you then estimate the risk as it occurs beside them. List in `censored_values=` (--censored-values) "
    "those that only end follow-up, such as moving away: you then estimate the risk had they not happened."
)
_ADVICE_FOR_CODES = Text(
    "List it in `na_values=` (--na-values), or, if it only ends follow-up, in `censored_values=` (--censored-values) "
    "with the others. If it is an event of another kind, list it in `competing_values=` (--competing-values)."
)


@dataclass(frozen=True)
class Exits:
    """How each person left follow-up.

    Args:
        event: Who had the event of interest.
        cause: 0, or one more than the position of a person's competing event in `cause_labels`. None if there are none.
        cause_labels: The competing events, as the data spell them.
    """

    event: Flag
    cause: Array | None = None
    cause_labels: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Status(TwoValued):
    """A column that says how follow-up ended. Besides the codings of yes and no, it may be 1 and 2 as in R's `Surv`."""

    def read(
        self,
        source: Source,
        name: Hashable,
        time: Array,
        event_value: Any = None,
        censored_values: Any = None,
        competing_values: Any = None,
    ) -> Exits:
        """Return how each person left.

        Args:
            source: The data, with which any warnings are left.
            name: The column.
            time: When each person left, which can show that the column is upside down.
            event_value: The value that the user says marks the event.
            censored_values: Those that mean censoring. "NA" among them stands for a blank.
            competing_values: Those that mark competing events.
        """
        levels = source.levels(name)
        listed = as_list(censored_values)
        named = [value for value in listed if str(value).strip() not in _BLANKS or levels.matching(value)]
        blank_is_censored = len(named) < len(listed)
        censored = set[str]().union(*self._listed_labels(source, levels, "censored_values", named))
        causes = self._listed_labels(source, levels, "competing_values", competing_values)
        competing = set[str]().union(*causes)
        events = set() if event_value is None else self.named_labels(levels, event_value)
        self._refuse_overlap(levels, event_value=events, censored_values=censored, competing_values=competing)

        candidates = set(levels.labels) - censored - competing
        candidate_count = len(levels.meanings(candidates))
        if named or (blank_is_censored and candidate_count == 1):
            if not events and candidate_count == 1:
                events = candidates
            self._require_a_meaning_for_each(levels, events, unlisted=candidates - events)
        elif candidate_count > 2:
            raise self.too_many_values(levels, _ADVICE_IF_MANY, _ADVICE_FOR_CODES)
        elif not events:
            events = self._usual_events(levels, candidates, has_competing=bool(competing))

        flag = self.flag_of(levels, events, set(levels.labels) - events - competing)
        if blank_is_censored:
            flag = replace(flag, values=np.nan_to_num(flag.values), no=", ".join(filter(None, (flag.no, "blank"))))
        source.warn(name, self.code_for_no(name, flag, event_value))
        if event_value is None and not listed and (cause := self._why_upside_down(name, flag, time)):
            source.warn(name, self.upside_down(name, flag, cause))
        cure = Text("give `censored_values=['NA']` (--censored-values NA)")
        source.doubt_blanks(name, self.blanks_for_no(name, flag, cure))
        if not causes:
            return Exits(flag)
        cause_of_row = np.select([levels.mask(labels) for labels in causes], np.arange(1, len(causes) + 1), 0)
        return Exits(flag, cause_of_row, tuple(map(levels.shown, causes)))

    def _usual_events(self, levels: Levels, labels: Collection[str], has_competing: bool) -> set[str]:
        meanings = levels.meanings(labels)
        if not has_competing and 2.0 in meanings and meanings <= {1.0, 2.0}:
            return {label for label in labels if levels.meaning[label] == 2}
        events = self.usual_labels(levels, labels)
        if has_competing:
            self._require_a_meaning_for_each(levels, events, unlisted=set())
        return events

    def _listed_labels(self, source: Source, levels: Levels, argument: str, values: Any) -> list[set[str]]:
        """Return the labels of each listed value that occurs, and warn of those that do not."""
        listed: list[set[str]] = []
        for value in as_list(values):
            labels = levels.matching(value)
            if not labels:
                notice = Notice(
                    "value-never-occurs",
                    "{subject} never has the value {value!r} listed in {option}; it has {labels}. Check the spelling, "
                    "or leave it out.",
                    subject=self.subject(levels.name),
                    value=value,
                    option=option(argument),
                    labels=levels.shown(levels.labels),
                )
                source.notices.append(notice)
            elif labels not in listed:
                listed.append(labels)
        return listed

    def _refuse_overlap(self, levels: Levels, **labels_by_option: set[str]) -> None:
        for label in levels.labels:
            options = [name for name, labels in labels_by_option.items() if label in labels]
            if len(options) > 1:
                raise InputError(
                    f"The value {levels.shown({label})} of the event column {levels.name!r} is given in both "
                    f"{options[0]} and {options[1]}. It can have only one meaning."
                )

    def _require_a_meaning_for_each(self, levels: Levels, events: set[str], unlisted: set[str]) -> None:
        subject = self.subject(levels.name)
        if unlisted:
            template = (
                "{subject} also has {labels} ({rows}). Each value needs a meaning: {first}list the others in "
                "`censored_values=` (--censored-values), `competing_values=` (--competing-values) or "
                "`na_values=` (--na-values)."
            )
            first = "" if events else Text("name the event with `event_value=` (--event-value), and ")
            rows = rows_of(levels.mask(unlisted))
            raise InputError(Text(template, subject=subject, labels=levels.shown(unlisted), rows=rows, first=first))
        if not events:
            template = (
                "{subject} has the values {labels}, and none is left to mark the event. Name it with "
                "`event_value=` (--event-value), and take it out of the other lists."
            )
            raise InputError(Text(template, subject=subject, labels=levels.shown(levels.labels)))

    def _why_upside_down(self, name: Hashable, flag: Flag, time: Array) -> str | None:
        """Return why the value that was read as the event may mean censoring, if there is a reason."""
        event_times = time[(flag.values == 1) & ~np.isnan(time)]
        censoring_times = time[(flag.values == 0) & ~np.isnan(time)]
        if not len(event_times) or not flag.no:
            return None
        if self.suggests_no(flag.yes):
            return "as its code is 1, but that label suggests no event"
        is_bare_yes = not isinstance(meaning(flag.yes.split(", ")[0]), str)
        if is_bare_yes and self.suggests_no(name):
            return "but the column's name suggests that it marks those without one"
        if (flag.yes, flag.no) == ("2", "1") and not _is_status_of_surv(name, event_times, censoring_times):
            return "as R's Surv reads 1 and 2, but questionnaires code yes as 1 and no as 2"
        last = event_times.max()
        if len(censoring_times) and censoring_times.max() < last and 2 * (event_times == last).sum() > len(time):
            return "but most of them end together at the last time, as the censored do when a study closes"
        return None


def _is_status_of_surv(name: Hashable, event_times: Array, censoring_times: Array) -> bool:
    """R's own data sets call the column status, and those whom they censor are followed for longer."""
    is_named_so = bool(set(name_words(name)) & _NAMES_IN_SURVIVAL)
    return is_named_so and len(censoring_times) > 0 and event_times.mean() <= censoring_times.mean()
