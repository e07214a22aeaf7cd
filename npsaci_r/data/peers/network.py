"""Peers named by the edges of a network."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.columns import Columns
from npsaci_r.data.peers.base import Pairs, Peers
from npsaci_r.data.peers.edges import read_edges
from npsaci_r.data.source import Source
from npsaci_r.messages import require_flag
from npsaci_r.text import Notice, Text


class _TrueByDefault(int):
    """A default that acts as True, but can be told from a True that the user gave."""

    def __repr__(self) -> str:
        return "True"


@dataclass(frozen=True, repr=False, eq=False)
class Network(Peers):
    """A person's peers are those in their cluster to whom an edge links them.

    Args:
        edges: A frame or file whose first column is a person, and whose other columns of ids are that person's peers.
            The ids are those of `person=`; if they repeat across clusters, the edges need the cluster column too. Or
            an adjacency matrix, in which each person's row marks their peers, or a graph of networkx or igraph. Nodes
            without names are the rows of the data, in order.
        directed: Whether an edge counts only from the person to the peer. `False` adds the reverse of each edge.
            Unless it is given, there is a warning if the edges look like ties that are listed once. An undirected
            graph has its edges both ways in any case.
    """

    edges: Any
    directed: bool = _TrueByDefault(1)  # type: ignore[assignment]

    _advice_without_links = Text("Check that the edges' first two columns hold the ids of `person=`.")
    _states_direction = True

    def __post_init__(self) -> None:
        if isinstance(self.directed, _TrueByDefault):
            object.__setattr__(self, "directed", True)
            object.__setattr__(self, "_states_direction", False)
        require_flag("directed", self.directed)

    def __repr__(self) -> str:
        return "Network(edges)" if self.directed else "Network(edges, directed=False)"

    def describe(self) -> str:
        is_undirected_graph = hasattr(type(self.edges), "is_directed") and not self.edges.is_directed()
        if self.directed and not is_undirected_graph:
            return "those linked in a directed network"
        return "those linked in an undirected network"

    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> Pairs:
        edges = read_edges(self.edges, source, columns, cluster)
        are_kept = (cluster[edges.person] >= 0) & (cluster[edges.peer] >= 0)
        person = edges.person[are_kept]
        peer = edges.peer[are_kept]
        _note_idle_edges(source, person, peer, len(cluster))

        if not self.directed:
            person, peer = np.append(person, peer), np.append(peer, person)
        person, peer = _distinct(person, peer, len(cluster))
        is_within = cluster[person] == cluster[peer]
        if not self._states_direction and not edges.has_direction:
            _doubt_direction(source, person[is_within], peer[is_within], cluster)
        return Pairs(person[is_within], peer[is_within], int((~is_within).sum()))


def _distinct(person: Array, peer: Array, row_count: int) -> tuple[Array, Array]:
    """Return each edge once."""
    return np.divmod(pd.unique(person * row_count + peer), row_count)


def _note_idle_edges(source: Source, person: Array, peer: Array, row_count: int) -> None:
    is_another = person != peer
    useful, _ = _distinct(person[is_another], peer[is_another], row_count)
    if len(useful) < len(person):
        template = (
            "Ignored {count:,} {count:edge that repeats|edges that repeat} another or {count:joins|join} someone to "
            "themselves."
        )
        source.notes.append(Notice("idle-edges", template, count=len(person) - len(useful)))


def _doubt_direction(source: Source, person: Array, peer: Array, cluster: Array) -> None:
    """Warn if no edge has its reverse, or far fewer than if peers were drawn at random within clusters."""
    is_another = person != peer
    person = person[is_another]
    peer = peer[is_another]
    if not len(person):
        return
    reversed_count = pd.Index(peer * len(cluster) + person).isin(person * len(cluster) + peer).sum()
    sizes = np.bincount(cluster[cluster >= 0])
    edge_counts = np.bincount(cluster[person], minlength=len(sizes))
    expected = (edge_counts**2 / np.maximum(sizes * (sizes - 1), 1)).sum()
    if reversed_count == 0 or reversed_count < min(expected / 4, len(person) / 20):
        template = (
            "Only {count:,} of the {total:,} edges have their reverse, as when each tie is listed once. Each was read "
            "one way: the first person is affected by the second. If ties work both ways, about half of everyone's "
            "peers are missed, and spillover is understated: give `directed=False` (--peers undirected-network:FILE). "
            "If not, give `directed=True` (--peers directed-network:FILE)."
        )
        source.notices.append(Notice("one-way-edges", template, count=reversed_count, total=len(person)))
