"""A data-generating design: it draws synthetic cohorts, and computes the true values of their estimands."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import ROLES, Cohort, Covariate
from npsaci_r.estimators.crossfit.scores.estimating_function import OutcomeRegression
from npsaci_r.inference import estimands
from npsaci_r.learners.models import Propensity, Regression
from npsaci_r.outcomes import Outcome, OutcomeColumns
from npsaci_r.policies.base import Policy
from npsaci_r.results.tables import grid_columns, stacked
from npsaci_r.study import arguments
from npsaci_r.study.populations import averages

Covariates = dict[str, Array]


class Design(ABC):
    """Treatment is probit with a normal cluster intercept. A person's event time depends on one number, `frailty`."""

    clusters: int
    intercept_sd: float
    whole_days = False
    last_time: float  # by when almost every event of interest has happened

    @abstractmethod
    def draw_people(self, clusters: int, rng: np.random.Generator) -> tuple[Array, Covariates]:
        """The clusters' sizes, and one value a person for each covariate."""

    @abstractmethod
    def treatment_linear(self, x: Covariates) -> Array: ...

    @abstractmethod
    def frailty(self, x: Covariates, own: Any, peer_share: Any) -> Array: ...

    @abstractmethod
    def event_risk(self, frailty: Array, time: Array) -> Array: ...

    @abstractmethod
    def draw_events(self, frailty: Array, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def draw_censoring(self, x: Covariates, own: Array, peer_share: Array, rng: np.random.Generator) -> Array: ...

    def assign(self, latent: Array) -> Array:
        """Who is treated, from the probit model's latent values."""
        return latent > 0

    def treat(self, x: Covariates, sizes: Array, rng: np.random.Generator) -> Array:
        """Who is treated. A design that overrides this has true values only for policies that ignore its model."""
        latent = self.treatment_linear(x) + np.repeat(rng.normal(0, self.intercept_sd, len(sizes)), sizes)
        return self.assign(latent + rng.normal(size=len(latent)))

    def observe(self, events: Array, censoring: Array) -> tuple[Array, Array]:
        """Each person's recorded time, and whether it is an event."""
        if self.whole_days:
            events, censoring = np.ceil(events), np.ceil(censoring)
        return np.minimum(events, censoring), events <= censoring

    def _draw(self, clusters: int, seed: int | None) -> Cohort:
        rng = np.random.default_rng(seed)
        sizes, x = self.draw_people(clusters, rng)
        own = self.treat(x, sizes, rng).astype(np.int64)
        share = (np.repeat(group_sums(own, sizes), sizes) - own) / np.repeat(np.maximum(sizes - 1, 1), sizes)
        events, censoring = self.draw_events(self.frailty(x, own, share), rng), self.draw_censoring(x, own, share, rng)
        return Cohort(
            sizes,
            np.arange(1, clusters + 1),
            *self.observe(events, censoring),
            own,
            np.ones(len(own), dtype=bool),
            {name: Covariate(name, values, values[:, None].astype(float)) for name, values in x.items()},
            {role: list(x) for role in ROLES},
        )

    def sample(self, seed: int | None = None) -> pd.DataFrame:
        """One synthetic cohort, with the columns id, Y (time), D (event), A (treatment) and the covariates."""
        cohort = self._draw(self.clusters, seed)
        columns = {
            "id": cohort.per_person(cohort.labels),
            "Y": cohort.time,
            "D": cohort.event.astype(int),
            "A": cohort.treatment,
        }
        return pd.DataFrame(columns | {name: each.values for name, each in cohort.covariates.items()})

    def truth(
        self,
        policy: Policy | Sequence[Policy],
        outcome: Outcome | Sequence[Outcome],
        clusters: int = 20_000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The true value of every estimand, and its Monte Carlo error from averaging over `clusters` drawn clusters.

        The sums over allocations and the means of the outcome are computed, not simulated.
        """
        asked, outcomes = arguments.request(policy, outcome, bootstrap=1)
        cohort, columns = self._draw(clusters, seed), OutcomeColumns(outcomes)
        policies = [each.for_cohort(cohort, 0, "allocation") for each in asked]
        x = {name: each.values for name, each in cohort.covariates.items()}
        propensity = Propensity(self.treatment_linear(x), "probit", self.intercept_sd)
        model = _TrueMeans(self, x, self._time_grid(columns))
        regression = OutcomeRegression(
            cohort, np.arange(clusters), np.arange(len(cohort.time)), propensity, model, columns
        )

        everyone = averages(cohort)
        sums: list[Any] = [0.0] * len(policies)
        for batch in regression.batches(sum(len(each.grid) for each in policies), 0):
            means = regression.sums(batch, [each.own_tables(batch) for each in policies], everyone * len(policies))
            for index, (each, mean) in enumerate(zip(policies, means, strict=True)):
                values = estimands.all_estimands(mean, each.reference_index)
                sums[index] += np.array([values.sum(axis=0), (values**2).sum(axis=0)])
        blocks = []
        for each, total in zip(policies, sums, strict=True):
            mean, square = total[:, : len(each.values)] / clusters
            error = np.sqrt(np.maximum(square - mean**2, 0) / clusters)
            for shown, span in zip(outcomes, columns.slices, strict=True):
                for index, name in enumerate(estimands.NAMES):
                    labels = {"policy": each.name, "outcome": shown.name, "estimand": name}
                    numbers = {"truth": mean[:, index, span].ravel(), "truth_se": error[:, index, span].ravel()}
                    blocks.append(labels | grid_columns(each.values, shown.taus) | numbers)
        return stacked(blocks)

    def _time_grid(self, columns: OutcomeColumns) -> Array:
        """Times close enough to stand for the event time's law, and that hold every tau."""
        taus = columns.taus[np.isfinite(columns.taus)]
        end = taus.max() if len(taus) == len(columns) else self.last_time
        return np.arange(1, np.ceil(end) + 1) if self.whole_days else np.union1d(np.linspace(0, end, 2001)[1:], taus)


@dataclass(frozen=True)
class _TrueMeans:
    """The design's outcome regression, interpolated over the frailty. Its features are row numbers."""

    design: Design
    x: Covariates
    ends: Array

    @property
    def times(self) -> Array:
        """Where the probability of each interval that ends at `ends` is placed."""
        return self.ends if self.design.whole_days else (self.ends + np.append(0, self.ends[:-1])) / 2

    def regression(self, values: Array) -> Regression:
        extremes = [self.design.frailty(self.x, own, share) for own in (0, 1) for share in np.linspace(0, 1, 11)]
        knots = np.geomspace(np.min(extremes) / 1.5, np.max(extremes) * 1.5, 1500)
        means = values[-1] + self.design.event_risk(knots[:, None], self.ends) @ (values[:-1] - values[1:])
        spline = make_interp_spline(np.log(knots), means, k=1)

        def at_every_exposure(rows: Array, size: int) -> Array:
            x = {name: column[rows, None, None] for name, column in self.x.items()}
            frailty = self.design.frailty(x, np.arange(2)[:, None], np.arange(size) / max(size - 1, 1))
            return spline(np.log(np.broadcast_to(frailty, (len(rows), 2, size))))

        return at_every_exposure
