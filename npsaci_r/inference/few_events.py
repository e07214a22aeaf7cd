"""Confidence intervals for risks, and for their differences and ratios, that hold their level down to no events.

A sandwich variance is about 0 where there are no cases. So a risk gets Jeffreys' interval at an effective sample size
(Korn and Graubard, 1998), and two risks' intervals are joined by the method of variance estimates recovery, MOVER
(Zou and Donner, 2008). As events accumulate, these intervals give way to Wald's.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr, stdtrit

from npsaci_r.arrays import Array
from npsaci_r.inference.roots import crossing

# Effective numbers of events: these intervals stand alone up to the first, and have given way to Wald's by the second.
FEW = 20
MANY = 50
_SOME = 10
_LARGEST_LOG_RATIO = 40.0


class Margins(NamedTuple):
    """The distances from some estimates down to their lower limits, and up to their upper limits."""

    below: Array
    above: Array


class Risk(NamedTuple):
    """Some estimated risks.

    Attributes:
        risk: The estimates, from 0 to 1.
        variance: Their sandwich variances.
        people: Kish's effective number of people behind each, from the weights.
    """

    risk: Array
    variance: Array
    people: Array

    @property
    def rarer(self) -> Array:
        """The lesser of the risk and its complement. A risk near 1 is as hard to estimate as one near 0."""
        return np.minimum(self.risk, 1 - self.risk)

    @property
    def rarity(self) -> Array:
        """The weight of the intervals for few events against Wald's, from 1 to 0."""
        return np.clip((MANY - self.people * self.rarer) / (MANY - FEW), 0, 1)

    @property
    def sandwich_size(self) -> Array:
        """The number of independent people whose risk would have this variance, with half an event added."""
        binomial = self.risk * (1 - self.risk)
        variance = np.maximum(self.variance, 1e-100)
        return (binomial + np.sqrt(binomial**2 + 2 * variance)) / (2 * variance)

    def margins(self, z: Array, shrinkage: Array) -> tuple[Margins, Array]:
        """Return the margins of Jeffreys' interval, and the variance that they stand for.

        Args:
            z: The normal quantile of each interval.
            shrinkage: (z / t)^2, by which few degrees of freedom lessen the effective sample size.
        """
        rarer = self.rarer
        # Kish's number guards against cases that did not happen to occur. With few degrees of freedom the t quantile
        # guards against a small variance too, so once there are some cases the two together would be too cautious.
        most_people = self.people * (1 + (1 - shrinkage) * (self.people * rarer / _SOME) ** 2)
        size = np.minimum(self.sandwich_size, most_people)
        shrunk_size = np.minimum(self.sandwich_size * shrinkage, most_people)
        cases = shrunk_size * rarer
        others = shrunk_size * (1 - rarer)

        # Below half a case the shapes pass smoothly into those of the exact limits for none.
        tail = ndtr(-z)
        lower = betaincinv(np.maximum(np.minimum(cases + 0.5, 2 * cases), 1e-100), others + 0.5, tail)
        upper = 1 - betaincinv(np.minimum(others + 0.5, shrunk_size), np.maximum(cases + 0.5, 1), tail)
        outward = np.maximum(rarer - lower, 0)
        inward = np.maximum(upper - rarer, 0)
        is_high = self.risk > 0.5
        margins = Margins(np.where(is_high, inward, outward), np.where(is_high, outward, inward))
        return margins, self.risk * (1 - self.risk) / size + 0.5 / size**2


def clustered_degrees(degrees: Array, risks: list[Risk], clusters: int) -> Array:
    """Return the degrees of freedom of the part of a variance that is not binomial.

    Few events make the scores heavy-tailed too, which lowers degrees of freedom that come from their kurtosis. The beta
    distribution already allows for that, so it is taken out: a variance that rests on d events has 2 d degrees.

    Args:
        degrees: Those from the scores' moments.
        risks: The one or two risks in each estimate.
        clusters: The number of clusters.
    """
    noise = sum(side.variance**2 / np.maximum(2 * side.sandwich_size * side.rarer, 1e-9) for side in risks)
    total = sum(side.variance for side in risks)
    binomial_part = noise / np.maximum(total**2, 1e-300)
    return 1 / np.maximum(1 / degrees - binomial_part, 1 / max(clusters - 1, 1))


