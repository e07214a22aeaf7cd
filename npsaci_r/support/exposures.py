"""Whether the data hold the exposures that a policy's means need. No fitted model has a say.

An exposure is a person's own treatment and the number treated in their cluster. A fitted treatment model gives every
exposure some probability, even in a trial that rules it out, so it cannot tell a mean from an extrapolation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.exposure import NamedPeers, WholeClusters
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment, FixedCounts, known_propensity
from npsaci_r.designs.trial_designs import Blocked
from npsaci_r.learners.models import Propensity
from npsaci_r.policies.base import Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.exchangeable import ExchangeableBatch
from npsaci_r.policies.tables.neighbourhoods import neighbourhoods
from npsaci_r.policies.tables.weights import members
from npsaci_r.support.patterns import fixed_pattern, nearest_in_size
from npsaci_r.text import Text

_NEAR_SHARE = 0.04
_GAPS_BY_CHANCE = 1 / 3  # the unseen share allowed where coins left the gaps, so that seen exposures surround them
_GAPS_BY_DESIGN = 0.05
_HANDFUL = 8  # effective clusters
_MOST_OF_ONE_SIZE = 40
_NUMBERS_OF_ONE_SIZE = 2_000_000
_NEVER = -50.0  # a log probability


@dataclass(frozen=True)
class Support:
    """Arrays are (values of the policy's grid, 3), for mu, mu_1 and mu_0."""

    unseen: Array  # the mean's share of exposures that the data lack
    reason: Array  # why it is unsupported, or ""
    treated_share: Array  # (values,): the share of the eligible whom the policy treats

    @property
    def holds(self) -> Array:
        return self.reason == ""


class Exposures:
    """The exposures that the people with positive `weight` were seen in."""

    _UNSEEN = "{share:.0%} of its exposures have a treated share that no <cluster> shows"

    def __init__(
        self, cohort: Cohort, weight: Array, assignment: Assignment | None = None, fewest_in_an_arm: int = 6
    ) -> None:
        self.fewest_in_an_arm = fewest_in_an_arm
        self._everyone, self._own_weight = cohort, weight
        cohort, weight = cohort.treatable, cohort.carried(weight)
        self._cohort, self._weight, self._assignment = cohort, weight, assignment
        self._totals = group_sums(weight, cohort.sizes)
        self._has = group_sums(np.eye(2)[cohort.treatment] * (weight > 0)[:, None], cohort.sizes) > 0
        self.pattern = None if assignment else fixed_pattern(cohort.sizes, cohort.treated_counts)
        if self.pattern and self.pattern.one_count:
            # Rounding shows neighbouring counts too, but no fitted model can weigh them, so the design is assumed.
            self._assignment = Blocked().assignment(cohort)
        self._exact = self.pattern is not None or isinstance(assignment, FixedCounts)
        described, owner = self._units()
        self._kinds, kind, self._multiplicity = np.unique(described, axis=0, return_inverse=True, return_counts=True)
        self._in_clusters = sparse.csr_array((np.ones(len(owner)), (owner, kind.ravel())))

    def _units(self) -> tuple[Array, Array]:
        """For each group of people who are one another's peers: its size, its treated count, and whether the average
        has someone untreated and someone treated in it. Then the groups' clusters.
        """
        counted = np.flatnonzero(self._totals > 0)
        return np.column_stack([self._cohort.sizes, self._cohort.treated_counts, self._has])[counted], counted

    def support(self, policy: Any, subsample: int = 0) -> Support:
        if isinstance(policy, AsAssigned):
            return self._support_of_arms(policy)
        cells = (len(policy.grid), 3)
        unseen, ruled_out, load = np.zeros(cells), np.zeros(cells), np.zeros((len(self._kinds), *cells))
        treated_share = np.zeros(len(policy.grid))
        for batch, weight, near, shows, outside in self._by_size():
            mass = _exposure_mass(np.tensordot(weight, policy.count_law(batch, Subsampling(subsample)), 1))
            treated_share += mass[:, 0, 1].sum(axis=1)
            mass[:, 0] += outside * (mass[:, 2] - mass[:, 0])
            showing = np.tensordot(self._multiplicity[near], shows, 1)
            unseen += (mass * (showing == 0)).sum(axis=(2, 3))
            # Each exposure's mass is shared among the clusters that show it.
            load[near] += np.tensordot(shows / np.maximum(showing, 1), mass, ((1, 2), (2, 3)))
            if self._assignment and self._assignment.has_gaps and policy.is_distribution:
                ruled_out += np.tensordot(weight, self._ruled_out(policy, batch), 1)
        by_cluster = self._in_clusters @ load.reshape(len(load), -1)
        total, squares = ((by_cluster**power).sum(axis=0).reshape(cells) for power in (1, 2))
        carrying = total**2 / np.maximum(squares, 1e-300)

        by_design = self._exact or bool(self._assignment and self._assignment.has_gaps)
        reason = np.full(cells, "", dtype=object)
        for cell in np.ndindex(cells):
            if ruled_out[cell] > _GAPS_BY_DESIGN and not (self.pattern and unseen[cell] > _GAPS_BY_DESIGN):
                design = "a blocked" if self.pattern else "the"
                reason[cell] = f"{design} design rules out {ruled_out[cell]:.0%} of its exposures"
            elif unseen[cell] > (_GAPS_BY_DESIGN if self.pattern else _GAPS_BY_CHANCE):
                reason[cell] = Text(self._UNSEEN, share=unseen[cell])
            elif carrying[cell] < self._fewest(_HANDFUL):
                reason[cell] = _handful(carrying[cell])
        return Support(
            np.clip(np.maximum(unseen, ruled_out) if by_design else unseen, 0, 1).round(12), reason, treated_share
        )

    def treated_peer_distributions(self, policy: Any) -> Iterator[Array]:
        """For each number of peers, the policy's weight on how many of them are treated, as (values, peers + 1)."""
        for batch, weight, *_ in self._by_size():
            mass = _exposure_mass(np.tensordot(weight, policy.count_law(batch, Subsampling()), 1))[:, 0]
            yield mass[:, 0, :-1] + mass[:, 1, 1:]

    def _fewest(self, handful: int) -> float:
        """A study that is itself tiny is warned of as such, and its limits are widened."""
        return min(handful, self._cohort.cluster_count / 3) - 1e-9

    def _by_size(self) -> Iterator[tuple[ClusterBatch, Array, Array, Array, float]]:
        """Some groups of each size, their shares of the average, the kinds near that size, what those show, and the
        share of the average whose own treatment is always 0.
        """
        kinds = self._kinds
        for size in np.unique(kinds[:, 0]).tolist():
            near = nearest_in_size(kinds[:, 0], self._multiplicity, size)
            scaled = kinds[near, 1] / kinds[near, 0] * size
            reach = 0.5 if self._exact else max(0.5, _NEAR_SHARE * size)
            close = np.abs(np.arange(size + 1) - scaled[:, None]) <= reach + 1e-9
            shows = (close[:, None, :] & (kinds[near, 2:, None] > 0)).astype(float)
            law = np.bincount(np.rint(scaled).astype(int), self._multiplicity[near], size + 1)
            batch, weight, outside = self._sample(size, law / law.sum())
            yield batch, weight, near, shows, outside

    def _sample(self, size: int, law: Array) -> tuple[ClusterBatch, Array, float]:
        clusters, weight = _spaced(
            np.flatnonzero((self._cohort.sizes == size) & (self._totals > 0)), self._totals, size
        )
        batch = self._assignment.batch(clusters, size) if self._assignment else self._plain_batch(clusters, size, law)
        return batch, weight, 0.0

    def _plain_batch(self, clusters: Array, size: int, law: Array) -> ClusterBatch:
        """Policies that build on the treatment model get the counts of similar clusters in its place."""
        share = np.clip(law @ np.arange(size + 1) / size, 1e-3, 1 - 1e-3)
        # A user's policy may rank or standardise the propensities, so they differ a little.
        linear = known_propensity(np.full((len(clusters), size), share)).linear + np.linspace(-1e-6, 1e-6, size)
        plain = ClusterBatch.of_cohort(self._cohort, clusters, Propensity(linear, "logit", 0.0))
        return ExchangeableBatch.of(plain, law[None])

    def _ruled_out(self, policy: Any, batch: ClusterBatch) -> Array:
        """Each cluster's mass on exposures that its design does not give, as (clusters, values, 3)."""
        weight = self._weight[batch.rows] / self._totals[batch.clusters, None]
        return policy.own_tables(batch).apply((_never(batch) * weight[:, :, None, None])[..., None])[..., 0]

    def _support_of_arms(self, policy: AsAssigned) -> Support:
        cohort, assignment = self._everyone, policy.assignment
        inside = members(cohort.treatment) & ((self._own_weight > 0) & cohort.observed)[:, None]
        inside[cohort.can_be_treated, 1:] &= assignment.comparable[:, None]
        showing = group_sums(inside * 1, cohort.sizes) > 0
        unseen, reason = np.zeros((len(policy.grid), 3)), np.full((len(policy.grid), 3), "", dtype=object)
        for value, mean in np.ndindex(unseen.shape):
            clusters = showing[assignment.arm == policy.arms[value], mean].sum()
            if not clusters:
                who = ("included", "treated", "untreated")[mean]
                unseen[value, mean], reason[value, mean] = 1, f"no one in that arm is {who}"
            elif clusters < max(self._fewest(self.fewest_in_an_arm), 2):
                reason[value, mean] = _handful(clusters)
        return Support(unseen, reason, assignment.coverage[policy.arms])


class PeerExposures(Exposures):
    """The same where each person has their own peers, and so forms a group with them."""

    _UNSEEN = "{share:.0%} of its exposures have a treated share that is not seen among anyone's peers"

    def _units(self) -> tuple[Array, Array]:
        cohort, people = self._everyone, np.flatnonzero(self._own_weight > 0)
        own = cohort.treatment[people]
        described = [cohort.peer_counts[people] + 1, cohort.treated_peers[people] + own, 1 - own, own]
        return np.column_stack(described), cohort.cluster[people]

    def _sample(self, size: int, law: Array) -> tuple[ClusterBatch, Array, float]:
        cohort, weight = self._everyone, self._own_weight
        every = np.flatnonzero((cohort.peer_counts + 1 == size) & (weight > 0))
        people, shares = _spaced(every, weight, size)
        self._is_outside = ~cohort.can_be_treated[people]
        overall = known_propensity(np.full(len(self._cohort.time), self._cohort.treatment.mean()))
        batch = neighbourhoods(cohort, people, overall)
        if self._assignment:
            batch = self._assignment.neighbourhoods(batch, cohort.can_be_treated[people])
        return batch, shares, float(np.average(~cohort.can_be_treated[every], weights=weight[every]))

    def _ruled_out(self, policy: Any, batch: ClusterBatch) -> Array:
        found = policy.own_tables(batch).apply_to_first(_never(batch)[:, 0, :, :, None] * 1.0)[..., 0]
        found[self._is_outside, :, 0] = found[self._is_outside, :, 2]
        return np.asarray(found)


_BY_KIND_OF_EXPOSURE = {WholeClusters: Exposures, NamedPeers: PeerExposures}


def exposures_of(
    cohort: Cohort, weight: Array, assignment: Assignment | None = None, fewest_in_an_arm: int = 6
) -> Exposures:
    """Return the exposures in which a population was seen.

    Args:
        cohort: The data.
        weight: Each person's weight in the population's average.
        assignment: A trial's design, if it is known.
        fewest_in_an_arm: How many clusters must show a mean of one of the trial's arms.
    """
    return _BY_KIND_OF_EXPOSURE[type(cohort.exposure)](cohort, weight, assignment, fewest_in_an_arm)


def _never(batch: ClusterBatch) -> Array:
    """The exposures that the design does not give, as (clusters, people, own treatment, treated peers)."""
    occurs = batch.log_counts > _NEVER
    return ~(np.stack([occurs[:, :-1], occurs[:, 1:]], axis=1)[:, None] & (batch.shares > np.exp(_NEVER)))


def _spaced(every: Array, weight: Array, size: int) -> tuple[Array, Array]:
    """A few of these groups, and shares of all the weight that together make up theirs."""
    most = np.clip(_NUMBERS_OF_ONE_SIZE // size**2, 1, _MOST_OF_ONE_SIZE)
    chosen = every[np.unique(np.linspace(0, len(every) - 1, most).round().astype(int))]
    return chosen, weight[chosen] / weight[chosen].sum() * weight[every].sum() / weight.sum()


def _handful(clusters: float) -> str:
    rounded_down = np.floor(10 * clusters + 1e-9) / 10
    return Text("its exposures are seen in only a handful of <clusters> (in effect {count:g})", count=rounded_down)


def _exposure_mass(counts: Array) -> Array:
    """From a policy's law of the count, (values, count), to each mean's (values, 3, own treatment, count).

    Setting one's own treatment moves the count by one for those to whom the policy gave the other.
    """
    size = counts.shape[1] - 1
    treated = counts * np.arange(size + 1) / size
    untreated = counts - treated
    mass = np.zeros((len(counts), 3, 2, size + 1))
    mass[:, 0, 0], mass[:, 0, 1] = untreated, treated
    mass[:, 1, 1] = treated + np.roll(untreated, 1, axis=1)
    mass[:, 2, 0] = untreated + np.roll(treated, -1, axis=1)
    return mass
