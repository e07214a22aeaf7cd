"""A planned cluster-randomised trial with named arms, each of which is compared with one control."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import MOST_ARMS
from npsaci_r.messages import InputError, listing, suggestion
from npsaci_r.planning.assumptions import Assumptions
from npsaci_r.text import Text, option


@dataclass(frozen=True)
class NamedArmAssumptions(Assumptions):
    """Assumptions whose `arms` map each arm's name to its mean.

    An arm's position stands where other plans have its treated share, as it does in a result's `theta`. The control's
    is 0, and every other arm treats everyone.
    """

    control: Any = None

    @cached_property
    def keys(self) -> list[Any]:
        if not isinstance(self.arms, Mapping) or not 2 <= len(self.arms) <= MOST_ARMS:
            template = "arms must map 2 to {most} names to their means, as in `{{'Usual care': 0.3, 'Nets': 0.2}}`."
            raise InputError(Text(template, most=MOST_ARMS))
        arms = f"The arms are {listing(map(repr, self.arms), MOST_ARMS)}."
        if self.control is None:
            template = "Say which arm is the control with {option}. {arms}"
            raise InputError(Text(template, option=option("control"), arms=arms))
        controls = [name for name in self.arms if str(name) == str(self.control)]
        if not controls:
            raise InputError(f"The control {self.control!r} is not an arm. {arms}{suggestion(self.control, self.arms)}")
        return [controls[0], *(name for name in self.arms if name != controls[0])]

    @property
    def names(self) -> list[str]:
        return [str(key) for key in self.keys]

    @cached_property
    def _means_if_taken(self) -> Array:
        return np.array([self._checked_mean(f"The mean in the arm {name!r}", self.arms[name]) for name in self.keys])

    @property
    def shares(self) -> Array:
        return np.arange(len(self.keys), dtype=float)

    def treated(self, share: float) -> Array:
        return super().treated(min(share, 1))

    def means(self, shares: Array) -> Array:
        """Return the means of those assigned to these arms, and the control's. Those who refuse fare as controls do."""
        taken = self._means_if_taken[shares.astype(int)]
        control = np.full(np.shape(shares), self._means_if_taken[0])
        return np.stack([self.uptake * taken + (1 - self.uptake) * control, control], axis=-1)
