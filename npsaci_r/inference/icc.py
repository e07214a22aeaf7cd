"""The intracluster correlation within arms, by analysis of variance, with a confidence interval.

With MSB and MSW the mean squares between and within clusters, n0 the adjusted mean size and F = MSB / MSW,

    ICC = (F - 1) / (F + n0 - 1).

The usual limits divide F by quantiles of its distribution. They assume equal sizes and normal effects of clusters, and
are too narrow for a binary or skewed outcome. So on each side the limit is the wider of two:

- the F limit, with the degrees of freedom of MSB cut to allow for uneven sizes and skewed effects of clusters;
- a jackknife limit for log F, which assumes neither, but needs many clusters.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from npsaci_r.arrays import Array

# If an outcome and the clusters' means are both gamma, those means have an excess kurtosis near 1.5 times the ICC times
# the outcome's squared skewness. Any outcome is given the same, since a few clusters cannot show their own tail.
_KURTOSIS_FACTOR = 1.5


@dataclass(frozen=True)
class Icc:
    """An intracluster correlation. All is NaN where the data cannot give one.

    Args:
        estimate: The estimate, which is never below 0.
        lower: Its lower confidence limit.
        upper: Its upper one.
        variance: The outcome's variance within arms, of which the ICC is the share between clusters.
    """

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    variance: float = np.nan


def intracluster_correlation(residuals: Array, cluster: Array, arm: Array, level: float = 0.95) -> Icc:
    """Return the correlation between two people of one cluster.

    Args:
        residuals: Each person's outcome, less the mean of those in the same arm with the same treatment.
        cluster: Each person's cluster, as whole numbers.
        arm: The arm of each person's cluster, as whole numbers.
        level: The confidence level.
    """
    _, first_people, position = np.unique(cluster, return_index=True, return_inverse=True)
    sizes = np.bincount(position).astype(float)
    means = np.bincount(position, residuals) / sizes
    within = np.bincount(position, (residuals - means[position]) ** 2)
    cluster_arm = np.unique(arm[first_people], return_inverse=True)[1]
    anova, without_each = _analyses_of_variance(sizes, means, within, cluster_arm)
    if anova.between_degrees < 1 or anova.within_degrees < 1 or not residuals.any():
        return Icc()
    variance = float(anova.within + max(anova.between - anova.within, 0) / anova.typical_size)
    if anova.within <= 1e-12 * anova.between:  # the outcome is one of whole clusters
        return Icc(1.0, 1.0, 1.0, variance)

    ratio = float(anova.between / anova.within)
    skewness = float(np.mean(residuals**3) / np.mean(residuals**2) ** 1.5)
    tail = (1 - level) / 2
    # An estimate below 0 is taken as 0, and must not leave an interval with no width.
    raised = max(ratio, 1.0)
    margin = _jackknife_margin(anova, without_each, tail)
    lower = min(_f_limit(ratio, 1 - tail, anova, sizes, skewness), anova.correlation(ratio / margin))
    upper = max(_f_limit(raised, tail, anova, sizes, skewness), anova.correlation(ratio * margin))
    return Icc(anova.correlation(ratio), lower, upper, variance)


@dataclass(frozen=True)
class _Anova:
    """Mean squares, their degrees of freedom and n0. Each is a number, or an array with an entry for each analysis."""

    between: Array
    within: Array
    between_degrees: Array
    within_degrees: Array
    typical_size: Array

    def correlation(self, ratio: float) -> float:
        """Return the ICC at which the mean squares are expected to have this ratio, within [0, 1]."""
        return float(max(ratio - 1, 0) / (max(ratio, 1) + self.typical_size - 1))


def _analyses_of_variance(sizes: Array, means: Array, within: Array, arm: Array) -> tuple[_Anova, _Anova]:
    """Return the analysis of all the clusters, and those that leave out each in turn.

    Args:
        sizes: Each cluster's number of people.
        means: Its mean residual.
        within: Its sum of squares about that.
        arm: Its arm.
    """
    # Both follow from five sums in each arm.
    terms = np.stack([np.ones(len(sizes)), sizes, sizes**2, sizes * means, sizes * means**2])
    in_arm = arm[:, None] == np.arange(arm.max() + 1)
    by_arm = terms @ in_arm  # (5, arms)
    less_each = by_arm[:, None, :] - terms[:, :, None] * in_arm  # (5, clusters, arms)

    def analysis(sums: Array, within_squares: Array) -> _Anova:
        clusters, people, squared_sizes, total, squares = sums
        divisor = np.maximum(people, 1)
        between_degrees = np.maximum(clusters - 1, 0).sum(axis=-1)
        within_degrees = (people - clusters).sum(axis=-1)
        return _Anova(
            between=np.maximum((squares - total**2 / divisor).sum(axis=-1), 0) / np.maximum(between_degrees, 1),
            within=within_squares / np.maximum(within_degrees, 1),
            between_degrees=between_degrees,
            within_degrees=within_degrees,
            typical_size=(people - squared_sizes / divisor).sum(axis=-1) / np.maximum(between_degrees, 1),
        )

    return analysis(by_arm, within.sum()), analysis(less_each, within.sum() - within)


def _f_limit(ratio: float, probability: float, anova: _Anova, sizes: Array, skewness: float) -> float:
    """Return the ICC at which the observed ratio is this quantile of its distribution.

    MSB is a weighted sum of the clusters' squared means, so Satterthwaite's degrees of freedom serve. They depend on
    the ICC, and are taken at the usual limit.
    """
    usual = anova.correlation(ratio / stats.f.ppf(probability, anova.between_degrees, anova.within_degrees))
    weights = 1 + (sizes - 1) * usual
    share_between = sizes * usual / weights  # of the variance of a cluster's mean
    kurtosis = _KURTOSIS_FACTOR * usual * skewness**2 * share_between**2
    effective_clusters = weights.sum() ** 2 / (weights**2 * (1 + kurtosis / 2)).sum()
    degrees = max(float(anova.between_degrees) * effective_clusters / len(sizes), 1.0)
    return anova.correlation(ratio / stats.f.ppf(probability, degrees, anova.within_degrees))


def _jackknife_margin(anova: _Anova, without_each: _Anova, tail: float) -> float:
    """Return the factor by which the ratio of the mean squares may be off, from leaving out each cluster in turn."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # Each ratio is brought to the whole trial's n0, so that it moves only as its ICC does.
        excess = (without_each.between / without_each.within - 1) / without_each.typical_size
        log_ratios = np.log(1 + anova.typical_size * excess)
    log_ratios = log_ratios[np.isfinite(log_ratios)]
    if len(log_ratios) < 2:
        return 1.0
    error = np.sqrt((len(log_ratios) - 1) * log_ratios.var())
    return float(np.exp(min(stats.t.ppf(1 - tail, anova.between_degrees) * error, 50)))
