"""The plug-in sum: a fitted outcome regression, summed over a policy's tables."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import islice
from operator import iadd
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment
from npsaci_r.learners.addends import Addend
from npsaci_r.learners.models import OutcomeModel, Propensity, Regression, SurvivalModel
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.policies.base import PolicyTables
from npsaci_r.policies.tables.batch import ClusterBatch, intercept_nodes
from npsaci_r.policies.tables.count_tables import PooledTable
from npsaci_r.study.populations import Average

_Parts = list[tuple[PooledTable, Average]]

_BATCH_NUMBERS = 1_000_000  # the size of a batch's largest array, unless one cluster needs more
_REGRESSION_NUMBERS = 24_000_000  # beyond this, a whole cluster's outcome columns are taken a few at a time


class OutcomeRegression:
    """The plug-in sum over allocations for some clusters of a cohort, in batches of one size.

    `features` and a fitted `treatment` model have one row for each person of `clusters`, in the cohort's order.
    """

    def __init__(
        self,
        cohort: Cohort,
        clusters: Array,
        features: Array,
        treatment: Propensity | Assignment,
        model: OutcomeModel,
        outcomes: OutcomeColumns,
    ) -> None:
        self.cohort, self.clusters, self._features, self.treatment = cohort, clusters, features, treatment
        self._cohort = cohort.treatable  # batches hold only the eligible
        self.people = np.flatnonzero(cohort.per_person(np.isin(np.arange(cohort.cluster_count), clusters)))
        self._model, self._values = model, outcomes.on_grid(model.times)

    @cached_property
    def _addends(self) -> list[Addend]:
        if isinstance(self._model, SurvivalModel):
            return self._model.addends(self._values)
        return [Addend(self._model.regression(self._values), self._values.shape[1])]

    @cached_property
    def _by_columns(self) -> list[Regression]:
        values, largest = self._values, int(self._cohort.sizes[self.clusters].max())
        width = max(_REGRESSION_NUMBERS // (2 * largest**2), 1)
        return [self._model.regression(values[:, first : first + width]) for first in range(0, values.shape[1], width)]

    def node_count(self, size: int) -> int:
        """How many quadrature nodes integrate the cluster intercept out of the treatment model H."""
        model = self.treatment
        return len(intercept_nodes(model.sd, size, model.link)[0]) if isinstance(model, Propensity) else 1

    def batches(self, value_count: int, draws: int) -> Iterator[ClusterBatch]:
        """The clusters, in batches of one size that fit in memory, each with its treatment model H."""
        cohort, model, columns = self._cohort, self.treatment, self._values.shape[1]
        sizes = cohort.sizes[self.clusters]
        for size in np.unique(sizes).tolist():
            per_person = max(2 * size * columns, self.node_count(size), (value_count + columns) * max(draws, 1))
            step = max(_BATCH_NUMBERS // max(size * per_person, 3 * value_count * columns), 1)
            same_size = self.clusters[sizes == size]
            for clusters in np.split(same_size, range(step, len(same_size), step)):
                if isinstance(model, Assignment):
                    yield model.batch(clusters, size)
                else:
                    linear = model.linear[self.positions(cohort.starts[clusters, None] + np.arange(size))]
                    yield ClusterBatch.of_cohort(cohort, clusters, Propensity(linear, model.link, model.sd))

    def positions(self, rows: Array) -> Array:
        """From a batch's rows to places among `people`."""
        return np.searchsorted(self.people, self.cohort.eligible_rows[rows])

    @cached_property
    def _whole(self) -> Regression:
        return self._model.regression(self._values)

    def by_peer_count(self, places: Array, also: int = 0) -> Iterator[tuple[Array, Array]]:
        """Some of `people` at a time, with their means as (people, own treatment, treated peers, columns).

        The caller needs room for `also` numbers a person.
        """
        counts = self.cohort.peer_counts[self.people[places]]
        for count in np.unique(counts).tolist():
            alike, numbers = places[counts == count], 2 * (count + 1) * self._values.shape[1]
            step = max(_BATCH_NUMBERS // max(numbers, also, 0 if self.cohort.links is None else count**2 // 2), 1)
            for some in np.split(alike, range(step, len(alike), step)):
                yield some, self._whole(self._features[some], count + 1)

    def means(self, batch: ClusterBatch) -> Iterator[Array]:
        """Mean outcomes as (clusters, people, own treatment, treated peers, columns), some columns at a time."""
        return (self._means(part, batch.rows, batch.size) for part in self._by_columns)

    def _means(self, regression: Regression, rows: Array, size: int) -> Array:
        means = regression(self._features[self.positions(rows.ravel())], size)
        return means.reshape(*rows.shape, *means.shape[1:])

    def sums(self, batch: ClusterBatch, tables: Sequence[PolicyTables], averages: Sequence[Average]) -> list[Array]:
        """For each policy's tables and the average beside them, (clusters, values, 3, columns)."""
        poolable = all(each.poolable for each in tables)
        sums = (self._sums_of_pooled_tables if poolable else self._sums_of_full_tables)(batch, tables, averages)
        if any(each.has_ineligible for each in averages):
            outside = self._of_the_ineligible(batch, [each for each in averages if each.has_ineligible])
            for total, policy, average in zip(sums, tables, averages, strict=True):
                total += policy.apply_to_first(outside[average]) if average in outside else 0
        return sums

    def _of_the_ineligible(self, batch: ClusterBatch, averages: list[Average]) -> dict[Average, Array]:
        """Their weighted means depend on the treated count alone, so the first eligible member can stand for them."""
        cluster, size = self.cohort.cluster[self.people], batch.size
        totals = {each: np.zeros((len(batch.clusters), size + 1, self._values.shape[1])) for each in averages}
        outside = np.isin(cluster, batch.clusters) & ~self.cohort.can_be_treated[self.people]
        for places, means in self.by_peer_count(np.flatnonzero(outside)):
            for average, total in totals.items():
                weighted = average.weight[self.people[places], None, None] * means[:, 0]
                np.add.at(total, np.searchsorted(batch.clusters, cluster[places]), weighted)
        return {each: np.stack([total[:, :-1], total[:, 1:]], axis=1) for each, total in totals.items()}

    def _sums_of_pooled_tables(
        self, batch: ClusterBatch, tables: Sequence[PolicyTables], averages: Sequence[Average]
    ) -> list[Array]:
        parts: list[Any] = [(part, own) for each, own in zip(tables, averages, strict=True) for part in each.parts]
        pooled, basis = self._pooled(batch, parts)
        by_part = (part.by_value(total) for (part, _), total in zip(parts, pooled, strict=True))
        return [_in_full(_total(islice(by_part, len(each.parts))), basis) for each in tables]

    def _pooled(self, batch: ClusterBatch, parts: _Parts) -> tuple[list[Array], Array | None]:
        """Each part's sum over people, and the basis if it can wait, so that the next step has few columns too."""
        if len(self._addends) == 1:
            return self._pooled_addend(self._addends[0], batch, parts), self._addends[0].basis
        by_addend = [
            [_in_full(each, addend.basis) for each in self._pooled_addend(addend, batch, parts)]
            for addend in self._addends
        ]
        return [_total(each) for each in zip(*by_addend, strict=True)], None

    def _pooled_addend(self, addend: Addend, batch: ClusterBatch, parts: _Parts) -> list[Array]:
        levels, totals = addend.levels(batch.size), list[Any]([0.0] * len(parts))
        step = max(_BATCH_NUMBERS // (2 * len(batch.rows) * max((levels[-1] + 1) * addend.width, batch.size)), 1)
        for people in (slice(first, first + step) for first in range(0, batch.size, step)):
            rows = batch.rows[:, people]
            means = self._means(addend.means, rows, batch.size)
            for index, (part, average) in enumerate(parts):
                totals[index] += part.pool(means, levels, average.weight[self.cohort.eligible_rows[rows]], people)
        return totals

    def _sums_of_full_tables(
        self, batch: ClusterBatch, tables: Sequence[PolicyTables], averages: Sequence[Average]
    ) -> list[Array]:
        pieces: list[list[Array]] = [[] for _ in tables]
        distinct = list(dict.fromkeys(averages))
        for means in self.means(batch):
            for average in distinct:
                weight = average.weight[self.cohort.eligible_rows[batch.rows]][:, :, None, None, None]
                weighted = np.multiply(means, weight, out=means if average is distinct[-1] else None)
                for piece, policy, own_average in zip(pieces, tables, averages, strict=True):
                    if own_average is average:
                        piece.append(policy.apply(weighted))
        return [piece[0] if len(piece) == 1 else np.concatenate(piece, axis=-1) for piece in pieces]


def _total(arrays: Iterable[Array]) -> Array:
    """Their sum, in the first one's memory."""
    return reduce(iadd, arrays)


def _in_full(sums: Array, basis: Array | None) -> Array:
    return sums if basis is None else (sums.reshape(-1, len(basis)) @ basis).reshape(*sums.shape[:-1], -1)
