"""From a table of edges, which names people by their ids, to rows of the data."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.columns import Columns
from npsaci_r.data.formats.read import as_frame
from npsaci_r.data.kinds.ids import comparable_ids
from npsaci_r.data.peers.base import MANY_LOST, require_room
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text


def rows_of_edges(edges: Any, source: Source, columns: Columns) -> tuple[Array, Array]:
    """Return the row of the person and of the peer, for each edge whose two ids are in the data.

    Args:
        edges: What the user gave to `Network`.
        source: The data, which also collects what is noticed.
        columns: The roles of the columns.
    """
    table = as_frame(pd.DataFrame(edges) if isinstance(edges, list | np.ndarray) else edges)
    ids = comparable_ids(source.used[columns.person])
    person_ids, peer_ids = _ends(table, ids, columns)
    is_blank = (person_ids.isna() | peer_ids.isna()).to_numpy()
    if ids.dropna().duplicated().any():
        _require_clusters(table, columns)
        for name in columns.cluster_names():
            ids = comparable_ids(source.used[name]) + "/" + ids
            person_ids = comparable_ids(table[name]) + "/" + person_ids
            peer_ids = comparable_ids(table[name]) + "/" + peer_ids
    person_ids = person_ids[~is_blank]
    peer_ids = peer_ids[~is_blank]

    person = _rows_with(person_ids, ids)
    peer = _rows_with(peer_ids, ids)
    is_unknown = (person < 0) | (peer < 0)
    if is_unknown.any():
        unknown_ids = np.where(person < 0, person_ids, peer_ids)[is_unknown]
        _report_unknown(source, columns, unknown_ids, len(person))
    return person[~is_unknown], peer[~is_unknown]


def _ends(table: pd.DataFrame, ids: pd.Series, columns: Columns) -> tuple[pd.Series, pd.Series]:
    """Return the ids of the person and of the peer of each edge."""
    names = [name for name in table if name not in columns.cluster_names()][:2]
    if len(names) < 2:
        raise InputError("The edges of a Network need two columns: a person, and one of that person's peers.")
    require_room(len(table))
    ends = [comparable_ids(table[name]) for name in names]
    lacks_header = all(isinstance(name, str) for name in names) and ids.isin(names).sum() == 2
    if lacks_header:
        ends = [pd.concat([pd.Series([name]), end], ignore_index=True) for name, end in zip(names, ends, strict=True)]
    return ends[0], ends[1]


def _require_clusters(table: pd.DataFrame, columns: Columns) -> None:
    if not set(columns.cluster_names()) <= set(table):
        template = (
            "The ids in {person!r} repeat across <clusters>, so an edge does not say whom it joins. Use ids that are "
            "unique, or add the column {cluster} to the edges."
        )
        raise InputError(Text(template, person=columns.person, cluster=listing(columns.cluster_names())))


def _rows_with(wanted: pd.Series, ids: pd.Series) -> Array:
    """Return the row that has each wanted id, or -1."""
    rows = np.flatnonzero(ids.notna())
    return np.append(rows, -1)[pd.Index(ids.dropna()).get_indexer(wanted)]


def _report_unknown(source: Source, columns: Columns, unknown_ids: Array, edge_count: int) -> None:
    dropped = "Dropped {count:,} of {total:,} edges with ids that are not in {person!r} ({examples})."
    values = {
        "count": len(unknown_ids),
        "total": edge_count,
        "person": columns.person,
        "examples": listing(pd.unique(unknown_ids), 3),
    }
    if len(unknown_ids) / edge_count > MANY_LOST:
        advice = " Spillover from those peers is missed: add their rows, or correct the ids."
        source.notices.append(Notice("many-unknown-ids", dropped + advice, **values))
    else:
        source.notes.append(Notice("unknown-ids", dropped, **values))
