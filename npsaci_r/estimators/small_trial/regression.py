"""Weighted least squares with the CR2 variance and its degrees of freedom (Bell and McCaffrey, 2002).

With X the design, W the weights and B = (X'WX)^-1, the coefficients are B X'W y and the hat matrix is H = X B X'W.
Residuals are smaller than the errors that they stand for. If the errors were independent with one variance, those of a
unit i would have the covariance [(I - H)(I - H)']_ii. CR2 multiplies them by A_i, the inverse square root of that:

    influence of unit i = B X_i' W_i A_i e_i,    variance = the sum of the influences' squares.
"""

import numpy as np
from scipy.special import stdtridf, stdtrit

from npsaci_r.arrays import Array
from npsaci_r.estimators.small_trial.centring import sums_by

_FULL_LEVERAGE = 1e-8  # a residual variance below this is 0
_ENOUGH_DEGREES = 15
_MOST_UNITS = 300  # for the exact tail, which needs the eigenvalues of a (units, units) matrix
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)


class ClusterRegression:
    """A regression whose rows belong to independent units.

    Args:
        design: The columns, as (rows, coefficients).
        weights: Each row's weight.
        units: Each row's unit, which is a cluster or a matched set of clusters.
        unit_count: A number above that of every unit.

    Attributes:
        saturated: Whether some unit is fitted exactly, so that its variance cannot be seen.
    """

    def __init__(self, design: Array, weights: Array, units: Array, unit_count: int) -> None:
        self.design = design
        self.weights = weights
        self.units = units
        self._unit_count = unit_count
        self._weighted = design * weights[:, None]
        self._bread = np.linalg.pinv(design.T @ self._weighted, rcond=1e-10, hermitian=True)
        self._meat = self._weighted.T @ self._weighted
        self._loadings = self._weighted @ self._bread  # A W X B: how far each residual moves each coefficient
        self.saturated = False
        for rows in _rows_of_equal_units(units):
            eigenvalues, vectors = np.linalg.eigh(self._residual_covariance(rows))
            is_positive = eigenvalues >= _FULL_LEVERAGE
            inverse_roots = np.where(is_positive, 1 / np.sqrt(np.maximum(eigenvalues, _FULL_LEVERAGE)), 0.0)
            adjustment = (vectors * inverse_roots[:, None]) @ vectors.swapaxes(1, 2)
            self._loadings[rows] = adjustment @ self._loadings[rows]
            if not is_positive.all():
                self.saturated = True

    def _residual_covariance(self, rows: Array) -> Array:
        """Return each unit's block of (I - H)(I - H)', from its (units, size) rows, as (units, size, size)."""
        projected = self.design[rows] @ self._bread
        hat = projected @ self._weighted[rows].swapaxes(1, 2)
        hat_squared = projected @ self._meat @ projected.swapaxes(1, 2)
        return np.eye(rows.shape[1]) - hat - hat.swapaxes(1, 2) + hat_squared

    def fit(self, outcomes: Array) -> tuple[Array, Array]:
        """Return the coefficients as (coefficients, columns), and their influence as (units, coefficients, columns).

        Args:
            outcomes: As (rows, columns). Each column is a regression of its own.
        """
        coefficients = self._bread @ (self._weighted.T @ outcomes)
        residuals = outcomes - self.design @ coefficients
        return coefficients, self._by_unit(self._loadings[:, :, None] * residuals[:, None])

    def degrees(self, contrast: Array) -> float:
        """Return the degrees of freedom of the t distribution for one combination of the coefficients.

        If errors are independent with one variance, the units' influences have some covariance C. The estimated
        variance is then a sum of chi-squares, weighted by C's eigenvalues. Bell and McCaffrey match its first two
        moments, which gives trace(C)^2 / trace(C^2). That overcovers when it is small, so it is then raised until the
        t distribution has the exact tail.

        Args:
            contrast: The weight of each coefficient.
        """
        loading = (self._loadings @ contrast)[:, None]
        # C = diag(diagonal) + factor @ core @ factor', where the factor has few columns.
        diagonal = self._by_unit(loading**2)[:, 0]
        through_design = self._by_unit(self.design * loading) @ self._bread
        factor = np.hstack([through_design, self._by_unit(self._weighted * loading)])
        identity = np.eye(len(contrast))
        core = np.block([[self._meat, -identity], [-identity, np.zeros_like(identity)]])

        low_rank_diagonal = ((factor @ core) * factor).sum(axis=1)
        reduced = core @ factor.T @ factor
        trace = (diagonal + low_rank_diagonal).sum()
        trace_of_square = diagonal @ diagonal + 2 * diagonal @ low_rank_diagonal + (reduced * reduced.T).sum()
        if trace_of_square <= 1e-12 * (diagonal @ diagonal):
            return 1.0
        degrees = max(float(trace**2 / trace_of_square), 1.0)
        if degrees > _ENOUGH_DEGREES or self._unit_count > _MOST_UNITS:
            return degrees
        eigenvalues = np.linalg.eigvalsh(np.diag(diagonal) + factor @ core @ factor.T).clip(0)
        return _with_exact_tail(degrees, eigenvalues / trace)

    def _by_unit(self, values: Array) -> Array:
        return sums_by(values, self.units, self._unit_count)


def _rows_of_equal_units(units: Array) -> list[Array]:
    """Return the rows of the units of each size, as (units, size), so that those can be handled at once."""
    sizes = np.bincount(units)
    order = np.argsort(units, kind="stable")
    return [order[sizes[units[order]] == size].reshape(-1, size) for size in np.unique(sizes[sizes > 0])]


def _with_exact_tail(degrees: float, shares: Array) -> float:
    """Return the degrees of freedom whose tail beyond the usual 95% critical value c is the exact one.

    By Craig's (1991) formula, that tail is the mean over angles from 0 to pi / 2 of
    prod (1 + c^2 share / sin^2 angle)^(-1/2).

    Args:
        degrees: Bell and McCaffrey's.
        shares: The weights of the chi-squares in the estimated variance, which sum to 1.
    """
    critical = stdtrit(degrees, 0.975)
    squared_sines = np.sin(np.pi / 4 * (_NODES + 1)) ** 2
    integrand = np.exp(-0.5 * np.log1p(critical**2 * shares / squared_sines[:, None]).sum(axis=1))
    tail = (_NODE_WEIGHTS / 2) @ integrand
    rank = (shares > 1e-9).sum()
    return float(np.clip(stdtridf(1 - tail / 2, critical), degrees, max(rank, degrees)))
