"""The columns of a result's tables, and the step from its stored estimates to the limits that users see."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands, rubin
from npsaci_r.inference.bands import BAND_AXES, EstimateGrid
from npsaci_r.inference.intervals import Intervals
from npsaci_r.messages import require_choice
from npsaci_r.results.settings import Settings
from npsaci_r.study.populations import population_key

KEYS = ["policy", "outcome", "estimand", "theta", "tau"]
LIMITS = ["PCL", "PCU", "UCL", "UCU"]
SCALES = ("difference", "ratio", "effectiveness")

group_key = population_key


def row_key(table: pd.DataFrame) -> list[str]:
    """Return the columns that name a row of estimates: its population, if there are several, and then `KEYS`."""
    return [*population_key(table), *KEYS]


def grid_columns(values: Array, taus: Array) -> dict[str, Any]:
    """Return the columns `theta` and `tau` of a grid's rows, value after value."""
    return {"theta": np.repeat(values, len(taus)), "tau": np.tile(taus, len(values))}


def estimate_columns(grid: EstimateGrid, level: float) -> dict[str, Any]:
    """Return the columns in which a grid's estimates are stored, with its critical values at this level."""
    return {"scale": "log ratio" if grid.intervals.is_ratio else "difference"} | grid.columns(level)


def stacked(blocks: list[dict[str, Any]]) -> pd.DataFrame:
    """Return one frame from blocks of columns. A scalar fills its block, and a number that a block lacks is missing."""
    lengths = [max(np.size(column) for column in block.values()) for block in blocks]
    examples = {name: column for block in blocks for name, column in block.items()}
    columns = {}
    for name, example in examples.items():
        parts = []
        for block, length in zip(blocks, lengths, strict=True):
            parts.append(block[name] if name in block else np.full(length, np.nan))
        if np.ndim(example):
            columns[name] = np.concatenate(parts)
        else:
            kind = object if isinstance(example, str) else None
            columns[name] = np.repeat(np.array(parts, dtype=kind), lengths)
    return pd.DataFrame(columns)


def on_scale(estimates: pd.DataFrame, scale: str) -> pd.DataFrame:
    """Return the stored estimates behind one of `SCALES`."""
    stored_scale = "difference" if scale == "difference" else "log ratio"
    return estimates[estimates["scale"] == stored_scale]


def intervals_of(rows: pd.DataFrame, scale: str, settings: Settings) -> Intervals:
    """Return the intervals of stored estimates that are all on one of `SCALES`."""
    return Intervals.from_table(rows, settings.level, is_ratio=scale != "difference")


def with_limits(
    estimates: pd.DataFrame, scale: str, bands: str, settings: Settings, level: float | None = None
) -> pd.DataFrame:
    """Return stored estimates in the public columns. For ratios and effectiveness, `se` is that of the log ratio.

    Args:
        estimates: Rows of a result's stored estimates.
        scale: One of `SCALES`. Rows that are stored on another are left out.
        bands: What the bands are uniform over.
        settings: The result's.
        level: Another level than the result's, for the pointwise limits only.
    """
    require_choice("scale", scale, SCALES)
    require_choice("bands", bands, BAND_AXES)
    rows = on_scale(estimates, scale)
    intervals = intervals_of(rows, scale, settings)
    pointwise = intervals.correction.at_level(level) if level else rows["critical_pointwise"].to_numpy()
    table = rows[[*row_key(rows), "est", "se"]].copy()
    table["PCL"], table["PCU"] = intervals.at(pointwise)
    table["UCL"], table["UCU"] = intervals.at(rows[f"critical_{bands}"].to_numpy())
    if scale != "difference":
        with np.errstate(over="ignore"):
            table[["est", *LIMITS]] = np.exp(table[["est", *LIMITS]])
    if scale == "effectiveness":
        table[["est", *LIMITS]] = 1 - table[["est", "PCU", "PCL", "UCU", "UCL"]].to_numpy()
    return table.reset_index(drop=True)


def pooled_estimates(imputations: list[pd.DataFrame], settings: Settings) -> pd.DataFrame:
    """Return stored estimates pooled by Rubin's rules, with the further column `missing_information`.

    Args:
        imputations: Each one's stored estimates, which have the same rows.
        settings: Those of any of them.
    """
    by_scale = []
    for scale in ("difference", "ratio"):
        tables = [on_scale(estimates, scale) for estimates in imputations]
        if tables[0].empty:
            continue
        separate = [intervals_of(table, scale, settings) for table in tables]
        together, missing_information = rubin.pooled(separate)
        columns = together.columns() | {"critical_pointwise": together.correction.at_level(settings.level)}
        for band in BAND_AXES:
            name = f"critical_{band}"
            critical = rubin.pooled_band(separate, [table[name].to_numpy() for table in tables], together)
            columns[name] = np.maximum(critical, columns["critical_pointwise"])
        if "spillover_correlation" in tables[0]:
            columns["spillover_correlation"] = np.mean([table["spillover_correlation"] for table in tables], axis=0)
        by_scale.append(tables[0].assign(**columns, missing_information=missing_information))
    return pd.concat(by_scale).sort_index()


def with_arm_names(table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return a table with the column `arm` before `theta`, if the trial has named arms. No theta means all arms."""
    names = settings.named_arms
    if not names or "theta" not in table or "arm" in table:
        return table
    named = table.copy(deep=False)
    named.insert(table.columns.get_loc("theta"), "arm", [names.get(theta, "all arms") for theta in table["theta"]])
    return named


def is_reference(rows: pd.DataFrame, settings: Settings) -> pd.Series:
    """Return which rows compare the reference with itself, and so are 0 by definition."""
    references = rows["policy"].map({name: policy["reference"] for name, policy in settings.policies.items()})
    return (rows["theta"] == references) & rows["estimand"].isin(estimands.AGAINST_REFERENCE)


def made_monotone(table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return a table with its risks and their limits rearranged to increase with time, and clipped to [0, 1].

    Sorting each curve never moves it further from an increasing truth, and a band that held the truth still does.
    """
    table = table.copy()
    risk_outcomes = [name for name, outcome in settings.outcomes.items() if outcome["is_risk"]]
    is_risk = table["outcome"].isin(risk_outcomes) & ~table["estimand"].isin(estimands.EFFECTS)
    columns = ["est", *LIMITS]
    values = table[columns].to_numpy(copy=True)
    curve_key = [name for name in row_key(table) if name != "tau"]
    for rows in table[is_risk].groupby(curve_key).groups.values():
        curves = values[rows].T
        # Sorting puts NaN last, but a time that has no estimate or no interval must keep its place.
        ordered = np.sort(curves, axis=1)
        curves[~np.isnan(curves)] = ordered[~np.isnan(ordered)]
        values[rows] = np.clip(curves.T, 0, 1)
    table[columns] = values
    return table
