"""The effect of assignment on uptake, and its correlation with that on the outcome, from the same clusters' scores."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.small_trial.adjustment import choose_covariates
from npsaci_r.estimators.small_trial.arm_means import ArmMeans, arm_means
from npsaci_r.inference import estimands
from npsaci_r.inference.bands import correlation_of_draws
from npsaci_r.inference.estimates import Estimates
from npsaci_r.results.assemble import Supplement
from npsaci_r.results.tables import grid_columns, stacked
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study


def uptake_of(study: Study, by_target: list[Estimates]) -> Supplement:
    """Return the table of uptake by arm, and the divisors of the complier effects and of the cases for each taker.

    Args:
        study: A trial with a column of uptake.
        by_target: Each target's mean outcomes, with their scores.
    """
    uptake = _filled_uptake(study)
    for_compliers = []
    overall = []
    for target, means in zip(study.targets, by_target, strict=True):
        if not isinstance(target.policy, AsAssigned) or target.population.is_ineligible:
            continue
        assignment = target.policy.assignment
        covariates = choose_covariates(study.cohort, assignment, target.average.weight)
        taken = arm_means(study.cohort, target, covariates, uptake[:, None])
        overall += _effects_on_uptake(study, target, means, taken, "oe")
        if not target.population.has_ineligible:
            # A complier effect is of the direct effect; with whole clusters, of the overall one.
            assigns_people = (assignment.coverage % 1 != 0).any()
            for_compliers += _effects_on_uptake(study, target, means, taken, "de" if assigns_people else "oe")
    tables = {"uptake": _by_arm(study), "uptake_effects": stacked(for_compliers), "overall_uptake": stacked(overall)}
    return Supplement(tables)


def _filled_uptake(study: Study) -> Array:
    """Return each person's uptake. Where it is unknown, it is the mean of those assigned alike, as nearby as can be."""
    cohort = study.cohort
    assert study.assignment is not None
    recorded = pd.Series(cohort.uptake)
    uptake = recorded
    for neighbours in (cohort.cluster, cohort.per_person(study.assignment.arm), np.zeros(len(recorded))):
        alike = recorded.groupby([neighbours, cohort.treatment, cohort.exposure.eligible])
        uptake = uptake.fillna(alike.transform("mean"))
    return uptake.fillna(0).to_numpy()


def _effects_on_uptake(
    study: Study, target: Target, means: Estimates, taken: ArmMeans, name: str
) -> list[dict[str, Any]]:
    """Return a block of rows for each outcome, with the effect `name` on the uptake whose means are `taken`."""
    policy = target.policy
    effect = estimands.estimand(taken.estimate, name, policy.reference_index)
    influence = estimands.estimand(taken.influence, name, policy.reference_index)
    variance = (influence**2).sum(axis=0)
    correlation = correlation_of_draws(influence, means.estimand(name).influence())

    blocks = []
    for outcome, columns in zip(study.outcomes.outcomes, study.outcomes.slices, strict=True):
        block = target.labels | {"outcome": outcome.name, "estimand": name} | grid_columns(policy.values, outcome.taus)
        block["uptake"] = np.repeat(effect, len(outcome.taus))
        block["uptake_variance"] = np.repeat(variance, len(outcome.taus))
        block["correlation"] = correlation[:, columns].ravel()
        blocks.append(block)
    return blocks


def _by_arm(study: Study) -> pd.DataFrame:
    """Return how many of the eligible took the treatment, by arm and by what they were assigned."""
    cohort = study.cohort
    policy = next(policy for policy in study.policies if isinstance(policy, AsAssigned))
    value = cohort.per_person(policy.value_of_cluster)
    arms = np.array(policy.describe()["arms"], dtype=object)
    people = pd.DataFrame(
        {"theta": policy.grid[value], "arm": arms[value], "assigned": cohort.treatment, "took": cohort.uptake}
    )
    took = people[cohort.analysed & cohort.exposure.eligible].groupby(["theta", "arm", "assigned"])["took"]
    return took.agg(people="count", took="sum", share="mean").astype({"took": int}).reset_index()
