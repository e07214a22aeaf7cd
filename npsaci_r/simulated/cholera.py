"""A synthetic stand-in for the cholera vaccine study in Matlab, whose data are not public."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.messages import require_whole
from npsaci_r.simulated.design import Covariates, Design
from npsaci_r.simulated.vaccine import draw_villagers

BARIS, PEOPLE, VACCINATED, CASES = 5_625, 112_154, 48_763, 458

# Quantile functions, as (probabilities, values). The extremes, the quartiles and the 93.9% of baris with at most 50
# people are published; the other knots shape the tails.
_SIZES = (
    [0, 0.1, 0.25, 0.5, 0.625, 0.75, 0.85, 0.939, 0.97, 0.99, 0.999, 1],
    [2, 4, 8, 15, 19.5, 27, 33, 50.5, 59, 76, 120, 239],
)
_CASE_DAYS = ([0, 0.25, 0.5, 0.75, 1], [1, 183, 266, 365, 452])
_CENSORING_DAYS = ([0, 0.1, 0.25, 0.5, 0.75, 1], [1, 380, 397, 412, 431, 462])
# The baseline cumulative hazard that spreads the cases over those days. It goes on at its last rate.
_BASELINE = ([0, 183, 266, 365, 452, 452 + 87e9], [0, 0.323, 0.658, 1, 1.583, 1.583 + 0.583e9])


@dataclass(frozen=True)
class CholeraDesign(Design):
    """Baris with the study's published sizes, totals and days, and true effects close to its three published ones.

    A sample is held to those totals and quartiles, in proportion to `clusters`. The design's own expectations match
    them, so its true values apply to every sample.

    Args:
        clusters: The number of baris, at least 100.
        intercept_sd: The standard deviation of the baris' intercepts in the treatment model.
    """

    clusters: int = BARIS
    intercept_sd: float = 0.4
    whole_days = True
    last_time = 462.0

    def __post_init__(self) -> None:
        require_whole("clusters", self.clusters, 100)

    def draw_people(self, clusters: int, rng: np.random.Generator) -> tuple[Array, Covariates]:
        sizes = _by_rank(np.arange(clusters), _SIZES).astype(np.int64)
        # What rounding leaves over goes to baris that no published quantile depends on.
        spare = np.flatnonzero((sizes > 29) & (sizes < 48))
        gap = round(clusters * PEOPLE / BARIS) - sizes.sum()
        np.add.at(sizes, np.resize(spare, abs(gap)), np.sign(gap))
        sizes = rng.permutation(sizes)
        return sizes, draw_villagers(sizes, rng)

    def treatment_linear(self, x: Covariates) -> Array:
        return -0.209 + 0.4 * np.exp(-x["age"] / 15) - 0.1 * x["dist.river"]

    def assign(self, latent: Array) -> Array:
        return _lowest(-latent, VACCINATED)

    def frailty(self, x: Covariates, own: Any, peer_share: Any) -> Array:
        # The cumulative hazard in a year.
        log_hazard = 0.9 * np.exp(-x["age"] / 15) - 0.35 * np.minimum(x["dist.river"], 3)
        return 0.00657 * np.exp(log_hazard - 0.4 * own - (1.0 + own) * peer_share)

    def event_risk(self, frailty: Array, time: Array) -> Array:
        return -np.expm1(-frailty * np.interp(time, *_BASELINE))

    def draw_events(self, frailty: Array, rng: np.random.Generator) -> Array:
        return np.interp(rng.exponential(1 / frailty), *_BASELINE[::-1])

    def draw_censoring(self, x: Covariates, own: Array, peer_share: Array, rng: np.random.Generator) -> Array:
        leaves_early = 1 + 0.3 * ((x["age"] > 15) & (x["age"] < 35)) + 0.1 * (1 - own)
        return _by_rank(rng.random(len(own)) ** leaves_early, _CENSORING_DAYS)

    def observe(self, events: Array, censoring: Array) -> tuple[Array, Array]:
        is_case = _lowest(np.interp(events, *_BASELINE) / np.interp(censoring, *_BASELINE), CASES)
        days = censoring.copy()
        days[is_case] = _by_rank(events[is_case], _CASE_DAYS)
        return days, is_case


def _lowest(values: Array, in_the_study: int) -> Array:
    """Return a mask of the lowest values: as many, in proportion, as the study had."""
    return values.argsort().argsort() < round(len(values) * in_the_study / PEOPLE)


def _by_rank(values: Array, quantiles: tuple[list[float], Any]) -> Array:
    """Return whole numbers in the order of `values`, with the given quantiles."""
    return np.round(np.interp(values.argsort().argsort() / (len(values) - 1), *quantiles))
