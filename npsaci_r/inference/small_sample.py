"""The small-sample correction of critical values.

When a few clusters carry an estimate, its standard error is itself noisy, and is smallest in the very samples that
miss. Satterthwaite's t allows for the noise, and the skewness term of the Edgeworth expansion of |t| allows for the
dependence. The larger of the two applies. Both vanish as clusters accumulate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtridf, stdtrit

from npsaci_r.arrays import Array

_BISECTIONS = 50
_NORMAL_KURTOSIS = 3.0
AS_GOOD_AS_NORMAL = 1e9  # degrees of freedom, for functions that cannot take infinitely many


def normal_quantile(level: float) -> float:
    """Return the critical value of a two-sided normal interval.

    Args:
        level: The confidence level.
    """
    return float(ndtri((1 + level) / 2))


@dataclass(frozen=True)
class SmallSampleCorrection:
    """The reference distribution of each of some estimates over its standard error.

    Args:
        degrees: The degrees of freedom; infinite for no correction.
        skew: The squared skewness of the scores, over the number of clusters.
    """

    degrees: Array
    skew: Array

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "SmallSampleCorrection":
        """Return the normal distribution for every estimate.

        Args:
            shape: That of the estimates.
        """
        return cls.student(np.full(shape, np.inf))

    @classmethod
    def student(cls, degrees: Array) -> "SmallSampleCorrection":
        """Return Student's t, with no allowance for skewness.

        Args:
            degrees: Each estimate's degrees of freedom.
        """
        return cls(degrees, np.zeros(degrees.shape))

    @classmethod
    def with_critical_values(cls, critical: Array, level: float) -> "SmallSampleCorrection":
        """Return the t distributions that have these critical values.

        Args:
            critical: The critical values of two-sided intervals.
            level: Their confidence level.
        """
        is_widened = critical > normal_quantile(level) * (1 + 1e-8)
        return cls.student(np.where(is_widened, stdtridf((1 + level) / 2, critical), AS_GOOD_AS_NORMAL))

    @classmethod
    def from_moments(cls, second: Array, third: Array, fourth: Array, clusters: int) -> "SmallSampleCorrection":
        """Return the correction that the scores' central moments call for, by their medians over splits.

        A variance estimated from n scores has 2 n / (kurtosis - 1) degrees of freedom, which is kept from 1 to n - 1.

        Args:
            second: The second moments, as (splits, ...).
            third: The third moments, likewise.
            fourth: The fourth moments, likewise.
            clusters: The number of clusters, n.
        """
        varies = second**3 > 0
        kurtosis = np.divide(fourth, second**2, out=np.full(second.shape, _NORMAL_KURTOSIS), where=varies)
        squared_skewness = np.divide(third**2, second**3, out=np.zeros(second.shape), where=varies)
        degrees = 2 * clusters / np.maximum(np.median(kurtosis, axis=0) - 1, 2)
        skew = np.median(squared_skewness, axis=0) / clusters
        return cls(np.clip(degrees, 1, max(clusters - 1, 1)), np.minimum(skew, 1))

    @classmethod
    def most_cautious(cls, corrections: Sequence["SmallSampleCorrection"]) -> "SmallSampleCorrection":
        """Return the fewest degrees of freedom and the greatest skewness, estimate by estimate.

        Args:
            corrections: Several of one shape.
        """
        degrees = np.min([correction.degrees for correction in corrections], axis=0)
        skew = np.max([correction.skew for correction in corrections], axis=0)
        return cls(degrees, skew)

    def carried_by(self, informative: Array, clusters: int) -> "SmallSampleCorrection":
        """Return no less than the correction for a count of the informative clusters, plus one.

        Sample moments cannot show a rare kind of cluster that happens to be absent, but the count does.

        Args:
            informative: How many clusters inform each estimate.
            clusters: The number of all the clusters.
        """
        skew = 1 / (informative + 1) - 1 / clusters  # a Poisson count's, brought to 0 where every cluster counts
        return SmallSampleCorrection(np.minimum(self.degrees, informative + 1), np.maximum(self.skew, skew))

    def __getitem__(self, cells: Any) -> "SmallSampleCorrection":
        return SmallSampleCorrection(self.degrees[cells], self.skew[cells])

    def at_level(self, level: float) -> Array:
        """Return the critical values of two-sided pointwise intervals.

        Args:
            level: The confidence level.
        """
        return self.widened(np.full(self.degrees.shape, normal_quantile(level)))

    def widened(self, z: Array) -> Array:
        """Return the critical values that take the place of normal ones.

        Args:
            z: A normal quantile for each estimate.
        """
        if np.isinf(self.degrees).all():
            return z
        student = -stdtrit(self.degrees, ndtr(-z))
        return np.maximum(student, self._edgeworth(z))

    def as_normal(self, t: Array) -> Array:
        """Return the normal quantiles that `widened` takes to these statistics.

        Args:
            t: A statistic of 0 or more for each estimate.
        """
        if np.isinf(self.degrees).all():
            return t
        high = np.minimum(-ndtri(stdtr(self.degrees, -t)), t)
        if not (self._edgeworth(high) > t).any():
            return high
        low = np.zeros(np.shape(t))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_high = self._edgeworth(middle) > t
            low = np.where(too_high, low, middle)
            high = np.where(too_high, middle, high)
        return high

    def _edgeworth(self, z: Array | float) -> Array:
        return z * (1 + self.skew * np.maximum(z**4 + 2 * z**2 - 3, 0) / 18)
