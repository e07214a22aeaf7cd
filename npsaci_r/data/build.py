"""The one validator: a data frame and the roles of its columns in, a Cohort out."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import cross_checks
from npsaci_r.data.aggregated import people_of_counts
from npsaci_r.data.checks.membership import require_folds_of_whole_clusters
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.columns import Columns
from npsaci_r.data.explained import explained_by
from npsaci_r.data.imputations import refuse_stacked_imputations
from npsaci_r.data.inclusion import who_is_kept
from npsaci_r.data.left_out import rows_left_out
from npsaci_r.data.missing import MISSING_CHOICES, Inclusion
from npsaci_r.data.optional_fields import optional_fields
from npsaci_r.data.ordering import canonical_order
from npsaci_r.data.parsing.text import naming_rows
from npsaci_r.data.people import People, read_people
from npsaci_r.data.record import record_of
from npsaci_r.data.recorded_outcomes import Reshaped, ignore_outcomes_not_at_risk
from npsaci_r.data.source import Source
from npsaci_r.data.start_stop import people_of_intervals
from npsaci_r.data.timeline import candidate_landmarks
from npsaci_r.messages import require_choice
from npsaci_r.threads import one_thread

__all__ = ["Columns", "build_cohort", "landmarks_to_consider"]


@one_thread()
def build_cohort(frame: pd.DataFrame, columns: Columns) -> Cohort:
    """Return the checked data, with a note of what was done and a warning of whatever looks wrong.

    Args:
        frame: The data, with one row for each person unless `columns` say otherwise.
        columns: Which column has which role, and how to read them.
    """
    require_choice("missing", columns.missing, MISSING_CHOICES)
    columns = columns.found_in(frame)
    refuse_stacked_imputations(frame)
    source = columns.source_in(frame)
    row_count = len(frame)
    with explained_by(source.notices):
        source, outcome, row_of_person = _one_row_a_person(source, columns)
    with explained_by(source.notices), naming_rows(row_of_person):
        people = read_people(source, columns, outcome)
        cross_checks.check_people(source, columns, people)
        inclusion = who_is_kept(source, columns, people)
        cohort, rows = _assembled(source, columns, people, inclusion)
        cross_checks.check_dropped_outcomes(source, columns, people, inclusion)
        cross_checks.check_cohort(source, columns, cohort, rows)
    return replace(
        cohort,
        notes=(*dict.fromkeys(source.notes), *inclusion.notes),
        notices=tuple(dict.fromkeys(source.notices)),
        left_out=rows_left_out(columns, people, inclusion),
        reading=record_of(cohort, columns, people, inclusion, row_count),
    )


def landmarks_to_consider(frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Return the coverage and the numbers at risk at some candidate landmarks.

    Args:
        frame: The data.
        columns: The roles, which include `treatment_time`. They need no landmark yet.
    """
    columns = replace(columns, landmark=columns.landmark or 1.0).found_in(frame)
    source = columns.source_in(frame)
    ignore_outcomes_not_at_risk(source, columns)
    people = read_people(source, columns)
    assert people.treated_at is not None
    return candidate_landmarks(people.outcome.time, people.outcome.had_event, people.treated_at)


def _one_row_a_person(source: Source, columns: Columns) -> Reshaped:
    ignore_outcomes_not_at_risk(source, columns)
    if columns.out_of is not None:
        return people_of_counts(source, columns, cross_checks.MAX_CLUSTER_SIZE)
    if columns.start is not None:
        return people_of_intervals(source, columns)
    return Reshaped(source)


def _assembled(source: Source, columns: Columns, people: People, inclusion: Inclusion) -> tuple[Cohort, Array]:
    """Return the people who are kept, in the canonical order, and each one's row in the data."""
    if people.folds is not None:
        require_folds_of_whole_clusters(columns.fold, people.folds.codes, people.clusters, inclusion.kept)
    outcome_arrays = people.outcome.cohort_arrays(observed=inclusion.analysed & ~inclusion.no_outcome)
    optional = optional_fields(source, columns, people, inclusion)
    links = None
    if columns.peers is not None:
        links = columns.peers.links(source, columns, people.cluster, inclusion.kept)

    rows = _rows_in_order(people, inclusion, outcome_arrays, optional.sort_keys, links)
    starts = np.flatnonzero(np.diff(people.cluster[rows], prepend=-1))
    first_rows = rows[starts]
    fields: dict[str, Any] = {name: values[rows] for name, values in (outcome_arrays | optional.arrays).items()}
    fields |= people.outcome.cohort_labels() | optional.labels
    if people.folds is not None:
        # Folds are numbered as they appear in the canonical order, so that their names do not matter either.
        fields["given_folds"] = pd.factorize(people.folds.codes[first_rows])[0]
    if links is not None:
        fields["links"] = links[rows][:, rows].sorted_indices()
    cohort = Cohort(
        sizes=np.diff(starts, append=len(rows)),
        labels=people.clusters.labels[people.cluster[first_rows]],
        treatment=people.treatment.values[rows].astype(np.int64),
        analysed=inclusion.analysed[rows],
        covariates={covariate.name: covariate.of_rows(rows) for covariate in people.covariates},
        roles={model: [str(name) for name in names] for model, names in columns.covariates_by_model().items()},
        size_is_baseline=not columns.randomised_clusters,
        **fields,
    )
    return cohort, rows


def _rows_in_order(
    people: People, inclusion: Inclusion, outcome_arrays: dict[str, Array], optional_keys: list[Array], links: Any
) -> Array:
    """Return the kept rows in the canonical order.

    The optional roles and the peers only break ties, so that giving one of them leaves the folds as they were.
    """
    time, event, *rest_of_outcome = outcome_arrays.values()
    content = [time, event, people.treatment.values, inclusion.analysed, *rest_of_outcome]
    content += [covariate.encoded for covariate in people.covariates]
    if people.folds is not None:
        content.append(people.folds.codes)
    tie_breakers = list(optional_keys)
    if links is not None:
        traits = np.nan_to_num(np.column_stack([np.ones(len(time)), *content, *tie_breakers]))
        sums_over_peers = links @ traits
        tie_breakers.append(sums_over_peers.round(6))

    kept = slice(None) if inclusion.kept.all() else inclusion.kept  # a slice copies nothing
    order = canonical_order(
        people.cluster[kept], [values[kept] for values in content], [values[kept] for values in tie_breakers]
    )
    return np.flatnonzero(inclusion.kept)[order]
