"""Power by the noncentral t distribution, and the clusters, or their division among arms, that reach it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import nctdtr, ndtr, stdtrit

from npsaci_r.arrays import Array
from npsaci_r.inference.roots import crossing
from npsaci_r.planning.assumptions import Assumptions

FEWEST_IN_AN_ARM, MOST_CLUSTERS = 4, 1_000_000
_SIDES = {"oe": 0, "se_1": 1, "se_0": 2}


@dataclass(frozen=True)
class Effect:
    estimand: str
    arm: int
    value: float
    variances: Array  # by arm, of one cluster's part in the estimate; 0 for an arm that has none
    covariates: int  # of clusters, each of which costs a degree of freedom

    def error(self, clusters: Array) -> tuple[Array, Array]:
        """The standard error and the estimator's degrees of freedom, for clusters as (..., arms)."""
        used = self.variances > 0
        degrees = (used / clusters).sum(axis=-1) ** 2 / (used / clusters**2 / (clusters - 1)).sum(
            axis=-1
        ) - self.covariates
        return np.sqrt((self.variances / clusters).sum(axis=-1) * (1 + self.covariates / degrees)), degrees

    def power(self, clusters: Array, level: float, value: Array | None = None) -> Array:
        se, degrees = self.error(clusters)
        critical, shift = stdtrit(degrees, (1 + level) / 2), np.abs(self.value if value is None else value) / se
        # SciPy gives NaN far out in a tail.
        return (
            1
            - np.nan_to_num(nctdtr(degrees, shift, critical))
            + np.where(shift < 6, np.nan_to_num(nctdtr(degrees, shift, -critical)), ndtr(-critical - shift))
        )

    def detectable(self, clusters: Array, level: float, power: float) -> float:
        se = self.error(clusters)[0]
        return float(se * crossing(lambda shift, _: self.power(clusters, level, shift * se) - power, 1, 0.0, 30.0)[0])

    def clusters_needed(self, allocation: Array, level: float, power: float) -> float:
        """In all the arms together; NaN if no number will do."""
        low, high = FEWEST_IN_AN_ARM * len(allocation) - 1, MOST_CLUSTERS
        if not self.value or self.power(divided(high, allocation), level) < power:
            return np.nan
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.power(divided(middle, allocation), level) >= power else (middle, high)
        return high + -high % len(allocation) * (np.ptp(allocation) < 1e-9)


def effects_of(assumed: Assumptions, shares: Array) -> list[Effect]:
    """Those that the arms can inform. The first arm is the reference."""
    values, variances = np.swapaxes([assumed.of_arm(share) for share in shares], 0, 1)
    only, found = np.eye(len(shares)), []
    for arm in np.flatnonzero(shares % 1).tolist():
        found.append(Effect("de", arm, values[arm, 3], only[arm] * variances[:, 3], 0))
    for name, mean in _SIDES.items():
        occurs = {"se_1": shares > 0, "se_0": shares < 1}.get(name, shares >= 0)
        for arm in np.flatnonzero(occurs & occurs[0])[1:].tolist():
            difference = round(values[arm, mean] - values[0, mean], 14)
            found.append(
                Effect(name, arm, difference, (only[arm] + only[0]) * variances[:, mean], int(assumed.r_squared > 0))
            )
    return found


def divided(clusters: int, allocation: Array) -> Array:
    """Whole clusters for each arm, as near to their shares as the least number in an arm allows."""
    counts = np.maximum(np.floor(clusters * allocation + 1e-9), FEWEST_IN_AN_ARM)
    while counts.sum() < clusters:
        counts[(clusters * allocation - counts).argmax()] += 1
    while counts.sum() > clusters:
        counts[counts.argmax()] -= 1
    return counts


def best_allocation(costs: Array) -> tuple[Array, Array]:
    """The shares that minimise the largest over effects of sum(costs / shares), and that minimum.

    `costs` are (..., effects, arms). The effects' weights in the dual problem are found by multiplicative updates.
    """
    weights = np.ones(costs.shape[:-1])
    for _ in range(300):
        shares = np.sqrt((weights[..., None] * costs).sum(axis=-2)) + 1e-9
        shares /= shares.sum(axis=-1, keepdims=True)
        needed = (costs / shares[..., None, :]).sum(axis=-1)
        weights = np.maximum(weights * np.sqrt(needed / needed.max(axis=-1, keepdims=True)), 1e-12)
        weights /= weights.sum(axis=-1, keepdims=True)
    return shares, needed.max(axis=-1)
