"""Ratios of estimates: on the log scale by the delta method, and by Fieller's method where the divisor may be 0."""

from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference.bands import EstimateGrid
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.intervals import Intervals


def log_ratio(top: Estimates, bottom: Estimates, difference: Estimates | None = None) -> EstimateGrid:
    """Return log(top / bottom). It has no variance wherever a split estimates either as 0 or less.

    With T and B the two estimates, the delta method's variance is written through that of the difference,

        (var T / T - var B / B) (1 / T - 1 / B) + var(T - B) / (T B),

    so that the ratio of a mean to itself has none at all. The reference distribution is the difference's.

    Args:
        top: Estimates shaped (values, taus).
        bottom: Estimates that broadcast to that shape.
        difference: `top - bottom`, if it is at hand.
    """
    difference = difference or top - bottom
    top_by_split = np.where(top.by_split > 0, top.by_split, np.nan)
    bottom_by_split = np.where(bottom.by_split > 0, bottom.by_split, np.nan)
    product = top_by_split * bottom_by_split

    by_split = np.where(difference.by_split == 0, 0 * product, np.log(top_by_split / bottom_by_split))
    estimate = np.median(by_split, axis=0).ravel()
    risks = difference.intervals.risks
    if risks is not None:
        estimate = risks.log_ratios(estimate)
    estimate[difference.no_estimate.ravel()] = np.nan

    imbalance = top.variance_by_split / top_by_split - bottom.variance_by_split / bottom_by_split
    imbalance = np.where(difference.variance_by_split > 0, imbalance, 0.0) * (1 / top_by_split - 1 / bottom_by_split)
    variance = np.maximum(imbalance + difference.variance_by_split / product, 0)
    se = np.where(difference.no_interval, np.nan, np.sqrt(np.median(variance, axis=0))).ravel()

    draws = _relative_draws(top, top_by_split)
    draws -= _relative_draws(bottom, bottom_by_split)  # in place, since a fine grid's draws are large
    intervals = Intervals(estimate, se, difference.correction, risks, is_ratio=True)
    return EstimateGrid(intervals, draws, top.means.rule.as_independent)


def _relative_draws(estimates: Estimates, by_split: Array) -> Array:
    draws = estimates.draws()
    draws /= np.median(by_split, axis=0).astype(draws.dtype)
    return draws


@dataclass(frozen=True)
class FiellerRatio:
    """Ratios whose divisor may be of either sign, or near 0. Arrays are (rows,).

    Args:
        top: The numerators.
        bottom: The divisors.
        bottom_se: Their standard errors.
        correlation: That of each numerator with its divisor.
    """

    top: Intervals
    bottom: Array
    bottom_se: Array
    correlation: Array

    @property
    def estimate(self) -> Array:
        """The ratios; NaN where the divisor is 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.abs(self.bottom) > 1e-12, self.top.estimate / self.bottom, np.nan)

    @property
    def se(self) -> Array:
        """The delta method's standard errors: that of top - R bottom at the estimate R, over the divisor."""
        of_bottom = self.estimate * self.bottom_se
        variance = self.top.se**2 - 2 * self.correlation * self.top.se * of_bottom + of_bottom**2
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sqrt(np.maximum(variance, 0)) / np.abs(self.bottom)

    def at(self, critical: Array) -> tuple[Array, Array]:
        """Return the least and greatest R at which the interval of top - R bottom holds 0.

        Each side takes the numerator's own margin on that side, which allows for few events.

        Args:
            critical: As for `Intervals.at`.
        """
        below, above = (np.abs(limit - self.top.estimate) for limit in self.top.at(critical))
        is_negative = self.bottom < 0
        bottom_margin = critical * self.bottom_se
        lower, _ = self._roots(np.where(is_negative, above, below), bottom_margin)
        _, upper = self._roots(np.where(is_negative, below, above), bottom_margin)
        return lower, upper

    def _roots(self, top_margin: Array, bottom_margin: Array) -> tuple[Array, Array]:
        """Solve a R^2 - 2 b R + c = 0. The interval is unbounded unless a > 0, when the divisor is clearly not 0."""
        top = self.top.estimate
        a = self.bottom**2 - bottom_margin**2
        b = top * self.bottom - self.correlation * top_margin * bottom_margin
        c = top**2 - top_margin**2
        reach = np.sqrt(np.maximum(b**2 - a * c, 0))
        is_bounded = a > 1e-20
        a = np.where(is_bounded, a, 1)
        return np.where(is_bounded, (b - reach) / a, -np.inf), np.where(is_bounded, (b + reach) / a, np.inf)
