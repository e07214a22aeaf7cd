"""Randomisation tests: the assignment is redrawn as the design drew it, with outcomes adjusted blind to it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment, FixedCounts
from npsaci_r.estimators.small_trial.adjustment import choose_covariates, less_means
from npsaci_r.estimators.small_trial.outcomes import PersonOutcomes
from npsaci_r.inference import estimands
from npsaci_r.results.tables import stacked
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study

MOST_ENUMERATED = 200_000
_FEWEST_DRAWS, _MOST_DRAWS = 2_000, 20_000
_NUMBERS = 4_000_000  # draws times units


@dataclass(frozen=True)
class Comparison:
    """Two groups of units, which are clusters or people."""

    outcomes: Array  # (units, columns)
    weights: Array
    first: Array  # who is in the first group
    chance: Array  # of that
    block: Array | None  # the sets within which the groups' sizes were fixed; None for independent coins

    def test(self, rng: np.random.Generator) -> dict[str, Any]:
        observed = self._statistics(self.first[None])
        extreme, draws = np.zeros(self.outcomes.shape[1]), 0
        for assignments in self._enumerated() if (exact := self._can_enumerate) else self._drawn(rng):
            extreme += (self._statistics(assignments) >= observed * (1 - 1e-7)).sum(axis=0)
            draws += len(assignments)
        p_value = extreme / draws if exact else (1 + extreme) / (1 + draws)
        return {"p_value": p_value, "draws": draws, "exact": exact}

    def _statistics(self, first: Array) -> Array:
        """The absolute difference of the groups' weighted means over Welch's standard error, as (draws, columns)."""
        outcomes, difference, variance = self.outcomes, np.zeros(1), np.zeros(1)
        weights = (self.weights[:, None] / np.column_stack([self.chance, 1 - self.chance]))[..., None]
        powers = (1, 0), (2, 0), (1, 1), (2, 1), (2, 2)
        terms = np.stack(
            [weights**of_weight * outcomes[:, None] ** of_outcome for of_weight, of_outcome in powers], axis=2
        )
        sums = np.tensordot(first.astype(float), terms, 1)
        for own, sign in ((sums[:, 0], 1), (terms[:, 1].sum(axis=0) - sums[:, 1], -1)):
            total, squares, plain, weighted, squared = own.swapaxes(0, 1)
            mean = plain / (total := np.maximum(total, 1e-12 * self.weights.sum() + 1e-100))
            spread = squared - 2 * mean * weighted + mean**2 * squares
            difference, variance = (
                difference + sign * mean,
                variance + spread / np.maximum(total**2 - squares, 1e-6 * total**2),
            )
        noise = 1e-9 * np.abs(outcomes).max(axis=0) + 1e-100
        return np.where(
            np.abs(difference) > noise,
            np.abs(difference) / np.sqrt(np.maximum(variance, 1e-3 * noise * noise.max())),
            0,
        )

    @property
    def _blocks(self) -> list[Array]:
        assert self.block is not None
        order = np.argsort(self.block, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.block[order])) + 1)

    @property
    def _can_enumerate(self) -> bool:
        return (
            self.block is not None
            and math.prod(math.comb(len(rows), self.first[rows].sum()) for rows in self._blocks) <= MOST_ENUMERATED
        )

    def _enumerated(self) -> Iterator[Array]:
        found = np.zeros((1, len(self.first)), dtype=bool)
        for rows in self._blocks:
            choices = np.array(list(itertools.combinations(rows, self.first[rows].sum())), dtype=int)
            before, found = len(found), np.repeat(found, len(choices), axis=0)
            np.put_along_axis(found, np.tile(choices, (before, 1)), True, axis=1)
        yield from np.array_split(found, -(-len(found) // self._at_once))

    @property
    def _at_once(self) -> int:
        return max(_NUMBERS // max(len(self.first), 10 * self.outcomes.shape[1]), 1)

    def _drawn(self, rng: np.random.Generator) -> Iterator[Array]:
        units = len(self.first)
        draws, step = (
            np.clip(_NUMBERS // units // 1000 * 1000, _FEWEST_DRAWS, _MOST_DRAWS),
            self._at_once,
        )
        for count in np.diff([*range(0, draws, step), draws]):
            if self.block is None:
                yield rng.random((count, units)) < self.chance
                continue
            found = np.empty((count, units), dtype=bool)
            for rows in self._blocks:
                found[:, rows] = rng.permuted(np.broadcast_to(self.first[rows], (count, len(rows))), axis=1)
            yield found


@dataclass(frozen=True)
class RandomizationTests:
    """Called when the tests are first wanted, since they can take as long as the estimates."""

    study: Study
    seed: int

    def __call__(self) -> pd.DataFrame:
        study, blocks = self.study, []
        cohort, assignment, rng = study.cohort, study.assignment, np.random.default_rng(self.seed)
        assert assignment is not None
        outcomes = PersonOutcomes(
            cohort, study.outcomes, cohort.can_be_treated * 1, study.options.censoring_floor
        ).values
        names = np.array([each.name for each in study.outcomes.outcomes for _ in each.taus], dtype=object)
        for target, support in zip(study.targets, study.support, strict=True):
            if not isinstance(policy := target.policy, AsAssigned):
                continue
            covariates = choose_covariates(cohort, assignment, target.average.weight)
            adjusted = outcomes - covariates.within @ covariates.slopes(
                outcomes, cohort.cluster, target.average.weight > 0
            )
            for name in ("de", *estimands.AGAINST_REFERENCE) if target.mean_count == 3 else ("oe",):
                for value in np.flatnonzero(
                    np.logical_and(*estimands.sides(support.unseen < 1, name, policy.reference_index))
                ):
                    if name == "de":
                        comparison = _of_people(cohort, assignment, target, adjusted, policy.arms[value])
                    elif value != policy.reference_index:
                        arms = policy.arms[[int(value), policy.reference_index]]
                        comparison = _of_clusters(
                            cohort, target, adjusted, covariates.between, arms, estimands.DEFINITIONS[name][0]
                        )
                    else:
                        continue
                    keys = {"outcome": names, "estimand": name, "theta": policy.grid[value], "tau": study.outcomes.taus}
                    blocks += [target.labels | keys | comparison.test(rng)] if len(comparison.first) else []
        return (
            stacked(blocks)
            if blocks
            else pd.DataFrame(columns=["policy", "outcome", "estimand", "theta", "tau", "p_value", "draws", "exact"])
        )


def _of_people(cohort: Cohort, assignment: Assignment, target: Target, outcomes: Array, arm: int) -> Comparison:
    """Treatments are redrawn within the arm's clusters. Those outside the average take part, with no weight."""
    inside = (assignment.arm[assignment.cohort.cluster] == arm) & (assignment.chance > 0) & (assignment.chance < 1)
    rows = cohort.eligible_rows[inside]
    block = assignment.block[inside] if isinstance(assignment, FixedCounts) else None
    weights = target.by_mean[1].weight[rows] / assignment.arm_chances()[cohort.cluster[rows], arm]
    centred = less_means(outcomes[rows], cohort.cluster[rows] if block is None else block, weights)
    return Comparison(centred, weights, cohort.treatment[rows] == 1, assignment.chance[inside], block)


def _of_clusters(
    cohort: Cohort, target: Target, outcomes: Array, covariates: Array, arms: Array, mean: int
) -> Comparison:
    """Two arms are redrawn within strata, and each cluster keeps its mean of everyone, the treated or the untreated."""
    assignment, weight = target.policy.assignment, target.by_mean[mean].weight
    inside = weight * (target.policy.inverse_chances(cohort)[:, mean])
    totals = group_sums(inside, cohort.sizes)
    kept = np.isin(assignment.arm, arms) & (totals > 0)
    kept &= (assignment.cells(kept)[:, arms] > 0).all(axis=1)[assignment.stratum]
    means = group_sums(inside[:, None] * outcomes, cohort.sizes)[kept] / totals[kept, None]
    stratum, weights, first = (
        assignment.stratum[kept],
        target.by_mean[mean].totals[kept],
        assignment.arm[kept] == arms[0],
    )
    means, covariates = (less_means(each, stratum, weights) for each in (means, covariates[kept]))
    if covariates.size:
        means = means - covariates @ np.linalg.lstsq(covariates, means)[0]
    return Comparison(
        means, weights, first, np.bincount(stratum, first)[stratum] / np.bincount(stratum)[stratum], stratum
    )
