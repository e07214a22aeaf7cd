"""The small-sample correction of critical values.

When a few clusters carry an estimate, its standard error is itself noisy, and is smallest in the very samples that
miss. Satterthwaite's t allows for the noise, and the skewness term of the Edgeworth expansion of |t| allows for the
dependence. The larger of the two applies. Both vanish as clusters accumulate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from npsaci_r.arrays import Array

_BISECTIONS = 50


@dataclass(frozen=True)
class SmallSampleCorrection:
    degrees: Array  # of freedom; infinite for no correction
    skew: Array  # the scores' squared skewness, over the number of clusters

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "SmallSampleCorrection":
        return cls(np.full(shape, np.inf), np.zeros(shape))

    @classmethod
    def from_moments(cls, second: Array, third: Array, fourth: Array, clusters: int) -> "SmallSampleCorrection":
        """From the scores' central moments, with splits along the first axis."""
        varies = second**3 > 0
        kurtosis = np.median(np.divide(fourth, second**2, out=np.full(second.shape, 3.0), where=varies), axis=0)
        skew = np.median(np.divide(third**2, second**3, out=np.zeros(second.shape), where=varies), axis=0)
        degrees = np.clip(2 * clusters / np.maximum(kurtosis - 1, 2), 1, max(clusters - 1, 1))
        return cls(degrees, np.minimum(skew / clusters, 1))

    def carried_by(self, informative: Array, clusters: int) -> "SmallSampleCorrection":
        """No less than the correction for a count of this many clusters, plus one.

        Sample moments cannot show a rare kind of cluster that happens to be absent, but the count does.
        """
        skew = 1 / (informative + 1) - 1 / clusters  # a Poisson count's, brought to 0 where every cluster counts
        return SmallSampleCorrection(np.minimum(self.degrees, informative + 1), np.maximum(self.skew, skew))

    def __getitem__(self, cells: Any) -> "SmallSampleCorrection":
        return SmallSampleCorrection(self.degrees[cells], self.skew[cells])

    def widened(self, z: Array) -> Array:
        """The critical value that takes the place of a normal one."""
        if np.isinf(self.degrees).all():
            return z
        return np.maximum(-stdtrit(self.degrees, ndtr(-z)), self._edgeworth(z))

    def as_normal(self, t: Array) -> Array:
        """The inverse of `widened`, for statistics of 0 or more."""
        if np.isinf(self.degrees).all():
            return t
        low, high = np.zeros(np.shape(t)), np.minimum(-ndtri(stdtr(self.degrees, -t)), t)
        for _ in range(_BISECTIONS if (self._edgeworth(high) > t).any() else 0):
            middle = (low + high) / 2
            too_high = self._edgeworth(middle) > t
            low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
        return high

    def _edgeworth(self, z: Array) -> Array:
        return z * (1 + self.skew * np.maximum(z**4 + 2 * z**2 - 3, 0) / 18)
