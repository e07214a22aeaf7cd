"""The estimator for a trial with few clusters. Randomisation protects any working model, so a small one serves."""

from typing import Any

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.estimators.fit import Fit
from npsaci_r.estimators.fold_diagnostics import PROPENSITY_BINS, FoldChecks, WeightCheck, WeightSummary
from npsaci_r.estimators.small_trial.adjustment import Covariates, choose_covariates
from npsaci_r.estimators.small_trial.arm_means import arm_means
from npsaci_r.estimators.small_trial.outcomes import PersonOutcomes
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.inference import estimands
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.splits import SplitEstimates, from_influence
from npsaci_r.study.study import Study

MOST_CLUSTERS = 60


def fit_small_trial(study: Study, seed: int) -> Fit:
    """The seed serves the bands and the randomisation tests alone."""
    cohort, assignment, options, stopwatch = study.cohort, study.assignment, study.options, Stopwatch()
    assert assignment is not None
    with stopwatch.stage("fit"):
        cell = 4 * cohort.per_person(assignment.arm) + 2 * cohort.can_be_treated + cohort.treatment
        outcomes = PersonOutcomes(cohort, study.outcomes, cell, options.censoring_floor)
        covariates = {each: choose_covariates(cohort, assignment, each.weight) for each in study.averages}
        means = [arm_means(cohort, each, covariates[each.average], outcomes.values) for each in study.targets]
    multipliers = Multipliers(options.bootstrap, seed, normal=True)
    estimates = [
        from_influence(each.estimate, each.influence, target.policy.reference_index, multipliers, each.degrees)
        for target, each in zip(study.targets, means, strict=True)
    ]
    chance = (
        (assignment.arm_chances() @ assignment.coverage)[assignment.cohort.cluster]
        if len(assignment.labels) > 1
        else assignment.chance
    )
    histogram = np.zeros((2, PROPENSITY_BINS), dtype=int)
    np.add.at(
        histogram,
        (assignment.cohort.treatment, np.minimum(chance * PROPENSITY_BINS, PROPENSITY_BINS - 1).astype(int)),
        1,
    )
    weights = [_weights(study, target.policy, each.weights) for target, each in zip(study.targets, means, strict=True)]
    censoring = outcomes.censoring.smallest, outcomes.censoring.floored
    checks = FoldChecks(weights, *censoring, {}, histogram, np.nan, least_observed=outcomes.least_observed)
    settings = {"method": "small trial", "folds": 1, "splits": 1, "learners": {}, "seed": seed, "bootstrap_seed": seed}
    settings |= {name: getattr(options, name) for name in ("bootstrap", "censoring_floor")}
    settings |= {"seconds": dict(stopwatch.seconds), "trial": _described(study, list(covariates.values()), estimates)}
    return Fit(estimates, [checks], settings, _covariances(study, [each.influence for each in means]))


def _weights(study: Study, policy: Any, weights: Array) -> WeightSummary:
    totals, squares = (group_sums(weights**power, study.cohort.sizes)[:, None] for power in (1, 2))
    check = WeightCheck(len(policy.grid), policy.reference_index)
    with np.errstate(divide="ignore"):
        logs = np.log(totals * (policy.assignment.arm[:, None] == policy.arms)[..., None])
    check.add(logs, len(totals) * policy.assignment.coverage[policy.arms], squares / np.maximum(totals**2, 1e-300))
    return check.summary()


def _covariances(study: Study, influences: list[Array]) -> dict[str, Array]:
    """Between a policy's averages, as (1, values, estimands, columns, averages, averages)."""
    found = {}
    for policy in study.policies if study.cohort.group is not None else []:
        own = [each for target, each in zip(study.targets, influences, strict=True) if target.policy is policy]
        influence = estimands.all_estimands(np.array(own), policy.reference_index)
        found[policy.name] = np.einsum("aivec,bivec->vecab", influence, influence)[None]
    return found


def _described(study: Study, covariates: list[Covariates], estimates: list[SplitEstimates]) -> dict[str, Any]:
    degrees = []
    for target, support, each in zip(study.targets, study.support, estimates, strict=True):
        assert each.degrees is not None
        for name in ("de", *estimands.AGAINST_REFERENCE) if target.mean_count == 3 else ("oe",):
            shown = np.logical_and(*estimands.sides(support.holds, name, target.policy.reference_index))
            shown[target.policy.reference_index] &= name == "de"
            degrees += each.degrees[shown, estimands.NAMES.index(name)].tolist()
    names = {
        kind: [*dict.fromkeys(name for each in covariates for name in getattr(each, f"{kind}_names"))]
        for kind in ("within", "between", "unused")
    }
    return names | {"degrees": [min(degrees), max(degrees)] if degrees else None}
