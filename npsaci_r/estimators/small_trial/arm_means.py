"""The arms' means by a regression of the clusters' means, with each cluster's influence on them.

First the slopes within clusters take out what people's own covariates predict. The clusters' means of what is left are
regressed on an indicator of each arm and on centred strata and covariates. An arm's mean is its coefficient, plus the
mean of the predictions over all arms. One regression gives mu, and another gives mu_1 and mu_0 together.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment
from npsaci_r.estimators.small_trial.adjustment import Covariates, predicted_within
from npsaci_r.estimators.small_trial.centring import centred_within, sums_by
from npsaci_r.estimators.small_trial.regression import ClusterRegression
from npsaci_r.inference.estimands import DEFINITIONS, MU, MU_0, MU_1
from npsaci_r.study.populations import Target


@dataclass(frozen=True)
class MeansRegression:
    """A regression of the clusters' means, whose first coefficients are some of the arms' means.

    Attributes:
        regression: The regression.
        value: The policy value, that is the arm, of each of those coefficients.
        mean: Which of the three means each of them is.
    """

    regression: ClusterRegression
    value: Array
    mean: Array

    def as_columns(self) -> dict[str, Array]:
        """Return the rows of a regression of mu, without their outcomes, as `from_columns` reads them."""
        design = self.regression.design
        count = len(self.value)
        columns = {"value": self.value[design[:, :count].argmax(axis=1)]}
        columns |= {"weight": self.regression.weights, "unit": self.regression.units}
        return columns | {f"adjusting_{number}": column for number, column in enumerate(design[:, count:].T)}

    @classmethod
    def from_columns(cls, columns: Mapping[str, Array]) -> "MeansRegression":
        """Return the regression of mu that has these `columns`."""
        values, position = np.unique(columns["value"], return_inverse=True)
        adjusting = [column for name, column in columns.items() if name.startswith("adjusting_")]
        design = np.column_stack([np.eye(len(values))[position], *adjusting])
        units = columns["unit"]
        regression = ClusterRegression(design, columns["weight"], units, units.max() + 1)
        return cls(regression, values, np.full(len(values), MU))

    def degrees(self, weights: Array) -> float | None:
        """Return the degrees of freedom of a weighted sum of means, or None if this regression lacks one of them.

        Args:
            weights: The weight of each mean, as (values, 3).
        """
        of_coefficients = weights[self.value, self.mean]
        if np.count_nonzero(of_coefficients) < np.count_nonzero(weights):
            return None
        contrast = np.zeros(self.regression.design.shape[1])
        contrast[: len(of_coefficients)] = of_coefficients
        return self.regression.degrees(contrast)


@dataclass(frozen=True)
class ArmMeans:
    """The means mu, mu_1 and mu_0 of each arm.

    Attributes:
        estimate: As (values, 3, columns); 0 for a mean that no one shows.
        influence: As (clusters, values, 3, columns). Its squares sum to the variance. In a matched trial, the first
            cluster of each stratum holds the whole stratum's.
        weights: Each person's weight in the means of their own arm, as (people, 3).
        regressions: Those that gave the means.
        reference: The position of the reference among the values.
    """

    estimate: Array
    influence: Array
    weights: Array
    regressions: list[MeansRegression]
    reference: int

    def degrees_of(self, weights: Array) -> float:
        """Return the degrees of freedom of a weighted sum of means; 1 if no one regression has them all.

        Args:
            weights: The weight of each mean, as (values, 3).
        """
        for regression in self.regressions:
            if (degrees := regression.degrees(weights)) is not None:
                return degrees
        return 1.0

    @cached_property
    def degrees(self) -> Array:
        """The degrees of freedom of every estimand, as (values, estimands)."""
        value_count = len(self.estimate)
        degrees = np.ones((value_count, len(DEFINITIONS)))
        for value in range(value_count):
            for estimand, (first, second, at_reference) in enumerate(DEFINITIONS.values()):
                weights = np.zeros((value_count, 3))
                weights[value, first] = 1
                if second is not None:
                    weights[self.reference if at_reference else value, second] -= 1
                if weights.any():
                    degrees[value, estimand] = self.degrees_of(weights)
        return degrees


def arm_means(cohort: Cohort, target: Target, covariates: Covariates, outcomes: Array) -> ArmMeans:
    """Return the means of one population in each arm.

    Args:
        cohort: The data.
        target: The trial's arms, and the population's weights.
        covariates: What to adjust for.
        outcomes: Uncensored outcomes, as (people, columns).
    """
    policy = target.policy
    weights = target.weights() * policy.inverse_probabilities(cohort)
    weights[:, target.mean_count :] = 0
    cluster_and_treatment = 2 * cohort.cluster + cohort.treatment
    predicted = predicted_within(covariates.within, outcomes, cluster_and_treatment, target.average.weight > 0)
    unexplained = outcomes - predicted
    totals = group_sums(weights, cohort.sizes)
    sums = np.stack([group_sums(weight[:, None] * unexplained, cohort.sizes) for weight in weights.T], axis=1)

    estimate = np.zeros((len(policy.grid), 3, outcomes.shape[1]))
    influence = np.zeros((cohort.cluster_count, *estimate.shape))
    regressions = []
    for means in ([MU], [MU_1, MU_0]):
        # The regression has a row for each of these means in each cluster that shows it.
        cluster, mean = np.nonzero((totals > 0) & np.isin(np.arange(3), means))
        if not len(cluster):
            continue
        average = target.by_mean[means[0]]
        share = average.totals / average.totals.sum()
        model, adjusting = _regression(target, covariates.between, share, cluster, mean, totals[cluster, mean])
        coefficients, of_coefficients = model.regression.fit(sums[cluster, mean] / totals[cluster, mean, None])
        count = len(model.mean)

        predicted_sums = group_sums(average.weight[:, None] * predicted, cohort.sizes) / average.totals.sum()
        mean_predicted = predicted_sums.sum(axis=0)
        # The covariates' own means are estimated too. That adds the same to every mean's error, and so nothing to an
        # effect's.
        of_covariates = predicted_sums + share[:, None] * (adjusting @ coefficients[count:] - mean_predicted)
        of_covariates = sums_by(of_covariates, policy.assignment.unit, cohort.cluster_count)

        estimate[model.value, model.mean] = coefficients[:count] + mean_predicted
        influence[:, model.value, model.mean] = of_coefficients[:, :count] + of_covariates[:, None]
        regressions.append(model)
    return ArmMeans(estimate, influence, weights, regressions, policy.reference_index)


def _regression(
    target: Target, covariates: Array, share: Array, cluster: Array, mean: Array, weights: Array
) -> tuple[MeansRegression, Array]:
    """Return the fullest regression that leaves every unit a residual, and the (clusters, columns) it adjusts for.

    Args:
        target: The trial's arms.
        covariates: As (clusters, columns).
        share: Each cluster's share of the population.
        cluster: Each row's cluster.
        mean: Which of the three means each row is.
        weights: Each row's weight.
    """
    assignment = target.policy.assignment
    cells, cell = np.unique(3 * target.policy.value_of_cluster[cluster] + mean, return_inverse=True)
    indicators = np.eye(len(cells))[cell]
    for adjusting in _adjustments(assignment, covariates, share):
        design = np.hstack([indicators, adjusting[cluster]])
        regression = ClusterRegression(design, weights, assignment.unit[cluster], len(share))
        if not regression.saturated:
            break
    return MeansRegression(regression, cells // 3, cells % 3), adjusting


def _adjustments(assignment: Assignment, covariates: Array, share: Array) -> list[Array]:
    """Return sets of centred (clusters, columns) to adjust for, from the fullest to none.

    The weights already allow for the strata, so leaving them out costs precision only. Pairs need no columns, since
    the variance comes from differences between pairs.
    """
    nothing = covariates[:, :0]
    if assignment.is_matched:
        return [centred_within(covariates, assignment.stratum, share), nothing]
    all_but_the_first = np.unique(assignment.stratum[share > 0])[1:]
    strata = (assignment.stratum[:, None] == all_but_the_first).astype(float)
    one_group = np.zeros(len(share), dtype=int)
    choices = [np.hstack([strata, covariates]), strata, covariates, nothing]
    return [centred_within(columns, one_group, share) for columns in choices]
