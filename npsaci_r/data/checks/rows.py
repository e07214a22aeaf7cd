"""Rows that are not people: periods of one person's follow-up, copies, and totals."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import as_text, label_text, matches, name_words, rows_of
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text

_TOTAL = r"(?i)(((grand|sub)[- ]?)?totals?\b.*|.* (sub)?total|sum|mean|average|overall|gesamt|summe)"
_PERSON = re.compile(r"(person|patient|pat|pt|p|subject|u?subj|participant|individual|child|respondent|record)?id")
_PERSON_WORDS = re.compile(r"(person|patient|subject|participant|individual)(no|nr|number)?")
_STARTS = {"start", "tstart", "begin", "from", "entry", "enter"}
_COUNTS = {"n", "count", "counts", "freq", "frequency", "number", "num"}
_GLANCE = 200
_MOST_MEMBERS = 15  # a column with so few ids may number people within households
_MOST_OF_ONE_BIRTH = 3
_ADVICE = Text(
    "Each row was read as a person. Keep one row a person, with their last time and status and their covariates at "
    "the start; `person=` (--person) then checks their ids. For a rate from start-stop rows, give `start=` (--start) "
    "too."
)


def total_rows(name: Hashable, codes: Array, labels: Any) -> Notice | None:
    """Return a warning if a cluster is called Total or the like.

    Args:
        name: The cluster column.
        codes: Each row's position in `labels`, or -1.
        labels: The clusters' ids.
    """
    totals = np.flatnonzero(matches(label_text(labels), _TOTAL))
    rows = np.isin(codes, totals)
    # A village may be called Mean, but a total has a row to itself.
    is_alone = (np.diff(codes, prepend=-2) != 0) & (np.diff(codes, append=-2) != 0)
    if not rows.any() or not is_alone[rows].all():
        return None
    template = "Column {name!r} has {label!r} in {rows}: a total, it seems, not a person. Delete it."
    return Notice("total-row", template, name=name, label=labels[totals[0]], rows=rows_of(rows))


def several_rows_a_person(
    unused: Sequence[tuple[Hashable, pd.Series]], cluster: Array, traits: Sequence[Array], time: Array, event: Array
) -> Notice | None:
    """Return a warning if people seem to have several rows.

    Args:
        unused: The names and columns that the analysis does not use, which often hold the clues.
        cluster: Each row's cluster, or -1.
        traits: The treatment, and then each covariate as one number a row.
        time: When each row's follow-up ends; 0 if there is none.
        event: The rows that end with the event.
    """
    for name, column in unused:
        if (rows := _continued_periods(column, cluster, time)) is not None:
            template = (
                "Column {name!r} starts where another row's time ends in {count:,} rows ({rows}), so the data look "
                "like start-stop periods, with several rows a person. {advice}"
            )
            return Notice("start-stop-rows", template, name=name, count=rows.sum(), rows=rows_of(rows), advice=_ADVICE)
    for name, column in unused:
        if (rows := _repeated_ids(name, column, cluster, traits)) is not None:
            template = (
                "Column {name!r} looks like a person's id, but repeats within a <cluster> in {count:,} rows ({rows}), "
                "so the data may have several rows a person. {advice}"
            )
            return Notice("repeated-ids", template, name=name, count=rows.sum(), rows=rows_of(rows), advice=_ADVICE)
    if (rows := _copies_or_periods(_keys(cluster, *traits), time, event)) is not None:
        template = (
            "{count:,} rows have the same <cluster>, <treatment> and covariates as another ({rows}), and look like "
            "copies or periods of follow-up, so the data may have several rows a person. {advice}"
        )
        return Notice("repeated-rows", template, count=rows.sum(), rows=rows_of(rows), advice=_ADVICE)
    return None


def _keys(*columns: Array) -> Array:
    """Return a number for each row, which is equal where the rows are."""
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns)), copy=False), index=False).to_numpy()


def _repeats(keys: Array) -> Array:
    return pd.Series(keys).duplicated(keep=False).to_numpy()


def _continued_periods(column: pd.Series, cluster: Array, time: Array) -> Array | None:
    """Return the rows that start at the time of another row in their cluster, if the column is one of starts."""
    if column.dtype.kind not in "iufO" or not time.any() or _as_starts(column.iloc[:_GLANCE], time[:_GLANCE]) is None:
        return None
    start = _as_starts(column, time)
    if start is None:
        return None
    starts_later = start > np.nanmin(start)
    start_keys = _keys(cluster, start)
    ending = pd.Series(_keys(cluster, time)).value_counts()
    starting = pd.Series(start_keys[starts_later]).value_counts()
    matched = np.minimum(starting, ending.reindex(starting.index, fill_value=0)).sum()
    if set(name_words(column.name)) & _STARTS:
        # With delayed entry, first rows continue nothing. Rows of other clusters show how many match by chance.
        in_other_clusters = _keys(np.roll(cluster, len(cluster) // 2), start)[starts_later]
        by_chance = np.isin(in_other_clusters, ending.index).sum()
        are_starts = matched >= max(3, min(0.95 * starts_later.sum(), 5 + 3 * by_chance))
    else:
        # In large clusters any small whole number is someone's time, so each match must be needed.
        are_starts = matched >= 10 and matched == starts_later.sum() and ending[starting.index].sum() <= 1.5 * matched
    if not are_starts:
        return None
    return starts_later & np.isin(start_keys, ending.index)


def _as_starts(column: pd.Series, time: Array) -> Array | None:
    """Return the column's numbers, if each comes before its row's time."""
    try:
        start, unreadable = parse_numbers(column)
    except (TypeError, ValueError):  # an unused column may hold anything
        return None
    if unreadable.any() or np.isnan(start).all() or (start >= time).any():
        return None
    return start


def _repeated_ids(name: Hashable, column: pd.Series, cluster: Array, traits: Sequence[Array]) -> Array | None:
    """Return the rows whose id repeats within their cluster, if the column is named as people's ids are."""
    spelling = "".join(name_words(name))
    if not (_PERSON.fullmatch(spelling) or _PERSON_WORDS.fullmatch(spelling)) or _are_distinct_integers(column):
        return None
    person, ids = pd.factorize(as_text(column) if column.dtype.kind == "O" else column)
    if len(ids) == len(person):
        return None
    keys = _keys(cluster, person)
    rows = _repeats(keys) & (person >= 0) & (cluster >= 0)
    if not rows.any():
        return None
    is_bare_id = spelling == "id"  # it may be a household's, or the cluster's own
    if not is_bare_id and len(ids) > _MOST_MEMBERS:
        return rows
    if is_bare_id and len(pd.unique(keys)) == len(pd.unique(cluster)):
        return None

    def is_constant(trait: Array, within: Array) -> bool:
        return len(pd.unique(_keys(within[rows], trait[rows]))) <= 1.05 * len(pd.unique(within[rows]))

    # A person's rows share their treatment and some covariate. Twins, or the first members of households, do not.
    treatment, *covariates = traits
    if is_bare_id:
        is_person = is_constant(treatment, keys) and (not covariates or any(is_constant(x, keys) for x in covariates))
    elif personal := [trait for trait in traits if not is_constant(trait, cluster)]:
        is_person = any(is_constant(trait, keys) for trait in personal)
    else:
        is_person = len(ids) > _MOST_OF_ONE_BIRTH
    return rows if is_person else None


