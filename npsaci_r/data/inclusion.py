"""Who is in the cohort: those at risk at the landmark, in clusters that a policy can affect, who lack no value."""

from collections.abc import Iterator

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.columns import Columns
from npsaci_r.data.missing import Gaps, Inclusion, MissingValues, handle_missing, in_any
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.data.people import People
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text


def who_is_kept(source: Source, columns: Columns, people: People) -> Inclusion:
    """Return what becomes of each row.

    Args:
        source: The data, with which any notes are left.
        columns: The roles, the landmark and what to do about missing values.
        people: The rows as read.
    """
    missing = _missing_values(source, columns, people)
    included = np.ones(len(people.cluster), dtype=bool)
    if columns.landmark:
        included = _not_out_by(columns.landmark, people.outcome.time)
        if "adjust" in columns.missing:
            source.warn(columns.time, _cannot_be_adjusted_for(columns, people.outcome.gaps[columns.time]))
    if people.eligible is not None:
        could_be_treated = included & (people.eligible == 1) & ~in_any(missing.membership.values())
        included = _in_clusters_with_any(could_be_treated, people.cluster, included, source)
    inclusion = handle_missing(
        columns.missing, missing, people.cluster, included, source.doubtful_blanks, people.at_risk
    )
    if columns.at_risk is not None:
        source.notes += _notes_on_those_not_at_risk(people, inclusion)
    return inclusion


def _notes_on_those_not_at_risk(people: People, inclusion: Inclusion) -> Iterator[Notice]:
    alone = inclusion.included & (people.cluster >= 0) & ~np.isin(people.cluster, people.cluster[people.at_risk])
    if alone.any():
        template = "Left out {clusters} in which no one is at risk."
        yield Notice("no-one-at-risk", template, clusters=_clusters_and_people(people.cluster[alone]))
    peers_only = inclusion.kept & ~people.at_risk
    blanks = {covariate.name: np.isnan(covariate.encoded[peers_only, 0]).sum() for covariate in people.covariates}
    if counts := [f"{name} ({count:,})" for name, count in blanks.items() if count]:
        template = "Some who are not at risk lack a covariate, and have its mean wherever a model needs it: {names}."
        yield Notice("imputed-not-at-risk", template, names=listing(counts))


def _missing_values(source: Source, columns: Columns, people: People) -> MissingValues:
    names = columns.single_roles()
    membership = {names["cluster"]: people.cluster < 0, names["treatment"]: np.isnan(people.treatment.values)}
    outcome = dict(people.outcome.gaps)
    if columns.landmark:  # without a time, no one can tell whether someone was still there
        membership[columns.time] = outcome.pop(columns.time)
    others: Gaps = {}
    if people.subgroups is not None:
        others[columns.by] = (people.subgroups.codes < 0) & people.at_risk
    placement = {} if columns.peers is None else columns.peers.gaps(source)
    covariates: Gaps = {
        covariate.name: np.isnan(covariate.encoded[:, 0]) & people.at_risk for covariate in people.covariates
    }
    return MissingValues(membership, outcome, others | placement, covariates, placement)


def _not_out_by(landmark: float, time: Array) -> Array:
    """Those already out are no one's peers: the ill go untreated, so they would lower coverage where risk is high."""
    if not (time > landmark).any():
        raise InputError(f"No one is still at risk at the landmark, {landmark:g}. Choose an earlier one.")
    return ~(time <= landmark)


def _cannot_be_adjusted_for(columns: Columns, has_no_time: Array) -> Notice | None:
    if not has_no_time.any():
        return None
    return Notice(
        "no-time-at-landmark",
        "Column {name!r} is blank for {count:,} {count:person|people} ({rows}), so it is not known whether they "
        "reached the landmark. "
        "`missing={choice!r}` (--missing) cannot keep them: they were dropped, which can bias every estimate. Give "
        "each the last day on which they were known to be free of the event, as censored.",
        name=columns.time,
        count=has_no_time.sum(),
        rows=rows_of(has_no_time),
        choice=columns.missing,
    )


def _in_clusters_with_any(could_be_treated: Array, cluster: Array, included: Array, source: Source) -> Array:
    """Return the included rows, less those of clusters in which no one could be treated."""
    left_out = included & (cluster >= 0) & ~np.isin(cluster, cluster[could_be_treated])
    if left_out.any():
        note = Notice(
            "no-one-eligible",
            "Left out {clusters} in which no one is eligible, since no policy can affect them.",
            clusters=_clusters_and_people(cluster[left_out]),
        )
        source.notes.append(note)
    return included & ~left_out


def _clusters_and_people(cluster: Array) -> Text:
    """Return words such as "1 cluster (3 people)", from the cluster of each of some people."""
    count = len(np.unique(cluster))
    clusters = Text("1 <cluster>") if count == 1 else Text("{count:,} <clusters>", count=count)
    return clusters + (" (1 person)" if len(cluster) == 1 else f" ({len(cluster):,} people)")
