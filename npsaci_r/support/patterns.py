"""Telling from the observed treatments alone that people were not treated independently."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaln, ndtr

from npsaci_r.arrays import Array
from npsaci_r.text import Text

_LEAST_CLUSTERS = 5
_LEAST_NEIGHBOURS = 40
_FALSE_ALARM_RATE = 1e-3  # of the test of dispersion
_UNDERDISPERSED = 0.7
_ONE_COUNT = 0.4  # of a coin's variance; rounding alone leaves up to a third
_SPIKED = 1.5
_CAP = 2.25  # on a cluster's term in Pearson's statistic


@dataclass(frozen=True)
class Pattern:
    finding: str
    design: str  # what to pass as `design=`, if it was randomised
    one_count: bool = False  # whether a cluster's size all but decides its count


def nearest_in_size(sizes: Array, multiplicity: Array, size: int) -> Array:
    """A mask of the fifth of the clusters, and at least 40, that are nearest in log size; ties are all taken."""
    distance = np.abs(np.log(sizes / size))
    order = np.argsort(distance)
    enough = np.searchsorted(np.cumsum(multiplicity[order]), max(_LEAST_NEIGHBOURS, multiplicity.sum() / 5))
    return distance <= distance[order[min(enough, len(order) - 1)]] + 1e-12


def fixed_pattern(sizes: Array, counts: Array) -> Pattern | None:
    """Return what shows that the number treated in a cluster was fixed, if anything does.

    Args:
        sizes: The number of eligible people in each cluster.
        counts: The number of them who are treated.
    """
    counts = counts[sizes > 1]
    sizes = sizes[sizes > 1]
    if len(sizes) < _LEAST_CLUSTERS:
        return None
    all_or_none = (counts == 0) | (counts == sizes)
    if all_or_none.all():
        template = "<treatment> is constant within all {clusters:,} <clusters>, as in a cluster-randomised trial"
        return Pattern(Text(template, clusters=len(sizes)), "ClusterRandomized()")
    looks = ", so this looks like a blocked trial"
    for state, numbers in (("treated", counts), ("untreated", sizes - counts)):
        if np.ptp(numbers) == 0:
            template = "each of the {clusters:,} <clusters> has exactly {number} {state}" + looks
            finding = Text(template, clusters=len(sizes), number=numbers[0], state=state)
            return Pattern(finding, "Blocked()", one_count=True)

    ratio, p_value = _dispersion(sizes, counts)
    one_count = ratio < _ONE_COUNT
    if ratio >= _UNDERDISPERSED or p_value >= _FALSE_ALARM_RATE:
        ratio, p_value = _capped_dispersion(sizes, counts)
    too_alike = ratio < _UNDERDISPERSED and p_value < _FALSE_ALARM_RATE
    if too_alike and all_or_none[sizes >= np.median(sizes)].mean() < 0.2:
        template = (
            "the <clusters>' treated shares are more alike than chance would make them ({ratio:.0%} of the variance)"
        )
        return Pattern(Text(template + looks, ratio=ratio), "Blocked()", one_count)
    if too_alike or _spiked(sizes, counts):
        template = "the <clusters>' treated shares gather at a few values, more alike than by chance"
        return Pattern(Text(template + looks + " in two stages"), "TwoStage(arm)")
    return None


def _dispersion(sizes: Array, counts: Array) -> tuple[float, float]:
    """Pearson's statistic over its mean under one coin, and the chance of so small a value."""
    share = counts.sum() / sizes.sum()
    variance = sizes * share * (1 - share)
    statistic, mean = ((counts - sizes * share) ** 2 / variance).sum(), len(sizes) - 1
    scale = (2 + (1 - 6 * share * (1 - share)) / variance).sum() / mean
    return statistic / mean, gammainc(mean / scale, statistic / scale)


def _capped_dispersion(sizes: Array, counts: Array) -> tuple[float, float]:
    """The same with each term capped, so that a few clusters outside a trial's plan cannot hide it."""
    share, moments = counts.sum() / sizes.sum(), np.zeros(2)

    def term(size: Array, count: Array) -> Array:
        return np.minimum((count - size * share) ** 2 / (size * share * (1 - share)), _CAP)

    for size, clusters in zip(*np.unique(sizes, return_counts=True), strict=True):
        count = np.arange(size + 1)
        ways = gammaln(size + 1) - gammaln(count + 1) - gammaln(size - count + 1)
        law = np.exp(ways + count * np.log(share) + (size - count) * np.log1p(-share))
        mean = law @ term(size, count)
        moments += clusters * np.array([mean, law @ (term(size, count) - mean) ** 2])
    statistic = term(sizes, counts).sum()
    return statistic / moments[0], ndtr((statistic - moments[0]) / np.sqrt(moments[1] + 1e-12))


def _spiked(sizes: Array, counts: Array) -> bool:
    """Whether clusters agree on a count far more often than they miss it by one.

    Under any mixture of coins, the probability of one allocation is log-convex in the number that it treats. So a
    count's frequency is at most the geometric mean of its two neighbours', times a known factor.
    """
    kinds, multiplicity = np.unique(np.column_stack([sizes, counts]), axis=0, return_counts=True)
    shares = kinds[:, 1] / kinds[:, 0]
    agreements, weights = [], []
    for size in np.unique(sizes).tolist():
        near = nearest_in_size(kinds[:, 0], multiplicity, size)
        law = np.bincount(np.rint(shares[near] * size).astype(int), multiplicity[near], size + 1)
        own = (kinds[:, 0] == size) & (shares > 0) & (shares < 1)
        count = kinds[own, 1]
        factor = np.sqrt((count + 1) * (size - count + 1) / (count * (size - count)))
        agreements.append(np.array([law[count] - 1, factor * law[count - 1], factor * law[count + 1]]) / law.sum())
        weights.append(multiplicity[own])
    agreement, weight = np.hstack(agreements), np.concatenate(weights)
    same, fewer, more = agreement @ weight
    # Three standard errors of pair counts, and three clusters' worth where a sum is 0, stand against a false alarm.
    noise = 3 * np.sqrt(2 * ((agreement - (agreement @ weight / weight.sum())[:, None]) ** 2) @ weight)
    noise += 3 * same / weight.sum()
    return bool(same - noise[0] > _SPIKED * np.sqrt((fewer + noise[1]) * (more + noise[2])))
