"""Estimates with their support and p-values, and the same under broom's names."""

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference.limits import Intervals
from npsaci_r.messages import require_flag
from npsaci_r.options import fraction
from npsaci_r.results import tables
from npsaci_r.results.views.estimates import require_scale
from npsaci_r.results.views.methods import Views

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
        estimates = estimates[~estimates["estimand"].isin(("mu", "mu_1", "mu_0") if effects else ("te",))]
    rows = tested(result, estimates, scale, level)
    rows["reference"] = tables.is_reference(rows, result.settings)
    rows.loc[rows["reference"], ["se", "PCL", "PCU"]] = np.nan
    keys = ["policy", "outcome", "theta", "tau", *tables.group_key(rows), "supported", "reference"]
    return rows[[*_BROOM, *keys]].rename(columns=_BROOM)


def tested(result: Views, estimates: pd.DataFrame, scale: str, level: float | None = None) -> pd.DataFrame:
    """The public columns of some of a result's estimates, with `supported`, and a test of no difference."""
    own, settings = tables.on_scale(estimates, scale), result.settings
    statistic = (own["est"] / own["se"].where(own["se"] > 0)).to_numpy()
    p_value = Intervals(own, scale != "difference", settings.level).p_values()
    rows = tables.with_limits(own, scale, settings.bands, settings, level).assign(statistic=statistic, p_value=p_value)
    return rows.assign(supported=supported(result, rows))


def supported(result: Views, rows: pd.DataFrame) -> Array:
    keys = [*tables.group_key(rows), "policy", "estimand", "theta"]
    return rows[keys].merge(result.full_support, how="left")["supported"].to_numpy(dtype=bool)
