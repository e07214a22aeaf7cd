"""A trial's own arms: the means of Hudgens and Halloran (2008)."""

import copy
import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment
from npsaci_r.designs.trial_designs import arm_label
from npsaci_r.messages import InputError, listing, suggestion
from npsaci_r.policies.base import Policy, PolicyTables, Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.weights import ObservedWeights

_APART = 1e-6  # between the values of arms with the same treated share


class AsAssigned(Policy):
    """One value for each arm of the design, in which `mu_1` and `mu_0` are the means of the treated and untreated.

    A value is the arm itself where arms are numbers, and otherwise its treated share. The reference is the least
    treated arm unless one is named. The outcome model only reduces noise, so nothing is assumed of how peers matter.
    """

    symbol = "arm"

    # Set by `for_design`:
    assignment: Assignment
    arms: Array  # the arm of each value
    _informing: Array  # (clusters, 3): whether a cluster could have had people in each of its arm's means

    def __init__(self, reference: Any = None, name: str | None = None) -> None:
        super().__init__(0.0, None, name)
        self.reference_arm = None if reference is None else arm_label(reference)

    def for_design(self, assignment: Assignment | None) -> Self:
        if assignment is None:
            raise InputError(
                "AsAssigned compares the arms of a trial, so it needs design=: Bernoulli, Blocked, TwoStage or "
                "ClusterRandomized (--design)."
            )
        labels, cohort = assignment.labels, assignment.cohort
        numbered = not any(isinstance(label, str) for label in labels)
        values = np.array(labels if numbered else assignment.coverage, dtype=float)
        arms = np.argsort(values, kind="stable")
        for before, after in itertools.pairwise(arms):
            values[after] = values[after] if numbered else max(values[after], values[before] + _APART)
        bound = copy.copy(self)
        Policy.__init__(bound, values, values[self._reference_among(assignment, values)], self.name)
        bound.assignment, bound.arms = assignment, arms
        bound.symbol = "arm" if numbered else "share"
        possible = np.column_stack([np.ones(len(cohort.time)), assignment.chance, 1 - assignment.chance])
        bound._informing = group_sums(possible, cohort.sizes) > 0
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
        found = []
        for arm, name in zip(self.arms, self.arm_names, strict=True):
            informing = self._informing[self.assignment.arm == arm]
            where = f" of arm {name}" if len(self.arms) > 1 else ""
            for mean, who, estimand in ((1, "treated", "mu_1"), (2, "untreated", "mu_0")):
                if 0 < (silent := int((~informing[:, mean]).sum())) < len(informing):
                    found.append(
                        f"No one is {who} in {silent:,} of the {len(informing):,} clusters{where}, which therefore "
                        f"say nothing of {estimand}."
                    )
        return found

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

    def _weights(self, batch: ClusterBatch) -> tuple[Array, Array]:
        """The inverse probability of one's arm, and of one's arm and treatment: (clusters, values, people)."""
        assignment, arm = self.assignment, self.assignment.arm[batch.clusters]
        shares = np.array([self._informing[assignment.arm == each].sum(axis=0) for each in range(len(self.arms))])
        shares = shares[arm] / len(assignment.arm)
        chance = assignment.chance[batch.rows]
        own = np.where(batch.treatment == 1, chance * shares[:, 1:2], (1 - chance) * shares[:, 2:])
        inside = (arm[:, None] == self.arms)[..., None]
        return inside / np.broadcast_to(shares[:, :1], own.shape)[:, None], inside / own[:, None]

    def own_tables(self, batch: ClusterBatch) -> PolicyTables:
        counts = self.assignment.arm_laws(batch.size)[self.arms]
        counts = np.broadcast_to(counts, (len(batch.clusters), *counts.shape))
        return PolicyTables([_Expected(self._laws(batch.size))], counts)

    def tables(self, batch: ClusterBatch, subsampling: Subsampling) -> PolicyTables:
        own, (joint, peers) = self.own_tables(batch), self._weights(batch)
        treated = batch.treatment[:, None, :]
        weights = np.stack([joint, peers * treated, peers * (1 - treated)], axis=2)
        return PolicyTables(
            own.parts, own.counts, _ObservedLessExpected(batch.treatment, self._laws(batch.size), weights)
        )

    def observed_weights(self, batch: ClusterBatch, kind: str) -> ObservedWeights:
        with np.errstate(divide="ignore"):
            return ObservedWeights.from_logs(batch, *map(np.log, self._weights(batch)))

    def __repr__(self) -> str:
        return f"AsAssigned({'' if self.reference_arm is None else f'reference={self.reference_arm!r}'})"


@dataclass(frozen=True)
class _Expected:
    """The table that gives every person the same law of exposure."""

    laws: Array

    def apply(self, means: Array) -> Array:
        return np.einsum("ctko,vmtk->cvmo", means.sum(axis=1), self.laws)


@dataclass(frozen=True)
class _ObservedLessExpected:
    """With the residual, this turns the weighted term into the observed outcome less its expectation."""

    treatment: Array
    laws: Array
    weights: Array  # (clusters, values, 3, people)

    def apply(self, means: Array) -> Array:
        clusters, size = self.treatment.shape
        peers = self.treatment.sum(axis=1, keepdims=True) - self.treatment
        observed = means[*np.indices((clusters, size)), self.treatment, peers]
        pooled = self.weights.reshape(clusters, -1, size) @ means.reshape(clusters, size, -1)
        pooled = pooled.reshape(*self.weights.shape[:3], *means.shape[2:])
        return self.weights @ observed[:, None] - np.einsum("cvmtko,vmtk->cvmo", pooled, self.laws)
