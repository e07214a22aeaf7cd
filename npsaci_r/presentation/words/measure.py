"""The units in which an outcome's means and differences are shown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.presentation.words.numbers import brief, fixed

_RARE = 0.05  # below this, proportions are per 1,000, and below a hundredth of it, per 100,000
_MOST_DECIMALS = 15


@dataclass(frozen=True)
class Naming:
    """What one outcome is called.

    Args:
        noun: What a mean of it is, as in "risk" or "mean of spending".
        short: What a difference or a ratio is of, as in "Risk".
        horizon: The word before a time, or "" if the outcome has none.
        unit: What it is measured in, as in "days". It is empty for a proportion, and where the unit is not known.
        units_of: Where the unit is not known, the name of what was measured.
    """

    noun: str
    short: str
    horizon: str = ""
    unit: str = ""
    units_of: str = ""

    @property
    def is_proportion(self) -> bool:
        return not self.unit and not self.units_of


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
    """

    noun: str
    short: str
    horizon: str
    time_unit: str
    unit: str
    has_own_unit: bool = True
    per: int = 1
    decimals: int = 2

    @classmethod
    def of(cls, naming: Naming, time_unit: str, largest: float, error: float) -> "Measure":
        """Return the measure whose scale suits the `largest` mean, and whose decimals suit a typical `error`."""
        per = 1
        unit = naming.unit or f"units of {naming.units_of}"
        if naming.is_proportion:
            per = _scale_of_proportions(largest)
            unit = "percentage points" if per == 100 else f"per {per:,}"
        decimals = 2
        if error > 0:
            fewest = 1 if per == 100 else 0
            two_digits_of_margin = 1 - np.floor(np.log10(2 * per * error))
            decimals = int(np.clip(two_digits_of_margin, fewest, _MOST_DECIMALS))
        return cls(naming.noun, naming.short, naming.horizon, time_unit, unit, not naming.units_of, per, decimals)

    @property
    def is_percentage(self) -> bool:
        return self.per == 100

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
        return self.unit if self.per > 100 else f"in {self.unit}"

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
