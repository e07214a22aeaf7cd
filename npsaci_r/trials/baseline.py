"""A trial's covariates by arm, for people and for clusters."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.results.contents import ResultTables
from npsaci_r.study.attrition import Arms, analysed_people
from npsaci_r.study.study import Study

CLUSTER_SIZE = "(cluster size)"  # in brackets, to tell it from a covariate of that name


class _Variable(NamedTuple):
    """A numeric covariate, or the indicator of one `category` of a covariate. `values` has NaN where it is missing."""

    covariate: str
    category: str
    values: Array
    is_of_clusters: bool


def baseline_table(study: Study, result: ResultTables) -> pd.DataFrame:
    """Return the rows of `result.baseline()`.

    Args:
        study: A trial.
        result: Its result, which is not needed.
    """
    cohort = study.cohort
    arms = Arms.of(cohort, study.assignment)
    included = analysed_people(cohort, study.assignment)
    compared = arms.names if arms.are_of_clusters else arms.names[:2]  # the ineligible were not randomised
    in_arm = {name: included & (arms.of_person == position) for position, name in enumerate(compared)}

    of_people = []
    sizes = {name: np.unique(cohort.cluster[people], return_counts=True)[1] for name, people in in_arm.items()}
    of_clusters = _compared("clusters", _Variable(CLUSTER_SIZE, "", np.empty(0), True), sizes, is_count=False)
    for variable in _variables(study, arms.are_of_clusters):
        is_category = bool(variable.category)
        values = {name: variable.values[people] for name, people in in_arm.items()}
        means = {name: _cluster_means(values[name], cohort.cluster[people]) for name, people in in_arm.items()}
        of_people += _compared("people", variable, values, is_count=is_category)
        of_clusters += _compared("clusters", variable, means, is_count=is_category and variable.is_of_clusters)
    return pd.DataFrame([*of_people, *of_clusters])


def _variables(study: Study, clusters_were_randomised: bool) -> Iterator[_Variable]:
    """Yield the covariates and the subgroups. A number that is only ever 0 or 1 is the category 1."""
    cohort = study.cohort
    columns = {name: covariate.values for name, covariate in cohort.covariates.items()}
    orders = {name: covariate.level_order for name, covariate in cohort.covariates.items()}
    if cohort.group_labels:
        orders.setdefault(str(study.options.by), cohort.group_order)
        labels = np.array([*map(str, cohort.group_labels), None], dtype=object)  # a code of -1 picks the last
        columns.setdefault(str(study.options.by), labels[cohort.group])
    for name, values in columns.items():
        is_known = ~pd.isna(values)
        is_of_clusters = clusters_were_randomised and _is_constant_in_clusters(cohort, values)
        if values.dtype == object:
            present = set(values[is_known])
            categories = [level for level in orders[name] if level in present] or sorted(present, key=_in_reading_order)
            for category in categories:
                yield _Variable(name, str(category), np.where(is_known, values == category, np.nan), is_of_clusters)
        else:
            is_indicator = np.isin(values[is_known], (0, 1)).all()
            yield _Variable(name, "1" if is_indicator else "", values.astype(float), is_of_clusters)


def _in_reading_order(category: Any) -> tuple[float, str]:
    """Return a key that puts numbers in order of size, and then words."""
    number = pd.to_numeric(str(category), errors="coerce")
    return (np.inf if np.isnan(number) else float(number), str(category))


def _is_constant_in_clusters(cohort: Cohort, values: Array) -> bool:
    return bool(pd.Series(values).groupby(cohort.cluster).nunique().max() <= 1)


def _cluster_means(values: Array, cluster: Array) -> Array:
    return pd.Series(values).groupby(cluster).mean().to_numpy()


def _compared(level: str, variable: _Variable, by_arm: dict[str, Array], is_count: bool) -> list[dict[str, Any]]:
    """Return a row for each arm, with its standardised difference from the first.

    That is (m - m0) / sqrt((s^2 + s0^2) / 2), where a proportion p has the variance p (1 - p).
    """
    rows = []
    for arm, values in by_arm.items():
        known = pd.Series(values, dtype=float).dropna()
        rows.append(
            {
                "level": level,
                "covariate": variable.covariate,
                "category": variable.category,
                "arm": arm,
                "n": len(known),
                "missing": len(values) - len(known),
                "count": known.sum() if is_count else np.nan,
                "mean": known.mean(),
                "sd": known.std(ddof=0 if is_count else 1),
                "smd": np.nan,
                "is_of_clusters": variable.is_of_clusters,
            }
        )
    first = rows[0]
    for row in rows[1:]:
        difference = row["mean"] - first["mean"]
        spread = np.sqrt((row["sd"] ** 2 + first["sd"] ** 2) / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            row["smd"] = 0.0 if np.isclose(row["mean"], first["mean"], rtol=1e-12, atol=0) else difference / spread
    return rows
