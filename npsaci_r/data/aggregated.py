"""Rows that each stand for several people who are alike, spread into one row a person."""

import numpy as np

from npsaci_r.arrays import Array, starts_of
from npsaci_r.data import roles
from npsaci_r.data.checks.person_time import require_whole_counts
from npsaci_r.data.checks.rows import total_rows
from npsaci_r.data.columns import Columns
from npsaci_r.data.kinds.ids import Groups, joined_groups
from npsaci_r.data.kinds.yes_no import Flag
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.data.recorded_outcomes import RecordedResponse, Reshaped
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError
from npsaci_r.text import Text

MOST_PEOPLE = 5_000_000  # memory grows with the people, and not with the rows


def people_of_counts(source: Source, columns: Columns, largest_cluster: int) -> Reshaped:
    """Return one row for each person whom the rows stand for. The first people of each row are its cases.

    Args:
        source: The data, with which any warnings are left.
        columns: The roles, which include `out_of`.
        largest_cluster: The most people that a cluster may have.
    """
    cluster_parts = {name: roles.CLUSTER.read(source, name) for name in columns.cluster_names()}
    for name, groups in cluster_parts.items():
        source.warn(name, total_rows(name, *groups))
    cases = roles.CASES.read(source, columns.response)
    people = roles.OUT_OF.read(source, columns.out_of)
    _check_counts(columns, cases, people)
    _require_room(columns, people, joined_groups(list(cluster_parts.values())), largest_cluster)

    sizes = people.astype(np.int64)
    rows = np.repeat(np.arange(len(sizes)), sizes)
    place_in_row = np.arange(len(rows)) - starts_of(sizes)[rows]
    values = np.where(np.isnan(cases[rows]), np.nan, place_in_row < cases[rows])
    outcome = RecordedResponse.of(columns.response, values, Flag(values, "1", "0"))
    return Reshaped(source.of_rows(rows), outcome, rows)


def _check_counts(columns: Columns, cases: Array, people: Array) -> None:
    roles.OUT_OF.require_known(columns.out_of, np.isnan(people))
    meaning = Text("With `out_of=` (--out-of), a row has a number of people, and the response counts their cases.")
    require_whole_counts(columns.response, cases, meaning)
    require_whole_counts(columns.out_of, people, meaning)
    if (cases > people).any():
        template = "There are more cases in column {cases!r} than people in {people!r}, in {rows}. {meaning}"
        rows = rows_of(cases > people)
        raise InputError(Text(template, cases=columns.response, people=columns.out_of, rows=rows, meaning=meaning))
    if not people.any():
        raise InputError(f"{roles.OUT_OF.subject(columns.out_of)} is 0 in every row, so there is no one to analyse.")


def _require_room(columns: Columns, people: Array, clusters: Groups, largest_cluster: int) -> None:
    if people.sum() > MOST_PEOPLE:
        raise InputError(
            f"{roles.OUT_OF.subject(columns.out_of)} counts {people.sum():,.0f} people, with the most in "
            f"{rows_of(people == people.max())}. Each is analysed as a row, and the limit is {MOST_PEOPLE:,}."
        )
    has_cluster = clusters.codes >= 0
    sizes = np.bincount(clusters.codes[has_cluster], people[has_cluster], minlength=1)
    if sizes.max() > largest_cluster:
        raise InputError(
            f"{roles.OUT_OF.subject(columns.out_of)} counts {sizes.max():,.0f} people in one cluster "
            f"({rows_of(clusters.codes == sizes.argmax())}). The limit on cluster size is {largest_cluster:,}."
        )
