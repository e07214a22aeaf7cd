"""Which covariates a small trial can afford to adjust for, and how.

A covariate that varies within clusters gets a slope from the differences between people of one cluster. There are many
people, so that is free, but it does little for an imbalance between arms. That needs the regression of the clusters'
means, in which each covariate of whole clusters, and each cluster's mean of a personal one, costs one of the few
degrees of freedom. No choice here looks at the arms, so the randomisation test may use the same ones.
"""

from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.features import own_covariates
from npsaci_r.designs.assignment import Assignment
from npsaci_r.estimators.small_trial.centring import centred_within, side_by_side, standardised
from npsaci_r.estimators.small_trial.outcomes import outcome_without_horizon

_LEAST_WITHIN = 0.25  # the share of a covariate's variance that must lie within clusters, for a slope there
_RIDGE_PENALTY = 10.0
_DEGREES_A_COVARIATE = 10
_DEGREES_FOR_THE_FIRST = 3
_DEGREES_FOR_EVERY_MEAN = 20
# With fewer degrees of freedom, choosing a covariate pulls the estimate towards 0.
_DEGREES_TO_CHOOSE = 8
_DEGREES_TO_CHOOSE_IF_MATCHED = 15


@dataclass(frozen=True)
class Covariates:
    """The standardised covariates for which one average is adjusted.

    Attributes:
        within: Those whose slopes are fitted within clusters, as (people, columns).
        between: Those in the regression of the clusters' means, as (clusters, columns).
        within_names: The names of the former.
        between_names: The names of the latter.
        unused_names: Those for which that regression had no room.
    """

    within: Array
    between: Array
    within_names: list[str]
    between_names: list[str]
    unused_names: list[str]


def predicted_within(covariates: Array, outcomes: Array, cell: Array, included: Array) -> Array:
    """Return the part of each person's outcomes that their covariates predict, as (people, outcome columns).

    The slopes are (X'X + penalty I)^-1 X'Y, where X is centred within cells. So no difference between cells, such as
    the effect of an arm, can move them.

    Args:
        covariates: Standardised columns, as (people, columns).
        outcomes: Uncensored outcomes, as (people, outcome columns).
        cell: Each person's cell, numbered from 0.
        included: The people from whom the slopes are fitted.
    """
    centred = centred_within(covariates[included], cell[included])
    penalty = _RIDGE_PENALTY * np.eye(centred.shape[1])
    slopes = np.linalg.solve(centred.T @ centred + penalty, centred.T @ outcomes[included])
    return covariates @ slopes


def choose_covariates(cohort: Cohort, assignment: Assignment, weight: Array) -> Covariates:
    """Return the covariates for one average.

    Args:
        cohort: The data.
        assignment: The trial's design, which sets the degrees of freedom.
        weight: Each person's weight in the average; 0 outside its population.
    """
    included = weight > 0
    of_people = {}
    of_clusters = {}
    for name, values in _listed_covariates(cohort, included).items():
        share_within = centred_within(values[included], cohort.cluster[included]).var(axis=0).mean()
        if share_within >= _LEAST_WITHIN:
            of_people[name] = values
        else:
            of_clusters[name] = _cluster_means(cohort, values, weight)
    within = side_by_side(list(of_people.values()), len(weight))
    if len(assignment.labels) == 1:
        # Every comparison is then within clusters.
        return Covariates(within, np.empty((cohort.cluster_count, 0)), list(of_people), [], list(of_clusters))

    choice = _Choice(cohort, assignment, weight, within)
    means = choice.means_worth_a_degree([name for name in of_people if name in cohort.covariates], of_clusters)
    candidates = of_clusters | means
    chosen = choice.among(of_clusters, means)
    return Covariates(
        within=within,
        between=side_by_side([candidates[name] for name in chosen], cohort.cluster_count),
        within_names=list(of_people),
        between_names=chosen,
        unused_names=[name for name in candidates if name not in chosen],
    )


