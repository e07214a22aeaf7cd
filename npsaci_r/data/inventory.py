"""A frame's columns and their types, for someone who has not yet given them roles."""

from typing import Any

import pandas as pd

from npsaci_r.data.parsing.numerals import holds_dates, refuse_durations
from npsaci_r.data.parsing.text import as_text, spelled
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing

_FEW = 4


def inventory(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each column of the `frame`: column, type, missing, distinct and values."""
    rows = [(name, *_described(frame.iloc[:, [position]])) for position, name in enumerate(frame.columns)]
    table = pd.DataFrame(rows, columns=["column", "type", "missing", "distinct", "values"])
    return table.astype({"missing": "Int64", "distinct": "Int64"})


def _described(one_column: pd.DataFrame) -> tuple[str, int | None, int | None, str]:
    """Return the column's type, its numbers of blanks and of distinct values, and some of those values."""
    name = one_column.columns[0]
    try:
        source = Source(one_column, [name])
        is_factor = isinstance(one_column[name].dtype, pd.CategoricalDtype)
        column = source.used[name] if is_factor else source.measured(name)
        if len(column):
            refuse_durations(column)
    except InputError as error:
        return "unusable", None, None, str(error)
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        type_name = "number"
        distinct = sorted(column.dropna().unique())
        values = _some_numbers(distinct)
    else:
        text = as_text(column)
        distinct = sorted(text.dropna().unique())
        type_name = _type_of_labels(column, distinct)
        values = _some_labels(distinct, source.value_codes(name))
        column = text
    if not distinct:
        type_name = "empty"
    return type_name, int(column.isna().sum()), len(distinct), values


def _type_of_labels(column: pd.Series, distinct: list[str]) -> str:
    if {label.lower() for label in distinct} <= {"true", "false"}:
        return "logical"
    if holds_dates(column):
        return "date"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "factor"
    return "text"


def _some_numbers(distinct: list[float]) -> str:
    if len(distinct) <= _FEW:
        return listing(map(spelled, distinct))
    return f"{distinct[0]:g} to {distinct[-1]:g}"


def _some_labels(distinct: list[str], codes: dict[str, Any]) -> str:
    labels = []
    for label in distinct:
        if label in codes:
            labels.append(f"{spelled(codes[label])} = {label}")
        else:
            labels.append(" ".join(label.split())[:30])
    return listing(labels, _FEW)
