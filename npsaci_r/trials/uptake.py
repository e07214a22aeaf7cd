"""The effect of assignment on uptake, and its covariance with that on the outcome, from the same clusters' scores."""

import numpy as np
import pandas as pd

from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.small_trial.adjustment import choose_covariates
from npsaci_r.estimators.small_trial.arm_means import arm_means
from npsaci_r.inference import estimands
from npsaci_r.inference.splits import SplitEstimates
from npsaci_r.results.assemble import Supplement
from npsaci_r.results.tables import grid_columns, stacked
from npsaci_r.study.study import Study


def uptake_of(study: Study, splits: list[SplitEstimates]) -> Supplement:
    """Complier effects are of the direct effect; where whole clusters were assigned, of the overall effect."""
    cohort, assignment, moments = study.cohort, study.assignment, []
    assert assignment is not None and cohort.uptake is not None
    name = "de" if (assignment.coverage % 1).any() else "oe"
    uptake = pd.Series(cohort.uptake)
    for alike in (cohort.cluster, cohort.per_person(assignment.arm), 0 * cohort.cluster):
        known = pd.Series(cohort.uptake).groupby([alike, cohort.treatment, cohort.can_be_treated])
        uptake = uptake.fillna(known.transform("mean"))
    uptake = uptake.fillna(0)
    for target, fitted in zip(study.targets, splits, strict=True):
        if not isinstance(policy := target.policy, AsAssigned) or target.average.has_ineligible:
            continue
        assert fitted.scores is not None
        taken = arm_means(
            cohort, target, choose_covariates(cohort, assignment, target.average.weight), uptake.to_numpy()[:, None]
        )
        effect, influence = (
            estimands.estimand(each, name, policy.reference_index) for each in (taken.estimate, taken.influence)
        )
        of_outcome = estimands.estimand(
            (fitted.scores - fitted.estimate[:, None, :, :3]).mean(axis=0), name, policy.reference_index
        )
        variance = (influence**2).sum(axis=0)
        correlation = (influence * of_outcome).sum(axis=0) / np.sqrt(
            np.maximum(variance * (of_outcome**2).sum(axis=0), 1e-300)
        )
        for outcome, columns in zip(study.outcomes.outcomes, study.outcomes.slices, strict=True):
            keys = (
                target.labels | {"outcome": outcome.name, "estimand": name} | grid_columns(policy.values, outcome.taus)
            )
            numbers = {
                "uptake": np.repeat(effect, len(outcome.taus)),
                "uptake_variance": np.repeat(variance, len(outcome.taus)),
            }
            moments.append(keys | numbers | {"correlation": correlation[:, columns].ravel()})
    return Supplement({"uptake": _by_arm(study), "uptake_effects": stacked(moments)})


def _by_arm(study: Study) -> pd.DataFrame:
    cohort, policy = study.cohort, next(each for each in study.policies if isinstance(each, AsAssigned))
    described, rows = policy.describe(), cohort.analysed & cohort.can_be_treated
    value = np.argsort(policy.arms)[policy.assignment.arm][cohort.cluster]
    people = pd.DataFrame({"theta": policy.grid[value], "arm": np.array(described["arms"], dtype=object)[value]})
    table = people.assign(assigned=cohort.treatment, took=cohort.uptake)[rows].groupby(["theta", "arm", "assigned"])[
        "took"
    ]
    return table.agg(people="count", took="sum", share="mean").astype({"took": int}).reset_index()
