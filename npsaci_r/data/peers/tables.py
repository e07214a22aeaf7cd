"""Networks given as tables: a column of people, and one or more columns of their peers."""

import os
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.formats.cells import NoHeaderError
from npsaci_r.data.formats.read import as_frame, read_cells
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text

BLANK = -2  # in place of a row of the data, where -1 is an id that no one has
_NAMES_OF_WEIGHTS = re.compile(r"(?i)weight|tie|link|edge|value|freq|strength|count|friend|contact")


def as_table(edges: Any) -> pd.DataFrame:
    """Return `edges` as a frame. A square keeps the names of its rows, which a study's data would lose."""
    if isinstance(edges, str | os.PathLike):
        return _read_table(edges)
    if isinstance(edges, pd.DataFrame) and edges.shape[0] == edges.shape[1]:
        return edges
    try:
        return as_frame(pd.DataFrame(edges) if isinstance(edges, list | tuple | np.ndarray) else edges)
    except ValueError:
        template = (
            "The edges of `Network` must be a table or a file, an adjacency matrix, or a graph of networkx or igraph, "
            "not a {kind}. Make a table with a person in its first column and a peer in its second."
        )
        raise InputError(Text(template, kind=type(edges).__name__)) from None


def _read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    try:
        table = as_frame(path)
    except NoHeaderError:
        if (rows := read_cells(path)) is None:
            raise
        return _from_cells(rows)
    if len(table) == table.shape[1] and (rows := read_cells(path)) and len(rows) == len(table) + 1:
        return _from_cells(rows, has_header=True)
    return table


def _from_cells(rows: list[list[str]], has_header: bool = False) -> pd.DataFrame:
    """Return a table whose first row may be numbers: the first edge, or the ids of a matrix's columns."""
    width = max(map(len, rows))
    header = rows[0]
    if len(header) == width - 1 == len(rows) - 1:
        header = ["", *header]  # R's write.table gives its row names no heading
    if has_header or not header[0].strip() or len(rows) == width + 1:
        return pd.DataFrame(rows[1:], columns=header, dtype=object)
    return pd.DataFrame(rows, dtype=object)


def refuse_partial_matrix(cells: pd.DataFrame) -> None:
    """Refuse `cells` that should be peers' ids, but are marks of 0 and 1 under a column for each person."""
    if cells.shape[1] < 3:
        return
    for _, column in cells.items():
        numbers, unreadable = parse_numbers(column)
        if unreadable.any() or not np.isin(np.nan_to_num(numbers), (0, 1)).all():
            return
    raise InputError(
        f"The edges hold only 0 and 1, as an adjacency matrix does, but have {len(cells):,} rows and "
        f"{cells.shape[1]:,} such columns. Give a row and a column for each person, and no other column but their ids."
    )


def peer_columns(person: Array, candidates: dict[Hashable, Array], cluster: Array, ids_repeat: bool) -> list[Hashable]:
    """Return the columns of a table that hold peers.

    A weight, an age or a wave may well be someone's id too. But a column of peers names people in the person's own
    cluster, and there are several only if their names match, as friend1 and friend2 do, or each person has one row.

    Args:
        person: The row of the data that each row of the table is about, or -1.
        candidates: For each further column, the row of the data that each of its filled cells names, or -1 or
            `BLANK`.
        cluster: Each row of the data's cluster.
        ids_repeat: Whether ids repeat across clusters. Any small number then names someone in the person's cluster.
    """
    share_within = {name: _share_within(person, rows, cluster) for name, rows in candidates.items()}
    least = max(share_within.values()) / 2
    first = next(name for name in candidates if ids_repeat or share_within[name] >= least)
    known_people = person[person >= 0]
    has_one_row_each = len(np.unique(known_people)) == len(known_people)

    def holds_peers(name: Hashable) -> bool:
        if name == first or (len(_stem(name)) > 1 and _stem(name) == _stem(first)):
            return True
        return has_one_row_each and not ids_repeat and share_within[name] > least

    return [name for name in candidates if holds_peers(name)]


def _share_within(person: Array, peer: Array, cluster: Array) -> float:
    """Return the share of a column's filled cells that name someone else in the person's cluster."""
    is_within = (person >= 0) & (peer >= 0) & (person != peer) & (cluster[person] == cluster[peer])
    return float(is_within.sum() / max((peer != BLANK).sum(), 1))


def _stem(name: Hashable) -> str:
    return re.sub(r"[\d\W_]+", "", str(name)).lower()


def tell_of_unused(source: Source, table: pd.DataFrame, unused: list[Hashable], maybe_peers: list[Hashable]) -> None:
    """Name the columns of the edges that are not read, and warn of any that may matter.

    Args:
        source: Collects what is said.
        table: The edges.
        unused: The columns that are not read.
        maybe_peers: Those of them that could be columns of peers.
    """
    if unused:
        source.notes.append(Notice("unused-edge-columns", "Did not use the edges' {names}.", names=listing(unused)))
    if maybe_peers:
        template = (
            "The edges' {names} could hold further peers, but were not read. If they do, name all the columns of peers "
            "alike, as in friend1 and friend2. If not, leave them out of the edges."
        )
        source.notices.append(Notice("unread-peers", template, names=listing(maybe_peers)))
    for name in unused:
        zeros = int((parse_numbers(table[name])[0] == 0).sum())
        if zeros and _NAMES_OF_WEIGHTS.search(str(name)):
            template = (
                "The edges' column {name!r} is 0 in {count:,} rows, which still count as links. If 0 means no link, "
                "leave those rows out. If not, leave out the column."
            )
            source.notices.append(Notice("zero-edges", template, name=name, count=zeros))
