"""The one validator: a data frame and the roles of its columns in, a Cohort out."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import description, roles
from npsaci_r.data.checks.codes import among_labels
from npsaci_r.data.checks.labels import spelled_alike
from npsaci_r.data.cohort import Cohort, Covariate, canonical_order
from npsaci_r.data.columns import Columns
from npsaci_r.data.missing import MISSING_CHOICES, handle_missing
from npsaci_r.data.people import People, look_for_codes, read_people
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, require_choice

__all__ = ["MAX_CLUSTER_SIZE", "MISSING_CHOICES", "Columns", "build_cohort"]

MAX_CLUSTER_SIZE = 2000


def build_cohort(frame: pd.DataFrame, columns: Columns) -> Cohort:
    require_choice("missing", columns.missing, MISSING_CHOICES)
    columns = columns.found_in(frame)
    source = Source(frame, [name for _, name in columns.uses()], columns.na_values)
    people = read_people(source, columns)
    subgroups = None if columns.by is None else roles.read_values(source.used[columns.by])
    kept, analysed, notes = _who_is_kept(people, columns, subgroups)

    cluster = people.cluster
    fields = _outcome_fields(people, analysed)
    content = [fields["time"], fields["event"], people.treatment.values, analysed]
    content += [fields[name] for name in ("response", "competing") if name in fields]
    content += [each.encoded for each in people.covariates]
    fold = None if columns.fold is None else roles.read_folds(source.used[columns.fold], cluster, people.labels, kept)
    content += [] if fold is None else [fold]

    # These change no fit, so they only break ties in the order.
    ties: list[Array] = []
    group_labels: Any = ()
    if columns.sample_weight is not None:
        fields["sample_weight"] = roles.read_weights(source.measured(columns.sample_weight), analysed)
        look_for_codes(source, columns.sample_weight, fields["sample_weight"])
        ties.append(fields["sample_weight"])
    if subgroups is not None:
        fields["group"], group_labels = roles.number_subgroups(source.used[columns.by], *subgroups, analysed)
        source.notices += spelled_alike(columns.by, *subgroups, "categories")
        if not source.has_no_codes(columns.by) and columns.by not in columns.covariate_names():
            source.notices += among_labels(columns.by, *subgroups, read_as="a subgroup")
        ties.append(fields["group"])
    if columns.assignment is not None:
        ranks, arms = roles.read_assignment(source.used[columns.assignment], kept)
        source.notices += spelled_alike(columns.assignment, ranks, arms, "categories")
        fields["assignment"] = arms[ranks]
        ties.append(ranks)

    order = canonical_order(cluster[kept], [each[kept] for each in content], [each[kept] for each in ties])
    rows = np.flatnonzero(kept)[order]
    starts = np.flatnonzero(np.diff(cluster[rows], prepend=-1))
    arrays: dict[str, Any] = {name: column[rows] for name, column in fields.items()}
    cohort = Cohort(
        sizes=np.diff(starts, append=len(rows)),
        labels=people.labels[cluster[rows[starts]]],
        treatment=people.treatment.values[rows].astype(np.int64),
        analysed=analysed[rows],
        covariates={
            each.name: Covariate(each.name, each.values[rows], each.encoded[rows]) for each in people.covariates
        },
        roles={role: [str(name) for name in names] for role, names in columns.covariates_by_model().items()},
        # Folds are numbered as they appear in the canonical order, so that their names do not matter either.
        given_folds=None if fold is None else pd.factorize(fold[rows[starts]])[0],
        competing_labels=people.flag.competing_labels if people.flag else (),
        group_labels=tuple(group_labels),
        notes=(*dict.fromkeys(source.notes), *notes),
        notices=tuple(dict.fromkeys(source.notices)),
        **arrays,
    )
    _check_design(cohort, columns)
    return replace(cohort, reading=description.record(cohort, columns, people))


def _who_is_kept(
    people: People, columns: Columns, subgroups: tuple[Array, Array] | None
) -> tuple[Array, Array, tuple[str, ...]]:
    outcome: dict[Hashable, Array] = {}
    if people.response is not None:
        outcome[columns.response] = np.isnan(people.response)
    elif people.flag is not None:
        outcome |= {columns.time: np.isnan(people.time), columns.event: np.isnan(people.flag.values)}
    if subgroups is not None:
        outcome[columns.by] = subgroups[0] < 0
    return handle_missing(
        columns.missing,
        people.cluster,
        {columns.single_roles()["cluster"]: people.cluster < 0, columns.treatment: np.isnan(people.treatment.values)},
        outcome,
        {each.name: np.isnan(each.encoded[:, 0]) for each in people.covariates},
        people.odd_blanks,
    )


def _outcome_fields(people: People, analysed: Array) -> dict[str, Array]:
    """The outcome as a Cohort holds it: 0 for those who are only peers."""
    fields = {"time": np.where(analysed, people.time, 0.0), "event": np.zeros(len(analysed), dtype=bool)}
    if people.response is not None:
        fields["response"] = np.where(analysed, people.response, 0.0)
    elif people.flag is not None:
        fields["event"] = analysed & (people.flag.values == 1)
        if people.flag.competing is not None:
            fields["competing"] = np.where(analysed, people.flag.competing, 0)
    return fields


def _check_design(cohort: Cohort, columns: Columns) -> None:
    largest = int(cohort.sizes.argmax())
    if cohort.sizes[largest] > MAX_CLUSTER_SIZE:
        raise InputError(
            f"Cluster {cohort.labels[largest]} has {cohort.sizes[largest]:,} people; the limit on cluster size is "
            f"{MAX_CLUSTER_SIZE:,}. Check that {columns.single_roles()['cluster']!r} is the cluster column."
        )
    if np.ptp(cohort.treatment) == 0:
        raise InputError(
            f"The treatment column {columns.treatment!r} says that {'everyone' if cohort.treatment[0] else 'no one'} "
            "is treated. For positivity, the data need both treated and untreated people."
        )
