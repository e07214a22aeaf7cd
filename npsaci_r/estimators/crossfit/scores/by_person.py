"""The estimating function, person by person: for a trial's own arms, and where each person has their own peers.

For each policy value and each of the three means, a person contributes

    plug-in  +  weight * deviation.

The plug-in is the outcome regression g, averaged over the policy's distribution of their exposure. Under a policy, the
weight is the probability of their observed exposure under it over that under the treatment model H, and the deviation
is their residual. For a trial's arm, the weight is one over the probability of being in it, and the deviation is their
outcome less the plug-in, so that nothing is assumed of how peers matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment
from npsaci_r.estimators.crossfit.scores.coverage import coverage_of_first
from npsaci_r.estimators.crossfit.scores.plug_in import OutcomeRegression
from npsaci_r.learners.models import Propensity
from npsaci_r.policies.base import CountPolicy, Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.neighbourhoods import neighbourhoods
from npsaci_r.policies.tables.weights import members
from npsaci_r.study.populations import Target

_MU, _MU_0 = 0, 2  # positions among the three means


class _PersonTerms(NamedTuple):
    """One policy's terms for some people."""

    plug_in: Array  # (people, values, 3, columns)
    weight: Array  # (people, values, 3)
    deviation: Array  # broadcasts to the shape of `plug_in`
    coverage: Array  # (people, values): the policy's treated share


@dataclass
class PersonSums:
    """One target's sums over the people of each of a fold's clusters, who count by their weights in its averages.

    Attributes:
        plug_in: The sum of the plug-ins, as (clusters, values, 3, columns).
        correction: The sum of the weighted deviations, in the same shape.
        weight: The sum of the weights, as (clusters, values, 3).
        weight_squares: The sum of their squares.
        weight_products: The sum of their products with the weights at the reference value.
        coverage: The policy's treated share, summed over everyone, as (values,).
        reference: The position of the policy's reference value.
    """

    plug_in: Array
    correction: Array
    weight: Array
    weight_squares: Array
    weight_products: Array
    coverage: Array
    reference: int

    @classmethod
    def zeros(cls, policy: Any, cluster_count: int, column_count: int) -> Self:
        """Return the sums over no one."""
        cells = (cluster_count, len(policy.grid), 3)
        return cls(
            plug_in=np.zeros((*cells, column_count)),
            correction=np.zeros((*cells, column_count)),
            weight=np.zeros(cells),
            weight_squares=np.zeros(cells),
            weight_products=np.zeros(cells),
            coverage=np.zeros(len(policy.grid)),
            reference=policy.reference_index,
        )

    @property
    def spread(self) -> Array:
        """The squares and products, as shares of what they would be if one person had the cluster's whole weight."""
        largest_squares = self.weight**2
        largest_products = self.weight * self.weight[:, [self.reference]]
        moments = np.array([self.weight_squares, self.weight_products])
        return moments / np.maximum([largest_squares, largest_products], 1e-300)

    def add(self, terms: _PersonTerms, correction: Array, average_weights: Array, cluster: Array) -> None:
        """Add some people to their clusters' sums.

        Args:
            terms: Their terms.
            correction: Their weights times their deviations.
            average_weights: Their weights in the target's three means, as (people, 3).
            cluster: The position in the fold of each one's cluster.
        """
        person_count, value_count = terms.coverage.shape
        present, row_of_person = np.unique(cluster, return_inverse=True)
        one_entry_a_person = np.arange(person_count + 1)
        self.coverage += average_weights[:, _MU] @ terms.coverage
        for mean, average_weight in enumerate(average_weights.T):
            sum_by_cluster = sparse.csc_array(
                (average_weight, row_of_person, one_entry_a_person), (len(present), person_count)
            )
            for total, by_person in ((self.plug_in, terms.plug_in), (self.correction, correction)):
                sums = sum_by_cluster @ by_person[:, :, mean].reshape(person_count, -1)
                total[present, :, mean] += sums.reshape(len(present), value_count, -1)

            weight = terms.weight[:, :, mean]
            full_weight = average_weight[:, None] * weight
            self.weight[present, :, mean] += sum_by_cluster @ weight
            self.weight_squares[present, :, mean] += sum_by_cluster @ (weight * full_weight)
            self.weight_products[present, :, mean] += sum_by_cluster @ (weight * full_weight[:, [self.reference]])


def person_sums(
    regression: OutcomeRegression, residuals: Array, targets: list[Target], weighted: bool = True
) -> list[PersonSums]:
    """Return each target's sums over the people of the regression's clusters.

    Args:
        regression: The fold's outcome regression.
        residuals: Those of the regression's people, as (people, columns).
        targets: The policies and averages.
        weighted: Whether to work out the exposure weights. A caller that needs only the plug-in saves that time.
    """
    cohort = regression.cohort
    by_target = [PersonSums.zeros(target.policy, len(regression.clusters), residuals.shape[1]) for target in targets]
    term_maker = _TermMaker(regression, [target.policy for target in targets], weighted)
    analysed = np.flatnonzero(cohort.analysed[regression.people])
    numbers_a_person = max(sums.plug_in[0].size for sums in by_target)

    for positions, means in regression.by_peer_count(analysed, numbers_a_person):
        people = regression.people[positions]
        cluster = np.searchsorted(regression.clusters, cohort.cluster[people])
        for policy, terms in term_maker.terms(people, means, residuals[positions]):
            correction = terms.weight[..., None] * terms.deviation
            for target, sums in zip(targets, by_target, strict=True):
                if target.policy is policy:
                    sums.add(terms, correction, target.weights(people), cluster)
    return by_target


