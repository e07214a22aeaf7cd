"""Estimates that know their own errors, and can be selected, added and scaled. Every estimator returns them.

    means = Estimates.from_influence(...)          # shaped (values, 3, columns)
    direct = means[:, MU_1] - means[:, MU_0]       # or means.estimand("de")
    lower, upper = direct.intervals.at_level(0.95)

Means from different policies, outcomes or estimators can be combined, if they are of the same clusters. Ratios are in
`ratios`, comparisons of subgroups in `subgroups`, and pooling over imputations in `rubin`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference import few_events
from npsaci_r.inference.bands import EstimateGrid
from npsaci_r.inference.estimands import DEFINITIONS
from npsaci_r.inference.few_events import Risk, Risks
from npsaci_r.inference.intervals import Intervals
from npsaci_r.inference.means import IntervalRule, Means, Moments, ScoresByCluster, entries
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.small_sample import SmallSampleCorrection

_ROUNDING = 1e-26  # a squared relative error that rounding alone can make
_ALL = slice(None)


class Labels(NamedTuple):
    """Which policy value, mean (or estimand) and outcome column each of some estimates has, as arrays of positions."""

    value: Array
    mean: Array
    column: Array


@dataclass(frozen=True, eq=False)
class Term:
    """A weight times some means.

    Args:
        weight: The multiplier.
        means: All the means of a policy.
        positions: Those that are meant, as positions in the flattened (values, means, columns).
    """

    weight: float
    means: Means
    positions: Array

    @cached_property
    def labels(self) -> Labels:
        """Which means these are."""
        return Labels(*np.unravel_index(self.positions, self.means.shape))


@dataclass(frozen=True, eq=False)
class Estimates:
    """An array of estimates, each of which is a weighted sum of means.

    Args:
        terms: What is summed. Their positions have the same number of axes, and broadcast together.
        degrees: The degrees of freedom of this very sum, if its design has given them. No operation keeps them.
    """

    terms: tuple[Term, ...]
    degrees: float | None = None

    @classmethod
    def of(cls, means: Means) -> "Estimates":
        """Return all of a policy's means, shaped (values, means, columns).

        Args:
            means: What the estimator found.
        """
        positions = np.arange(np.prod(means.shape)).reshape(means.shape)
        return cls((Term(1.0, means, positions),))

    @classmethod
    def from_influence(
        cls, estimate: Array, influence: Array, reference: int, multipliers: Multipliers, degrees: Array | None = None
    ) -> "Estimates":
        """Return the means of an estimator without folds. A variance is the sum of the squared influence.

        Args:
            estimate: The means, as (values, 3, columns).
            influence: Each cluster's part of their errors, as (clusters, values, 3, columns).
            reference: The position of the reference among the values.
            multipliers: Those of the bootstrap.
            degrees: The degrees of freedom that the design gives, as (values, estimands).
        """
        clusters = len(influence)
        scores = ScoresByCluster((estimate + clusters * influence)[None], multipliers)
        if degrees is not None:
            degrees = np.repeat(degrees[..., None], estimate.shape[-1], axis=-1)
        return cls.of(Means(estimate[None], reference, clusters, scores, design_degrees=degrees))

    # What they are

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of estimates."""
        return np.broadcast_shapes(*(term.positions.shape for term in self.terms))

    @property
    def means(self) -> Means:
        """The means behind the first term, which for an estimator's own estimates is the only one."""
        return self.terms[0].means

    @property
    def split_count(self) -> int:
        """The number of splits over which medians are taken."""
        return max(len(term.means.by_split) for term in self.terms)

    # Operations

    def with_rule(self, rule: IntervalRule) -> "Estimates":
        """Return an estimator's estimates under another rule for their intervals.

        Args:
            rule: The rule.
        """
        (term,) = self.terms
        return Estimates((replace(term, means=replace(term.means, rule=rule)),))

    def with_degrees(self, degrees: float | None) -> "Estimates":
        """Return the same sum with its exact degrees of freedom.

        Args:
            degrees: Those that the design gives, or None to leave them to the usual rule.
        """
        return Estimates(self.terms, degrees)

    def __getitem__(self, key: Any) -> "Estimates":
        selected = [replace(term, positions=np.broadcast_to(term.positions, self.shape)[key]) for term in self.terms]
        return Estimates(tuple(selected))

    def __add__(self, other: "Estimates") -> "Estimates":
        if self.means.cluster_count != other.means.cluster_count:
            raise ValueError("Estimates can be combined only if they are of the same clusters.")
        axes = len(np.broadcast_shapes(self.shape, other.shape))
        terms = [replace(term, positions=np.array(term.positions, ndmin=axes)) for term in self.terms + other.terms]
        return Estimates(tuple(terms))

    def __mul__(self, factor: float) -> "Estimates":
        return Estimates(tuple(replace(term, weight=float(factor) * term.weight) for term in self.terms))

    __rmul__ = __mul__

    def __sub__(self, other: "Estimates") -> "Estimates":
        return self + -1 * other

    def sides(self, name: str, values: slice = _ALL, columns: slice = _ALL) -> tuple["Estimates", "Estimates"]:
        """Return the two means that an effect compares, from all of a policy's means.

        Args:
            name: The effect.
            values: The policy values wanted.
            columns: The outcome columns wanted.
        """
        definition = DEFINITIONS[name]
        second_values = values
        if definition.at_reference:
            second_values = slice(self.means.reference, self.means.reference + 1)
        return self[values, definition.first, columns], self[second_values, definition.second, columns]

    def estimand(self, name: str, values: slice = _ALL, columns: slice = _ALL) -> "Estimates":
        """Return a mean or an effect, shaped (values, columns), from all of a policy's means.

        Args:
            name: The estimand.
            values: The policy values wanted.
            columns: The outcome columns wanted.
        """
        definition = DEFINITIONS[name]
        if definition.second is None:
            return self[values, definition.first, columns]
        first, second = self.sides(name, values, columns)
        return first - second

    # Estimates and their variances

    @cached_property
    def by_split(self) -> Array:
        """Each split's estimates, as (splits, *shape)."""
        estimates = self._summed(lambda term: entries(term.means.by_split, term.positions))
        if len(self.terms) == 1:
            return estimates
        # Two policy values that are the same policy differ by rounding alone, which must not pass for an effect.
        return np.where(estimates**2 + self.moments.second <= self._rounding_error, 0.0, estimates)

    @cached_property
    def variance_by_split(self) -> Array:
        """The variance of each split's estimates, as (splits, *shape)."""
        second = self.moments.second
        return np.where(second <= self._rounding_error, 0.0, second) / self.means.cluster_count

    @cached_property
    def estimate(self) -> Array:
        """The median of the splits' estimates; NaN where one of the means has none."""
        return np.where(self.no_estimate, np.nan, np.median(self.by_split, axis=0))

    @cached_property
    def se(self) -> Array:
        """The root of the median of the splits' variances; NaN where one of the means has no interval."""
        return np.where(self.no_interval, np.nan, np.sqrt(np.median(self.variance_by_split, axis=0)))

    @cached_property
    def no_estimate(self) -> Array:
        """Which estimates rest on a mean that has no estimate."""
        return self._in_any_term(lambda rule: rule.no_estimate)

    @cached_property
    def no_interval(self) -> Array:
        """Which estimates rest on a mean that has no interval."""
        return self._in_any_term(lambda rule: rule.no_interval)

    @cached_property
    def moments(self) -> Moments:
        """The moments of the scores about the estimates, each as (splits, *shape)."""
        streamed = self.means.streamed_moments
        if streamed is not None and self._standard_labels is not None:
            positions = np.ravel_multi_index(self._standard_labels, streamed.second.shape[1:])
            return Moments(*(entries(moment, positions) for moment in streamed))
        deviations = self.deviations()
        squares = deviations * deviations
        return Moments(*map(self._mean_over_clusters, (squares, squares * deviations, squares * squares)))

    def deviations(self) -> Array:
        """Return the clusters' scores less the estimates, as (splits, clusters, *shape)."""
        return self._summed(lambda term: term.means.deviations(term.positions))

    def influence(self) -> Array:
        """Return each cluster's part of the errors, averaged over splits, as (clusters, *shape)."""
        return self.deviations().mean(axis=0) / self.means.cluster_count

    def covariance_by_split(self, other: "Estimates") -> Array:
        """Return the covariance of each estimate with the one in the same place of another array, as (splits, *shape).

        Args:
            other: Estimates of the same shape, from the same clusters.
        """
        return self._mean_over_clusters(self.deviations() * other.deviations()) / self.means.cluster_count

    def draws(self) -> Array:
        """Return the bootstrap's draws of the errors, as (draws, *shape)."""
        return self._summed(lambda term: term.means.draws(term.positions))

    # Intervals

    @cached_property
    def correction(self) -> SmallSampleCorrection:
        """The reference distribution of each estimate over its standard error, as (rows,)."""
        means = self.means
        if not means.rule.small_sample:
            return SmallSampleCorrection.none((int(np.prod(self.shape)),))
        if self._design_degrees is not None:
            return SmallSampleCorrection.student(self._flat(self._design_degrees))
        second, third, fourth = (moment.reshape(len(moment), -1) for moment in self.moments)
        correction = SmallSampleCorrection.from_moments(second, third, fourth, means.cluster_count)
        if means.rule.informative is None or self._standard_labels is None:
            return correction
        of_means, of_contrasts = means.rule.informative
        informative = of_contrasts if self._compares_one_mean else of_means
        return correction.carried_by(self._flat(informative[self._standard_labels.value]), means.cluster_count)

    @cached_property
    def intervals(self) -> Intervals:
        """All that the pointwise limits and p-values need, with a row for each estimate."""
        return Intervals(self.estimate.ravel(), self.se.ravel(), self.correction, self._risks())

    def grid(self) -> EstimateGrid:
        """Return estimates that are shaped (values, taus), ready for bands and joint tests."""
        return EstimateGrid(self.intervals, self.draws(), self.means.rule.as_independent)

    # How a sum's properties follow from its terms'

    def _summed(self, of_term: Callable[[Term], Array]) -> Array:
        """Return the weighted sum of an array that is linear in the means."""
        total = None
        for term in self.terms:
            part = of_term(term)
            if term.weight != 1:
                part *= term.weight
            total = part if total is None else total + part
        assert total is not None
        return total

    def _in_any_term(self, mask_of: Callable[[IntervalRule], Array | None]) -> Array:
        marked = np.zeros(self.shape, dtype=bool)
        for term in self.terms:
            mask = mask_of(term.means.rule)
            if mask is not None:
                marked |= entries(mask, term.positions)
        return marked

    def _mean_over_clusters(self, values: Array) -> Array:
        """Return the mean of (splits, clusters, *shape) values, in which folds count alike if any term has them."""
        kept = [term.means.kept_scores for term in self.terms]
        with_folds = [scores for scores in kept if scores.fold_of_cluster is not None]
        return np.einsum("sc,sc...->s...", (with_folds or kept)[0].shares, values)

    def _flat(self, values: Array | float) -> Array:
        return np.broadcast_to(values, self.shape).ravel()

    @cached_property
    def _operands(self) -> list["Estimates"]:
        """The means of each term, without its weight."""
        if self._weights == (1,):
            return [self]
        return [Estimates((replace(term, weight=1.0),)) for term in self.terms]

    @property
    def _weights(self) -> tuple[float, ...]:
        return tuple(term.weight for term in self.terms)

    @property
    def _is_mean_or_difference(self) -> bool:
        return self._weights in ((1,), (1, -1))

    @property
    def _compares_one_mean(self) -> bool:
        """Whether this is a difference between two estimates of the same mean, such as `mu_0` at two values."""
        return self._weights == (1, -1) and bool((self.terms[0].labels.mean == self.terms[1].labels.mean).all())

    @cached_property
    def _rounding_error(self) -> Array:
        first = self._operands[0]
        return _ROUNDING * self.terms[0].weight ** 2 * (first.by_split**2 + first.moments.second)

    @cached_property
    def _standard_labels(self) -> Labels | None:
        """Where these are among the standard estimands, in (values, estimands, columns); None if they are not.

        A difference has the same variance and degrees of freedom in either order.
        """
        if not self._is_mean_or_difference or self.terms[-1].means is not self.means:
            return None
        if len(self.terms) == 1:
            return self.terms[0].labels
        one, other = (term.labels for term in self.terms)
        if not (one.column == other.column).all():
            return None
        for first, second in ((one, other), (other, one)):
            for index, definition in enumerate(DEFINITIONS.values()):
                second_value = self.means.reference if definition.at_reference else first.value
                has_means = (first.mean == definition.first).all() and np.all(second.mean == definition.second)
                if has_means and (second.value == second_value).all():
                    return Labels(*np.broadcast_arrays(first.value, np.full(self.shape, index), first.column))
        return None

    @cached_property
    def _design_degrees(self) -> Array | None:
        """The degrees of freedom from the design: a standard estimand's own, and otherwise the least of the means'."""
        if self.degrees is not None:
            return np.full(self.shape, self.degrees)
        of_terms = []
        for term in self.terms:
            if term.means.design_degrees is None:
                return None
            if self._standard_labels is not None:
                return term.means.design_degrees[self._standard_labels]
            of_terms.append(term.means.design_degrees[term.labels])
        return np.min(np.broadcast_arrays(*of_terms), axis=0)

    def _risks(self) -> Risks | None:
        """Return what the intervals for few events need, if these are risks or rates, or differences of two."""
        if not self._is_mean_or_difference:
            return None
        sides = []
        for operand, term in zip(self._operands, self.terms, strict=True):
            if term.means.rule.people is None:
                return None
            is_rate = operand._in_any_term(lambda rule: rule.is_rate)
            risk = np.clip(np.median(operand.by_split, axis=0), 0, np.where(is_rate, np.inf, 1))
            people = entries(term.means.rule.people, term.positions)
            sides.append(Risk(*map(self._flat, (risk, operand._median_variance, people, is_rate))))
        if np.isnan(sides[0].people).all():
            return None

        rarity = np.max([side.rarity for side in sides], axis=0)
        if len(self.terms) == 2 and self.terms[1].means is self.means:
            rarity[self._flat(self.terms[0].positions == self.terms[1].positions)] = 0  # a risk less itself is 0
        rarity[self.no_interval.ravel()] = np.nan
        degrees = self.correction.degrees
        if self._design_degrees is None:
            degrees = few_events.clustered_degrees(degrees, sides, self.means.cluster_count)
        first = sides[0]
        second = sides[1] if len(sides) == 2 else Risk(*np.full((4, len(rarity)), np.nan))
        covariance = (first.variance + second.variance - self._median_variance.ravel()) / 2
        welch_variance, welch_degrees = self._welch(first.variance - covariance, second.variance - covariance)
        return Risks(
            risk_1=first.risk,
            risk_2=second.risk,
            variance_1=first.variance,
            variance_2=second.variance,
            people_1=first.people,
            people_2=second.people,
            covariance=covariance,
            overlap=self._flat(self._overlap()),
            clustered_degrees=degrees,
            rarity=rarity,
            welch_variance=welch_variance,
            welch_degrees=welch_degrees,
            is_rate=np.asarray(first.is_rate, dtype=float),
        )

    def _welch(self, first_part: Array, second_part: Array) -> tuple[Array, Array]:
        """Return the variance and degrees of freedom of Welch's t for a difference between arms; NaN for other rows.

        Args:
            first_part: The part of the difference's variance that is the first arm's alone, as (rows,).
            second_part: The same for the second.
        """
        arm_degrees = self.means.rule.arm_degrees
        if arm_degrees is None or len(self.terms) == 1 or self.terms[1].means is not self.means:
            return np.full(len(first_part), np.nan), np.full(len(first_part), np.nan)
        parts = np.maximum([first_part, second_part], 0)
        of_arms = np.array([self._flat(entries(arm_degrees, term.positions)) for term in self.terms])
        variance = self._median_variance.ravel()
        most = of_arms.sum(axis=0)
        if self._design_degrees is None:
            variance = variance + (parts / of_arms).sum(axis=0)  # the sandwich divides by n, and Welch by n - 1
        else:
            most = self._flat(self._design_degrees)
        noise = (parts**2 / of_arms).sum(axis=0)
        degrees = np.divide(parts.sum(axis=0) ** 2, noise, out=most.copy(), where=noise > 0)
        between_arms = self._flat(self.terms[0].labels.value != self.terms[1].labels.value)
        return np.where(between_arms, variance, np.nan), np.where(between_arms, np.minimum(degrees, most), np.nan)

    @cached_property
    def _median_variance(self) -> Array:
        return np.median(self.moments.second, axis=0) / self.means.cluster_count

    def _overlap(self) -> Array | float:
        """Return the correlation of people's weights in two risks. Different means have no people in common."""
        if not self._compares_one_mean:
            return 0.0
        if self.means.rule.overlap is not None and self._standard_labels is not None:
            return self.means.rule.overlap[self._standard_labels.value, self.terms[0].labels.mean]
        # Without the weights, the scores' correlation stands in: that at the last time, which has the most events.
        first, second, difference = (side._median_variance[..., -1:] for side in (*self._operands, self))
        covariance = (first + second - difference) / 2
        return np.maximum(covariance, 0) / np.maximum(np.sqrt(first * second), 1e-150)
