"""What every policy provides, and the shared work of those whose tables factor through the treated count."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.messages import InputError, listing, require_grid
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.count_tables import PooledTable, Table, TableByAllocation, TableByCount
from npsaci_r.policies.tables.weights import ObservedWeights
from npsaci_r.text import Notice


@dataclass(frozen=True)
class Subsampling:
    """How many allocations to draw for each cluster; 0 asks for the exact sum."""

    draws: int = 0
    seed: int = 0


@dataclass(frozen=True)
class PolicyTables:
    parts: list[Table]  # they sum to the table of w + phi
    counts: Array  # the policy's probability of each treated count, as (clusters, values, people + 1)

    @property
    def coverage(self) -> Array:
        """The treated share under the policy, as (clusters, values)."""
        return self.counts @ np.linspace(0, 1, self.counts.shape[2])

    def apply(self, means: Array) -> Array:
        total = self.parts[0].apply(means)
        for table in self.parts[1:]:
            total += table.apply(means)
        return total

    def apply_to_first(self, means: Array) -> Array:
        """For the first person of each cluster alone, whose means are (clusters, own treatment, peers, columns)."""
        clusters, _, size, _ = means.shape
        if not self.poolable:
            return self.apply(np.pad(means[:, None], ((0, 0), (0, size - 1), (0, 0), (0, 0), (0, 0))))
        parts: list[Any] = self.parts
        sums = (
            part.by_value(part.pool(means[:, None], np.arange(size), np.ones((clusters, 1)), slice(1)))
            for part in parts
        )
        return reduce(np.add, sums)

    @property
    def poolable(self) -> bool:
        """Whether the people of a cluster can be taken a few at a time; see `PooledTable`."""
        return all(isinstance(part, PooledTable) for part in self.parts)


@dataclass(frozen=True)
class Perturbation:
    """A policy with one estimated parameter moved by `step`, and each cluster's influence on that parameter."""

    policy: Any
    step: float
    influence: Array  # (clusters, values or 1)


class Policy:
    """A family of treatment policies, indexed by `values`, with contrasts against `reference`.

    `grid` is `values`, followed by the reference if it is not among them.

    Args:
        values: One number or several, each of which picks a policy of the family.
        reference: The value with which the others are compared. By default it is the smallest.
        name: What the tables call this family. By default it is the name of the class.
    """

    name: str
    symbol: str = "theta"
    is_distribution: ClassVar[bool] = True  # if not, there is no mu_1 or mu_0 and nothing to bound by
    allows_peers: ClassVar[bool] = False  # whether some of a cluster's people can be treated without the others
    names_arms = False  # whether its values are a trial's named arms, which have no mu_1 or mu_0

    def __init__(self, values: Any, reference: Any = None, name: str | None = None) -> None:
        self.name = str(name) if name else type(self).__name__
        self.values = require_grid(f"The values of {self.name}", values)
        references = require_grid(f"The reference of {self.name}", self.values[0] if reference is None else reference)
        if len(references) > 1:
            raise InputError(f"The reference of {self.name} must be one number, not {listing(references)}.")
        # A grid made by arithmetic may hold 0.44999999999999996 where the user means 0.45.
        matches = np.flatnonzero(np.isclose(self.values, references[0], rtol=1e-12, atol=1e-15))
        self.grid = self.values if len(matches) else np.append(self.values, references)
        self.reference_index = int(matches[0]) if len(matches) else len(self.values)
        self.reference = float(self.grid[self.reference_index])

    def _require_range(self, allowed: Array, rule: str) -> None:
        if not allowed.all():
            raise InputError(f"{self.name} needs {self.symbol} {rule}, not {listing(self.grid[~allowed])}.")

    def for_design(self, assignment: Any) -> "Policy":
        """Return this policy for one study.

        Args:
            assignment: A trial's `Assignment`, or None in a study without a known design.
        """
        return self

    def for_cohort(self, cohort: Cohort, subsample: int, weights: str) -> "Policy":
        """Return this policy, checked against the data and holding whatever it needs from them.

        Args:
            cohort: The eligible people.
            subsample: How many allocations are drawn for each cluster; 0 for the exact sum.
            weights: The option `weights`.
        """
        return self

    def perturbations(self) -> list[Perturbation]:
        """Return one for each parameter that `for_cohort` estimated. They give the delta-method term."""
        return []

    def informative_clusters(self, cohort: Cohort, among: Array | slice = slice(None)) -> Array | None:
        """Return how many clusters inform each value's means, and its contrasts, as (2, values); None if all do.

        Args:
            cohort: The eligible people.
            among: The clusters that count.
        """
        return None

    def cautions(self, cohort: Cohort) -> list[Notice]:
        """Return this policy's own warnings about the data of `cohort`.

        Args:
            cohort: The eligible people.
        """
        return []

    def notes(self) -> list[str]:
        """Return what a reader should know of how this policy was applied."""
        return []

    @property
    def value_names(self) -> list[str]:
        """What messages call each value of the grid."""
        return [f"{value:g}" for value in self.grid]

    def describe(self) -> dict[str, Any]:
        """Return what a result's settings record of this policy."""
        described = {"symbol": self.symbol, "grid": self.grid.tolist(), "reference": self.reference}
        return described | {"kind": type(self).__name__}

    def __repr__(self) -> str:
        return f"{type(self).__name__}([{listing(self.values)}], reference={self.reference:g})"

    # A trial's own arms are scored person by person. Every other policy gives these.

    def count_law(self, batch: ClusterBatch, subsampling: Subsampling) -> Array:
        """Return how the policy's weight is spread over the treated counts, as (clusters, values, people + 1).

        Args:
            batch: Clusters of one size, with their treatment model.
            subsampling: Whether the sum over allocations is exact or drawn.
        """
        return self.tables(batch, subsampling).counts

    def tables(self, batch: ClusterBatch, subsampling: Subsampling) -> PolicyTables:
        """Return the weight w + phi on each (person, own treatment, treated peers); phi is the influence of H on w.

        Args:
            batch: Clusters of one size, with their treatment model H.
            subsampling: Whether the sum over allocations is exact or drawn.
        """
        raise NotImplementedError

    def own_tables(self, batch: ClusterBatch) -> PolicyTables:
        """Return the batch's exact tables of w alone, which define the estimand.

        Args:
            batch: Clusters of one size, with their treatment model.
        """
        raise NotImplementedError

    def observed_weights(self, batch: ClusterBatch, kind: str) -> ObservedWeights:
        """Return the weights on the residuals, for each cluster, policy value, mean and person.

        Args:
            batch: Clusters of one size, with their treatment model.
            kind: "allocation" for weights of a whole cluster's treatments, or "exposure" for each person's own.
        """
        raise NotImplementedError


