"""Whom to average. Clusters or people, sampling weights, subgroups and eligibility all come to one weight a person."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment
from npsaci_r.messages import InputError
from npsaci_r.policies.base import Policy
from npsaci_r.text import Text, joined, policy_name

if TYPE_CHECKING:
    import pandas as pd

AMONG = {"eligible": "the eligible", "ineligible": "the ineligible", "everyone": "everyone"}
POPULATION_COLUMNS = ("among", "group")


def population_key(table: Container[str]) -> list[str]:
    """Return the columns by which a table's rows name their population. There are none if it has only one."""
    return [name for name in POPULATION_COLUMNS if name in table]


@dataclass(frozen=True)
class Population:
    """The people over whom a mean is taken. This is the one key for eligibility and for subgroups alike.

    Args:
        among: A key of `AMONG`, or None in an analysis without `eligible`.
        group: A value of the column `by`, or None in an analysis without one.
    """

    among: str | None = None
    group: Any = None

    @classmethod
    def of(cls, labels: Mapping[str, Any]) -> Self:
        """Return the population that a row of a table, or any other mapping, names."""
        return cls(*(labels.get(name) for name in POPULATION_COLUMNS))

    @classmethod
    def all_in(cls, table: "pd.DataFrame") -> list[Self]:
        """Return the populations of a table, in its order."""
        if not (key := population_key(table)):
            return [cls()]
        return [cls.of(row) for row in table[key].drop_duplicates().to_dict("records")]

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that name it in a table."""
        return {name: value for name in POPULATION_COLUMNS if (value := getattr(self, name)) is not None}

    @property
    def whole(self) -> "Population":
        """The population of which it is a subgroup, or itself. Subgroups of one whole are compared with each other."""
        return Population(self.among)

    @property
    def is_subgroup(self) -> bool:
        """Whether it is one value of `by`."""
        return self != self.whole

    @property
    def has_ineligible(self) -> bool:
        """Whether some of its people could not be treated, so that it has no mean if treated or if untreated."""
        return self.among in ("ineligible", "everyone")

    @property
    def is_ineligible(self) -> bool:
        """Whether none of its people could be treated, so that any effect on them is spillover."""
        return self.among == "ineligible"

    @property
    def words(self) -> str:
        """A phrase such as "among the eligible in group f". It is empty for the only population of an analysis."""
        phrases = {"among": f"among {AMONG.get(str(self.among))}", "group": f"in group {self.group}"}
        return " ".join(phrases[name] for name in self.labels)

    def holds(self, table: "pd.DataFrame") -> Array:
        """Return which rows of a table are of this population, or of its subgroups.

        A column that the table lacks rules out no row.
        """
        inside = np.ones(len(table), dtype=bool)
        for name, value in self.labels.items():
            if name in table:
                inside &= (table[name] == value).to_numpy()
        return inside

    def rows_of(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """Return the rows that `holds` marks, without the columns that named the population."""
        return table[self.holds(table)].drop(columns=list(self.labels), errors="ignore").reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Average:
    """A population, with the weight that each person has in its means.

    Args:
        weight: Each person's weight, which is 0 outside the population.
        totals: The sum of those in each cluster. The mean over clusters is 1.
        population: Whose average it is.
    """

    weight: Array
    totals: Array
    population: Population

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that name its population in a table."""
        return self.population.labels

    @cached_property
    def is_even(self) -> bool:
        """Whether every cluster counts alike, so that the estimate is a plain mean of their scores."""
        return not self.labels and bool(np.abs(self.totals - 1).max() < 1e-12)

    @property
    def has_ineligible(self) -> bool:
        """Whether some of its people could not be treated."""
        return self.population.has_ineligible

    def share_of(self, people: Array) -> float:
        """Return the share of its weight that is on the people whom a mask marks."""
        return float(self.weight[people].sum() / (self.weight[people].sum() + self.weight[~people].sum()))


