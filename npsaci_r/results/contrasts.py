"""Comparisons and weighted sums of a result's means, from its kept scores."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.estimators.small_trial.arm_means import MeansRegression
from npsaci_r.inference.bands import EstimateGrid
from npsaci_r.inference.estimands import MEANS, MU
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.ratios import log_ratio
from npsaci_r.inference.weighted_sums import weighted_sums
from npsaci_r.messages import InputError, listing, notify, require_choice, suggestion
from npsaci_r.results import tables
from npsaci_r.results.clumps import clump_warnings
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.scores import column_blocks
from npsaci_r.results.settings import Settings
from npsaci_r.study.populations import Population


class Side(NamedTuple):
    """One of the means that are compared.

    Attributes:
        policy: The policy's name.
        value: A position in its grid.
        theta: The policy value there.
        mean: One of `MEANS`.
        arm: The name of a named arm, or "".
    """

    policy: str
    value: int
    theta: float
    mean: str
    arm: str

    def __str__(self) -> str:
        return self.arm or f"{self.mean} {self.policy}({self.theta:g})"

    def of(self, means: Estimates, columns: slice) -> Estimates | None:
        """Return this mean in some columns of its policy's, as (1, taus); None if that population lacks it."""
        if means.shape[-1] < columns.stop:
            return None
        selected = means.estimand(self.mean, slice(self.value, self.value + 1), columns)
        return None if np.isnan(selected.by_split).any() else selected


def of_pair(result: ResultTables, sides: Sequence[Side], scale: str) -> pd.DataFrame:
    """Return the first of two `sides` against the second, on one of `tables.SCALES`, as stored estimates."""

    def compared(means: list[Estimates], population: Population) -> EstimateGrid:
        top, bottom = means
        (degrees,) = _exact_degrees(result, population, sides, np.array([[1, -1]]))
        difference = (top - bottom).with_degrees(degrees)
        return difference.grid() if scale == "difference" else log_ratio(top, bottom, difference)

    name = f"{sides[0]} vs {sides[1]}"
    notify_if_unsupported(result, name, sides)
    return _tabulated(result, sides, [name], compared)


def of_weights(result: ResultTables, given: Mapping[Any, Any], scale: str) -> pd.DataFrame:
    """Return the sum of the means that are `given` with their weights, as stored estimates on this `scale`."""
    weight_of: dict[Side, float] = {}
    for named, weight in given.items():
        if isinstance(weight, bool) or not isinstance(weight, numbers.Real) or not np.isfinite(float(weight)):
            raise InputError(f"The weight of {named!r} in a contrast must be a number, not {weight!r}.")
        side = side_named(named, result)
        weight_of[side] = weight_of.get(side, 0.0) + float(weight)
    sides = [side for side, weight in weight_of.items() if weight]
    weights = np.array([weight_of[side] for side in sides])
    if not sides:
        raise InputError("A contrast needs a mean whose weight is not 0.")
    if sorted(weights) == [-1, 1]:
        # A difference of two risks has limits of its own where events are few.
        return of_pair(result, sorted(sides, key=lambda side: -weight_of[side]), scale)
    if scale != "difference" and abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise InputError(f"For a ratio, the weights must add up to 0, not to {weights.sum():g}.")
    name = _written_out(sides, weights)
    notify_if_unsupported(result, name, sides)
    return of_sums(result, sides, {name: weights}, scale)


def of_sums(result: ResultTables, sides: Sequence[Side], sums: Mapping[str, Array], scale: str) -> pd.DataFrame:
    """Return several weighted sums as stored estimates. Their band over theta holds for all of them at once.

    Args:
        result: The result.
        sides: The means.
        sums: Each sum's weights on those, by its name.
        scale: One of `tables.SCALES`.
    """
    weights = np.array(list(sums.values()))

    def summed(means: list[Estimates], population: Population) -> EstimateGrid:
        degrees = _exact_degrees(result, population, sides, weights)
        return weighted_sums(means, weights, degrees, scale != "difference", result.settings.level)

    return _tabulated(result, sides, list(sums), summed)


def public_columns(rows: pd.DataFrame, scale: str, bands: str, settings: Settings) -> pd.DataFrame:
    """Return contrasts as users see them. The arguments are those of `tables.with_limits`."""
    table = tables.with_limits(rows, scale, bands, settings)
    return table.drop(columns=["estimand", "theta"]).rename(columns={"policy": "contrast"})


def _written_out(sides: Sequence[Side], weights: Array) -> str:
    """Return a sum as in "Both - 0.5 Water". A name that holds a sign is put in brackets."""
    terms = []
    for side, weight in zip(sides, weights, strict=True):
        name = f"({side})" if set(side.arm) & set("+-") else str(side)
        factor = "" if abs(weight) == 1 else f"{abs(weight):.4g} * "
        terms.append(f"{'+' if weight > 0 else '-'} {factor}{name}")
    return " ".join(terms).removeprefix("+ ")


