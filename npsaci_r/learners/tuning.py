"""The few numbers that a stack finds by inner cross-validation, and that every fold may share.

They are its members' weights, and for treatment its calibration. Whatever else a stack learns, such as terms, trees
and coefficients, it learns afresh from each fold's training rows.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from npsaci_r.arrays import Array


@dataclass(frozen=True)
class Tuning:
    """Named numbers, as plain arrays that the cache can hold."""

    names: Array
    values: Array

    @classmethod
    def of(cls, numbers: dict[str, float]) -> Self:
        """Return the tuning that has these numbers."""
        return cls(np.array(list(numbers)), np.array(list(numbers.values()), dtype=float))

    def as_dict(self) -> dict[str, float]:
        """Return the numbers by their names."""
        return dict(zip(self.names.tolist(), self.values.tolist(), strict=True))


class Tunable(ABC):
    """A learner that runs inner folds in every fit, unless it has been given their outcome."""

    tuning: Tuning | None = None

    @abstractmethod
    def tune(self, data: Any, seed: int) -> Tuning:
        """Run the inner folds on data of the kind that the learner fits, and return what they find."""

    def with_tuning(self, tuning: Tuning) -> Self:
        """Return a copy that fits with these numbers, and fits only the members that they give weight.

        Args:
            tuning: What `tune` returned.
        """
        tuned = copy.copy(self)
        object.__setattr__(tuned, "tuning", tuning)
        return tuned
