"""Estimates with pointwise limits and uniform bands, on the difference and the log ratio scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.inference.small_sample import SmallSampleCorrection
from npsaci_r.inference.splits import SplitEstimates

# The axes of (values, taus) that each kind of band is uniform over.
BAND_AXES = {"theta": (0,), "tau": (1,), "both": (0, 1)}


@dataclass(frozen=True)
class EstimateGrid:
    """One estimand of one policy and outcome. Arrays are (values, taus), after the bootstrap draws if any."""

    estimate: Array
    se: Array
    correction: SmallSampleCorrection
    draws: Array

    @cached_property
    def statistics(self) -> Array:
        """Absolute standardised draws. A cell without variance, such as a contrast with itself, stays out."""
        spread = np.sqrt(np.einsum("b...,b...->...", self.draws, self.draws) / len(self.draws))
        varies = (self.se > 0) & (spread > 0) & np.isfinite(spread)
        statistics = np.abs(self.draws)
        statistics /= np.where(varies, spread, 1).astype(spread.dtype)
        statistics[:, ~varies] = 0
        return statistics

    def multipliers(self, level: float) -> dict[str, Array]:
        """What multiplies the standard error in the pointwise limits and in each kind of band."""
        pointwise = np.full(self.se.shape, ndtri((1 + level) / 2))
        critical = {"pointwise": pointwise}
        for band, axes in BAND_AXES.items():
            suprema = self.statistics.max(axis=tuple(axis + 1 for axis in axes), keepdims=True)
            one_cell = (self.se > 0).sum(axis=axes, keepdims=True) <= 1
            critical[band] = np.where(one_cell, pointwise, np.maximum(np.quantile(suprema, level, axis=0), pointwise))
        return {name: self.correction.widened(values) for name, values in critical.items()}


class PolicyInference:
    """Medians over splits for one policy. `shown` leaves out a reference value that is not on the grid.

    An estimand gets no standard error, and so no part in bands and tests, unless its means are `supported` (values, 3).
    """

    def __init__(
        self,
        splits: SplitEstimates,
        reference: int,
        shown: int,
        small_sample: bool,
        informative: Array | None = None,
        supported: Array | None = None,
    ) -> None:
        self._informative, self._supported = informative, supported
        self._splits, self._reference, self._shown, self._small_sample = splits, reference, shown, small_sample

    def difference(self, name: str, columns: slice) -> EstimateGrid:
        """A mean, or a difference of two, with its standard error, as (values, taus)."""
        estimate, variance = self._by_split(name, columns)
        draws = estimands.estimand(self._splits.draws[..., columns], name, self._reference)
        return self._surface(name, columns, estimate, variance, draws)

    def log_ratio(self, name: str, columns: slice) -> EstimateGrid:
        """By the delta method. It is missing wherever a split estimates either mean as 0 or less."""
        means, variances = (each[:, :, :3, columns] for each in (self._splits.estimate, self._splits.variance))
        top, bottom = self._operands(np.where(means > 0, means, np.nan), name)
        top_variance, bottom_variance = self._operands(variances, name)
        difference, difference_variance = self._by_split(name, columns)
        # Written through the variance of the difference, so that a ratio of a mean with itself has none at all.
        variance = (top_variance / top - bottom_variance / bottom) * (1 / top - 1 / bottom)
        variance = np.where(difference_variance > 0, variance, 0 * variance) + difference_variance / (top * bottom)
        estimate = np.where(difference == 0, 0 * top * bottom, np.log(top / bottom))

        draws = self._splits.draws[..., columns]
        top_draws, bottom_draws = self._operands(draws, name)
        top_mean, bottom_mean = (np.median(each, axis=0).astype(draws.dtype) for each in (top, bottom))
        relative = top_draws / top_mean - bottom_draws / bottom_mean
        return self._surface(name, columns, estimate, np.maximum(variance, 0), relative)

    def _operands(self, means: Array, name: str) -> tuple[Array, Array]:
        first, second = estimands.operands(means, name, self._reference)
        assert second is not None
        return first, second

    def _by_split(self, name: str, columns: slice) -> tuple[Array, Array]:
        index, first = estimands.NAMES.index(name), estimands.DEFINITIONS[name][0]
        estimate, variance = self._splits.estimate[..., columns], self._splits.variance[..., columns]
        # Two policy values that are the same policy differ by rounding alone, which must not pass for an effect.
        noise = 1e-26 * (estimate[:, :, first] ** 2 + variance[:, :, first])
        estimate, variance = estimate[:, :, index], variance[:, :, index]
        return np.where(estimate**2 + variance <= noise, 0.0, estimate), np.where(variance <= noise, 0.0, variance)

    def _surface(self, name: str, columns: slice, estimate: Array, variance: Array, draws: Array) -> EstimateGrid:
        shown, clusters = slice(self._shown), self._splits.cluster_count
        if self._supported is not None:
            holds = np.logical_and(*estimands.sides(self._supported, name, self._reference))
            variance = np.where(holds[:, None], variance, np.nan)
        return EstimateGrid(
            np.median(estimate, axis=0)[shown],
            np.sqrt(np.median(variance, axis=0) / clusters)[shown],
            self._correction(name, columns)[shown],
            draws[:, shown],
        )

    def _correction(self, name: str, columns: slice) -> SmallSampleCorrection:
        cells, splits = np.s_[:, :, estimands.NAMES.index(name), columns], self._splits
        if not self._small_sample:
            return SmallSampleCorrection.none(splits.variance[cells].shape[1:])
        moments = splits.variance[cells], splits.third_moment[cells], splits.fourth_moment[cells]
        correction = SmallSampleCorrection.from_moments(*moments, splits.cluster_count)
        if self._informative is None:
            return correction
        is_contrast = name in ("oe", "se_1", "se_0")
        return correction.carried_by(self._informative[int(is_contrast), :, None], splits.cluster_count)
