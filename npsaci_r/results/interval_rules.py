"""What a study says of its estimates' intervals: which means have none, and how many people stand behind a risk."""

from dataclasses import replace

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.fit import Fit
from npsaci_r.estimators.fold_diagnostics import WeightSummary
from npsaci_r.estimators.probability_floor import ProbabilityFloor
from npsaci_r.estimators.small_trial.centring import sums_by
from npsaci_r.inference.estimands import MEANS
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.means import IntervalRule
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study


def with_interval_rules(study: Study, fit: Fit) -> list[Estimates]:
    """Return each target's means, under the rule that the study gives their intervals."""
    by_target = []
    for index, (target, means) in enumerate(zip(study.targets, fit.estimates, strict=True)):
        rule = IntervalRule(
            small_sample=study.options.small_sample,
            as_independent=target.policy.names_arms,
            no_interval=study.withheld[index].interval | means.means.lacks_time_at_risk,
            no_estimate=study.withheld[index].estimate | means.means.lacks_time_at_risk,
            informative=study.informative_clusters(target),
        )
        sizes = EffectiveSizes.wanted_in(study, target)
        if sizes is not None and target.policy.is_distribution:
            people, overlap = sizes.of(means, [fold.weights[index] for fold in fit.checks])
            rule = replace(rule, people=people, overlap=overlap, is_rate=sizes.rates_among(means))
            if isinstance(target.policy, AsAssigned):
                rule = replace(rule, arm_degrees=_arm_degrees(target, means))
        by_target.append(means.with_rule(rule))
    return by_target


def _arm_degrees(target: Target, means: Estimates) -> Array:
    """Return the degrees of freedom of each arm's means: the regression's, or else its number of clusters less 1."""
    if means.means.design_degrees is not None:
        return means.means.design_degrees[:, : len(MEANS)]
    clusters = sums_by((target.totals > 0).astype(float), target.policy.value_of_cluster, means.shape[0])
    return np.broadcast_to(np.maximum(clusters - 1, 1)[..., None], means.shape)


def _people_behind_means(study: Study, target: Target) -> list[list[Array]]:
    """Return a mask of the people behind each of the three means: for each of a trial's arms, or else once for all."""
    cohort = study.cohort
    has_weight = target.weights() > 0
    by_mean = [
        has_weight[:, 0],
        has_weight[:, 1] & (cohort.treatment == 1),
        has_weight[:, 2] & (cohort.treatment == 0),
    ]
    if not isinstance(target.policy, AsAssigned):
        return [by_mean]
    value_of_person = cohort.per_person(target.policy.value_of_cluster)
    return [[people & (value_of_person == value) for people in by_mean] for value in range(len(target.policy.arms))]


class EffectiveSizes:
    """How many equally weighted people a risk is estimated from, which sets its interval where events are few.

    It is Kish's number from the weights w of treatment, (sum w)^2 / sum w^2, lessened by censoring and by missing
    outcomes. Those losses are the mean's own, since one arm, treatment or subgroup may lose far more than the others.
    A rate has those people's time at risk.

    Args:
        study: What was asked.
        target: The population and the policy.
        is_risk: Which of its outcome columns are risks.
    """

    def __init__(self, study: Study, target: Target, is_risk: Array) -> None:
        cohort = study.cohort
        floor = ProbabilityFloor.of(study.options).least
        self._is_risk = is_risk
        self._is_rate = study.outcomes.is_rate
        taus = study.outcomes.taus
        groups = _people_behind_means(study, target)
        self._observed_share = np.ones((len(groups), len(MEANS)))
        self._near_0 = np.ones((len(groups), len(MEANS), len(taus)))
        self._near_1 = np.ones_like(self._near_0)
        for value, mean in np.ndindex(self._observed_share.shape):
            people = groups[value][mean]
            seen = people & cohort.observed
            if not seen.any():  # such a mean has no interval, unless it is extrapolated from everyone else
                people = cohort.analysed
                seen = cohort.observed
            self._observed_share[value, mean] = seen.sum() / people.sum()
            self._near_0[value, mean], self._near_1[value, mean] = cohort.outcome.censoring_factors(taus, floor, seen)

    @classmethod
    def wanted_in(cls, study: Study, target: Target) -> "EffectiveSizes | None":
        """Return a target's, or None if the study has no risk or rate, or did without the small-sample corrections."""
        outcomes = study.outcomes.outcomes
        is_risk = np.concatenate([np.full(len(outcome.taus), study.is_risk(outcome)) for outcome in outcomes])
        is_wanted = study.options.small_sample and (is_risk | study.outcomes.is_rate).any()
        return cls(study, target, is_risk) if is_wanted else None

    def people(self, means: Estimates, kish: Array) -> Array:
        """Return `IntervalRule`'s `people`, given Kish's number of those with an outcome, as (values, 3)."""
        risk = np.clip(np.nan_to_num(means.estimate), 0, 1)
        censoring_factor = self._near_0 * (1 - risk) + self._near_1 * risk
        people = np.where(self._is_risk, np.maximum(kish[..., None] / censoring_factor, 1), np.nan)
        time_at_risk = means.means.time_at_risk
        if time_at_risk is None:
            return people
        person_time = np.maximum(kish[..., None] / self._near_0, 1) * np.where(time_at_risk > 0, time_at_risk, 1)
        return np.where(self._is_rate, person_time, people)

    def rates_among(self, means: Estimates) -> Array | None:
        """Return `IntervalRule`'s `is_rate` for these `means`."""
        return np.broadcast_to(self._is_rate, means.shape) if self._is_rate.any() else None

    def of(self, means: Estimates, by_fold: list[WeightSummary]) -> tuple[Array, Array]:
        """Return `IntervalRule`'s `people` and `overlap`, from the sums of one target's weights in every fold."""
        sums = np.array([[weights.total, *weights.by_person] for weights in by_fold])
        by_split = sums.reshape(means.split_count, -1, *sums.shape[1:]).sum(axis=1)
        totals, squares, products_with_reference = by_split.swapaxes(0, 1)
        squares = np.maximum(squares, 1e-100)

        people = self.people(means, np.median(totals**2 / squares, axis=0) * self._observed_share)

        squares_at_reference = squares[:, [means.means.reference]]
        overlap = np.median(products_with_reference / np.sqrt(squares * squares_at_reference), axis=0)
        return people, np.clip(overlap, 0, 1)
