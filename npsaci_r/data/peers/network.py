"""Peers named by the edges of a network."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.columns import Columns
from npsaci_r.data.peers.base import Pairs, Peers
from npsaci_r.data.peers.edges import rows_of_edges
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, require_flag
from npsaci_r.text import Notice, Text, option


@dataclass(frozen=True, repr=False, eq=False)
class Network(Peers):
    """A person's peers are those in their cluster to whom an edge links them.

    Args:
        edges: A frame or file whose first two columns are a person and one of that person's peers. The ids are those of
            `person=`. If they repeat across clusters, the edges need the cluster column too.
        directed: Whether an edge counts only from the person to the peer. `False` adds the reverse of each edge.
    """

    edges: Any
    directed: bool = True

    _advice_without_links = Text("Check that the edges' first two columns hold the ids of `person=`.")

    def __post_init__(self) -> None:
        require_flag("directed", self.directed)

    def __repr__(self) -> str:
        return "Network(edges)" if self.directed else "Network(edges, directed=False)"

    def describe(self) -> str:
        return "those linked in a directed network" if self.directed else "those linked in an undirected network"

    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> Pairs:
        if columns.person is None:
            template = "A Network's edges name people by their ids, so give that column as {person}."
            raise InputError(Text(template, person=option("person")))
        person, peer = rows_of_edges(self.edges, source, columns)
        are_kept = (cluster[person] >= 0) & (cluster[peer] >= 0)
        person = person[are_kept]
        peer = peer[are_kept]
        _note_idle_edges(source, person, peer, len(cluster))

        if not self.directed:
            person, peer = np.append(person, peer), np.append(peer, person)
        person, peer = _distinct(person, peer, len(cluster))
        is_within = cluster[person] == cluster[peer]
        return Pairs(person[is_within], peer[is_within], int((~is_within).sum()))


def _distinct(person: Array, peer: Array, row_count: int) -> tuple[Array, Array]:
    """Return each edge once."""
    return np.divmod(pd.unique(person * row_count + peer), row_count)


def _note_idle_edges(source: Source, person: Array, peer: Array, row_count: int) -> None:
    is_another = person != peer
    useful, _ = _distinct(person[is_another], peer[is_another], row_count)
    if len(useful) < len(person):
        template = "Ignored {count:,} edges that repeat another or join someone to themselves."
        source.notes.append(Notice("idle-edges", template, count=len(person) - len(useful)))
