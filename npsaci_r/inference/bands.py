"""Uniform confidence bands over a grid of policy values and times, from the multiplier bootstrap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.inference.intervals import Intervals
from npsaci_r.inference.small_sample import normal_quantile

# The axes of (values, taus) that each kind of band is uniform over.
BAND_AXES = {"theta": (0,), "tau": (1,), "both": (0, 1)}


@dataclass(frozen=True)
class EstimateGrid:
    """Estimates on a grid, with what is needed to judge them together.

    Args:
        intervals: The estimates, value after value.
        draws: The bootstrap's draws of their errors, as (draws, values, taus).
        as_independent: Whether bands treat the values as independent (Sidak, 1967). That is valid whatever their
            correlations, which the few clusters of a trial's arms cannot estimate, and at one time it needs no draws.
    """

    intervals: Intervals
    draws: Array
    as_independent: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of values and of times."""
        return self.draws.shape[1:]

    @cached_property
    def statistics(self) -> Array:
        """The absolute standardised draws. A cell without variance, such as a contrast with itself, is 0."""
        spread = np.sqrt(np.einsum("b...,b...->...", self.draws, self.draws) / len(self.draws))
        varies = self._has_variance & (spread > 0) & np.isfinite(spread)
        statistics = np.abs(self.draws)
        statistics /= np.where(varies, spread, 1).astype(spread.dtype)
        statistics[:, ~varies] = 0
        if self.as_independent:
            # Each value keeps its correlation over time, and meets other draws of the other values.
            for value in range(self.shape[0]):
                statistics[:, value] = np.roll(statistics[:, value], value, axis=0)
        return statistics

    @property
    def _has_variance(self) -> Array:
        return self.intervals.se.reshape(self.shape) > 0

    @property
    def compared_values(self) -> Array:
        """How many values have a variance at each time, and at least 1."""
        return np.maximum(self._has_variance.sum(axis=0), 1)

    def critical_values(self, level: float) -> dict[str, Array]:
        """Return what multiplies each standard error in the "pointwise" limits and in each kind of band, as (rows,).

        A band's is the quantile of the largest standardised draw, widened by the small-sample correction.

        Args:
            level: The confidence level.
        """
        correction = self.intervals.correction
        pointwise = correction.at_level(level)
        if self._has_variance.sum() <= 1:
            return dict.fromkeys(["pointwise", *BAND_AXES], pointwise)
        over_values = self.statistics.max(axis=1, keepdims=True)
        suprema = {
            "theta": over_values,
            "tau": self.statistics.max(axis=2, keepdims=True),
            "both": over_values.max(axis=2, keepdims=True),
        }
        z = np.full(self.shape, normal_quantile(level))
        critical = {"pointwise": pointwise}
        for band, axes in BAND_AXES.items():
            quantile = np.maximum(np.quantile(suprema[band], level, axis=0), z)
            is_one_cell = self._has_variance.sum(axis=axes, keepdims=True) <= 1
            critical[band] = correction.widened(np.where(is_one_cell, z, quantile).ravel())
        if self.as_independent:
            sidak = np.broadcast_to(ndtri((1 + level ** (1 / self.compared_values)) / 2), self.shape)
            critical["theta"] = correction.widened(sidak.ravel())
            critical["both"] = (
                critical["theta"] if self.shape[1] == 1 else np.maximum(critical["both"], critical["theta"])
            )
        return critical

    def columns(self, level: float) -> dict[str, Array]:
        """Return the columns of a result's stored estimates: those of the intervals, and the critical values.

        Args:
            level: The confidence level.
        """
        critical = {f"critical_{kind}": values for kind, values in self.critical_values(level).items()}
        return self.intervals.columns() | critical


def correlation_of_draws(first: Array, second: Array) -> Array:
    """Return the correlation of two estimates' errors, cell by cell.

    Args:
        first: Draws of the first's errors, or each cluster's influence on it, along the first axis.
        second: The same for the second.
    """

    def sum_of_products(one: Array, other: Array) -> Array:
        return np.einsum("b...,b...->...", one, other, dtype=float)

    squares = sum_of_products(first, first) * sum_of_products(second, second)
    return sum_of_products(first, second) / np.sqrt(np.maximum(squares, 1e-300))
