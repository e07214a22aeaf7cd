"""A small synthetic vaccine study, followed in whole days."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.simulated.design import Covariates, Design


def draw_villagers(sizes: Array, rng: np.random.Generator) -> Covariates:
    """Return each person's age, and their cluster's distance from the river."""
    age = np.minimum(2 + np.floor(rng.gamma(1.4, 13, sizes.sum())), 85)
    return {"age": age, "dist.river": np.repeat(np.round(rng.gamma(1.5, 0.8, len(sizes)), 3), sizes)}


@dataclass(frozen=True)
class VaccineDesign(Design):
    """Households of 3 to 12. Children and those near the river are both at higher risk and more often vaccinated.

    Args:
        clusters: The number of households.
        intercept_sd: The standard deviation of their intercepts in the treatment model.
    """

    clusters: int = 400
    intercept_sd: float = 0.6
    whole_days = True
    last_time = 20_000.0

    def draw_people(self, clusters: int, rng: np.random.Generator) -> tuple[Array, Covariates]:
        sizes = rng.integers(3, 13, clusters)
        return sizes, draw_villagers(sizes, rng)

    def treatment_linear(self, x: Covariates) -> Array:
        return -0.1 + 0.5 * np.exp(-x["age"] / 15) - 0.2 * x["dist.river"]

    def frailty(self, x: Covariates, own: Any, peer_share: Any) -> Array:
        # The cumulative hazard in a year.
        log_hazard = 0.9 * np.exp(-x["age"] / 15) - 0.35 * np.minimum(x["dist.river"], 3)
        return 0.55 * np.exp(log_hazard - 0.9 * own - (1.3 - 0.5 * own) * peer_share)

    def event_risk(self, frailty: Array, time: Array) -> Array:
        return -np.expm1(-frailty * time / 365)

    def draw_events(self, frailty: Array, rng: np.random.Generator) -> Array:
        return rng.exponential(365 / frailty)

    def draw_censoring(self, x: Covariates, own: Array, peer_share: Array, rng: np.random.Generator) -> Array:
        moves_away = rng.exponential(np.where((x["age"] > 15) & (x["age"] < 35), 1200, 3000) * (1 + 0.3 * own))
        return np.minimum(moves_away, rng.uniform(380, 460, len(own)))


@dataclass(frozen=True)
class VaccineTrial(VaccineDesign):
    """Villages of 9 to 21 are randomised to arms that vaccinate no one, a third or two thirds, chosen by lot."""

    clusters: int = 240

    def draw_people(self, clusters: int, rng: np.random.Generator) -> tuple[Array, Covariates]:
        sizes = rng.integers(9, 22, clusters)
        thirds = rng.permutation(np.arange(clusters) % 3)
        return sizes, draw_villagers(sizes, rng) | {"arm": np.repeat(thirds, sizes)}

    def treat(self, x: Covariates, sizes: Array, rng: np.random.Generator) -> Array:
        lot = np.concatenate([rng.permutation(size) for size in sizes])
        return lot < np.round(x["arm"] / 3 * np.repeat(sizes, sizes))
