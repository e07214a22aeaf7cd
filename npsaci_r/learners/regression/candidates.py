"""The terms that a regression may choose from, and a quick search of them all through histograms.

A term is a row (feature, function, feature, function), with functions numbered as below.
"""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.learners.regression.terms import Terms, locate

_QUANTILES = np.concatenate([[0, 0.005], np.arange(2, 63) / 64, [0.995, 1]])
KNOTS = len(_QUANTILES)
STRIDE = 4  # pairs of features are searched at every fourth knot
COARSE_KNOTS = KNOTS // STRIDE + 1
# The functions of a feature: a line, a bowl, five waves in its rank, then a step up and a step down at each knot.
LINE, BOWL, SHAPES = 0, 1, 7
UP, DOWN = SHAPES, SHAPES + KNOTS
ALONE = -1  # the second feature of a term that has one
# The level at each knot of every step up, and then of every step down.
_STEP_LEVELS = np.vstack([1 - np.tri(KNOTS), np.tri(KNOTS)])


class Candidates:
    def __init__(self, features: Array) -> None:
        ordered = np.sort(features.T, axis=1)
        self.knots = np.ascontiguousarray(ordered[:, np.round(_QUANTILES * (len(features) - 1)).astype(int)], float)
        self.bins, self.back = locate(features, self.knots)
        self.counts = histograms(self.bins, np.ones(len(features)))
        behind = np.array([np.bincount(bins, back, KNOTS) for bins, back in zip(self.bins, self.back, strict=True)])
        behind = behind / np.maximum(self.counts, 1)
        self.distinct = (self.counts > 0).sum(axis=1)
        self.coarse_bins = (self.bins + (STRIDE - 1)) // STRIDE

        rank = np.cumsum(self.counts, axis=1) - self.counts / 2
        self._first_tied = np.maximum.accumulate(np.where(self.counts > 0, np.arange(KNOTS), 0), axis=1)
        rank = np.take_along_axis(rank, self._first_tied, axis=1) / len(features)
        span = np.ptp(self.knots, axis=1, keepdims=True)
        line = self._standardised((self.knots - self.knots[:, [KNOTS // 2]]) / np.where(span > 0, span, 1), behind)
        bowl = self._standardised(np.clip(line, line[:, [1]], line[:, [-2]]) ** 2, behind)
        waves = [self._standardised(np.cos(np.pi * turns * rank), behind) for turns in range(1, SHAPES - 1)]
        self._shapes = np.stack([line, bowl, *waves], axis=1)
        self._bin_means = _in_bins(self._shapes, behind[:, None])

    def sums(self, by_bin: Array, power: int = 1) -> Array:
        """From (features, bins) totals, the totals of each shape's and each step up's power; shapes' are rough."""
        above = by_bin.sum(axis=1, keepdims=True) - np.cumsum(by_bin, axis=1)
        return np.hstack([np.einsum("fck,fk->fc", self._bin_means**power, by_bin), above])

    def near(self, rows: Array) -> Array:
        """The terms that differ a little from these: a cut moved by one or two knots, or a rule's single steps."""
        found = []
        for row in rows.tolist():
            for side in (0, 2):
                if row[side] != ALONE and row[side + 1] >= SHAPES:
                    way, knot = divmod(row[side + 1] - SHAPES, KNOTS)
                    cuts = np.flatnonzero(self.counts[row[side]])[:-1].tolist()
                    place = cuts.index(self._first_tied[row[side], knot])
                    for cut in cuts[max(place - 2, 0) : place + 3]:
                        found.append([*row[: side + 1], SHAPES + way * KNOTS + cut, *row[side + 2 :]])
                    found.append([row[side], UP + cuts[place], ALONE, 0])
        return np.array(found, dtype=np.int64).reshape(-1, 4)

    def _standardised(self, levels: Array, behind: Array) -> Array:
        shares, in_bins = self.counts / self.bins.shape[1], _in_bins(levels, behind)
        mean = (shares * in_bins).sum(axis=1, keepdims=True)
        sd = np.sqrt((shares * (in_bins - mean) ** 2).sum(axis=1, keepdims=True))
        return (levels - mean) / np.where(sd > 1e-9 * np.abs(levels).max(axis=1, keepdims=True), sd, np.inf)

    def terms(self, rows: Array) -> Terms:
        feature, function = np.ascontiguousarray(rows[:, ::2]), np.ascontiguousarray(rows[:, 1::2])
        is_smooth = function < SHAPES
        levels = _STEP_LEVELS[np.maximum(function - SHAPES, 0)]
        levels[is_smooth] = self._shapes[feature[is_smooth], function[is_smooth]]
        return Terms(self.knots, feature, levels, is_smooth)

    def values(self, rows: Array) -> Array:
        return self.terms(rows).values_at(self.bins, self.back)

    def standard_values(self, rows: Array) -> tuple[Array, Array, Array]:
        """Standardised values, with the centres and scales. A constant term becomes 0."""
        values = self.values(rows)
        centre = values.mean(axis=1)
        values -= centre[:, None]
        scale = np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1])
        scale[scale < 1e-9] = np.inf
        values /= scale[:, None]
        return values, centre, scale

    def other_lines(self, chosen: Array) -> Array:
        """The lines of the features that vary, and whose line is not among the chosen terms."""
        lines = chosen[(chosen[:, 1] == LINE) & (chosen[:, 2] == ALONE)]
        return alone(np.flatnonzero((self.distinct > 1) & ~features_of(lines, len(self.distinct))))


def alone(features: Array, functions: Array | int = LINE) -> Array:
    """Terms of one feature each."""
    rows = np.zeros((len(features), 4), dtype=np.int64)
    rows[:, 0], rows[:, 1], rows[:, 2] = features, functions, ALONE
    return rows


def features_of(terms: Array, count: int) -> Array:
    """Return a mask of those among `count` features that any of the terms uses."""
    is_used = np.zeros(count + 1, dtype=bool)  # the last stands for ALONE
    is_used[terms[:, ::2]] = True
    return is_used[:-1]


def _in_bins(levels: Array, behind: Array) -> Array:
    """A smooth function's mean in each bin."""
    means = levels.copy()
    means[..., 1:] -= behind[..., 1:] * (levels[..., 1:] - levels[..., :-1])
    return means


def histograms(bins: Array, values: Array) -> Array:
    """The sum of `values` in each bin of each feature."""
    sums = np.zeros((len(bins), KNOTS))
    _add_by_bin(bins, values, sums)
    return sums


@compiled()
def _add_by_bin(bins: Array, values: Array, sums: Array) -> None:
    for feature in range(len(bins)):
        for row in range(len(values)):
            sums[feature, bins[feature, row]] += values[row]
