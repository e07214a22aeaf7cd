"""Start-stop rows, summed into one row a person: their events and their time at risk.

Each row is an interval (start, stop], which may end with an event. Gaps between a person's intervals are time not at
risk. All else about a person is as it was in their first interval.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.checks.blank_intervals import rate_lost_with_blanks
from npsaci_r.data.checks.person_time import recorded_for_cases_only, require_time_for_events
from npsaci_r.data.columns import Columns
from npsaci_r.data.kinds.ids import Groups, joined_groups, read_groups
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.data.recorded_outcomes import RecordedCount, Reshaped, clock_of
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text

MOST_HORIZONS = 20  # each has two models of its own
_ROUNDING = 1e-8  # as a share of the last time


@dataclass(frozen=True)
class _Histories:
    """The rows, person after person, and each person's in the order of time.

    Args:
        order: The positions of the rows in that order.
        person: Each row's person, numbered from 0 in that order too.
        ids: The column `person`.
    """

    order: Array
    person: Array
    ids: Groups

    def first_rows(self, among: Array | None = None) -> Array:
        """Return each person's first row; or their first of the mask `among`, if they have any."""
        first = self.order[np.diff(self.person[self.order], prepend=-1) > 0]
        if among is not None:
            marked = self.order[among[self.order]]
            first_marked = marked[np.diff(self.person[marked], prepend=-1) > 0]
            first[self.person[first_marked]] = first_marked
        return first

    def sums(self, values: Array) -> Array:
        """Return each person's sum over their rows."""
        return np.bincount(self.person, values)

    def example(self, is_wrong: Array) -> str:
        """Return words that name the first person with a row of the mask `is_wrong`, and all that person's rows."""
        row = is_wrong.argmax()
        return f"{listing([self.ids.labels[self.ids.codes[row]]])} ({rows_of(self.person == self.person[row])})"


def people_of_intervals(source: Source, columns: Columns) -> Reshaped:
    """Return one row for each person of some start-stop rows.

    Args:
        source: The data, with which any warnings are left.
        columns: The roles, which include `start` and `person`.
    """
    clock = clock_of(source, columns)
    stop = roles.TIME.read(source, columns.time, clock)
    start = roles.START.read(source, columns.start, clock)
    coding = columns.event_value, columns.censored_values, columns.competing_values
    event = roles.EVENT.read(source, columns.event, stop, *coding).event
    tolerance = _ROUNDING * np.nanmax(np.append(stop, 0))
    _refuse_backward_intervals(columns, stop - start < -tolerance)
    length = np.where(np.abs(stop - start) <= tolerance, 0.0, stop - start)
    require_time_for_events(columns.event, event.values, length, f"{columns.start!r} to {columns.time!r}")

    histories = _histories(source, columns, start + tolerance, stop)
    _refuse_overlaps(columns, histories, start + tolerance, stop)
    for_cases_only = recorded_for_cases_only(columns.event, event.values, columns.time, stop)
    source.warn(None, for_cases_only or rate_lost_with_blanks(histories.person, event.values, length))
    by_person = _first_values(source, columns, histories)

    horizons = _horizons(columns)
    events = np.column_stack([histories.sums((event.values == 1) & (stop <= tau)) for tau in horizons])
    time_at_risk = np.column_stack([histories.sums(np.clip(tau - start, 0, length)) for tau in horizons])
    _require_time_before(horizons, time_at_risk)
    read = {columns.start: start, columns.time: stop, columns.event: event.values}
    gaps = {name: histories.sums(np.isnan(values)) > 0 for name, values in read.items()}
    unit = "days" if clock.origin is not None else clock.unit and clock.unit.name
    outcome = RecordedCount.of(columns.event, events, time_at_risk, horizons, gaps, unit, event)
    return Reshaped(by_person, outcome, histories.first_rows())


def _horizons(columns: Columns) -> tuple[float, ...]:
    """Return the times up to which events are counted, of which the last is infinite."""
    taus = sorted(set(columns.horizons))
    if len(taus) > MOST_HORIZONS:
        raise InputError(f"A rate from start-stop rows can have at most {MOST_HORIZONS} times, not {len(taus)}.")
    return (*taus, np.inf)


def _require_time_before(horizons: tuple[float, ...], time_at_risk: Array) -> None:
    if np.isfinite(horizons[0]) and not (time_at_risk[:, 0] > 0).any():
        raise InputError(f"No interval starts before time {horizons[0]:g}, so no one is at risk by then.")


def _refuse_backward_intervals(columns: Columns, runs_backwards: Array) -> None:
    if runs_backwards.any():
        raise InputError(
            f"The interval runs backwards in {rows_of(runs_backwards)}: the stop in column {columns.time!r} is before "
            f"the start in {columns.start!r}. Both must count from the same time 0, so the stop is not the length."
        )