def room_for_covariates(degrees: int) -> int:
    """Return how many columns a regression of the clusters' means can afford without choosing among them.

    That is one for every 10 degrees of freedom, except that the first needs only 3 and the second only 10.

    Args:
        degrees: The residual degrees of freedom before any covariate.
    """
    if degrees < _DEGREES_FOR_THE_FIRST:
        return 0
    if degrees < _DEGREES_A_COVARIATE:
        return 1
    return max(degrees // _DEGREES_A_COVARIATE, 2)


def _listed_covariates(cohort: Cohort, included: Array) -> dict[str, Array]:
    """Return the standardised columns of each covariate that varies among the included people."""
    listed = {name: own_covariates(cohort, [name], included) for name in cohort.roles["event"]}
    listed |= cohort.exposure.covariates
    scaled = {name: standardised(values, included) for name, values in listed.items()}
    return {name: values for name, values in scaled.items() if values.size}


def _cluster_means(cohort: Cohort, values: Array, weight: Array) -> Array:
    """Return the weighted means of (people, columns) values, as (clusters, columns); 0 where there is no weight."""
    totals = np.maximum(group_sums(weight, cohort.sizes), 1e-300)
    return group_sums(values * weight[:, None], cohort.sizes) / totals[:, None]


class _Choice:
    """The choice of covariates for the regression of the clusters' means.

    Args:
        cohort: The data.
        assignment: The trial's design.
        weight: Each person's weight in the average.
        within: The covariates that have slopes within clusters, as (people, columns).
    """

    def __init__(self, cohort: Cohort, assignment: Assignment, weight: Array, within: Array) -> None:
        self._cohort = cohort
        self._weight = weight
        self._within = within
        self._present = group_sums(weight, cohort.sizes) > 0
        self._stratum = assignment.stratum[self._present]
        self._degrees = len(self._stratum) - len(np.unique(self._stratum)) - (len(assignment.labels) - 1)
        self._room = room_for_covariates(self._degrees)
        self._can_select = self._degrees >= (
            _DEGREES_TO_CHOOSE_IF_MATCHED if assignment.is_matched else _DEGREES_TO_CHOOSE
        )

    def means_worth_a_degree(self, names: list[str], of_clusters: dict[str, Array]) -> dict[str, Array]:
        """Return the clusters' means of personal covariates, the most reliable first, each as (clusters, columns).

        With 20 degrees of freedom and room for them all, all are worth it, as in an analysis of covariance. Otherwise
        a mean must be able to pay its way. It adds about 2 / degrees to the squared width of an interval, and takes
        away at most its reliability, since the slope within clusters has already dealt with the rest of it.

        Args:
            names: The covariates that vary within clusters.
            of_clusters: The covariates of whole clusters, which also need room.
        """
        included = self._weight > 0
        means = {}
        reliability = {}
        for name in names:
            # The mark of a missing value is left out, since an arm may change who is measured.
            width = self._cohort.covariates[name].encoded.shape[1]
            values = standardised(own_covariates(self._cohort, [name], included)[:, :width], included)
            if values.size:
                label = f"the mean of {name}"
                means[label] = _cluster_means(self._cohort, values, self._weight)
                reliability[label] = self._reliability(values, means[label])
        everything = of_clusters | means
        is_cheap = self._degrees >= _DEGREES_FOR_EVERY_MEAN and self._fits(everything, list(everything))
        worthy = [label for label in means if is_cheap or reliability[label] * self._degrees > 2]
        return {label: means[label] for label in sorted(worthy, key=lambda label: -reliability[label])}

    def _reliability(self, values: Array, means: Array) -> float:
        """Return the largest share of a column's variance between clusters that is not the luck of who is in them."""
        cohort = self._cohort
        included = self._weight > 0
        people = included.sum()
        within = centred_within(values[included], cohort.cluster[included])
        within_variance = (within**2).sum(axis=0) / max(people - len(self._stratum), 1)
        squared_weights = group_sums(self._weight**2, cohort.sizes)[self._present]
        by_luck = within_variance * np.mean(
            squared_weights / group_sums(self._weight, cohort.sizes)[self._present] ** 2
        )
        between = centred_within(means[self._present], self._stratum)
        between_variance = (between**2).sum(axis=0) / max(len(self._stratum) - len(np.unique(self._stratum)), 1)
        return float((1 - by_luck / np.maximum(between_variance, 1e-12)).max())

    def among(self, of_clusters: dict[str, Array], means: dict[str, Array]) -> list[str]:
        """Return the names of those that join the regression.

        All do if there is room. Otherwise those of whole clusters come first, if there is room for them. The outcome
        chooses further ones where the trial is large enough for that; in a smaller one, reliability does.

        Args:
            of_clusters: The covariates of whole clusters, each as (clusters, columns).
            means: The means of personal covariates, the most reliable first.
        """
        candidates = of_clusters | means
        if self._fits(candidates, list(candidates)):
            return list(candidates)
        chosen = list(of_clusters) if self._fits(candidates, list(of_clusters)) else []
        if self._can_select:
            return self._selected(candidates, chosen)
        for name in means:
            if self._fits(candidates, [*chosen, name]):
                chosen.append(name)
        return chosen

    def _fits(self, candidates: dict[str, Array], names: list[str]) -> bool:
        return _column_count(candidates, names) <= self._room

    def _selected(self, candidates: dict[str, Array], chosen: list[str]) -> list[str]:
        residuals = _left_unexplained(self._cohort, self._within, self._weight)
        outcome = _cluster_means(self._cohort, residuals, self._weight)[self._present]
        room = max(self._degrees // _DEGREES_A_COVARIATE, _column_count(candidates, chosen) + 1)
        candidates = {name: values[self._present] for name, values in candidates.items()}
        return _forward_selection(candidates, chosen, outcome, self._stratum, room)


def _left_unexplained(cohort: Cohort, within: Array, weight: Array) -> Array:
    """Return what the slopes within clusters leave of each person's outcome, as (people, 1); 0 if it is missing."""
    observed = (weight > 0) & cohort.observed
    outcome = outcome_without_horizon(cohort)[:, None]
    residual = outcome - outcome[observed].mean() - predicted_within(within, outcome, cohort.cluster, observed)
    return np.where(observed[:, None], residual, 0.0)


def _column_count(candidates: dict[str, Array], names: list[str]) -> int:
    return sum(candidates[name].shape[1] for name in names)


def _forward_selection(
    candidates: dict[str, Array], chosen: list[str], outcome: Array, stratum: Array, room: int
) -> list[str]:
    """Add the covariate that most lowers the leave-one-out error, for as long as one does and there is room.

    Args:
        candidates: Each covariate's columns, as (clusters, columns).
        chosen: Those to start from.
        outcome: The clusters' mean outcomes, as (clusters, 1).
        stratum: Each cluster's stratum.
        room: The most columns that may be chosen.
    """

    def error_with(names: list[str]) -> float:
        columns = side_by_side([candidates[name] for name in names], len(outcome))
        return _leave_one_out_error(columns, outcome, stratum)

    while True:
        extended = [[*chosen, name] for name in candidates if name not in chosen]
        affordable = [names for names in extended if _column_count(candidates, names) <= room]
        best = min([chosen, *affordable], key=error_with)
        if best is chosen:
            return chosen
        chosen = best


def _leave_one_out_error(columns: Array, outcome: Array, stratum: Array) -> float:
    """Return the sum of (residual / (1 - leverage))^2 in a regression on the strata and these columns."""
    residual = centred_within(outcome, stratum)[:, 0]
    leverage = 1 / np.bincount(stratum)[stratum]
    if columns.size:
        design = centred_within(columns, stratum)
        inverse = np.linalg.pinv(design)
        residual = residual - design @ (inverse @ residual)
        leverage = leverage + np.einsum("ij,ji->i", design, inverse)
    return float(((residual / np.maximum(1 - leverage, 1e-6)) ** 2).sum())
