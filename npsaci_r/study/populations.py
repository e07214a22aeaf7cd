"""Whom to average. Clusters or people, sampling weights, subgroups and eligibility all come to one weight a person."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment
from npsaci_r.messages import InputError
from npsaci_r.policies.base import Policy

AMONG = {"eligible": "the eligible", "ineligible": "the ineligible", "everyone": "everyone"}


@dataclass(frozen=True, eq=False)
class Average:
    weight: Array  # one a person
    totals: Array  # their sum in each cluster; the mean over clusters is 1
    labels: dict[str, Any]  # "group" for a subgroup, and "among" with eligibility

    @cached_property
    def is_even(self) -> bool:
        """Whether every cluster counts alike, so that the estimate is a plain mean of their scores."""
        return not self.labels and bool(np.abs(self.totals - 1).max() < 1e-12)

    @property
    def has_ineligible(self) -> bool:
        return bool(self.labels.get("among", "eligible") != "eligible")


@dataclass(frozen=True)
class Target:
    """One policy for one average. Each has its own weights, scores and confidence intervals."""

    policy: Any
    average: Average
    comparable: Average | None = None  # for mu_1 and mu_0, if only some people could have had either treatment

    @property
    def labels(self) -> dict[str, Any]:
        return self.average.labels | {"policy": self.policy.name}

    @property
    def by_mean(self) -> list[Average]:
        return [self.average, *[self.comparable or self.average] * 2]

    @property
    def totals(self) -> Array:
        """Each cluster's weight in the three means, as (clusters, 3)."""
        return np.column_stack([each.totals for each in self.by_mean])

    def weights(self, rows: Array | slice = slice(None)) -> Array:
        """Those people's weights in the three means, as (people, 3)."""
        return np.column_stack([each.weight[rows] for each in self.by_mean])

    @property
    def mean_count(self) -> int:
        """3, or 1 where setting one's own treatment has no meaning."""
        return 3 if self.policy.is_distribution and not self.average.has_ineligible else 1

    def __str__(self) -> str:
        labels = self.average.labels
        among = f" among {AMONG[labels['among']]}" if "among" in labels else ""
        return str(self.policy.name + among + (f" in group {labels['group']}" if "group" in labels else ""))


def targets_of(cohort: Cohort, policies: list[Policy], over: str, assignment: Assignment | None) -> list[Target]:
    included = cohort.per_person(assignment.compared) if assignment else np.ones(len(cohort.time), dtype=bool)
    comparable: list[Average] = []
    if assignment and not assignment.comparable.all():
        either = np.zeros(len(included), dtype=bool)
        either[cohort.can_be_treated] = assignment.comparable
        comparable = averages(cohort, over, included & either)
    targets = []
    for average in averages(cohort, over, included):
        own = next((each for each in comparable if each.labels == average.labels and not each.has_ineligible), None)
        # A weight function has no value for someone outside its allocations.
        targets += [
            Target(policy, average, own if isinstance(policy, AsAssigned) else None)
            for policy in policies
            if policy.is_distribution or not average.has_ineligible
        ]
    return targets


def averages(cohort: Cohort, over: str = "clusters", included: Array | bool = True) -> list[Average]:
    """Each person's weight in the estimand, as (people,), for each subgroup or for everyone."""
    everyone, found = cohort.analysed & included, []
    populations: list[tuple[dict[str, Any], Array]] = [({}, everyone)]
    if cohort.eligible is not None:
        masks = everyone & cohort.eligible, everyone & ~cohort.eligible, everyone
        populations = [({"among": name}, mask) for name, mask in zip(AMONG, masks, strict=True) if mask.any()]
    for labels, population in populations:
        weight = cohort.within_clusters(population) if over == "clusters" else population.astype(float)
        if cohort.sample_weight is not None:
            given = np.where(cohort.analysed, cohort.sample_weight, 0.0)
            weight = weight * (given / max(given.max(), 1e-300))
        if cohort.group is None:
            found.append(_scaled(cohort, weight, labels))
        found += [
            _scaled(cohort, weight * (cohort.group == code), labels | {"group": label})
            for code, label in enumerate(cohort.group_labels)
            if (population & (cohort.group == code)).any()
        ]
    return found


def _scaled(cohort: Cohort, weight: Array, labels: dict[str, Any]) -> Average:
    totals = group_sums(weight, cohort.sizes)
    if not totals.any():
        whom = f"in group {labels['group']}" if "group" in labels else f"who is {labels.get('among', 'analysed')}"
        raise InputError(f"Everyone {whom} has a sample_weight of 0, so there is no one to average.")
    scale = 1.0 if abs(totals.mean() - 1) < 1e-12 else totals.mean()
    return Average(weight / scale, totals / scale, labels)
