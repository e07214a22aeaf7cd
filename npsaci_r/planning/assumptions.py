"""What a planned trial is assumed to be like, and the means and variances that follow."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Text

_EXAMPLE = "{0: (None, 0.30), 0.6: (0.12, 0.21)}"
_RISK_MARGIN = 1e-4
_QUANTILES = 200
_RANGES = {
    "icc": (0, 1, "low"),
    "lost": (0, 1, "low"),
    "r_squared": (0, 1, "low"),
    "sd": (0, np.inf, ""),
    "tau": (0, np.inf, ""),
    "person_time": (0, np.inf, ""),
    "cv": (0, np.inf, "low"),
    "size_cv": (0, 3, "low high"),
    "uptake": (0, 1, "high"),
}
_ALWAYS_GIVEN = ("lost", "uptake", "r_squared")


def number(name: str, value: Any, low: float = -np.inf, high: float = np.inf, closed: str = "") -> float:
    """Return the value as a float, and refuse anything but a number in the range.

    Args:
        name: The subject of the message.
        value: What the user gave.
        low: The lower end of the range.
        high: Its upper end.
        closed: The ends that are themselves allowed: "low", "high" or "low high".
    """
    allowed_ends = [end for side, end in (("low", low), ("high", high)) if side in closed]
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and (low < value < high or value in allowed_ends):
        return float(value)
    conditions = []
    if np.isfinite(low):
        conditions.append(f" at least {low:g}" if low in allowed_ends else f" above {low:g}")
    if np.isfinite(high):
        conditions.append(f" at most {high:g}" if high in allowed_ends else f" below {high:g}")
    raise InputError(f"{name} must be a number{' and'.join(conditions)}, not {value!r}.")


@dataclass(frozen=True)
class Assumptions:
    """The arguments of `plan_trial` that describe the trial.

    Arrays of means and variances end in (treated, untreated).
    """

    arms: Any
    cluster_size: Any
    icc: Any
    cv: Any
    sd: Any
    tau: Any
    lost: Any
    uptake: Any
    r_squared: Any
    size_cv: Any = None
    person_time: Any = None

    def __post_init__(self) -> None:
        if (self.icc is None) == (self.cv is None):
            raise InputError(
                Text(
                    "Say how much clusters differ with one of `icc=`, the intracluster correlation, and `cv=`, the "
                    "coefficient of variation of the clusters' true means. That of their sizes is `size_cv=` "
                    "(--size-cv)."
                )
            )
        if self.sd is not None and self.tau is not None:
            raise InputError("Give sd for a continuous outcome, or tau for a risk by a time, but not both.")
        if self.person_time is not None and (self.sd is not None or self.tau is not None):
            raise InputError(Text("With `person_time=` (--person-time) the means are rates, which have no sd or tau."))
        for name, bounds in _RANGES.items():
            if getattr(self, name) is not None or name in _ALWAYS_GIVEN:
                number(name, getattr(self, name), *bounds)
        _, within = self.variances(self.means(self.shares))
        if (within <= 0).any():
            template = "`cv={cv:g}` makes clusters differ more than the outcome itself can. Give a smaller one."
            raise InputError(Text(template, cv=self.cv))
        for share in self.shares[self.shares % 1 > 0]:
            if (too_small := self.treated(share) % self.sizes == 0).any():
                raise InputError(
                    f"With a treated share of {share:g}, a cluster of {listing(np.unique(self.sizes[too_small]))} "
                    "would lack either treated or untreated people, so it cannot inform the direct and spillover "
                    "effects."
                )

    @property
    def is_risk(self) -> bool:
        """Whether the means are risks, and neither rates nor those of a continuous outcome."""
        return self.sd is None and self.person_time is None

    @cached_property
    def sizes(self) -> Array:
        """Sizes of clusters, each as likely as the others."""
        given = list(self.cluster_size) if np.ndim(self.cluster_size) else [self.cluster_size]
        sizes = [number("cluster_size", size, 1, closed="low") for size in given or [None]]
        if not self.size_cv:
            return np.rint(sizes).astype(int)
        if len(sizes) > 1:
            raise InputError(Text("Give one mean size with `size_cv=`, or several sizes without it."))
        # A cluster of a mixed arm needs someone treated and someone untreated.
        mixed = self.shares[self.shares % 1 > 0]
        smallest = np.floor(0.5 / np.minimum(mixed, 1 - mixed) + 1e-9).max(initial=0) + 1
        return np.maximum(np.rint(_lognormal_quantiles(sizes[0], self.size_cv)), smallest).astype(int)

    @cached_property
    def _given(self) -> Array:
        """A row an arm: its share and its two means, of which one that cannot occur is NaN."""
        if not isinstance(self.arms, Mapping) or not self.arms:
            raise InputError(
                f"arms must map each treated share to (mean if treated, mean if untreated), as in {_EXAMPLE}."
            )
        rows = []
        for key, means in self.arms.items():
            share = number("An arm's treated share", key, 0, 1, "low high")
            means = (means, means) if share % 1 == 0 and isinstance(means, numbers.Real) else means
            if not isinstance(means, tuple | list) or len(means) != 2:
                raise InputError(f"The arm {share:g} needs (mean if treated, mean if untreated), not {means!r}.")
            rows.append([share])
            for mean, whom, occurs in zip(means, ("treated", "untreated"), (share > 0, share < 1), strict=True):
                subject = f"The mean if {whom} in the arm {share:g}"
                rows[-1].append(self._checked_mean(subject, mean) if occurs else np.nan)
        if len(rows) == 1 and rows[0][0] % 1 == 0:
            raise InputError(f"One arm with a treated share of {rows[0][0]:g} compares nothing. Add another arm.")
        return np.array(sorted(rows))

    def _checked_mean(self, subject: str, mean: Any) -> float:
        if self.person_time is not None:
            return number(subject, mean, 0)
        if self.sd is None and isinstance(mean, numbers.Real) and not 0 < float(mean) < 1:
            advice = Text("For a continuous outcome, give `sd=`; for a rate, `person_time=`.")
            raise InputError(f"{subject} is {mean:g}, but a risk is between 0 and 1. " + advice)
        return number(subject, mean)

    @property
    def keys(self) -> list[Any]:
        """What the user calls each arm."""
        return list(self.shares)

    @property
    def names(self) -> list[str]:
        """The arms' names, if they have any."""
        return []

    @property
    def shares(self) -> Array:
        """Each arm's treated share, in increasing order."""
        return self._given[:, 0]

    def treated(self, share: float) -> Array:
        """Return how many an arm with this treated share treats, in a cluster of each size."""
        return np.floor(self.sizes * share + 0.5 + 1e-9)

    def means_if_taken(self, coverage: Array) -> Array:
        """Each mean is linear in the coverage between the arms that have it, and goes on so beyond them.

        One that a single arm has keeps that arm's ratio to the other mean; for a continuous outcome, its difference.
        """
        known = [self._given[~np.isnan(self._given[:, column])][:, [0, column]].T for column in (1, 2)]
        means = [_through(each[0], each[1], coverage) for each in known]
        for own, other in ((0, 1), (1, 0)):
            (share, *more), (mean, *_) = known[own]
            if not more and share % 1:
                there = _through(known[other][0], known[other][1], np.array(share))
                means[own] = means[other] * mean / there if self.sd is None else means[other] + mean - there
        stacked = np.stack(means, axis=-1)
        if self.person_time is not None:
            return np.maximum(stacked, _RISK_MARGIN * np.nanmin(self._given[:, 1:]))
        return np.clip(stacked, _RISK_MARGIN, 1 - _RISK_MARGIN) if self.is_risk else stacked

    def means(self, shares: Array) -> Array:
        """Return the means of those assigned to treatment and of the others, in arms with these treated shares.

        Partial uptake lowers the coverage, and makes the first a mixture.
        """
        taken = self.means_if_taken(shares * self.uptake)
        return np.stack([taken @ [self.uptake, 1 - self.uptake], taken[..., 1]], axis=-1)

    def variances(self, means: Array) -> tuple[Array, Array]:
        """Return the variances between and within clusters of outcomes with these means."""
        if self.person_time is not None:
            # A person's events are Poisson, given their cluster's rate.
            within = means / self.person_time
            return (within * self.icc / (1 - self.icc) if self.cv is None else (self.cv * means) ** 2), within
        total = means * (1 - means) if self.sd is None else np.full(means.shape, self.sd**2.0)
        between = self.icc * total if self.cv is None else (self.cv * means) ** 2
        if self.sd is not None:
            total[..., 0] += (means[..., 0] - means[..., 1]) ** 2 * (1 - self.uptake) / self.uptake
        return between, total - between

    def of_arm(self, share: float) -> tuple[Array, Array]:
        """Return the values of mu, mu_1, mu_0 and de, and the variance of one cluster's estimate of each."""
        means = self.means(np.array(share))
        kept = 1 - self.r_squared
        between, within = self.variances(means)
        counts = np.column_stack([self.treated(share), self.sizes - self.treated(share)])
        parts = counts / self.sizes[:, None]
        if self.tau is None:
            seen = np.maximum(counts * (1 - self.lost), 1e-9)
            of_person = within * kept / (1 - self.lost) * (1 + self.lost / np.maximum(seen, 1))
        else:
            # Greenwood's variance with constant hazards, where people are lost evenly up to tau.
            elapsed = (np.arange(50)[:, None] + 0.5) / 50
            greenwood = (1 - means) ** 2 * np.mean(
                -np.log1p(-means) / (1 - means) ** elapsed / (1 - self.lost * elapsed), axis=0
            )
            of_person = np.broadcast_to(within * kept + greenwood - means * (1 - means), counts.shape)
        noise = of_person / np.maximum(counts, 1)
        spread = np.sqrt(between)
        overall = kept * (parts @ spread) ** 2 + (parts**2 * noise).sum(axis=1)
        variances = (
            overall.mean(),
            *(kept * between + noise.mean(axis=0)),
            np.ptp(spread) ** 2 + noise.mean(axis=0).sum(),
        )
        return np.array([(parts @ means).mean(), *means, means[0] - means[1]]), np.array(variances)


def _lognormal_quantiles(mean: float, cv: float) -> Array:
    """Return evenly spaced quantiles of a lognormal distribution, which have this mean and coefficient of variation."""
    normal = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)

    def excess_cv(sigma: float) -> float:
        values = np.exp(sigma * normal)
        return float(values.std() / values.mean() - cv)

    quantiles = np.exp(optimize.brentq(excess_cv, 0, 5) * normal)
    return mean * quantiles / quantiles.mean()


def _through(x: Array, y: Array, at: Array) -> Array:
    """Return the broken line through the points (x, y), whose end pieces go on beyond them."""
    if len(x) == 1:
        return np.full(np.shape(at), y[0])
    piece = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    return y[piece] + (at - x[piece]) * (np.diff(y) / np.diff(x))[piece]
