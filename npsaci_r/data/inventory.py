"""A frame's columns and their types, for someone who has not yet given them roles."""

import pandas as pd

from npsaci_r.data.parsing.numerals import holds_dates, refuse_durations
from npsaci_r.data.parsing.text import as_text, spelled
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing

_FEW = 4


def inventory(frame: pd.DataFrame) -> pd.DataFrame:
    """column, type, missing, distinct and values, with a row for each column."""
    rows = [(name, *_described(frame.iloc[:, [position]])) for position, name in enumerate(frame.columns)]
    table = pd.DataFrame(rows, columns=["column", "type", "missing", "distinct", "values"])
    return table.astype({"missing": "Int64", "distinct": "Int64"})


def _described(alone: pd.DataFrame) -> tuple[str, int | None, int | None, str]:
    name = alone.columns[0]
    try:
        source = Source(alone, [name])
        column = source.used[name] if isinstance(alone[name].dtype, pd.CategoricalDtype) else source.measured(name)
        if len(column):
            refuse_durations(column)
    except InputError as error:
        return "unusable", None, None, str(error)
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        kind, distinct = "number", sorted(column.dropna().unique())
        values = listing(map(spelled, distinct)) if len(distinct) <= _FEW else f"{distinct[0]:g} to {distinct[-1]:g}"
    else:
        is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        kind = "date" if len(column) and holds_dates(column) else "factor" if is_factor else "text"
        column = as_text(column)
        distinct, codes = sorted(column.dropna().unique()), source.value_codes(name)
        kind = "logical" if {each.lower() for each in distinct} <= {"true", "false"} else kind
        labels = (
            f"{spelled(codes[each])} = {each}" if each in codes else " ".join(each.split())[:30] for each in distinct
        )
        values = listing(labels, _FEW)
    return kind if distinct else "empty", int(column.isna().sum()), len(distinct), values
