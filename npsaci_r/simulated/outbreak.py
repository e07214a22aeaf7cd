"""Synthetic outbreaks, in which infection passes from person to person, so that spillover has no formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from npsaci_r.arrays import Array, group_sums
from npsaci_r.inference import estimands
from npsaci_r.messages import InputError
from npsaci_r.outcomes import Risk
from npsaci_r.policies.type_b import TypeB

_DAYS = 120
_INFECTIOUS_DAYS = 5
_OUTSIDE = 0.0012  # the daily hazard from other places
_INSIDE = 0.16  # and from a wholly infectious cluster
_SUSCEPTIBILITY = 0.5  # of the vaccinated
_INFECTIOUSNESS = 0.5


@dataclass(frozen=True)
class OutbreakDesign:
    """Each day the infectious expose their cluster. A vaccine halves both the risk of infection and its passing on.

    Children, and people in crowded clusters, are both more at risk and more often vaccinated.

    Args:
        clusters: The number of clusters.
        sizes: The least and greatest cluster size, drawn uniformly.
        child_infectiousness: How many times as infectious as an adult a child is. Unless that is 1, it matters which
            peers are vaccinated.
    """

    clusters: int = 300
    sizes: tuple[int, int] = (5, 15)
    child_infectiousness: float = 1.0

    def sample(self, seed: int | None = None) -> pd.DataFrame:
        """Return one synthetic cohort, with the columns id, Y (days), D, A, child and crowding.

        Args:
            seed: Fixes the draw. None gives another cohort each time.
        """
        rng = np.random.default_rng(seed)
        sizes, child, crowding = self._people(self.clusters, rng)
        linear = -0.7 + 1.4 * child + 0.3 * crowding + np.repeat(rng.normal(0, 0.6, self.clusters), sizes)
        treated = rng.random(len(child)) < expit(linear)
        day = self._days_of_infection(sizes, child, crowding, treated, rng.exponential(size=len(child)))
        last = np.minimum(np.ceil(rng.exponential(600 / (1 + child))), _DAYS)
        outcome = {"Y": np.minimum(day, last), "D": (day <= last).astype(int), "A": treated.astype(int)}
        return pd.DataFrame(
            {"id": np.repeat(np.arange(self.clusters) + 1, sizes), **outcome, "child": child, "crowding": crowding}
        )

    def truth(self, policy: Any, outcome: Any, clusters: int = 20_000, seed: int = 0) -> pd.DataFrame:
        """Return every estimand and its Monte Carlo error, from running the outbreak again under each policy value.

        Args:
            policy: One `TypeB`, with values strictly between 0 and 1.
            outcome: One `Risk`.
            clusters: How many clusters are drawn and averaged over.
            seed: Fixes that draw.
        """
        if not isinstance(policy, TypeB) or not isinstance(outcome, Risk) or not (policy.grid % 1).all():
            raise InputError(
                "An outbreak's true values are for one TypeB policy strictly between 0 and 1, and one Risk."
            )
        rng = np.random.default_rng(seed)
        sizes, child, crowding = self._people(clusters, rng)
        # Every policy value meets the same people, which keeps the error of their differences small.
        reluctance = rng.random(len(child))
        resistance = rng.exponential(size=len(child))
        means = []
        for alpha in policy.grid:
            treated = reluctance < alpha
            ill = outcome.values(self._days_of_infection(sizes, child, crowding, treated, resistance))
            weights = (
                np.column_stack([np.ones(len(child)), treated / alpha, ~treated / (1 - alpha)])
                / np.repeat(sizes, sizes)[:, None]
            )
            risks = weights.T @ ill / weights.sum(axis=0)[:, None]
            means.append(risks + group_sums(weights[:, :, None] * (ill[:, None] - risks), sizes))
        values = estimands.all_estimands(np.stack(means, axis=1), policy.reference_index)[:, : len(policy.values)]
        rows = pd.MultiIndex.from_product(
            [policy.values, estimands.NAMES, outcome.taus], names=["theta", "estimand", "tau"]
        ).to_frame(index=False)
        rows = rows.assign(
            policy=policy.name,
            outcome=outcome.name,
            truth=values.mean(axis=0).ravel(),
            truth_se=values.std(axis=0).ravel() / np.sqrt(clusters),
        )
        return rows[["policy", "outcome", "estimand", "theta", "tau", "truth", "truth_se"]]

    def _people(self, clusters: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        sizes = rng.integers(self.sizes[0], self.sizes[1] + 1, clusters)
        return sizes, rng.binomial(1, 0.4, sizes.sum()), np.repeat(rng.normal(size=clusters), sizes).round(2)

    def _days_of_infection(
        self, sizes: Array, child: Array, crowding: Array, treated: Array, resistance: Array
    ) -> Array:
        """Return the day on which each person's cumulative hazard passes their `resistance`; infinite for never."""
        susceptibility = np.exp(0.3 * child + 0.25 * crowding) * np.where(treated, _SUSCEPTIBILITY, 1)
        infectiousness = np.where(child, self.child_infectiousness, 1) / (0.6 + 0.4 * self.child_infectiousness)
        infectiousness *= np.where(treated, _INFECTIOUSNESS, 1)
        infected = np.full(len(child), np.inf)
        exposure = np.zeros(len(child))
        for day in range(1, _DAYS + 1):
            infectious = infectiousness * ((infected < day) & (infected >= day - _INFECTIOUS_DAYS))
            exposure += susceptibility * (_OUTSIDE + _INSIDE * np.repeat(group_sums(infectious, sizes) / sizes, sizes))
            infected[np.isinf(infected) & (exposure > resistance)] = day
        return infected
