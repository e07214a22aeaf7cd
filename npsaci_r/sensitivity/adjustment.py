"""The sensitivity analysis's place in cross-fitting: it scores each fold's fits again, and gathers those scores."""

from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.crossfit.scores.plug_in import OutcomeRegression
from npsaci_r.policies.base import Subsampling
from npsaci_r.sensitivity.adjusted_scores import ConfoundedFold, ConfoundedScorer
from npsaci_r.sensitivity.moments import ConfoundedCombiner, ConfoundedEstimates
from npsaci_r.study.confounding import Confounding
from npsaci_r.study.populations import Target


@dataclass(frozen=True)
class ConfoundingAdjustment:
    confounding: Confounding

    def scorer(
        self, regression: OutcomeRegression, residuals: Array, targets: list[Target], subsampling: Subsampling
    ) -> ConfoundedScorer:
        return ConfoundedScorer(self.confounding.scored, regression, residuals, targets, subsampling)

    def combiner(self, plan: CrossFitPlan) -> "_ConfoundedCombiners":
        return _ConfoundedCombiners(plan, self.confounding)


class _ConfoundedCombiners:
    def __init__(self, plan: CrossFitPlan, confounding: Confounding) -> None:
        ratios, self._splits = (confounding.scored, confounding.cluster), plan.splits
        self._combiners = [
            ConfoundedCombiner(each.average.totals, plan.folds, plan.splits, each.policy.reference_index, *ratios)
            for each in plan.targets
        ]
        self._people = np.zeros((len(plan.cohort.treatment), 1 + len(plan.outcomes)))

    def add(self, fold: ConfoundedFold) -> None:
        self._people[fold.people] += np.column_stack([fold.treatment.linear, fold.outcomes]) / self._splits
        for combiner, sums in zip(self._combiners, fold.sums, strict=True):
            combiner.add(fold.clusters, sums)

    def finish(self) -> tuple[list[ConfoundedEstimates], Array]:
        """Each target's estimates; and for each person the treatment model's predictor, then their outcomes."""
        return [each.finish() for each in self._combiners], self._people
