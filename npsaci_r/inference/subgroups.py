"""How an estimand differs between subgroups. They share clusters, so their estimates are correlated."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr

from npsaci_r.arrays import Array
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.intervals import Intervals
from npsaci_r.inference.small_sample import AS_GOOD_AS_NORMAL, SmallSampleCorrection


class WaldTest(NamedTuple):
    """For each row, a chi-square statistic, its degrees of freedom, and the p-value; NaN where there is no test."""

    statistic: Array
    df: Array
    p_value: Array


class SubgroupComparison:
    """The same estimates in each of several subgroups.

    Args:
        subgroups: Each one's estimates, all of one shape.
        level: The confidence level, at which a subgroup with few events is judged.
        covariances: Those between the subgroups, as (splits, *shape, subgroups, subgroups), if they were streamed.
            Otherwise they come from the clusters' scores.
    """

    def __init__(self, subgroups: Sequence[Estimates], level: float, covariances: Array | None = None) -> None:
        if covariances is None:
            rows = [[one.covariance_by_split(other) for other in subgroups] for one in subgroups]
            covariances = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
        self._subgroups = [subgroup.intervals for subgroup in subgroups]
        by_row = covariances.reshape(len(covariances), -1, len(subgroups), len(subgroups))
        self._variances = self._variances_of_differences(by_row, level)

    def _variances_of_differences(self, covariances: Array, level: float) -> Array:
        """Return the variance of each pair's difference, as (rows, subgroups, subgroups); NaN if either has none.

        A subgroup with few events adds the variance that its own interval implies beyond the sandwich's.
        """
        variances = np.einsum("...ii->...i", covariances)
        by_split = variances[..., None] + variances[..., None, :] - 2 * covariances
        sandwich = np.maximum(np.median(by_split, axis=0), 0)
        excess = np.column_stack([subgroup.excess_variance(level) for subgroup in self._subgroups])
        total = sandwich + excess[:, :, None] + excess[:, None]

        # A value's contrast with itself has no variance at all, and nor has a subgroup's difference from itself.
        is_exact = np.column_stack([subgroup.se for subgroup in self._subgroups]) + excess == 0
        has_none = (is_exact[:, :, None] & is_exact[:, None]) | np.eye(len(self._subgroups), dtype=bool)
        return np.where(has_none, 0 * total, total)

    def difference(self, first: int, second: int) -> Intervals:
        """Return one subgroup's estimates less another's, with the more cautious of their corrections.

        Args:
            first: The position of one subgroup.
            second: That of the subgroup that is subtracted.
        """
        one = self._subgroups[first]
        other = self._subgroups[second]
        correction = SmallSampleCorrection.most_cautious([one.correction, other.correction])
        return Intervals(one.estimate - other.estimate, np.sqrt(self._variances[:, first, second]), correction)

    def test(self) -> WaldTest:
        """Test that each estimand is the same in all the subgroups that support it, by F on the fewest degrees."""
        is_tested = (self._variances > 0).any(axis=2)
        test = WaldTest(*np.full((3, len(self._variances)), np.nan))
        for included in np.unique(is_tested, axis=0):
            df = included.sum() - 1
            if df < 1:
                continue
            rows = (is_tested == included).all(axis=1)
            subgroups = list(itertools.compress(self._subgroups, included))
            estimates = np.column_stack([subgroup.estimate[rows] for subgroup in subgroups])
            statistic = _chi_square(estimates, self._variances[np.ix_(rows, included, included)])
            correction = SmallSampleCorrection.most_cautious([subgroup.correction[rows] for subgroup in subgroups])
            test.statistic[rows] = statistic
            test.df[rows] = df
            if df == 1:
                test.p_value[rows] = 2 * ndtr(-correction.as_normal(np.sqrt(statistic)))
            else:
                test.p_value[rows] = fdtrc(df, np.minimum(correction.degrees, AS_GOOD_AS_NORMAL), statistic / df)
        return test


def _chi_square(estimates: Array, variances_of_differences: Array) -> Array:
    """Return Wald's statistic for the equality of each row's estimates.

    Contrasts C have the covariance -C V C' / 2, where V holds the variances of the pairs' differences.
    """
    contrasts = np.diff(np.eye(estimates.shape[1]), axis=0)
    gaps = estimates @ contrasts.T
    covariance = -contrasts @ variances_of_differences @ contrasts.T / 2
    return np.maximum(np.einsum("ri,rij,rj->r", gaps, np.linalg.pinv(covariance, hermitian=True), gaps), 0)
