"""The parts of a study, such as an arm, the eligible or a stratum, and how much of each mean rests on some of them.

Censoring and missing outcomes are adjusted for by letting the people who are seen stand for those like them who are
not. That fails for a part in which no one is seen.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.design_variables import uptake_needs_follow_up
from npsaci_r.data.parsing.text import spelled
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.messages import as_list
from npsaci_r.study.populations import Population, Target, members_of
from npsaci_r.study.study import Study
from npsaci_r.support.exposures import Support
from npsaci_r.text import Text, joined

# A mean may rest on people who are not seen for this share of its weight, as on exposures that a design rules out.
TOLERATED_SHARE = 0.05
_MOST_NAMED = 3
_MOST_LEVELS = 12  # of a covariate that divides the people
_FEWEST_CLUSTERS_BEYOND = 5
_GLANCE = 200  # people, who are enough to show that most covariates have more


@dataclass(frozen=True)
class Factor:
    """A way to divide the people.

    Args:
        column: The column that it comes from.
        codes: Each person's level, from 0.
        levels: For each level, the words that follow "those who are"; or None for the level of those whose
            value is unknown, who are no part of their own.
        defines_means: Whether results are given by its levels, as they are by arm but not by stratum.
        is_sampled: Whether its levels are independent units, as matched pairs are. Those that are seen may then well
            stand for the others.
        is_covariate: Whether it is a covariate, across whose levels the models can extrapolate.
    """

    column: str
    codes: Array
    levels: Sequence[str | None]
    defines_means: bool = True
    is_sampled: bool = False
    is_covariate: bool = False


class Partition:
    """The people divided by several factors at once. With no factor, everyone is in one part.

    Args:
        factors: The factors.
        people: The number of people.

    Attributes:
        part: Each person's part, from 0. Some parts may be empty.
        size: The number of parts.
    """

    def __init__(self, factors: Sequence[Factor], people: int) -> None:
        self._factors = factors
        self.part = np.zeros(people, dtype=np.int64)
        self.size = 1
        for factor in factors:
            self.part = self.part * len(factor.levels) + factor.codes
            self.size *= len(factor.levels)

    @property
    def defines_means(self) -> bool:
        """Whether each part is an arm, a population or a treatment group, or where some of those meet."""
        return all(factor.defines_means for factor in self._factors)

    @property
    def is_sampled(self) -> bool:
        """Whether its parts lie within independent units."""
        return any(factor.is_sampled for factor in self._factors)

    @property
    def is_by_covariate(self) -> bool:
        """Whether its parts lie within the levels of a covariate."""
        return any(factor.is_covariate for factor in self._factors)

    def counts(self, people: Array) -> Array:
        """Return how many of the people that a mask marks are in each part."""
        return np.bincount(self.part[people], minlength=self.size)

    def is_known(self, person: int) -> bool:
        """Return whether a person's value of every factor is known."""
        return all(factor.levels[factor.codes[person]] is not None for factor in self._factors)

    def name(self, person: int) -> str:
        """Return the words for the part that a person is in, such as "those who are treated (column 'A')"."""
        if not self._factors:
            return "everyone"
        clauses = [
            Text("{level} (column {column!r})", level=factor.levels[factor.codes[person]], column=factor.column)
            for factor in self._factors
        ]
        return "those who are " + joined(" and ", clauses)


def listed(phrases: Sequence[str]) -> str:
    """Return the phrases about the first few parts, and the number of the rest."""
    if len(phrases) <= _MOST_NAMED:
        return joined(", and ", phrases)
    return joined(", ", phrases[:_MOST_NAMED]) + f", and for {len(phrases) - _MOST_NAMED:,} more"


def partitions(study: Study, is_seen: Array) -> Iterator[Partition]:
    """Yield the divisions of the people by the design's variables, and by each covariate.

    Args:
        study: The study.
        is_seen: Whose outcome is known. A covariate with many values sets apart those beyond these people's range.
    """
    people = len(study.cohort.time)
    assigned = _varying([_arm(study), _treatment(study)])
    for factors in _subsets([*assigned, *_varying([_eligibility(study), _subgroup(study)])]):
        yield Partition(factors, people)
    for further in _varying([_stratum(study), _uptake(study), *_covariates(study, is_seen)]):
        for factors in _subsets(assigned):
            yield Partition([further, *factors], people)


def _subsets(factors: list[Factor]) -> Iterator[tuple[Factor, ...]]:
    for count in range(len(factors) + 1):
        yield from itertools.combinations(factors, count)


def _varying(factors: list[Factor | None]) -> list[Factor]:
    return [factor for factor in factors if factor is not None and np.ptp(factor.codes) > 0]


def _column(study: Study, role: str) -> str:
    return str(study.columns.single_roles()[role])


def _treatment(study: Study) -> Factor:
    return Factor(_column(study, "treatment"), study.cohort.treatment, ["untreated", "treated"])


def _arm(study: Study) -> Factor | None:
    assignment = study.assignment
    if assignment is None:
        return None
    arm = study.cohort.per_person(assignment.arm)
    for role in ("design", "arm"):
        if role in study.columns.single_roles():
            return Factor(_column(study, role), arm, [f"in arm {label}" for label in assignment.labels])
    return Factor(_column(study, "treatment"), arm, ["in the untreated arm", "in the treated arm"])


