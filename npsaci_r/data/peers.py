"""Whose treatment can affect a person, where that is not everyone in their cluster."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from npsaci_r.arrays import Array
from npsaci_r.data.columns import Columns
from npsaci_r.data.formats.read import as_frame
from npsaci_r.data.parsing.text import as_text, rows_of
from npsaci_r.data.roles import read_yes_no
from npsaci_r.data.source import Source
from npsaci_r.data.values import read_groups, read_numbers
from npsaci_r.messages import InputError, listing, require_flag
from npsaci_r.text import option

MAX_LINKS = 20_000_000
_MANY_LOST = 0.1
_EARTH_RADIUS = 6_371_008.8  # metres


class Peers(ABC):
    """A rule that names each person's peers within their cluster."""

    @property
    def columns(self) -> list[Hashable]:
        return []

    def gaps(self, source: Source) -> dict[Hashable, Array]:
        """By column, the rows whose peers cannot be known."""
        return {name: as_text(source.used[name]).isna().to_numpy() for name in self.columns}

    @abstractmethod
    def describe(self) -> str:
        """Who the peers are, in words."""

    @abstractmethod
    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> tuple[Array, Array, int]:
        """The rows of people and of their peers within clusters, and how many links joined two clusters.

        `cluster` is -1 for someone who is not kept.
        """

    def links(self, source: Source, columns: Columns, cluster: Array, kept: Array) -> sparse.csr_array:
        """A (rows, rows) matrix in which a person's row marks their peers."""
        person, peer, between = self._pairs(source, columns, np.where(kept, cluster, -1))
        other = person != peer
        links = sparse.csr_array((np.ones(other.sum()), (person[other], peer[other])), shape=(len(kept), len(kept)))
        links.data[:] = 1  # a link that is listed twice counts once
        if not links.nnz:
            raise InputError(f"With peers={self!r}, no one has a peer in their own cluster. {self._advice}")
        if between:
            share = between / (between + links.nnz)
            text = f"Dropped {between:,} links between clusters ({share:.0%} of all links)."
            if share > _MANY_LOST:
                source.notices.append(
                    f"{text} Clusters must not affect one another: spillover along those links is missed, and "
                    "confidence intervals may be too narrow. Use larger clusters that hold most links."
                )
            else:
                source.notes.append(text)
        return links

    _advice = "Check that column, and the cluster column."


def _require_room(links: float) -> None:
    if links > MAX_LINKS:
        raise InputError(f"peers would make {links:,.0f} links, and the limit is {MAX_LINKS:,}. Name fewer peers.")


def _within_groups(group: Array, is_peer: Array) -> tuple[Array, Array, int]:
    """Everyone with a group of 0 or more, and each member of that group who `is_peer`."""
    rows = np.flatnonzero(group >= 0)
    shape = len(group), int(group.max()) + 1
    members, peers = (
        sparse.csr_array((np.ones(len(at)), (at, group[at])), shape) for at in (rows, rows[is_peer[rows]])
    )
    _require_room(members.sum(axis=0) @ peers.sum(axis=0) - peers.sum())
    pairs = (members @ peers.T).tocoo()
    return pairs.row, pairs.col, 0


@dataclass(frozen=True)
class Sharing(Peers):
    """Those in a person's cluster who have the same value of `column`, such as the household within a village."""

    column: Hashable

    @property
    def columns(self) -> list[Hashable]:
        return [self.column]

    def describe(self) -> str:
        return f"those with the same {self.column}"

    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> tuple[Array, Array, int]:
        codes, labels = read_groups(source.used[self.column])
        known = (cluster >= 0) & (codes >= 0)
        group = pd.factorize(cluster.astype(np.int64) * len(labels) + codes)[0]
        return _within_groups(np.where(known, group, -1), known)


@dataclass(frozen=True)
class Among(Sharing):
    """Those in a person's cluster whom a yes/no `column` marks, such as the children or the index case."""

    def describe(self) -> str:
        return f"those marked by {self.column}"

    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> tuple[Array, Array, int]:
        return _within_groups(cluster, read_yes_no(source.levels(self.column), "Among") == 1)


