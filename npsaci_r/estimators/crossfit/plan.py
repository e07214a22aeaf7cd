"""A checked description of one cross-fitted analysis, and its division into tasks."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.learners.choice import Learners
from npsaci_r.learners.tuning import Tuning
from npsaci_r.options import Options
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.policies.base import Policy, Subsampling
from npsaci_r.study.populations import Target

_MOST_AVERAGED_SCORES = 125_000_000  # numbers in single precision, so 0.5 GB
_CLUSTERS_A_FOLD = 2  # with fewer on average, a subgroup is thin
# A stream's position decides its seeds, so a new one goes last.
_STREAMS = ("folds", "event", "censoring", "treatment", "subsample", "bootstrap", "response", "missing")


@dataclass(frozen=True)
class Task:
    """One fold of one split, each counted from 0."""

    split: int
    fold: int

    def __str__(self) -> str:
        return f"split {self.split + 1}, fold {self.fold + 1}"


class Adjustment(Protocol):
    """Further scores from the same fits, such as those of a sensitivity analysis."""

    def scorer(self, regression: Any, residuals: Array, targets: list[Target], subsampling: Subsampling) -> Any:
        """Return a scorer for one fold. It is given each scored batch by `add`, and returns its sums from `finish`."""

    def combiner(self, plan: "CrossFitPlan") -> Any:
        """Return a combiner for the run. It is given each fold's sums by `add`, and returns estimates from `finish`."""


@dataclass(frozen=True)
class CrossFitPlan:
    """All that a task needs. A task's result is a function of this and of nothing else.

    Attributes:
        cohort: The data.
        assignment: A known design, which takes the place of a fitted treatment model.
        targets: The policies and averages.
        outcomes: The outcomes whose means are wanted.
        options: The options of fitting and of confidence intervals. The fields below settle those left open there.
        learners: A learner for each model that is fitted.
        folds: The number of folds in a split.
        splits: The number of splits, or the most that will be run.
        seed: It decides every random draw.
        keep_scores: Whether tasks hand back each cluster's scores.
        cache: The folder of fitted models, if there is one.
        adjustment: Further scores to work out, if any.
        tunings: For each model whose stack was tuned before the folds, the numbers that it fits with.
    """

    cohort: Cohort
    assignment: Assignment | None
    targets: list[Target]
    outcomes: OutcomeColumns
    options: Options
    learners: Learners
    folds: int
    splits: int
    seed: int
    keep_scores: bool
    cache: Path | None
    adjustment: Adjustment | None = None
    tunings: dict[str, Tuning] = field(default_factory=dict)

    @property
    def is_stratified(self) -> bool:
        """Whether a trial was randomised within strata, which ties its clusters' scores together."""
        return self.assignment is not None and bool(self.assignment.stratum.any())

    def is_plain(self, target: Target) -> bool:
        """Return whether its estimate is the plain mean of independent scores, which can be reduced as they arrive."""
        return target.average.is_even and target.comparable is None and not self.is_stratified

    def is_scored_by_person(self, target: Target) -> bool:
        """Return whether each person has a weight of their own in its scores, and not their cluster's."""
        return isinstance(target.policy, AsAssigned) or self.cohort.exposure.weights_are_personal(self.options.weights)

    def thin_targets(self, split: int) -> list[Target]:
        """Return the targets whose weights cannot be bounded by their own mean in each fold of this split."""
        thin = []
        for target in self.targets:
            compares_within_strata = self.is_stratified and isinstance(target.policy, AsAssigned)
            if compares_within_strata or self._is_scarce(target, split):
                thin.append(target)
        return thin

    def _is_scarce(self, target: Target, split: int) -> bool:
        """Return whether it is a part of the cohort that a fold lacks, or nearly, in an arm's treated or untreated."""
        if not (target.population.is_subgroup or target.population.is_ineligible):
            return False
        cohort = self.cohort
        fold = self.fold_of_cluster(split)
        arm = self.assignment.arm if self.assignment else np.zeros(cohort.cluster_count, dtype=int)
        cluster_counts = np.zeros((2, arm.max() + 1, self.folds))
        for treatment in (0, 1):
            clusters = np.unique(cohort.cluster[(target.average.weight > 0) & (cohort.treatment == treatment)])
            np.add.at(cluster_counts[treatment], (arm[clusters], fold[clusters]), 1)
        # A pair of treatment and arm that no fold has is a matter of support, and not of the folds.
        by_fold = cluster_counts[cluster_counts.any(axis=2)]
        return bool(by_fold.min() == 0 or by_fold.mean(axis=1).min() < _CLUSTERS_A_FOLD)

    def tasks(self) -> list[Task]:
        """Return every task, in the order in which their results are combined."""
        return [Task(split, fold) for split in range(self.splits) for fold in range(self.folds)]

    def seed_for(self, stream: str, *indices: int) -> int:
        """Return a seed that is small enough for R, and independent across streams and indices such as the fold."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(_STREAMS.index(stream), *indices))
        return int(sequence.generate_state(1)[0] % (2**31 - 2)) + 1

    def multipliers(self, policy: Policy | None = None) -> Multipliers:
        """Return the bootstrap's multipliers for a policy."""
        return Multipliers(
            self.options.bootstrap,
            self.seed_for("bootstrap"),
            normal=self.options.small_sample,
            once=any(policy is other for other in self._policies_bootstrapped_once()),
        )

    def _policies_bootstrapped_once(self) -> list[Policy]:
        """Return the first policies whose scores fit in memory. The others are bootstrapped in every fold."""
        policies = []
        room = _MOST_AVERAGED_SCORES
        for policy in dict.fromkeys(target.policy for target in self.targets):
            average_count = sum(target.policy is policy for target in self.targets)
            score_count = average_count * self.cohort.cluster_count * len(policy.grid) * 3 * len(self.outcomes)
            if score_count <= room:
                room -= score_count
                policies.append(policy)
        return policies

    def fold_of_cluster(self, split: int) -> Array:
        """Return the fold of each cluster in this split, as (clusters,). Clusters are dealt to the folds in turn."""
        if self.cohort.given_folds is not None:
            return self.cohort.given_folds
        turn = np.random.default_rng(self.seed_for("folds", split)).permutation(self.cohort.cluster_count)
        assignment = self.assignment
        if assignment is None:
            return turn % self.folds
        if assignment.is_matched and assignment.stratum.max() >= self.folds - 1:
            # A pair stays together, since each one's arm tells the other's.
            first_of_pair = np.unique(assignment.stratum, return_index=True)[1]
            turn_of_pair = turn[first_of_pair].argsort().argsort()
            return turn_of_pair[assignment.stratum] % self.folds
        # Dealing arm after arm gives every fold its share of each.
        turn = np.lexsort((turn, assignment.stratum, assignment.arm)).argsort()
        return turn % self.folds