@dataclass(frozen=True)
class Target:
    """One policy for one average. Each has its own weights, scores and confidence intervals.

    Args:
        policy: The policy.
        average: Whom `mu` averages.
        comparable: Whom `mu_1` and `mu_0` average, if only some people could have had either treatment.
    """

    policy: Any
    average: Average
    comparable: Average | None = None

    @property
    def population(self) -> Population:
        """Whose means it has."""
        return self.average.population

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that name it in a table."""
        return self.average.labels | {"policy": self.policy.name}

    @property
    def by_mean(self) -> list[Average]:
        """The average of each of the three means."""
        given_treatment = self.comparable or self.average
        return [self.average, given_treatment, given_treatment]

    @property
    def totals(self) -> Array:
        """Each cluster's weight in the three means, as (clusters, 3)."""
        return np.column_stack([average.totals for average in self.by_mean])

    def weights(self, rows: Array | slice = slice(None)) -> Array:
        """Return those people's weights in the three means, as (people, 3)."""
        return np.column_stack([average.weight[rows] for average in self.by_mean])

    @property
    def mean_count(self) -> int:
        """3, or 1 where setting one's own treatment has no meaning."""
        sets_own_treatment = self.policy.is_distribution and not self.policy.names_arms
        return 3 if sets_own_treatment and not self.population.has_ineligible else 1

    @property
    def words(self) -> Text:
        """A phrase such as "TypeB among the eligible"."""
        return joined(" ", [policy_name(self.policy.name), self.population.words])

    def __str__(self) -> str:
        return str(self.words)


def targets_of(cohort: Cohort, policies: list[Policy], over: str, assignment: Assignment | None) -> list[Target]:
    """Return every pair of a population and a policy that has a meaning, population after population.

    Args:
        cohort: The data.
        policies: The policies asked for.
        over: "clusters" or "people", whichever count alike.
        assignment: A trial's design, which may leave some clusters or people out of its comparisons.
    """
    included = np.ones(len(cohort.time), dtype=bool)
    comparable: dict[Population, Average] = {}
    if assignment is not None:
        included = cohort.per_person(assignment.compared)
        comparable = _comparable_averages(cohort, over, assignment)
    targets = []
    for average in averages(cohort, over, included):
        for policy in policies:
            if isinstance(policy, AsAssigned):
                targets.append(Target(policy, average, comparable.get(average.population)))
            # A weight function has no value for someone outside its allocations.
            elif policy.is_distribution or not average.has_ineligible:
                targets.append(Target(policy, average))
    return targets


def _comparable_averages(cohort: Cohort, over: str, assignment: Assignment) -> dict[Population, Average]:
    """Return the averages over those who could have had either treatment, unless that is everyone."""
    if assignment.comparable.all():
        return {}
    could_have_either = np.zeros(len(cohort.time), dtype=bool)
    could_have_either[cohort.exposure.eligible] = assignment.comparable
    narrowed = averages(cohort, over, cohort.per_person(assignment.compared) & could_have_either)
    return {average.population: average for average in narrowed if not average.has_ineligible}


def averages(cohort: Cohort, over: str = "clusters", included: Array | bool = True) -> list[Average]:
    """Return the average of each population that has anyone in it.

    Args:
        cohort: The data.
        over: "clusters" or "people", whichever count alike.
        included: Who may count at all.
    """
    sample_weight = np.ones(len(cohort.time))
    if cohort.sample_weight is not None:
        sample_weight = np.where(cohort.analysed, cohort.sample_weight, 0.0)
        sample_weight = sample_weight / max(sample_weight.max(), 1e-300)
    subgroups = {label: cohort.group == code for code, label in enumerate(cohort.group_labels)} or {None: True}

    by_population = []
    for among, members in cohort.exposure.populations.items():
        members = members & cohort.analysed & included
        # A subgroup's people keep the weights that they have in the whole, so that the subgroups average to it.
        weight = cohort.within_clusters(members) if over == "clusters" else members.astype(float)
        for group, in_group in subgroups.items():
            if (members & in_group).any():
                by_population.append(_scaled(cohort, weight * sample_weight * in_group, Population(among, group)))
    return by_population


def members_of(cohort: Cohort, population: Population) -> Array:
    """Return who belongs to a population, including those who were dropped, if they are at risk and have any weight."""
    members = cohort.exposure.populations[population.among]
    if cohort.at_risk is not None:
        members = members & cohort.at_risk
    if population.is_subgroup:
        members = members & (cohort.group == cohort.group_labels.index(population.group))
    if cohort.sample_weight is not None:
        members = members & (cohort.sample_weight != 0)
    return members


def _scaled(cohort: Cohort, weight: Array, population: Population) -> Average:
    """Return the average whose clusters' total weights have a mean of 1."""
    totals = group_sums(weight, cohort.sizes)
    if not totals.any():
        whom = f"in group {population.group}" if population.is_subgroup else f"who is {population.among or 'analysed'}"
        raise InputError(Text("Everyone {whom} has a sample_weight of 0, so there is no one to average.", whom=whom))
    scale = 1.0 if abs(totals.mean() - 1) < 1e-12 else totals.mean()
    return Average(weight / scale, totals / scale, population)
