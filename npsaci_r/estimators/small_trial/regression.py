"""Weighted least squares with the CR2 variance and its degrees of freedom (Bell and McCaffrey, 2002)."""

import numpy as np
from scipy.special import stdtridf, stdtrit

from npsaci_r.arrays import Array

_FULL_LEVERAGE = 1e-8
_ENOUGH_DEGREES, _MOST_UNITS = 15, 300
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_SQUARED_SINES, _ANGLE_WEIGHTS = np.sin(np.pi / 4 * (_NODES + 1)) ** 2, _WEIGHTS / 2


class ClusterRegression:
    """Rows belong to independent `units`, numbered below `unit_count`.

    The working model gives all rows one variance.
    """

    def __init__(self, design: Array, weights: Array, units: Array, unit_count: int) -> None:
        self._design, self._units, self._unit_count = design, units, unit_count
        self._weighted = design * weights[:, None]
        self._bread = np.linalg.pinv(design.T @ self._weighted, rcond=1e-10, hermitian=True)
        self._meat = self._weighted.T @ self._weighted
        self._adjusted = self._weighted @ self._bread  # each row's pull on each coefficient, once adjusted by CR2
        self.saturated = False  # whether some unit is fitted exactly, so that its variance cannot be seen
        projected, order = design @ self._bread, np.argsort(units, kind="stable")
        counts = np.bincount(units)
        for size in np.unique(counts[counts > 0]):
            rows = order[counts[units[order]] == size].reshape(-1, size)
            hat = projected[rows] @ self._weighted[rows].swapaxes(1, 2)
            of_residuals = (
                np.eye(size) - hat - hat.swapaxes(1, 2) + projected[rows] @ self._meat @ projected[rows].swapaxes(1, 2)
            )
            roots, vectors = np.linalg.eigh(of_residuals)
            self.saturated |= bool((roots < _FULL_LEVERAGE).any())
            scale = (roots >= _FULL_LEVERAGE) / np.sqrt(np.maximum(roots, _FULL_LEVERAGE))
            self._adjusted[rows] = (vectors * scale[:, None]) @ vectors.swapaxes(1, 2) @ self._adjusted[rows]

    def fit(self, outcomes: Array) -> tuple[Array, Array]:
        """The coefficients, and each unit's influence on them, whose squares sum to the CR2 variance.

        `outcomes` are (rows, columns), and the influence is (units, coefficients, columns).
        """
        coefficients = self._bread @ (self._weighted.T @ outcomes)
        residuals = outcomes - self._design @ coefficients
        return coefficients, self._by_unit(self._adjusted[:, :, None] * residuals[:, None])

    def degrees(self, contrast: Array) -> float:
        """Of the t law that has the same tail as this combination of the coefficients over its standard error.

        Bell and McCaffrey match two moments of the variance, which overcovers where that gives only a few degrees. So
        theirs are corrected by the exact tail under the working model, which is one integral (Craig, 1991).
        """
        pull = (self._adjusted @ contrast)[:, None]
        # The units' terms have the covariance diag(own) + low @ core @ low.T.
        own = self._by_unit(pull**2)[:, 0]
        low = np.hstack([self._by_unit(self._design * pull) @ self._bread, self._by_unit(self._weighted * pull)])
        identity = np.eye(len(contrast))
        core = np.block([[self._meat, -identity], [-identity, 0 * identity]])
        diagonal, small = ((low @ core) * low).sum(axis=1), core @ low.T @ low
        total, squares = (own + diagonal).sum(), own @ own + 2 * own @ diagonal + (small * small.T).sum()
        if squares <= 1e-12 * (own @ own):
            return 1.0
        if (degrees := max(float(total**2 / squares), 1.0)) > _ENOUGH_DEGREES or len(own) > _MOST_UNITS:
            return degrees
        shares, critical = (
            np.linalg.eigvalsh(np.diag(own) + low @ core @ low.T).clip(0) / total,
            stdtrit(degrees, 0.975),
        )
        tail = _ANGLE_WEIGHTS @ np.prod(1 + critical**2 * shares / _SQUARED_SINES[:, None], axis=1) ** -0.5
        return float(np.clip(stdtridf(1 - tail / 2, critical), degrees, max((shares > 1e-9).sum(), degrees)))

    def _by_unit(self, values: Array) -> Array:
        totals = np.zeros((self._unit_count, *values.shape[1:]))
        np.add.at(totals, self._units, values)
        return totals
