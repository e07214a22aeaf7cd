"""What a study says of its estimates' intervals: which means have none, and how many people stand behind a risk."""

from dataclasses import replace

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimators.fit import Fit
from npsaci_r.estimators.fold_diagnostics import WeightSummary
from npsaci_r.estimators.probability_floor import ProbabilityFloor
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.means import IntervalRule
from npsaci_r.study.study import Study


def with_interval_rules(study: Study, fit: Fit) -> list[Estimates]:
    """Return each target's means, under the rule that the study gives their intervals."""
    outcomes = study.outcomes.outcomes
    is_risk = np.concatenate([np.full(len(outcome.taus), study.is_risk(outcome)) for outcome in outcomes])
    counts_people = study.options.small_sample and is_risk.any()
    sizes = _EffectiveSizes(study, is_risk) if counts_people else None
    by_target = []
    for index, (target, means) in enumerate(zip(study.targets, fit.estimates, strict=True)):
        rule = IntervalRule(
            small_sample=study.options.small_sample,
            no_interval=study.withheld[index].interval,
            no_estimate=study.withheld[index].estimate,
            informative=study.informative_clusters(target),
        )
        if sizes is not None and target.policy.is_distribution:
            people, overlap = sizes.of(means, [fold.weights[index] for fold in fit.checks])
            rule = replace(rule, people=people, overlap=overlap)
        by_target.append(means.with_rule(rule))
    return by_target


class _EffectiveSizes:
    """How many equally weighted people a risk is estimated from, which sets its interval where events are few.

    It is Kish's number from the weights w of treatment, (sum w)^2 / sum w^2, lessened by censoring and by missing
    outcomes.
    """

    def __init__(self, study: Study, is_risk: Array) -> None:
        cohort = study.cohort
        floor = ProbabilityFloor.of(study.options).least
        self._is_risk = is_risk
        self._near_0, self._near_1 = cohort.outcome.censoring_factors(study.outcomes.taus, floor)
        self._observed_share = cohort.observed.sum() / cohort.analysed.sum()

    def of(self, means: Estimates, by_fold: list[WeightSummary]) -> tuple[Array, Array]:
        """Return `IntervalRule`'s `people` and `overlap`, from the sums of one target's weights in every fold."""
        sums = np.array([[weights.total, *weights.by_person] for weights in by_fold])
        by_split = sums.reshape(means.split_count, -1, *sums.shape[1:]).sum(axis=1)
        totals, squares, products_with_reference = by_split.swapaxes(0, 1)
        squares = np.maximum(squares, 1e-100)

        risk = np.clip(means.estimate, 0, 1)
        censoring_factor = self._near_0 * (1 - risk) + self._near_1 * risk
        kish = np.median(totals**2 / squares, axis=0)
        people = np.maximum(kish[..., None] * self._observed_share / censoring_factor, 1)

        squares_at_reference = squares[:, [means.means.reference]]
        overlap = np.median(products_with_reference / np.sqrt(squares * squares_at_reference), axis=0)
        return np.where(self._is_risk, people, np.nan), np.clip(overlap, 0, 1)
