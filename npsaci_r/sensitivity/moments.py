"""Moments of scores that are adjusted for confounding, at any value of the person ratio.

`person` times a score is a quadratic in (person - 1), so its n-th moment is a polynomial of degree 2n, and a bootstrap
of the three coefficients serves every value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.inference import estimands

NAMES = estimands.NAMES[:-1]  # those of a result's table, which has no total effect
SIDES = np.array([[-1 if each is None else each for each in estimands.DEFINITIONS[name]] for name in NAMES])
_COEFFICIENTS = 3 + 5 + 7 + 9  # of the polynomials for the estimate and the three central moments
# From this many scores on, the bootstrap is in single precision and leaves out cluster ratios that lie between others.
# Both errors are below its own noise.
_LARGE_BOOTSTRAP = 5_000_000
_WIDEST_GAP = 2 + 1e-9  # as a factor between the cluster ratios on either side of one left out


@dataclass(frozen=True)
class ConfoundedEstimates:
    """One target's results."""

    polynomials: Array  # (splits, values, estimands, columns, cluster ratios, coefficients); see `moments_at`
    bootstrapped: Array  # some of the cluster ratios that need bands, or all
    # Centred scores at those, summed over splits with their weights in the estimate.
    pooled: Array  # (cluster ratios, columns, values, 3, coefficients, clusters)


def moments_at(polynomials: Array, rows: Array, person: Array, count: int = 4) -> Array:
    """The estimate and the scores' second to fourth central moments, or the first `count` of those.

    `polynomials` is (splits, rows, cluster ratios, coefficients), and `person` is (ratios,), or (rows, ratios) for the
    chosen `rows`. The result is (count, splits, rows, cluster ratios, person ratios).
    """
    person = np.array(np.broadcast_to(person, (len(rows), person.shape[-1])), order="C")
    moments = np.empty((count, len(polynomials), len(rows), polynomials.shape[2], person.shape[1]))
    _evaluate(np.ascontiguousarray(polynomials), rows, person, moments)
    np.maximum(moments[1:2], 0, out=moments[1:2])
    return moments


@compiled(error_model="numpy")
def _evaluate(polynomials: Array, rows: Array, person: Array, moments: Array) -> None:
    count, splits, _, ratios, persons = moments.shape
    for split in range(splits):
        for row in range(len(rows)):
            for index in range(persons):
                step, scale = person[row, index] - 1, 1.0
                for order in range(count):
                    first, scale = order * (order + 2), scale / person[row, index]
                    for ratio in range(ratios):
                        total = 0.0
                        for power in range(2 * order + 2, -1, -1):
                            total = total * step + polynomials[split, rows[row], ratio, first + power]
                        moments[order, split, row, ratio, index] = total * scale


class ConfoundedCombiner:
    """Takes one target's sums fold after fold. An average is a ratio, so a split's sums are held until it is whole."""

    def __init__(self, totals: Array, folds: int, splits: int, reference: int, ratios: Array, banded: Array) -> None:
        """Sums come for every one of the cluster `ratios`. Those in `banded` need bands."""
        self._totals, self._folds, self._splits = totals, folds, splits
        self._reference, self._ratios, self._banded = reference, ratios, banded
        self._clusters: list[Array] = []
        self._pieces: list[Array] = []
        self._polynomials: list[Array] = []
        self._pooled: Array | None = None

    def add(self, clusters: Sequence[Array], sums: Sequence[Array]) -> None:
        """Pieces of one fold, as (clusters, values, 3, cluster ratios, coefficients, columns)."""
        self._clusters.append(np.concatenate(clusters))
        self._pieces += sums
        if len(self._clusters) == self._folds:
            self._close_split()

    def _close_split(self) -> None:
        clusters = np.concatenate(self._clusters)
        weight = np.concatenate([np.full(len(each), 1 / (self._folds * len(each))) for each in self._clusters])
        values, _, ratios, _, columns = self._pieces[0].shape[1:]
        if self._pooled is None:
            shape = (columns, values, 3, 3, len(clusters))
            if is_large := len(self._banded) * np.prod(shape) > _LARGE_BOOTSTRAP:
                self._banded = _thinned(self._banded)
            self._pooled = np.zeros((len(self._banded), *shape), np.float32 if is_large else np.float64)
        polynomials = np.empty((values, len(NAMES), columns, ratios, _COEFFICIENTS))
        sums = np.empty((len(clusters), values, 3, 3, columns))
        by_cluster, position = np.empty((columns, values, 3, 3, len(clusters))), np.argsort(clusters)
        for ratio in range(ratios):
            np.concatenate([each[:, :, :, ratio] for each in self._pieces], out=sums)
            estimate = _centre(sums, position, self._totals, weight[position], by_cluster)
            _polynomials(by_cluster, estimate, weight[position], SIDES, self._reference, polynomials[:, :, :, ratio])
            for index in np.flatnonzero(self._banded == self._ratios[ratio]):
                by_cluster *= weight[position] / self._splits
                self._pooled[index] += by_cluster
        self._polynomials.append(polynomials)
        self._clusters, self._pieces = [], []

    def finish(self) -> ConfoundedEstimates:
        assert self._pooled is not None
        return ConfoundedEstimates(np.array(self._polynomials), self._banded, self._pooled)


