"""Calling a user's functions of allocations: on every allocation of a cluster, or on some that are drawn."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.messages import InputError, blaming
from npsaci_r.policies.base import Policy, PolicyTables, Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.count_tables import Table, TableByAllocation
from npsaci_r.policies.tables.exchangeable import ExchangeableBatch
from npsaci_r.policies.tables.weights import ObservedWeights
from npsaci_r.text import Text

# Without `subsample`, clusters are enumerated up to this many allocations.
_MOST_ENUMERATED = 2**12


@dataclass(frozen=True)
class Cluster:
    """One cluster, as a user's function sees it. `cluster["age"]` is a covariate, with one value for each person.

    Args:
        covariates: The values of each covariate, by its name.
        treatment: Each person's observed treatment, which influence functions need.
        propensity: Each person's fitted probability of treatment.
    """

    covariates: dict[str, Array]
    treatment: Array
    propensity: Array

    @property
    def size(self) -> int:
        """The number of people."""
        return len(self.treatment)

    def __getitem__(self, name: str) -> Array:
        if name not in self.covariates:
            raise InputError(f"The policy asks for {name!r}, which is not among the covariates.")
        return self.covariates[name]


AllocationFunction = Callable[[Array, Cluster, float], Any]


class UserPolicy(Policy):
    """Enumeration and subsampling of a user's functions of (allocations, cluster, theta)."""

    _covariates: dict[str, Array]

    def __init__(
        self,
        function: AllocationFunction,
        values: Any,
        reference: float | None,
        influence: AllocationFunction | None,
        name: str,
    ) -> None:
        super().__init__(values, reference, name)
        if not callable(function) or not (influence is None or callable(influence)):
            raise InputError(f"{name} needs functions of (allocations, cluster, theta).")
        self.function = function
        self.influence = influence

    def _has_table(self) -> bool:
        return False

    def for_cohort(self, cohort: Cohort, subsample: int, weights: str) -> Self:
        largest = int(cohort.sizes.max())
        if not subsample and 2**largest > _MOST_ENUMERATED and not self._has_table():
            raise InputError(
                f"{self.name} has no count table, and a cluster of {largest} has too many allocations to enumerate. "
                + Text("Give count tables, or `subsample=1000` to draw allocations.")
            )
        if weights == "exposure" and not self._has_table():
            raise InputError(
                Text("`weights='exposure'` needs count tables, which {name} does not give.", name=self.name)
            )
        bound = copy.copy(self)
        bound._covariates = {name: covariate.values for name, covariate in cohort.covariates.items()}
        return bound

    def _clusters(self, batch: ClusterBatch) -> list[Cluster]:
        return [
            Cluster({name: values[rows] for name, values in self._covariates.items()}, treatment, propensity)
            for rows, treatment, propensity in zip(
                batch.rows, batch.treatment, expit(batch.marginal_log_odds), strict=True
            )
        ]

    def _checked(self, call: Callable[[], Any], shape: tuple[int, ...], what: str) -> Array:
        with blaming(f"{what} of {self.name}"):
            values = np.asarray(call(), dtype=float)
        if values.shape != shape or not np.isfinite(values).all():
            found = f"shape {values.shape}" if values.shape != shape else "a missing or infinite value"
            raise InputError(f"{what} of {self.name} must return finite numbers of shape {shape}, but gave {found}.")
        return values

    def _evaluate(self, function: AllocationFunction, batch: ClusterBatch, allocations: Array) -> tuple[Array, Array]:
        """The function's weights for mu, and for mu_1 and mu_0, as (clusters, values, allocations, people or 1)."""
        pairs = [
            [self._weights_of(function, listed, cluster, float(theta)) for theta in self.grid]
            for listed, cluster in zip(allocations, self._clusters(batch), strict=True)
        ]
        joint, peers = (np.array([[pair[part] for pair in row] for row in pairs]) for part in range(2))
        return joint, peers

    @abstractmethod
    def _weights_of(
        self, function: AllocationFunction, allocations: Array, cluster: Cluster, theta: float
    ) -> tuple[Array, Array]: ...

    def tables(self, batch: ClusterBatch, subsampling: Subsampling) -> PolicyTables:
        enumerated = 2**batch.size <= (subsampling.draws or _MOST_ENUMERATED)
        if enumerated:
            every = (np.arange(2**batch.size)[:, None] >> np.arange(batch.size)) & 1
            allocations = np.broadcast_to(every, (len(batch.clusters), *every.shape))
            factor = np.ones(1)
        else:
            allocations = batch.draw_allocations(subsampling.draws, subsampling.seed)
            factor = np.exp(-batch.log_probability(allocations))[:, None, :, None] / subsampling.draws
        joint, peers = (factor * part for part in self._evaluate(self.function, batch, allocations))
        parts: list[Table] = [TableByAllocation(allocations, joint, peers)]
        if self.influence is not None:
            influence = self._evaluate(self.influence, batch, allocations)
            parts.append(TableByAllocation(allocations, *(factor * part for part in influence)))
        counts = np.abs(joint).mean(axis=3) @ np.eye(batch.size + 1)[allocations.sum(axis=2)]
        if enumerated and self.is_distribution:
            self._require_total_of_one(counts.sum(axis=2))
        return PolicyTables(parts, counts)

    def count_law(self, batch: ClusterBatch, subsampling: Subsampling) -> Array:
        # Draws from the observed distribution would never reach the counts that the data lack.
        every_count = ExchangeableBatch.of(batch, np.full((1, batch.size + 1), 1 / (batch.size + 1)))
        counts = super().count_law(every_count, Subsampling() if self._has_table() else subsampling)
        return counts / np.maximum(counts.sum(axis=2, keepdims=True), 1e-300)

    def own_tables(self, batch: ClusterBatch) -> PolicyTables:
        tables = self.tables(batch, Subsampling())
        return PolicyTables(tables.parts[:1], tables.counts)

    def _require_total_of_one(self, totals: Array) -> None:
        if np.abs(totals - 1).max() > 1e-6:
            worst = totals.flat[np.abs(totals - 1).argmax()]
            raise InputError(f"The probabilities of {self.name} must sum to 1 in each cluster, not {worst:.6g}.")

    def observed_weights(self, batch: ClusterBatch, kind: str) -> ObservedWeights:
        observed = batch.treatment[:, None, :]
        joint, peers = (part[:, :, 0] for part in self._evaluate(self.function, batch, observed))
        log_h = batch.log_probability(observed)[:, :, None]
        with np.errstate(divide="ignore"):
            return ObservedWeights.from_logs(
                batch, np.log(np.abs(joint)) - log_h, np.log(peers) - log_h, np.sign(joint)
            )
