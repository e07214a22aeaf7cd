"""The exposure: whose treatments can affect each person, and who could be treated at all.

Other layers ask `cohort.exposure`. Where a layer has code of its own for whole clusters and for named peers, it keeps
one table whose keys are these classes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from npsaci_r.arrays import Array, group_sums


@dataclass(frozen=True, eq=False)
class Exposure(ABC):
    """Counts and weights of peers. Arrays have one entry for each person of the cohort, unless they say otherwise.

    Args:
        sizes: The number of people in each cluster.
        treatment: Each person's own treatment, 0 or 1.
        eligible: Who could be treated. Every cluster has someone.
        states_eligibility: Whether the user said who is eligible, so that results say among whom they are.
    """

    sizes: Array
    treatment: Array
    eligible: Array
    states_eligibility: bool

    names_peers: ClassVar[bool]

    @abstractmethod
    def over_peers(self, values: Array) -> Array:
        """Return each person's sum over their peers, in the shape of `values`.

        Args:
            values: Numbers, as (people,) or (people, columns).
        """

    @property
    @abstractmethod
    def has_fewer_peers(self) -> bool:
        """Whether anyone's peers are fewer than the rest of their cluster."""

    @abstractmethod
    def numbers_for_pairs(self, size: int) -> int:
        """Return how many numbers a batch holds for the pairs of people in one cluster.

        Args:
            size: The number of eligible people in the cluster.
        """

    @abstractmethod
    def weights_are_personal(self, weights: str) -> bool:
        """Return whether each person has an inverse probability weight of their own, and not their cluster's.

        Args:
            weights: The option `weights`.
        """

    def allows(self, policy: Any) -> bool:
        """Return whether a policy has a meaning with these peers.

        Args:
            policy: Anything with `allows_peers`.
        """
        return not self.names_peers or bool(policy.allows_peers)

    @cached_property
    def whole_clusters(self) -> "WholeClusters":
        """The same people, with everyone else in their cluster as their peers."""
        return WholeClusters(self.sizes, self.treatment, self.eligible, self.states_eligibility)

    @cached_property
    def eligible_rows(self) -> Array:
        """The positions of the eligible."""
        return np.flatnonzero(self.eligible)

    @cached_property
    def eligible_sizes(self) -> Array:
        """The number of eligible people in each cluster."""
        return group_sums(self.eligible * 1, self.sizes)

    @cached_property
    def peer_counts(self) -> Array:
        """How many of each person's peers could be treated."""
        return self.over_peers(self.eligible * 1).astype(np.int64)

    @cached_property
    def treated_peers(self) -> Array:
        """How many of each person's peers are treated."""
        return self.over_peers(self.treatment).astype(np.int64)

    @cached_property
    def peer_share(self) -> Array:
        """The treated share of each person's eligible peers; 0 for someone who has none."""
        return self.treated_peers / np.maximum(self.peer_counts, 1)

    @cached_property
    def non_peer_counts(self) -> Array:
        """How many eligible others in each person's cluster are not their peers. With whole clusters there are none."""
        return np.repeat(self.eligible_sizes, self.sizes) - self.eligible - self.peer_counts

    @property
    def populations(self) -> dict[str | None, Array]:
        """The mask of each population that results are given for, by its value of `among`; None if there is one."""
        everyone = np.ones(len(self.eligible), dtype=bool)
        if not self.states_eligibility:
            return {None: everyone}
        return {"eligible": self.eligible, "ineligible": ~self.eligible, "everyone": everyone}

    @property
    def covariates(self) -> dict[str, Array]:
        """What every model adjusts for because of the exposure, by name, each as (people, 1)."""
        if not self.states_eligibility:
            return {}
        return {"eligibility": self.eligible[:, None] * 1.0}

    def carried(self, values: Array) -> Array:
        """Return values for the eligible alone, who share equally those of the ineligible in their cluster.

        A cluster's weight for the overall mean serves all its members, so sums that use it are unchanged.

        Args:
            values: Numbers, as (people,) or (people, columns).
        """
        if not self.states_eligibility:
            return values
        of_the_ineligible = group_sums((values.T * ~self.eligible).T, self.sizes)
        shares = (of_the_ineligible.T / self.eligible_sizes).T
        return values[self.eligible] + np.repeat(shares, self.eligible_sizes, axis=0)


@dataclass(frozen=True, eq=False)
class WholeClusters(Exposure):
    """A person's peers are everyone else in their cluster."""

    names_peers = False

    def over_peers(self, values: Array) -> Array:
        return np.repeat(group_sums(values, self.sizes), self.sizes, axis=0) - values

    @property
    def has_fewer_peers(self) -> bool:
        return False

    def numbers_for_pairs(self, size: int) -> int:
        return 0

    def weights_are_personal(self, weights: str) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class NamedPeers(Exposure):
    """A person's peers are some of their cluster.

    Args:
        links: A sparse (people, people) matrix, in which each person's row marks their peers.
    """

    links: Any

    names_peers = True

    def over_peers(self, values: Array) -> Array:
        return np.asarray(self.links @ values)

    @property
    def has_fewer_peers(self) -> bool:
        return bool(self.links.nnz < self.sizes @ (self.sizes - 1))

    def numbers_for_pairs(self, size: int) -> int:
        return size**2 // 2

    def weights_are_personal(self, weights: str) -> bool:
        return weights == "exposure"

    @cached_property
    def eligible_links(self) -> Any:
        """`links` with a column for each eligible person alone."""
        return self.links[:, self.eligible_rows]
