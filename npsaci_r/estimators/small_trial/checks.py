"""The diagnostics of a small trial, which has known probabilities of treatment where other studies have a model."""

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment
from npsaci_r.estimators.fold_diagnostics import PROPENSITY_BINS, FoldChecks, WeightCheck, WeightSummary
from npsaci_r.estimators.small_trial.arm_means import ArmMeans
from npsaci_r.estimators.small_trial.outcomes import PersonOutcomes
from npsaci_r.study.study import Study


def checks_of(study: Study, outcomes: PersonOutcomes, means: list[ArmMeans]) -> FoldChecks:
    """Return how the weights behaved.

    Args:
        study: The trial.
        outcomes: Its uncensored outcomes, with the weights for censoring and missingness that made them.
        means: The arms' means of each of the study's targets.
    """
    assert study.assignment is not None
    weights = [
        _weight_summary(target.policy, of_target.weights, study.cohort.sizes)
        for target, of_target in zip(study.targets, means, strict=True)
    ]
    return FoldChecks(
        weights=weights,
        smallest_censoring=outcomes.censoring.smallest,
        floored=outcomes.censoring.floored,
        losses={},
        propensity_histogram=_propensity_histogram(study.assignment),
        intercept_sd=np.nan,
        least_observed=outcomes.least_observed,
    )


def _weight_summary(policy: AsAssigned, weights: Array, sizes: Array) -> WeightSummary:
    """Summarise the (people, 3) weights by cluster. A cluster has none in an arm other than its own."""
    totals = group_sums(weights, sizes)[:, None]
    squares = group_sums(weights**2, sizes)[:, None]
    in_arm = policy.assignment.arm[:, None] == policy.arms
    with np.errstate(divide="ignore"):
        log_weights = np.log(np.where(in_arm[..., None], totals, 0.0))
    summed_coverage = len(sizes) * policy.assignment.coverage[policy.arms]
    check = WeightCheck(len(policy.grid), policy.reference_index)
    check.add(log_weights, summed_coverage, squares / np.maximum(totals**2, 1e-300))
    return check.summary()


def _propensity_histogram(assignment: Assignment) -> Array:
    """Count the untreated and the treated by their probability of treatment before arms were drawn, as (2, bins)."""
    probability = assignment.probability
    if len(assignment.labels) > 1:
        probability = assignment.cohort.per_person(assignment.arm_probabilities() @ assignment.coverage)
    bins = np.minimum(probability * PROPENSITY_BINS, PROPENSITY_BINS - 1).astype(int)
    histogram = np.zeros((2, PROPENSITY_BINS), dtype=int)
    np.add.at(histogram, (assignment.cohort.treatment, bins), 1)
    return histogram
