"""The one validator: a data frame and the roles of its columns in, a Cohort out."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import description, roles
from npsaci_r.data.checks import treatment
from npsaci_r.data.checks.codes import among_labels
from npsaci_r.data.checks.labels import spelled_alike
from npsaci_r.data.checks.outcomes import predictably_missing
from npsaci_r.data.checks.rows import counts_of_people
from npsaci_r.data.cohort import Cohort, Covariate, canonical_order
from npsaci_r.data.columns import Columns
from npsaci_r.data.imputations import refuse_stacked_imputations
from npsaci_r.data.missing import MISSING_CHOICES, Gaps, Inclusion, handle_missing
from npsaci_r.data.parsing.text import rows_of, spelled
from npsaci_r.data.people import People, as_numbers, look_for_codes, other_columns, read_people
from npsaci_r.data.source import Source
from npsaci_r.data.values import joined_groups, read_groups
from npsaci_r.messages import InputError, as_list, require_choice
from npsaci_r.threads import one_thread

__all__ = ["MAX_CLUSTER_SIZE", "MISSING_CHOICES", "Columns", "build_cohort"]

MAX_CLUSTER_SIZE = 2000


@one_thread()
def build_cohort(frame: pd.DataFrame, columns: Columns) -> Cohort:
    require_choice("missing", columns.missing, MISSING_CHOICES)
    columns = columns.found_in(frame)
    refuse_stacked_imputations(frame)
    source = Source(frame, [name for _, name in columns.uses()], columns.na_values)
    people = read_people(source, columns)
    subgroups = None if columns.by is None else roles.read_values(source.used[columns.by])
    eligible = None if columns.eligible is None else _read_eligible(source, columns, people)
    inclusion = _who_is_kept(source, people, columns, subgroups, eligible)
    kept, analysed, cluster = inclusion.kept, inclusion.analysed, people.cluster

    fields = _outcome_fields(people, analysed & ~inclusion.no_outcome)
    content = [fields["time"], fields["event"], people.treatment.values, analysed]
    content += [fields[name] for name in ("response", "competing") if name in fields]
    content += [each.encoded for each in people.covariates]
    fold = None if columns.fold is None else roles.read_folds(source.used[columns.fold], cluster, people.labels, kept)
    content += [] if fold is None else [fold]

    # These leave the order of the others as it is, and only break its ties.
    further, labels, ties = _further_fields(source, columns, people, inclusion, subgroups)
    if eligible is not None:
        further["eligible"] = eligible == 1
    if (analysed & inclusion.no_outcome).any():
        further["unobserved"] = analysed & inclusion.no_outcome
    ties += [further[name] for name in ("eligible", "unobserved") if name in further]
    links = None if columns.peers is None else columns.peers.links(source, columns, cluster, kept)
    if links is not None:
        traits = np.nan_to_num(np.column_stack([np.ones(len(kept)), *content, *ties]))
        ties.append((links @ traits).round(6))

    some = slice(None) if kept.all() else kept  # a slice copies nothing
    order = canonical_order(cluster[some], [each[some] for each in content], [each[some] for each in ties])
    rows = np.flatnonzero(kept)[order]
    starts = np.flatnonzero(np.diff(cluster[rows], prepend=-1))
    arrays: dict[str, Any] = {name: column[rows] for name, column in (fields | further).items()}
    cohort = Cohort(
        sizes=np.diff(starts, append=len(rows)),
        labels=people.labels[cluster[rows[starts]]],
        treatment=people.treatment.values[rows].astype(np.int64),
        analysed=analysed[rows],
        covariates={
            each.name: Covariate(each.name, each.values[rows], each.encoded.take(rows, 0)) for each in people.covariates
        },
        roles={role: [str(name) for name in names] for role, names in columns.covariates_by_model().items()},
        # Folds are numbered as they appear in the canonical order, so that their names do not matter either.
        given_folds=None if fold is None else pd.factorize(fold[rows[starts]])[0],
        competing_labels=people.flag.competing_labels if people.flag else (),
        links=None if links is None else links[rows][:, rows].sorted_indices(),
        size_is_baseline=not columns.randomised_clusters,
        **arrays | labels,
    )
    _check_design(cohort, columns)
    notices = [
        *source.notices,
        *_missing_by_choice(people, columns, inclusion),
        *_assignment(source, columns, cohort, rows),
    ]
    return replace(
        cohort,
        notes=(*dict.fromkeys(source.notes), *inclusion.notes),
        notices=tuple(dict.fromkeys(notices)),
        reading=description.record(cohort, columns, people, inclusion),
    )


def _read_eligible(source: Source, columns: Columns, people: People) -> Array:
    eligible = roles.read_yes_no(source.levels(columns.eligible), "eligible", columns.eligible_value)
    roles.require_known(columns.eligible, "eligible", np.isnan(eligible) & (people.cluster >= 0))
    # Files often leave the treatment blank for those who could not have it.
    people.treatment.values[(eligible == 0) & np.isnan(people.treatment.values)] = 0
    if (wrong := (eligible == 0) & (people.treatment.values == 1)).any():
        raise InputError(
            f"{wrong.sum():,} people are treated but not eligible by column {columns.eligible!r} ({rows_of(wrong)}). "
            "Correct one of the two. If the treatment column holds a cluster's arm, give each person's own treatment."
        )
    return eligible


def _who_is_kept(
    source: Source, people: People, columns: Columns, subgroups: tuple[Array, Array] | None, eligible: Array | None
) -> Inclusion:
    names, included = columns.single_roles(), np.ones(len(people.cluster), dtype=bool)
    membership = {names["cluster"]: people.cluster < 0, names["treatment"]: np.isnan(people.treatment.values)}
    outcome: Gaps = {}
    if people.response is not None:
        outcome[columns.response] = np.isnan(people.response)
    elif people.flag is not None:
        outcome |= {columns.time: np.isnan(people.time), columns.event: np.isnan(people.flag.values)}
    if columns.landmark:
        # Those already out are no one's peers: the ill go untreated, so they would lower coverage where risk is high.
        included = ~(people.time <= columns.landmark)
        membership[columns.time] = outcome.pop(columns.time)
        if not (people.time > columns.landmark).any():
            raise InputError(f"No one is still at risk at the landmark, {columns.landmark:g}. Choose an earlier one.")
    if eligible is not None:
        could = included & (eligible == 1) & ~np.any(list(membership.values()), axis=0)
        if (apart := included & (people.cluster >= 0) & ~np.isin(people.cluster, people.cluster[could])).any():
            source.notes.append(
                f"Left out {len(np.unique(people.cluster[apart])):,} clusters ({apart.sum():,} people) in which no one "
                "is eligible, since no policy can affect them."
            )
        included &= ~apart
    others: Gaps = {} if subgroups is None else {columns.by: subgroups[0] < 0}
    others |= columns.peers.gaps(source) if columns.peers else {}
    covariates: Gaps = {each.name: np.isnan(each.encoded[:, 0]) for each in people.covariates}
    return handle_missing(
        columns.missing, people.cluster, membership, outcome, covariates, people.odd_blanks, others, included
    )


def _further_fields(
    source: Source, columns: Columns, people: People, inclusion: Inclusion, subgroups: tuple[Array, Array] | None
) -> tuple[dict[str, Array], dict[str, Any], list[Array]]:
    """The optional arrays of a Cohort, its labels of their codes, and numbers by which to sort on them."""
    fields: dict[str, Array] = {}
    labels, ties = {}, []
    if columns.sample_weight is not None:
        weights = fields["sample_weight"] = roles.read_weights(
            source.measured(columns.sample_weight), inclusion.analysed
        )
        look_for_codes(source, columns.sample_weight, weights)
        outcome = people.flag.values if people.flag else people.response
        assert outcome is not None
        traits = [people.treatment.values, people.time, outcome, *map(as_numbers, people.covariates)]
        if counted := counts_of_people(columns.sample_weight, weights, people.cluster, traits):
            raise InputError(counted[0])
        ties.append(weights)
    if subgroups is not None:
        fields["group"], values = roles.number_subgroups(source.used[columns.by], *subgroups, inclusion.analysed)
        labels["group_labels"] = tuple(values)
        source.notices += spelled_alike(columns.by, *subgroups, "categories")
        if not source.has_no_codes(columns.by) and columns.by not in columns.covariate_names():
            source.notices += among_labels(columns.by, *subgroups, read_as="a subgroup")
        ties.append(fields["group"])
    if columns.assignment is not None:
        ranks, arms = roles.read_assignment(source.used[columns.assignment], inclusion.kept)
        source.notices += spelled_alike(columns.assignment, ranks, arms, "categories")
        fields["assignment"] = arms[ranks]
        ties.append(ranks)
    if names := as_list(columns.strata):
        parts = [read_groups(source.used[name]) for name in names]
        for name, part in zip(names, parts, strict=True):
            roles.require_known(name, "strata", inclusion.kept & (part[0] < 0))
            source.notices += spelled_alike(name, *part, "strata")
        fields["stratum"], values = joined_groups(parts)
        labels["stratum_labels"] = tuple(map(spelled, values))
        ties.append(fields["stratum"])
    if columns.uptake is not None:
        taken = roles.read_yes_no(source.levels(columns.uptake), "uptake")
        if columns.eligible is not None:
            taken[np.isnan(taken) & (_read_eligible(source, columns, people) == 0)] = 0
        if (unknown := inclusion.analysed & np.isnan(taken)).any():
            found = f"The uptake column {columns.uptake!r} has {unknown.sum():,} missing ({rows_of(unknown)})."
            if columns.missing == "error" or unknown.sum() == inclusion.analysed.sum():
                raise InputError(f"{found} Use missing='drop' (--missing) to estimate uptake from the other people.")
            source.notes.append(f"{found} Uptake is estimated from the other people; everyone's outcome is used.")
        fields["uptake"] = taken
        ties.append(np.nan_to_num(taken, nan=-1))
    return fields, labels, ties


def _missing_by_choice(people: People, columns: Columns, inclusion: Inclusion) -> list[str]:
    if "drop" not in columns.missing or people.odd_blanks or not inclusion.no_outcome.any():
        return []
    rows = inclusion.analysed | inclusion.no_outcome
    own, cluster = people.treatment.values[rows], people.cluster[rows]
    share = (np.bincount(cluster, own)[cluster] - own) / np.maximum(np.bincount(cluster)[cluster] - 1, 1)
    predictors = {"treatment": own[:, None], "the treated share of peers": share[:, None]}
    predictors |= {each.name: each.encoded[rows] for each in people.covariates}
    name, remedy = columns.response or columns.event, columns.missing.replace("drop", "adjust")
    return predictably_missing(name, inclusion.no_outcome[rows], cluster, predictors, remedy)


def _assignment(source: Source, columns: Columns, cohort: Cohort, rows: Array) -> list[str]:
    notices = treatment.never_treated(cohort.treatable) if cohort.eligible is None or not columns.known_design else []
    if columns.randomised_clusters:
        given = cohort.treated_counts > 0 if cohort.assignment is None else cohort.assignment[cohort.starts[:-1]]
        arm, values = pd.factorize(given, sort=True)
        names = [f"arm {spelled(each)}" for each in values]
        names = ["untreated clusters", "treated clusters"] if cohort.assignment is None else names
        if len(values) == len(names):
            notices += treatment.sizes_by_arm(cohort, arm, names)
        if cohort.stratum is None:
            notices += treatment.unstated_strata(other_columns(source, columns), rows, cohort, arm)
    return notices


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
    if np.ptp(given := cohort.treatment[cohort.can_be_treated]) == 0:
        who = ("everyone" if given[0] else "no one") + " eligible" * (cohort.eligible is not None)
        raise InputError(
            f"The treatment column {columns.single_roles()['treatment']!r} says that {who} "
            f"is treated{' by the landmark' * bool(columns.landmark)}. For positivity, the data need both treated and "
            "untreated people."
        )
