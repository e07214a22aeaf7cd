"""The groups whose plain means are compared: a trial's arms, and the treated and untreated within them.

People keep the weights that the question and the design give them, so that in a trial these means estimate just what
the adjusted ones do. Standard errors are CR2, by cluster; in a matched trial, by stratum.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.small_trial.arm_means import ArmMeans, MeansRegression
from npsaci_r.estimators.small_trial.centring import sums_by
from npsaci_r.estimators.small_trial.regression import ClusterRegression
from npsaci_r.estimators.unadjusted.outcomes import plain_values
from npsaci_r.inference.estimands import MEANS
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.means import IntervalRule
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.rates import as_rates
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study

_FEWEST_UNITS = 2  # that a group must be seen in for its mean to have a standard error


class Groups:
    """One population's people, by arm and by own treatment. Under any other policy than the arms, there is one "arm".

    Args:
        study: The data and the design.
        target: The population, and the policy.
        included: Who counts. Someone must.

    Attributes:
        weights: Each person's weight in the three means of their own arm, as (people, 3).
        value_of_cluster: The position of each cluster's arm.
        shape: The numbers of arms and of means.
        reference: The position of the reference arm.
    """

    def __init__(self, study: Study, target: Target, included: Array) -> None:
        cohort = study.cohort
        policy = target.policy
        self._study = study
        if isinstance(policy, AsAssigned):
            membership = policy.inverse_probabilities(cohort)
            self.value_of_cluster = policy.value_of_cluster
            self.reference = policy.reference_index
            self._unit = policy.assignment.unit
        else:
            membership = np.column_stack([np.ones(len(included)), cohort.treatment == 1, cohort.treatment == 0])
            self.value_of_cluster = np.zeros(cohort.cluster_count, dtype=int)
            self.reference = 0
            self._unit = np.arange(cohort.cluster_count)
        self.shape = (int(self.value_of_cluster.max()) + 1, len(MEANS))
        self.weights = np.where(included[:, None], target.weights() * membership, 0.0)
        self.weights[:, target.mean_count :] = 0

        # The regression has a row for each mean in each cluster that shows it, and a coefficient for each group.
        self._totals = sums_by(self.weights, cohort.cluster, cohort.cluster_count)
        self._rows = np.nonzero(self._totals > 0)
        cluster, mean = self._rows
        group_of_row = np.ravel_multi_index((self.value_of_cluster[cluster], mean), self.shape)
        groups = np.unique(group_of_row)
        design = (group_of_row[:, None] == groups).astype(float)
        regression = ClusterRegression(design, self._totals[self._rows], self._unit[cluster], cohort.cluster_count)
        self._model = MeansRegression(regression, *np.unravel_index(groups, self.shape))

    def means_of(self, values_of: Callable[[Array, Array], Array]) -> ArmMeans:
        """Return the groups' weighted means. An empty group's are NaN.

        Args:
            values_of: Takes the positions and weights of a group's people, and returns their (people, columns).
        """
        cohort = self._study.cohort
        value_of_person = cohort.per_person(self.value_of_cluster)
        by_group = []
        for value, mean in zip(self._model.value, self._model.mean, strict=True):
            people = np.flatnonzero((value_of_person == value) & (self.weights[:, mean] > 0))
            weights = self.weights[people, mean]
            weighted = weights[:, None] * values_of(people, weights)
            by_group.append(sums_by(weighted, cohort.cluster[people], cohort.cluster_count))
        # Each cluster is in one arm, so a mean's sums from different arms never meet.
        sums = sums_by(np.nan_to_num(by_group), self._model.mean, len(MEANS)).swapaxes(0, 1)
        coefficients, of_coefficients = self._model.regression.fit(sums[self._rows] / self._totals[self._rows][:, None])

        estimate = np.full((*self.shape, sums.shape[-1]), np.nan)
        influence = np.zeros((cohort.cluster_count, *estimate.shape))
        estimate[self._model.value, self._model.mean] = np.where(np.isnan(by_group).any(axis=1), np.nan, coefficients)
        influence[:, self._model.value, self._model.mean] = of_coefficients
        return ArmMeans(estimate, influence, self.weights, [self._model], self.reference)

    def mean_outcomes(self, multipliers: Multipliers) -> Estimates:
        """Return the unadjusted mean outcomes, shaped (arms, 3, columns).

        Args:
            multipliers: Those of the bootstrap.
        """
        study = self._study
        means = self.means_of(partial(plain_values, study.cohort.outcome, study.outcomes.fitted))
        estimate = np.nan_to_num(means.estimate)
        fitted = Estimates.from_influence(estimate, means.influence, self.reference, multipliers, means.degrees)
        estimates = as_rates(fitted, study.outcomes.is_rate)
        no_estimate = np.isnan(means.estimate[..., : len(study.outcomes)]) | estimates.means.lacks_time_at_risk
        rule = IntervalRule(study.options.small_sample, no_estimate=no_estimate)
        rule = replace(rule, no_interval=no_estimate | (self._unit_counts() < _FEWEST_UNITS)[..., None])
        return estimates.with_rule(rule)

    def effective_people(self) -> Array:
        """Return Kish's effective number of people in each group, (sum w)^2 / sum w^2, as (arms, 3)."""
        value_of_person = self._study.cohort.per_person(self.value_of_cluster)
        totals = sums_by(self.weights, value_of_person, self.shape[0])
        squares = sums_by(self.weights**2, value_of_person, self.shape[0])
        return totals**2 / np.maximum(squares, 1e-100)

    def _unit_counts(self) -> Array:
        """Return the number of independent units that show each group, as (arms, 3)."""
        cluster, mean = self._rows
        is_shown = np.zeros((len(self._unit), *self.shape), dtype=bool)
        is_shown[self._unit[cluster], self.value_of_cluster[cluster], mean] = True
        return is_shown.sum(axis=0)
