"""The randomisation distribution of the largest difference between some groups and a reference group."""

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
    """Groups of units, which are clusters or people. Group 0 is the reference.

    Args:
        outcomes: As (units, columns). Each column is tested by itself.
        weights: Each unit's weight in its group's mean, before the probability of its group is allowed for.
        group: Each unit's group.
        probability: Each unit's probability of each group, as (units, groups).
        block: Each unit's block, within which the groups' sizes were fixed. It is None if units were assigned
            independently, to one of two groups.
    """

    outcomes: Array
    weights: Array
    group: Array
    probability: Array
    block: Array | None

    def test(self, rng: np.random.Generator) -> dict[str, Any]:
        """Return `p_value` for each column, the number of `draws`, and whether those were all there are (`exact`).

        Args:
            rng: Draws the assignments, if there are too many to try them all.
        """
        observed = self._statistics(self.group[None])
        exact = self._can_enumerate
        as_extreme = np.zeros(self.outcomes.shape[1])
        draws = 0
        for assignments in self._enumerated() if exact else self._drawn(rng):
            as_extreme += (self._statistics(assignments) >= observed * (1 - _TIE)).sum(axis=0)
            draws += len(assignments)
        # Counting the observed assignment among those drawn keeps the test's level.
        p_value = as_extreme / draws if exact else (1 + as_extreme) / (1 + draws)
        return {"p_value": p_value, "draws": draws, "exact": exact}

    def _statistics(self, group: Array) -> Array:
        """Return the largest absolute difference from the reference's weighted mean, over Welch's standard error.

        Args:
            group: The units' groups under each assignment, as (assignments, units).

        Returns:
            The statistics, as (assignments, columns).
        """
        by_group = [
            self._mean_and_variance(np.tensordot((group == number).astype(float), terms, 1))
            for number, terms in enumerate(self._terms)
        ]
        means, variances = np.swapaxes(by_group, 0, 1)
        difference = np.abs(means[1:] - means[0])
        # Where all outcomes are alike, rounding alone must not make a difference.
        rounding = 1e-9 * np.abs(self.outcomes).max(axis=0) + 1e-100
        variance = np.maximum(variances[1:] + variances[0], 1e-3 * rounding * rounding.max())
        return np.where(difference > rounding, difference / np.sqrt(variance), 0.0).max(axis=0)

    @cached_property
    def _terms(self) -> Array:
        """Each unit's w, w^2, w y, w^2 y and w^2 y^2 if it is in each group, as (groups, units, 5, columns)."""
        weight = (self.weights / self.probability.T)[..., None]
        outcome = self.outcomes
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
        count = 1
        for units in self._blocks:
            sizes = np.bincount(self.group[units]).tolist()
            count *= math.prod(map(math.comb, itertools.accumulate(sizes), sizes))  # the multinomial coefficient
            if count > MOST_ENUMERATED:
                return False
        return True

    @property
    def _batch_size(self) -> int:
        """How many assignments are held at once."""
        group_count = self.probability.shape[1]
        numbers_each = max(len(self.group), 5 * group_count * self.outcomes.shape[1])
        return max(_NUMBERS_AT_ONCE // numbers_each, 1)

    def _enumerated(self) -> Iterator[Array]:
        """Yield every assignment, in batches of (assignments, units)."""
        assignments = np.zeros((1, len(self.group)), dtype=np.int8)
        for units in self._blocks:
            of_block = _arrangements(np.bincount(self.group[units]))
            tiled = np.tile(of_block, (len(assignments), 1))
            assignments = np.repeat(assignments, len(of_block), axis=0)
            assignments[:, units] = tiled
        yield from np.array_split(assignments, math.ceil(len(assignments) / self._batch_size))

    def _drawn(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield random assignments, in batches of (assignments, units). Fewer are drawn where there are many units."""
        unit_count = len(self.group)
        whole_thousands = _NUMBERS_AT_ONCE // unit_count // 1000 * 1000
        draws = min(max(whole_thousands, _FEWEST_DRAWS), _MOST_DRAWS)
        for start in range(0, draws, self._batch_size):
            count = min(self._batch_size, draws - start)
            if self.block is None:
                yield rng.random((count, unit_count)) < self.probability[:, 1]
                continue
            assignments = np.empty((count, unit_count), dtype=np.int8)
            for units in self._blocks:
                assignments[:, units] = rng.permuted(np.broadcast_to(self.group[units], (count, len(units))), axis=1)
            yield assignments


def _arrangements(sizes: Array) -> Array:
    """Return every way to put units into groups of these sizes, as (arrangements, units)."""
    arrangements = np.zeros((1, sizes.sum()), dtype=np.int8)
    for number in range(1, len(sizes)):
        # This group takes its places from those that are still the reference's.
        free = np.nonzero(arrangements == 0)[1].reshape(len(arrangements), -1)
        choices = np.array(list(itertools.combinations(range(free.shape[1]), sizes[number])), dtype=int)
        arrangements = np.repeat(arrangements, len(choices), axis=0)
        np.put_along_axis(arrangements, free[:, choices].reshape(len(arrangements), -1), number, axis=1)
    return arrangements
