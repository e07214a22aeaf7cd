"""How far each estimate lies from the truth, as a standard normal score.

An error over its standard error is not normal in a small trial, nor with few events. So a score is read from the
package's own intervals: it is z if the truth lies on the limit of the interval whose normal quantile is z.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

import npsaci_r as nps
from validation.generated.study import Array, Study
from validation.generated.truth import Row, Truth

TABLE = "table"
_LEVELS = np.array([0.95, 0.999, 0.999999])
_QUANTILES = norm.isf((1 - _LEVELS) / 2)
_LARGEST = 50.0
_ROUNDING = 1e-9
_TREND_PER = 0.1  # the rise in coverage that a slope is for, by default
_FACTORIAL_TERMS = {"water": [-0.5, 0.5, -0.5, 0.5], "food": [-0.5, -0.5, 0.5, 0.5], "water x food": [1, -1, -1, 1]}

Scores = dict[tuple[str, Row], float]  # by the name of the view, and the row


def rows_of(view: pd.DataFrame, result: nps.Result) -> list[Row]:
    """Return what each row of a view is of."""
    values = np.unique(result.table["theta"])
    return [
        Row(
            record["estimand"],
            int(np.abs(values - record["theta"]).argmin()),
            record.get("among", ""),
            record.get("group", ""),
            record["outcome"],
            0.0 if pd.isna(record["tau"]) else float(record["tau"]),
        )
        for record in view.to_dict("records")
    ]


def normal_score(error: float, reaches: Array) -> float:
    """Return the score of an error.

    Args:
        error: The estimate less the truth.
        reaches: How far the interval at each of the levels reaches from the estimate, on the side of the truth.
    """
    if abs(error) < _ROUNDING:
        return 0.0
    reaches = np.maximum.accumulate(np.clip(reaches, _ROUNDING, 1e300))
    if abs(error) > reaches[-1]:
        size = _QUANTILES[-1] * abs(error) / reaches[-1]
    else:
        size = np.interp(abs(error), [0, *reaches], [0, *_QUANTILES])
    return float(np.sign(error) * min(size, _LARGEST))


def has_interval(view: pd.DataFrame) -> pd.Series:
    """Return which rows have finite limits, other than a comparison of the reference with itself."""
    is_finite = np.isfinite(view[["est", "PCL", "PCU"]].astype(float)).all(axis=1)
    is_by_definition = view["est"].isin([0, 1]) & (view["PCL"] == view["PCU"]) & ~view["estimand"].str.startswith("mu")
    return is_finite & ~is_by_definition


def scores_of(study: Study, result: nps.Result, views: dict[str, Any]) -> Scores:
    """Return the score of every estimate that has an interval, with its sign aligned by `Truth.direction`.

    Rows that the result calls unsupported are left out, though `extrapolate=True` gives them intervals.
    """
    truth = Truth(study)
    table = result.table
    intervals = [table, *(result.confint(level) for level in _LEVELS[1:])]
    below = np.column_stack([interval["est"] - interval["PCL"] for interval in intervals])
    above = np.column_stack([interval["PCU"] - interval["est"] for interval in intervals])
    support = result.full_support
    is_supported = dict(zip(_without_outcome(support, result), support["supported"], strict=True))

    scores: Scores = {}
    rows = rows_of(table, result)
    is_scored = has_interval(table).to_numpy()
    for position in np.flatnonzero(is_scored):
        row = rows[position]
        if not study.is_answerable:
            scores[TABLE, row] = _LARGEST
        elif is_supported[row[:4]]:
            error = table["est"].iloc[position] - truth.difference(row)
            scores[TABLE, row] = truth.direction(row) * normal_score(error, (below if error > 0 else above)[position])
    if not scores or not study.is_answerable:
        return scores

    # The other views have only 95% intervals, which are taken to widen with the level as the table's do.
    widths = (below + above)[is_scored]
    widths = widths[widths[:, 0] > 0]
    stretch = np.median(widths / widths[:, :1], axis=0) if len(widths) else _QUANTILES / _QUANTILES[0]
    for name, row, (estimate, lower, upper), true_value in _other_estimates(truth, result, views):
        if is_supported.get(row[:4], True) and np.isfinite([estimate, lower, upper, true_value]).all():
            error = estimate - true_value
            reach = estimate - lower if error > 0 else upper - estimate
            scores[name, row] = truth.direction(row) * normal_score(error, reach * stretch)
    return scores


def _without_outcome(support: pd.DataFrame, result: nps.Result) -> list[tuple[Any, ...]]:
    return [row[:4] for row in rows_of(support.assign(outcome="", tau=0), result)]


def _with_limits(view: pd.DataFrame | None, result: nps.Result) -> Iterator[tuple[Row, Array, dict[str, Any]]]:
    if view is None or view.empty:
        return
    view = view[has_interval(view)]
    limits = view[["est", "PCL", "PCU"]].to_numpy(dtype=float)
    yield from zip(rows_of(view, result), limits, view.to_dict("records"), strict=True)


def _other_estimates(
    truth: Truth, result: nps.Result, views: dict[str, Any]
) -> Iterator[tuple[str, Row, Array, float]]:
    """Yield the name of a view, a row, its estimate with its limits, and its true value."""
    for row, limits, _ in _with_limits(views.get("ratios"), result):
        if limits.min() > 0:
            yield "ratios", row, np.log(limits), np.log(truth.ratio(row))
    for row, limits, _ in _with_limits(views.get("complier_effects"), result):
        yield "complier effects", row, limits, truth.difference(row) / truth.extra_uptake(row)
    for row, limits, record in _with_limits(views.get("subgroup_differences"), result):
        other = row._replace(group=record["versus"])
        yield f"differences from {other.group}", row, limits, truth.difference(row) - truth.difference(other)
    for row, limits, _ in _with_limits(views.get("cases_averted"), result):
        overall = row._replace(estimand="oe")
        if row.estimand == "total":
            yield "cases averted", overall, limits, -1000 * truth.difference(overall)
        elif row.estimand == "per_person_treated":
            yield "cases a person treated", overall, limits, -truth.difference(overall) / truth.extra_uptake(overall)
    yield from _trends(truth, result, views.get("trend"))
    if (factorial := views.get("factorial")) is not None:
        for row, limits, record in _with_limits(factorial.assign(estimand="mu", theta=0), result):
            means = [truth.mean(row._replace(value=arm)) for arm in range(4)]
            yield f"factorial {record['term']}", row, limits, float(np.array(_FACTORIAL_TERMS[record["term"]]) @ means)
    for row, limits, _ in _with_limits(views.get("unadjusted"), result):
        if _is_plain_estimate_unbiased(truth.study):
            yield "unadjusted", row, limits, truth.difference(row)


def _trends(truth: Truth, result: nps.Result, view: pd.DataFrame | None) -> Iterator[tuple[str, Row, Array, float]]:
    """Yield the average direct effect and the slopes, for the policies whose values are coverages."""
    if view is None:
        return
    values = np.unique(result.table["theta"])
    view = view[view["policy"].isin(["TypeB", "TargetCoverage"])]
    for row, limits, record in _with_limits(view.assign(theta=values[-1]), result):
        used = np.flatnonzero((values >= record["lowest"]) & (values <= record["highest"]))
        curve = [truth.difference(row._replace(value=int(value))) for value in used]
        if row.estimand == "de":
            yield "trend", row, limits, float(np.mean(curve))
        else:
            yield "trend", row, limits, _TREND_PER * np.polyfit(values[used], curve, 1)[0]


def _is_plain_estimate_unbiased(study: Study) -> bool:
    is_complete = study.observed.all() and study.choices["censoring"] in ("none", "at random")
    return "design" in study.options and "policy" not in study.options and bool(is_complete)


def null_test_scores(study: Study, result: nps.Result, views: dict[str, Any]) -> Scores:
    """Return the size of the normal score of each randomisation test, where treatment does nothing."""
    tests = views.get("randomization_test")
    if tests is None or study.choices["effect"] != "none" or not study.is_answerable:
        return {}
    tests = tests.dropna(subset="p_value")
    sizes = norm.isf(tests["p_value"] / 2)
    return {("randomisation test", row): float(size) for row, size in zip(rows_of(tests, result), sizes, strict=True)}
