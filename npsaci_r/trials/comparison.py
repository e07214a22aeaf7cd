"""The randomisation distribution of the difference between two groups."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from npsaci_r.arrays import Array

MOST_ENUMERATED = 200_000
_FEWEST_DRAWS = 2_000
_MOST_DRAWS = 20_000
_NUMBERS_AT_ONCE = 4_000_000  # assignments times units
_TIE = 1e-7  # a statistic within this share of the observed one is as extreme


@dataclass(frozen=True)
class Comparison:
    """Two groups of units, which are clusters or people.

    Args:
        outcomes: As (units, columns). Each column is tested by itself.
        weights: Each unit's weight in its group's mean, before the probability of its group is allowed for.
        first: Which units are in the first group.
        probability: Each unit's probability of being in the first group.
        block: Each unit's block, within which the groups' sizes were fixed; None for independent assignment.
    """

    outcomes: Array
    weights: Array
    first: Array
    probability: Array
    block: Array | None

    def test(self, rng: np.random.Generator) -> dict[str, Any]:
        """Return `p_value` for each column, the number of `draws`, and whether those were all there are (`exact`).

        Args:
            rng: Draws the assignments, if there are too many to try them all.
        """
        observed = self._statistics(self.first[None])
        exact = self._can_enumerate
        as_extreme = np.zeros(self.outcomes.shape[1])
        draws = 0
        for assignments in self._enumerated() if exact else self._drawn(rng):
            as_extreme += (self._statistics(assignments) >= observed * (1 - _TIE)).sum(axis=0)
            draws += len(assignments)
        # Counting the observed assignment among those drawn keeps the test's level.
        p_value = as_extreme / draws if exact else (1 + as_extreme) / (1 + draws)
        return {"p_value": p_value, "draws": draws, "exact": exact}

    def _statistics(self, first: Array) -> Array:
        """Return the absolute difference of the groups' weighted means over Welch's standard error.

        Args:
            first: The first group under each assignment, as (assignments, units).

        Returns:
            The statistics, as (assignments, columns).
        """
        sums = np.tensordot(first.astype(float), self._terms, 1)
        first_mean, first_variance = self._mean_and_variance(sums[:, 0])
        second_mean, second_variance = self._mean_and_variance(self._terms[:, 1].sum(axis=0) - sums[:, 1])
        difference = np.abs(first_mean - second_mean)
        # Where all outcomes are alike, rounding alone must not make a difference.
        rounding = 1e-9 * np.abs(self.outcomes).max(axis=0) + 1e-100
        variance = np.maximum(first_variance + second_variance, 1e-3 * rounding * rounding.max())
        return np.where(difference > rounding, difference / np.sqrt(variance), 0.0)

    @cached_property
    def _terms(self) -> Array:
        """Each unit's w, w^2, w y, w^2 y and w^2 y^2 if it is in either group, as (units, 2, 5, columns)."""
        probabilities = np.column_stack([self.probability, 1 - self.probability])
        weight = (self.weights[:, None] / probabilities)[..., None]
        outcome = self.outcomes[:, None]
        terms = weight, weight**2, weight * outcome, weight**2 * outcome, weight**2 * outcome**2
        return np.stack(np.broadcast_arrays(*terms), axis=2)

    def _mean_and_variance(self, sums: Array) -> tuple[Array, Array]:
        """Return a group's weighted mean, and its variance sum w^2 (y - mean)^2 / ((sum w)^2 - sum w^2).

        Args:
            sums: The group's sums of the five terms, as (assignments, 5, columns).
        """
        sum_w, sum_ww, sum_wy, sum_wwy, sum_wwyy = sums.swapaxes(0, 1)
        sum_w = np.maximum(sum_w, 1e-12 * self.weights.sum() + 1e-100)
        mean = sum_wy / sum_w
        squared_deviations = sum_wwyy - 2 * mean * sum_wwy + mean**2 * sum_ww
        return mean, squared_deviations / np.maximum(sum_w**2 - sum_ww, 1e-6 * sum_w**2)

    @cached_property
    def _blocks(self) -> list[Array]:
        """The units of each block."""
        assert self.block is not None
        order = np.argsort(self.block, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.block[order])) + 1)

    @property
    def _can_enumerate(self) -> bool:
        if self.block is None:
            return False
        by_block = (math.comb(len(units), self.first[units].sum()) for units in self._blocks)
        return math.prod(by_block) <= MOST_ENUMERATED

    @property
    def _batch_size(self) -> int:
        """How many assignments are held at once."""
        numbers_each = max(len(self.first), 10 * self.outcomes.shape[1])
        return max(_NUMBERS_AT_ONCE // numbers_each, 1)

    def _enumerated(self) -> Iterator[Array]:
        """Yield every assignment, in batches of (assignments, units)."""
        assignments = np.zeros((1, len(self.first)), dtype=bool)
        for units in self._blocks:
            choices = np.array(list(itertools.combinations(units, self.first[units].sum())), dtype=int)
            chosen = np.tile(choices, (len(assignments), 1))
            assignments = np.repeat(assignments, len(choices), axis=0)
            np.put_along_axis(assignments, chosen, True, axis=1)
        yield from np.array_split(assignments, math.ceil(len(assignments) / self._batch_size))

    def _drawn(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield random assignments, in batches of (assignments, units). Fewer are drawn where there are many units."""
        unit_count = len(self.first)
        whole_thousands = _NUMBERS_AT_ONCE // unit_count // 1000 * 1000
        draws = min(max(whole_thousands, _FEWEST_DRAWS), _MOST_DRAWS)
        for start in range(0, draws, self._batch_size):
            count = min(self._batch_size, draws - start)
            if self.block is None:
                yield rng.random((count, unit_count)) < self.probability
                continue
            assignments = np.empty((count, unit_count), dtype=bool)
            for units in self._blocks:
                assignments[:, units] = rng.permuted(np.broadcast_to(self.first[units], (count, len(units))), axis=1)
            yield assignments
