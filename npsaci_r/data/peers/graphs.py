"""Networks given as graphs or adjacency matrices, whose nodes are matched to the rows of the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.ids import comparable_ids
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.peers.ids import matching_rows
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text

_FEWEST_NODES = 4  # a smaller square could as well be a table of edges


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges between nodes that are numbered from 0.

    Args:
        person: The node that is affected, for each edge.
        peer: The node that affects it.
        weight: Each edge's weight. One of 0 is no edge.
        size: The number of nodes.
        names: Each node's name, or None if they have none.
        directed: Whether the object is directed; None if it does not say. If False, every edge is here both ways.
    """

    person: Array
    peer: Array
    weight: Array
    size: int
    names: pd.Series | None = None
    directed: bool | None = None

    def is_directed(self) -> bool:
        """Return whether an edge may lack its reverse, as the graphs of networkx and igraph do."""
        return self.directed is not False


def as_graph(edges: Any) -> Graph | None:
    """Return `edges` as a Graph if it is one of networkx or igraph, or a square array; and otherwise None."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(edges).__mro__}
    if isinstance(edges, Graph):
        return edges
    if "networkx" in libraries and hasattr(edges, "adjacency"):
        return _from_networkx(edges)
    if "igraph" in libraries and hasattr(edges, "get_edgelist"):
        return _from_igraph(edges)
    if sparse.issparse(edges):
        if edges.shape[0] != edges.shape[1]:
            raise InputError(f"An adjacency matrix must be square, but this has the shape {edges.shape}.")
        return _from_matrix(edges, None)
    return None


def adjacency_in(table: pd.DataFrame, ids: pd.Series | None) -> Graph | None:
    """Return the Graph of a table that is an adjacency matrix, and None for a table of edges.

    Args:
        table: Perhaps a square of numbers, with the names of the rows in its index or in a first column.
        ids: The ids of the people in the data, if they have any.
    """
    size = len(table)
    if size < _FEWEST_NODES or table.shape[1] not in (size, size + 1):
        return None
    row_names = pd.Series(table.index) if table.shape[1] == size else table.iloc[:, 0]
    square = table.iloc[:, -size:]
    parsed = [parse_numbers(column) for _, column in square.items()]
    if any(unreadable.any() for _, unreadable in parsed):
        return None
    matrix = np.nan_to_num(np.column_stack([numbers for numbers, _ in parsed]))

    column_names = comparable_ids(pd.Series(square.columns))
    if ids is None or not column_names.isin(ids).any():
        column_names = column_names.str.replace(r"^X(\d)", r"\1", regex=True)  # as R's read.csv() names them
    are_numbered = list(column_names) == [f"V{position + 1}" for position in range(size)]
    if isinstance(square.columns, pd.RangeIndex) or are_numbered:
        return _from_matrix(matrix, None)
    if (
        table.shape[1] == size
        and table.index.equals(pd.RangeIndex(size))
        and set(row_names.astype(str)) != set(column_names)
    ):
        return _from_matrix(matrix, column_names)  # only the columns have names
    order = matching_rows(comparable_ids(row_names), column_names)
    if (order < 0).any():
        raise InputError(
            "The edges look like an adjacency matrix, but its rows and columns do not name the same people."
        )
    return _from_matrix(matrix[:, order], comparable_ids(row_names))


def edges_of(graph: Graph, source: Source) -> tuple[Array, Array]:
    """Return the two ends of each edge of a `graph`, and tell the `source` of any weights."""
    weight = np.nan_to_num(graph.weight, nan=1)
    is_edge = weight != 0
    if len(np.unique(weight[is_edge])) > 1:
        if is_edge.sum() > 0.9 * graph.size * (graph.size - 1):
            raise InputError(
                "The network has a weight for nearly every pair of people, as a matrix of distances does, so everyone "
                "would be everyone's peer. Give 1 for the pairs who are peers, and 0 for the others."
            )
        source.notes.append(Notice("edge-weights", "The edges' weights are not used: every peer counts alike."))
    return graph.person[is_edge], graph.peer[is_edge]


def nodes_are_rows(graph: Graph, ids: pd.Series | None, cluster: Array) -> bool:
    """Return whether the nodes are the rows of the data in order, and not ids.

    Args:
        graph: The network.
        ids: The ids of the people in the data, if they have any.
        cluster: Each row's cluster.
    """
    numberings = [comparable_ids(pd.Series(np.arange(graph.size) + first)) for first in (0, 1)]
    if graph.names is not None:
        # Libraries number nodes where no one has named them.
        names = comparable_ids(graph.names)
        are_numbered = graph.size == len(cluster) and any(list(names) == list(numbers) for numbers in numberings)
        return are_numbered and (ids is None or not names.isin(ids).all())
    if graph.size != len(cluster):
        template = (
            "The network has {nodes:,} nodes without names, so they must be the rows of the data in order, but the "
            "data have {rows:,} rows. Name the nodes by the ids of `person=`."
        )
        raise InputError(Text(template, nodes=graph.size, rows=len(cluster)))
    if ids is not None and not ids.duplicated().any():
        for numbers in numberings:
            _refuse_two_readings(graph, matching_rows(numbers, ids), cluster)
    return True


def _refuse_two_readings(graph: Graph, row_by_id: Array, cluster: Array) -> None:
    """Refuse unnamed nodes whose numbers, taken as ids, would keep as many links within clusters."""
    if (row_by_id < 0).any() or (row_by_id == np.arange(graph.size)).all():
        return
    within_by_row = (cluster[graph.person] == cluster[graph.peer]).sum()
    within_by_id = (cluster[row_by_id[graph.person]] == cluster[row_by_id[graph.peer]]).sum()
    if within_by_id >= within_by_row:
        template = (
            "The network's nodes are only numbered. They could be the rows of the data in order, or the ids of "
            "`person=`, which are in another order. Give the edges as a table of ids."
        )
        raise InputError(Text(template))


def _from_matrix(matrix: Any, names: pd.Series | None) -> Graph:
    entries = sparse.coo_array(matrix)
    return Graph(entries.row, entries.col, entries.data.astype(float), matrix.shape[0], names)


def _from_networkx(graph: Any) -> Graph:
    number = {node: position for position, node in enumerate(graph)}
    ends = np.array([(number[person], number[peer]) for person, peer in graph.edges()], dtype=np.int64)
    weights = [weight for *_, weight in graph.edges(data="weight", default=1)]
    return _with_direction(ends, weights, len(number), list(number), graph.is_directed())


def _from_igraph(graph: Any) -> Graph:
    weights = graph.es["weight"] if graph.is_weighted() else [1] * graph.ecount()
    names = graph.vs["name"] if graph.is_named() else None
    ends = np.array(graph.get_edgelist(), dtype=np.int64)
    return _with_direction(ends, weights, graph.vcount(), names, graph.is_directed())


def _with_direction(ends: Array, weights: list[Any], size: int, names: list[Any] | None, is_directed: bool) -> Graph:
    """Return the Graph whose edges are the rows of `ends`, both ways if it is undirected."""
    ends = ends.reshape(-1, 2)
    weight, _ = parse_numbers(pd.Series(weights))
    if not is_directed:
        ends = np.concatenate([ends, ends[:, ::-1]])
        weight = np.tile(weight, 2)
    node_names = None if names is None else pd.Series(names, dtype=object)
    return Graph(ends[:, 0], ends[:, 1], weight, size, node_names, is_directed)
