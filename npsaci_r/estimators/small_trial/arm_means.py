"""The arms' means by a regression of the clusters' means, with each cluster's influence on them."""

from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.estimators.small_trial.adjustment import Covariates, less_means
from npsaci_r.estimators.small_trial.regression import ClusterRegression
from npsaci_r.inference.estimands import DEFINITIONS
from npsaci_r.study.populations import Target


@dataclass(frozen=True)
class ArmMeans:
    estimate: Array  # (values, 3, columns); 0 for a mean that no one shows
    influence: Array  # (clusters, values, 3, columns); in a matched trial, a stratum's first cluster has it all
    degrees: Array  # (values, estimands)
    weights: Array  # (people, 3): in the means of their own arm


def arm_means(cohort: Cohort, target: Target, covariates: Covariates, outcomes: Array) -> ArmMeans:
    """Of (people, columns) outcomes. One regression gives mu, and another gives mu_1 and mu_0 together."""
    policy, assignment = target.policy, target.policy.assignment
    weights = target.weights() * policy.inverse_chances(cohort)
    weights[:, target.mean_count :] = 0
    slopes = covariates.slopes(outcomes, 2 * cohort.cluster + cohort.treatment, target.average.weight > 0)
    predicted = covariates.within @ slopes
    value = np.argsort(policy.arms)[assignment.arm]
    firsts = np.unique(assignment.stratum, return_index=True)[1]
    unit = firsts[assignment.stratum] if assignment.is_matched else np.arange(cohort.cluster_count)
    shape = len(policy.grid), 3, outcomes.shape[1]
    estimate, influence = np.zeros(shape), np.zeros((cohort.cluster_count, *shape))
    degrees, totals = np.ones((len(policy.grid), len(DEFINITIONS))), group_sums(weights, cohort.sizes)
    sums = np.stack([group_sums(each[:, None] * (outcomes - predicted), cohort.sizes) for each in weights.T], axis=1)
    for means in ([0], [1, 2]):
        cluster, mean = np.nonzero(totals * np.isin(np.arange(3), means))
        if not len(cluster):
            continue
        cells, cell = np.unique(3 * value[cluster] + mean, return_inverse=True)
        average = target.by_mean[means[0]]
        share = average.totals / average.totals.sum()
        for adjusting in _adjustments(target, covariates.between, share):
            design = np.hstack([np.eye(len(cells))[cell], adjusting[cluster]])
            regression = ClusterRegression(design, totals[cluster, mean], unit[cluster], cohort.cluster_count)
            if not regression.saturated:
                break
        coefficients, by_unit = regression.fit(sums[cluster, mean] / totals[cluster, mean, None])
        # The covariates' own mean is estimated too. That adds the same to every mean's error, and nothing to an
        # effect's.
        personal = group_sums(average.weight[:, None] * predicted, cohort.sizes) / average.totals.sum()
        of_covariates = np.zeros(personal.shape)
        np.add.at(
            of_covariates,
            unit,
            personal + share[:, None] * (adjusting @ coefficients[len(cells) :] - personal.sum(axis=0)),
        )
        estimate[cells // 3, cells % 3] = coefficients[: len(cells)] + personal.sum(axis=0)
        influence[:, cells // 3, cells % 3] = by_unit[:, : len(cells)] + of_covariates[:, None]
        _fill_degrees(
            degrees,
            regression,
            dict(zip(cells.tolist(), np.eye(design.shape[1]), strict=False)),
            policy.reference_index,
        )
    return ArmMeans(estimate, influence, degrees, weights)


def _adjustments(target: Target, covariates: Array, share: Array) -> list[Array]:
    """Centred columns for each cluster, and fewer in case those leave some cluster no residual.

    The weights already allow for the strata, so leaving them out costs precision only. Pairs need no columns, since
    the variance comes from differences between pairs.
    """
    assignment, everyone = target.policy.assignment, np.zeros(len(share), dtype=int)
    if assignment.is_matched:
        return [less_means(covariates, assignment.stratum, share), covariates[:, :0]]
    strata = assignment.stratum[:, None] == np.unique(assignment.stratum[share > 0])[1:]
    options = [np.hstack([strata, covariates]), strata, covariates, covariates[:, :0]]
    return [less_means(each * 1.0, everyone, share) for each in options]


def _fill_degrees(degrees: Array, regression: ClusterRegression, coefficient: dict[int, Array], reference: int) -> None:
    for value in range(len(degrees)):
        for index, (first, second, at_reference) in enumerate(DEFINITIONS.values()):
            sides = [
                3 * value + first,
                *([] if second is None else [3 * (reference if at_reference else value) + second]),
            ]
            if set(sides) <= set(coefficient):
                degrees[value, index] = regression.degrees(
                    coefficient[sides[0]] - sum(coefficient[each] for each in sides[1:])
                )
