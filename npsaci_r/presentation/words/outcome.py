"""The words that depend on the kind of outcome. A new kind is one more class here, and a row of `_WORDS`."""

from abc import ABC, abstractmethod
from typing import Any

from npsaci_r.data.outcome_kinds import Count, EventTime, OutcomeKind, Response, kind_of_outcome
from npsaci_r.data.parsing.units import unit_in_name
from npsaci_r.estimators.probability_floor import ProbabilityFloor
from npsaci_r.presentation.words.measure import Naming
from npsaci_r.presentation.words.numbers import brief
from npsaci_r.results.settings import Settings
from npsaci_r.text import Text

BANDS = {"theta": "policy values", "tau": "times", "both": "policy values and times"}
_TIME_UNITS = ("hours", "days", "weeks", "months", "years")


class OutcomeWords(ABC):
    """What presentation asks about the kind of outcome.

    Args:
        settings: Those of the result.
    """

    analysis: str  # what the title calls the analysis
    has_times: bool
    small_trial_step: str = ""  # a sentence on what is done to the outcomes before a small trial's regression

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._reading = settings.reading or {}
        self._event_label = (settings.labels or {}).get("event")

    @abstractmethod
    def naming(self, outcome: str, time_unit: str) -> Naming:
        """Return what the outcome with this name in the tables is called."""

    @property
    @abstractmethod
    def bands(self) -> str:
        """What the uniform bands hold for all of, at once."""

    @property
    @abstractmethod
    def case_counts(self) -> dict[str, Any]:
        """The record of how many cases were read: their `count`, and how many were `treated`."""

    @property
    @abstractmethod
    def names_cases(self) -> bool:
        """Whether what it counts is known to be a harm, so that fewer of them are "cases averted"."""

    @property
    @abstractmethod
    def is_the_papers(self) -> bool:
        """Whether the paper's estimator is for this very kind of outcome."""

    @property
    @abstractmethod
    def unseen_outcomes(self) -> str:
        """Why some outcomes are not seen and need a model, as in "censoring", or "" if all are seen."""

    def time_unit(self, given: str | None) -> str:
        """Return the unit of the times, which is known from an argument, a label, dates or the column's name."""
        stated = given or (self.settings.labels or {}).get("time")
        if stated:
            return str(stated)
        if "origin" in self._reading.get("time", {}):
            return "days"
        column = self.settings.columns.get("time", "").lower()
        return column if column in _TIME_UNITS else ""

    def _naming_of_rate(self, horizon: str) -> Naming:
        noun = f"rate of {self._event_label}" if self._event_label else "incidence rate"
        return Naming(noun, "Rate", horizon, is_rate=True)

    def assumptions(self) -> list[str]:
        """Return what this kind of outcome needs for its effects to be causal, each to follow "if"."""
        return []

    def methods_sentences(self) -> list[str]:
        """Return what a methods section says of the outcome, after it has named it."""
        return []

    def settings_lines(self) -> dict[str, str]:
        """Return the labelled lines of the report's settings that only this kind of outcome has."""
        return {}


class EventTimeWords(OutcomeWords):
    """The words for a censored time to an event."""

    analysis = "survival analysis"
    has_times = True
    small_trial_step = "Censored times were first replaced by pseudo-values from proportional hazards models."

    def naming(self, outcome: str, time_unit: str) -> Naming:
        described = self.settings.outcomes[outcome]
        event = self._event_label
        unit = time_unit or "time units"
        if described.get("kind") == "Rate":
            return self._naming_of_rate("up to")
        if described["is_risk"]:
            if self._has_competing_risks:
                return Naming(f"cumulative incidence of {self._cause}", "Cumulative incidence", "by")
            return Naming(f"risk of {event}" if event else "risk", "Risk", "by")
        if outcome == "MeanTime" and not self._has_competing_risks:
            return Naming(f"mean time to {event}" if event else "mean event time", "Mean time", unit=unit)
        if described.get("kind", outcome) == "RMST":
            return Naming(self._restricted_mean, "RMST", "up to", unit=unit)
        return Naming(f"mean of {outcome}", "Mean", "up to", units_of=outcome)

    @property
    def _has_competing_risks(self) -> bool:
        return bool(self.settings.competing_values)

    @property
    def _cause(self) -> str:
        """The event of interest, as opposed to the competing ones."""
        if self._event_label:
            return self._event_label
        value = self._reading.get("event", {}).get("yes") or self.settings.event_value
        return f"{self.settings.columns['event']} = {value}" if value else "the event"

    @property
    def _restricted_mean(self) -> str:
        if self._has_competing_risks:
            return f"restricted mean time not lost to {self._cause}"
        if self._event_label:
            return f"restricted mean time free of {self._event_label}"
        return "restricted mean survival time"

    @property
    def bands(self) -> str:
        return BANDS[self.settings.bands]

    @property
    def case_counts(self) -> dict[str, Any]:
        return dict(self._reading["event"])

    @property
    def names_cases(self) -> bool:
        return True

    @property
    def is_the_papers(self) -> bool:
        return not self._has_competing_risks

    @property
    def unseen_outcomes(self) -> str:
        return "censoring"

    def assumptions(self) -> list[str]:
        needs: list[str] = []
        if "flow" not in self._reading and not self.settings.design:
            needs.append(Text("everyone's <treatment> was settled at time 0, the start of follow-up"))
        return [*needs, Text("censoring is uninformative given <treatment> and covariates")]

    def methods_sentences(self) -> list[str]:
        if any(outcome.get("kind") == "Rate" for outcome in self.settings.outcomes.values()):
            return ["The rate up to a time is the average hazard: the risk by then over the mean time at risk."]
        if not self._has_competing_risks:
            return []
        return [f"Other causes than {self._cause} were competing risks, not censoring."]

    def settings_lines(self) -> dict[str, str]:
        outcomes = self.settings.outcomes
        lines = {}
        for name, outcome in outcomes.items():
            label = f"Times ({name})" if len(outcomes) > 1 else "Times"
            lines[label] = ", ".join(brief(tau) for tau in outcome["taus"] if tau is not None)
        if floor := ProbabilityFloor.recorded_in(self.settings):
            lines["Censoring floor"] = f"{floor.least:g}"
        return {label: text for label, text in lines.items() if text}


