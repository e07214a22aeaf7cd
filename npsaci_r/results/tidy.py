"""Estimates with their support and p-values, and the same under broom's names."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtridf

from npsaci_r.arrays import Array
from npsaci_r.inference.small_sample import SmallSampleCorrection
from npsaci_r.results import tables
from npsaci_r.results.contents import ResultTables

_BROOM = {
    "estimand": "term",
    "est": "estimate",
    "se": "std.error",
    "statistic": "statistic",
    "PCL": "conf.low",
    "PCU": "conf.high",
    "p_value": "p.value",
}


def tidy(result: ResultTables, scale: str) -> pd.DataFrame:
    result._require_scale(scale)
    estimates = result._estimates
    rows = tested(result, estimates[estimates["estimand"] != "te"] if scale == "difference" else estimates, scale)
    keys = ["policy", "outcome", "theta", "tau", *tables.group_key(rows), "supported"]
    return rows[[*_BROOM, *keys]].rename(columns=_BROOM)


def tested(result: ResultTables, estimates: pd.DataFrame, scale: str) -> pd.DataFrame:
    """The public columns of some of a result's estimates, with `supported`, and a test of no difference."""
    own = estimates[estimates["scale"] == ("difference" if scale == "difference" else "log ratio")]
    statistic = (own["est"] / own["se"].where(own["se"] > 0)).to_numpy()
    p_value, known = np.full(len(own), np.nan), ~np.isnan(statistic)
    p_value[known] = 2 * ndtr(-_correction(own[known], result.settings.level).as_normal(np.abs(statistic[known])))
    rows = tables.with_limits(own, scale, result.settings.bands).assign(statistic=statistic, p_value=p_value)
    return rows.assign(supported=supported(result, rows))


def supported(result: ResultTables, rows: pd.DataFrame) -> Array:
    keys = [*tables.group_key(rows), "policy", "estimand", "theta"]
    return rows[keys].merge(result.full_support, how="left")["supported"].to_numpy(dtype=bool)


def _correction(estimates: pd.DataFrame, level: float) -> SmallSampleCorrection:
    if "degrees" in estimates:
        return SmallSampleCorrection(estimates["degrees"].to_numpy(), estimates["skew"].to_numpy())
    # Format 1 keeps only critical values. The t law that has each gives p-values that agree with the limits.
    critical, below = estimates["critical_pointwise"].to_numpy(), (1 + level) / 2
    widened = critical > ndtri(below) * (1 + 1e-8)
    return SmallSampleCorrection(np.where(widened, stdtridf(below, critical), 1e9), np.zeros(len(critical)))
