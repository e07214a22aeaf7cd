"""The share of a population's eligible people whom a policy treats.

Under most policies some people are likelier to be treated than others, so a subgroup's share is not its clusters'.
It is the policy's mean of an outcome that is 1 for the treated, which the count tables give as they do any other.
"""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.inference.estimands import MU
from npsaci_r.policies.base import CountPolicy, PolicyTables
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.study.populations import Target


class Coverage:
    """Works out each target's coverage, where a person's peers are their whole cluster.

    Args:
        cohort: The data.
        targets: The policies and averages.
    """

    def __init__(self, cohort: Cohort, targets: list[Target]) -> None:
        self._eligible_rows = cohort.exposure.eligible_rows
        self._eligible_shares = {
            target: target.average.weight[self._eligible_rows].sum() / target.average.weight.sum() for target in targets
        }

    def of_batch(self, target: Target, batch: ClusterBatch, tables: PolicyTables) -> Array:
        """Return a batch's part of a target's coverage, as (values,). Over all the clusters, its mean is the coverage.

        Args:
            target: The policy and the average.
            batch: Some clusters.
            tables: The policy's tables for them.
        """
        eligible_share = self._eligible_shares[target]
        if eligible_share == 0:  # the ineligible have the coverage of those around them
            return target.average.totals[batch.clusters] @ tables.coverage
        weight = target.average.weight[self._eligible_rows[batch.rows]] / eligible_share
        if not target.policy.is_distribution or (weight == weight[:, :1]).all():
            return weight.sum(axis=1) @ tables.coverage
        if isinstance(target.policy, CountPolicy):
            tables = target.policy.own_tables(batch)  # these are exact, even where allocations are drawn
        is_treated = np.zeros((*weight.shape, 2, batch.size, 1))
        is_treated[:, :, 1] = weight[..., None, None]
        return tables.apply(is_treated)[:, :, MU, 0].sum(axis=0)


def coverage_of_first(policy: CountPolicy, batch: ClusterBatch, tables: PolicyTables) -> Array:
    """Return the probability that a policy treats the first person of each neighbourhood, as (people, values).

    Args:
        policy: The policy.
        batch: Each person with their peers.
        tables: The policy's tables for them.
    """
    first_is_treated = policy.shares(batch)[:, 0, 1]  # given each count of treated people from 1 up
    return np.einsum("pvk,pk->pv", tables.counts[:, :, 1:], np.broadcast_to(first_is_treated, batch.rows.shape))
