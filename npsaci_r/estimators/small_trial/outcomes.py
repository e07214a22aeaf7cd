"""An uncensored outcome for each person: the response, or a pseudo-value from a small survival model."""

import numpy as np
from scipy.special import expit

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.features import missingness_role, own_covariates
from npsaci_r.estimators.fold_diagnostics import CensoringCheck
from npsaci_r.estimators.residuals import Curves, residuals_by_cause
from npsaci_r.learners.protocols import SurvivalData
from npsaci_r.learners.survival.grouped_hazards import GroupedHazards
from npsaci_r.outcomes import OutcomeColumns

_PENALTY = 4.0  # on standardised covariates
_MOST_STEPS = 400
_ROWS_AT_ONCE = 2000


class PersonOutcomes:
    """`values` is (people, columns). Their mean in a cell is that cell's mean outcome, whatever is censored or missing.

    Each cell has its own models. With no covariates the mean is exactly the Kaplan-Meier or Aalen-Johansen estimate.
    """

    def __init__(self, cohort: Cohort, outcomes: OutcomeColumns, cell: Array, floor: float) -> None:
        self._cohort, self._outcomes, self._floor = cohort, outcomes, floor
        self.values = np.zeros((len(cohort.time), len(outcomes)))
        self.censoring, self.least_observed = CensoringCheck(outcomes.taus, floor), 1.0
        self._covariates = {
            role: own_covariates(cohort, cohort.roles[role], cohort.analysed) for role in ("event", "censoring")
        }
        for each in np.unique(cell[cohort.observed]):
            rows = np.flatnonzero(cohort.observed & (cell == each))
            self.values[rows] = self._pseudo_values(rows) if cohort.response is None else cohort.response[rows, None]
            if len(everyone := np.flatnonzero(cohort.analysed & (cell == each))) > len(rows):
                self._adjust_for_missing(everyone)

    def _pseudo_values(self, rows: Array) -> Array:
        cohort, ways = self._cohort, len(self._cohort.competing_labels) + 2
        way = np.where(cohort.censored, ways - 1, 0 if cohort.competing is None else cohort.competing)[rows]
        time, found = cohort.time[rows], []
        order = ways * np.unique(time, return_inverse=True)[1] + way + 1  # see `exit_order`
        features = [standardised(self._covariates[role][rows]) for role in ["event"] * (ways - 1) + ["censoring"]]
        fits = [_hazard(SurvivalData(each, time, order, way == index)) for index, each in enumerate(features)]
        for some in np.array_split(np.arange(len(rows)), -(-len(rows) // _ROWS_AT_ONCE)):
            *causes, censoring = (
                Curves(times, np.exp(-np.outer(relative[some], baseline))) for times, baseline, relative in fits
            )
            residuals = residuals_by_cause(time[some], way[some], causes, censoring, self._outcomes, self._floor)
            found.append(self._fitted_means(causes) + residuals)
            self.censoring.add(time[some], censoring)
        return np.vstack(found)

    def _fitted_means(self, causes: list[Curves]) -> Array:
        events, values = causes[0], self._outcomes.on_grid(causes[0].times)
        mass = -np.diff(events.survival, prepend=1.0, axis=1)
        for other in causes[1:]:
            mass *= other.at(events.times, before=True)
        return mass @ (values[:-1] - values[-1]) + values[-1]

    def _adjust_for_missing(self, rows: Array) -> None:
        """A linear prediction, plus its error over a logistic model's probability that the outcome is observed."""
        seen = self._cohort.observed[rows]
        design, penalties = _with_intercept(self._covariates["event"][rows])
        fitted = design @ np.linalg.solve(
            design[seen].T @ design[seen] + penalties, design[seen].T @ self.values[rows[seen]]
        )
        design, penalties = _with_intercept(self._covariates[missingness_role(self._cohort)][rows])
        coefficients = np.zeros(design.shape[1])
        for _ in range(25):
            chance = expit(design @ coefficients)
            information = (design.T * chance * (1 - chance)) @ design + penalties / 4
            coefficients += np.linalg.solve(information, design.T @ (seen - chance) - penalties @ coefficients / 4)
        chance = np.maximum(expit(design @ coefficients), self._floor)
        self.values[rows] = fitted + (seen / chance)[:, None] * (self.values[rows] - fitted)
        self.least_observed = min(self.least_observed, float(chance.min()))


def standardised(covariates: Array) -> Array:
    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    return (varying - varying.mean(axis=0)) / varying.std(axis=0)


def _with_intercept(covariates: Array) -> tuple[Array, Array]:
    design = np.column_stack([np.ones(len(covariates)), standardised(covariates)])
    return design, np.diag([0.0] + [_PENALTY] * (design.shape[1] - 1))


def _hazard(data: SurvivalData) -> tuple[Array, Array, Array]:
    """Proportional hazards: the times, the cumulative baseline hazard, and each row's relative hazard."""
    if not data.status.any():
        return np.empty(0), np.empty(0), np.ones(len(data.time))
    orders, times = data.steps(_MOST_STEPS)
    design = np.ascontiguousarray(data.features.T) if data.features.size else np.zeros((1, len(data.time)))
    coefficients, baseline = GroupedHazards(*data.grouped(orders), len(orders)).fit(
        design, np.full(len(design), _PENALTY)
    )
    return times, baseline, np.exp(coefficients @ design)
