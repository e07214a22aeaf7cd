"""Calibrating the probabilities of being observed within the cells of a study's design.

A model that is fitted on other clusters can learn little of a small stratum, and nothing of a matched pair. But a
cell's own losses need not be learnt. Its probabilities are multiplied by the factor that makes the weights of those who
remain add up to all its people. With a model that knows nothing, that gives the cell's observed share, or for
censoring its Kaplan-Meier curve.
"""

from typing import Self

import numpy as np
from scipy import sparse

from npsaci_r.arrays import Array
from npsaci_r.data.design_variables import codes_of
from npsaci_r.estimators.crossfit.nuisance.training import design_variables_of
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.residuals import Curves

# In a smaller cell there may well be no one left to weight, and calibrating only the others would bias the mean.
_FEWEST_PEOPLE = 8


class DesignCells:
    """A fold's people, grouped by their own treatment and every design variable.

    Args:
        cell: Each person's cell, numbered from 0.
        is_analysed: Who among them counts.
    """

    def __init__(self, cell: Array, is_analysed: Array) -> None:
        self.cell = cell
        self.sizes = np.bincount(cell, is_analysed)

    @classmethod
    def of(cls, plan: CrossFitPlan, people: Array, model: str) -> Self | None:
        """Return the cells of these people for the model "missing" or "censoring", or None where it needs none.

        The model of missing outcomes is additive, so it may miss any design variable's interaction with another. That
        of censoring finds those itself, and the event's model backs it up, but for small strata and for uptake.
        """
        variables = design_variables_of(plan, model)
        needing_cells = variables.keys() if model == "missing" else variables.keys() & {"stratum", "uptake"}
        if not needing_cells:
            return None
        columns = [plan.cohort.treatment, *variables.values()]
        return cls(codes_of(*(column[people] for column in columns)), plan.cohort.analysed[people])

    def calibrated(self, probability: Array, is_observed: Array) -> Array:
        """Return each person's probability of having an outcome, calibrated in their cell."""
        represented = np.bincount(self.cell, is_observed / probability)
        factor = np.divide(represented, self.sizes, out=np.ones(len(self.sizes)), where=self.can_calibrate(represented))
        return probability * factor[self.cell]

    def can_calibrate(self, remaining: Array) -> Array:
        """Return where a cell is large enough and has someone left, in the shape of `remaining`, which is by cell."""
        return ((remaining.T > 0) & (self.sizes >= _FEWEST_PEOPLE)).T


class CensoringCalibration:
    """The factor on each cell's censoring survival G. At each step of G it changes by

        sum of 1 / G(after the step), over those who remain after it
        -----------------------------------------------------------------
        sum of 1 / G(before the step), over those and the newly censored

    so that the weight of the censored passes to those who remain. Give it all the people by `add` before using it.

    Args:
        cells: The fold's cells.
        step_count: The number of steps in the fitted curves.
        floor: The least survival to divide by.
    """

    def __init__(self, cells: DesignCells, step_count: int, floor: float) -> None:
        self._cells = cells
        self._floor = floor
        self._before = np.zeros((len(cells.sizes), step_count))
        self._after = np.zeros((len(cells.sizes), step_count))

    def add(self, rows: Array, time: Array, is_censored: Array, curves: Curves) -> None:
        """Add the people at these positions in the fold, with when and how they left and their fitted curves."""
        weight_after = 1 / np.maximum(curves.survival, self._floor)
        weight_before = np.column_stack([np.ones(len(rows)), weight_after])[:, :-1]
        step_of_exit = np.searchsorted(curves.times, time)[:, None]
        steps = np.arange(len(curves.times))
        remains = steps < step_of_exit
        is_newly_censored = (steps == step_of_exit) & is_censored[:, None]

        entries = (np.ones(len(rows)), (self._cells.cell[rows], np.arange(len(rows))))
        sum_by_cell = sparse.csr_array(entries, (len(self._before), len(rows)))
        self._after += sum_by_cell @ (weight_after * remains)
        self._before += sum_by_cell @ (weight_before * (remains | is_newly_censored))

    def calibrated(self, rows: Array, curves: Curves) -> Curves:
        """Return the calibrated curves of the people at these positions in the fold."""
        can_calibrate = self._cells.can_calibrate(self._after)
        changes = np.divide(self._after, self._before, out=np.ones(self._after.shape), where=can_calibrate)
        factor = np.cumprod(changes, axis=1)
        return Curves(curves.times, curves.survival * factor[self._cells.cell[rows]])
