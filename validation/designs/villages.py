"""Synthetic villages, in which the old are treated first, with true values found by drawing allocations.

Arrays are (villages, places). A village smaller than the largest leaves its last places empty. Nothing here uses the
package, so the true values are a check on its sums over allocations too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from npsaci_r.arrays import Array

HORIZON = 10  # the time at which risks are compared
COVARIATES = ["old", "frailty", "crowding"]
_VILLAGE_SD = 0.25  # of what villages' log hazards differ by, beyond their covariates
_UPTAKE_SD = 0.9  # of the villages' intercepts, on the log odds scale


@dataclass(frozen=True)
class People:
    """Who lives in each village."""

    present: Array
    old: Array
    frailty: Array
    crowding: Array  # (villages, 1)
    unmeasured: Array  # (villages, 1): what raises a village's hazard, and has no bearing on its treatment

    def mean(self, values: Array) -> Array:
        """Return each village's mean."""
        return (values * self.present).sum(axis=1) / self.present.sum(axis=1)

    def share_of_others(self, treated: Array, among: Array) -> Array:
        """Return, for each person, the treated share of the others who are `among` those who matter."""
        counted = among * self.present
        treated_others = (treated * counted).sum(axis=1, keepdims=True) - treated * counted
        others = counted.sum(axis=1, keepdims=True) - counted
        return treated_others / np.maximum(others, 1)


@dataclass(frozen=True)
class Villages:
    """A constant hazard, whose log is linear in a person's treatment and in the treated share of the others."""

    count: int
    sizes: tuple[int, int]
    confounding: float = 0.0  # how much crowding raises both the log odds of treatment and the log hazard

    def log_protection(self, people: People, treated: Array) -> Array:
        """Return what the others' treatments add to each person's log hazard."""
        return -1.0 * people.share_of_others(treated, people.present)

    def susceptibility(self, people: People, own: Array | int) -> Array:
        """Return each person's relative hazard, apart from what the others' treatments do to it."""
        of_village = self.confounding * people.crowding + _VILLAGE_SD * people.unmeasured
        return np.exp(-0.6 * own + 0.4 * people.old + 0.25 * people.frailty + of_village)

    def event_times(self, people: People, treated: Array, rng: np.random.Generator) -> Array:
        """Return when each person would have the event, were there no censoring."""
        return rng.exponential(1 / self._hazard(people, treated, treated))

    def risks(self, people: People, treated: Array, rng: np.random.Generator) -> Array:
        """Return each village's risk as allocated, if treated and if untreated, as (villages, 3)."""
        hazards = [self._hazard(people, own, treated) for own in (treated, 1, 0)]
        return np.column_stack([people.mean(-np.expm1(-HORIZON * hazard)) for hazard in hazards])

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        """Return one synthetic cohort, with the columns id, Y (time), D (event), A (treatment) and the covariates."""
        people = self._people(self.count, rng, partial(_drawn, self.count))
        intercepts = rng.normal(0, _UPTAKE_SD, (self.count, 1))
        treated = _independent(expit(self._log_odds(people) + intercepts), people, rng)
        event = self.event_times(people, treated, rng)
        censoring = np.minimum(rng.exponential(50 * np.exp(-0.4 * people.old)), HORIZON + 1.5)
        columns = {
            "id": np.arange(self.count)[:, None],
            "Y": np.minimum(event, censoring),
            "D": (event <= censoring).astype(int),
            "A": treated,
        }
        columns |= {name: getattr(people, name) for name in COVARIATES}
        shape = people.present.shape
        return pd.DataFrame({name: np.broadcast_to(cells, shape)[people.present] for name, cells in columns.items()})

    def true_means(self, policy: str, coverages: Array, villages: int) -> Array:
        """Return mu, mu_1 and mu_0 under "TypeB" or "TargetCoverage", as (coverages, 3), from this many villages."""
        people = self._people(villages, np.random.default_rng(0), partial(_evenly_spread, villages))
        means = []
        for coverage in coverages:
            rng = np.random.default_rng(1)  # the same draws at every coverage make the differences precise
            treated = _independent(coverage, people, rng)
            if policy == "TargetCoverage":
                treated = _given_counts(self._log_odds(people), treated.sum(axis=1), people, np.random.default_rng(2))
            means.append(self.risks(people, treated, rng).mean(axis=0))
        return np.array(means)

    def _hazard(self, people: People, own: Array | int, treated: Array) -> Array:
        return 0.05 * self.susceptibility(people, own) * np.exp(self.log_protection(people, treated))

    def _log_odds(self, people: People) -> Array:
        return -0.4 + 1.0 * people.old + 0.3 * people.frailty + self.confounding * people.crowding

    def _people(
        self, villages: int, rng: np.random.Generator, of_village: Callable[[np.random.Generator], Array]
    ) -> People:
        smallest, largest = self.sizes
        sizes = rng.integers(smallest, largest + 1, (villages, 1))
        return People(
            present=np.arange(largest) < sizes,
            old=rng.binomial(1, 0.4, (villages, largest)),
            frailty=rng.normal(size=(villages, largest)).round(2),
            crowding=of_village(rng).round(2),
            unmeasured=of_village(rng),
        )


