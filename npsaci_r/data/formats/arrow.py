"""Arrow's tables, and so Parquet, Feather and polars, as pandas frames."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa


def read_parquet(file: Path) -> pd.DataFrame:
    import pyarrow.parquet

    return from_arrow(pyarrow.parquet.read_table(file))


def read_feather(file: Path) -> pd.DataFrame:
    import pyarrow.feather

    return from_arrow(pyarrow.feather.read_table(file))


def from_arrow(table: pa.Table) -> pd.DataFrame:
    return typed_frame(
        [(name, from_arrow_column(each)) for name, each in zip(table.column_names, table.columns, strict=True)]
    )


def from_polars(frame: Any) -> pd.DataFrame:
    """Column by column, since polars has types that Arrow lacks."""
    columns = []
    for column in (frame.collect() if hasattr(frame, "collect") else frame).get_columns():
        if str(column.dtype) in ("Object", "Int128", "UInt128"):
            columns.append((column.name, pd.Series(column.to_list(), dtype=object)))
        else:
            try:
                columns.append((column.name, from_arrow_column(pa.chunked_array([column.to_arrow()]))))
            except pa.ArrowException:
                columns.append((column.name, opaque(len(column))))
    return typed_frame(columns)


def from_arrow_column(column: pa.ChunkedArray) -> pd.Series:
    try:
        if pa.types.is_dictionary(column.type):
            kind = _without_views(column.type.value_type)
            chunks = [chunk.dictionary.cast(kind).take(chunk.indices) for chunk in column.chunks]
            return from_arrow_column(pa.chunked_array(chunks, kind)).astype("category")
        if pa.types.is_integer(column.type):
            # Whole numbers stay whole beside a missing value: as floats, long ids would merge.
            return column.to_pandas(types_mapper=pd.ArrowDtype)
        return column.cast(_without_views(column.type)).to_pandas()
    except (pa.ArrowException, ValueError, OverflowError, LookupError):  # a far date, or an unknown time zone
        return opaque(len(column))


def _without_views(kind: pa.DataType) -> pa.DataType:
    return pa.large_string() if pa.types.is_string_view(kind) else kind


class Opaque(list[Any]):
    """The cell of a column that holds no plain values. `reason` ends a sentence that starts with the column's name."""

    reason = "holds lists or other objects, not one plain value a person. Make a column of numbers or text from it."


def opaque(rows: int, reason: str = Opaque.reason) -> pd.Series:
    """Return a column of so many `rows` that is refused for this `reason` if it is used, and is harmless if not."""
    cell = Opaque()
    cell.reason = reason
    return pd.Series([cell] * rows, dtype=object)


def typed_frame(columns: list[tuple[str, pd.Series]]) -> pd.DataFrame:
    """A frame from a container that has its own types and missing values. Names may repeat."""
    frame = pd.DataFrame(dict(enumerate(column for _, column in columns)), copy=False)
    frame.columns = pd.Index([name for name, _ in columns])
    frame.attrs["typed"] = True
    return frame
