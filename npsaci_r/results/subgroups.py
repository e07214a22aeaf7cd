"""How subgroups differ: pair by pair, and all at once."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtr, ndtri

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.inference.intervals import PolicyInference
from npsaci_r.inference.limits import Intervals
from npsaci_r.inference.small_sample import SmallSampleCorrection
from npsaci_r.results.tables import grid_columns, stacked
from npsaci_r.results.tabulation import estimands_of
from npsaci_r.study.populations import AMONG
from npsaci_r.study.study import Study


def subgroup_tables(
    study: Study, by_target: list[PolicyInference], covariances: dict[str, Array]
) -> dict[str, pd.DataFrame]:
    """Subgroups share clusters, so their estimates are correlated; `covariances` says how, for each policy."""
    differences, tests, level = [], [], study.options.level
    for policy, among in itertools.product(study.policies, [None, *AMONG]):
        own = [pair for pair in zip(study.targets, by_target, strict=True) if pair[0].policy is policy]
        places = [
            place for place, (each, _) in enumerate(own) if each.labels.get("among") == among and "group" in each.labels
        ]
        if len(places) < 2:
            continue
        groups, leading = [own[place][0].labels["group"] for place in places], {"among": among} if among else {}
        for outcome, columns in zip(study.outcomes.outcomes, study.outcomes.slices, strict=True):
            for name in estimands_of(own[places[0]][0]):
                cells = {"policy": policy.name, "outcome": outcome.name, "estimand": name}
                cells |= grid_columns(policy.values, outcome.taus)
                each = [Intervals(own[place][1].difference(name, columns).columns()) for place in places]
                covariance = covariances[policy.name][:, : len(policy.values), estimands.NAMES.index(name), columns]
                variances = _variances_of_pairs(covariance[..., places, :][..., places], each, level)
                for second, first in itertools.combinations(range(len(places)), 2):
                    numbers = _pair(each[first], each[second], variances[:, first, second], level)
                    differences.append(leading | {"group": groups[first], "versus": groups[second]} | cells | numbers)
                tests.append(leading | cells | _wald_test(each, variances))
    return {"subgroup_differences": stacked(differences), "subgroup_test": stacked(tests)} if tests else {}


def _variances_of_pairs(covariance: Array, groups: list[Intervals], level: float) -> Array:
    """Of each two subgroups' difference, as (cells, subgroups, subgroups); NaN where either is unsupported.

    A subgroup with few events adds the variance that its own interval implies beyond the sandwich's.
    """
    covariance = covariance.reshape(len(covariance), -1, len(groups), len(groups))
    own = np.einsum("...ii->...i", covariance)
    excess = np.column_stack([0 * each.se for each in groups])
    for added, each in zip(excess.T, groups, strict=True):
        if len(rows := each.rare):
            z = np.full(len(rows), ndtri((1 + level) / 2))
            margin = np.abs(np.array(each.at_z(rows, z)) - each.estimate[rows]).max(axis=0)
            added[rows] = np.maximum((margin / each.correction[rows].widened(z)) ** 2 - each.se[rows] ** 2, 0)
    variances = np.maximum(np.median(own[..., None] + own[..., None, :] - 2 * covariance, axis=0), 0)
    # A value's contrast with itself has no variance at all.
    varies = np.column_stack([each.se for each in groups]) + excess != 0
    return (
        (variances + excess[:, :, None] + excess[:, None])
        * (varies[:, :, None] | varies[:, None])
        * (1 - np.eye(len(groups)))
    )


def _least_certain(groups: list[Intervals], cells: Any = slice(None)) -> SmallSampleCorrection:
    degrees, skew = ([getattr(each.correction, part)[cells] for each in groups] for part in ("degrees", "skew"))
    return SmallSampleCorrection(np.min(degrees, axis=0), np.max(skew, axis=0))


def _pair(one: Intervals, other: Intervals, variance: Array, level: float) -> dict[str, Any]:
    numbers = {"est": one.estimate - other.estimate, "se": np.sqrt(variance)}
    difference = Intervals(numbers | vars(_least_certain([one, other])))
    return (
        numbers
        | dict(zip(("PCL", "PCU"), difference.at_level(level), strict=True))
        | {"p_value": difference.p_values()}
    )


def _wald_test(groups: list[Intervals], variances: Array) -> dict[str, Array]:
    """That an estimand is the same in all the subgroups that support it, as an F test on the fewest degrees."""
    estimate, tested = np.column_stack([each.estimate for each in groups]), (variances > 0).any(axis=2)
    statistic, count, p_value = np.full((3, len(estimate)), np.nan)
    for included in np.unique(tested, axis=0):
        if included.sum() > 1:
            cells, contrast = (tested == included).all(axis=1), np.diff(np.eye(included.sum()), axis=0)
            gaps = estimate[cells][:, included] @ contrast.T
            covariance = -contrast @ variances[cells][:, included][:, :, included] @ contrast.T / 2
            found = np.maximum(np.einsum("ci,cij,cj->c", gaps, np.linalg.pinv(covariance, hermitian=True), gaps), 0)
            correction = _least_certain(list(itertools.compress(groups, included)), cells)
            statistic[cells], count[cells] = found, len(contrast)
            p_value[cells] = (
                2 * ndtr(-correction.as_normal(np.sqrt(found)))
                if len(contrast) == 1
                else fdtrc(len(contrast), np.minimum(correction.degrees, 1e9), found / len(contrast))
            )
    return {"statistic": statistic, "df": count, "p_value": p_value}
