"""A trial's intracluster correlations, and what planning another trial needs with them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.estimators.small_trial.outcomes import person_outcomes
from npsaci_r.inference.estimands import MU
from npsaci_r.inference.icc import intracluster_correlation
from npsaci_r.inference.rates import rate_values
from npsaci_r.outcomes import Outcome, OutcomeColumns
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.views.stored import mean_table, stored_table
from npsaci_r.study.attrition import INELIGIBLE, Arms, analysed_people
from npsaci_r.study.study import Study

_ROUNDING = 1e-9  # relative to the outcome's size
_NUMBERS = ("est", "PCL", "PCU", "cv", "design_effect", "sd", "cluster_size", "size_cv")


def icc_table(study: Study, result: ResultTables) -> pd.DataFrame:
    """Return a row for each outcome and time: pooled within arms, where `is_pooled` is set, and then for each arm.

    Args:
        study: A trial.
        result: Its result, which is not needed.
    """
    cohort = study.cohort
    arms = Arms.of(cohort, study.assignment)
    included = analysed_people(cohort, study.assignment) & cohort.exposure.eligible
    groups = [("all", True, included)]
    for position, name in enumerate(arms.names):
        if name != INELIGIBLE or arms.are_of_clusters:
            groups.append((name, False, included & (arms.of_person == position)))
    # Effects of the arm and of one's own treatment are no part of the clustering.
    cell = 2 * arms.of_person + cohort.treatment
    arm_of_cluster = arms.of_person if arms.are_of_clusters else np.zeros(len(cell), dtype=np.int64)

    rows = []
    outcomes = _uncensored_outcomes(study, np.where(included, cell, -1))
    for (labels, values, squares), is_seen in zip(outcomes, _is_seen(study), strict=True):
        for name, is_pooled, people in groups:
            numbers = dict.fromkeys(_NUMBERS, np.nan)
            if is_seen and people.any():
                numbers = _clustering(
                    study, values[people], squares[people], cell[people], cohort.cluster[people], arm_of_cluster[people]
                )
            rows.append({"arm": name, "is_pooled": is_pooled} | labels | numbers)
    return pd.DataFrame(rows)


def _is_seen(study: Study) -> Array:
    """Return which outcome columns were seen in all of the eligible, so that no mean of theirs lacks follow-up."""
    is_seen = np.ones(len(study.outcomes), dtype=bool)
    for target, support, withheld in zip(study.targets, study.support, study.withheld, strict=True):
        if not target.population.has_ineligible:
            lacks_outcomes = support.holds[..., None] & ~withheld.is_supported
            is_seen &= ~lacks_outcomes[:, MU].any(axis=0)
    return is_seen


class _Squared(Outcome):
    """The square of another outcome."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self.name = outcome.name
        self.taus = outcome.taus

    def values(self, times: Array) -> Array:
        return self._outcome.values(times) ** 2


def _uncensored_outcomes(study: Study, cell: Array) -> Iterator[tuple[dict[str, Any], Array, Array]]:
    """Yield each outcome and time, with numbers for each person whose means are the outcome's and its square's.

    A rate has no value for one person, so each has their score for the rate of their `cell`.
    """
    outcomes = study.outcomes.outcomes
    is_rate = study.outcomes.is_rate
    fitted = study.outcomes.fitted.outcomes
    observed_only = replace(study, cohort=replace(study.cohort, analysed=study.cohort.observed, unobserved=None))
    if study.cohort.outcome.has_times:
        with_squares = OutcomeColumns([*fitted, *map(_Squared, fitted)])
        of_fitted, squares = np.split(person_outcomes(replace(observed_only, outcomes=with_squares)).values, 2, 1)
    else:
        of_fitted = person_outcomes(observed_only).values
        squares = of_fitted**2
    values = np.empty((len(cell), len(is_rate)))
    for position in np.unique(cell):
        in_cell = cell == position
        values[in_cell] = rate_values(of_fitted[in_cell], is_rate, np.ones(in_cell.sum()))
    squares = np.where(is_rate, values**2, squares[:, : len(is_rate)])
    labels = [{"outcome": outcome.name, "tau": tau} for outcome in outcomes for tau in outcome.taus]
    yield from zip(labels, values.T, squares.T, strict=True)


def _clustering(
    study: Study, values: Array, squares: Array, cell: Array, cluster: Array, arm: Array
) -> dict[str, float]:
    """Return the ICC of one outcome among some people, and the numbers that go with it.

    Censoring adds noise to each person's pseudo-value, but not to the variance between clusters. So that variance is
    taken from the pseudo-values, and divided by the outcome's own variance, which is E(Y^2) - E(Y)^2.
    """
    cell_means = (np.bincount(cell, values) / np.maximum(np.bincount(cell), 1))[cell]
    residuals = values - cell_means
    residuals[np.abs(residuals) <= _ROUNDING * np.abs(values).max()] = 0
    icc = intracluster_correlation(residuals, cluster, arm, study.options.level)
    noise = np.mean(values**2 - squares)
    variance = icc.variance - noise if icc.variance > noise else np.nan
    estimate, lower, upper = np.minimum(np.array([icc.estimate, icc.lower, icc.upper]) * icc.variance / variance, 1)

    sizes = np.unique(cluster, return_counts=True)[1]
    size_cv = sizes.std() / sizes.mean()
    mean_square = np.mean(cell_means**2)
    has_cv = study.cohort.outcome.has_ratios and mean_square > 0
    return {
        "est": estimate,
        "PCL": lower,
        "PCU": upper,
        "cv": np.sqrt(estimate * variance / mean_square) if has_cv else np.nan,
        "design_effect": 1 + ((1 + size_cv**2) * sizes.mean() - 1) * estimate,
        "sd": np.sqrt(variance),
        "cluster_size": sizes.mean(),
        "size_cv": size_cv,
    }


def pooled_icc_table(results: Sequence[ResultTables]) -> pd.DataFrame:
    """Return the mean of the imputations' tables, with limits widened by the variance between them as in Rubin's rules.

    Args:
        results: Each imputation's result.
    """
    tables = [stored_table(result, "icc") for result in results]
    pooled = mean_table(tables, "icc")
    between = (1 + 1 / len(tables)) * np.var([table["est"] for table in tables], axis=0, ddof=1)
    margin = ndtri((1 + results[0].settings.level) / 2) * np.sqrt(between)
    lower = pooled["est"] - np.hypot(pooled["est"] - pooled["PCL"], margin)
    upper = pooled["est"] + np.hypot(pooled["PCU"] - pooled["est"], margin)
    return pooled.assign(PCL=lower.clip(lower=0), PCU=upper.clip(upper=1))
