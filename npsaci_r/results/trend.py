"""The trend of each effect with coverage, over the values that the data support."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference import rubin, trends
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.intervals import Intervals
from npsaci_r.messages import InputError
from npsaci_r.policies.coverage import coverages_at, varies_coverage
from npsaci_r.results import tidy
from npsaci_r.results.scores import ColumnBlock, column_blocks
from npsaci_r.results.tables import stacked
from npsaci_r.results.views.methods import Views
from npsaci_r.results.views.stored import has_table, stored_table
from npsaci_r.study.populations import population_key
from npsaci_r.study.study import Study
from npsaci_r.text import Text

# The curve behind each row. An effect against the reference has the slope of its mean, so the reference has no say.
CURVES = {"de": "de", "oe": "mu", "se_1": "mu_1", "se_0": "mu_0"}
CLEARLY_BENT = 0.01  # the p-value below which a curve is called not straight
_RANGE = ["lowest", "highest", "values"]
_NUMBERS = ["est", "se", "degrees", "skew", "p_straight"]


def trend(result: Views, per: float = 0.1) -> pd.DataFrame:
    """The slopes of `oe`, `se_1` and `se_0` against coverage, and the average of `de`, with intervals and p-values.

    A slope is that of the least-squares line through the curve. It uses all the clusters, and so is more precise than
    any one point. Only the policy values that the data support are used: `values` counts them, and they run from
    `lowest` to `highest`. `note` says if the curve is clearly not straight; the slope is then an average over that
    range, and holds neither at each coverage nor beyond it.

    Args:
        per: The rise in coverage that a slope is for. 0.1 is ten percentage points.
    """
    if isinstance(per, bool) or not isinstance(per, numbers.Real) or not 0 < float(per) <= 1:
        raise InputError(
            Text("`per=` must be above 0 and at most 1, such as 0.1 for ten points of coverage, not {per!r}.", per=per)
        )
    stored = stored_table(result, "trend") if has_table(result, "trend") else unit_trends(None, result)
    if stored.empty:
        raise InputError(
            Text(
                "A trend needs the clusters' scores, which this result lacks: its grid is very fine, or an earlier "
                "release saved it. Estimate again with fewer values or times, or with `keep_scores=True` "
                "(--keep-scores)."
            )
        )
    intervals = _intervals(stored, result)
    lower, upper = intervals.at_level(result.settings.level)
    factor = np.where(stored["estimand"] == "de", 1.0, per)
    table = stored[[*population_key(stored), "policy", "outcome", "estimand", "tau"]].copy()
    table["est"] = factor * intervals.estimate
    table["se"] = factor * intervals.se
    table["PCL"] = factor * lower
    table["PCU"] = factor * upper
    table["p_value"] = intervals.p_values()
    table[_RANGE] = stored[_RANGE]
    table["note"] = [_note(row) for row in stored.itertuples()]
    return table


def _note(row: Any) -> str:
    if getattr(row, "ranges_differ", False):  # only a pooled table has this column
        return "the imputations support different values"
    if np.isnan(row.est):
        return "the data support no value" if row.estimand == "de" else "the data support fewer than two values"
    if row.p_straight < CLEARLY_BENT:
        return "the curve is clearly not straight"
    return ""


def _intervals(stored: pd.DataFrame, result: Views) -> Intervals:
    return Intervals.from_table(stored, result.settings.level)


def unit_trends(study: Study | None, result: Views) -> pd.DataFrame:
    """Return the table that is stored: slopes for a rise in coverage from 0 to 1. It is empty without the scores."""
    if result._scores is None:
        return pd.DataFrame()
    rows = result.table.assign(usable=result.table["se"].notna() & tidy.supported(result, result.table))
    by_imputation: dict[int, list[dict[str, Any]]] = {}
    for policy, described in result.settings.policies.items():
        if not varies_coverage(described):
            continue
        of_policy = rows[rows["policy"] == policy]
        of_policy = of_policy.assign(coverage=coverages_at(described, of_policy["theta"].to_numpy()))
        for imputation, means in enumerate(result._scores.estimates(policy, result.settings)):
            for block in column_blocks(result.settings):
                of_block = of_policy[block.population.holds(of_policy) & (of_policy["outcome"] == block.outcome)]
                blocks = _blocks(policy, means, block, of_block, result.settings.level)
                by_imputation.setdefault(imputation, []).extend(blocks)
    tables = [stacked(blocks) for blocks in by_imputation.values()]
    return tables[0] if len(tables) == 1 else _pooled(tables, result)


def _blocks(
    policy: str, means: Estimates, block: ColumnBlock, rows: pd.DataFrame, level: float
) -> Iterator[dict[str, Any]]:
    """Yield the columns of each estimand's trends, for one policy, population and outcome. `rows` is their table."""
    for estimand, name in CURVES.items():
        points = rows[rows["estimand"] == name]
        if points.empty:
            continue
        usable = points["usable"].to_numpy().reshape(-1, len(block.taus))
        coverages = points["coverage"].to_numpy()[:: len(block.taus)]
        curves = means.estimand(name, slice(len(coverages)), block.columns)
        columns = {column: np.full(len(block.taus), np.nan) for column in [*_NUMBERS, *_RANGE]}
        columns["values"] = usable.sum(axis=0)
        # Times at which the same values are supported are taken together.
        for used in np.unique(usable, axis=1).T:
            times = np.flatnonzero((usable == used[:, None]).all(axis=0))
            for column, cells in _summary(estimand, curves[used][:, times], coverages[used], level).items():
                columns[column][times] = cells
        yield block.labels | {"policy": policy, "estimand": estimand, "tau": block.taus} | columns


def _summary(estimand: str, curve: Estimates, coverages: Array, level: float) -> dict[str, Array]:
    """Return the stored numbers for a curve's supported points, which are (values, times); none if they are too few."""
    is_average = estimand == "de"
    if len(np.unique(coverages)) < (1 if is_average else 2):
        return {}
    used = {"lowest": coverages.min(), "highest": coverages.max()}
    if is_average:
        return used | trends.average(curve, level).columns()
    bend = {"p_straight": trends.straightness(curve, coverages, level)}
    return used | bend | trends.slope(curve, coverages, level).columns()


def pooled_trends(results: Sequence[Views]) -> pd.DataFrame:
    """Return the stored table of a result that is pooled from these."""
    tables = [stored_table(result, "trend") for result in results]
    if any(table.empty for table in tables):
        return pd.DataFrame()
    return _pooled(tables, results[0])


def _pooled(tables: list[pd.DataFrame], result: Views) -> pd.DataFrame:
    """Apply Rubin's rules. Lines over different ranges estimate different things, so those rows are left blank."""
    together, _ = rubin.pooled([_intervals(table, result) for table in tables])
    pooled = tables[0].assign(**together.columns())
    # Twice the median of dependent p-values is itself a p-value.
    pooled["p_straight"] = 2 * np.median([table["p_straight"] for table in tables], axis=0)
    ranges = np.array([table[_RANGE] for table in tables], dtype=float)
    differs = ~np.isclose(ranges, ranges[0], equal_nan=True).all(axis=(0, 2))
    pooled.loc[differs, [*_NUMBERS, "lowest", "highest"]] = np.nan
    return pooled.assign(ranges_differ=differs)
