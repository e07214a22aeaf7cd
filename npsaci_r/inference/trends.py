"""The least-squares line through an estimated curve.

Each point of a curve rests on the clusters near it, and the line rests on them all. Its slope is a weighted sum of the
points, so it has scores like any other estimate, and it has a meaning whether or not the curve is straight.
"""

import functools
import operator
from dataclasses import replace

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.intervals import Intervals

_HIGHEST_DEGREE = 3  # a quadratic term finds a bend, and a cubic one a threshold in the middle


def slope(curve: Estimates, positions: Array, level: float) -> Intervals:
    """Return the slope, sum (x - mean x) y / sum (x - mean x)^2, with a row for each column.

    Args:
        curve: The points y, as (points, columns).
        positions: Their places x, as (points,). At least two must differ.
        level: The confidence level.
    """
    centred = positions - positions.mean()
    return _with_few_events(curve, centred / (centred @ centred), level)


def average(curve: Estimates, level: float) -> Intervals:
    """Return the mean of the points, with a row for each column.

    Args:
        curve: The points, as (points, columns).
        level: The confidence level.
    """
    points = curve.shape[0]
    return _with_few_events(curve, np.full(points, 1 / points), level)


def straightness(curve: Estimates, positions: Array, level: float) -> Array:
    """Return each column's p-value for a straight line: Bonferroni's, for the quadratic and cubic terms.

    It is NaN for two points, which always lie on a line.

    Args:
        curve: The points, as (points, columns).
        positions: Their places, as (points,).
        level: The confidence level.
    """
    degree = min(len(np.unique(positions)) - 1, _HIGHEST_DEGREE)
    if degree < 2:
        return np.full(curve.shape[1], np.nan)
    standardised = (positions - positions.mean()) / positions.std()
    polynomials, _ = np.linalg.qr(np.vander(standardised, degree + 1, increasing=True))
    p_values = [_with_few_events(curve, weights, level).p_values() for weights in polynomials.T[2:]]
    return np.minimum(len(p_values) * np.min(p_values, axis=0), 1)


def _with_few_events(curve: Estimates, weights: Array, level: float) -> Intervals:
    """Return a weighted sum of the points, whose variance has whatever few events add to theirs.

    The scores of a risk with hardly any events understate its error. The excess is taken to be correlated from point to
    point as the scores are.
    """
    terms = (weight * curve[point] for point, weight in enumerate(weights))
    intervals = functools.reduce(operator.add, terms).intervals
    excess = curve.intervals.excess_variance(level).reshape(curve.shape)
    if not excess.any():
        return replace(intervals, risks=None)
    influence = curve.influence()
    lengths = np.sqrt((influence**2).sum(axis=0))
    directions = influence / np.where(lengths > 0, lengths, 1)
    margins = weights[:, None] * np.sqrt(excess)
    correlated = ((directions * margins).sum(axis=1) ** 2).sum(axis=0)
    without_scores = (np.where(lengths > 0, 0, margins) ** 2).sum(axis=0)
    return replace(intervals, se=np.sqrt(intervals.se**2 + correlated + without_scores), risks=None)
