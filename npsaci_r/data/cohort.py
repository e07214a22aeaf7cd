"""The checked data, as read-only arrays in an order that depends on their content alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from npsaci_r.arrays import Array, group_sums, starts_of
from npsaci_r.data.exposure import Exposure, NamedPeers, WholeClusters
from npsaci_r.data.outcome_kinds import EventTime, OutcomeKind, Response

ROLES = ("event", "censoring", "treatment")
_BY_CLUSTER = ("sizes", "labels", "given_folds")


@dataclass(frozen=True)
class Covariate:
    name: str
    values: Array  # numbers, or labels as text
    encoded: Array  # (people, columns): the numbers, or an indicator for each level but the first; NaN if missing


@dataclass(frozen=True)
class Cohort:
    """People in consecutive clusters.

    Someone who is not `analysed` was dropped for a missing value. They remain a peer, with their treatment,
    but their own outcome is never used.
    """

    sizes: Array
    labels: Array
    time: Array
    event: Array
    treatment: Array
    analysed: Array
    covariates: dict[str, Covariate]
    roles: dict[str, list[str]]
    given_folds: Array | None = None
    notes: tuple[str, ...] = ()
    response: Array | None = None  # an uncensored outcome; `time` and `event` then hold nothing
    competing: Array | None = None  # 0, or one more than the position of a person's cause in `competing_labels`
    competing_labels: tuple[Any, ...] = ()
    sample_weight: Array | None = None
    group: Array | None = None  # positions in `group_labels`; -1 for someone in no subgroup
    group_labels: tuple[Any, ...] = ()
    assignment: Array | None = None  # a known design's column: arms, or probabilities of treatment
    notices: tuple[str, ...] = ()  # reasons to doubt that the data were read as they were meant
    reading: dict[str, Any] = field(default_factory=dict)  # what was read, as JSON
    unobserved: Array | None = None  # who is analysed although their outcome is missing
    eligible: Array | None = None  # who could be treated; every cluster has someone
    uptake: Array | None = None  # the treatment taken, where `treatment` is the one assigned; NaN if unknown
    stratum: Array | None = None  # positions in `stratum_labels`
    stratum_labels: tuple[Any, ...] = ()
    links: Any = None  # a sparse (people, people) matrix, whose rows mark each person's peers; None for whole clusters
    size_is_baseline: bool = True  # where clusters were randomised, how many are recruited may depend on the arm

    def __post_init__(self) -> None:
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        for covariate in self.covariates.values():
            covariate.values.flags.writeable = covariate.encoded.flags.writeable = False

    @property
    def cluster_count(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Array:
        return starts_of(self.sizes)

    @cached_property
    def treated_counts(self) -> Array:
        return group_sums(self.treatment, self.sizes)

    @cached_property
    def censored(self) -> Array:
        """Who left follow-up without an event of any cause."""
        return ~self.event if self.competing is None else ~self.event & (self.competing == 0)

    @cached_property
    def cluster(self) -> Array:
        """The position of each person's cluster."""
        return self.per_person(np.arange(self.cluster_count))

    @cached_property
    def observed(self) -> Array:
        """Whose outcome is known and used."""
        return self.analysed if self.unobserved is None else self.analysed & ~self.unobserved

    @cached_property
    def outcome(self) -> OutcomeKind:
        """The outcome, as an object of its kind."""
        if self.response is not None:
            return Response(self.response, self.observed)
        cause = np.zeros(len(self.time), dtype=np.int64) if self.competing is None else self.competing
        return EventTime(self.time, self.event, cause, len(self.competing_labels), self.observed)

    @cached_property
    def exposure(self) -> Exposure:
        """Whose treatments count for each person, and who could be treated."""
        states_eligibility = self.eligible is not None
        eligible = np.ones(len(self.time), dtype=bool) if self.eligible is None else self.eligible
        if self.links is None:
            return WholeClusters(self.sizes, self.treatment, eligible, states_eligibility)
        return NamedPeers(self.sizes, self.treatment, eligible, states_eligibility, self.links)

    @property
    def can_be_treated(self) -> Array:
        """Who is eligible: everyone, unless the user said otherwise."""
        return self.exposure.eligible

    @property
    def eligible_rows(self) -> Array:
        """The positions of the eligible."""
        return self.exposure.eligible_rows

    @property
    def eligible_links(self) -> Any:
        """`links` with a column for each person of `treatable`."""
        assert isinstance(self.exposure, NamedPeers)
        return self.exposure.eligible_links

    @cached_property
    def treatable(self) -> "Cohort":
        """The eligible alone, in the same clusters. Designs, policies and the treatment model see only them."""
        if not self.exposure.states_eligibility:
            return self
        rows = self.can_be_treated
        changes: dict[str, Any] = {}
        for name in (each.name for each in fields(self) if each.name not in _BY_CLUSTER):
            if isinstance(getattr(self, name), np.ndarray):
                changes[name] = getattr(self, name)[rows]
        changes["covariates"] = {
            name: Covariate(name, covariate.values[rows], covariate.encoded[rows])
            for name, covariate in self.covariates.items()
        }
        changes["analysed"] = np.ones(rows.sum(), dtype=bool)
        changes |= {"sizes": self.exposure.eligible_sizes, "eligible": None, "links": None}
        return replace(self, **changes)

    def carried(self, values: Array) -> Array:
        """Return values for the eligible alone; see `Exposure.carried`."""
        return self.exposure.carried(values)

    def over_peers(self, values: Array) -> Array:
        """Return each person's sum of `values` over their peers."""
        return self.exposure.over_peers(values)

    @property
    def peer_counts(self) -> Array:
        """How many of each person's peers could be treated."""
        return self.exposure.peer_counts

    @property
    def treated_peers(self) -> Array:
        """How many of each person's peers are treated."""
        return self.exposure.treated_peers

    @property
    def peer_share(self) -> Array:
        """The treated share of each person's eligible peers; 0 for someone who has none."""
        return self.exposure.peer_share

    @cached_property
    def person_weight(self) -> Array:
        """Each person's weight in their cluster's mean outcome."""
        return self.within_clusters(self.analysed)

    def within_clusters(self, included: Array) -> Array:
        """Weights that average the included people of each cluster that has any."""
        return included / self.per_person(np.maximum(group_sums(included * 1, self.sizes), 1))

    def per_person(self, per_cluster: Array) -> Array:
        return np.repeat(per_cluster, self.sizes, axis=0)


