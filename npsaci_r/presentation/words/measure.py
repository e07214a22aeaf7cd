"""The units in which an outcome's means and differences are shown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.data.parsing.units import SECONDS_IN, time_unit_named
from npsaci_r.presentation.words.numbers import brief, fixed

_RARE = 0.05  # below this, proportions are per 1,000, and below a hundredth of it, per 100,000
_MOST_DECIMALS = 15
_MOST_EVENTS_A_YEAR = 20  # a higher rate keeps the data's unit of time, as in an outbreak


@dataclass(frozen=True)
class Naming:
    """What one outcome is called.

    Args:
        noun: What a mean of it is, as in "risk" or "mean of spending".
        short: What a difference or a ratio is of, as in "Risk".
        horizon: The word before a time, or "" if the outcome has none.
        unit: What it is measured in, as in "days". It is empty for a proportion, and where the unit is not known.
        units_of: Where the unit is not known, the name of what was measured.
        is_rate: Whether it is a number of events for each unit of time at risk.
    """

    noun: str
    short: str
    horizon: str = ""
    unit: str = ""
    units_of: str = ""
    is_rate: bool = False

    @property
    def is_proportion(self) -> bool:
        return not (self.unit or self.units_of or self.is_rate)


@dataclass(frozen=True)
class Measure:
    """An outcome's name, with the scale and decimals of its numbers.

    Args:
        noun: As in `Naming`.
        short: As in `Naming`.
        horizon: As in `Naming`.
        time_unit: The unit of the times, or "" if it is not known.
        unit: The unit of a difference.
        has_own_unit: Whether that is a real unit, and not only "units of" what the noun has named.
        per: What values are multiplied by.
        decimals: How many are shown after that.
        person_time_unit: For a rate, the unit in which person-time is shown, such as "person-years".
        time_factor: How many of the data's units of time make one of those.
    """

    noun: str
    short: str
    horizon: str
    time_unit: str
    unit: str
    has_own_unit: bool = True
    per: float = 1
    decimals: int = 2
    person_time_unit: str = ""
    time_factor: float = 1

    @classmethod
    def of(cls, naming: Naming, time_unit: str, largest: float, error: float) -> "Measure":
        """Return the measure whose scale suits the `largest` mean, and whose decimals suit a typical `error`."""
        per: float = 1
        person_time_unit = ""
        time_factor = 1.0
        unit = naming.unit or f"units of {naming.units_of}"
        if naming.is_proportion:
            per = _scale_of_proportions(largest)
            unit = "percentage points" if per == 100 else f"per {per:,}"
        elif naming.is_rate:
            person_time_unit, time_factor = _unit_of_person_time(time_unit, largest)
            amount = _scale_of_rates(largest * time_factor)
            per = amount * time_factor
            unit = _per(amount, person_time_unit)
        decimals = 2
        if error > 0:
            fewest = 1 if per == 100 else 0
            two_digits_of_margin = 1 - np.floor(np.log10(2 * per * error))
            decimals = int(np.clip(two_digits_of_margin, fewest, _MOST_DECIMALS))
        scale = per, decimals, person_time_unit, time_factor
        return cls(naming.noun, naming.short, naming.horizon, time_unit, unit, not naming.units_of, *scale)

    @property
    def is_rate(self) -> bool:
        return bool(self.person_time_unit)

    def person_time(self, time: float) -> str:
        """Return an amount of time at risk, which is in the data's unit, as in "50.7 person-years"."""
        amount = time / self.time_factor
        return f"{amount:,.0f} {self.person_time_unit}" if amount >= 1000 else f"{amount:.3g} {self.person_time_unit}"

    def unit_of_rate(self, per: float) -> str:
        """Return the unit of a rate that is multiplied by `per`, and stays in the data's unit of time."""
        return _per(per, _unit_of_person_time(self.time_unit, np.inf)[0])

    @property
    def is_percentage(self) -> bool:
        return self.per == 100 and not self.is_rate

    @property
    def mean_unit(self) -> str:
        return "%" if self.is_percentage else self.unit

    @property
    def units(self) -> str:
        """The units, for the heading of a table of means and effects."""
        return "means in %, effects in percentage points" if self.is_percentage else self.in_units

    @property
    def in_units(self) -> str:
        """The units of a difference, as in "in days" or "per 1,000"."""
        return self.unit if self.per > 100 or self.is_rate else f"in {self.unit}"

    def when(self, tau: float) -> str:
        """Return a time as in "by 6 days", or "" if the outcome has none."""
        if not self.horizon:
            return ""
        if self.time_unit:
            return f"{self.horizon} {brief(tau)} {self.time_unit}"
        return f"{self.horizon} time {brief(tau)}"

    def at(self, tau: float) -> str:
        """Return the noun with its time, as in "risk by 6 days"."""
        return f"{self.noun} {self.when(tau)}" if self.horizon else self.noun

    def number(self, value: float, thousands: str = "") -> str:
        """Return a mean or a difference on this scale, without its unit."""
        return fixed(self.per * value, self.decimals, thousands)

    def limits(self, row: Any) -> str:
        """Return the pointwise limits of a row of estimates."""
        return f"{self.number(row.PCL, ',')} to {self.number(row.PCU, ',')}"

    def mean(self, value: float) -> str:
        """Return a mean with its unit."""
        number = self.number(value, ",")
        if self.is_percentage:
            return f"{number}%"
        return f"{number} {self.unit}" if self.has_own_unit else number

    def difference(self, value: float) -> str:
        """Return a difference with its unit."""
        unit = self.unit if self.has_own_unit else "units"
        return f"{self.number(value, ',')} {unit}"


def _scale_of_proportions(largest: float) -> int:
    if not 0 < largest < _RARE:
        return 100
    return 100_000 if largest < _RARE / 100 else 1000


def _unit_of_person_time(time_unit: str, largest: float) -> tuple[str, float]:
    """Return the unit in which to show the person-time of rates up to the `largest`, and its length in the data's."""
    if not time_unit:
        return "units of person-time", 1.0
    known = time_unit_named(time_unit.lower())
    if known in ("days", "weeks", "months"):
        in_a_year = SECONDS_IN["years"] / SECONDS_IN[known]
        if not largest * in_a_year > _MOST_EVENTS_A_YEAR:
            return "person-years", in_a_year
    return "person-" + (known or time_unit).removeprefix("person-"), 1.0


def _scale_of_rates(largest: float) -> int:
    if largest >= 2:
        return 1
    if largest >= 0.1:
        return 100
    return 100_000 if 0 < largest < 0.001 else 1000


def _per(amount: float, person_time_unit: str) -> str:
    if amount != 1:
        return f"per {amount:,.10g} {person_time_unit}"
    first_word, space, rest = person_time_unit.partition(" ")
    return f"per {first_word.removesuffix('s')}{space}{rest}"
