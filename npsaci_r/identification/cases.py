"""Whether enough people have the event: in all, in each population, and with each treatment."""

from collections.abc import Iterator

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.identification.check import Finding
from npsaci_r.identification.phrases import CANNOT_ANSWER, in_subgroup, rounded_up, times
from npsaci_r.outcomes import Rate
from npsaci_r.study.populations import Average
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, Text

_FEW_EVENTS = 10


def events_so_far(cohort: Cohort, taus: Array) -> Array:
    """Return how many people have had the event by each of the times `taus`."""
    return np.searchsorted(np.sort(cohort.time[cohort.event]), taus, side="right")


def few_events_so_far(study: Study) -> Iterator[Finding]:
    """Warn of times by which the whole cohort has had few events."""
    cohort = study.cohort
    if not cohort.outcome.has_times:
        return
    taus = study.outcomes.taus
    events = events_so_far(cohort, taus)
    early = events < _FEW_EVENTS
    if not early.any():
        return
    event_times = np.sort(cohort.time[cohort.event])
    if len(event_times) >= _FEW_EVENTS:
        advice = f"Use times from {rounded_up(event_times[_FEW_EVENTS - 1]):g}."
    else:
        advice = Text(
            "With {count} {count:event|events} in all, {cannot} firmly at any time.",
            count=len(event_times),
            cannot=CANNOT_ANSWER,
        )
    yield Notice(
        "few-events",
        "As few as {events} {events:event has|events have} occurred by {times}, so estimates there are imprecise. "
        "{intervals} {advice}",
        events=events.min(),
        times=times(taus[early]),
        intervals=_what_intervals_allow_for(study),
        advice=advice,
    )


def few_cases(study: Study) -> Iterator[Finding]:
    """Warn of each population that has few cases, or else of its treated or untreated if they have very few."""
    outcome = study.cohort.outcome
    taus = study.outcomes.taus
    if len(taus) == 0:
        return
    at_first = outcome.cases(taus.min(), "first")
    if not at_first:
        return
    for average in study.averages:
        inside = average.weight > 0
        count, what = min((int((is_case & inside).sum()), what) for what, is_case in at_first.items())
        # The events of the whole cohort have a check of their own, which can advise a later time.
        if count < _FEW_EVENTS and (average.labels or not outcome.has_times):
            yield Notice(
                "few-cases",
                "{only} {count:person|people}{where} {what}, so {cannot} firmly. {intervals}",
                count=count,
                only=_only(count),
                where=in_subgroup(study, average.population),
                what=_agreeing(what, count),
                cannot=CANNOT_ANSWER,
                intervals=_what_intervals_allow_for(study),
            )
        elif not average.has_ineligible:
            yield from _few_with_one_treatment(study, average)


def _few_with_one_treatment(study: Study, average: Average) -> Iterator[Finding]:
    cohort = study.cohort
    for what, is_case in cohort.outcome.cases(study.outcomes.taus.max(), "last").items():
        counts = np.bincount(cohort.treatment[is_case & (average.weight > 0)], minlength=2)
        if counts.min() < _FEW_EVENTS / 2 and counts.sum() >= _FEW_EVENTS:
            yield Notice(
                "few-cases-with-one-treatment",
                "{only} {who} {count:person|people}{where} {what}, so estimates that involve them rest on very few "
                "events. {intervals}",
                count=counts.min(),
                only=_only(counts.min()),
                who=("untreated", "treated")[counts.argmin()],
                where=in_subgroup(study, average.population),
                what=_agreeing(what, counts.min()),
                intervals=_what_intervals_allow_for(study),
            )


def _only(count: int) -> str:
    return f"Only {count}" if count else "No"


def _agreeing(what: str, count: int) -> str:
    """Return words such as "have the response 1", with their verb in the singular for one person."""
    return what.replace("have ", "has ", 1) if count == 1 else what


def _what_intervals_allow_for(study: Study) -> str:
    if not study.options.small_sample:
        return "Confidence intervals may be too narrow."
    if all(study.is_risk(outcome) or isinstance(outcome, Rate) for outcome in study.outcomes.outcomes):
        return "The confidence intervals allow for that."
    return "The confidence intervals of risks allow for that, but those of other outcomes may be too narrow."
