"""Which covariates a small trial can afford to adjust for, and how. No choice here looks at the arms."""

from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.features import own_covariates
from npsaci_r.data.kaplan_meier import exit_order
from npsaci_r.designs.assignment import Assignment
from npsaci_r.learners.protocols import SurvivalData
from npsaci_r.learners.survival.grouped_hazards import GroupedHazards

_LEAST_WITHIN = 0.25  # of a covariate's variance, for its slope to be fitted within clusters
_PENALTY = 10.0
_DEGREES_A_COVARIATE = 10
# With fewer degrees of freedom, choosing a covariate pulls the estimate towards 0.
_DEGREES_TO_CHOOSE, _DEGREES_TO_CHOOSE_IF_MATCHED = 8, 15


@dataclass(frozen=True)
class Covariates:
    """For the people of one average. Columns are standardised."""

    within: Array  # (people, columns): those whose slopes are fitted within clusters, at no cost in degrees of freedom
    between: Array  # (clusters, columns): those in the regression of the clusters' means
    within_names: list[str]
    between_names: list[str]
    unused_names: list[str]

    def slopes(self, outcomes: Array, cell: Array, included: Array) -> Array:
        """Ridge slopes on `within`, from differences inside each cell, as (columns of `within`, outcome columns)."""
        centred = less_means(self.within[included], cell[included])
        penalty = _PENALTY * np.eye(centred.shape[1])
        return np.linalg.solve(centred.T @ centred + penalty, centred.T @ outcomes[included])


def less_means(values: Array, group: Array, weights: Array | None = None) -> Array:
    """Rows of (rows, columns), less their group's mean."""
    weights = np.ones(len(group)) if weights is None else weights
    totals = np.zeros((group.max(initial=0) + 1, values.shape[1]))
    np.add.at(totals, group, values * weights[:, None])
    return values - (totals / np.maximum(np.bincount(group, weights, 1), 1e-300)[:, None])[group]


def choose_covariates(cohort: Cohort, assignment: Assignment, weight: Array) -> Covariates:
    included, totals = weight > 0, group_sums(weight, cohort.sizes)

    def cluster_means(values: Array) -> Array:
        return group_sums(values * weight[:, None], cohort.sizes) / np.maximum(totals, 1e-300)[:, None]

    given = {name: own_covariates(cohort, [name], included) for name in cohort.roles["event"]}
    given |= {} if cohort.eligible is None else {"eligibility": cohort.eligible[:, None] * 1.0}
    within, between = {}, {}
    for name, values in given.items():
        if (values := values[:, np.ptp(values[included], axis=0) > 0]).size:
            values = (values - values[included].mean(axis=0)) / values[included].std(axis=0)
            if less_means(values[included], cohort.cluster[included]).var(axis=0).mean() >= _LEAST_WITHIN:
                within[name] = values
            else:
                between[name] = cluster_means(values)
    personal = np.hstack([np.empty((len(weight), 0)), *within.values()])
    found = Covariates(personal, np.empty((len(totals), 0)), [*within], [], [])
    present, chosen = totals > 0, list(between) * (len(assignment.labels) > 1)
    stratum = assignment.stratum[present]
    degrees = len(stratum) - len(np.unique(stratum)) - len(assignment.labels) + 1
    room = max(degrees // _DEGREES_A_COVARIATE, (degrees >= 3) + (degrees >= _DEGREES_A_COVARIATE))
    if sum(between[name].shape[1] for name in chosen) > room:
        chosen = []
        if degrees >= (_DEGREES_TO_CHOOSE_IF_MATCHED if assignment.is_matched else _DEGREES_TO_CHOOSE):
            outcome, seen = _outcome_without_horizon(cohort)[:, None], included & cohort.observed
            outcome = (outcome - outcome[seen].mean() - personal @ found.slopes(outcome, cohort.cluster, seen)) * seen[
                :, None
            ]
            candidates = {name: values[present] for name, values in between.items()}
            chosen = _forward(
                candidates, cluster_means(outcome)[present], stratum, max(degrees // _DEGREES_A_COVARIATE, 1)
            )
    kept = np.hstack([found.between, *(between[name] for name in chosen)])
    return Covariates(personal, kept, [*within], chosen, [name for name in between if name not in chosen])


def _outcome_without_horizon(cohort: Cohort) -> Array:
    """So that an estimate does not depend on which other times were asked for."""
    if cohort.response is not None or not cohort.event.any():
        return np.zeros(len(cohort.time)) if cohort.response is None else cohort.response
    rows, scores = cohort.observed, np.zeros(len(cohort.time))
    data = SurvivalData(
        np.empty((rows.sum(), 0)), cohort.time[rows], exit_order(cohort.time, cohort.event)[rows], cohort.event[rows]
    )
    steps = data.steps(100)[0]
    scores[rows] = GroupedHazards(*data.grouped(steps), len(steps)).normal_scores()
    return scores


def _forward(candidates: dict[str, Array], outcome: Array, stratum: Array, room: int) -> list[str]:
    """Add the covariate that most lowers the leave-one-out error, while one does and there is room."""
    outcome, of_strata = less_means(outcome, stratum)[:, 0], 1 / np.bincount(stratum)[stratum]

    def error(names: list[str]) -> float:
        design = less_means(np.hstack([np.zeros((len(outcome), 1)), *(candidates[name] for name in names)]), stratum)
        inverse = np.linalg.pinv(design)
        left = 1 - of_strata - np.einsum("ij,ji->i", design, inverse)
        return float((((outcome - design @ (inverse @ outcome)) / np.maximum(left, 1e-6)) ** 2).sum())

    chosen: list[str] = []
    while True:
        used = sum(candidates[name].shape[1] for name in chosen)
        fitting = [name for name, values in candidates.items() if name not in chosen and used + values.shape[1] <= room]
        best = min([chosen, *([*chosen, name] for name in fitting)], key=error)
        if best is chosen:
            return chosen
        chosen = best