@dataclass(frozen=True)
class Risks:
    """The two risks that each of some rows compares, as flat arrays. A mean has no second, which is then NaN.

    The fields are columns of a result's stored estimates. The first six are those of the two `Risk`s.

    Attributes:
        covariance: That of the two estimates.
        overlap: The correlation that the weights alone would give them.
        clustered_degrees: The degrees of freedom of the part of the variance that is not binomial.
        rarity: The weight of these intervals against Wald's. It is NaN for a row that is no risk, or has no interval.
    """

    risk_1: Array
    risk_2: Array
    variance_1: Array
    variance_2: Array
    people_1: Array
    people_2: Array
    covariance: Array
    overlap: Array
    clustered_degrees: Array
    rarity: Array

    @classmethod
    def from_table(cls, rows: Mapping[str, Any]) -> "Risks | None":
        """Return the risks in some rows of stored estimates, or None if the table has none.

        Args:
            rows: A table with the columns that `columns` gives.
        """
        if "rarity" not in rows:
            return None
        return cls(**{field.name: np.asarray(rows[field.name]) for field in fields(cls)})

    def columns(self) -> dict[str, Array]:
        """Return the fields by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __getitem__(self, rows: Any) -> "Risks":
        return Risks(**{name: column[rows] for name, column in self.columns().items()})

    @property
    def is_mean(self) -> Array:
        """Which rows are one risk alone."""
        return np.isnan(self.risk_2)

    def log_ratios(self, estimates: Array) -> Array:
        """Return log ratios, with the infinite ones of a rare risk of 0 in place of those that are missing.

        Args:
            estimates: The log ratios as estimated.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            of_risks = np.log(self.risk_1 / self.risk_2)
        return np.where(~np.isfinite(estimates) & (self.rarity > 0), of_risks, estimates)

    def blended(self, z: Array, wald: tuple[Array, Array], is_ratio: bool) -> tuple[Array, Array]:
        """Return the lower and upper limits: those for few events and Wald's, weighted by `rarity`.

        Args:
            z: The normal quantile of each interval.
            wald: Wald's limits at the same level.
            is_ratio: Whether the rows are log ratios.
        """
        blended = []
        for rare_limit, wald_limit in zip(self.limits(z, is_ratio), wald, strict=True):
            counts = (self.rarity < 1) & np.isfinite(wald_limit)
            blended.append(self.rarity * rare_limit + (1 - self.rarity) * np.where(counts, wald_limit, 0.0))
        return blended[0], blended[1]

    def limits(self, z: Array, is_ratio: bool) -> tuple[Array, Array]:
        """Return the lower and upper limits for few events, of the risk, the difference or the log ratio.

        Args:
            z: The normal quantile of each interval.
            is_ratio: Whether the rows are log ratios.
        """
        z = np.maximum(z, 1e-6)
        shrinkage = (z / stdtrit(self.clustered_degrees, ndtr(-z))) ** 2
        first = Risk(self.risk_1, self.variance_1, self.people_1)
        first_margins, first_variance = first.margins(z, shrinkage)
        is_mean = self.is_mean
        if is_mean.all() and not is_ratio:
            return first.risk - first_margins.below, first.risk + first_margins.above

        # Any valid numbers will do for the second risk of a mean, whose results are not used.
        second = Risk(*(np.where(is_mean, 0.5, column) for column in (self.risk_2, self.variance_2, self.people_2)))
        second_margins, second_variance = second.margins(z, shrinkage)
        # What the sandwich does not see comes from cases yet to occur, who would count as the weights say.
        first_unseen = np.maximum(first_variance - first.variance, 0)
        second_unseen = np.maximum(second_variance - second.variance, 0)
        covariance = self.covariance + self.overlap * np.sqrt(first_unseen * second_unseen)
        scale = np.sqrt(np.maximum(first_variance, first.variance) * np.maximum(second_variance, second.variance))
        correlation = np.clip(covariance / scale, -1, 1)

        if is_ratio:
            lower = _least_log_ratio(first.risk, second.risk, first_margins, second_margins, correlation)
            upper = -_least_log_ratio(second.risk, first.risk, second_margins, first_margins, correlation)
            return lower, upper
        centre = first.risk - np.where(is_mean, 0, second.risk)
        below = np.where(is_mean, first_margins.below, joint_margin(first_margins, second_margins, correlation))
        above = np.where(is_mean, first_margins.above, joint_margin(second_margins, first_margins, correlation))
        return centre - below, centre + above


def joint_margin(first: Margins, second: Margins, correlation: Array) -> Array:
    """Return how far below its estimate a difference reaches.

    For symmetric margins this is the usual variance of a difference. Two risks that move together are low at once or
    high at once, so as the correlation nears 1 the margins on the same side take over.

    Args:
        first: The margins of the first estimate.
        second: Those of the estimate that is subtracted.
        correlation: That of the two estimates.
    """
    together = np.maximum(np.maximum(first.below - second.below, second.above - first.above), 0)
    share = np.maximum(correlation, 0) ** 2
    apart = (1 - share) * (first.below - second.above) ** 2 + 2 * (1 - correlation) * first.below * second.above
    return np.sqrt(apart + share * together**2)


def _least_log_ratio(top: Array, bottom: Array, of_top: Margins, of_bottom: Margins, correlation: Array) -> Array:
    """Return the log of the ratio R at which the interval of top - R bottom reaches 0 from above."""

    def shortfall(log_ratio: Array, rows: Array) -> Array:
        ratio = np.exp(log_ratio)
        first = Margins(of_top.below[rows], of_top.above[rows])
        second = Margins(ratio * of_bottom.below[rows], ratio * of_bottom.above[rows])
        reach = ratio * bottom[rows] + joint_margin(first, second, correlation[rows])
        return np.log(np.maximum(reach, 1e-300)) - np.log(np.maximum(top[rows], 1e-300))

    log_ratio = crossing(shortfall, len(top), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    return np.where((top > 0) & (log_ratio > -_LARGEST_LOG_RATIO), log_ratio, -np.inf)
