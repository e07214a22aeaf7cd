"""The Cohort's fields for the optional roles. What each needs depends on who is kept, so they are made last."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.checks.rows import refuse_counts_of_people
from npsaci_r.data.columns import Columns
from npsaci_r.data.kinds.covariates import order_of_levels
from npsaci_r.data.kinds.ids import Groups, joined_groups
from npsaci_r.data.missing import Inclusion
from npsaci_r.data.parsing.text import spelled
from npsaci_r.data.people import People
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text

MAX_GROUPS = 20


@dataclass
class OptionalFields:
    """Fields by their names in a Cohort.

    Args:
        arrays: Those with one entry for each row of the data.
        labels: The labels of any codes in them.
        sort_keys: Numbers by which to order rows that are otherwise alike, one for each of `arrays`.
    """

    arrays: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    sort_keys: list[Array] = field(default_factory=list)

    def add(self, name: str, values: Array, sort_key: Array | None = None) -> None:
        """Add the array `values` as the field `name`. It is its own `sort_key`, unless it holds text or NaN."""
        self.arrays[name] = values
        self.sort_keys.append(values if sort_key is None else sort_key)


def optional_fields(source: Source, columns: Columns, people: People, inclusion: Inclusion) -> OptionalFields:
    """Return the fields of the roles that are in use. Their order decides that of the rows, and so the folds.

    Args:
        source: The data, with which any notes are left.
        columns: Which column has which role.
        people: The rows as read.
        inclusion: Who is kept, and who is analysed.
    """
    fields = OptionalFields()
    analysed = inclusion.analysed
    if people.sample_weight is not None:
        fields.add("sample_weight", _weights(people.sample_weight, columns, people, analysed))
    if people.subgroups is not None:
        subgroups = _subgroups(source.used[columns.by], people.subgroups, analysed)
        fields.add("group", subgroups.codes)
        fields.labels["group_labels"] = tuple(subgroups.labels)
        label_of_row = np.array([*subgroups.labels, None], dtype=object)[subgroups.codes]
        fields.labels["group_order"] = order_of_levels(source.used[columns.by], label_of_row)
    if people.arms is not None:
        roles.DESIGN.require_known(columns.assignment, inclusion.kept & (people.arms.codes < 0))
        fields.add("assignment", people.arms.labels[people.arms.codes], sort_key=people.arms.codes)
    if people.named_arms is not None:
        codes, names = people.named_arms.groups
        fields.add("assignment", names[codes], sort_key=codes)
        fields.labels["arm_labels"] = tuple(names)
    if people.strata:
        for name, part in people.strata.items():
            roles.STRATA.require_known(name, inclusion.kept & (part.codes < 0))
        strata = joined_groups(list(people.strata.values()))
        fields.add("stratum", strata.codes)
        fields.labels["stratum_labels"] = tuple(map(spelled, strata.labels))
    if people.uptake is not None:
        _tell_of_unknown_uptake(source, columns, analysed & np.isnan(people.uptake), analysed)
        fields.add("uptake", people.uptake, sort_key=np.nan_to_num(people.uptake, nan=-1))
    if people.eligible is not None:
        fields.add("eligible", people.eligible == 1)
    if columns.at_risk is not None:
        fields.add("at_risk", people.at_risk)
    unobserved = analysed & inclusion.no_outcome
    if unobserved.any():
        fields.add("unobserved", unobserved)
    return fields


def _weights(given: Array, columns: Columns, people: People, analysed: Array) -> Array:
    """Return the sampling weights, which only those analysed need. The others get 0."""
    name = columns.sample_weight
    roles.SAMPLE_WEIGHT.require_known(name, analysed & np.isnan(given))
    weights = np.where(analysed, given, 0.0)
    if not weights.any():
        raise InputError(f"{roles.SAMPLE_WEIGHT.subject(name)} is 0 for everyone, so no one is left to average over.")
    traits = [people.treatment.values, people.outcome.time, people.outcome.values, *people.covariates_as_numbers()]
    refuse_counts_of_people(name, weights, people.cluster, traits)
    return weights


def _subgroups(column: pd.Series, groups: Groups, analysed: Array) -> Groups:
    """Return the groups of those analysed, with labels of the column's own type. The others are in no group."""
    present, position = np.unique(groups.codes[analysed], return_inverse=True)
    if len(present) > MAX_GROUPS:
        template = (
            "The column {name!r}, given as `by=` (--by), has {count:,} values; the limit is {limit}. Cut it into a few "
            "groups first."
        )
        raise InputError(Text(template, name=column.name, count=len(present), limit=MAX_GROUPS))
    labels = groups.labels[present]
    if pd.api.types.is_bool_dtype(column):
        labels = labels.astype(bool)
    elif labels.dtype == float and np.isfinite(labels).all() and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    codes = np.full(len(analysed), -1)
    codes[analysed] = position
    return Groups(codes, labels.astype(object))


def _tell_of_unknown_uptake(source: Source, columns: Columns, is_unknown: Array, analysed: Array) -> None:
    if not is_unknown.any():
        return
    has_missing = roles.UPTAKE.has_missing(columns.uptake, is_unknown)
    if columns.missing == "error" or is_unknown.sum() == analysed.sum():
        template = "{has_missing} Use `missing='drop'` (--missing) to estimate uptake from the other people."
        raise InputError(Text(template, has_missing=has_missing))
    template = "{has_missing} Uptake is estimated from the other people; everyone's outcome is used."
    source.notes.append(Notice("unknown-uptake", template, has_missing=has_missing))