def _eligibility(study: Study) -> Factor:
    return Factor(str(study.columns.eligible), study.cohort.exposure.eligible.astype(int), ["ineligible", "eligible"])


def _subgroup(study: Study) -> Factor | None:
    cohort = study.cohort
    if cohort.group is None:
        return None
    levels = [None, *(f"in subgroup {label}" for label in cohort.group_labels)]
    return Factor(_column(study, "by"), cohort.group + 1, levels)


def _stratum(study: Study) -> Factor | None:
    cohort = study.cohort
    if cohort.stratum is None or study.assignment is None:
        return None
    column = " + ".join(map(str, as_list(study.columns.strata)))
    levels = [f"in stratum {label}" for label in cohort.stratum_labels]
    is_sampled = len(study.assignment.labels) > 1 and study.assignment.is_matched
    return Factor(column, cohort.stratum, levels, defines_means=False, is_sampled=is_sampled)


def _uptake(study: Study) -> Factor | None:
    uptake = study.cohort.uptake
    if uptake is None or uptake_needs_follow_up(study.cohort):
        return None
    levels = [Text("not taking the <treatment>"), Text("taking the <treatment>"), None]
    return Factor(_column(study, "uptake"), np.nan_to_num(uptake, nan=2).astype(int), levels, defines_means=False)


def _covariates(study: Study, is_seen: Array) -> Iterator[Factor | None]:
    for name, covariate in study.cohort.covariates.items():
        yield _categories(name, covariate.values) or _extremes(name, covariate.values, is_seen, study.cohort.cluster)


def _categories(name: str, values: Array) -> Factor | None:
    if len(pd.unique(values[:: len(values) // _GLANCE + 1])) > _MOST_LEVELS + 1:
        return None
    codes, distinct = pd.factorize(values)
    if len(distinct) > _MOST_LEVELS:
        return None
    levels = [None, *(f"in category {spelled(value)}" for value in distinct)]
    return Factor(name, codes + 1, levels, defines_means=False, is_covariate=True)


def _extremes(name: str, values: Array, is_seen: Array, cluster: Array) -> Factor | None:
    """Return the factor whose parts lie below, and above, every value of a number that is had by someone seen."""
    if values.dtype == object or np.isnan(values[is_seen]).all():
        return None
    lowest = np.nanmin(values[is_seen])
    highest = np.nanmax(values[is_seen])
    codes = np.zeros(len(values), dtype=np.int64)
    for code, is_beyond in ((1, values < lowest), (2, values > highest)):
        # A few clusters that were lost whole may be at one end of a clusters' covariate by chance.
        if len(np.unique(cluster[is_beyond])) >= _FEWEST_CLUSTERS_BEYOND:
            codes[is_beyond] = code
    levels = [None, f"below {lowest:g}", f"above {highest:g}"]
    return Factor(name, codes, levels, defines_means=False, is_covariate=True)


def in_some_mean(study: Study) -> Array:
    """Return who belongs to a population that has results, whether or not they were dropped for a missing value."""
    return np.any([_members(study, average.population) for average in study.averages], axis=0)


def _members(study: Study, population: Population) -> Array:
    members = members_of(study.cohort, population)
    if study.assignment is not None:
        members = members & study.cohort.per_person(study.assignment.compared)
    return members


def share_not_seen(study: Study, target: Target, support: Support, last_seen: Array, taus: Array) -> Array:
    """Return the share of each of a target's means that rests on parts in which no one is seen, as (values, 3, taus).

    Args:
        study: The study.
        target: The population and the policy.
        support: The target's support, which says how many the policy treats.
        last_seen: For each person, the time after which no one is seen in some part that they are in; or infinity.
        taus: The times.
    """
    cohort = study.cohort
    members = _members(study, target.population)
    # Those who were dropped have no weight, but the population's name still speaks of them.
    weight = np.where(cohort.analysed, target.average.weight, target.average.weight[target.average.weight > 0].mean())
    is_treated = cohort.treatment == 1

    def share_among(people: Array) -> Array:
        order = np.argsort(last_seen[people])
        cumulative = np.append(0, np.cumsum(weight[people][order]))
        return cumulative[np.searchsorted(last_seen[people][order], taus)] / max(cumulative[-1], 1e-300)

    policy = target.policy
    shares = np.zeros((len(policy.grid), 3, len(taus)))
    if isinstance(policy, AsAssigned):
        for value, arm in enumerate(policy.arms):
            in_arm = members & cohort.per_person(policy.assignment.arm == arm)
            shares[value] = [share_among(in_arm), share_among(in_arm & is_treated), share_among(in_arm & ~is_treated)]
        return shares
    shares[:, 1] = share_among(members & is_treated)
    shares[:, 2] = share_among(members & ~is_treated)
    if target.mean_count == 3:
        treated = support.treated_share[:, None]
        shares[:, 0] = treated * shares[:, 1] + (1 - treated) * shares[:, 2]
    else:
        shares[:, 0] = shares[:, 1:].max(axis=1)
    return shares
