"""Estimates with their support and p-values, and the same under broom's names."""

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference.estimands import MEANS
from npsaci_r.messages import require_flag
from npsaci_r.options import fraction
from npsaci_r.results import tables
from npsaci_r.results.views.estimates import require_scale
from npsaci_r.results.views.methods import Views
from npsaci_r.study.populations import population_key

_BROOM = {
    "estimand": "term",
    "est": "estimate",
    "se": "std.error",
    "statistic": "statistic",
    "PCL": "conf.low",
    "PCU": "conf.high",
    "p_value": "p.value",
}


def tidy(result: Views, scale: str = "difference", level: float | None = None, effects: bool = False) -> pd.DataFrame:
    """The table under broom's names: term, estimate, std.error, statistic, conf.low, conf.high and p.value.

    Then come policy, outcome, theta, tau, among (with `eligible`), group (with `by`), supported and reference,
    which marks a comparison of the reference with itself. That is 0 by definition, and has no interval.
    Confidence intervals are pointwise, and the p-value, for a value of 0, has their small-sample correction.

    Args:
        scale: "difference"; or "ratio" or "effectiveness", which give the rows of `effects()`. A ratio's standard
            error and test are of its logarithm.
        level: The confidence level. By default, that of the fit.
        effects: Give the rows of `effects()` on the difference scale too: no means, and the total effect.
    """
    level = level and fraction("level", level)
    effects = require_flag("effects", effects)
    require_scale(result, scale)
    estimates = result._estimates
    if scale == "difference":
        left_out = MEANS if effects else ("te",)
        estimates = estimates[~estimates["estimand"].isin(left_out)]
    rows = tested(result, estimates, scale, level)
    rows["reference"] = tables.is_reference(rows, result.settings)
    rows.loc[rows["reference"], ["se", "PCL", "PCU"]] = np.nan
    keys = ["policy", "outcome", "theta", "tau", *population_key(rows), "supported", "reference"]
    return rows[[*_BROOM, *keys]].rename(columns=_BROOM)


def tested(result: Views, estimates: pd.DataFrame, scale: str, level: float | None = None) -> pd.DataFrame:
    """Return some of a result's estimates in the public columns, with `supported` and a test of no difference.

    Args:
        result: The result.
        estimates: Rows of its stored estimates.
        scale: One of `tables.SCALES`.
        level: The level of the pointwise limits. By default, that of the fit.
    """
    settings = result.settings
    stored = tables.on_scale(estimates, scale)
    rows = tables.with_limits(stored, scale, settings.bands, settings, level)
    rows["statistic"] = (stored["est"] / stored["se"].where(stored["se"] > 0)).to_numpy()
    rows["p_value"] = tables.intervals_of(stored, scale, settings).p_values()
    rows["supported"] = supported(result, rows)
    return rows


def supported(result: Views, rows: pd.DataFrame) -> Array:
    """Return whether the data support each of some rows of a result's table."""
    keys = [*population_key(rows), "policy", "estimand", "theta"]
    is_supported = rows[keys].merge(result.full_support, how="left")["supported"].to_numpy(dtype=bool)
    if "unsupported_times" not in result._tables:
        return is_supported
    late = rows[[*keys, "outcome", "tau"]].merge(result._tables["unsupported_times"], how="left", indicator=True)
    return is_supported & (late["_merge"] == "left_only").to_numpy()
