"""Confidence intervals for risks, and for their differences and ratios, that hold their level down to no events.

A sandwich variance is about 0 where there are no cases. So a risk gets Jeffreys' interval at an effective sample size
(Korn and Graubard, 1998), and two risks' intervals are joined by the method of variance estimates recovery, MOVER
(Zou and Donner, 2008).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtr, stdtrit

from npsaci_r.arrays import Array

# Effective numbers of events: these intervals stand alone up to the first, and have given way to Wald's by the second.
FEW, MANY = 20, 50
_SOME = 10
_LARGEST_LOG_RATIO = 40.0
_MOST_STEPS, _TOLERANCE = 100, 1e-9


def rarity(risk: Array, people: Array) -> Array:
    """The weight of these intervals against Wald's, from 1 to 0. A risk near 1 is as rare as one near 0."""
    return np.clip((MANY - people * np.minimum(risk, 1 - risk)) / (MANY - FEW), 0, 1)


def sandwich_size(risk: Array, variance: Array) -> Array:
    """The number of independent people whose risk would have this variance, with half an event added."""
    binomial, variance = risk * (1 - risk), np.maximum(variance, 1e-100)
    return (binomial + np.sqrt(binomial**2 + 2 * variance)) / (2 * variance)


@dataclass(frozen=True)
class Risks:
    """The two risks that each of some rows compares, as flat arrays. A mean has no second, which is then NaN."""

    risk_1: Array
    variance_1: Array
    people_1: Array  # Kish's effective number of people, from the weights
    risk_2: Array
    variance_2: Array
    people_2: Array
    covariance: Array
    overlap: Array  # the correlation that the weights alone would give
    clustered_degrees: Array  # of freedom, for the part of the variance that is not binomial

    @classmethod
    def of(cls, columns: Mapping[str, Any], rows: Any) -> "Risks":
        return cls(*(np.asarray(columns[each.name]).ravel()[rows] for each in fields(cls)))

    def limits(self, z: Array, is_ratio: bool) -> tuple[Array, Array]:
        """Of the risk, the difference or the log ratio, at the normal quantile `z`."""
        z = np.maximum(z, 1e-6)
        shrinkage = (z / stdtrit(self.clustered_degrees, ndtr(-z))) ** 2
        first, one = _margins(self.risk_1, self.variance_1, self.people_1, shrinkage, z)
        if (is_mean := np.isnan(self.risk_2)).all() and not is_ratio:
            return self.risk_1 - first[0], self.risk_1 + first[1]
        risk, variance, people = (
            np.where(is_mean, 0.5, each) for each in (self.risk_2, self.variance_2, self.people_2)
        )
        second, other = _margins(risk, variance, people, shrinkage, z)
        # What the sandwich does not see comes from cases yet to occur, who would count as the weights say.
        unseen = np.sqrt(np.maximum(one - self.variance_1, 0) * np.maximum(other - variance, 0))
        total = np.sqrt(np.maximum(one, self.variance_1) * np.maximum(other, variance))
        correlation = np.clip((self.covariance + self.overlap * unseen) / total, -1, 1)
        if is_ratio:
            lower = _least_log_ratio(self.risk_1, risk, first, second, correlation)
            return lower, -_least_log_ratio(risk, self.risk_1, second, first, correlation)
        below, above = joint_margin(first, second, correlation), joint_margin(second, first, correlation)
        centre = self.risk_1 - np.where(is_mean, 0, risk)
        return centre - np.where(is_mean, first[0], below), centre + np.where(is_mean, first[1], above)


def _margins(risk: Array, variance: Array, people: Array, shrinkage: Array, z: Array) -> tuple[Array, Array]:
    """The distances to the lower and upper limit, as (2, rows), and the variance that they stand for."""
    rare, tail = np.minimum(risk, 1 - risk), ndtr(-z)
    # Kish's number guards against cases that did not happen to occur. With few degrees of freedom the t quantile guards
    # against a small variance too, so once there are some cases the two together would be too cautious.
    people = people * (1 + (1 - shrinkage) * (people * rare / _SOME) ** 2)
    size = np.minimum(sandwich_size(risk, variance), people)
    adjusted = np.minimum(sandwich_size(risk, variance) * shrinkage, people)
    cases, others = adjusted * rare, adjusted * (1 - rare)
    # Below half a case the shapes pass smoothly into those of the exact limits for none.
    lower = betaincinv(np.maximum(np.minimum(cases + 0.5, 2 * cases), 1e-100), others + 0.5, tail)
    upper = 1 - betaincinv(np.minimum(others + 0.5, adjusted), np.maximum(cases + 0.5, 1), tail)
    margins = np.maximum([rare - lower, upper - rare], 0)
    return np.where(risk > 0.5, margins[::-1], margins), risk * (1 - risk) / size + 0.5 / size**2


def joint_margin(first: Array, second: Array, correlation: Array) -> Array:
    """How far below its estimate a difference reaches, from the margins of its sides, which are (2, rows).

    For symmetric margins this is the usual variance of a difference. Two risks that move together are low at once or
    high at once, so as the correlation nears 1 the margins on the same side take over.
    """
    together = np.maximum(np.maximum(first[0] - second[0], second[1] - first[1]), 0)
    share = np.maximum(correlation, 0) ** 2
    apart = (1 - share) * (first[0] - second[1]) ** 2 + 2 * (1 - correlation) * first[0] * second[1]
    return np.sqrt(apart + share * together**2)


def _least_log_ratio(top: Array, bottom: Array, first: Array, second: Array, correlation: Array) -> Array:
    """The ratio R at which the interval of top - R bottom reaches 0 from above."""

    def shortfall(log_ratio: Array, rows: Array) -> Array:
        ratio = np.exp(log_ratio)
        reach = ratio * bottom[rows] + joint_margin(first[:, rows], ratio * second[:, rows], correlation[rows])
        return np.log(np.maximum(reach, 1e-300)) - np.log(np.maximum(top[rows], 1e-300))

    found = crossing(shortfall, len(top), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    return np.where((top > 0) & (found > -_LARGEST_LOG_RATIO), found, -np.inf)


def crossing(rising: Callable[[Array, Array], Array], count: int, low: float, high: float) -> Array:
    """For each of `count` rows, where `rising(x, rows)` crosses 0; or the end that is nearer to that."""
    rows = np.arange(count)
    old, new = np.full(count, low), np.full(count, high)
    old_gap, new_gap = np.split(rising(np.append(old, new), np.append(rows, rows)), 2)
    new, rows = (
        np.where(old_gap >= 0, low, np.where(np.isnan(old_gap), np.nan, high)),
        rows[(old_gap < 0) & (new_gap > 0)],
    )
    # Anderson and Bjorck's false position. SciPy's elementwise solver takes five times as long on these few rows.
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        guess = new[rows] - new_gap[rows] * (new - old)[rows] / (new_gap - old_gap)[rows]
        gap, step = rising(guess, rows), np.abs(guess - new[rows])
        crossed, damping = gap * new_gap[rows] < 0, 1 - gap / new_gap[rows]
        old[rows] = np.where(crossed, new[rows], old[rows])
        old_gap[rows] = np.where(crossed, new_gap[rows], old_gap[rows] * np.where(damping > 0.01, damping, 0.5))
        new[rows], new_gap[rows] = guess, gap
        rows = rows[(gap != 0) & (step > _TOLERANCE)]
    return new
