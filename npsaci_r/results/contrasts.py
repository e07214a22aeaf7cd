"""The comparison of any two of a result's means, from its kept scores."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.inference.estimands import MEANS
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.ratios import log_ratio
from npsaci_r.messages import InputError, listing, notify, require_choice
from npsaci_r.results import tables
from npsaci_r.results.scores import ClusterScores, column_blocks
from npsaci_r.results.settings import Settings


class Side(NamedTuple):
    """One of the means that are compared.

    Attributes:
        policy: The policy's name.
        value: A position in its grid.
        theta: The policy value there.
        mean: One of `MEANS`.
    """

    policy: str
    value: int
    theta: float
    mean: str

    def __str__(self) -> str:
        return f"{self.mean} {self.policy}({self.theta:g})"

    def of(self, means: Estimates, columns: slice) -> Estimates | None:
        """Return this mean in some columns of its policy's, as (1, taus); None if that population lacks it."""
        if means.shape[-1] < columns.stop:
            return None
        selected = means.estimand(self.mean, slice(self.value, self.value + 1), columns)
        return None if np.isnan(selected.by_split).any() else selected


def contrast(
    scores: ClusterScores, given: tuple[Any, Any], scale: str, settings: Settings, support: pd.DataFrame
) -> pd.DataFrame:
    """Return the first mean against the second, in the columns of a result's stored estimates.

    Args:
        scores: The result's.
        given: The two means, as the user named them.
        scale: One of `tables.SCALES`.
        settings: The result's.
        support: Its full table of support.
    """
    first, second = (_side(named, scores, settings) for named in given)
    name = f"{first} vs {second}"
    unsupported = support[~support["supported"] & support["estimand"].isin(MEANS)]
    _notify_if_unsupported(name, [first, second], unsupported, settings)
    by_policy = {}
    for policy in dict.fromkeys([first.policy, second.policy]):
        by_imputation = scores.estimates(policy, settings)
        by_policy[policy] = [_with_support(means, policy, unsupported, settings) for means in by_imputation]

    imputations = []
    for first_means, second_means in zip(by_policy[first.policy], by_policy[second.policy], strict=True):
        blocks = []
        for block in column_blocks(settings):
            top = first.of(first_means, block.columns)
            bottom = second.of(second_means, block.columns)
            if top is None or bottom is None:
                continue
            grid = (top - bottom).grid() if scale == "difference" else log_ratio(top, bottom)
            keys = block.labels | {"policy": name, "estimand": "contrast"}
            keys |= tables.grid_columns(np.array([np.nan]), block.taus)
            blocks.append(keys | tables.estimate_columns(grid, settings.level))
        imputations.append(tables.stacked(blocks))
    return tables.pooled_estimates(imputations, settings) if len(imputations) > 1 else imputations[0]


def _side(named: Any, scores: ClusterScores, settings: Settings) -> Side:
    """Return the mean that (policy, theta) or (policy, theta, mean) names. An arm's name may stand for its theta."""
    malformed = InputError(f"A side of a contrast is (policy, theta) or (policy, theta, mean), not {named!r}.")
    if not isinstance(named, tuple | list) or len(named) not in (2, 3):
        raise malformed
    policy, theta, mean = (*named, "mu")[:3]
    described = settings.policies.get(policy, {}) if isinstance(policy, str) else {}
    if theta in described.get("arms", ()):
        theta = described["grid"][described["arms"].index(theta)]
    if not isinstance(theta, int | float | np.number):
        raise malformed
    require_choice("The policy", policy, scores.by_policy)
    require_choice("The mean", mean, MEANS[: scores.by_policy[policy].shape[3]])
    grid = np.array(described["grid"])
    matches = np.flatnonzero(np.isclose(grid, theta, rtol=1e-9, atol=1e-12))
    if not len(matches):
        raise InputError(f"{policy} was not estimated at {theta:g}; its values are {listing(grid, 10)}.")
    value = int(matches[0])
    return Side(policy, value, described["grid"][value], mean)


def _notify_if_unsupported(name: str, sides: list[Side], unsupported: pd.DataFrame, settings: Settings) -> None:
    keys = [{"estimand": side.mean, "policy": side.policy, "theta": side.theta} for side in sides]
    reasons = unsupported.merge(pd.DataFrame(keys))["reason"]
    if reasons.empty:
        return
    consequence = "No confidence interval is reported"
    if settings.extrapolate:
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
