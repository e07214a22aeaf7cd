"""What an outcome is called, and the units in which its means and differences are shown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.presentation.words.numbers import brief, fixed, phrase
from npsaci_r.results.settings import Settings

_TIME_UNITS = ("hours", "days", "weeks", "months", "years")
_RARE = 0.05  # below this, proportions are per 1,000, and below a hundredth of it, per 100,000


@dataclass(frozen=True)
class Measure:
    noun: str  # "risk", "mean of spending"
    short: str  # what a difference or ratio is of: "Risk", "Mean"
    horizon: str  # the word before a time, or "" if the outcome has none
    time_unit: str
    unit: str  # of a difference
    per: int = 1  # what values are multiplied by
    decimals: int = 2

    @property
    def mean_unit(self) -> str:
        return "%" if self.per == 100 else self.unit

    @property
    def units(self) -> str:
        """For the heading of a table of means and effects."""
        return "means in %, effects in percentage points" if self.per == 100 else self.in_units

    @property
    def in_units(self) -> str:
        return self.unit if self.per > 100 else f"in {self.unit}"

    def when(self, tau: float) -> str:
        if not self.horizon:
            return ""
        return (
            f"{self.horizon} {brief(tau)} {self.time_unit}" if self.time_unit else f"{self.horizon} time {brief(tau)}"
        )

    def at(self, tau: float) -> str:
        return phrase(self.noun, self.when(tau))

    def number(self, value: float, thousands: str = "") -> str:
        return fixed(self.per * value, self.decimals, thousands)

    def limits(self, row: Any) -> str:
        return f"{self.number(row.PCL, ',')} to {self.number(row.PCU, ',')}"

    def mean(self, value: float) -> str:
        bare = self.unit.startswith("units of")  # the noun has named them
        return self.number(value, ",") + ("%" if self.per == 100 else "" if bare else f" {self.unit}")

    def difference(self, value: float) -> str:
        return f"{self.number(value, ',')} {'units' if self.unit.startswith('units of') else self.unit}"


def time_unit_of(settings: Settings, given: str | None) -> str:
    """The data do not say what a time is measured in, unless they are dates or its column is named for that."""
    column = settings.columns.get("time", "").lower()
    if given := given or (settings.labels or {}).get("time"):
        return str(given)
    return "days" if "origin" in (settings.reading or {}).get("time", {}) else column if column in _TIME_UNITS else ""


def cause_of(settings: Settings) -> str:
    if label := (settings.labels or {}).get("event"):
        return label
    value = (settings.reading or {}).get("event", {}).get("yes") or settings.event_value
    return f"{settings.columns['event']} = {value}" if value else "the event"


def measure_of(settings: Settings, outcome: str, time_unit: str, largest: float, error: float) -> Measure:
    """`largest` is the largest mean, and `error` a typical standard error, which sets the number of decimals."""
    described, response = settings.outcomes[outcome], settings.response
    competing, is_rmst = settings.competing_values, described.get("kind", outcome) == "RMST"
    per = 1 if not described["is_risk"] else 100 if not 0 < largest < _RARE else 1000
    per = 100_000 if per == 1000 and largest < _RARE / 100 else per
    unit = "percentage points" if per == 100 else f"per {per:,}"
    event = (settings.labels or {}).get("event")
    if response and described["is_risk"]:
        value = (settings.reading or {}).get("response", {}).get("yes") or 1
        words = f"proportion with {event or f'{response} = {value}'}", "Proportion", "", unit
    elif response:
        words = f"mean of {event or response}", "Mean", "", f"units of {response}"
    elif described["is_risk"] and competing:
        words = f"cumulative incidence of {cause_of(settings)}", "Cumulative incidence", "by", unit
    elif described["is_risk"]:
        words = f"risk of {event}" if event else "risk", "Risk", "by", unit
    elif outcome == "MeanTime" and not competing:
        words = f"mean time to {event}" if event else "mean event time", "Mean time", "", time_unit or "time units"
    elif is_rmst:
        noun = (
            f"restricted mean time not lost to {cause_of(settings)}" if competing else "restricted mean survival time"
        )
        words = (
            f"restricted mean time free of {event}" if event and not competing else noun,
            "RMST",
            "up to",
            time_unit or "time units",
        )
    else:
        words = f"mean of {outcome}", "Mean", "up to", f"units of {outcome}"
    decimals = int(np.clip(1 - np.floor(np.log10(2 * per * error)), int(per == 100), 15)) if error > 0 else 2
    return Measure(*words[:3], time_unit, words[3], per, decimals)
