"""The one validator: a data frame and the roles of its columns in, a Cohort out."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import values
from npsaci_r.data.cohort import ROLES, Cohort, Covariate, canonical_order
from npsaci_r.messages import InputError, listing, require_choice, suggestion

MAX_CLUSTER_SIZE = 2000
MISSING_CHOICES = ("error", "drop", "impute", "impute+drop")


@dataclass(frozen=True)
class Columns:
    """Which column plays which role, and how to read them."""

    cluster: Hashable
    time: Hashable
    event: Hashable
    treatment: Hashable
    covariates: Any = None
    fold: Hashable | None = None
    categorical: Any = None
    event_value: Any = None
    treated_value: Any = None
    missing: str = "error"

    def single_roles(self) -> dict[str, Hashable]:
        named = {"cluster": self.cluster, "time": self.time, "event": self.event, "treatment": self.treatment}
        return named if self.fold is None else {**named, "folds": self.fold}

    def covariates_by_model(self) -> dict[str, list[Hashable]]:
        if not isinstance(self.covariates, Mapping):
            return dict.fromkeys(ROLES, _names(self.covariates))
        for role in self.covariates:
            require_choice("A key of covariates", role, ROLES)
        if absent := [role for role in ROLES if role not in self.covariates]:
            raise InputError(f"covariates has no entry for {listing(absent)}. Give [] for a model without covariates.")
        return {role: _names(self.covariates[role]) for role in ROLES}


def _names(names: Any) -> list[Hashable]:
    if names is None:
        return []
    if isinstance(names, set | frozenset):
        return sorted(names, key=str)
    return list(dict.fromkeys(names)) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def build_cohort(frame: pd.DataFrame, columns: Columns) -> Cohort:
    require_choice("missing", columns.missing, MISSING_CHOICES)
    by_model = columns.covariates_by_model()
    covariate_names = list(dict.fromkeys(name for names in by_model.values() for name in names))
    _check_names(frame, columns, covariate_names)

    value_codes = frame.attrs.get("value_codes", {})
    cluster, labels = values.read_groups(frame[columns.cluster])
    time = values.read_times(frame[columns.time])
    event = values.read_flag(frame[columns.event], "event", columns.event_value, value_codes.get(columns.event, {}))
    treatment = values.read_flag(
        frame[columns.treatment], "treatment", columns.treated_value, value_codes.get(columns.treatment, {})
    )
    categorical = _names(columns.categorical)
    covariates = [values.read_covariate(frame[name], name in categorical, cluster) for name in covariate_names]

    kept, analysed, notes = _handle_missing(
        columns.missing,
        cluster,
        membership={columns.cluster: cluster < 0, columns.treatment: np.isnan(treatment)},
        outcome={columns.time: np.isnan(time), columns.event: np.isnan(event)},
        covariates={covariate.name: np.isnan(covariate.encoded[:, 0]) for covariate in covariates},
    )
    time, event = np.where(analysed, time, 0.0), analysed & (event == 1)
    fold = None if columns.fold is None else _read_folds(frame[columns.fold], cluster, labels, kept)

    content = [time, event, treatment, analysed, *(covariate.encoded for covariate in covariates)]
    content += [] if fold is None else [fold]
    rows = np.flatnonzero(kept)[canonical_order(cluster[kept], [column[kept] for column in content])]
    starts = np.flatnonzero(np.diff(cluster[rows], prepend=-1))
    cohort = Cohort(
        sizes=np.diff(starts, append=len(rows)),
        labels=labels[cluster[rows[starts]]],
        time=time[rows],
        event=event[rows],
        treatment=treatment[rows].astype(np.int64),
        analysed=analysed[rows],
        covariates={each.name: Covariate(each.name, each.values[rows], each.encoded[rows]) for each in covariates},
        roles={role: [str(name) for name in names] for role, names in by_model.items()},
        # Folds are numbered as they appear in the canonical order, so that their names do not matter either.
        given_folds=None if fold is None else pd.factorize(fold[rows[starts]])[0],
        notes=notes,
    )
    _check_design(cohort, columns)
    return cohort


def _check_names(frame: pd.DataFrame, columns: Columns, covariate_names: list[Hashable]) -> None:
    if frame.empty:
        raise InputError("The data have no rows.")
    role_of: dict[Hashable, str] = {}
    for role, name in [*columns.single_roles().items(), *(("covariate", name) for name in covariate_names)]:
        if not isinstance(name, Hashable):
            raise InputError(f"{role} must be the name of one column, not a {type(name).__name__}.")
        matches = list(frame.columns).count(name)
        if matches == 0:
            raise InputError(
                f"There is no column {name!r} (given as {role}).{suggestion(name, frame.columns)} "
                f"The columns are {listing(frame.columns, 20)}."
            )
        if matches > 1:
            raise InputError(f"{matches} columns are named {name!r}. Rename all but one.")
        if name in role_of:
            raise InputError(f"Column {name!r} is given two roles, {role_of[name]} and {role}. It can have only one.")
        role_of[name] = role
    for name in _names(columns.categorical):
        if name not in covariate_names:
            raise InputError(f"categorical names {name!r}, which is no covariate.{suggestion(name, covariate_names)}")


def _handle_missing(
    choice: str,
    cluster: Array,
    membership: dict[Hashable, Array],
    outcome: dict[Hashable, Array],
    covariates: dict[Hashable, Array],
) -> tuple[Array, Array, tuple[str, ...]]:
    """Masks of the rows kept (as peers at least) and the rows analysed, and notes on what was done."""
    for name, mask in {**membership, **outcome, **covariates}.items():
        if mask.all():
            raise InputError(f"Column {name!r} is missing in all {len(mask):,} rows.")
    impute, drop = "impute" in choice, "drop" in choice
    required = {**membership, **outcome, **({} if impute else covariates)}
    gaps = {name: mask for name, mask in required.items() if mask.any()}
    if gaps and not drop:
        found = "; ".join(
            f"{name!r} has {mask.sum():,} missing ({values.rows_of(mask)})" for name, mask in gaps.items()
        )
        advice = "missing='impute+drop' to drop those people" if impute else "missing='drop' to drop those people"
        advice += ", or missing='impute' to impute covariates" if gaps.keys() & covariates.keys() else ""
        raise InputError(f"Missing values: {found}. Use {advice} (--missing).")

    analysed = ~np.any(list(required.values()), axis=0)
    if not analysed.any():
        raise InputError(f"Every row has a missing value in one of {listing(gaps)}.")
    kept = ~np.any(list(membership.values()), axis=0) & np.isin(cluster, cluster[analysed])
    notes = []
    if gaps:
        notes.append(
            f"Dropped {(~analysed).sum():,} people with missing values in {listing(gaps)}; "
            f"{(kept & ~analysed).sum():,} of them still count as peers."
        )
    if imputed := [
        f"{name} ({(mask & analysed).sum():,})" for name, mask in covariates.items() if mask[analysed].any()
    ]:
        notes.append(f"Imputed missing values within training folds, with indicators: {listing(imputed)}.")
    return kept, analysed, tuple(notes)


def _read_folds(column: pd.Series, cluster: Array, labels: Array, kept: Array) -> Array:
    fold, _ = values.read_groups(column)
    if (absent := kept & (fold < 0)).any():
        raise InputError(f"The folds column {column.name!r} has {absent.sum():,} missing ({values.rows_of(absent)}).")
    folds_per_cluster = pd.Series(fold[kept]).groupby(cluster[kept]).nunique()
    if len(split := folds_per_cluster.index[folds_per_cluster > 1]):
        raise InputError(
            f"The folds column {column.name!r} splits cluster {listing(labels[split])}. "
            "Everyone in a cluster must be in the same fold."
        )
    if len(np.unique(fold[kept])) < 2:
        raise InputError(f"The folds column {column.name!r} has one value; cross-fitting needs at least 2 folds.")
    return fold


def _check_design(cohort: Cohort, columns: Columns) -> None:
    largest = int(cohort.sizes.argmax())
    if cohort.sizes[largest] > MAX_CLUSTER_SIZE:
        raise InputError(
            f"Cluster {cohort.labels[largest]} has {cohort.sizes[largest]:,} people; the limit on cluster size is "
            f"{MAX_CLUSTER_SIZE:,}. Check that {columns.cluster!r} is the cluster column."
        )
    if np.ptp(cohort.treatment) == 0:
        raise InputError(
            f"The treatment column {columns.treatment!r} says that {'everyone' if cohort.treatment[0] else 'no one'} "
            "is treated. For positivity, the data need both treated and untreated people."
        )
