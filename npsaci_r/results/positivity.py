"""Warnings about positivity. Each gives advice that leads to a run without it, or says that the data cannot answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.inference import estimands
from npsaci_r.policies.base import Policy
from npsaci_r.results.settings import Settings
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.support.exposures import Support
from npsaci_r.support.ranges import runs, scan_of

CANNOT_ANSWER = "these data cannot answer"
_FEW_EFFECTIVE = 15
_PLAUSIBLE_MEAN_WEIGHT = (0.4, 2.5)
_WILD_WEIGHT = 10  # times the clusters, whose weights should sum to their number


def positivity(study: Study, weights: pd.DataFrame, settings: Settings) -> Iterator[str]:
    """`weights` is the diagnostic table, which has each target's rows in turn."""
    if pattern := study.exposures[study.averages[0]].pattern:
        yield (
            f"The positivity assumption fails: {pattern.finding}. If treatment was randomised, use "
            f"design={pattern.design} and policy=AsAssigned() (--design). If not, {CANNOT_ANSWER} for other "
            "allocations than those seen."
        )
    for policy in study.policies:
        yield from policy.cautions(study.cohort.treatable)
    start = 0
    for target, support in zip(study.targets, study.support, strict=True):
        rows, start = weights.iloc[start : start + len(target.policy.grid)], start + len(target.policy.grid)
        # What a trial's arms cannot show, such as the treated among controls, is no surprise to whoever ran it.
        expected = isinstance(target.policy, AsAssigned) and not study.options.extrapolate
        lacking = _means(target, ~support.holds & ~((expected or study.is_small_trial) & (support.unseen == 1)))
        if lacking.any():
            yield _unsupported(study, target, support, lacking)
        if not study.is_small_trial:  # whose degrees of freedom allow for uneven weights
            yield from _weights(target, rows, support, settings)


def _means(target: Target, cells: Array) -> Array:
    return cells[:, : target.mean_count]


def _values(policy: Policy, chosen: Array) -> str:
    order = np.argsort(policy.grid)
    return f"{policy.symbol} = {runs(policy.grid[order], chosen[order])}"


def _keep_to(policy: Policy, chosen: Any) -> str:
    return f"Keep to {_values(policy, chosen)}, for the reference too."


def _unsupported(study: Study, target: Target, support: Support, lacking: Array) -> str:
    policy, means = target.policy, estimands.NAMES[: lacking.shape[1]]
    by_values: dict[str, list[str]] = {}
    for name, column in zip(means, lacking.T, strict=True):
        if column.any():
            by_values.setdefault(_values(policy, column), []).append(name)
    where = " and ".join(f"{', '.join(names)} at {values}" for values, names in by_values.items())
    value, mean = np.unravel_index(np.where(lacking, _means(target, support.unseen), -1).argmax(), lacking.shape)
    consequence = (
        "With extrapolate=True these, and the effects that need them, have confidence intervals, but they rest on the "
        "models' extrapolation and may well miss"
        if study.options.extrapolate
        else "No confidence interval is reported for these, or for the effects that need them; see result.support"
    )
    if (sound := _means(target, support.holds).all(axis=1)).any():
        advice = _keep_to(policy, sound)
    elif (scan := scan_of(policy)) and (sound := study.exposures[target.average].support(scan).holds.all(axis=1)).any():
        advice = _keep_to(scan, sound)
    else:
        advice = f"For those rows {CANNOT_ANSWER}" + ("; the others stand." if support.holds.any() else ".")
    return (
        f"The positivity assumption fails for {target}: the data do not support {where}. For {means[mean]} at "
        f"{policy.grid[value]:g}, {support.reason[value, mean]}. {consequence}. {advice}"
    )


def _weights(target: Target, rows: pd.DataFrame, support: Support, settings: Settings) -> Iterator[str]:
    """Support does not see covariates; the weights do."""
    policy, clusters = target.policy, int((target.average.totals > 0).sum())
    effective = rows[["effective_clusters", "effective_treated", "effective_untreated"]].to_numpy()
    effective = _means(target, np.where(support.holds, effective, np.inf)).min(axis=1)
    thin = effective < min(_FEW_EFFECTIVE, clusters / 3)
    mean_weight = rows["mean_weight"].to_numpy()
    low, high = _PLAUSIBLE_MEAN_WEIGHT
    off = policy.is_distribution & ((support.holds[:, 0] & (mean_weight < low)) | (mean_weight > high))
    # The other figures are medians over splits, which would hide a single fit gone wrong.
    wild = policy.is_distribution & (rows["largest_weight"].to_numpy() > _WILD_WEIGHT * max(clusters, 100))
    if not (thin | off | wild).any():
        return

    if isinstance(policy, AsAssigned):
        advice = f"Read those intervals as approximate: {CANNOT_ANSWER} more firmly."
    elif (sound := ~thin & ~off & ~wild & _means(target, support.holds).all(axis=1)).any():
        advice = _keep_to(policy, sound)
    elif settings.weights == "allocation":
        advice = f"Use weights='exposure'. If the warning stays, {CANNOT_ANSWER} with these covariates."
    else:
        advice = f"With these covariates {CANNOT_ANSWER} firmly."
    if thin.any():
        yield (
            f"The positivity assumption is strained for {target} at {_values(policy, thin)}: the weights leave as few "
            f"as {effective.min():.1f} effective clusters of {clusters:,}. {advice}"
        )
    if wild.any():
        yield (
            f"A cluster's weight for {target} at {_values(policy, wild)} reaches {rows['largest_weight'].max():.2g} "
            f"where the mean should be 1, so positivity or the treatment model is in doubt. {advice}"
        )
    elif (off & ~thin).any():
        worst = max(mean_weight[off], key=lambda mean: abs(np.log(max(mean, 1e-300))))
        yield (
            f"The weights for {target} at {_values(policy, off)} average {worst:.2g} where 1 is expected, so "
            f"positivity or the treatment model is in doubt. {advice}"
        )
