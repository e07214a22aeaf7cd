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
from npsaci_r.text import Notice, Text

_APART = 1e-6  # between the values of arms with the same treated share


class AsAssigned(Policy):
    """One value for each arm of the design, in which `mu_1` and `mu_0` are the means of the treated and untreated.

    A value is the arm itself where arms are numbers. Otherwise it is the arm's treated share; or, for the named arms of
    a cluster-randomised trial, its position. The outcome model only reduces noise, so nothing is assumed of how peers
    matter.

    Args:
        reference: The arm with which the others are compared. By default it is the least treated.
        name: What the tables call this policy.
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
                Text(
                    "AsAssigned compares the arms of a trial, so it needs `design=`: `Bernoulli`, `Blocked`, "
                    "`TwoStage` or `ClusterRandomized` (--design)."
                )
            )
        bound = copy.copy(self)
        if assignment.names_arms:
            bound.names_arms = True
            values = _values_of_named(assignment.labels)
        elif any(isinstance(label, str) for label in assignment.labels):
            bound.symbol = "share"
            values = _made_distinct(assignment.coverage)
        else:
            bound.symbol = "arm"
            values = np.array(assignment.labels, dtype=float)
        Policy.__init__(bound, values, values[self._reference_among(assignment, values)], self.name)
        bound.assignment = assignment
        bound.arms = np.argsort(values, kind="stable")
        return bound

    def _reference_among(self, assignment: Assignment, values: Array) -> int:
        """Return the arm that is the reference, which the user may give by its label or by its value."""
        wanted = self.reference_arm
        if assignment.names_arms and wanted not in (None, arm_label(assignment.labels[0])):
            template = "Named arms are compared with the design's `control=` (--control), so leave out the reference."
            raise InputError(Text(template))
        if wanted is None or assignment.names_arms:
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
        """The name of each value's arm."""
        return [str(self.assignment.labels[arm]) for arm in self.arms]

    @property
    def value_names(self) -> list[str]:
        return self.arm_names if self.names_arms else super().value_names

    @property
    def value_of_cluster(self) -> Array:
        """The position of each cluster's arm among the values."""
        return np.argsort(self.arms)[self.assignment.arm]

    def describe(self) -> dict[str, Any]:
        described = super().describe()
        described |= {"arms": self.arm_names, "coverage": self.assignment.coverage[self.arms].tolist()}
        if self.names_arms:
            described["control"] = self.assignment.labels[0]
        return described

    def notes(self) -> list[str]:
        left_out = ~self.assignment.comparable
        if not left_out.any():
            return []
        note = Notice(
            "not-comparable",
            "{people:,} people, in {clusters:,} <clusters>, could not have had both treatments: their probability was "
            "0 or 1, or their <cluster> too small. They count in the overall mean and effect only, so that the direct "
            "and spillover effects compare the same people.",
            people=left_out.sum(),
            clusters=len(np.unique(self.assignment.cohort.cluster[left_out])),
        )
        return [note]

    def _exposure_distributions(self, size: int) -> Array:
        """Return that of a person's exposure in each mean, as (values, 3, own treatment, treated peers)."""
        counts = self.assignment.counts_by_arm(size)[self.arms]
        treated_peers = np.arange(size)
        untreated = counts[:, :-1] * (size - treated_peers) / size
        treated = counts[:, 1:] * (treated_peers + 1) / size
        distributions = np.zeros((len(counts), 3, 2, size))
        distributions[:, 0] = np.stack([untreated, treated], axis=1)
        for mean, treatment, joint, opposite in ((1, 1, treated, untreated), (2, 0, untreated, treated)):
            # Where no one has this treatment, the estimate is the model's for someone who did.
            peers = np.where(joint.any(axis=1, keepdims=True), joint, opposite)
            distributions[:, mean, treatment] = peers / peers.sum(axis=1, keepdims=True)
        return distributions

    def expected(self, means: Array) -> Array:
        """Return each person's mean outcomes under each arm, as (people, values, 3, columns).

        Args:
            means: Their mean outcomes at every exposure, as (people, own treatment, treated peers, columns).
        """
        people, _, size, columns = means.shape
        distributions = self._exposure_distributions(size)
        flat = distributions.reshape(-1, 2 * size) @ means.reshape(people, 2 * size, columns)
        return flat.reshape(people, len(distributions), 3, columns)

    def inverse_probabilities(self, cohort: Cohort) -> Array:
        """Return the design's weights for mu, mu_1 and mu_0, as (people, 3).

        They are one over the probability of each person's arm, and of their arm and treatment. A person has none in
        the mean of the treatment that they did not have.

        Args:
            cohort: Everyone, eligible or not.
        """
        assignment = self.assignment
        own_arm = np.arange(cohort.cluster_count), assignment.arm
        has_comparable = group_sums(assignment.comparable.astype(int), assignment.cohort.sizes) > 0
        of_arm = cohort.per_person(assignment.arm_probabilities()[own_arm])
        of_arm_if_comparable = cohort.per_person(assignment.arm_probabilities(has_comparable)[own_arm])
        of_treatment = np.zeros(len(cohort.treatment))
        of_treatment[cohort.exposure.eligible] = assignment.probability
        joint = np.column_stack(
            [of_arm, of_arm_if_comparable * of_treatment, of_arm_if_comparable * (1 - of_treatment)]
        )
        return np.divide(members(cohort.treatment), joint, out=np.zeros(joint.shape), where=joint > 0)

    inverse_chances = inverse_probabilities  # its released name

    def __repr__(self) -> str:
        if self.reference_arm is None:
            return "AsAssigned()"
        return f"AsAssigned(reference={self.reference_arm!r})"


def _values_of_named(labels: list[str]) -> Array:
    """Return the arms themselves if they are numbers, and otherwise their positions, with 0 for the control."""
    numbers = [arm_label(label) for label in labels]
    if any(isinstance(number, str) for number in numbers):
        return np.arange(len(labels), dtype=float)
    return np.array(numbers, dtype=float)


def _made_distinct(shares: Array) -> Array:
    """Return the arms' treated shares, with ties moved a little apart so that every arm has a value of its own."""
    values = shares.astype(float)
    for lower, higher in itertools.pairwise(np.argsort(values, kind="stable")):
        values[higher] = max(values[higher], values[lower] + _APART)
    return values
