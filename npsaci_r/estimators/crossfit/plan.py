"""A checked description of one analysis, and its division into tasks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.learners.choice import Learners
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.policies.base import Policy, Subsampling
from npsaci_r.study.populations import Target

_MOST_AVERAGED_SCORES = 125_000_000  # numbers in single precision, so 0.5 GB
_CLUSTERS_A_FOLD = 2
_STREAMS = ("folds", "event", "censoring", "treatment", "subsample", "bootstrap", "response", "missing")


@dataclass(frozen=True)
class Task:
    split: int
    fold: int

    def __str__(self) -> str:
        return f"split {self.split + 1}, fold {self.fold + 1}"


class Adjustment(Protocol):
    """Further scores from the same fits, such as those of a sensitivity analysis."""

    def scorer(self, regression: Any, residuals: Array, targets: list[Target], subsampling: Subsampling) -> Any:
        """For one fold. It is given each scored batch by `add`, and returns its own sums from `finish`."""

    def combiner(self, plan: "CrossFitPlan") -> Any:
        """For the whole run. It is given each fold's sums by `add`, and returns the estimates from `finish`."""


@dataclass(frozen=True)
class CrossFitPlan:
    """All that a task needs. A task's result is a function of this and of nothing else."""

    cohort: Cohort
    assignment: Assignment | None  # a known design, in place of a fitted treatment model
    targets: list[Target]
    outcomes: OutcomeColumns
    learners: Learners
    folds: int
    splits: int
    seed: int
    bounded: bool
    weights: str
    subsample: int
    peer_covariates: bool
    censoring_floor: float
    bootstrap: int
    small_sample: bool
    keep_scores: bool
    cache: Path | None
    adjustment: Adjustment | None = None

    @property
    def is_stratified(self) -> bool:
        return self.assignment is not None and bool(self.assignment.stratum.any())

    def is_plain(self, target: Target) -> bool:
        """Whether its estimate is the plain mean of independent scores, which can be reduced as they arrive."""
        return target.average.is_even and target.comparable is None and not self.is_stratified

    def is_thin(self, target: Target, split: int) -> bool:
        """Whether it is a subgroup that some fold lacks, or nearly, among an arm's treated or untreated."""
        cohort, labels = self.cohort, target.average.labels
        if "group" not in labels and labels.get("among") != "ineligible":
            return False
        inside, fold = target.average.weight > 0, self.fold_of_cluster(split)
        arm = self.assignment.arm if self.assignment else np.zeros(cohort.cluster_count, dtype=int)
        showing = np.zeros((2, arm.max() + 1, self.folds))
        for own, counts in enumerate(showing):
            clusters = np.unique(cohort.cluster[inside & (cohort.treatment == own)])
            np.add.at(counts, (arm[clusters], fold[clusters]), 1)
        showing = showing[showing.any(axis=2)]
        return bool(showing.min() == 0 or showing.mean(axis=1).min() < _CLUSTERS_A_FOLD)

    def tasks(self) -> list[Task]:
        return [Task(split, fold) for split in range(self.splits) for fold in range(self.folds)]

    def seed_for(self, stream: str, *indices: int) -> int:
        """A seed small enough for R, independent across streams, splits and folds."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(_STREAMS.index(stream), *indices))
        return int(sequence.generate_state(1)[0] % (2**31 - 2)) + 1

    def multipliers(self, policy: Policy | None = None) -> Multipliers:
        """The first policies, as far as memory allows, are bootstrapped once and not in every fold."""
        held, once = 0, False
        for own in dict.fromkeys(each.policy for each in self.targets):
            averages = sum(each.policy is own for each in self.targets)
            scores = averages * self.cohort.cluster_count * len(own.grid) * 3 * len(self.outcomes)
            if held + scores <= _MOST_AVERAGED_SCORES:
                held, once = held + scores, once or own is policy
        return Multipliers(self.bootstrap, self.seed_for("bootstrap"), normal=self.small_sample, once=once)

    def fold_of_cluster(self, split: int) -> Array:
        """The fold of each cluster in this split, as (clusters,)."""
        if self.cohort.given_folds is not None:
            return self.cohort.given_folds
        turn = np.random.default_rng(self.seed_for("folds", split)).permutation(self.cohort.cluster_count)
        if (assignment := self.assignment) is None:
            return turn % self.folds
        if assignment.is_matched and assignment.stratum.max() >= self.folds - 1:
            # A pair stays together, since each one's arm tells the other's.
            firsts = np.unique(assignment.stratum, return_index=True)[1]
            return turn[firsts].argsort().argsort()[assignment.stratum] % self.folds
        # Dealing arm after arm gives every fold its share of each.
        turn = np.lexsort((turn, assignment.stratum, assignment.arm)).argsort()
        return turn % self.folds
