"""The least probability of being observed that any estimator divides by.

It bounds the weights of censoring and of missing outcomes alike. This is the only module that reads the option.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.options import Options


@dataclass(frozen=True)
class ProbabilityFloor:
    """A lower bound on the probability that an outcome is observed.

    Args:
        least: The bound, which is strictly between 0 and 1.
    """

    least: float

    @classmethod
    def of(cls, options: Options) -> Self:
        """Return the floor that an analysis asks for."""
        return cls(options.censoring_floor)

    @classmethod
    def recorded_in(cls, settings: Mapping[str, Any]) -> Self | None:
        """Return the floor that a result's settings record, or None if its estimator has none."""
        least = settings.get("censoring_floor")
        return None if least is None else cls(least)

    def raised(self, probabilities: Array) -> Array:
        """Return the probabilities, held between the floor and 1."""
        return np.clip(probabilities, self.least, 1)

    def __str__(self) -> str:
        return f"censoring_floor = {self.least:g}"
