"""The pointwise critical value for very many estimates at once."""

import functools

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri, stdtrit

from npsaci_r.arrays import Array
from npsaci_r.inference.small_sample import SmallSampleCorrection

_KNOTS = 4096


class PointwiseCorrection(SmallSampleCorrection):
    """At one level, the t quantile depends on the degrees alone, and a table of it is ten times quicker than SciPy."""

    def critical(self, level: float) -> Array:
        place = _KNOTS / self.degrees
        piece = np.minimum(np.nan_to_num(place).astype(np.intp), _KNOTS - 1)
        place -= piece
        cubic, square, linear, constant = (each.take(piece) for each in _log_quantiles(level))
        t = np.exp(((cubic * place + square) * place + linear) * place + constant)
        return np.maximum(t, self._edgeworth(ndtri((1 + level) / 2)))


@functools.lru_cache(maxsize=4)
def _log_quantiles(level: float) -> Array:
    """Cubic pieces, evenly spaced in 1 / degrees."""
    knots, chance = np.arange(_KNOTS + 1), (1 + level) / 2
    return CubicSpline(knots, np.log(np.append(ndtri(chance), stdtrit(_KNOTS / knots[1:], chance)))).c
