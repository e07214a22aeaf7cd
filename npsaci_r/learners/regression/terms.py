"""Regression terms as plain arrays: each is the product of two functions of one feature."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled


def locate(features: Array, knots: Array) -> tuple[Array, Array]:
    """As (features, rows): the first knot at or above each value, and how far back to the knot before it lies."""
    bins, back = np.empty(features.T.shape, dtype=np.uint8), np.zeros(features.T.shape)
    _locate(np.minimum(features.T, knots[:, -1:], order="C", dtype=float), knots, bins, back)
    return bins, back


@compiled()
def _locate(values: Array, knots: Array, bins: Array, back: Array) -> None:
    for feature in range(values.shape[0]):
        for row in range(values.shape[1]):
            # Counting with vector instructions is quicker than a bisection, whose branches cannot be guessed.
            value, below = values[feature, row], 0
            for knot in range(knots.shape[1] - 1):
                below += knots[feature, knot] < value
            bins[feature, row] = below
            if below:
                above = knots[feature, below]
                back[feature, row] = (above - value) / (above - knots[feature, below - 1])


@compiled()
def _multiply(bins: Array, back: Array, feature: Array, levels: Array, rises: Array, values: Array) -> None:
    for term in range(len(feature)):
        for row in range(bins.shape[1]):
            values[term, row] = 1.0
        for side in range(2):
            own = feature[term, side]
            if own >= 0:
                for row in range(bins.shape[1]):
                    knot = bins[own, row]
                    values[term, row] *= levels[term, side, knot] - back[own, row] * rises[term, side, knot]


@dataclass(frozen=True)
class Terms:
    """A smooth function joins its levels by lines. Any other holds each level back to just above the knot before.

    Both are flat beyond the outer knots, so nothing is extrapolated.
    """

    knots: Array  # (features, knots), in order, with repeats where values are few
    feature: Array  # (terms, 2); -1 stands for the function 1
    levels: Array  # (terms, 2, knots)
    smooth: Array  # (terms, 2)

    def values(self, features: Array) -> Array:
        """(terms, rows)."""
        return self.values_at(*locate(features, self.knots))

    def values_at(self, bins: Array, back: Array) -> Array:
        values, rises = np.empty((len(self.feature), bins.shape[1])), np.zeros(self.levels.shape)
        rises[:, :, 1:] = (self.levels[:, :, 1:] - self.levels[:, :, :-1]) * self.smooth[:, :, None]
        _multiply(bins, back, self.feature, self.levels, rises, values)
        return values

    def keeping(self, functions: Array) -> "Terms":
        """With the function 1 in place of all but the masked ones."""
        return dataclasses.replace(self, feature=np.where(functions, self.feature, -1))
