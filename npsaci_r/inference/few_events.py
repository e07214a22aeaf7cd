"""Confidence intervals for risks, and for their differences and ratios, that hold their level down to no events.

A sandwich variance is about 0 where there are no cases. So a risk gets Jeffreys' interval at an effective sample size
(Korn and Graubard, 1998), and two risks' intervals are joined by the method of variance estimates recovery, MOVER
(Zou and Donner, 2008). As events accumulate, these intervals give way to Wald's.

A rate is treated as a risk is, with person-time in place of people, and with Poisson limits in place of binomial ones.

Rare events may also come in clumps, which an arm's few clusters can happen to lack. Its risk and its variance are then
both too small. So a comparison of a trial's arms is never given narrower limits than those of Welch's t.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtri, gammainccinv, gammaincinv, ndtr, stdtrit

from npsaci_r.arrays import Array
from npsaci_r.inference.roots import crossing

# Effective numbers of events: these intervals stand alone up to the first, and have given way to Wald's by the second.
FEW = 20
MANY = 50
_SOME = 10
_LARGEST_LOG_RATIO = 40.0
LARGEST_Z = 8.0

_RARE_RISK = 0.1  # Welch's limits are heeded where one of the two risks is nearer than this to 0, or to 1
# Even so, 95% intervals cover in fewer than 93% of trials where events are both this clumped and worth this few.
_CLUMPED_DESIGN_EFFECT = 2.5
_FEW_INDEPENDENT_EVENTS = 10
_CHANCE_OF_CLUMPS = 0.004  # with independent events, shared among the rows


class Margins(NamedTuple):
    """The distances from some estimates down to their lower limits, and up to their upper limits."""

    below: Array
    above: Array


class Risk(NamedTuple):
    """Some estimated risks.

    Attributes:
        risk: The estimates, from 0 to 1; for a rate, from 0 up.
        variance: Their sandwich variances.
        people: Kish's effective number of people behind each, from the weights; for a rate, their time at risk.
        is_rate: Which of them are rates.
    """

    risk: Array
    variance: Array
    people: Array
    is_rate: Array | bool = False

    @property
    def unit_variance(self) -> Array:
        """The variance of the outcome of one independent person, or of one unit of time at risk."""
        return np.where(self.is_rate, self.risk, self.risk * (1 - self.risk))

    @property
    def rarer(self) -> Array:
        """The lesser of the risk and its complement. A risk near 1 is as hard to estimate as one near 0."""
        return np.where(self.is_rate, self.risk, np.minimum(self.risk, 1 - self.risk))

    @property
    def rarity(self) -> Array:
        """The weight of the intervals for few events against Wald's, from 1 to 0."""
        return np.clip((MANY - self.people * self.rarer) / (MANY - FEW), 0, 1)

    @property
    def sandwich_size(self) -> Array:
        """The number of independent people whose risk would have this variance, with half an event added."""
        binomial = self.unit_variance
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
        others = shrunk_size * np.where(self.is_rate, 1, 1 - rarer)

        # Below half a case the shapes pass smoothly into those of the exact limits for none.
        tail = ndtr(-z)
        lower_shape = np.maximum(np.minimum(cases + 0.5, 2 * cases), 1e-100)
        upper_shape = np.maximum(cases + 0.5, 1)
        lower = betaincinv(lower_shape, others + 0.5, tail)
        upper = 1 - betaincinv(np.minimum(others + 0.5, shrunk_size), upper_shape, tail)
        if np.any(self.is_rate):
            lower = np.where(self.is_rate, gammaincinv(lower_shape, tail) / shrunk_size, lower)
            upper = np.where(self.is_rate, gammainccinv(upper_shape, tail) / shrunk_size, upper)
        outward = np.maximum(rarer - lower, 0)
        inward = np.maximum(upper - rarer, 0)
        is_high = rarer < self.risk
        margins = Margins(np.where(is_high, inward, outward), np.where(is_high, outward, inward))
        return margins, self.unit_variance / size + 0.5 / size**2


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
        welch_variance: For a comparison of a trial's arms, the variance of Welch's t. It is NaN for any other row.
        welch_degrees: Its degrees of freedom.
        is_rate: 1 for the rows that are of rates.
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
    welch_variance: Array
    welch_degrees: Array
    is_rate: Array

    @classmethod
    def from_table(cls, rows: Mapping[str, Any]) -> "Risks | None":
        """Return the risks in some rows of stored estimates, or None if the table has none.

        Args:
            rows: A table with the columns that `columns` gives.
        """
        if "rarity" not in rows:
            return None
        # Before format 4 there were no Welch's limits, and a result keeps the intervals that it was saved with.
        absent = np.full(len(rows["rarity"]), np.nan)
        return cls(**{field.name: np.asarray(rows.get(field.name, absent)) for field in fields(cls)})

    def columns(self) -> dict[str, Array]:
        """Return the fields by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __getitem__(self, rows: Any) -> "Risks":
        return Risks(**{name: column[rows] for name, column in self.columns().items()})

    @property
    def is_mean(self) -> Array:
        """Which rows are one risk alone."""
        return np.isnan(self.risk_2)

    @property
    def sides(self) -> tuple[Risk, Risk]:
        """The first and the second risks."""
        is_rate = self.is_rate == 1
        first = Risk(self.risk_1, self.variance_1, self.people_1, is_rate)
        return first, Risk(self.risk_2, self.variance_2, self.people_2, is_rate)

    @property
    def heeds_welch(self) -> Array:
        """Which rows compare a trial's arms in a rare risk or a rate, and so are at least as wide as Welch's t."""
        first, second = self.sides
        # The variance of any rate grows with the rate, as that of a rare risk does, so the arms' variances differ.
        is_rare = first.is_rate | (np.minimum(first.rarer, second.rarer) < _RARE_RISK)
        return is_rare & (self.welch_variance > 0) & (self.rarity >= 0)

    @property
    def design_effect(self) -> Array:
        """The two risks' variances, over what they would be with independent people."""
        binomial = sum(side.unit_variance / side.people for side in self.sides)
        return (self.variance_1 + self.variance_2) / np.maximum(binomial, 1e-300)

    @property
    def independent_events(self) -> Array:
        """How many independent events would tell as much as those behind both risks."""
        return sum(side.rarer * side.people for side in self.sides) / np.maximum(self.design_effect, 1)

    def are_clumped(self) -> Array:
        """Return which comparisons of arms rest on so few clumps of events that even Welch's limits fall short."""
        heeds = self.heeds_welch
        # With independent events, a design effect is about a chi-square over its degrees of freedom.
        degrees = self.clustered_degrees
        by_chance = chdtri(degrees, _CHANCE_OF_CLUMPS / max(heeds.sum(), 1)) / degrees
        is_clumped = self.design_effect > np.maximum(by_chance, _CLUMPED_DESIGN_EFFECT)
        return heeds & is_clumped & (self.independent_events < _FEW_INDEPENDENT_EVENTS)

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
        if not is_ratio:
            wald = self._no_narrower_than_welch(wald, z)
        if not self.rarity.any() and np.isfinite(wald).all():
            return wald
        blended = []
        for rare_limit, wald_limit in zip(self.limits(z, is_ratio), wald, strict=True):
            of_rare = self.rarity * np.where(self.rarity > 0, rare_limit, 0.0)
            of_wald = (1 - self.rarity) * np.where(np.isfinite(wald_limit), wald_limit, 0.0)
            blended.append(of_rare + of_wald)
        return blended[0], blended[1]

    def limits(self, z: Array, is_ratio: bool) -> tuple[Array, Array]:
        """Return the lower and upper limits for few events, of the risk, the difference or the log ratio.

        Where Welch's t moves a limit of the difference, that of the ratio is taken at the level that would have moved
        it as far. So a ratio's interval holds 1 just where the difference's holds 0.

        Args:
            z: The normal quantile of each interval.
            is_ratio: Whether the rows are log ratios.
        """
        limits = self._recovered_limits(z, is_ratio)
        if not is_ratio:
            return self._no_narrower_than_welch(limits, z)
        if self.heeds_welch.any():
            of_difference = self._recovered_limits(z, is_ratio=False)
            for side, widened in enumerate(self._no_narrower_than_welch(of_difference, z)):
                moved = self.heeds_welch & (widened != of_difference[side])
                if moved.any():
                    raised_z = self[moved]._quantiles_that_reach(widened[moved], side)
                    limits[side][moved] = self[moved]._recovered_limits(raised_z, is_ratio=True)[side]
        return limits

    def _no_narrower_than_welch(self, limits: tuple[Array, Array], z: Array) -> tuple[Array, Array]:
        heeds = self.heeds_welch
        if not heeds.any():
            return limits
        centre = self.risk_1 - self.risk_2
        margin = np.where(heeds, -stdtrit(self.welch_degrees, ndtr(-z)) * np.sqrt(self.welch_variance), np.nan)
        return np.fmin(limits[0], centre - margin), np.fmax(limits[1], centre + margin)

    def _quantiles_that_reach(self, wanted: Array, side: int) -> Array:
        """Return the normal quantiles at which the difference's lower (0) or upper (1) limits are those wanted."""
        outward = (-1, 1)[side]

        def excess(z: Array, rows: Array) -> Array:
            return outward * (self[rows]._recovered_limits(z, is_ratio=False)[side] - wanted[rows])

        return crossing(excess, len(wanted), 0.0, LARGEST_Z)

    def _recovered_limits(self, z: Array, is_ratio: bool) -> tuple[Array, Array]:
        """Return Jeffreys' limits for a risk, and those of MOVER for two."""
        z = np.maximum(z, 1e-6)
        shrinkage = (z / stdtrit(self.clustered_degrees, ndtr(-z))) ** 2
        first, second = self.sides
        first_margins, first_variance = first.margins(z, shrinkage)
        is_mean = self.is_mean
        if is_mean.all() and not is_ratio:
            return first.risk - first_margins.below, first.risk + first_margins.above

        # Any valid numbers will do for the second risk of a mean, whose results are not used.
        risk, variance, people = (np.where(is_mean, 0.5, column) for column in second[:3])
        second = Risk(risk, variance, people, second.is_rate)
        second_margins, second_variance = second.margins(z, shrinkage)
        # What the sandwich does not see comes from cases yet to occur, who would count as the weights say.
        first_unseen = _excess(first_variance, first.variance)
        second_unseen = _excess(second_variance, second.variance)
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


def _excess(variance: Array, sandwich: Array) -> Array:
    """Return by how much a variance exceeds the sandwich's. Rounding is no excess, since a root would magnify it."""
    return np.maximum(variance - (1 + 1e-12) * sandwich, 0)