def _are_distinct_integers(column: pd.Series) -> bool:
    """Most ids are, and as numbers they are compared much faster than as text."""
    try:
        return bool(pd.Index(pa.array(column).cast(pa.int64()).to_numpy()).is_unique)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        return False


def _copies_or_periods(keys: Array, time: Array, event: Array) -> Array | None:
    """Return the rows that are alike in all else, if each has an exact copy, or if an event is always their last."""
    rows = _repeats(keys)
    if rows.mean() < 0.2:
        return None
    if rows.all() and _repeats(_keys(keys, time, event)).all() and len(pd.unique(time)) >= 20:
        return rows
    alike = pd.DataFrame({"key": keys[rows], "time": time[rows], "event": event[rows]})
    if alike.duplicated(["key", "time"]).any():
        return None
    is_last = alike["time"] == alike.groupby("key")["time"].transform("max")
    if alike["event"].sum() >= 15 and is_last[alike["event"]].all():
        return rows
    return None


def refuse_counts_of_people(name: Hashable, weights: Array, cluster: Array, traits: Sequence[Array]) -> None:
    """Refuse whole weights on rows that all differ, as when a row stands for everyone alike in a cluster.

    Args:
        name: The column of sampling weights.
        weights: Its values.
        cluster: Each row's cluster.
        traits: All else that is known of each row.
    """
    if (weights % 1).any() or weights.max() < 2 or _repeats(_keys(cluster, *traits)).any():
        return
    pattern_count = len(pd.unique(_keys(*traits)))
    if set(name_words(name)) & _COUNTS:
        are_counts = len(cluster) >= 2 * pattern_count
    else:
        # People in a cluster would often be alike, where there are so few ways to differ.
        are_counts = pattern_count <= 16 and len(cluster) >= max(3 * len(pd.unique(cluster)), 60)
    if are_counts:
        template = (
            "Column {name!r} looks like a count of the people that each row stands for. Rows must be people, since "
            "peers are counted, and `sample_weight=` (--sample-weight) does not do that. Repeat each row {name} times. "
            "Or, where a response counts the cases in each row, give the column as `out_of=` (--out-of)."
        )
        raise InputError(Text(template, name=name))
