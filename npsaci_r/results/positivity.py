"""Warnings about the fitted weights. Support does not see the covariates, but the weights do."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.identification.phrases import CANNOT_ANSWER, keep_to, policy_values
from npsaci_r.policies.target_coverage import TargetCoverage
from npsaci_r.policies.type_b import TypeB
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.support.exposures import Support
from npsaci_r.text import Notice, Text

_FEW_EFFECTIVE = 15
_LOWEST_MEAN_WEIGHT = 0.4
_HIGHEST_MEAN_WEIGHT = 2.5
_WILD_WEIGHT = 10  # times the clusters, whose weights should sum to their number
_LARGE_CLUSTER = 10  # people
_TRY_TARGET_COVERAGE = (
    "Use the policy `TargetCoverage()`, which asks about the same coverages with <treatment> going to the sort of "
    "people who get it now, and is far more precise in large <clusters>. Or, to stay with this policy: {advice}"
)


def strained_weights(study: Study, weights: pd.DataFrame) -> Iterator[Notice]:
    """Yield a warning for each way in which a target's weights cast doubt on positivity.

    Args:
        study: What was asked.
        weights: The diagnostic table of weights, which has each target's rows in turn.
    """
    if study.is_small_trial:
        return  # Its degrees of freedom allow for uneven weights.
    start = 0
    for target, support in zip(study.targets, study.support, strict=True):
        stop = start + len(target.policy.grid)
        yield from _of_target(study, target, support, weights.iloc[start:stop])
        start = stop


def _of_target(study: Study, target: Target, support: Support, weights: pd.DataFrame) -> Iterator[Notice]:
    policy = target.policy
    clusters = int(np.count_nonzero(target.average.totals))
    effective_by_mean = weights[["effective_clusters", "effective_treated", "effective_untreated"]].to_numpy()
    effective = np.where(support.holds, effective_by_mean, np.inf)[:, : target.mean_count].min(axis=1)
    mean_weight = weights["mean_weight"].to_numpy()
    largest_weight = weights["largest_weight"].to_numpy()

    is_thin = effective < min(_FEW_EFFECTIVE, clusters / 3)
    is_low = support.holds[:, 0] & (mean_weight < _LOWEST_MEAN_WEIGHT)
    is_off = policy.is_distribution & (is_low | (mean_weight > _HIGHEST_MEAN_WEIGHT))
    # The other figures are medians over splits, which would hide a single fit gone wrong.
    is_wild = policy.is_distribution & (largest_weight > _WILD_WEIGHT * max(clusters, 100))
    is_doubtful = is_thin | is_off | is_wild
    if not is_doubtful.any():
        return

    is_sound = ~is_doubtful & support.holds[:, : target.mean_count].all(axis=1)
    advice = _advice(study, target, is_sound)
    if _is_too_random(study, target):
        advice = Text(_TRY_TARGET_COVERAGE, advice=advice)
    if is_thin.any():
        yield Notice(
            "few-effective-clusters",
            "The positivity assumption is strained for {target} at {values}: the weights leave as few as "
            "{effective:.1f} effective <clusters> of {clusters:,}. {advice}",
            target=target.words,
            values=policy_values(policy, is_thin),
            effective=effective.min(),
            clusters=clusters,
            advice=advice,
        )
    if is_wild.any():
        yield Notice(
            "wild-weight",
            "A <cluster>'s weight for {target} at {values} reaches {largest:.2g} where the mean should be 1, so "
            "positivity or the <treatment> model is in doubt. {advice}",
            target=target.words,
            values=policy_values(policy, is_wild),
            largest=np.nanmax(largest_weight),
            advice=advice,
        )
    elif (is_off & ~is_thin).any():
        yield Notice(
            "mean-weight",
            "The weights for {target} at {values} average {worst:.2g} where 1 is expected, so positivity or the "
            "<treatment> model is in doubt. {advice}",
            target=target.words,
            values=policy_values(policy, is_off),
            worst=max(mean_weight[is_off], key=lambda mean: abs(np.log(max(mean, 1e-300)))),
            advice=advice,
        )


def _has_allocation_weights(study: Study) -> bool:
    return study.estimator == "cross-fitting" and study.options.weights == "allocation"


def _is_too_random(study: Study, target: Target) -> bool:
    """Return whether the weights may be uneven because Type B treats at random, as no large cluster is seen to do."""
    cohort = study.cohort
    could_target = study.assignment is None and study.options.peers is None and bool(cohort.roles["treatment"])
    is_large = np.median(cohort.treatable.sizes) >= _LARGE_CLUSTER
    return type(target.policy) is TypeB and _has_allocation_weights(study) and could_target and bool(is_large)


def _advice(study: Study, target: Target, is_sound: Array) -> str:
    """Return advice that leads to a run without the warning, or say that the data cannot answer."""
    if isinstance(target.policy, AsAssigned):
        return f"Read those intervals as approximate: {CANNOT_ANSWER} more firmly."
    if is_sound.any():
        return keep_to(target.policy, is_sound)
    # TargetCoverage's weights already depend on the count alone.
    if _has_allocation_weights(study) and not isinstance(target.policy, TargetCoverage):
        return Text(
            "Use `weights='exposure'`. If the warning stays, {cannot} with these covariates.", cannot=CANNOT_ANSWER
        )
    return f"With these covariates {CANNOT_ANSWER} firmly."
