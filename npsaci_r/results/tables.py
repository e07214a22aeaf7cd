"""The columns of a result's tables, and the views of them that users see."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.inference.intervals import BAND_AXES, EstimateGrid
from npsaci_r.messages import notify, require_choice
from npsaci_r.results.settings import Settings

KEYS = ["policy", "outcome", "estimand", "theta", "tau"]
LIMITS = ["PCL", "PCU", "UCL", "UCU"]
SCALES = ("difference", "ratio", "effectiveness")


def group_key(table: pd.DataFrame) -> list[str]:
    """What comes before `KEYS` in a table of subgroups."""
    return ["group"] if "group" in table else []


def grid_columns(values: Array, taus: Array) -> dict[str, Any]:
    return {"theta": np.repeat(values, len(taus)), "tau": np.tile(taus, len(values))}


def surface_columns(surface: EstimateGrid, scale: str, level: float) -> dict[str, Any]:
    columns = {"est": surface.estimate, "se": surface.se}
    columns |= {f"critical_{name}": values for name, values in surface.multipliers(level).items()}
    columns |= {"degrees": surface.correction.degrees, "skew": surface.correction.skew}
    return {"scale": scale} | {name: values.ravel() for name, values in columns.items()}


def stacked(blocks: list[dict[str, Any]]) -> pd.DataFrame:
    """One frame from blocks of columns, where a scalar fills its block."""
    lengths = [max(np.size(column) for column in block.values()) for block in blocks]
    columns = {}
    for name, example in blocks[0].items():
        parts = [block[name] for block in blocks]
        kind = object if isinstance(example, str) else None
        columns[name] = np.concatenate(parts) if np.ndim(example) else np.repeat(np.array(parts, dtype=kind), lengths)
    return pd.DataFrame(columns)


def with_limits(estimates: pd.DataFrame, scale: str, bands: str) -> pd.DataFrame:
    """The public columns. For ratios and effectiveness, `se` is that of the log ratio."""
    require_choice("scale", scale, SCALES)
    require_choice("bands", bands, BAND_AXES)
    rows = estimates[estimates["scale"] == ("difference" if scale == "difference" else "log ratio")]
    table = rows[[*group_key(rows), *KEYS, "est", "se"]].copy()
    for prefix, critical in (("P", rows["critical_pointwise"]), ("U", rows[f"critical_{bands}"])):
        table[f"{prefix}CL"], table[f"{prefix}CU"] = (
            rows["est"] - critical * rows["se"],
            rows["est"] + critical * rows["se"],
        )
    if scale != "difference":
        if undefined := int(table["est"].isna().sum()):
            notify(f"{undefined:,} ratios are missing, because a mean in them is estimated as 0 or less.")
        with np.errstate(over="ignore"):
            table[["est", *LIMITS]] = np.exp(table[["est", *LIMITS]])
    if scale == "effectiveness":
        table[["est", *LIMITS]] = 1 - table[["est", "PCU", "PCL", "UCU", "UCL"]].to_numpy()
    return table.reset_index(drop=True)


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
