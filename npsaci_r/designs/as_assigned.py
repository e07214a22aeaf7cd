"""A trial's own arms: the means of Hudgens and Halloran (2008)."""

import copy
import itertools
from typing import Any, Self

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment
from npsaci_r.designs.trial_designs import arm_label
from npsaci_r.messages import InputError, listing, suggestion
from npsaci_r.policies.base import Policy
from npsaci_r.policies.tables.weights import members

_APART = 1e-6  # between the values of arms with the same treated share


class AsAssigned(Policy):
    """One value for each arm of the design, in which `mu_1` and `mu_0` are the means of the treated and untreated.

    A value is the arm itself where arms are numbers, and otherwise its treated share. The reference is the least
    treated arm unless one is named. The outcome model only reduces noise, so nothing is assumed of how peers matter.
    """

    symbol = "arm"
    allows_peers = True

    # Set by `for_design`:
    assignment: Assignment
    arms: Array  # the arm of each value

    def __init__(self, reference: Any = None, name: str | None = None) -> None:
        super().__init__(0.0, None, name)
        self.reference_arm = None if reference is None else arm_label(reference)

    def for_design(self, assignment: Assignment | None) -> Self:
        if assignment is None:
            raise InputError(
                "AsAssigned compares the arms of a trial, so it needs design=: Bernoulli, Blocked, TwoStage or "
                "ClusterRandomized (--design)."
            )
        labels = assignment.labels
        numbered = not any(isinstance(label, str) for label in labels)
        values = np.array(labels if numbered else assignment.coverage, dtype=float)
        arms = np.argsort(values, kind="stable")
        for before, after in itertools.pairwise(arms):
            values[after] = values[after] if numbered else max(values[after], values[before] + _APART)
        bound = copy.copy(self)
        Policy.__init__(bound, values, values[self._reference_among(assignment, values)], self.name)
        bound.assignment, bound.arms = assignment, arms
        bound.symbol = "arm" if numbered else "share"
        return bound

    def _reference_among(self, assignment: Assignment, values: Array) -> int:
        wanted = self.reference_arm
        if wanted is None:
            return int(assignment.coverage.argmin())
        if wanted in assignment.labels:
            return assignment.labels.index(wanted)
        if not isinstance(wanted, str) and (near := np.isclose(values, wanted, rtol=1e-9)).any():
            return int(near.argmax())
        raise InputError(
            f"The reference of {self.name} is {wanted!r}, but the arms are {listing(assignment.labels, 20)}."
            f"{suggestion(wanted, assignment.labels)}"
        )

    def for_cohort(self, cohort: Cohort, subsample: int, weights: str) -> Self:
        if subsample:
            raise InputError(f"{self.name} has no sum over allocations to subsample. Leave out subsample.")
        return self

    @property
    def arm_names(self) -> list[str]:
        return [str(self.assignment.labels[arm]) for arm in self.arms]

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"arms": self.arm_names, "coverage": self.assignment.coverage[self.arms].tolist()}

    def notes(self) -> list[str]:
        comparable, cohort = self.assignment.comparable, self.assignment.cohort
        if comparable.all():
            return []
        return [
            f"{(~comparable).sum():,} people, in {len(np.unique(cohort.cluster[~comparable])):,} clusters, could not "
            "have had both treatments: their probability was 0 or 1, or their cluster too small. They count in the "
            "overall mean and effect only, so that the direct and spillover effects compare the same people."
        ]

    def _laws(self, size: int) -> Array:
        """The law of a person's exposure in each mean, as (values, 3, own treatment, treated peers)."""
        counts, peers = self.assignment.arm_laws(size)[self.arms], np.arange(size)
        joint = np.stack([counts[:, :-1] * (size - peers), counts[:, 1:] * (peers + 1)], axis=1) / size
        laws = np.zeros((len(counts), 3, 2, size))
        laws[:, 0] = joint
        for mean, own in ((1, 1), (2, 0)):
            # Where no one has this treatment, the estimate is the model's for someone who did.
            given = np.where(joint[:, own].any(axis=1, keepdims=True), joint[:, own], joint[:, 1 - own])
            laws[:, mean, own] = given / given.sum(axis=1, keepdims=True)
        return laws

    def expected(self, means: Array) -> Array:
        """From (people, own treatment, treated peers, columns) to each arm's means, as (people, values, 3, columns)."""
        laws = self._laws(means.shape[2])
        flat = laws.reshape(3 * len(laws), -1) @ means.reshape(len(means), -1, means.shape[3])
        return flat.reshape(len(means), len(laws), 3, -1)

    def inverse_chances(self, cohort: Cohort) -> Array:
        """One over the probability of each person's arm, and of their arm and treatment, as (people, 3).

        It is 0 in the mean of the treatment that they did not have.
        """
        assignment, own = self.assignment, (np.arange(cohort.cluster_count), self.assignment.arm)
        informing = group_sums(assignment.comparable * 1, assignment.cohort.sizes) > 0
        of_arm = np.column_stack([assignment.arm_chances()[own], *[assignment.arm_chances(informing)[own]] * 2])
        chance = np.zeros(len(cohort.time))
        chance[cohort.can_be_treated] = assignment.chance
        both = cohort.per_person(of_arm) * np.column_stack([np.ones(len(chance)), chance, 1 - chance])
        return np.divide(members(cohort.treatment), both, out=np.zeros(both.shape), where=both > 0)

    def __repr__(self) -> str:
        return f"AsAssigned({'' if self.reference_arm is None else f'reference={self.reference_arm!r}'})"