def canonical_order(cluster_codes: Array, columns: list[Array], tie_breakers: Sequence[Array] = ()) -> Array:
    """An order of rows, cluster by cluster, that ignores the rows' first order and the clusters' names.

    Rows are ranked by their values, and clusters by the ranks of their members. `tie_breakers` order only what
    `columns` leave interchangeable, so that giving them changes no fit.
    """
    rank = _ranks(columns)
    finer = _ranks([rank, *tie_breakers]) if len(tie_breakers) else rank
    by_cluster = np.argsort(cluster_codes.astype(np.int64) * len(finer) + finer, kind="stable")
    sizes = np.unique(cluster_codes, return_counts=True)[1]
    starts, clusters = starts_of(sizes), list(range(len(sizes)))
    bounds = (4 * starts).tolist()
    for ranks in (finer, rank) if len(tie_breakers) else (rank,):
        # As bytes, with the most significant first, lists of whole numbers sort as they would themselves.
        written = ranks[by_cluster].astype(">u4").tobytes()
        clusters.sort(key=lambda each: written[bounds[each] : bounds[each + 1]])
    shifts = starts[clusters] - starts_of(sizes[clusters])[:-1]
    return by_cluster[np.arange(len(by_cluster)) + np.repeat(shifts, sizes[clusters])]


def _ranks(columns: list[Array]) -> Array:
    """Of the distinct rows, in order. The columns' own ranks are the digits of one number."""
    import pandas as pd  # here, to spare every worker its 60 MB

    rank, bound = np.zeros(len(columns[0]), dtype=np.int64), 1
    for values in (each for column in columns for each in np.atleast_2d(np.transpose(column))):
        digits, base = values == 1, 2
        if not ((values == 0) | (values == 1)).all():
            digits, distinct = pd.factorize(np.nan_to_num(values.astype(float), nan=np.inf) + 0.0, sort=True)
            base = len(distinct)
        if bound * base >= 2**62:
            rank, bound = np.unique(rank, return_inverse=True)[1], len(rank)
        rank, bound = rank * base + digits, bound * base
    return np.unique(rank, return_inverse=True)[1]