class SomePeersProtect(Villages):
    """Only the treatment of the old protects others."""

    def log_protection(self, people: People, treated: Array) -> Array:
        return -1.0 * people.share_of_others(treated, people.old)


class HerdThreshold(Villages):
    """Others' treatment does little until about 55% are treated, and then cuts the hazard to a third."""

    def log_protection(self, people: People, treated: Array) -> Array:
        share = people.share_of_others(treated, people.present)
        return -1.1 * expit((share - 0.55) / 0.05)


class Transmission(Villages):
    """Each generation of cases exposes the village. Treatment also halves infectiousness, and the old have more."""

    def event_times(self, people: People, treated: Array, rng: np.random.Generator) -> Array:
        return self._outbreak(people, treated, rng.exponential(size=treated.shape))[0]

    def risks(self, people: People, treated: Array, rng: np.random.Generator) -> Array:
        """Until a person is infected, the outbreak runs as if they were immune. The first stands for the village."""
        resistance = rng.exponential(size=treated.shape)
        resistance[:, 0] = np.inf
        exposure = self._outbreak(people, treated, resistance)[1]
        hazards = [self.susceptibility(people, own)[:, 0] * exposure for own in (treated, 1, 0)]
        return -np.expm1(-np.column_stack(hazards))

    def _outbreak(self, people: People, treated: Array, resistance: Array) -> tuple[Array, Array]:
        """Return each person's generation of infection, infinite for none, and each village's whole exposure."""
        infectiousness = (0.6 + people.old) * (1 - 0.5 * treated)
        threshold = resistance / self.susceptibility(people, treated)
        infected = np.full(treated.shape, np.inf)
        exposure = np.zeros(len(treated))
        for generation in range(1, HORIZON + 1):
            exposure += 0.015 + 0.8 * people.mean(infectiousness * (infected == generation - 1))
            infected[np.isinf(infected) & (exposure[:, None] > threshold)] = generation
        return infected, exposure


def _drawn(villages: int, rng: np.random.Generator) -> Array:
    return rng.normal(size=(villages, 1))


def _evenly_spread(villages: int, rng: np.random.Generator) -> Array:
    """Return the normal quantiles in a random order, which give a true value far less Monte Carlo error than draws."""
    return ndtri((rng.permutation(villages)[:, None] + 0.5) / villages)


def _independent(probability: Array | float, people: People, rng: np.random.Generator) -> Array:
    return ((rng.random(people.present.shape) < probability) & people.present).astype(int)


def _given_counts(log_odds: Array, counts: Array, people: People, rng: np.random.Generator) -> Array:
    """Return allocations from the logistic model, given each village's count, by drawing until the count is right.

    Given the count, the village's intercept has no effect. So it is set to make that count likely.
    """
    wanted = np.clip(counts, 0.2, people.present.sum(axis=1) - 0.2)
    intercepts = np.zeros(len(counts))
    for _ in range(6):
        probability = expit(log_odds + intercepts[:, None]) * people.present
        slope = (probability * (1 - probability)).sum(axis=1)
        intercepts += np.clip((wanted - probability.sum(axis=1)) / slope, -1.5, 1.5)
    treated = np.zeros(log_odds.shape, dtype=int)
    waiting = np.arange(len(counts))
    while len(waiting):
        treated[waiting] = rng.random((len(waiting), log_odds.shape[1])) < probability[waiting]
        waiting = waiting[treated[waiting].sum(axis=1) != counts[waiting]]
    return treated
