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
        """Return the clusters' sizes, and one value a person for each covariate.

        Args:
            clusters: The number of clusters.
            rng: The source of random numbers.
        """

    @abstractmethod
    def treatment_linear(self, x: Covariates) -> Array:
        """Return each person's linear predictor in the probit model of treatment, without the cluster's intercept.

        Args:
            x: Each covariate by its name, with one value a person.
        """

    @abstractmethod
    def frailty(self, x: Covariates, own: Any, peer_share: Any) -> Array:
        """Return the one number on which each person's event time depends.

        Args:
            x: Each covariate by its name, with one value a person.
            own: The person's own treatment, 0 or 1.
            peer_share: The treated share of the others in their cluster.
        """

    @abstractmethod
    def event_risk(self, frailty: Array, time: Array) -> Array:
        """Return the probability of the event by a time.

        Args:
            frailty: Values of `frailty`.
            time: Times, which broadcast against those.
        """

    @abstractmethod
    def draw_events(self, frailty: Array, rng: np.random.Generator) -> Array:
        """Return each person's event time.

        Args:
            frailty: Each person's `frailty`.
            rng: The source of random numbers.
        """

    @abstractmethod
    def draw_censoring(self, x: Covariates, own: Array, peer_share: Array, rng: np.random.Generator) -> Array:
        """Return each person's censoring time.

        Args:
            x: Each covariate by its name, with one value a person.
            own: Each person's own treatment, 0 or 1.
            peer_share: The treated share of the others in their cluster.
            rng: The source of random numbers.
        """

    def assign(self, latent: Array) -> Array:
        """Return who is treated.

        Args:
            latent: Each person's latent value in the probit model.
        """
        return latent > 0

    def treat(self, x: Covariates, sizes: Array, rng: np.random.Generator) -> Array:
        """Return who is treated. A design that overrides this has true values only for policies that ignore its model.

        Args:
            x: Each covariate by its name, with one value a person.
            sizes: The clusters' sizes.
            rng: The source of random numbers.
        """
        intercepts = rng.normal(0, self.intercept_sd, len(sizes))
        linear = self.treatment_linear(x) + np.repeat(intercepts, sizes)
        return self.assign(linear + rng.normal(size=len(linear)))

    def observe(self, events: Array, censoring: Array) -> tuple[Array, Array]:
        """Return each person's recorded time, and whether it is an event.

        Args:
            events: Each person's event time.
            censoring: Each person's censoring time.
        """
        if self.whole_days:
            events = np.ceil(events)
            censoring = np.ceil(censoring)
        return np.minimum(events, censoring), events <= censoring

    def _draw(self, clusters: int, seed: int | None) -> Cohort:
        rng = np.random.default_rng(seed)
        sizes, x = self.draw_people(clusters, rng)
        treatment = self.treat(x, sizes, rng).astype(np.int64)
        treated_peers = np.repeat(group_sums(treatment, sizes), sizes) - treatment
        peer_share = treated_peers / np.repeat(np.maximum(sizes - 1, 1), sizes)
        events = self.draw_events(self.frailty(x, treatment, peer_share), rng)
        censoring = self.draw_censoring(x, treatment, peer_share, rng)
        return Cohort(
            sizes,
            np.arange(1, clusters + 1),
            *self.observe(events, censoring),
            treatment,
            np.ones(len(treatment), dtype=bool),
            {name: Covariate(name, values, values[:, None].astype(float)) for name, values in x.items()},
            {role: list(x) for role in ROLES},
        )

    def sample(self, seed: int | None = None) -> pd.DataFrame:
        """Return one synthetic cohort, with the columns id, Y (time), D (event), A (treatment) and the covariates.

        Args:
            seed: Fixes the draw. None gives another cohort each time.
        """
        cohort = self._draw(self.clusters, seed)
        columns = {
            "id": cohort.per_person(cohort.labels),
            "Y": cohort.time,
            "D": cohort.event.astype(int),
            "A": cohort.treatment,
        }
        return pd.DataFrame(columns | {name: covariate.values for name, covariate in cohort.covariates.items()})

    def truth(
        self,
        policy: Policy | Sequence[Policy],
        outcome: Outcome | Sequence[Outcome],
        clusters: int = 20_000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Return the true value of every estimand, with its Monte Carlo error.

        The sums over allocations and the means of the outcome are computed, not simulated.

        Args:
            policy: One policy or several, as for `estimate`.
            outcome: One outcome or several, as for `estimate`.
            clusters: How many clusters are drawn and averaged over.
            seed: Fixes that draw.
        """
        asked, outcomes = arguments.request(policy, outcome, bootstrap=1)
        cohort = self._draw(clusters, seed)
        columns = OutcomeColumns(outcomes)
        policies = [unbound.for_cohort(cohort, 0, "allocation") for unbound in asked]
        blocks = []
        for bound, moments in zip(policies, self._moments(cohort, policies, columns), strict=True):
            mean, mean_square = moments[:, : len(bound.values)]
            error = np.sqrt(np.maximum(mean_square - mean**2, 0) / clusters)
            for shown, span in zip(outcomes, columns.slices, strict=True):
                for index, name in enumerate(estimands.NAMES):
                    labels = {"policy": bound.name, "outcome": shown.name, "estimand": name}
                    numbers = {"truth": mean[:, index, span].ravel(), "truth_se": error[:, index, span].ravel()}
                    blocks.append(labels | grid_columns(bound.values, shown.taus) | numbers)
        return stacked(blocks)

    def _moments(self, cohort: Cohort, policies: list[Any], columns: OutcomeColumns) -> list[Array]:
        """Return, for each policy, the estimands' mean and mean square, as (2, values, estimands, columns)."""
        x = {name: covariate.values for name, covariate in cohort.covariates.items()}
        propensity = Propensity(self.treatment_linear(x), "probit", self.intercept_sd)
        model = _TrueMeans(self, x, self._time_grid(columns))
        regression = OutcomeRegression(
            cohort, np.arange(cohort.cluster_count), np.arange(len(cohort.time)), propensity, model, columns
        )
        everyone = averages(cohort) * len(policies)
        sums: list[Any] = [0.0] * len(policies)
        for batch in regression.batches(sum(len(policy.grid) for policy in policies), 0):
            means = regression.sums(batch, [policy.own_tables(batch) for policy in policies], everyone)
            for index, policy in enumerate(policies):
                values = estimands.all_estimands(means[index], policy.reference_index)
                sums[index] += np.array([values.sum(axis=0), (values**2).sum(axis=0)])
        return [total / cohort.cluster_count for total in sums]

    def _time_grid(self, columns: OutcomeColumns) -> Array:
        """Return times that are close enough to stand for the event time's distribution, and hold every tau."""
        taus = columns.taus[np.isfinite(columns.taus)]
        end = taus.max() if len(taus) == len(columns) else self.last_time
        if self.whole_days:
            return np.arange(1, np.ceil(end) + 1)
        return np.union1d(np.linspace(0, end, 2001)[1:], taus)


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
