"""Rubin's rules, on tables of estimates that have the same rows."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtr, ndtri

from npsaci_r.arrays import Array
from npsaci_r.inference.intervals import BAND_AXES
from npsaci_r.inference.limits import Intervals
from npsaci_r.inference.small_sample import SmallSampleCorrection


def between(first: Array, second: Array) -> Array:
    """What imputing adds to the covariance of two estimates, which are (imputations, rows)."""
    count = len(first)
    with np.errstate(invalid="ignore"):
        return (
            ((first - first.mean(axis=0)) * (second - second.mean(axis=0))).sum(axis=0) * (1 + 1 / count) / (count - 1)
        )


def rubins_rules(estimates: Array, variances: Array, degrees: Array) -> tuple[Array, Array, Array]:
    """The total variance, Barnard and Rubin's degrees of freedom, and the fraction of missing information."""
    added, within = between(estimates, estimates), variances.mean(axis=0)
    total = within + added
    share = np.divide(added, total, out=np.zeros(total.shape), where=total > 0)
    with np.errstate(divide="ignore"):
        observed = degrees * (1 - 2 / (degrees + 3)) * np.maximum(1 - share, 1e-9)
        pooled = np.maximum(1 / (share**2 / (len(estimates) - 1) + 1 / observed), 1)
    return total, pooled, np.where(total > 0, share + (1 - share) * 2 / (pooled + 3), np.nan)


def pooled_estimates(tables: list[pd.DataFrame], level: float) -> pd.DataFrame:
    """A row has a confidence interval only if it has one in every imputation."""

    def stack(name: str) -> Array:
        return np.array([each[name] for each in tables], dtype=float)

    found = tables[0].copy()
    with np.errstate(invalid="ignore"):
        for name in found.select_dtypes(float).columns.difference(["group", "theta", "tau"]):
            found[name] = stack(name).mean(axis=0)
    variance, degrees, found["missing_information"] = rubins_rules(
        stack("est"), stack("se") ** 2, found["degrees"].to_numpy()
    )
    found["se"], found["degrees"] = np.sqrt(variance), degrees
    correction = SmallSampleCorrection(degrees, found["skew"].to_numpy())
    found["critical_pointwise"] = correction.widened(np.full(len(found), ndtri((1 + level) / 2)))
    # The spread between imputations is taken to be correlated across rows as the sampling error is.
    for name in (f"critical_{band}" for band in BAND_AXES):
        normal = np.mean([Intervals(each).correction.as_normal(each[name].to_numpy()) for each in tables], axis=0)
        found[name] = np.maximum(correction.widened(normal), found["critical_pointwise"])
    if "rarity" in found:
        first, second = stack("risk_1"), stack("risk_2")
        for name, pair in (
            ("variance_1", (first, first)),
            ("variance_2", (second, second)),
            ("covariance", (first, second)),
        ):
            found[name] += between(*pair)
        within = stack("variance_1") + np.nan_to_num(stack("variance_2") - 2 * stack("covariance"))
        found["clustered_degrees"] = rubins_rules(
            first - np.nan_to_num(second), within, found["clustered_degrees"].to_numpy()
        )[1]
        lost = (found["scale"] == "log ratio") & ~np.isfinite(found["est"]) & (found["rarity"] > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            found["est"] = np.where(lost, np.log(found["risk_1"].to_numpy() / found["risk_2"].to_numpy()), found["est"])
    return found


def joint_p_value(statistic: Array, critical: Array, level: float) -> Array:
    """Of the largest of several normal statistics, as for the number of independent ones with this critical value."""
    count = np.log(level) / np.log1p(-2 * ndtr(-critical))
    return -np.expm1(count * np.log1p(-np.minimum(2 * ndtr(-statistic), 1 - 1e-16)))


def pooled_wald_test(statistics: Array, count: Array) -> Array:
    """The p-value of the D2 rule (Li, Meng, Raghunathan and Rubin, 1991), from (imputations, rows) chi-squares."""
    imputations, rise = len(statistics), between(np.sqrt(statistics), np.sqrt(statistics))
    ratio = (statistics.mean(axis=0) / count - rise * (imputations + 1) / (imputations - 1)) / (1 + rise)
    degrees = count ** (-3 / imputations) * (imputations - 1) * (1 + 1 / np.maximum(rise, 1e-4)) ** 2
    return fdtrc(count, degrees, np.maximum(ratio, 0))
