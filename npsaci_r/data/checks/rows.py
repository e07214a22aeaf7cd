"""Rows that are not people: periods of one person's follow-up, copies, and totals."""

import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import as_text, label_text, matches, name_words, rows_of
from npsaci_r.text import option

_TOTAL = r"(?i)(((grand|sub)[- ]?)?totals?\b.*|.* (sub)?total|sum|mean|average|overall|gesamt|summe)"
_PERSON = re.compile(r"(person|patient|pat|pt|p|subject|u?subj|participant|individual|child|respondent|record)?id")
_PERSON_WORDS = re.compile(r"(person|patient|subject|participant|individual)(no|nr|number)?")
_STARTS = {"start", "tstart", "begin", "from", "entry", "enter"}
_COUNTS = {"n", "count", "counts", "freq", "frequency", "number", "num"}
_GLANCE = 200
_ADVICE = (
    "Each row was read as a person. Keep one row a person, with their last time and status and their covariates at "
    f"the start; {option('person')} then checks their ids."
)


def totals(name: Hashable, codes: Array, labels: Any) -> list[str]:
    found = np.flatnonzero(matches(label_text(labels), _TOTAL))
    # A village may be called Mean, but a total has a row to itself.
    alone = (np.diff(codes, prepend=-2) != 0) & (np.diff(codes, append=-2) != 0)
    if not (rows := np.isin(codes, found)).any() or not alone[rows].all():
        return []
    return [f"Column {name!r} has {labels[found[0]]!r} in {rows_of(rows)}: a total, it seems, not a person. Delete it."]


def several_a_person(
    frame: pd.DataFrame, used: Collection[Hashable], cluster: Array, traits: list[Array], time: Array, event: Array
) -> list[str]:
    """`traits` are the treatment and the covariates. The clues are often in columns that the analysis does not use."""
    unused = [(name, column) for name, column in frame.items() if name not in used]
    for name, column in unused:
        if (rows := _continued_periods(column, cluster, time)) is not None:
            return [
                f"Column {name!r} starts where another row's time ends in {rows.sum():,} rows ({rows_of(rows)}), "
                f"so the data look like start-stop periods, with several rows a person. {_ADVICE}"
            ]
    for name, column in unused:
        if (rows := _repeated_ids(name, column, cluster, traits)) is not None:
            return [
                f"Column {name!r} looks like a person's id, but repeats within a cluster in {rows.sum():,} rows "
                f"({rows_of(rows)}), so the data may have several rows a person. {_ADVICE}"
            ]
    if (rows := _twins(_keys(cluster, *traits), time, event)) is not None:
        return [
            f"{rows.sum():,} rows have the same cluster, treatment and covariates as another ({rows_of(rows)}), and "
            f"look like copies or periods of follow-up, so the data may have several rows a person. {_ADVICE}"
        ]
    return []


def _keys(*columns: Array) -> Array:
    """A number for each distinct row."""
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns)), copy=False), index=False).to_numpy()


def _repeats(keys: Array) -> Array:
    return pd.Series(keys).duplicated(keep=False).to_numpy()


def _continued_periods(column: pd.Series, cluster: Array, time: Array) -> Array | None:
    """The rows whose value in the column is the time of another row in the cluster, if it is a column of starts."""
    if column.dtype.kind not in "iufO" or not time.any():
        return None
    for length in (_GLANCE, len(time)):
        try:
            start, unreadable = parse_numbers(column.iloc[:length])
        except (TypeError, ValueError):  # an unused column may hold anything
            return None
        if unreadable.any() or np.isnan(start).all() or (start >= time[:length]).any():
            return None
    later = start > np.nanmin(start)
    ends, starts = pd.Series(_keys(cluster, time)).value_counts(), _keys(cluster, start)
    begun = pd.Series(starts[later]).value_counts()
    matched = np.minimum(begun, ends.reindex(begun.index, fill_value=0)).sum()
    if set(name_words(column.name)) & _STARTS:
        # With delayed entry, first rows continue nothing. Rows of other clusters show how many match by chance.
        by_chance = np.isin(_keys(np.roll(cluster, len(cluster) // 2), start)[later], ends.index).sum()
        is_start = matched >= max(3, min(0.95 * later.sum(), 5 + 3 * by_chance))
    else:
        # In large clusters any small whole number is someone's time, so each match must be needed.
        is_start = matched >= 10 and matched == later.sum() and ends[begun.index].sum() <= 1.5 * matched
    return later & np.isin(starts, ends.index) if is_start else None


def _repeated_ids(name: Hashable, column: pd.Series, cluster: Array, traits: list[Array]) -> Array | None:
    spelling = "".join(name_words(name))
    if not (_PERSON.fullmatch(spelling) or _PERSON_WORDS.fullmatch(spelling)):
        return None
    if _are_distinct_integers(column):
        return None
    person = pd.factorize(as_text(column) if column.dtype.kind == "O" else column)[0]
    if person.max(initial=-1) + 1 == len(person):
        return None
    keys = _keys(cluster, person)
    rows = _repeats(keys) & (person >= 0) & (cluster >= 0)
    if not rows.any() or spelling != "id":
        return rows if rows.any() else None
    # A bare id may be a household's or the cluster's own. A person's rows share their treatment and some covariate.
    people = len(pd.unique(keys[rows]))
    constant = [len(pd.unique(_keys(keys[rows], trait[rows]))) <= 1.05 * people for trait in traits]
    is_clusters = len(pd.unique(keys)) == len(pd.unique(cluster))
    return rows if not is_clusters and constant[0] and (len(traits) == 1 or any(constant[1:])) else None


def _are_distinct_integers(column: pd.Series) -> bool:
    """Most ids are, and as numbers they are compared much faster than as text."""
    try:
        return bool(pd.Index(pa.array(column).cast(pa.int64()).to_numpy()).is_unique)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        return False


def _twins(keys: Array, time: Array, event: Array) -> Array | None:
    """Rows alike in all else, if every one has an exact copy, or if an event is always the last of them."""
    if (rows := _repeats(keys)).mean() < 0.2:
        return None
    if rows.all() and _repeats(_keys(keys, time, event)).all() and len(pd.unique(time)) >= 20:
        return rows
    alike = pd.DataFrame({"key": keys[rows], "time": time[rows], "event": event[rows]})
    if alike.duplicated(["key", "time"]).any():
        return None
    is_last = alike["time"] == alike.groupby("key")["time"].transform("max")
    return rows if alike["event"].sum() >= 15 and is_last[alike["event"]].all() else None


def counts_of_people(name: Hashable, weights: Array, cluster: Array, traits: list[Array]) -> list[str]:
    """Whole weights on rows that all differ, as when a row stands for everyone alike in a cluster."""
    if (weights % 1).any() or weights.max() < 2 or _repeats(_keys(cluster, *traits)).any():
        return []
    is_named = bool(set(name_words(name)) & _COUNTS)
    patterns, clusters = len(pd.unique(_keys(*traits))), len(pd.unique(cluster))
    # People in a cluster would often be alike, where there are so few ways to differ.
    if not is_named and not (patterns <= 16 and len(cluster) >= max(3 * clusters, 60)):
        return []
    if is_named and len(cluster) < 2 * patterns:
        return []
    return [
        f"Column {name!r} looks like a count of the people that each row stands for. Rows must be people, since peers "
        f"are counted, and {option('sample_weight')} does not do that. Repeat each row {name} times."
    ]