def _histories(source: Source, columns: Columns, start: Array, stop: Array) -> _Histories:
    cluster = joined_groups([read_groups(source.used[name]) for name in columns.cluster_names()]).codes
    ids = roles.PERSON.read(source, columns.person)
    roles.PERSON.require_known(columns.person, ids.codes < 0)
    person = np.unique(ids.codes.astype(np.int64) * (cluster.max() + 2) + cluster, return_inverse=True)[1]
    histories = _Histories(np.lexsort((stop, start, person)), person, ids)
    _refuse_people_in_two_clusters(columns, histories, cluster, start, stop)
    return histories


def _refuse_people_in_two_clusters(
    columns: Columns, histories: _Histories, cluster: Array, start: Array, stop: Array
) -> None:
    """Refuse an id that two clusters have, unless people are numbered afresh in each.

    Most people then share their id, and with someone who is at risk at the same time, as no one who moved could be.
    """
    ids = histories.ids.codes
    id_of_person = ids[histories.first_rows()]
    people_with_id = np.bincount(id_of_person)
    shares_an_id = people_with_id[id_of_person] > 1
    if not shares_an_id.any():
        return
    in_two = people_with_id[ids] > 1
    roles.CLUSTER.require_known(columns.single_roles()["cluster"], in_two & (cluster < 0))
    order = np.lexsort((start, ids))
    at_the_same_time = (np.diff(ids[order]) == 0) & (start[order][1:] < stop[order][:-1])
    repeats = len(id_of_person) - np.count_nonzero(people_with_id)
    if shares_an_id.mean() > 0.5 and at_the_same_time.sum() >= repeats / 4:
        return
    example = ids[in_two.argmax()]
    template = (
        "The person column {name!r} has {count:,} of its ids in more than one <cluster> of column {cluster!r}, such as "
        "{example} ({rows}). Give someone who moved the <cluster> in which they started. If these are different "
        "people, give them different ids."
    )
    raise InputError(
        Text(
            template,
            name=columns.person,
            count=(people_with_id > 1).sum(),
            cluster=columns.single_roles()["cluster"],
            example=listing([histories.ids.labels[example]]),
            rows=rows_of(ids == example),
        )
    )


def _refuse_overlaps(columns: Columns, histories: _Histories, start: Array, stop: Array) -> None:
    order = histories.order[~np.isnan(start + stop)[histories.order]]
    earlier = order[:-1]
    later = order[1:]
    overlaps = (histories.person[earlier] == histories.person[later]) & (start[later] < stop[earlier])
    if overlaps.any():
        is_wrong = np.zeros(len(start), dtype=bool)
        is_wrong[later[overlaps]] = True
        raise InputError(
            f"Intervals overlap: in {rows_of(is_wrong)}, the start in column {columns.start!r} is before the same "
            f"person's previous stop in {columns.time!r}, as for {columns.person} {histories.example(is_wrong)}. "
            "Remove any repeated rows, and count every interval from the person's time 0, not from their last event."
        )


def _first_values(source: Source, columns: Columns, histories: _Histories) -> Source:
    """Return the data with one row a person. What cannot change need be given in only one of a person's rows."""
    first_rows = histories.first_rows()
    by_person = source.of_rows(first_rows)
    changing = []
    for role, name in columns.uses():
        if role in ("cluster", "person", "start", "time", "event"):
            continue
        codes = _codes(source.used[name])
        known_rows = histories.first_rows(among=codes >= 0)
        differs = (codes >= 0) & (codes != codes[known_rows][histories.person])
        if role != "covariate":
            _refuse_changes(role, name, columns, histories, differs)
            by_person.used[name] = source.used[name].iloc[known_rows].reset_index(drop=True)
        elif differs.any():
            changing.append(name)
    if changing:
        template = "Used each person's first value of {names}, since later ones may be effects of <treatment>."
        source.notes.append(Notice("covariates-at-the-start", template, names=listing(changing)))
    return by_person


def _codes(column: pd.Series) -> Array:
    """Return a number for each distinct value, and -1 for a blank."""
    if pd.api.types.is_numeric_dtype(column):
        return np.asarray(pd.factorize(column)[0])
    return read_groups(column).codes


def _refuse_changes(role: str, name: Hashable, columns: Columns, histories: _Histories, differs: Array) -> None:
    if not differs.any():
        return
    advice = Text("Give each person the value that they had at the start, in all their rows.")
    if role in ("treatment", "arm"):
        advice = Text(
            "<Treatment> that changes over time is not supported: it must be settled at the start. In a trial, give "
            "everyone the <treatment> that they were assigned."
        )
    template = "The {role} column {name!r} changes within a person in {rows}, as for {person} {example}. {advice}"
    example = histories.example(differs)
    raise InputError(
        Text(
            template, role=role, name=name, rows=rows_of(differs), person=columns.person, example=example, advice=advice
        )
    )