@dataclass(frozen=True)
class Nearby(Peers):
    """Those in a person's cluster who are within `distance`, by the two columns of `coordinates`.

    The distance is in the coordinates' own unit. With `degrees=True` they are longitude and latitude, and it is in
    metres on the globe.
    """

    coordinates: Sequence[Hashable]
    distance: float
    degrees: bool = False

    _advice = "Is the distance in the unit of the coordinates, or in metres with degrees=True?"

    def __post_init__(self) -> None:
        if not isinstance(self.coordinates, list | tuple) or len(self.coordinates) != 2:
            raise InputError(f"Nearby needs two columns of coordinates, as in ['x', 'y'], not {self.coordinates!r}.")
        if (
            isinstance(self.distance, bool)
            or not isinstance(self.distance, numbers.Real)
            or not 0 < self.distance < np.inf
        ):
            raise InputError(f"The distance of Nearby must be a positive number, not {self.distance!r}.")
        require_flag("degrees", self.degrees)

    @property
    def columns(self) -> list[Hashable]:
        return list(self.coordinates)

    def describe(self) -> str:
        return (
            f"those within {self.distance:,g} metres"
            if self.degrees
            else f"those within a distance of {self.distance:,g}"
        )

    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> tuple[Array, Array, int]:
        from scipy.spatial import KDTree

        points = np.column_stack([read_numbers(source.measured(name), "coordinate") for name in self.coordinates])
        rows = np.flatnonzero((cluster >= 0) & np.isfinite(points).all(axis=1))
        if self.degrees:
            points, radius = self._on_the_globe(points)[rows], 2 * np.sin(min(self.distance / _EARTH_RADIUS, np.pi) / 2)
        else:
            points, radius = points[rows], float(self.distance)
            if np.abs(points).max() <= 180 and radius >= max(10, 2 * np.hypot(*np.ptp(points, axis=0))):
                raise InputError(
                    f"A distance of {radius:g} spans all the points of {listing(self.coordinates)}, which look like "
                    "longitude and latitude. If they are, give degrees=True to Nearby; the distance is then in metres."
                )
        radius *= 1 + 1e-9
        # A further coordinate keeps the clusters out of one another's reach.
        apart, together = KDTree(np.column_stack([points, 3 * radius * cluster[rows]])), KDTree(points)
        _require_room(within := apart.count_neighbors(apart, radius) - len(rows))
        first, second = rows[apart.query_pairs(radius, output_type="ndarray")].T
        between = int(together.count_neighbors(together, radius) - len(rows) - within)
        return np.append(first, second), np.append(second, first), between

    def _on_the_globe(self, points: Array) -> Array:
        names = [str(name).lower() for name in self.coordinates]
        longitude, latitude = points.T[::-1] if "lat" in names[0] and "lat" not in names[1] else points.T
        if (outside := (np.abs(latitude) > 90) | (np.abs(longitude) > 360)).any():
            raise InputError(
                f"With degrees=True, {listing(self.coordinates)} must be longitude and latitude, in that order, but "
                f"they are out of range in {rows_of(outside)}."
            )
        longitude, latitude = np.radians(longitude), np.radians(latitude)
        return np.column_stack(
            [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
        )


@dataclass(frozen=True, repr=False, eq=False)
class Network(Peers):
    """Those in a list of `edges`: a frame or file whose first two columns are a person and one of that person's peers.

    The ids are those of `person=`. If they repeat across clusters, the edges need the cluster column too.
    `directed=False` adds the reverse of each edge.
    """

    edges: Any
    directed: bool = True

    _advice = "Check that the edges' first two columns hold the ids of person=."

    def __post_init__(self) -> None:
        require_flag("directed", self.directed)

    def __repr__(self) -> str:
        return f"Network(edges{'' if self.directed else ', directed=False'})"

    def describe(self) -> str:
        return f"those linked in {'a directed' if self.directed else 'an undirected'} network"

    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> tuple[Array, Array, int]:
        if columns.person is None:
            raise InputError(f"A Network's edges name people by their ids, so give that column as {option('person')}.")
        edges = as_frame(pd.DataFrame(self.edges) if isinstance(self.edges, list | np.ndarray) else self.edges)
        sides = [name for name in edges if name not in columns.cluster_names()][:2]
        if len(sides) < 2:
            raise InputError("The edges of a Network need two columns: a person, and one of that person's peers.")
        _require_room(len(edges))
        ids, ends = _ids(source.used[columns.person]), [_ids(edges[name]) for name in sides]
        if all(isinstance(name, str) for name in sides) and ids.isin(sides).sum() == 2:  # a file without a header
            ends = [
                pd.concat([pd.Series([name]), end], ignore_index=True) for name, end in zip(sides, ends, strict=True)
            ]
        blank = (ends[0].isna() | ends[1].isna()).to_numpy()
        if ids.dropna().duplicated().any():
            if not set(columns.cluster_names()) <= set(edges):
                raise InputError(
                    f"The ids in {columns.person!r} repeat across clusters, so an edge does not say whom it joins. Use "
                    f"ids that are unique, or add the column {listing(columns.cluster_names())} to the edges."
                )
            for name in columns.cluster_names():
                ids, ends = _ids(source.used[name]) + "/" + ids, [_ids(edges[name]) + "/" + end for end in ends]
        rows = np.flatnonzero(ids.notna())
        person, peer = (np.append(rows, -1)[pd.Index(ids.dropna()).get_indexer(end)][~blank] for end in ends)
        if (unknown := (person < 0) | (peer < 0)).any():
            examples = listing(pd.unique(np.where(person < 0, ends[0][~blank], ends[1][~blank])[unknown]), 3)
            text = f"Dropped {unknown.sum():,} of {len(unknown):,} edges with ids that are not in "
            text += f"{columns.person!r} ({examples})."
            if unknown.mean() > _MANY_LOST:
                source.notices.append(
                    f"{text} Spillover from those peers is missed: add their rows, or correct the ids."
                )
            else:
                source.notes.append(text)
        known = ~unknown & (cluster[person] >= 0) & (cluster[peer] >= 0)
        person, peer = person[known], peer[known]
        keys = person * len(cluster) + peer
        if idle := int((person == peer).sum()) + len(keys[person != peer]) - len(pd.unique(keys[person != peer])):
            source.notes.append(f"Ignored {idle:,} edges that repeat another or join someone to themselves.")
        keys = pd.unique(keys if self.directed else np.append(keys, peer * len(cluster) + person))
        person, peer = np.divmod(keys, len(cluster))
        inside = cluster[person] == cluster[peer]
        return person[inside], peer[inside], int((~inside).sum())


def _ids(column: pd.Series) -> pd.Series:
    """One spelling, whether an id was stored as 12, 12.0 or "12"."""
    codes, labels = pd.factorize(column)
    text = as_text(pd.Series(labels).astype(object)).str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
    return pd.Series(text.array.take(codes, allow_fill=True))