class ResponseWords(OutcomeWords):
    """The words for a response, which is measured once."""

    analysis = "analysis"
    has_times = False

    def naming(self, outcome: str, time_unit: str) -> Naming:
        column = str(self.settings.response)
        if not self.settings.outcomes[outcome]["is_risk"]:
            return Naming(f"mean of {self._event_label or column}", "Mean", units_of=column)
        if "out_of" in self.settings.columns and not self._event_label:
            return Naming(f"proportion of {column} out of {self.settings.columns['out_of']}", "Proportion")
        value = self._reading.get("response", {}).get("yes") or 1
        counted = self._event_label or f"{column} = {value}"
        return Naming(f"proportion with {counted}", "Proportion")

    @property
    def bands(self) -> str:
        return "single estimates" if self.settings.bands == "tau" else BANDS["theta"]

    @property
    def case_counts(self) -> dict[str, Any]:
        return dict(self._reading["response"])

    @property
    def names_cases(self) -> bool:
        # A response of 1 may as well be a vote as an illness.
        return self._event_label is not None

    @property
    def is_the_papers(self) -> bool:
        return False

    @property
    def unseen_outcomes(self) -> str:
        return "missing outcomes" if "unobserved" in self._reading else ""


class CountWords(ResponseWords):
    """The words for a count of events with its time at risk."""

    analysis = "analysis of rates"

    def naming(self, outcome: str, time_unit: str) -> Naming:
        has_taus = self.settings.outcomes[outcome]["taus"] != [None]
        return self._naming_of_rate("up to" if has_taus else "")

    def time_unit(self, given: str | None) -> str:
        columns = self.settings.columns
        from_name = unit_in_name(columns.get("person_time") or columns["time"])
        return super().time_unit(given) or self._reading["person_time"]["unit"] or from_name or ""

    @property
    def bands(self) -> str:
        has_taus = any(outcome["taus"] != [None] for outcome in self.settings.outcomes.values())
        return BANDS[self.settings.bands] if has_taus else super().bands

    @property
    def case_counts(self) -> dict[str, Any]:
        return dict(self._reading["count"])

    def assumptions(self) -> list[str]:
        needs: list[str] = []
        if not self.settings.design:
            needs.append(Text("everyone's <treatment> was settled before their time at risk began"))
        return [*needs, "the rate in any time at risk that was not observed is like that in the time observed"]

    def methods_sentences(self) -> list[str]:
        sentences = ["The rate is the mean number of events over the mean time at risk, each estimated alike."]
        if "start" in self.settings.columns:
            sentences.append("Every episode counted, and gaps between a person's intervals were not time at risk.")
        return sentences


_WORDS: dict[type[OutcomeKind], type[OutcomeWords]] = {
    EventTime: EventTimeWords,
    Response: ResponseWords,
    Count: CountWords,
}


def outcome_words(settings: Settings) -> OutcomeWords:
    """Return the words for a result's kind of outcome."""
    columns = settings.columns
    return _WORDS[kind_of_outcome(settings.response, columns.get("person_time"), columns.get("start"))](settings)
