"""Estimates reduced to the few numbers from which their confidence limits and p-values follow, at any level."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from npsaci_r.arrays import Array
from npsaci_r.inference.few_events import LARGEST_Z, Risks
from npsaci_r.inference.roots import crossing
from npsaci_r.inference.small_sample import SmallSampleCorrection, normal_quantile


@dataclass(frozen=True, eq=False)
class Intervals:
    """Rows of estimates on one scale. Their limits are Wald's, or those of `few_events` for a rare risk.

    Args:
        estimate: The estimates, as (rows,).
        se: Their standard errors. A row whose standard error is NaN has no interval.
        correction: The reference distribution of each estimate over its standard error.
        risks: What the intervals for few events need; None if no row is a risk.
        is_ratio: Whether the estimates are log ratios.
    """

    estimate: Array
    se: Array
    correction: SmallSampleCorrection
    risks: Risks | None = None
    is_ratio: bool = False

    @classmethod
    def from_table(cls, rows: Mapping[str, Any], level: float, is_ratio: bool = False) -> "Intervals":
        """Return the intervals that `columns` put into a table, in this release or an earlier one.

        Args:
            rows: The table.
            level: The confidence level of the result that holds it.
            is_ratio: Whether the estimates are log ratios.
        """
        if "degrees" in rows:
            correction = SmallSampleCorrection(np.asarray(rows["degrees"]), np.asarray(rows["skew"]))
        else:
            # An old table has only critical values. The t that has each gives p-values that agree with the limits.
            correction = SmallSampleCorrection.with_critical_values(np.asarray(rows["critical_pointwise"]), level)
        estimate = np.asarray(rows["est"], dtype=float)
        se = np.asarray(rows["se"], dtype=float)
        return cls(estimate, se, correction, Risks.from_table(rows), is_ratio)

    def columns(self) -> dict[str, Array]:
        """Return the columns that a table must hold for `from_table`."""
        columns = {
            "est": self.estimate,
            "se": self.se,
            "degrees": self.correction.degrees,
            "skew": self.correction.skew,
        }
        if self.risks is not None:
            columns |= self.risks.columns()
        return columns

    def __getitem__(self, rows: Any) -> "Intervals":
        risks = None if self.risks is None else self.risks[rows]
        return Intervals(self.estimate[rows], self.se[rows], self.correction[rows], risks, self.is_ratio)

    @cached_property
    def is_rare(self) -> Array:
        """Which rows have so few events that their limits are not Wald's."""
        if self.risks is None:
            return np.zeros(len(self.se), dtype=bool)
        return (self.risks.rarity > 0) | self.risks.heeds_welch

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest value that each estimand can have."""
        unbounded = np.full(len(self.se), np.inf)
        if self.risks is None or self.is_ratio:
            return -unbounded, unbounded
        is_risk = self.risks.rarity >= 0
        greatest = np.where(is_risk & (self.risks.is_rate != 1), 1.0, unbounded)
        return np.where(is_risk & self.risks.is_mean, 0.0, -greatest), greatest

    def at_level(self, level: float) -> tuple[Array, Array]:
        """Return the lower and upper pointwise limits.

        Args:
            level: The confidence level.
        """
        return self.at(self.correction.at_level(level))

    def at(self, critical: Array) -> tuple[Array, Array]:
        """Return the lower and upper limits, within `bounds`.

        Args:
            critical: Sets each row's level: that at which Wald's limits lie so many standard errors from the estimate.
        """
        lower, upper = self._unbounded_limits(critical)
        return np.clip(lower, *self.bounds), np.clip(upper, *self.bounds)

    def at_z(self, z: Array) -> tuple[Array, Array]:
        """Return the lower and upper limits, which may pass `bounds`.

        Args:
            z: Sets each row's level, as a normal quantile.
        """
        return self._unbounded_limits(self.correction.widened(z), z)

    def beyond_wald(self, critical: Array) -> tuple[Array, Array]:
        """Return what few events add to Wald's lower limits, and to the upper.

        Args:
            critical: As for `at`.
        """
        lower, upper = self._unbounded_limits(critical)
        wald_lower, wald_upper = self._wald_limits(critical)
        return lower - wald_lower, upper - wald_upper

    def excess_variance(self, level: float) -> Array:
        """Return the variance that each row's longer margin implies beyond the sandwich's. Only a rare risk has any.

        Args:
            level: The confidence level.
        """
        excess = 0 * self.se
        if self.is_rare.any():
            rare = self[self.is_rare]
            lower, upper = rare.at_z(np.full(len(rare.se), normal_quantile(level)))
            margin = np.maximum(np.abs(lower - rare.estimate), np.abs(upper - rare.estimate))
            excess[self.is_rare] = np.maximum((margin / rare.correction.at_level(level)) ** 2 - rare.se**2, 0)
        return excess

    def normal_scores(self) -> Array:
        """Return the normal quantile at which each interval reaches 0. It is NaN for a row that has no interval."""
        z = np.full(len(self.se), np.nan)
        t = np.divide(np.abs(self.estimate), self.se, out=z.copy(), where=self.se > 0)
        is_wald = ~np.isnan(t) & ~self.is_rare
        z[is_wald] = self.correction[is_wald].as_normal(t[is_wald])
        if self.is_rare.any():
            rare = self[self.is_rare]
            z[self.is_rare] = crossing(rare._reach_past_zero, len(rare.se), 0.0, LARGEST_Z)
        return z

    def p_values(self) -> Array:
        """Return the two-sided p-values for a value of 0, which agree with the limits at every level."""
        return 2 * ndtr(-self.normal_scores())

    def _wald_limits(self, critical: Array) -> tuple[Array, Array]:
        return self.estimate - critical * self.se, self.estimate + critical * self.se

    def _unbounded_limits(self, critical: Array, z: Array | None = None) -> tuple[Array, Array]:
        """Return the limits at these critical values. `z` saves finding their normal quantiles again."""
        lower, upper = self._wald_limits(critical)
        rare = self.is_rare
        if self.risks is not None and rare.any():
            rare_z = self.correction[rare].as_normal(critical[rare]) if z is None else z[rare]
            lower[rare], upper[rare] = self.risks[rare].blended(rare_z, (lower[rare], upper[rare]), self.is_ratio)
        return lower, upper

    def _reach_past_zero(self, z: Array, rows: Array) -> Array:
        """Return how far past 0 some rare rows' intervals reach at the quantiles `z`; negative if they stop short."""
        assert self.risks is not None
        # A ratio is 1 just where the difference is 0, and the difference's limits are quicker to find.
        as_difference = self.is_ratio & (self.risks.rarity[rows] == 1)
        limits = np.empty((2, len(rows)))
        if as_difference.any():
            limits[:, as_difference] = self.risks[rows[as_difference]].limits(z[as_difference], is_ratio=False)
        limits[:, ~as_difference] = self[rows[~as_difference]].at_z(z[~as_difference])
        lower, upper = limits
        # A difference of rates has the data's unit of time, which must not decide how soon the search ends.
        is_of_rates = (self.risks.is_rate[rows] == 1) & (as_difference | (not self.is_ratio))
        unit = np.where(is_of_rates, self.risks.people_1[rows], 1.0)
        return np.clip(unit * np.minimum(-lower, upper), -1e3, 1e3)
