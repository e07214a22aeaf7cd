"""A checked description of one analysis, and its division into tasks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment
from npsaci_r.estimation.averages import Target
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.learners.choice import Learners
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.policies.base import Policy, Subsampling

_MOST_AVERAGED_SCORES = 125_000_000  # numbers in single precision, so 0.5 GB
_STREAMS = ("folds", "event", "censoring", "treatment", "subsample", "bootstrap", "response")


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
        if self.assignment is not None:
            # Dealing arm after arm gives every fold its share of each.
            turn = np.lexsort((turn, self.assignment.arm)).argsort()
        return turn % self.folds