class CountPolicy(Policy, ABC):
    """A policy whose value changes how many are treated, but not who is treated given that count."""

    @abstractmethod
    def log_counts(self, batch: ClusterBatch) -> Array:
        """Return the log probability of each treated count, as (clusters, values, people + 1).

        Args:
            batch: Clusters of one size, with their treatment model.
        """

    @abstractmethod
    def shares(self, batch: ClusterBatch) -> Array:
        """Return who is treated, given the count; see `counts`.

        Args:
            batch: Clusters of one size, with their treatment model.
        """

    @abstractmethod
    def log_probabilities(self, batch: ClusterBatch, allocations: Array) -> tuple[Array, Array]:
        """Return log Q(a) as (clusters, values, allocations, 1), and the same with each person's treatment reversed.

        Args:
            batch: Clusters of one size, with their treatment model.
            allocations: Treatments for each cluster's people, as (clusters, allocations, people).
        """

    def count_probabilities(self, batch: ClusterBatch) -> Array:
        """Return the probability of each treated count, as (clusters, values, people + 1).

        Args:
            batch: Clusters of one size, with their treatment model.
        """
        return np.exp(self.log_counts(batch))

    def exact_tables(self, batch: ClusterBatch, counts: Array) -> list[Table]:
        """Return the tables of w + phi; a policy that depends on H adds its influence function here.

        Args:
            batch: Clusters of one size, with their treatment model.
            counts: The policy's probability of each treated count, as (clusters, values, people + 1).
        """
        return [TableByCount(counts, self.shares(batch))]

    def sampled_tables(self, batch: ClusterBatch, allocations: Array, own: Array, flipped: Array) -> list[Table]:
        """Return the same from drawn allocations, given the importance weights of Q at each and at its reversals.

        Args:
            batch: Clusters of one size, with their treatment model.
            allocations: Treatments for each cluster's people, as (clusters, allocations, people).
            own: The importance weight of Q at each allocation.
            flipped: The same with each person's treatment reversed.
        """
        return [TableByAllocation(allocations, own, own + flipped)]

    def tables(self, batch: ClusterBatch, subsampling: Subsampling) -> PolicyTables:
        counts = self.count_probabilities(batch)
        if not subsampling.draws:
            return PolicyTables(self.exact_tables(batch, counts), counts)
        allocations = batch.draw_allocations(subsampling.draws, subsampling.seed)
        log_rate = (batch.log_probability(allocations) + np.log(subsampling.draws))[:, None, :, None]
        own, flipped = (np.exp(logs - log_rate) for logs in self.log_probabilities(batch, allocations))
        return PolicyTables(self.sampled_tables(batch, allocations, own, flipped), counts)

    def count_law(self, batch: ClusterBatch, subsampling: Subsampling) -> Array:
        return self.count_probabilities(batch)

    def own_tables(self, batch: ClusterBatch) -> PolicyTables:
        counts = self.count_probabilities(batch)
        return PolicyTables([TableByCount(counts, self.shares(batch))], counts)

    def observed_weights(self, batch: ClusterBatch, kind: str) -> ObservedWeights:
        return self.exposure_weights(batch) if kind == "exposure" else self.allocation_weights(batch)

    def allocation_weights(self, batch: ClusterBatch) -> ObservedWeights:
        """Return the paper's weights w_j(A) / H(A) at the observed allocation A.

        Args:
            batch: Clusters of one size, with their treatment model.
        """
        logs = self.log_probabilities(batch, batch.treatment[:, None, :])
        own, flipped = (by_allocation[:, :, 0] - batch.log_observed[..., None] for by_allocation in logs)
        return ObservedWeights.from_logs(batch, own, np.logaddexp(own, flipped))

    def exposure_weights(self, batch: ClusterBatch) -> ObservedWeights:
        """Return the table at each person's observed count of treated peers, with their own treatment and the other.

        Args:
            batch: Clusters of one size, with their treatment model.
        """
        with np.errstate(divide="ignore"):
            log_shares = np.log(batch.at_observed_peers(self.shares(batch))) - batch.log_observed_exposure[..., None]
        own, flipped = (np.where(batch.treatment == t, log_shares[..., 1], log_shares[..., 0]) for t in (1, 0))
        counts = batch.counts_around(batch.treatment[:, None, :])[:, None, :]
        return ObservedWeights.from_factors(batch, np.take_along_axis(self.log_counts(batch), counts, 2), own, flipped)
