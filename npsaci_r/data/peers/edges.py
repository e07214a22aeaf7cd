"""From a network in any form to the rows of the data that its edges join."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.columns import Columns
from npsaci_r.data.kinds.ids import comparable_ids
from npsaci_r.data.peers.base import MANY_LOST, require_room
from npsaci_r.data.peers.graphs import Graph, adjacency_in, as_graph, edges_of, nodes_are_rows
from npsaci_r.data.peers.ids import matching_rows
from npsaci_r.data.peers.tables import BLANK, as_table, peer_columns, refuse_partial_matrix, tell_of_unused
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text, option


class Edges(NamedTuple):
    """The edges whose two ends are in the data.

    Args:
        person: The row of the person who is affected, for each edge.
        peer: The row of the peer.
        has_direction: Whether the network itself says if it is directed.
    """

    person: Array
    peer: Array
    has_direction: bool = False


class _End(NamedTuple):
    """One end of each edge: its id as written, and the row that has that id, -1 if none does, or `BLANK`."""

    ids: pd.Series
    rows: Array


def read_edges(edges: Any, source: Source, columns: Columns, cluster: Array) -> Edges:
    """Return a network's edges as rows of the data.

    Args:
        edges: What the user gave to `Network`.
        source: The data, which also collects what is noticed.
        columns: The roles of the columns.
        cluster: Each row's cluster.
    """
    ids = None if columns.person is None else comparable_ids(source.used[columns.person])
    graph = as_graph(edges)
    if graph is None:
        table = as_table(edges)
        graph = adjacency_in(table, ids)
        if graph is None:
            return _from_table(table, _required(ids), source, columns, cluster)
    return _from_graph(graph, ids, source, columns, cluster)


def _required(ids: pd.Series | None) -> pd.Series:
    if ids is None:
        template = "A Network's edges name people by their ids, so give that column as {person}."
        raise InputError(Text(template, person=option("person")))
    return ids


def _from_graph(graph: Graph, ids: pd.Series | None, source: Source, columns: Columns, cluster: Array) -> Edges:
    require_room(len(graph.person))
    person, peer = edges_of(graph, source)
    if nodes_are_rows(graph, ids, cluster):
        source.notes.append(Notice("nodes-are-rows", "Read the network's nodes as the rows of the data, in order."))
        return Edges(person.astype(np.int64), peer.astype(np.int64), graph.directed is not None)
    ids = _required(ids)
    if ids.dropna().duplicated().any():
        _refuse_repeated_ids(columns)
    names = comparable_ids(graph.names)
    if names.duplicated().any():
        raise InputError(f"Several nodes of the network have the same name ({listing(names[names.duplicated()], 3)}).")
    rows = matching_rows(names, ids)
    people = _End(names.iloc[person], rows[person])
    peers = _End(names.iloc[peer], rows[peer])
    return Edges(*_known(people, peers, source, columns), graph.directed is not None)


def _from_table(table: pd.DataFrame, ids: pd.Series, source: Source, columns: Columns, cluster: Array) -> Edges:
    if table.columns.has_duplicates:
        raise InputError(f"Several columns of the edges are named {table.columns[table.columns.duplicated()][0]!r}.")
    names = [name for name in table if name not in columns.cluster_names()]
    if len(names) < 2:
        raise InputError("The edges of a Network need two columns: a person, and one of that person's peers.")
    require_room(len(table))
    refuse_partial_matrix(table[names[1:]])
    if all(isinstance(name, str) for name in names) and ids.isin(names[:2]).sum() == 2:  # a file without a header
        table = pd.concat([pd.DataFrame([table.columns], columns=table.columns), table], ignore_index=True)

    ids_repeat = bool(ids.dropna().duplicated().any())
    ends = _ends(table, names, ids, source, columns, ids_repeat)
    person = ends.pop(names[0])
    chosen = peer_columns(person.rows, {name: end.rows for name, end in ends.items()}, cluster, ids_repeat)
    unused = [name for name in ends if name not in chosen]
    may_be_wide = ids_repeat and not pd.Series(person.rows[person.rows >= 0]).duplicated().any()
    maybe_peers = [name for name in unused if may_be_wide and _names_people(ends[name])]
    tell_of_unused(source, table, unused, maybe_peers)
    if len(chosen) > 1:
        source.notes.append(Notice("columns-of-peers", "Read peers from the edges' {names}.", names=listing(chosen)))

    people = _stacked([person] * len(chosen))
    peers = _stacked([ends[name] for name in chosen])
    return Edges(*_known(people, peers, source, columns))


def _ends(
    table: pd.DataFrame, names: list[Hashable], ids: pd.Series, source: Source, columns: Columns, ids_repeat: bool
) -> dict[Hashable, _End]:
    """Return whom each column of a table names. Where ids repeat, they are looked for within the edge's cluster."""
    within = None
    if ids_repeat:
        if not set(columns.cluster_names()) <= set(table):
            _refuse_repeated_ids(columns)
        within = [(comparable_ids(table[name]), comparable_ids(source.used[name])) for name in columns.cluster_names()]
    ends = {}
    for name in names:
        written = comparable_ids(table[name])
        rows = np.where(written.isna(), BLANK, matching_rows(written, ids, within or ()))
        for of_edges, _ in within or ():
            written = of_edges + "/" + written
        ends[name] = _End(written, rows)
    return ends


def _names_people(end: _End) -> bool:
    return bool((end.rows >= 0).sum() > 0.9 * (end.rows != BLANK).sum())


def _stacked(ends: list[_End]) -> _End:
    return _End(pd.concat([end.ids for end in ends]), np.concatenate([end.rows for end in ends]))


def _refuse_repeated_ids(columns: Columns) -> None:
    template = (
        "The ids in {person!r} repeat across <clusters>, so an edge does not say whom it joins. Use ids that are "
        "unique, or add the column {cluster} to the edges."
    )
    raise InputError(Text(template, person=columns.person, cluster=listing(columns.cluster_names())))


def _known(person: _End, peer: _End, source: Source, columns: Columns) -> tuple[Array, Array]:
    """Return the rows of the edges whose two ids are in the data, and count the others."""
    is_edge = (person.rows != BLANK) & (peer.rows != BLANK)
    is_known = (person.rows >= 0) & (peer.rows >= 0)
    is_lost = is_edge & ~is_known
    unknown_ids = np.where(person.rows[is_lost] < 0, person.ids[is_lost], peer.ids[is_lost])
    dropped = "Dropped {count:,} of {total:,} edges with ids that are not in {person!r} ({examples})."
    values = {
        "count": len(unknown_ids),
        "total": is_edge.sum(),
        "person": columns.person,
        "examples": listing(pd.unique(unknown_ids), 3),
    }
    if len(unknown_ids) > MANY_LOST * is_edge.sum():
        advice = " Spillover from those peers is missed: add their rows, or correct the ids."
        source.notices.append(Notice("many-unknown-ids", dropped + advice, **values))
    elif len(unknown_ids):
        source.notes.append(Notice("unknown-ids", dropped, **values))
    return person.rows[is_known], peer.rows[is_known]
