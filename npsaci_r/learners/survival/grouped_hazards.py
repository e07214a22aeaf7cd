"""Proportional hazards for times grouped into steps, by the exact likelihood (Prentice and Gloeckler's).

Cox's partial likelihood needs an approximation for ties, which fails when many leave at once, as on a study's last day.
"""

import numpy as np
from scipy import linalg, special

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled

_CERTAIN = 1e100  # the hazard of a step that no one at risk outlasts
_LARGEST_MOVE = 3.0


class GroupedHazards:
    """A row outlasted `survived` steps, and then had the modelled exit in the next one if `status`."""

    def __init__(self, survived: Array, status: Array, steps: int) -> None:
        outlasting = len(survived) - np.cumsum(np.bincount(survived, minlength=steps))[:steps]
        self._steps, self._free = steps, int((outlasting > 0).sum())
        self._survived, self._status = survived, status & (survived < self._free)
        self.exits = int(self._status.sum())  # those that say anything of the coefficients
        exits = np.bincount(survived[self._status], minlength=self._free)
        self._null = np.log(np.log1p(exits / outlasting[: self._free]))

    def _at(self, linear: Array, log_hazards: Array) -> tuple[float, Array, Array, Array, Array]:
        relative, hazards = np.exp(np.minimum(linear, 100)), np.exp(log_hazards)
        endured = relative * np.append(0, np.cumsum(hazards))[self._survived]
        last = np.clip(relative[self._status] * hazards[self._survived[self._status]], 1e-300, 500)
        slope, bend = np.zeros((2, len(linear)))
        slope[self._status] = ratio = last / np.expm1(last)
        bend[self._status] = np.maximum(ratio * (last + ratio - 1), 0)
        return np.log(-np.expm1(-last)).sum() - endured.sum(), relative, endured, slope, bend

    def normal_scores(self) -> Array:
        """Each row's expected normal score, given what is known of its time; an early exit scores high.

        They are nearly linear in a log hazard. Log-rank scores are skewed, which makes two strong effects look like
        an interaction.
        """
        survival = np.exp(-np.append(0, np.cumsum(np.exp(self._null))))
        density = np.exp(-(special.ndtri(survival) ** 2) / 2)
        at_exit = np.append(np.diff(density) / -np.diff(survival), 0)
        return np.where(self._status, at_exit[self._survived], -(density / survival)[self._survived])

    def fit(self, design: Array, penalties: Array) -> tuple[Array, Array]:
        """Ridge coefficients of a (terms, rows) design by Newton's method, and the cumulative baseline hazard."""
        coefficients: Array = np.zeros(len(design))
        log_hazards = self._null
        state = self._at(coefficients @ design, log_hazards)
        loss = -state[0]
        for _ in range(50 if self.exits else 0):
            move, hazard_move, promised = self._newton(design, penalties, coefficients, log_hazards, *state[1:])
            length = min(1.0, _LARGEST_MOVE / max(np.abs(move).max(), np.abs(hazard_move).max(), 1e-9))
            for _ in range(30):
                tried = coefficients + length * move, log_hazards + length * hazard_move
                state = self._at(tried[0] @ design, tried[1])
                new_loss = float(penalties @ tried[0] ** 2) / 2 - state[0]
                if new_loss <= loss + 1e-9:
                    break
                length /= 2
            (coefficients, log_hazards), loss = tried, new_loss
            if promised < 1e-2:  # the step just taken left about the square of this
                break
        return coefficients, np.append(np.cumsum(np.exp(log_hazards)), np.full(self._steps - self._free, _CERTAIN))

    def _newton(
        self, design: Array, penalties: Array, coefficients: Array, log_hazards: Array, *by_row: Array
    ) -> tuple[Array, Array, float]:
        """The steps' own block of the information is diagonal, so it is eliminated first."""
        relative, endured, slope, bend = by_row
        hazards, rows = np.exp(log_hazards), np.ones((1, len(relative)))
        cross = _by_step(design, self._survived, relative, bend, hazards)
        diagonal = _by_step(rows, self._survived, relative, bend, hazards)[0] + 1e-12
        hazard_score = -_by_step(rows, self._survived, relative, -slope, hazards)[0]
        score = design @ (slope - endured) - penalties * coefficients
        weighted = design * np.sqrt(endured + bend)
        information = weighted @ weighted.T + np.diag(penalties) - (cross / diagonal) @ cross.T
        move = linalg.lu_solve(linalg.lu_factor(information), score - cross @ (hazard_score / diagonal))
        hazard_move = (hazard_score - move @ cross) / diagonal
        return move, hazard_move, score @ move + hazard_score @ hazard_move


def _by_step(design: Array, survived: Array, relative: Array, at_exit: Array, hazards: Array) -> Array:
    """For each term and step: its sum by hazard over those who outlast the step, plus by `at_exit` over its exits."""
    leaving = np.zeros((len(design), len(hazards) + 1, 2))
    _add_by_exit(design, survived, relative, at_exit, leaving)
    return hazards * leaving[:, :0:-1, 0].cumsum(axis=1)[:, ::-1] + leaving[:, :-1, 1]


@compiled()
def _add_by_exit(design: Array, survived: Array, relative: Array, at_exit: Array, leaving: Array) -> None:
    for term in range(len(design)):
        for row in range(len(survived)):
            leaving[term, survived[row], 0] += design[term, row] * relative[row]
            leaving[term, survived[row], 1] += design[term, row] * at_exit[row]
