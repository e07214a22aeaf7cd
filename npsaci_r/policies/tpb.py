"""Treated proportion bound: the observed distribution of treatment, given that enough of the cluster is treated."""

from typing import Any, Self

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.messages import InputError, listing
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.count_tables import PointMass, Table, TableByAllocation, TableByCount
from npsaci_r.policies.tilted import TiltedPolicy
from npsaci_r.text import Notice

_FEW_CLUSTERS = 10


class TPB(TiltedPolicy):
    """Treatment as observed, conditional on a treated share of at least rho.

    Args:
        values: The bounds rho, each from 0 to 1.
        reference: The value with which the others are compared. At 0, treatment is as it was observed.
        name: What the tables call this policy.
    """

    symbol = "rho"

    def __init__(self, values: Any, reference: float | None = 0.0, name: str | None = None) -> None:
        super().__init__(values, 0.0 if reference is None else reference, name)
        self._require_range((self.grid >= 0) & (self.grid <= 1), "between 0 and 1")

    def _least_counts(self, size: Any) -> Array:
        # The slack makes 3/10 >= 0.3 hold whatever arithmetic made the grid.
        return np.ceil(np.multiply.outer(size, self.grid) - 1e-9).astype(int)

    def _clusters_meeting(self, cohort: Cohort, among: Array | slice = slice(None)) -> Array:
        return (cohort.treated_counts[:, None] >= self._least_counts(cohort.sizes))[among].sum(axis=0)

    def for_cohort(self, cohort: Cohort, subsample: int, weights: str) -> Self:
        if (unmet := self._clusters_meeting(cohort) == 0).any():
            raise InputError(
                f"No cluster meets the {self.name} bound rho = {listing(self.grid[unmet])}, so positivity fails: the "
                f"largest treated share is {(cohort.treated_counts / cohort.sizes).max():.3g}. Use smaller values."
            )
        return self

    def informative_clusters(self, cohort: Cohort, among: Array | slice = slice(None)) -> Array:
        """Means rest on the clusters that meet a bound, and contrasts also on those that meet one bound alone."""
        meeting = self._clusters_meeting(cohort, among)
        reference = meeting[self.reference_index]
        return np.array([meeting, np.minimum(np.abs(meeting - reference), np.minimum(meeting, reference))])

    def cautions(self, cohort: Cohort) -> list[Notice]:
        meeting = self._clusters_meeting(cohort)
        rare = (meeting < _FEW_CLUSTERS) & (meeting < cohort.cluster_count / 2)
        if not rare.any():
            return []
        warning = Notice(
            "rare-bound",
            "The positivity assumption is strained for the {policy} bound rho = {bounds}: as few as {meeting} of "
            "{clusters:,} <clusters> meet it. Use smaller values.",
            policy=self.name,
            bounds=listing(self.grid[rare]),
            meeting=meeting.min(),
            clusters=cohort.cluster_count,
        )
        return [warning]

    def log_tilt(self, batch: ClusterBatch) -> Array:
        return self.log_tilt_at(batch, np.arange(batch.size + 1)[None])

    def log_tilt_at(self, batch: ClusterBatch, counts: Array) -> Array:
        """log(Q / H): -log pr(bound met) where it is met."""
        least = self._least_counts(batch.size)
        log_met = batch.log_at_least[:, least]
        return np.where(counts[:, None, :] >= least[:, None], -log_met[..., None], -np.inf)

    def log_untilted(self, batch: ClusterBatch, allocations: Array) -> tuple[Array, Array]:
        log_h = batch.log_probability(allocations)[..., None]
        return log_h, log_h + batch.log_flip_ratio(allocations)

    def _observed_factor(self, batch: ClusterBatch) -> Array:
        """1(observed allocation meets the bound) / pr(bound met), as (clusters, values, 1)."""
        return np.exp(self.log_tilt_at(batch, batch.treatment.sum(axis=1, keepdims=True)))

    def log_counts(self, batch: ClusterBatch) -> Array:
        return batch.log_counts[:, None, :] + self.log_tilt(batch)

    def shares(self, batch: ClusterBatch) -> Array:
        return batch.shares

    def exact_tables(self, batch: ClusterBatch, counts: Array) -> list[Table]:
        observed = self._observed_factor(batch)
        return [TableByCount(counts * (1 - observed), batch.shares), PointMass(observed, batch.treatment)]

    def sampled_tables(self, batch: ClusterBatch, allocations: Array, own: Array, flipped: Array) -> list[Table]:
        """The part of the influence function that sits on the observed allocation is never subsampled."""
        observed = self._observed_factor(batch)
        kept = 1 - observed[..., None]
        return [
            TableByAllocation(allocations, own * kept, (own + flipped) * kept),
            PointMass(observed, batch.treatment),
        ]
