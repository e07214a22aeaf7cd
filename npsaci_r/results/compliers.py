"""Complier effects: an effect of assignment on the outcome, over the same on uptake, with Fieller's interval."""

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.results import tables
from npsaci_r.results.settings import Settings


def complier_effects(estimates: pd.DataFrame, uptake: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    keys = [*tables.group_key(uptake), *tables.KEYS]
    rows = tables.on_scale(estimates, "difference").merge(uptake, on=keys)
    rows = rows[~tables.is_reference(rows, settings) & rows["se"].notna()].reset_index(drop=True)
    assigned, (effect, se, moved) = (
        tables.with_limits(rows, "difference", settings.bands, settings),
        rows[["est", "se", "uptake"]].to_numpy().T,
    )
    spread, correlation = np.sqrt(rows["uptake_variance"].to_numpy()), rows["correlation"].to_numpy()
    table = assigned[keys].copy()
    with np.errstate(divide="ignore", invalid="ignore"):
        table["est"] = ratio = np.where(np.abs(moved) > 1e-12, effect / moved, np.nan)
        table["se"] = np.sqrt(
            np.maximum(se**2 - 2 * ratio * correlation * se * spread + (ratio * spread) ** 2, 0)
        ) / np.abs(moved)
    for kind, critical in (("P", rows["critical_pointwise"]), ("U", rows[f"critical_{settings.bands}"])):
        # Each side takes the outcome's own margin on that side, which allows for few events.
        margins = np.abs(assigned[[f"{kind}CL", f"{kind}CU"]].to_numpy().T - effect)
        limits = [
            _fieller(effect, moved, each, critical.to_numpy() * spread, correlation)
            for each in np.where(moved < 0, margins[::-1], margins)
        ]
        table[f"{kind}CL"], table[f"{kind}CU"] = limits[0][0], limits[1][1]
    return table


def _fieller(
    top: Array, bottom: Array, top_margin: Array, bottom_margin: Array, correlation: Array
) -> tuple[Array, Array]:
    """The ratios R at which the interval of top - R bottom holds 0. They are unbounded if the bottom's own does."""
    square, cross = bottom**2 - bottom_margin**2, top * bottom - correlation * top_margin * bottom_margin
    reach, bounded = np.sqrt(np.maximum(cross**2 - square * (top**2 - top_margin**2), 0)), square > 1e-20
    square = np.where(bounded, square, 1)
    return np.where(bounded, (cross - reach) / square, -np.inf), np.where(bounded, (cross + reach) / square, np.inf)
