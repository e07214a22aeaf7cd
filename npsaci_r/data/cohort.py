"""The checked data, as read-only arrays in an order that depends on their content alone."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from npsaci_r.arrays import Array, group_sums, starts_of
from npsaci_r.data.exposure import Exposure, NamedPeers, WholeClusters
from npsaci_r.data.outcome_kinds import Count, EventTime, OutcomeKind, Response

MOST_ARMS = 20
ROLES = ("event", "censoring", "treatment")
_BY_CLUSTER = ("sizes", "labels", "given_folds")


@dataclass(frozen=True)
class Covariate:
    """One covariate, as the data have it and as models see it.

    Args:
        name: Its column's name.
        values: Numbers, or labels as text.
        encoded: As (people, columns): the numbers, or an indicator for each level but the first. NaN if missing.
        level_order: A factor's labels, in the order in which to show them. No model depends on it.
    """

    name: str
    values: Array
    encoded: Array
    level_order: tuple[str, ...] = ()

    def of_rows(self, rows: Array) -> "Covariate":
        """Return the covariate of the people at the positions `rows`."""
        return Covariate(self.name, self.values[rows], self.encoded.take(rows, axis=0), self.level_order)


@dataclass(frozen=True)
class LeftOut:
    """The rows of the data whose outcomes are not analysed. Some may still be in the cohort, as peers or to adjust for.

    Args:
        reason: Why each one is left out.
        cluster: Its cluster's id, or None.
        treatment: 0, 1 or NaN.
        is_ineligible: Whether the person could not be treated.
        assignment: Its value in the design's column, or None.
    """

    reason: Array
    cluster: Array
    treatment: Array
    is_ineligible: Array
    assignment: Array


@dataclass(frozen=True)
class Cohort:
    """People in consecutive clusters. Arrays have one entry for each person, unless they say otherwise.

    Other layers ask `outcome` and `exposure`, and do not test which of the optional arrays are there.

    Args:
        sizes: The number of people in each cluster.
        labels: Each cluster's id.
        time: When each person left follow-up; 0 where the outcome is a response, or is not observed.
        event: Who left with the event of interest.
        treatment: Each person's own treatment, 0 or 1.
        analysed: Who is averaged over. The others were dropped for a missing value: they remain peers, with their
            treatment, but their own outcome is never used.
        covariates: Every covariate, by name.
        roles: The names of the covariates of each model in `ROLES`.
        given_folds: Each cluster's fold, if the user gave them.
        notes: What was done in reading the data.
        response: An outcome without censoring.
        event_counts: For a count, the events up to each of `count_horizons`, as (people, horizons).
        time_at_risk: The time at risk up to each of those.
        count_horizons: Rising times, of which the last is infinite.
        at_risk: Who is at risk, if the user said. The others are peers, and belong to no population.
        competing: 0, or one more than the position of a person's cause in `competing_labels`.
        competing_labels: The competing events, as the data spell them.
        sample_weight: Sampling weights; 0 for those who are not analysed.
        group: Positions in `group_labels`; -1 for someone in no subgroup.
        group_labels: The subgroups' values.
        group_order: Those labels as text, in the order of their levels if they are from a factor.
        assignment: A known design's column: arms, or probabilities of treatment.
        notices: Reasons to doubt that the data were read as they were meant.
        reading: What was read, as JSON values.
        unobserved: Who is analysed although their outcome is missing.
        eligible: Who could be treated. Every cluster has someone.
        uptake: The treatment taken, where `treatment` is the one assigned; NaN if unknown.
        stratum: Positions in `stratum_labels`.
        stratum_labels: The strata's values.
        links: A sparse (people, people) matrix, whose rows mark each person's peers; None for whole clusters.
        size_is_baseline: Whether a cluster's size precedes treatment. Where clusters were randomised, how many are
            recruited may depend on the arm.
        left_out: The rows of the data whose outcomes are not analysed.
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
    response: Array | None = None
    competing: Array | None = None
    competing_labels: tuple[Any, ...] = ()
    sample_weight: Array | None = None
    group: Array | None = None
    group_labels: tuple[Any, ...] = ()
    group_order: tuple[str, ...] = ()
    assignment: Array | None = None
    arm_labels: tuple[str, ...] = ()  # the named arms in `assignment`, with the control first
    notices: tuple[str, ...] = ()
    reading: dict[str, Any] = field(default_factory=dict)
    unobserved: Array | None = None
    eligible: Array | None = None
    uptake: Array | None = None
    stratum: Array | None = None
    stratum_labels: tuple[Any, ...] = ()
    links: Any = None
    size_is_baseline: bool = True
    left_out: LeftOut | None = None
    event_counts: Array | None = None
    time_at_risk: Array | None = None
    count_horizons: tuple[float, ...] = ()
    at_risk: Array | None = None

    def __post_init__(self) -> None:
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        for covariate in self.covariates.values():
            covariate.values.flags.writeable = False
            covariate.encoded.flags.writeable = False

    @property
    def cluster_count(self) -> int:
        """The number of clusters."""
        return len(self.sizes)

    @cached_property
    def starts(self) -> Array:
        """The position of each cluster's first person, and then the number of people."""
        return starts_of(self.sizes)

    @cached_property
    def treated_counts(self) -> Array:
        """The number of treated people in each cluster."""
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
        if self.event_counts is not None and self.time_at_risk is not None:
            events = self.event_counts
            return Count(events[:, -1], self.observed, events, self.time_at_risk, self.count_horizons)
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
        rows = self.exposure.eligible_rows
        changes: dict[str, Any] = {}
        for declared in fields(self):
            value = getattr(self, declared.name)
            if isinstance(value, np.ndarray) and declared.name not in _BY_CLUSTER:
                changes[declared.name] = value[rows]
        changes["covariates"] = {name: covariate.of_rows(rows) for name, covariate in self.covariates.items()}
        changes["analysed"] = np.ones(len(rows), dtype=bool)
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
        """Return weights that average the people of the mask `included`, in each cluster that has any."""
        return included / self.per_person(np.maximum(group_sums(included * 1, self.sizes), 1))

    def per_person(self, per_cluster: Array) -> Array:
        """Return the values `per_cluster`, each repeated for its cluster's people."""
        return np.repeat(per_cluster, self.sizes, axis=0)
