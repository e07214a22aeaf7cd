"""From estimates and their variances to confidence limits and p-values: Wald's, or those for few events."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtridf

from npsaci_r.arrays import Array
from npsaci_r.inference.few_events import Risks, crossing
from npsaci_r.inference.small_sample import SmallSampleCorrection

LARGEST_Z = 8.0


class Intervals:
    """For rows on one scale, given as the columns of `EstimateGrid.columns`. A row without `rarity` is no risk."""

    def __init__(self, columns: Mapping[str, Any], is_ratio: bool = False, level: float = np.nan) -> None:
        self._columns, self._is_ratio = columns, is_ratio
        self.estimate, self.se = (np.asarray(columns[name], dtype=float).ravel() for name in ("est", "se"))
        self._rarity = np.asarray(columns["rarity"]).ravel() if "rarity" in columns else np.nan * self.se
        self.rare = np.flatnonzero(self._rarity > 0)
        if "degrees" in columns:
            self.correction = SmallSampleCorrection(
                *(np.asarray(columns[name]).ravel() for name in ("degrees", "skew"))
            )
        else:
            # Format 1 keeps only critical values. The t law that has each gives p-values that agree with the limits.
            self.correction = t_law_of(np.asarray(columns["critical_pointwise"]), level)

    def at_level(self, level: float) -> tuple[Array, Array]:
        return self.at(self.correction.widened(np.full(len(self.se), ndtri((1 + level) / 2))))

    def at(self, critical: Array, clipped: bool = True) -> tuple[Array, Array]:
        """The limits at the level at which Wald's would lie `critical` standard errors from the estimate."""
        lower, upper = self.estimate - critical * self.se, self.estimate + critical * self.se
        if len(rare := self.rare):
            lower[rare], upper[rare] = self._blended(
                rare, self.correction[rare].as_normal(critical[rare]), critical[rare]
            )
        if clipped and not self._is_ratio and (is_risk := self._rarity >= 0).any():
            least = np.where(np.isnan(np.asarray(self._columns["risk_2"]).ravel()), 0, -1)
            lower, upper = (np.where(is_risk, np.clip(each, least, 1), each) for each in (lower, upper))
        return lower, upper

    def at_z(self, rows: Array, z: Array) -> tuple[Array, Array]:
        """The limits of some rows at normal quantiles."""
        critical, rare = self.correction[rows].widened(z), self._rarity[rows] > 0
        lower, upper = (self.estimate[rows] + sign * critical * self.se[rows] for sign in (-1, 1))
        lower[rare], upper[rare] = self._blended(rows[rare], z[rare], critical[rare])
        return lower, upper

    def _blended(self, rows: Array, z: Array, critical: Array) -> tuple[Array, Array]:
        weight, limits = self._rarity[rows], Risks.of(self._columns, rows).limits(z, self._is_ratio)
        wald = [self.estimate[rows] + sign * critical * self.se[rows] for sign in (-1, 1)]
        lower, upper = (
            weight * own + (1 - weight) * np.where((weight < 1) & np.isfinite(usual), usual, 0.0)
            for own, usual in zip(limits, wald, strict=True)
        )
        return lower, upper

    def normal_scores(self) -> Array:
        """The normal quantile at which each interval reaches 0. It is NaN for a row that has no interval."""
        t = np.divide(np.abs(self.estimate), self.se, out=np.full(len(self.se), np.nan), where=self.se > 0)
        z, plain = np.full(len(t), np.nan), ~np.isnan(t) & ~(self._rarity > 0)
        z[plain] = self.correction[plain].as_normal(t[plain])
        if len(self.rare):
            # A ratio is 1 just where the difference is 0.
            as_difference = self._is_ratio & (self._rarity[self.rare] == 1)

            def reach(quantile: Array, places: Array) -> Array:
                rows, simple = self.rare[places], as_difference[places]
                limits = np.empty((2, len(rows)))
                limits[:, simple] = Risks.of(self._columns, rows[simple]).limits(quantile[simple], False)
                limits[:, ~simple] = self.at_z(rows[~simple], quantile[~simple])
                return np.clip(np.minimum(-limits[0], limits[1]), -1e3, 1e3)

            z[self.rare] = crossing(reach, len(self.rare), 0.0, LARGEST_Z)
        return z

    def p_values(self) -> Array:
        return 2 * ndtr(-self.normal_scores())


def t_law_of(critical: Array, level: float) -> SmallSampleCorrection:
    """The correction that has these pointwise critical values."""
    below = (1 + level) / 2
    widened = critical > ndtri(below) * (1 + 1e-8)
    return SmallSampleCorrection(np.where(widened, stdtridf(below, critical), 1e9), np.zeros(len(critical)))
