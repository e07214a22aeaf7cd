"""Complier effects: an effect of assignment on the outcome, over the same on uptake, with Fieller's interval."""

import numpy as np
import pandas as pd

from npsaci_r.inference.ratios import FiellerRatio
from npsaci_r.results import tables
from npsaci_r.results.settings import Settings


def with_uptake(estimates: pd.DataFrame, uptake: pd.DataFrame) -> pd.DataFrame:
    """Return each row of the stored table "uptake_effects", with the stored estimate of the effect on the outcome."""
    return uptake.merge(tables.on_scale(estimates, "difference"), on=tables.row_key(uptake))


def complier_ratios(rows: pd.DataFrame, settings: Settings) -> FiellerRatio:
    """Return the ratios in some rows of `with_uptake`."""
    return FiellerRatio(
        top=tables.intervals_of(rows, "difference", settings),
        bottom=rows["uptake"].to_numpy(),
        bottom_se=np.sqrt(rows["uptake_variance"].to_numpy()),
        correlation=rows["correlation"].to_numpy(),
    )


def complier_effects(estimates: pd.DataFrame, uptake: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the complier effects that have an interval, in the columns of a result's table.

    Args:
        estimates: A result's stored estimates.
        uptake: Its table "uptake_effects".
        settings: Its settings.
    """
    rows = with_uptake(estimates, uptake)
    rows = rows[~tables.is_reference(rows, settings) & rows["se"].notna()].reset_index(drop=True)
    ratios = complier_ratios(rows, settings)
    table = rows[tables.row_key(rows)].assign(est=ratios.estimate, se=ratios.se)
    table["PCL"], table["PCU"] = ratios.at(rows["critical_pointwise"].to_numpy())
    table["UCL"], table["UCU"] = ratios.at(rows[f"critical_{settings.bands}"].to_numpy())
    return table
