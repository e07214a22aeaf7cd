"""What a learner is given and what it must return."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.learners.models import Propensity, SurvivalModel

# A stack compares its members on curves of this many steps. On one grid, none wins by lagging less behind time.
COMPARED_STEPS = 16


@dataclass(frozen=True)
class SurvivalData:
    """Training rows for an event or a censoring model."""

    features: Array  # own treatment, the peers' treated share, then covariates
    time: Array
    order: Array  # see `exit_order`: fit on this, and report curves at `time`
    status: Array  # whether the exit is the one being modelled
    clusters: Array | None = None  # each row's cluster number, for inner folds

    def steps(self, limit: int | None = None) -> tuple[Array, Array]:
        """The order and time of the distinct modelled exits; beyond `limit`, of evenly spaced quantiles of them."""
        orders, times = np.sort(self.order[self.status]), np.sort(self.time[self.status])
        if limit is not None and len(np.unique(orders)) > limit:
            quantiles = np.ceil(np.arange(1, limit + 1) * len(orders) / limit).astype(int) - 1
            orders, times = orders[quantiles], times[quantiles]
        distinct, first = np.unique(orders, return_index=True)
        return distinct, times[first]

    def grouped(self, steps: Array) -> tuple[Array, Array]:
        """How many of these steps (as orders) each row outlasted, and whether its modelled exit is in the next.

        A modelled exit moves to the end of its interval. Any other exit stays at risk there if it outlasted half of
        the interval's modelled exits, which keeps Kaplan-Meier's risk sets right on average.
        """
        exits = np.sort(self.order[self.status])
        ends = np.searchsorted(exits, steps, side="right")
        medians = exits[(np.append(0, ends[:-1]) + ends - 1) // 2]
        status = self.status & (self.order <= steps.max(initial=0))
        return np.where(status, np.searchsorted(steps, self.order), np.searchsorted(medians, self.order)), status

    def cluster_numbers(self) -> Array:
        """Without clusters, each row is one."""
        return np.arange(len(self.time)) if self.clusters is None else self.clusters

    def subset(self, rows: Array) -> "SurvivalData":
        columns = (self.features, self.time, self.order, self.status, self.cluster_numbers())
        return SurvivalData(*(column[rows] for column in columns))


@dataclass(frozen=True)
class TreatmentData:
    """Training rows, in consecutive clusters, and the rows to predict."""

    features: Array
    treatment: Array
    sizes: Array
    new_features: Array


@runtime_checkable
class SurvivalLearner(Protocol):
    def fit_survival(self, data: SurvivalData, seed: int) -> SurvivalModel:
        """Return a fitted model of the time to the exit that `data.status` marks.

        Args:
            data: The training rows.
            seed: Fixes whatever the fit draws at random.
        """

    def describe(self) -> dict[str, Any]:
        """The learner's `name` and all that decides its fit, as JSON. Results record it; the cache is keyed by it.

        A learner that reads the data's `clusters` says so with `"by_cluster": True`, which puts them in the key.
        """


@runtime_checkable
class TreatmentLearner(Protocol):
    def fit_treatment(self, data: TreatmentData, seed: int) -> Propensity:
        """Return the fitted probabilities of treatment for the rows to predict.

        Args:
            data: The training rows, and the rows to predict.
            seed: Fixes whatever the fit draws at random.
        """

    def describe(self) -> dict[str, Any]:
        """As for a survival learner."""
