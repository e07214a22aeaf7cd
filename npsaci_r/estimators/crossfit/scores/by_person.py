"""The estimating function, person by person: for a trial's own arms, and where each person has their own peers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment
from npsaci_r.estimators.crossfit.scores.plug_in import OutcomeRegression
from npsaci_r.learners.models import Propensity
from npsaci_r.policies.base import CountPolicy, Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.neighbourhoods import neighbourhoods
from npsaci_r.policies.tables.weights import members
from npsaci_r.study.populations import Target


@dataclass
class PersonSums:
    """One target's sums over each of a fold's clusters."""

    plug_in: Array  # (clusters, values, 3, columns)
    correction: Array  # the weighted residuals, shaped the same
    weights: Array  # (3, clusters, values, 3): of the weights, their squares, and their products with the reference's
    coverage: Array  # (values,)
    reference: int

    @property
    def spread(self) -> Array:
        """The squares and products, as shares of what they would be if one person had the cluster's whole weight."""
        totals, *moments = self.weights
        return np.array(moments) / np.maximum([totals**2, totals * totals[:, [self.reference]]], 1e-300)


def person_sums(
    regression: OutcomeRegression, residuals: Array, targets: list[Target], weighted: bool = True
) -> list[PersonSums]:
    """The plug-in sum over each person's own exposures; and if `weighted`, their residual times its exposure weight."""
    cohort, clusters = regression.cohort, regression.clusters
    found = []
    for policy in (each.policy for each in targets):
        cells, columns = (len(clusters), len(policy.grid), 3), residuals.shape[1]
        zeros = np.zeros((*cells, columns)), np.zeros((*cells, columns)), np.zeros((3, *cells)), np.zeros(cells[1])
        found.append(PersonSums(*zeros, policy.reference_index))
    terms = _Terms(regression, [each.policy for each in targets], weighted)
    room = max(each.plug_in[0].size for each in found)
    for places, means in regression.by_peer_count(np.flatnonzero(cohort.analysed[regression.people]), room):
        people = regression.people[places]
        present, position = np.unique(np.searchsorted(clusters, cohort.cluster[people]), return_inverse=True)
        layout = position, np.arange(len(people) + 1)
        for policy, plug_in, weight, outcome, coverage in terms.of(people, means, residuals[places]):
            correction = weight[..., None] * outcome
            for target, sums in zip(targets, found, strict=True):
                if target.policy is not policy:
                    continue
                sums.coverage += target.average.weight[people] @ coverage
                for mean, own in enumerate(target.weights(people).T):
                    by_cluster = sparse.csc_array((own, *layout), (len(present), len(people)))
                    for total, each in ((sums.plug_in, plug_in), (sums.correction, correction)):
                        flat = by_cluster @ each[:, :, mean].reshape(len(people), -1)
                        total[present, :, mean] += flat.reshape(len(present), len(policy.grid), -1)
                    ratio = weight[:, :, mean]
                    factors = 1.0, own[:, None] * ratio, own[:, None] * ratio[:, [policy.reference_index]]
                    for total, factor in zip(sums.weights, factors, strict=True):
                        total[present, :, mean] += by_cluster @ (ratio * factor)
    return found


class _Terms:
    """For each policy and person: the plug-in, the weight, what it multiplies, and the policy's treated share."""

    def __init__(self, regression: OutcomeRegression, policies: list[Any], weighted: bool) -> None:
        self._cohort, self._treatment, self._weighted = regression.cohort, regression.treatment, weighted
        self._policies = list(dict.fromkeys(policies))
        self._inverse = {
            each: each.inverse_chances(self._cohort) for each in self._policies if isinstance(each, AsAssigned)
        }
        linear, fitted = np.zeros(len(self._cohort.time)), regression.treatment
        if isinstance(fitted, Propensity):
            linear[regression.people] = fitted.linear
        link, sd = (fitted.link, fitted.sd) if isinstance(fitted, Propensity) else ("logit", 0.0)
        self._propensity = Propensity(linear[self._cohort.can_be_treated], link, sd)

    def of(self, people: Array, means: Array, residuals: Array) -> Iterator[tuple[Any, Array, Array, Array, Array]]:
        cohort, batch = self._cohort, None
        own, peers, outside = cohort.treatment[people], cohort.treated_peers[people], ~cohort.can_be_treated[people]
        for policy in self._policies:
            if isinstance(policy, AsAssigned):
                plug_in = policy.expected(means)
                plug_in[outside, :, 0] = plug_in[outside, :, 2]
                inside = policy.assignment.arm[cohort.cluster[people], None] == policy.arms
                weight = inside[..., None] * self._inverse[policy][people, None]
                # The outcome less its expectation, so that nothing is assumed of how peers matter.
                outcome = (means[np.arange(len(people)), own, peers] + residuals)[:, None, None] - plug_in
                coverage = np.broadcast_to(policy.assignment.coverage[policy.arms], inside.shape)
            else:
                batch = batch or self._neighbourhoods(people)
                tables = policy.tables(batch, Subsampling())
                plug_in, outcome, coverage = tables.apply_to_first(means), residuals[:, None, None], tables.coverage
                weight = (
                    _exposure_weights(policy, batch, tables.counts) if self._weighted else np.zeros(plug_in.shape[:3])
                )
                plug_in[outside, :, 0], weight[outside, :, 0] = plug_in[outside, :, 2], weight[outside, :, 2]
            yield policy, plug_in, weight, outcome, coverage

    def _neighbourhoods(self, people: Array) -> ClusterBatch:
        batch = neighbourhoods(self._cohort, people, self._propensity)
        if isinstance(self._treatment, Assignment):
            return self._treatment.neighbourhoods(batch, self._cohort.can_be_treated[people])
        return batch


def _exposure_weights(policy: CountPolicy, batch: ClusterBatch, counts: Array) -> Array:
    """The policy's table over H's, at the first person's observed exposure, as (people, values, 3)."""
    rows, own, peers = np.arange(len(counts)), batch.treatment[:, 0], batch.treatment[:, 1:].sum(axis=1)
    shares = policy.shares(batch)[rows, 0, :, peers]
    untreated, treated = (counts[rows, :, peers + each] * shares[:, [each]] for each in (0, 1))
    tables = np.stack([np.where(own[:, None], treated, untreated), *[treated + untreated] * 2], axis=2)
    return tables * (members(own) * np.exp(-batch.log_observed_exposure[:, :1]))[:, None]
