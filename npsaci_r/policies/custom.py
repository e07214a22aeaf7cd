"""A user's own policy, or weight function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError
from npsaci_r.policies.base import PolicyTables, Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.count_tables import DenseTable, Table
from npsaci_r.policies.tables.counts import IndependentTreatments, normalised
from npsaci_r.policies.tables.weights import ObservedWeights
from npsaci_r.policies.user_functions import AllocationFunction, Cluster, UserPolicy

__all__ = ["AllocationFunction", "Cluster", "CustomPolicy", "CustomWeights", "independent_table"]


def independent_table(probabilities: Any) -> Array:
    """Return the count table of people treated independently: [j, t, k] = pr(j has treatment t and k treated peers).

    Args:
        probabilities: Each person's probability of treatment.
    """
    treated = np.asarray(probabilities, dtype=float)
    if treated.ndim != 1 or not ((treated >= 0) & (treated <= 1)).all():
        raise InputError("independent_table needs one probability, between 0 and 1, for each person.")
    with np.errstate(divide="ignore"):
        people = IndependentTreatments(np.clip(np.log(treated) - np.log1p(-treated), -300, 300)[None, None])
    counts = np.exp(normalised(people.log_polynomials()))[0, 0]
    return people.shares()[0] * np.array([counts[:-1], counts[1:]])


class CustomPolicy(UserPolicy):
    """A policy given by your own function of a cluster's allocations.

    Args:
        probability: `probability(allocations, cluster, theta)` returns one number for each 0/1 row of `allocations`.
        values: The values of theta.
        reference: The value with which the others are compared. By default it is the smallest.
        influence: A policy that depends on the propensity score needs this or `influence_table`. It is the influence
            of the treatment model on `probability`, and is called in the same way.
        count_table: `count_table(cluster, theta)` makes the sum over allocations exact at any cluster size. It returns
            [j, t, k] = pr(person j has treatment t and k treated peers); see `independent_table`.
        influence_table: The influence of the treatment model on `count_table`, called in the same way.
        name: What the tables call this policy.
    """

    def __init__(
        self,
        probability: AllocationFunction,
        values: Any,
        reference: float | None = None,
        *,
        influence: AllocationFunction | None = None,
        count_table: Callable[[Cluster, float], Any] | None = None,
        influence_table: Callable[[Cluster, float], Any] | None = None,
        name: str = "Custom",
    ) -> None:
        super().__init__(probability, values, reference, influence, name)
        if influence_table is not None and count_table is None:
            raise InputError(f"{name} has an influence_table, so it needs a count_table too.")
        self.count_table = count_table
        self.influence_table = influence_table

    def _has_table(self) -> bool:
        return self.count_table is not None and (self.influence is None or self.influence_table is not None)

    def _weights_of(
        self, function: AllocationFunction, allocations: Array, cluster: Cluster, theta: float
    ) -> tuple[Array, Array]:
        with_flips = allocations[:, None, :] ^ np.eye(cluster.size + 1, cluster.size, -1, dtype=np.int64)
        listed = with_flips.reshape(-1, cluster.size)
        values = self._checked(lambda: function(listed, cluster, theta), (len(listed),), "A function")
        if function is self.function and not ((values >= 0) & (values <= 1 + 1e-9)).all():
            raise InputError(f"The probabilities of {self.name} must lie between 0 and 1 at theta = {theta:g}.")
        values = values.reshape(len(allocations), -1)
        return values[:, :1], values[:, :1] + values[:, 1:]

    def _table_of(self, function: Any, batch: ClusterBatch) -> Callable[[int, int], Array]:
        clusters = self._clusters(batch)
        shape = batch.size, 2, batch.size
        return lambda cluster, value: self._checked(
            lambda: function(clusters[cluster], float(self.grid[value])), shape, "A table"
        )

    def tables(self, batch: ClusterBatch, subsampling: Subsampling) -> PolicyTables:
        if not self._has_table() or (subsampling.draws and (self.influence or not self.influence_table)):
            return super().tables(batch, subsampling)
        table_of = self._table_of(self.count_table, batch)
        counts = np.zeros((len(batch.clusters), len(self.grid), batch.size + 1))
        for cluster, value in np.ndindex(counts.shape[:2]):
            table = table_of(cluster, value)
            self._require_total_of_one(table.sum(axis=(1, 2)))
            counts[cluster, value] = np.append(table[0, 0], 0) + np.append(0, table[0, 1])
        parts: list[Table] = [DenseTable(table_of, len(self.grid))]
        if self.influence_table:
            parts.append(DenseTable(self._table_of(self.influence_table, batch), len(self.grid)))
        return PolicyTables(parts, counts)

    def observed_weights(self, batch: ClusterBatch, kind: str) -> ObservedWeights:
        if kind != "exposure":
            return super().observed_weights(batch, kind)
        table_of = self._table_of(self.count_table, batch)
        people = np.arange(batch.size)
        joint, peers = np.empty((2, len(batch.clusters), len(self.grid), batch.size))
        for cluster, value in np.ndindex(joint.shape[:2]):
            treatment = batch.treatment[cluster]
            at_observed_peers = table_of(cluster, value)[people, :, treatment.sum() - treatment]
            joint[cluster, value] = at_observed_peers[people, treatment]
            peers[cluster, value] = at_observed_peers.sum(axis=1)
        log_observed = batch.log_observed_exposure[:, None, :]
        with np.errstate(divide="ignore"):
            return ObservedWeights.from_logs(batch, np.log(joint) - log_observed, np.log(peers) - log_observed)


class CustomWeights(UserPolicy):
    """The paper's general estimand, the mean of sum_a w_j(a) R(T_j(a)), reported as `mu` (and `oe`).

    Weights may be negative and need not sum to 1, so this estimate is never bounded.

    Args:
        weights: `weights(allocations, cluster, theta)` returns w_j(a), in the shape of `allocations`.
        values: The values of theta.
        reference: The value with which the others are compared. By default it is the smallest.
        influence: The influence of the treatment model on `weights`, if they depend on it, called in the same way.
        name: What the tables call these weights.
    """

    is_distribution = False

    def __init__(
        self,
        weights: AllocationFunction,
        values: Any = 0.0,
        reference: float | None = None,
        *,
        influence: AllocationFunction | None = None,
        name: str = "Weights",
    ) -> None:
        super().__init__(weights, values, reference, influence, name)

    def _weights_of(
        self, function: AllocationFunction, allocations: Array, cluster: Cluster, theta: float
    ) -> tuple[Array, Array]:
        weights = self._checked(lambda: function(allocations, cluster, theta), allocations.shape, "A function")
        return weights, np.zeros_like(weights)