class _TermMaker:
    """Works out each policy's terms, for people who have one number of peers."""

    def __init__(self, regression: OutcomeRegression, policies: list[Any], weighted: bool) -> None:
        self._cohort = regression.cohort
        self._treatment = regression.treatment
        self._policies = list(dict.fromkeys(policies))
        self._weighted = weighted
        self._propensity = _propensity_of_the_eligible(regression)
        self._inverse_probabilities = {
            policy: policy.inverse_probabilities(self._cohort)
            for policy in self._policies
            if isinstance(policy, AsAssigned)
        }

    def terms(self, people: Array, means: Array, residuals: Array) -> Iterator[tuple[Any, _PersonTerms]]:
        """Yield each policy with its terms.

        Args:
            people: Positions in the cohort.
            means: Their g, as (people, own treatment, treated peers, columns).
            residuals: Their residuals, as (people, columns).
        """
        batch = None
        for policy in self._policies:
            if isinstance(policy, AsAssigned):
                yield policy, self._of_arms(policy, people, means, residuals)
            else:
                batch = batch or self._neighbourhoods(people)
                yield policy, self._of_policy(policy, batch, people, means, residuals)

    def _of_arms(self, policy: AsAssigned, people: Array, means: Array, residuals: Array) -> _PersonTerms:
        """Return the terms of a trial's own arms."""
        exposure = self._cohort.exposure
        plug_in = policy.expected(means)
        _leave_untreated(plug_in, ~exposure.eligible[people])

        is_in_arm = policy.assignment.arm[self._cohort.cluster[people], None] == policy.arms
        weight = is_in_arm[..., None] * self._inverse_probabilities[policy][people, None]
        fitted = means[np.arange(len(people)), exposure.treatment[people], exposure.treated_peers[people]]
        # With censoring, this is the outcome's doubly robust stand-in.
        outcome = fitted + residuals
        coverage = np.broadcast_to(policy.assignment.coverage[policy.arms], is_in_arm.shape)
        return _PersonTerms(plug_in, weight, outcome[:, None, None] - plug_in, coverage)

    def _of_policy(
        self, policy: CountPolicy, batch: ClusterBatch, people: Array, means: Array, residuals: Array
    ) -> _PersonTerms:
        """Return the terms of a policy, from the batch of these people's neighbourhoods."""
        tables = policy.tables(batch, Subsampling())
        plug_in = tables.apply_to_first(means)
        weight = _exposure_weights(policy, batch, tables.counts) if self._weighted else np.zeros(plug_in.shape[:3])
        is_ineligible = ~self._cohort.exposure.eligible[people]
        _leave_untreated(plug_in, is_ineligible)
        _leave_untreated(weight, is_ineligible)
        coverage = np.where(is_ineligible[:, None], tables.coverage, coverage_of_first(policy, batch, tables))
        return _PersonTerms(plug_in, weight, residuals[:, None, None], coverage)

    def _neighbourhoods(self, people: Array) -> ClusterBatch:
        """Return each person with their peers as a small cluster, under the treatment model H."""
        batch = neighbourhoods(self._cohort, people, self._propensity)
        if isinstance(self._treatment, Assignment):
            return self._treatment.neighbourhoods(batch, self._cohort.exposure.eligible[people])
        return batch


def _propensity_of_the_eligible(regression: OutcomeRegression) -> Propensity:
    """Return the fitted treatment model with a row for every eligible person, or a blank that a design replaces."""
    eligible = regression.cohort.exposure.eligible
    linear = np.zeros(len(eligible))
    if isinstance(regression.treatment, Assignment):
        return Propensity(linear[eligible], "logit", 0.0)
    linear[regression.people] = regression.treatment.linear
    return Propensity(linear[eligible], regression.treatment.link, regression.treatment.sd)


def _leave_untreated(terms: Array, is_ineligible: Array) -> None:
    """Give the ineligible their term for mu_0 in mu as well, since no policy treats them."""
    terms[is_ineligible, :, _MU] = terms[is_ineligible, :, _MU_0]


def _exposure_weights(policy: CountPolicy, batch: ClusterBatch, count_probabilities: Array) -> Array:
    """Return the policy's probability of each first person's observed exposure over H's, as (people, values, 3).

    For mu the exposure is their own treatment and their treated peers. For mu_1 and mu_0 it is the treated peers alone,
    and only people with that treatment have weight.

    Args:
        policy: The policy.
        batch: Neighbourhoods, each of which begins with its own person.
        count_probabilities: The policy's distribution of the treated count, as (people, values, count).
    """
    rows = np.arange(len(count_probabilities))
    own_treatment = batch.treatment[:, 0]
    treated_peers = batch.treatment[:, 1:].sum(axis=1)
    given_count = policy.shares(batch)[rows, 0, :, treated_peers]
    if_untreated = count_probabilities[rows, :, treated_peers] * given_count[:, [0]]
    if_treated = count_probabilities[rows, :, treated_peers + 1] * given_count[:, [1]]

    of_exposure = np.where(own_treatment[:, None], if_treated, if_untreated)
    of_peers = if_treated + if_untreated
    under_policy = np.stack([of_exposure, of_peers, of_peers], axis=2)
    inverse_probability = members(own_treatment) * np.exp(-batch.log_observed_exposure[:, :1])
    return under_policy * inverse_probability[:, None]
