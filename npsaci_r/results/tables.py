"""The columns of a result's tables, and the views of them that users see."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.inference.intervals import BAND_AXES, EstimateGrid
from npsaci_r.inference.limits import Intervals
from npsaci_r.messages import require_choice
from npsaci_r.results.settings import Settings

KEYS = ["policy", "outcome", "estimand", "theta", "tau"]
LIMITS = ["PCL", "PCU", "UCL", "UCU"]
SCALES = ("difference", "ratio", "effectiveness")


def group_key(table: pd.DataFrame) -> list[str]:
    """What comes before `KEYS` in a table with eligibility or subgroups."""
    return [name for name in ("among", "group") if name in table]


def grid_columns(values: Array, taus: Array) -> dict[str, Any]:
    return {"theta": np.repeat(values, len(taus)), "tau": np.tile(taus, len(values))}


def surface_columns(surface: EstimateGrid, scale: str, level: float) -> dict[str, Any]:
    columns = surface.columns() | {f"critical_{name}": values for name, values in surface.multipliers(level).items()}
    return {"scale": scale} | {name: values.ravel() for name, values in columns.items()}


def stacked(blocks: list[dict[str, Any]]) -> pd.DataFrame:
    """One frame from blocks of columns. A scalar fills its block, and a number that a block lacks is missing."""
    lengths = [max(np.size(column) for column in block.values()) for block in blocks]
    columns = {}
    for name, example in {name: column for block in blocks for name, column in block.items()}.items():
        parts = [
            block[name] if name in block else np.full(length, np.nan)
            for block, length in zip(blocks, lengths, strict=True)
        ]
        kind = object if isinstance(example, str) else None
        columns[name] = np.concatenate(parts) if np.ndim(example) else np.repeat(np.array(parts, dtype=kind), lengths)
    return pd.DataFrame(columns)


def on_scale(estimates: pd.DataFrame, scale: str) -> pd.DataFrame:
    return estimates[estimates["scale"] == ("difference" if scale == "difference" else "log ratio")]


def intervals_of(rows: pd.DataFrame, scale: str, settings: Settings) -> Intervals:
    return Intervals(rows, scale != "difference", settings.level)


def with_limits(
    estimates: pd.DataFrame, scale: str, bands: str, settings: Settings, level: float | None = None
) -> pd.DataFrame:
    """The public columns. For ratios and effectiveness, `se` is that of the log ratio.

    Another `level` than the result's changes the pointwise limits only.
    """
    require_choice("scale", scale, SCALES)
    require_choice("bands", bands, BAND_AXES)
    rows = on_scale(estimates, scale)
    table, intervals = (
        rows[[*group_key(rows), *KEYS, "est", "se"]].copy(),
        Intervals(rows, scale != "difference", settings.level),
    )
    table["PCL"], table["PCU"] = (
        intervals.at_level(level) if level else intervals.at(rows["critical_pointwise"].to_numpy())
    )
    table["UCL"], table["UCU"] = intervals.at(rows[f"critical_{bands}"].to_numpy())
    if scale != "difference":
        with np.errstate(over="ignore"):
            table[["est", *LIMITS]] = np.exp(table[["est", *LIMITS]])
    if scale == "effectiveness":
        table[["est", *LIMITS]] = 1 - table[["est", "PCU", "PCL", "UCU", "UCL"]].to_numpy()
    return table.reset_index(drop=True)


def is_reference(rows: pd.DataFrame, settings: Settings) -> pd.Series:
    """The rows that compare the reference with itself, and so are 0 by definition."""
    references = rows["policy"].map({name: each["reference"] for name, each in settings.policies.items()})
    return (rows["theta"] == references) & rows["estimand"].isin(estimands.AGAINST_REFERENCE)


def made_monotone(table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Risks and their limits rearranged to increase with time, and clipped to [0, 1].

    Sorting each curve never moves it further from an increasing truth, and a band that held the truth still does.
    """
    table = table.copy()
    risk_outcomes = [name for name, outcome in settings.outcomes.items() if outcome["is_risk"]]
    risks = table["outcome"].isin(risk_outcomes) & ~table["estimand"].isin(estimands.EFFECTS)
    columns = ["est", *LIMITS]
    values = table[columns].to_numpy(copy=True)
    for rows in table[risks].groupby([*group_key(table), *KEYS[:-1]]).groups.values():
        values[rows] = np.clip(np.sort(values[rows], axis=0), 0, 1)
    table[columns] = values
    return table