def _thinned(ratios: Array) -> Array:
    """The ends, 1 if it is there, and as few others as will do."""
    kept = [ratios[0]]
    for ratio, following in pairwise([*ratios[1:], np.inf]):
        if ratio == 1 or following > _WIDEST_GAP * kept[-1]:
            kept.append(ratio)
    return np.array(kept)


@compiled(fastmath={"reassoc", "contract"})
def _centre(sums: Array, position: Array, totals: Array, weight: Array, influence: Array) -> Array:
    """Fills in each cluster's influence, with clusters last and in the cohort's order, and returns the estimate."""
    clusters, values, _, _, columns = sums.shape
    estimate, inverse = np.empty((columns, values, 3, 3)), 1 / (totals * weight).sum()
    for value, mean, power, column in np.ndindex(values, 3, 3, columns):
        own, total = influence[column, value, mean, power], 0.0
        for cluster in range(clusters):
            own[cluster] = sums[position[cluster], value, mean, power, column] * inverse
        for cluster in range(clusters):
            total += own[cluster] * weight[cluster]
        for cluster in range(clusters):
            own[cluster] -= totals[cluster] * inverse * total
        estimate[column, value, mean, power] = total
    return estimate


@compiled(fastmath={"reassoc", "contract"})
def _polynomials(influence: Array, estimate: Array, weight: Array, sides: Array, reference: int, out: Array) -> None:
    """The cube and the fourth power are the square times the score and times itself, coefficient by coefficient."""
    columns, values, _, _, clusters = influence.shape
    score, square = np.empty((3, clusters)), np.empty((5, clusters))
    for column, value, estimand in np.ndindex(columns, values, len(sides)):
        first, second, at_reference = sides[estimand]
        other, factor = (reference if at_reference else value, max(second, 0)), 0.0 if second < 0 else 1.0
        top, bottom, found = influence[column, value, first], influence[column][other], out[value, estimand, column]
        for power in range(3):
            found[power] = estimate[column, value, first, power] - factor * estimate[column][other][power]
            for cluster in range(clusters):
                score[power, cluster] = top[power, cluster] - factor * bottom[power, cluster]
        for cluster in range(clusters):
            a, b, c = score[0, cluster], score[1, cluster], score[2, cluster]
            square[0, cluster], square[1, cluster], square[2, cluster] = a * a, 2 * a * b, b * b + 2 * a * c
            square[3, cluster], square[4, cluster] = 2 * b * c, c * c
        found[3:] = 0
        for power in range(5):
            second_moment = t0 = t1 = t2 = f0 = f1 = f2 = f3 = f4 = 0.0
            for cluster in range(clusters):
                weighted = weight[cluster] * square[power, cluster]
                second_moment += weighted
                t0 += weighted * score[0, cluster]
                t1 += weighted * score[1, cluster]
                t2 += weighted * score[2, cluster]
                f0 += weighted * square[0, cluster]
                f1 += weighted * square[1, cluster]
                f2 += weighted * square[2, cluster]
                f3 += weighted * square[3, cluster]
                f4 += weighted * square[4, cluster]
            found[3 + power] = second_moment
            for offset, total in enumerate((t0, t1, t2)):
                found[8 + power + offset] += total
            for offset, total in enumerate((f0, f1, f2, f3, f4)):
                found[15 + power + offset] += total
