"""Rubin's rules: one set of estimates from those of several imputed data sets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr

from npsaci_r.arrays import Array
from npsaci_r.inference.few_events import Risks
from npsaci_r.inference.intervals import Intervals
from npsaci_r.inference.ratios import FiellerRatio
from npsaci_r.inference.small_sample import SmallSampleCorrection


class PooledVariance(NamedTuple):
    """The total variance, Barnard and Rubin's degrees of freedom, and the fraction of missing information."""

    variance: Array
    degrees: Array
    missing_information: Array


def between(first: Array, second: Array) -> Array:
    """Return what imputing adds to the covariance of two estimates: (1 + 1/m) times that between the m imputations.

    Args:
        first: Estimates, as (imputations, rows).
        second: Others, or the same for a variance.
    """
    count = len(first)
    with np.errstate(invalid="ignore"):
        products = (first - first.mean(axis=0)) * (second - second.mean(axis=0))
        return products.sum(axis=0) * (1 + 1 / count) / (count - 1)


def rubins_rules(estimates: Array, variances: Array, degrees: Array) -> PooledVariance:
    """Return the variance of the mean over imputations, with its degrees of freedom.

    Args:
        estimates: Shaped (imputations, rows).
        variances: Their variances within each imputation.
        degrees: The degrees of freedom with complete data, as (rows,).
    """
    added = between(estimates, estimates)
    total = variances.mean(axis=0) + added
    added_share = np.divide(added, total, out=np.zeros(total.shape), where=total > 0)
    with np.errstate(divide="ignore"):
        observed_degrees = degrees * (1 - 2 / (degrees + 3)) * np.maximum(1 - added_share, 1e-9)
        pooled_degrees = np.maximum(1 / (added_share**2 / (len(estimates) - 1) + 1 / observed_degrees), 1)
    missing_information = added_share + (1 - added_share) * 2 / (pooled_degrees + 3)
    return PooledVariance(total, pooled_degrees, np.where(total > 0, missing_information, np.nan))


def pooled(imputations: Sequence[Intervals], complete: SmallSampleCorrection | None = None) -> tuple[Intervals, Array]:
    """Return the pooled estimates, and each one's fraction of missing information.

    A row has a confidence interval only if it has one in every imputation.

    Args:
        imputations: The same rows from each.
        complete: The reference distribution with complete data. By default, the mean of the imputations'.
    """
    if complete is None:
        degrees = np.mean([imputation.correction.degrees for imputation in imputations], axis=0)
        skew = np.mean([imputation.correction.skew for imputation in imputations], axis=0)
        complete = SmallSampleCorrection(degrees, skew)
    estimates = np.array([imputation.estimate for imputation in imputations])
    variances = np.array([imputation.se**2 for imputation in imputations])
    total = rubins_rules(estimates, variances, complete.degrees)
    with np.errstate(invalid="ignore"):
        estimate = estimates.mean(axis=0)

    is_ratio = imputations[0].is_ratio
    risks = None
    if imputations[0].risks is not None:
        risks = _pooled_risks([imputation.risks for imputation in imputations if imputation.risks is not None])
        if is_ratio:
            estimate = risks.log_ratios(estimate)
    correction = SmallSampleCorrection(total.degrees, complete.skew)
    return Intervals(estimate, np.sqrt(total.variance), correction, risks, is_ratio), total.missing_information


def _pooled_risks(imputations: Sequence[Risks]) -> Risks:
    """Return the means of the imputations' risks, with what imputing adds to their variances."""
    names = imputations[0].columns()
    stacked = Risks(**{name: np.array([getattr(risks, name) for risks in imputations]) for name in names})
    mean = Risks(**{name: column.mean(axis=0) for name, column in stacked.columns().items()})
    differences = stacked.risk_1 - np.nan_to_num(stacked.risk_2)
    variances = stacked.variance_1 + np.nan_to_num(stacked.variance_2 - 2 * stacked.covariance)
    welch = rubins_rules(differences, stacked.welch_variance, mean.welch_degrees)
    return replace(
        mean,
        welch_variance=welch.variance,
        welch_degrees=welch.degrees,
        variance_1=mean.variance_1 + between(stacked.risk_1, stacked.risk_1),
        variance_2=mean.variance_2 + between(stacked.risk_2, stacked.risk_2),
        covariance=mean.covariance + between(stacked.risk_1, stacked.risk_2),
        clustered_degrees=rubins_rules(differences, variances, mean.clustered_degrees).degrees,
    )


def pooled_band(imputations: Sequence[Intervals], critical: Sequence[Array], together: Intervals) -> Array:
    """Return the critical values of a band around pooled estimates.

    The spread between imputations is taken to be correlated across rows as the sampling error is.

    Args:
        imputations: Each imputation's estimates.
        critical: The critical values of its band.
        together: The pooled estimates.
    """
    pairs = zip(imputations, critical, strict=True)
    z = np.mean([imputation.correction.as_normal(values) for imputation, values in pairs], axis=0)
    return together.correction.widened(z)


def pooled_ratio(imputations: Sequence[FiellerRatio]) -> FiellerRatio:
    """Return the ratio of the pooled numerators to the pooled divisors.

    Args:
        imputations: The same ratios from each.
    """
    top, _ = pooled([ratio.top for ratio in imputations])
    tops = np.array([ratio.top.estimate for ratio in imputations])
    bottoms = np.array([ratio.bottom for ratio in imputations])
    bottom_variance = np.mean([ratio.bottom_se**2 for ratio in imputations], axis=0) + between(bottoms, bottoms)
    covariance = np.mean([ratio.correlation * ratio.top.se * ratio.bottom_se for ratio in imputations], axis=0)
    covariance += between(tops, bottoms)
    correlation = covariance / np.sqrt(np.maximum(bottom_variance * top.se**2, 1e-300))
    return FiellerRatio(top, bottoms.mean(axis=0), np.sqrt(bottom_variance), correlation)


def joint_p_value(statistic: Array, critical: Array, level: float) -> Array:
    """Return the p-value of the largest of several normal statistics, without a bootstrap.

    They are treated as the number of independent ones whose largest has the same critical value.

    Args:
        statistic: The largest absolute statistic.
        critical: Its critical value, as a normal quantile.
        level: The confidence level of that critical value.
    """
    independent = np.log(level) / np.log1p(-2 * ndtr(-critical))
    p_value_of_one = np.minimum(2 * ndtr(-statistic), 1 - 1e-16)
    return -np.expm1(independent * np.log1p(-p_value_of_one))


def pooled_wald_test(statistics: Array, df: Array) -> Array:
    """Return the p-value of the D2 rule (Li, Meng, Raghunathan and Rubin, 1991).

    Args:
        statistics: Chi-square statistics, as (imputations, rows).
        df: Their degrees of freedom, as (rows,).
    """
    count = len(statistics)
    variance_increase = between(np.sqrt(statistics), np.sqrt(statistics))
    f = (statistics.mean(axis=0) / df - variance_increase * (count + 1) / (count - 1)) / (1 + variance_increase)
    degrees = df ** (-3 / count) * (count - 1) * (1 + 1 / np.maximum(variance_increase, 1e-4)) ** 2
    return fdtrc(df, degrees, np.maximum(f, 0))
