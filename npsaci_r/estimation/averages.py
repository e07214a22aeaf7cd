"""Whom to average. Clusters or people, sampling weights and subgroups all come to one weight a person."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.messages import InputError
from npsaci_r.policies.base import Policy


@dataclass(frozen=True, eq=False)
class Average:
    weight: Array  # one a person
    totals: Array  # their sum in each cluster; the mean over clusters is 1
    labels: dict[str, Any]  # {"group": its value} for a subgroup

    @cached_property
    def is_even(self) -> bool:
        """Whether every cluster counts alike, so that the estimate is a plain mean of their scores."""
        return not self.labels and bool(np.abs(self.totals - 1).max() < 1e-12)


@dataclass(frozen=True)
class Target:
    """One policy for one average. Each has its own weights, scores and limits."""

    policy: Policy
    average: Average

    @property
    def labels(self) -> dict[str, Any]:
        return self.average.labels | {"policy": self.policy.name}

    def __str__(self) -> str:
        return self.policy.name + "".join(f" in group {value}" for value in self.average.labels.values())


def averages(cohort: Cohort, over: str = "clusters") -> list[Average]:
    """Each person's weight in the estimand, as (people,), for each subgroup or for everyone."""
    weight = cohort.person_weight if over == "clusters" else cohort.analysed.astype(float)
    if cohort.sample_weight is not None:
        given = np.where(cohort.analysed, cohort.sample_weight, 0.0)
        weight = weight * (given / max(given.max(), 1e-300))
    if cohort.group is None:
        return [_scaled(cohort, weight, {})]
    return [
        _scaled(cohort, weight * (cohort.group == code), {"group": label})
        for code, label in enumerate(cohort.group_labels)
        if (cohort.analysed & (cohort.group == code)).any()
    ]


def _scaled(cohort: Cohort, weight: Array, labels: dict[str, Any]) -> Average:
    totals = group_sums(weight, cohort.sizes)
    if not totals.any():
        whom = f"in group {labels['group']}" if labels else "who is analysed"
        raise InputError(f"Everyone {whom} has a sample_weight of 0, so there is no one to average.")
    scale = 1.0 if abs(totals.mean() - 1) < 1e-12 else totals.mean()
    return Average(weight / scale, totals / scale, labels)
