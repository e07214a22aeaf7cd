"""What every rule for peers shares: from pairs of people to the matrix of links."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from npsaci_r.arrays import Array
from npsaci_r.data.columns import Columns
from npsaci_r.data.parsing.text import as_text
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text

MAX_LINKS = 20_000_000
MANY_LOST = 0.1  # the share of links beyond which dropping them is a warning, and not a note


class Pairs(NamedTuple):
    """The links that a rule finds.

    Args:
        person: The row of the person who is affected, for each link within a cluster.
        peer: The row of the peer who affects them.
        between_clusters: How many further links joined two clusters.
    """

    person: Array
    peer: Array
    between_clusters: int = 0


class Peers(ABC):
    """A rule that names each person's peers within their cluster."""

    _advice_without_links: ClassVar[str] = Text("Check that column, and the <cluster> column.")

    @property
    def columns(self) -> list[Hashable]:
        """The columns of the data that the rule reads."""
        return []

    @abstractmethod
    def describe(self) -> str:
        """Return who the peers are, in words."""

    @abstractmethod
    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> Pairs:
        """Return the links among those who are kept. `cluster` is -1 for everyone else."""

    def gaps(self, source: Source) -> dict[Hashable, Array]:
        """Return, by column, the mask of the rows whose peers cannot be known.

        Args:
            source: The data.
        """
        return {name: as_text(source.used[name]).isna().to_numpy() for name in self.columns}

    def links(self, source: Source, columns: Columns, cluster: Array, kept: Array) -> sparse.csr_array:
        """Return a (rows, rows) matrix in which each person's row marks their peers.

        Args:
            source: The data, which also collects what is noticed.
            columns: The roles of the columns.
            cluster: The number of each row's cluster.
            kept: The mask of the rows that are in the cohort.
        """
        _warn_of_unknown_peers(source, self.gaps(source), kept)
        pairs = self._pairs(source, columns, np.where(kept, cluster, -1))
        is_another = pairs.person != pairs.peer
        positions = (pairs.person[is_another], pairs.peer[is_another])
        links = sparse.csr_array((np.ones(is_another.sum()), positions), shape=(len(kept), len(kept)))
        links.data[:] = 1  # a link that is listed twice counts once
        if not links.nnz:
            problem = Text("With `peers={rule!r}`, no one has a peer in their own <cluster>. ", rule=self)
            raise InputError(problem + self._advice_without_links)
        if pairs.between_clusters:
            _report_links_between_clusters(source, pairs.between_clusters, links.nnz)
        return links


def require_room(link_count: float) -> None:
    """Refuse more links than memory should hold, before they are made."""
    if link_count > MAX_LINKS:
        raise InputError(f"peers would make {link_count:,.0f} links, and the limit is {MAX_LINKS:,}. Name fewer peers.")


def _warn_of_unknown_peers(source: Source, gaps: dict[Hashable, Array], kept: Array) -> None:
    names = [name for name, mask in gaps.items() if mask[kept].any()]
    if not names:
        return
    is_unplaced = kept & np.any([gaps[name] for name in names], axis=0)
    template = (
        "{count:,} {count:person|people} ({share:.0%}) {count:has|have} no value in {names}, so they are not analysed "
        "and count as no one's peers. Those whom they do affect get a treated share from their other peers alone, "
        "which biases spillover towards 0. Fill in those values if you can."
    )
    share = is_unplaced.sum() / kept.sum()
    notice = Notice("unknown-peers", template, count=is_unplaced.sum(), share=share, names=listing(names))
    source.notices.append(notice)


def _report_links_between_clusters(source: Source, between: int, within: int) -> None:
    share = between / (between + within)
    dropped = "Dropped {count:,} {count:link|links} between <clusters> ({share:.0%} of all links)."
    if share <= MANY_LOST:
        source.notes.append(Notice("links-between-clusters", dropped, count=between, share=share))
        return
    consequence = (
        " <Clusters> must not affect one another: spillover along those links is missed, and confidence intervals may "
        "be too narrow. Use larger <clusters> that hold most links."
    )
    source.notices.append(Notice("many-links-between-clusters", dropped + consequence, count=between, share=share))