def _tabulated(
    result: ResultTables,
    sides: Sequence[Side],
    names: list[str],
    combined: Callable[[list[Estimates], Population], EstimateGrid],
) -> pd.DataFrame:
    """Return contrasts for every outcome and every population that has their means, pooled over any imputations.

    Args:
        result: The result.
        sides: The means that the contrasts use.
        names: The contrasts' names.
        combined: Makes the (contrasts, taus) grid from those means in one population.
    """
    settings = result.settings
    unsupported = _unsupported_means(result)
    by_policy = {}
    for policy in dict.fromkeys(side.policy for side in sides):
        by_imputation = result._kept_scores().estimates(policy, settings)
        by_policy[policy] = [_with_support(means, policy, unsupported, settings) for means in by_imputation]

    imputations = []
    for of_sides in zip(*(by_policy[side.policy] for side in sides), strict=True):
        blocks = []
        for block in column_blocks(settings):
            selected = [side.of(means, block.columns) for side, means in zip(sides, of_sides, strict=True)]
            present = [mean for mean in selected if mean is not None]
            if len(present) < len(sides):
                continue
            keys = block.labels | {"policy": np.repeat(np.array(names, dtype=object), len(block.taus))}
            keys |= {"estimand": "contrast"} | tables.grid_columns(np.full(len(names), np.nan), block.taus)
            blocks.append(keys | tables.estimate_columns(combined(present, block.population), settings.level))
        imputations.append(tables.stacked(blocks))
    rows = tables.pooled_estimates(imputations, settings) if len(imputations) > 1 else imputations[0]
    for warning in clump_warnings(rows):
        notify(f"{listing(names)}: " + warning)
    return rows


def _exact_degrees(
    result: ResultTables, population: Population, sides: Sequence[Side], weights: Array
) -> list[float | None]:
    """Return the degrees of freedom of each row of (sums, sides) weights, if the result kept its regression."""
    if "arm_regression" not in result._tables:
        return [None] * len(weights)
    rows = population.rows_of(result._tables["arm_regression"]).dropna(axis=1)
    regression = MeansRegression.from_columns({name: column.to_numpy() for name, column in rows.items()})
    on_means = np.zeros((len(weights), len(result.settings.named_arms), len(MEANS)))
    for side, column in zip(sides, weights.T, strict=True):
        on_means[:, side.value, MU] += column
    return [regression.degrees(of_sum) for of_sum in on_means]


def side_named(named: Any, result: ResultTables) -> Side:
    """Return the mean of a result that is `named`: as (policy, theta), as (policy, theta, mean), or as an arm.

    An arm's name may also stand for its theta.
    """
    settings = result.settings
    scores = result._kept_scores()
    malformed = InputError(f"A side of a contrast is (policy, theta) or (policy, theta, mean), not {named!r}.")
    with_arms = [name for name, policy in settings.policies.items() if "arms" in policy]
    if isinstance(named, numbers.Real) and f"{named:g}" in settings.named_arms.values():
        named = f"{named:g}"  # an arm that is called 2 comes before the one at position 2
    if with_arms and isinstance(named, str | numbers.Real):
        named = with_arms[0], named
    if not isinstance(named, tuple | list) or len(named) not in (2, 3):
        raise malformed
    policy, theta, mean = (*named, "mu")[:3]
    described = settings.policies.get(policy, {}) if isinstance(policy, str) else {}
    if isinstance(theta, str) and (arms := described.get("arms")):
        if theta not in arms:
            known = listing(map(repr, arms), len(arms))
            raise InputError(f"There is no arm {theta!r}. The arms are {known}.{suggestion(theta, arms)}")
        theta = described["grid"][arms.index(theta)]
    if not isinstance(theta, int | float | np.number):
        raise malformed
    require_choice("The policy", policy, scores.by_policy)
    mean_count = 1 if settings.named_arms else scores.by_policy[policy].shape[3]
    require_choice("The mean", mean, MEANS[:mean_count])
    grid = np.array(described["grid"])
    matches = np.flatnonzero(np.isclose(grid, theta, rtol=1e-9, atol=1e-12))
    if not len(matches):
        raise InputError(f"{policy} was not estimated at {theta:g}; its values are {listing(grid, 10)}.")
    theta = described["grid"][matches[0]]
    return Side(policy, int(matches[0]), theta, mean, settings.named_arms.get(theta, ""))


def _unsupported_means(result: ResultTables) -> pd.DataFrame:
    support = result.full_support
    return support[~support["supported"] & support["estimand"].isin(MEANS)]


def notify_if_unsupported(result: ResultTables, name: str, sides: Sequence[Side]) -> None:
    """Say why the contrast of this `name` has no sound interval, if a result does not support all its `sides`."""
    keys = [{"estimand": side.mean, "policy": side.policy, "theta": side.theta} for side in sides]
    reasons = _unsupported_means(result).merge(pd.DataFrame(keys))["reason"]
    if reasons.empty:
        return
    consequence = "No confidence interval is reported"
    if result.settings.extrapolate:
        consequence = "Its confidence interval is an extrapolation"
    notify(f"{name} is unsupported ({reasons.iloc[0]}). {consequence}.")


def _with_support(means: Estimates, policy: str, unsupported: pd.DataFrame, settings: Settings) -> Estimates:
    """Return means that know which of them have no interval. Before format 4, only the table of support said so."""
    if means.means.rule.no_interval is not None:
        return means
    no_interval = np.zeros(means.shape, dtype=bool)
    no_estimate = np.zeros(means.shape, dtype=bool)
    rows = unsupported[unsupported["policy"] == policy]
    for block in column_blocks(settings):
        for row in block.population.rows_of(rows).itertuples():
            cells = settings.policies[policy]["grid"].index(row.theta), MEANS.index(row.estimand), block.columns
            # A small trial has no model from which to extrapolate.
            is_unknown = settings.method == "small trial" and row.unseen_share == 1
            no_estimate[cells] = is_unknown
            no_interval[cells] = is_unknown or not settings.extrapolate
    return means.with_rule(replace(means.means.rule, no_interval=no_interval, no_estimate=no_estimate))
