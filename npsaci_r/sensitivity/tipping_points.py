"""The least confounding that moves an effect, or the nearer of its pointwise limits, to 0."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.inference.small_sample import SmallSampleCorrection
from npsaci_r.sensitivity.critical_values import PointwiseCorrection
from npsaci_r.sensitivity.moments import moments_at

# The ways to leave (1, 1), as the powers of one number that the person and the cluster ratio are.
DIRECTIONS = {
    "person": ((1, 0), (-1, 0)),
    "cluster": ((0, 1), (0, -1)),
    "both": ((1, 1), (-1, -1), (1, -1), (-1, 1)),
}
_STEPS = 8
_REFINEMENTS = 30
_TOLERANCE = 1e-6  # as a share of the distance from 0 at the start
_TINY = 1e-60  # a variance that stands for 0 where its log is needed


@dataclass(frozen=True)
class Effects:
    """Some effects as functions of the two ratios: exact in `person`, and interpolated between `nodes` in `cluster`."""

    polynomials: Array  # (splits, effects, nodes, coefficients)
    nodes: Array
    clusters: int
    level: float
    small_sample: bool
    informative: Array | None  # one an effect; see `SmallSampleCorrection.carried_by`
    widening: Array  # (2, effects): what few events add to the margins below and above

    def on_grid(self, rows: Array, person: Array) -> tuple[Array, Array]:
        """Some effects' estimates and the half widths of their intervals, as (rows, nodes, person ratios)."""
        estimate, second, third, fourth = moments_at(self.polynomials, rows, person)
        estimate = np.median(estimate, axis=0)
        return estimate, self._margin(rows, second, third, fourth) + self._towards_zero(rows[:, None, None], estimate)

    def _towards_zero(self, rows: Array, estimate: Array) -> Array:
        return self.widening[(estimate < 0) * 1, rows]

    def _chebyshev(self, log_cluster: Array) -> Array:
        return chebvander(log_cluster / np.log(self.nodes[-1]), len(self.nodes) - 1)

    @cached_property
    def _from_nodes(self) -> Array:
        return np.linalg.inv(self._chebyshev(np.log(self.nodes)))

    def at(self, rows: Array, log_ratios: Array, with_margin: bool) -> tuple[Array, Array | float]:
        """The same, for each at its own (log person, log cluster)."""
        weights = self._chebyshev(log_ratios[:, 1]) @ self._from_nodes
        moments = moments_at(self.polynomials, rows, np.exp(log_ratios[:, :1]), 4 if with_margin else 1)[..., 0]

        def between(by_node: Array) -> Array:
            return np.einsum("sen,en->se", by_node, weights)

        estimate = np.median(between(moments[0]), axis=0)
        if not with_margin:
            return estimate, 0.0
        # The moments grow too fast to interpolate well. The log variance and the standardised moments do not.
        second, third, fourth = np.maximum(moments[1], _TINY), moments[2], moments[3]
        variance, skewness = np.exp(between(np.log(second))), between(third / (second * np.sqrt(second)))
        kurtosis = np.exp(between(np.log(np.maximum(fourth / second**2, 1))))
        return estimate, self._margin(
            rows, variance, skewness * variance**1.5, kurtosis * variance**2
        ) + self._towards_zero(rows, estimate)

    def _margin(self, rows: Array, second: Array, third: Array, fourth: Array) -> Array:
        se = np.sqrt(np.median(second, axis=0) / self.clusters)
        if not self.small_sample:
            return ndtri((1 + self.level) / 2) * se
        correction = SmallSampleCorrection.from_moments(second, third, fourth, self.clusters)
        if self.informative is not None:
            correction = correction.carried_by(self.informative[rows].reshape(-1, *[1] * (se.ndim - 1)), self.clusters)
        return PointwiseCorrection(correction.degrees, correction.skew).critical(self.level) * se


def tipping_points(effects: Effects, rows: Array, reaches: dict[str, float], of_limit: bool) -> Array:
    """For each effect and each way in `reaches`, the two ratios nearest 1 at which it reaches 0, or NaN if none.

    An interval that holds 0 from the start needs no confounding, so its ratios are 1.
    """
    # A path is one direction of one way, and ends at a distance of 1.
    ends = np.concatenate([np.log(reach) * np.array(DIRECTIONS[name]) for name, reach in reaches.items()])
    way = np.repeat(np.arange(len(reaches)), [len(DIRECTIONS[name]) for name in reaches])
    estimate, margin = effects.at(rows, np.zeros((len(rows), 2)), of_limit)
    start = np.abs(estimate) - margin

    def gap(effect: Array, path: Array, distance: Array) -> Array:
        """How far an effect still is from 0, on its own side, as a share of where it started."""
        moved, margin = effects.at(rows[effect], ends[path] * distance[:, None], of_limit)
        return (np.sign(estimate[effect]) * moved - margin) / start[effect]

    # Walk outwards on all of a way's paths at once, so that its first crossing is its nearest.
    waiting, last = np.repeat(start[:, None] > 0, len(reaches), axis=1), np.ones((len(rows), len(ends)))
    brackets = []
    for near, far in pairwise(np.linspace(0, 1, _STEPS + 1)):
        effect, path = np.nonzero(waiting[:, way])
        gaps = gap(effect, path, np.full(len(effect), far))
        found = np.broadcast_arrays(effect, path, near, far, last[effect, path], gaps)
        brackets.append([each[gaps <= 0] for each in found])
        last[effect, path], waiting[effect[gaps <= 0], way[path[gaps <= 0]]] = gaps, False

    effect, path, old, new, old_gap, new_gap = map(np.concatenate, zip(*brackets, strict=True))
    for _ in range(_REFINEMENTS):  # the Illinois method
        if not len(rough := np.flatnonzero(np.abs(new_gap) > _TOLERANCE)):
            break
        guess = new[rough] - new_gap[rough] * (new - old)[rough] / (new_gap - old_gap)[rough]
        gaps = gap(effect[rough], path[rough], guess)
        crossed = gaps * new_gap[rough] < 0
        old[rough] = np.where(crossed, new[rough], old[rough])
        old_gap[rough] = np.where(crossed, new_gap[rough], old_gap[rough] / 2)
        new[rough], new_gap[rough] = guess, gaps

    distances = np.full((len(rows), len(reaches), len(ends)), np.inf)
    distances[start <= 0], distances[effect, way[path], path] = 0, new
    least = distances.min(axis=2, keepdims=True)
    return np.exp(ends[distances.argmin(axis=2)] * np.where(np.isfinite(least), least, np.nan))
