"""The plug-in sum of each kind of exposure: over a whole cluster's treatments, or over each person's own peers'."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.exposure import Exposure, NamedPeers, WholeClusters
from npsaci_r.estimators.crossfit.scores.by_person import person_sums
from npsaci_r.estimators.crossfit.scores.plug_in import OutcomeRegression
from npsaci_r.policies.base import PolicyTables
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.study.populations import Target


class PlugIn(ABC):
    """The plug-in sums of some targets in one fold.

    Args:
        regression: The fold's outcome regression.
        residuals: Those of the regression's people, as (people, columns).
        targets: The policies and averages.
    """

    def __init__(self, regression: OutcomeRegression, residuals: Array, targets: list[Target]) -> None:
        self._regression = regression
        self._residuals = residuals
        self._targets = targets

    @abstractmethod
    def of_batch(self, batch: ClusterBatch, tables: Sequence[PolicyTables]) -> list[Array]:
        """Return each target's sums as (clusters, values, 3, columns), in arrays that the caller may overwrite.

        Args:
            batch: Some of the fold's clusters.
            tables: Each target's tables for them.
        """

    @abstractmethod
    def over_fold(self) -> Array:
        """Return the sum over the fold, as (targets, values, 3, columns), for targets that share one grid."""


class _OverWholeClusters(PlugIn):
    def of_batch(self, batch: ClusterBatch, tables: Sequence[PolicyTables]) -> list[Array]:
        return self._regression.sums(batch, tables, [target.average for target in self._targets])

    def over_fold(self) -> Array:
        by_batch = []
        for batch in self._regression.batches(len(self._targets[0].policy.grid), 0):
            tables = [target.policy.own_tables(batch) for target in self._targets]
            by_batch.append([sums.sum(axis=0) for sums in self.of_batch(batch, tables)])
        return np.sum(by_batch, axis=0)


class _OverNamedPeers(PlugIn):
    @cached_property
    def _by_cluster(self) -> list[Array]:
        by_target = person_sums(self._regression, self._residuals, self._targets, weighted=False)
        return [sums.plug_in for sums in by_target]

    def of_batch(self, batch: ClusterBatch, tables: Sequence[PolicyTables]) -> list[Array]:
        places = np.searchsorted(self._regression.clusters, batch.clusters)
        return [sums[places] for sums in self._by_cluster]

    def over_fold(self) -> Array:
        return np.array([sums.sum(axis=0) for sums in self._by_cluster])


_PLUG_INS: dict[type[Exposure], type[PlugIn]] = {WholeClusters: _OverWholeClusters, NamedPeers: _OverNamedPeers}


def plug_in_for(regression: OutcomeRegression, residuals: Array, targets: list[Target]) -> PlugIn:
    """Return the plug-in sums that suit the cohort's exposure. The arguments are those of `PlugIn`."""
    return _PLUG_INS[type(regression.cohort.exposure)](regression, residuals, targets)
