"""How subgroups differ: pair by pair, and all at once."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads scipy.stats, a slow import, on first use
from scipy.special import ndtr, ndtri

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.inference.intervals import EstimateGrid, PolicyInference
from npsaci_r.inference.small_sample import SmallSampleCorrection
from npsaci_r.results.study import Study
from npsaci_r.results.tables import grid_columns, stacked
from npsaci_r.results.tabulation import estimands_of


def subgroup_tables(
    study: Study, by_target: list[PolicyInference], covariances: dict[str, Array]
) -> dict[str, pd.DataFrame]:
    """Subgroups share clusters, so their estimates are correlated; `covariances` says how, for each policy."""
    if not covariances:
        return {}
    groups = [each.labels["group"] for each in study.averages]
    differences, tests = [], []
    for policy in study.policies:
        own = [each for target, each in zip(study.targets, by_target, strict=True) if target.policy is policy]
        for outcome, columns in zip(study.outcomes.outcomes, study.outcomes.slices, strict=True):
            for name in estimands_of(policy):
                cells = {"policy": policy.name, "outcome": outcome.name, "estimand": name}
                cells |= grid_columns(policy.values, outcome.taus)
                surfaces = [each.difference(name, columns) for each in own]
                covariance = covariances[policy.name][:, : len(policy.values), estimands.NAMES.index(name), columns]
                for first, second, numbers in _pairs(surfaces, covariance, study.options.level):
                    differences.append({"group": groups[first], "versus": groups[second]} | cells | numbers)
                tests.append(cells | _wald_test(surfaces, covariance.mean(axis=0)))
    return {"subgroup_differences": stacked(differences), "subgroup_test": stacked(tests)}


def _pairs(surfaces: list[EstimateGrid], covariance: Array, level: float) -> Iterator[tuple[int, int, dict[str, Any]]]:
    for second, first in itertools.combinations(range(len(surfaces)), 2):
        one, other = surfaces[first], surfaces[second]
        variance = covariance[..., first, first] + covariance[..., second, second] - 2 * covariance[..., first, second]
        # The sum is missing where either is unsupported, and 0 where both are a value's contrast with itself.
        se = np.sqrt(np.maximum(np.median(variance, axis=0), 0)) * np.sign(one.se + other.se)
        difference = one.estimate - other.estimate
        correction = SmallSampleCorrection(
            np.minimum(one.correction.degrees, other.correction.degrees),
            np.maximum(one.correction.skew, other.correction.skew),
        )
        margin = correction.widened(np.full(se.shape, ndtri((1 + level) / 2))) * se
        t = np.divide(np.abs(difference), se, out=np.zeros(se.shape), where=se > 0)
        p_value = np.where(se > 0, 2 * ndtr(-correction.as_normal(t)), np.nan)
        numbers = {"est": difference, "se": se, "PCL": difference - margin, "PCU": difference + margin}
        yield first, second, {name: values.ravel() for name, values in (numbers | {"p_value": p_value}).items()}


def _wald_test(surfaces: list[EstimateGrid], covariance: Array) -> dict[str, Array]:
    """That an estimand is the same in all the subgroups that support it, as an F test on the fewest degrees."""
    estimate, se = (np.stack([getattr(each, name).ravel() for each in surfaces], axis=1) for name in ("estimate", "se"))
    degrees = np.stack([each.correction.degrees.ravel() for each in surfaces], axis=1)
    covariance = covariance.reshape(len(estimate), len(surfaces), len(surfaces))
    statistic, count, fewest = np.full((3, len(estimate)), np.nan)
    for included in np.unique(se > 0, axis=0):
        if included.sum() > 1:
            cells = ((se > 0) == included).all(axis=1)
            contrast = np.diff(np.eye(len(surfaces))[included], axis=0)
            gaps = estimate[cells] @ contrast.T
            precision = np.linalg.pinv(contrast @ covariance[cells] @ contrast.T, hermitian=True)
            statistic[cells], count[cells] = np.einsum("ci,cij,cj->c", gaps, precision, gaps), len(contrast)
            fewest[cells] = np.minimum(degrees[cells][:, included].min(axis=1), 1e9)
    return {"statistic": statistic, "df": count, "p_value": scipy.stats.f.sf(statistic / count, count, fewest)}
