"""Estimates with pointwise limits and uniform bands, on the difference and the log ratio scale."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands, few_events
from npsaci_r.inference.small_sample import SmallSampleCorrection
from npsaci_r.inference.splits import SplitEstimates

# The axes of (values, taus) that each kind of band is uniform over.
BAND_AXES = {"theta": (0,), "tau": (1,), "both": (0, 1)}


@dataclass(frozen=True)
class EstimateGrid:
    """One estimand of one policy and outcome. Arrays are (values, taus), after the bootstrap draws if any."""

    estimate: Array
    se: Array
    correction: SmallSampleCorrection
    draws: Array
    risks: dict[str, Array] = field(default_factory=dict)  # `rarity` and the fields of `few_events.Risks`

    def columns(self) -> dict[str, Array]:
        """All that `Intervals` needs."""
        correction = {"degrees": self.correction.degrees, "skew": self.correction.skew}
        return {"est": self.estimate, "se": self.se} | correction | self.risks

    @cached_property
    def statistics(self) -> Array:
        """Absolute standardised draws. A cell without variance, such as a contrast with itself, stays out."""
        spread = np.sqrt(np.einsum("b...,b...->...", self.draws, self.draws) / len(self.draws))
        varies = (self.se > 0) & (spread > 0) & np.isfinite(spread)
        statistics = np.abs(self.draws)
        statistics /= np.where(varies, spread, 1).astype(spread.dtype)
        statistics[:, ~varies] = 0
        return statistics

    def multipliers(self, level: float) -> dict[str, Array]:
        """What multiplies the standard error in the pointwise limits and in each kind of band."""
        pointwise = np.full(self.se.shape, ndtri((1 + level) / 2))
        critical = {"pointwise": pointwise}
        if (self.se > 0).sum() <= 1:
            return dict.fromkeys([*critical, *BAND_AXES], self.correction.widened(pointwise))
        by_tau, by_value = self.statistics.max(axis=1), self.statistics.max(axis=2)
        quantiles = np.quantile(np.column_stack([by_tau, by_value, by_tau.max(axis=1)]), level, axis=0)
        bands = quantiles[: by_tau.shape[1]], quantiles[by_tau.shape[1] : -1, None], quantiles[-1]
        for (band, axes), quantile in zip(BAND_AXES.items(), bands, strict=True):
            one_cell = (self.se > 0).sum(axis=axes, keepdims=True) <= 1
            critical[band] = np.where(one_cell, pointwise, np.maximum(quantile, pointwise))
        return {name: self.correction.widened(values) for name, values in critical.items()}


class PolicyInference:
    """Medians over splits for one policy. `shown` leaves out a reference value that is not on the grid.

    An estimand gets no standard error, and so no part in bands and tests, unless its means are `supported` (values, 3).
    """

    def __init__(
        self,
        splits: SplitEstimates,
        reference: int,
        shown: int,
        small_sample: bool,
        informative: Array | None = None,
        supported: Array | None = None,
    ) -> None:
        self._informative, self._supported = informative, supported
        self._splits, self._reference, self._shown, self._small_sample = splits, reference, shown, small_sample

    def difference(self, name: str, columns: slice) -> EstimateGrid:
        """A mean, or a difference of two, with its standard error, as (values, taus)."""
        estimate, variance = self._by_split(name, columns)
        draws = estimands.estimand(self._splits.draws[..., columns], name, self._reference)
        return self._surface(name, columns, estimate, variance, draws)

    def log_ratio(self, name: str, columns: slice) -> EstimateGrid:
        """By the delta method. Its variance is missing wherever a split estimates either mean as 0 or less."""
        means, variances = (each[:, :, :3, columns] for each in (self._splits.estimate, self._splits.variance))
        top, bottom = self._operands(np.where(means > 0, means, np.nan), name)
        top_variance, bottom_variance = self._operands(variances, name)
        difference, difference_variance = self._by_split(name, columns)
        # Written through the variance of the difference, so that a ratio of a mean with itself has none at all.
        variance = (top_variance / top - bottom_variance / bottom) * (1 / top - 1 / bottom)
        variance = np.where(difference_variance > 0, variance, 0 * variance) + difference_variance / (top * bottom)
        estimate = np.where(difference == 0, 0 * top * bottom, np.log(top / bottom))

        draws = self._splits.draws[..., columns]
        top_draws, bottom_draws = self._operands(draws, name)
        top_mean, bottom_mean = (np.median(each, axis=0).astype(draws.dtype) for each in (top, bottom))
        relative = top_draws / top_mean - bottom_draws / bottom_mean
        grid = self._surface(name, columns, estimate, np.maximum(variance, 0), relative)
        if grid.risks:
            with np.errstate(divide="ignore", invalid="ignore"):
                of_risks = np.log(grid.risks["risk_1"] / grid.risks["risk_2"])
            grid.estimate[:] = np.where(np.isnan(grid.estimate) & (grid.risks["rarity"] > 0), of_risks, grid.estimate)
        return grid

    def spillover_correlation(self, columns: slice) -> Array:
        """Between se_1 and se_0, from the bootstrap's draws, as (values, taus)."""
        draws = self._splits.draws[..., columns]
        one, other = (estimands.estimand(draws, name, self._reference)[:, : self._shown] for name in ("se_1", "se_0"))
        product, *squares = (
            np.einsum("b...,b...->...", *pair, dtype=float) for pair in ((one, other), (one, one), (other, other))
        )
        return product / np.sqrt(np.maximum(squares[0] * squares[1], 1e-300))

    def _operands(self, means: Array, name: str) -> tuple[Array, Array]:
        first, second = estimands.operands(means, name, self._reference)
        assert second is not None
        return first, second

    def _by_split(self, name: str, columns: slice) -> tuple[Array, Array]:
        index, first = estimands.NAMES.index(name), estimands.DEFINITIONS[name][0]
        estimate, variance = self._splits.estimate[..., columns], self._splits.variance[..., columns]
        # Two policy values that are the same policy differ by rounding alone, which must not pass for an effect.
        noise = 1e-26 * (estimate[:, :, first] ** 2 + variance[:, :, first])
        estimate, variance = estimate[:, :, index], variance[:, :, index]
        return np.where(estimate**2 + variance <= noise, 0.0, estimate), np.where(variance <= noise, 0.0, variance)

    def _surface(self, name: str, columns: slice, estimate: Array, variance: Array, draws: Array) -> EstimateGrid:
        shown, clusters = slice(self._shown), self._splits.cluster_count
        holds, correction = np.ones(variance.shape[1], dtype=bool), self._correction(name, columns)
        if self._supported is not None:
            holds = np.logical_and(*estimands.sides(self._supported, name, self._reference))
        risks = self._risks(name, columns, correction.degrees, holds)
        return EstimateGrid(
            np.median(estimate, axis=0)[shown],
            np.sqrt(np.median(np.where(holds[:, None], variance, np.nan), axis=0) / clusters)[shown],
            correction[shown],
            draws[:, shown],
            {key: values[shown] for key, values in risks.items()},
        )

    @cached_property
    def _medians(self) -> tuple[Array, Array]:
        splits = self._splits
        return np.median(splits.estimate[:, :, :3], axis=0), np.median(splits.variance, axis=0) / splits.cluster_count

    def _risks(self, name: str, columns: slice, degrees: Array, holds: Array) -> dict[str, Array]:
        """What the intervals for few events need, as (values, taus); nothing for other outcomes than risks."""
        splits, (first, second, at_reference) = self._splits, estimands.DEFINITIONS[name]
        if splits.people is None or splits.overlap is None or np.isnan(splits.people[..., columns]).all():
            return {}
        means, variances = (each[..., columns] for each in self._medians)
        found: dict[str, Array] = {}
        for key, values in (
            ("risk", np.clip(means, 0, 1)),
            ("variance", variances),
            ("people", splits.people[..., columns]),
        ):
            one, other = estimands.operands(values, name, self._reference)
            found |= {f"{key}_1": one, f"{key}_2": np.broadcast_to(np.nan if other is None else other, one.shape)}
        sides = [[found[f"{key}_{side}"] for key in ("risk", "variance", "people")] for side in (1, 2)][
            : 1 + (second is not None)
        ]
        rarity = np.max([few_events.rarity(risk, people) for risk, _, people in sides], axis=0)
        if at_reference and first == second:
            rarity[self._reference] = 0
        if splits.degrees is None:
            # Few events make the scores heavy-tailed too, and the beta law already allows for that.
            events = [
                few_events.sandwich_size(risk, variance) * np.minimum(risk, 1 - risk) for risk, variance, _ in sides
            ]
            noise = sum(
                variance**2 / np.maximum(2 * count, 1e-9) for (_, variance, _), count in zip(sides, events, strict=True)
            )
            binomial = noise / np.maximum(sum(variance for _, variance, _ in sides) ** 2, 1e-300)
            degrees = 1 / np.maximum(1 / degrees - binomial, 1 / max(splits.cluster_count - 1, 1))
        return found | {
            "covariance": (found["variance_1"] + found["variance_2"] - variances[:, estimands.NAMES.index(name)]) / 2,
            "overlap": np.broadcast_to(splits.overlap[:, [first]] * (first == second), rarity.shape),
            "clustered_degrees": degrees,
            "rarity": np.where(holds[:, None], rarity, np.nan),
        }

    def _correction(self, name: str, columns: slice) -> SmallSampleCorrection:
        cells, splits = np.s_[:, :, estimands.NAMES.index(name), columns], self._splits
        shape = splits.variance[cells].shape[1:]
        if not self._small_sample:
            return SmallSampleCorrection.none(shape)
        if splits.degrees is not None:
            return SmallSampleCorrection(np.broadcast_to(splits.degrees[:, [cells[2]]], shape), np.zeros(shape))
        moments = splits.variance[cells], splits.third_moment[cells], splits.fourth_moment[cells]
        correction = SmallSampleCorrection.from_moments(*moments, splits.cluster_count)
        if self._informative is None:
            return correction
        is_contrast = name in estimands.AGAINST_REFERENCE
        return correction.carried_by(self._informative[int(is_contrast), :, None], splits.cluster_count)
