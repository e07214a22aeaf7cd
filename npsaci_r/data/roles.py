"""The optional columns: folds, people's ids, sampling weights, subgroups, eligibility, uptake and the design's."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.levels import Levels
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import as_text, rows_of
from npsaci_r.data.values import read_groups, read_numbers
from npsaci_r.messages import InputError, listing
from npsaci_r.text import option

MAX_GROUPS = 20


def read_folds(column: pd.Series, cluster: Array, labels: Array, kept: Array) -> Array:
    fold, _ = read_groups(column)
    if (absent := kept & (fold < 0)).any():
        raise InputError(f"The folds column {column.name!r} has {absent.sum():,} missing ({rows_of(absent)}).")
    folds_per_cluster = pd.Series(fold[kept]).groupby(cluster[kept]).nunique()
    if len(split := folds_per_cluster.index[folds_per_cluster > 1]):
        raise InputError(
            f"The folds column {column.name!r} splits cluster {listing(labels[split])}. "
            "Everyone in a cluster must be in the same fold."
        )
    if len(np.unique(fold[kept])) < 2:
        raise InputError(f"The folds column {column.name!r} has one value; cross-fitting needs at least 2 folds.")
    return fold


def check_people(column: pd.Series, cluster: Array) -> None:
    person, labels = read_groups(column)
    if (absent := (person < 0) & (cluster >= 0)).any():
        raise InputError(f"The person column {column.name!r} has {absent.sum():,} missing ({rows_of(absent)}).")
    key = pd.Series(cluster.astype(np.int64) * len(labels) + person)
    if (repeated := key.duplicated(keep=False).to_numpy() & (cluster >= 0)).any():
        first = repeated.argmax()
        raise InputError(
            f"The person column {column.name!r} repeats within a cluster in {repeated.sum():,} rows: "
            f"{listing([labels[person[first]]])} is in {rows_of(key.to_numpy() == key[first])}. The data need one row "
            "a person. If these are periods of follow-up, keep each person's last time and status, with their "
            "covariates at the start."
        )


def read_weights(column: pd.Series, analysed: Array) -> Array:
    """Sampling weights, which only those analysed need; the others get 0."""
    weights, subject = read_numbers(column, "sample_weight"), f"The sample_weight column {column.name!r}"
    if (absent := analysed & np.isnan(weights)).any():
        raise InputError(
            f"{subject} has {absent.sum():,} missing ({rows_of(absent)}). "
            "Give a weight of 0 to someone who should count only as a peer."
        )
    if (weights < 0).any():
        raise InputError(f"{subject} is negative in {rows_of(weights < 0)}. Weights must be 0 or more.")
    if not weights[analysed].any():
        raise InputError(f"{subject} is 0 for everyone, so no one is left to average over.")
    return np.where(analysed, weights, 0.0)


def read_values(column: pd.Series) -> tuple[Array, Array]:
    """A code for each row (-1 if missing) and each code's value: numbers if all are, else text."""
    numbers, unreadable = parse_numbers(column)
    codes, labels = pd.factorize(as_text(column) if unreadable.any() else numbers, sort=True)
    return codes, np.asarray(labels, dtype=object if unreadable.any() else float)


def number_subgroups(column: pd.Series, codes: Array, values: Array, analysed: Array) -> tuple[Array, Array]:
    """Codes from 0 for the groups of those analysed, and the groups' values. The others' codes are -1."""
    present, group = np.unique(codes[analysed], return_inverse=True)
    if len(present) > MAX_GROUPS:
        raise InputError(
            f"The column {column.name!r}, given as {option('by')}, has {len(present):,} values; the limit is "
            f"{MAX_GROUPS}. Cut it into a few groups first."
        )
    labels = values[present]
    if pd.api.types.is_bool_dtype(column):
        labels = labels.astype(bool)
    elif labels.dtype == float and np.isfinite(labels).all() and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    numbered = np.full(len(codes), -1)
    numbered[analysed] = group
    return numbered, labels.astype(object)


def read_assignment(column: pd.Series, kept: Array) -> tuple[Array, Array]:
    """As `read_values`, for arms or probabilities."""
    codes, values = read_values(column)
    if (absent := kept & (codes < 0)).any():
        raise InputError(
            f"The design's column {column.name!r} has {absent.sum():,} missing ({rows_of(absent)}). "
            "How treatment was assigned must be known for everyone."
        )
    return codes, values


def read_yes_no(levels: Levels, role: str, value: str | None = None) -> Array:
    """1, 0 or NaN, for who is eligible or took the treatment."""
    ones = levels.matching("1" if value is None else value)
    if (value is None and not levels.meanings(levels.labels) <= {0.0, 1.0}) or (value is not None and not ones):
        example = f"{levels.name}={levels.labels[0]}"
        cure = f" Or name the value that marks them, as in eligible={example!r}." * (role == "eligible")
        raise InputError(
            f"The {role} column {levels.name!r} has the values {levels.shown(levels.labels)}"
            f"{'' if value is None else f', and never {value!r}'}. Code it as 1 and 0, or as yes and no.{cure}"
        )
    return np.where(levels.index < 0, np.nan, levels.mask(ones))


def require_known(name: Hashable, role: str, absent: Array) -> None:
    if absent.any():
        raise InputError(
            f"The {role} column {name!r} has {absent.sum():,} missing ({rows_of(absent)}). It must be known for "
            "everyone."
        )
