"""Which covariates a small trial can afford to adjust for, and how.

A covariate that varies within clusters gets a slope from the differences between people of one cluster. There are many
people, so that is free. A covariate of whole clusters goes into the regression of the clusters' means, where it costs
one of the few degrees of freedom. No choice here looks at the arms, so the randomisation test may use the same ones.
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
        unused_names: The covariates of whole clusters for which there was no room.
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
    chosen = _choose_between(cohort, assignment, weight, within, of_clusters)
    return Covariates(
        within=within,
        between=side_by_side([of_clusters[name] for name in chosen], cohort.cluster_count),
        within_names=list(of_people),
        between_names=chosen,
        unused_names=[name for name in of_clusters if name not in chosen],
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


def _choose_between(
    cohort: Cohort, assignment: Assignment, weight: Array, within: Array, candidates: dict[str, Array]
) -> list[str]:
    """Return the names of the candidates that join the regression of the clusters' means."""
    arm_count = len(assignment.labels)
    if arm_count == 1:
        return []  # every comparison is then within clusters
    present = group_sums(weight, cohort.sizes) > 0
    stratum = assignment.stratum[present]
    degrees = len(stratum) - len(np.unique(stratum)) - (arm_count - 1)
    if _column_count(candidates, list(candidates)) <= room_for_covariates(degrees):
        return list(candidates)
    if degrees < (_DEGREES_TO_CHOOSE_IF_MATCHED if assignment.is_matched else _DEGREES_TO_CHOOSE):
        return []
    outcome = _cluster_means(cohort, _left_unexplained(cohort, within, weight), weight)
    candidates = {name: values[present] for name, values in candidates.items()}
    room = max(degrees // _DEGREES_A_COVARIATE, 1)
    return _forward_selection(candidates, outcome[present], stratum, room)


def _left_unexplained(cohort: Cohort, within: Array, weight: Array) -> Array:
    """Return what the slopes within clusters leave of each person's outcome, as (people, 1); 0 if it is missing."""
    observed = (weight > 0) & cohort.observed
    outcome = outcome_without_horizon(cohort)[:, None]
    residual = outcome - outcome[observed].mean() - predicted_within(within, outcome, cohort.cluster, observed)
    return np.where(observed[:, None], residual, 0.0)


def _column_count(candidates: dict[str, Array], names: list[str]) -> int:
    return sum(candidates[name].shape[1] for name in names)


def _forward_selection(candidates: dict[str, Array], outcome: Array, stratum: Array, room: int) -> list[str]:
    """Add the covariate that most lowers the leave-one-out error, for as long as one does and there is room.

    Args:
        candidates: Each covariate's columns, as (clusters, columns).
        outcome: The clusters' mean outcomes, as (clusters, 1).
        stratum: Each cluster's stratum.
        room: The most columns that may be chosen.
    """

    def error_with(names: list[str]) -> float:
        columns = side_by_side([candidates[name] for name in names], len(outcome))
        return _leave_one_out_error(columns, outcome, stratum)

    chosen: list[str] = []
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
