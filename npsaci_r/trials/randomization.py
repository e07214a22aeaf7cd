"""Randomisation tests: the assignment is redrawn as the design drew it, with covariates adjusted for blind to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import FixedCounts
from npsaci_r.estimators.small_trial.adjustment import choose_covariates, predicted_within
from npsaci_r.estimators.small_trial.centring import centred_within
from npsaci_r.estimators.small_trial.estimator import compared_effects
from npsaci_r.estimators.small_trial.outcomes import person_outcomes
from npsaci_r.inference.estimands import DEFINITIONS, MU_0, MU_1
from npsaci_r.inference.rates import rate_values
from npsaci_r.results.tables import stacked
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.trials.comparison import Comparison

_COLUMNS = ["policy", "outcome", "estimand", "theta", "tau", "p_value", "draws", "exact"]


@dataclass(frozen=True)
class RandomizationTests:
    """The tests of a trial. They are run when first wanted, since they can take as long as the estimates.

    Args:
        study: The trial.
        seed: Draws the assignments, where there are too many to try them all.
    """

    study: Study
    seed: int

    def __call__(self) -> pd.DataFrame:
        """Return a row for each effect that the trial's arms show."""
        study = self.study
        rng = np.random.default_rng(self.seed)
        # An arm may change who is lost without changing any outcome, so the models of loss must see the assignment.
        outcomes = person_outcomes(study).values
        names = np.array([outcome.name for outcome in study.outcomes.outcomes for _ in outcome.taus], dtype=object)
        blocks = []
        for target, support, withheld in zip(study.targets, study.support, study.withheld, strict=True):
            if not isinstance(target.policy, AsAssigned):
                continue
            # Too few clusters for an interval are enough for a test. Outcomes that were never seen are not.
            is_unseen = withheld.estimate | (withheld.interval & support.holds[..., None])
            # A rate is tested by each person's events, less those that the rate of all arms together would give.
            values = rate_values(outcomes, study.outcomes.is_rate, target.average.weight)
            for effect in _effects(study.cohort, target, support.unseen < 1, values):
                if not len(effect.comparison.group):
                    continue
                test = effect.comparison.test(rng)
                test["p_value"][is_unseen[effect.values, effect.means].any(axis=0)] = np.nan
                keys = {
                    "outcome": names,
                    "estimand": effect.estimand,
                    "theta": effect.theta,
                    "tau": study.outcomes.taus,
                }
                blocks.append(target.labels | keys | test)
        if not blocks:
            return pd.DataFrame(columns=_COLUMNS)
        return stacked(blocks)


class _Effect(NamedTuple):
    """One row of the tests.

    Attributes:
        estimand: Its name.
        theta: Its policy value, which is NaN for all named arms at once.
        comparison: The groups that are redrawn.
        values: The position of each group's policy value.
        means: Which of the three means each group has.
    """

    estimand: str
    theta: float
    comparison: Comparison
    values: list[int]
    means: list[int]


def _effects(cohort: Cohort, target: Target, is_shown: Array, outcomes: Array) -> Iterator[_Effect]:
    """Yield each effect that can be tested.

    Args:
        cohort: The data.
        target: The trial's arms, and the population's weights.
        is_shown: Which means the data show, as (values, 3).
        outcomes: Uncensored outcomes, as (people, columns).
    """
    policy = target.policy
    reference = policy.reference_index
    weight = target.average.weight
    covariates = choose_covariates(cohort, policy.assignment, weight)
    adjusted = outcomes - predicted_within(covariates.within, outcomes, cohort.cluster, weight > 0)

    def between_arms(estimand: str, theta: float, others: list[int]) -> _Effect:
        values = [reference, *others]
        mean = DEFINITIONS[estimand].first
        comparison = _of_clusters(cohort, target, adjusted, covariates.between, policy.arms[values], mean)
        return _Effect(estimand, theta, comparison, values, [mean] * len(values))

    compared = list(compared_effects(target, is_shown))
    for estimand, value in compared:
        if estimand == "de":
            comparison = _of_people(cohort, target, adjusted, policy.arms[value])
            yield _Effect(estimand, policy.grid[value], comparison, [value, value], [MU_0, MU_1])
        else:
            yield between_arms(estimand, policy.grid[value], [value])
    if policy.names_arms and len(compared) > 1:
        yield between_arms("oe", np.nan, [value for _, value in compared])


def _of_people(cohort: Cohort, target: Target, outcomes: Array, arm: int) -> Comparison:
    """Return the treated and the untreated of one arm, whose treatments are redrawn within clusters.

    People outside the population take part in the draw, with no weight.
    """
    assignment = target.policy.assignment
    in_arm = assignment.cohort.per_person(assignment.arm == arm)
    randomised = in_arm & (assignment.probability > 0) & (assignment.probability < 1)
    rows = cohort.exposure.eligible_rows[randomised]
    cluster = cohort.cluster[rows]
    weights = target.by_mean[MU_1].weight[rows] / assignment.arm_probabilities()[cluster, arm]
    block = assignment.block[randomised] if isinstance(assignment, FixedCounts) else None
    centred = centred_within(outcomes[rows], cluster if block is None else block, weights)
    treated = assignment.probability[randomised]
    return Comparison(centred, weights, cohort.treatment[rows], np.column_stack([1 - treated, treated]), block)


def _of_clusters(
    cohort: Cohort, target: Target, outcomes: Array, covariates: Array, arms: Array, mean: int
) -> Comparison:
    """Return the clusters of some arms, which are redrawn within strata.

    Args:
        cohort: The data.
        target: The trial's arms, and the population's weights.
        outcomes: Adjusted outcomes, as (people, columns).
        covariates: Those of whole clusters, as (clusters, columns).
        arms: The arms, of which the reference is first.
        mean: Whether each cluster keeps its mean of everyone, of the treated or of the untreated.
    """
    assignment = target.policy.assignment
    average = target.by_mean[mean]
    person_weights = average.weight * target.policy.inverse_probabilities(cohort)[:, mean]
    totals = group_sums(person_weights, cohort.sizes)
    kept = np.isin(assignment.arm, arms) & (totals > 0)
    counts = assignment.cells(kept)[:, arms]
    kept &= counts.all(axis=1)[assignment.stratum]

    stratum = assignment.stratum[kept]
    weights = average.totals[kept]
    means = group_sums(person_weights[:, None] * outcomes, cohort.sizes)[kept] / totals[kept, None]
    means = centred_within(means, stratum, weights)
    covariates = centred_within(covariates[kept], stratum, weights)
    if covariates.size:
        means = means - covariates @ np.linalg.lstsq(covariates, means)[0]

    group = (assignment.arm[kept, None] == arms).argmax(axis=1)
    probability = counts[stratum] / counts[stratum].sum(axis=1, keepdims=True)
    return Comparison(means, weights, group, probability, stratum)
