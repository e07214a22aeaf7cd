"""The plug-in sum: a fitted outcome regression, summed over a policy's count tables.

With g_j(t, k) the mean outcome of person j who has treatment t and k treated peers, and v_j their weight in the
average, a cluster's sum is

    sum over j, t and k of  v_j  table_j(t, k)  g_j(t, k).

That is the paper's sum over all 2^n allocations, since g depends on an allocation through (t, k) alone. The array of g
grows with the square of a cluster's size, so the work is cut into batches of clusters, people or outcome columns.
"""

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

# The parts of several policies' tables, each with the average that it is summed for.
_Parts = list[tuple[PooledTable, Average]]

_BATCH_NUMBERS = 1_000_000  # the size of a batch's largest array, unless one cluster needs more
_REGRESSION_NUMBERS = 24_000_000  # beyond this, a whole cluster's outcome columns are taken a few at a time


class OutcomeRegression:
    """A fitted outcome regression for some clusters of a cohort, with the sums that scores need of it.

    Args:
        cohort: The data.
        clusters: The positions of the clusters, in rising order. In cross-fitting they are one fold.
        features: The outcome model's features, with a row for each person of `clusters` in the cohort's order.
        treatment: The treatment model H: a known design, or a fitted model with the same rows as `features`.
        model: The fitted outcome model.
        outcomes: The outcomes whose means are wanted.

    Attributes:
        people: The positions in the cohort of the people of `clusters`.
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
        self.cohort = cohort
        self.clusters = clusters
        self.treatment = treatment
        is_included = np.isin(np.arange(cohort.cluster_count), clusters)
        self.people = np.flatnonzero(cohort.per_person(is_included))
        self._features = features
        self._model = model
        self._outcome_values = outcomes.on_grid(model.times)
        self._column_count = self._outcome_values.shape[1]

    def node_count(self, size: int) -> int:
        """Return how many quadrature nodes integrate the intercept out of H, in a cluster of this size."""
        if isinstance(self.treatment, Assignment):
            return 1
        nodes = intercept_nodes(self.treatment.sd, size, self.treatment.link)[0]
        return len(nodes)

    def batches(self, value_count: int, draws: int) -> Iterator[ClusterBatch]:
        """Yield the clusters in batches of one size that fit in memory. A batch holds only the eligible.

        Args:
            value_count: The number of policy values that the caller will score.
            draws: The number of allocations that it will draw for each cluster, or 0 for the exact sum.
        """
        sizes = self.cohort.exposure.eligible_sizes[self.clusters]
        for size in np.unique(sizes).tolist():
            numbers_a_person = max(
                2 * size * self._column_count,
                self.node_count(size),
                (value_count + self._column_count) * max(draws, 1),
            )
            numbers_a_cluster = max(size * numbers_a_person, 3 * value_count * self._column_count)
            for clusters in _in_pieces(self.clusters[sizes == size], numbers_a_cluster):
                yield self._batch(clusters, size)

    def _batch(self, clusters: Array, size: int) -> ClusterBatch:
        """Return these clusters, which have one size, with their treatment model."""
        if isinstance(self.treatment, Assignment):
            return self.treatment.batch(clusters, size)
        eligible = self.cohort.treatable
        rows = eligible.starts[clusters, None] + np.arange(size)
        propensity = Propensity(self.treatment.linear[self.positions(rows)], self.treatment.link, self.treatment.sd)
        return ClusterBatch.of_cohort(eligible, clusters, propensity)

    def positions(self, rows: Array) -> Array:
        """Return the positions among `people` of a batch's rows, which count only the eligible."""
        return np.searchsorted(self.people, self.cohort.exposure.eligible_rows[rows])

    def by_peer_count(self, positions: Array, other_numbers: int = 0) -> Iterator[tuple[Array, Array]]:
        """Yield people who have one number of peers, with g as (people, own treatment, treated peers, columns).

        Args:
            positions: Whom to yield, as positions among `people`.
            other_numbers: How many numbers the caller will hold for each person of a batch.
        """
        exposure = self.cohort.exposure
        peer_counts = exposure.peer_counts[self.people[positions]]
        for peer_count in np.unique(peer_counts).tolist():
            numbers_a_person = max(
                2 * (peer_count + 1) * self._column_count, other_numbers, exposure.numbers_for_pairs(peer_count)
            )
            for piece in _in_pieces(positions[peer_counts == peer_count], numbers_a_person):
                yield piece, self._of_all_columns(self._features[piece], peer_count + 1)

    def means(self, batch: ClusterBatch) -> Iterator[Array]:
        """Yield g as (clusters, people, own treatment, treated peers, columns), for some columns at a time."""
        for regression in self._of_some_columns:
            yield self._means(regression, batch.rows, batch.size)

    def sums(self, batch: ClusterBatch, tables: Sequence[PolicyTables], averages: Sequence[Average]) -> list[Array]:
        """Return the plug-in sums of a batch, each as (clusters, values, 3, columns).

        Args:
            batch: The clusters.
            tables: Some policies' tables for them.
            averages: The average that goes with each of `tables`.
        """
        if all(policy_tables.poolable for policy_tables in tables):
            sums = self._sums_of_pooled_tables(batch, tables, averages)
        else:
            sums = self._sums_of_full_tables(batch, tables, averages)

        with_ineligible = [average for average in averages if average.has_ineligible]
        if with_ineligible:
            ineligible_means = self._means_of_the_ineligible(batch, with_ineligible)
            for total, policy_tables, average in zip(sums, tables, averages, strict=True):
                if average.has_ineligible:
                    total += policy_tables.apply_to_first(ineligible_means[average])
        return sums

    @cached_property
    def _of_all_columns(self) -> Regression:
        return self._model.regression(self._outcome_values)

    @cached_property
    def _of_some_columns(self) -> list[Regression]:
        """Regressions that share out the outcome columns, so that the largest cluster's means fit in memory."""
        largest_size = int(self.cohort.exposure.eligible_sizes[self.clusters].max())
        width = max(_REGRESSION_NUMBERS // (2 * largest_size**2), 1)
        return [
            self._model.regression(self._outcome_values[:, first : first + width])
            for first in range(0, self._column_count, width)
        ]

    @cached_property
    def _addends(self) -> list[Addend]:
        """g as a sum of pieces, which for a survival model are much smaller than g itself."""
        if isinstance(self._model, SurvivalModel):
            return self._model.addends(self._outcome_values)
        return [Addend(self._of_all_columns, self._column_count)]

    def _means(self, regression: Regression, rows: Array, size: int) -> Array:
        """Return the regression of (clusters, people) rows, with those as its first two axes."""
        means = regression(self._features[self.positions(rows.ravel())], size)
        return means.reshape(*rows.shape, *means.shape[1:])

    def _weights(self, average: Average, rows: Array) -> Array:
        """Return the weight in an average of each of a batch's rows."""
        return average.weight[self.cohort.exposure.eligible_rows[rows]]

    def _means_of_the_ineligible(self, batch: ClusterBatch, averages: list[Average]) -> dict[Average, Array]:
        """Return the weighted sum of g over a cluster's ineligible people, as if it were one eligible person's g.

        Their means depend on the cluster's treated count alone. That count is the first eligible person's treatment
        plus their treated peers, so that person's table serves. Each sum is (clusters, 2, treated peers, columns).
        """
        cluster = self.cohort.cluster[self.people]
        is_wanted = np.isin(cluster, batch.clusters) & ~self.cohort.exposure.eligible[self.people]
        shape = (len(batch.clusters), batch.size + 1, self._column_count)
        by_count = {average: np.zeros(shape) for average in averages}
        for positions, means in self.by_peer_count(np.flatnonzero(is_wanted)):
            place_in_batch = np.searchsorted(batch.clusters, cluster[positions])
            untreated_means = means[:, 0]
            for average, total in by_count.items():
                weight = average.weight[self.people[positions], None, None]
                np.add.at(total, place_in_batch, weight * untreated_means)
        return {average: np.stack([total[:, :-1], total[:, 1:]], axis=1) for average, total in by_count.items()}

    def _sums_of_pooled_tables(
        self, batch: ClusterBatch, tables: Sequence[PolicyTables], averages: Sequence[Average]
    ) -> list[Array]:
        """Return `sums` by summing over people first and over policy values second, so a fine grid costs little."""
        parts: list[Any] = []
        for policy_tables, average in zip(tables, averages, strict=True):
            parts += [(part, average) for part in policy_tables.parts]
        pooled, basis = self._pooled(batch, parts)

        # A generator, so that only one part's sums by value are in memory beside the total.
        by_value = (part.by_value(over_people) for (part, _), over_people in zip(parts, pooled, strict=True))
        sums = []
        for policy_tables in tables:
            total = _total(islice(by_value, len(policy_tables.parts)))
            sums.append(_in_all_columns(total, basis))
        return sums

    def _pooled(self, batch: ClusterBatch, parts: _Parts) -> tuple[list[Array], Array | None]:
        """Return each part's sum over people, and the basis that is still to be applied to its columns, if any.

        With one addend the basis can wait, so that the sums by policy value have few columns too.
        """
        if len(self._addends) == 1:
            (addend,) = self._addends
            return self._pooled_addend(addend, batch, parts), addend.basis
        by_addend = []
        for addend in self._addends:
            pooled = self._pooled_addend(addend, batch, parts)
            by_addend.append([_in_all_columns(over_people, addend.basis) for over_people in pooled])
        return [_total(of_one_part) for of_one_part in zip(*by_addend, strict=True)], None

    def _pooled_addend(self, addend: Addend, batch: ClusterBatch, parts: _Parts) -> list[Array]:
        """Return each part's sum of one addend over people, who are taken a few at a time."""
        levels = addend.levels(batch.size)
        level_count = levels[-1] + 1
        numbers_a_person = 2 * len(batch.rows) * max(level_count * addend.width, batch.size)
        step = max(_BATCH_NUMBERS // numbers_a_person, 1)

        totals: list[Any] = [0.0] * len(parts)
        for first in range(0, batch.size, step):
            people = slice(first, first + step)
            rows = batch.rows[:, people]
            means = self._means(addend.means, rows, batch.size)
            for index, (part, average) in enumerate(parts):
                totals[index] += part.pool(means, levels, self._weights(average, rows), people)
        return totals

    def _sums_of_full_tables(
        self, batch: ClusterBatch, tables: Sequence[PolicyTables], averages: Sequence[Average]
    ) -> list[Array]:
        """Return `sums` for tables that need all of a cluster's people at once."""
        column_blocks: list[list[Array]] = [[] for _ in tables]
        distinct_averages = list(dict.fromkeys(averages))
        for means in self.means(batch):
            for average in distinct_averages:
                weight = self._weights(average, batch.rows)[:, :, None, None, None]
                # The means may be very large, so the last average to need them overwrites them.
                is_last = average is distinct_averages[-1]
                weighted = np.multiply(means, weight, out=means if is_last else None)
                for blocks, policy_tables, its_average in zip(column_blocks, tables, averages, strict=True):
                    if its_average is average:
                        blocks.append(policy_tables.apply(weighted))
        return [_side_by_side(blocks) for blocks in column_blocks]


def _in_pieces(items: Array, numbers_an_item: int) -> list[Array]:
    """Return consecutive pieces of `items` that each fit in a batch."""
    step = max(_BATCH_NUMBERS // numbers_an_item, 1)
    return [items[first : first + step] for first in range(0, len(items), step)]


def _total(arrays: Iterable[Array]) -> Array:
    """Return the sum of the arrays, in the first one's memory."""
    return reduce(iadd, arrays)


def _side_by_side(blocks: list[Array]) -> Array:
    """Return the blocks joined along their last axis, without copying a single one."""
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate(blocks, axis=-1)


def _in_all_columns(sums: Array, basis: Array | None) -> Array:
    """Return sums of an addend's few columns as sums of the outcome columns."""
    if basis is None:
        return sums
    in_full = sums.reshape(-1, len(basis)) @ basis
    return in_full.reshape(*sums.shape[:-1], -1)
