"""Peers named by one column: those who share its value, or those whom it marks."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.columns import Columns
from npsaci_r.data.peers.base import Pairs, Peers, require_room
from npsaci_r.data.source import Source


@dataclass(frozen=True)
class Sharing(Peers):
    """A person's peers are those in their cluster who have the same value of a column.

    Args:
        column: The column, such as the household within a village. Its values may repeat across clusters.
    """

    column: Hashable

    @property
    def columns(self) -> list[Hashable]:
        return [self.column]

    def describe(self) -> str:
        return f"those with the same {self.column}"

    def gaps(self, source: Source) -> dict[Hashable, Array]:
        return {self.column: roles.SHARING.read(source, self.column).codes < 0}

    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> Pairs:
        codes, labels = roles.SHARING.read(source, self.column)
        is_known = (cluster >= 0) & (codes >= 0)
        group, _ = pd.factorize(cluster.astype(np.int64) * len(labels) + codes)
        return _pairs_within_groups(np.where(is_known, group, -1), is_peer=is_known)


@dataclass(frozen=True)
class Among(Sharing):
    """A person's peers are those in their cluster whom a column marks.

    Args:
        column: A yes/no column that marks, for example, the children or the index case.
    """

    def describe(self) -> str:
        return f"those marked by {self.column}"

    def gaps(self, source: Source) -> dict[Hashable, Array]:
        return {self.column: np.isnan(roles.AMONG.read(source, self.column).values)}

    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> Pairs:
        is_marked = roles.AMONG.read(source, self.column).values == 1
        return _pairs_within_groups(cluster, is_peer=is_marked)


def _pairs_within_groups(group: Array, is_peer: Array) -> Pairs:
    """Link everyone who has a group, which is a number from 0, to each member of it who `is_peer`."""
    in_a_group = group >= 0
    members = _membership(group, in_a_group)
    peers = _membership(group, in_a_group & is_peer)
    require_room(members.sum(axis=0) @ peers.sum(axis=0) - peers.sum())
    links = (members @ peers.T).tocoo()
    return Pairs(links.row, links.col)


def _membership(group: Array, is_counted: Array) -> sparse.csr_array:
    """Return a (rows, groups) matrix that marks the group of each row that is counted."""
    rows = np.flatnonzero(is_counted)
    return sparse.csr_array((np.ones(len(rows)), (rows, group[rows])), shape=(len(group), int(group.max()) + 1))
