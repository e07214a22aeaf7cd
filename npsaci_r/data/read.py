"""Any supported file or table as a pandas data frame."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from npsaci_r.data.cells import frame_from_cells
from npsaci_r.data.delimited import read_delimited
from npsaci_r.messages import InputError, listing, suggestion


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, str | os.PathLike):
        return read_data(data)
    if isinstance(data, pd.DataFrame):
        return _with_index_columns(data)
    try:
        return pd.DataFrame(data) if isinstance(data, Mapping) else _from_arrow(pa.table(data))
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"data must be a data frame or a file's path, not a {type(data).__name__} ({error})."
        ) from None


def _with_index_columns(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    # Whole numbers stay whole beside a missing value: as floats, long ids would merge.
    columns = [
        column.cast(column.type.value_type).to_pandas().astype("category")
        if pa.types.is_dictionary(column.type)
        else column.to_pandas(types_mapper=lambda kind: pd.ArrowDtype(kind) if pa.types.is_integer(kind) else None)
        for column in table.columns
    ]
    return pd.concat(columns, axis=1, keys=table.column_names)


def read_data(
    path: str | os.PathLike[str], *, name: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a data file as `estimate` does. Cells of text files and spreadsheets stay text until their role is known.

    `name` picks a sheet of a workbook or an object of an RData file. `encoding` and `decimal` ("." or ",") settle
    what a text file leaves ambiguous.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        siblings = [each.name for each in file.parent.iterdir()] if file.parent.is_dir() else []
        raise InputError(
            f"{file} is a folder." if file.is_dir() else f"There is no file {file}.{suggestion(file.name, siblings)}"
        )
    suffix = file.suffix.lower()
    if suffix in (".xls", ".ods", ".numbers"):
        raise InputError(f"{suffix} files cannot be read. Save {file.name} as .xlsx or .csv.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # readers remark on styles and classes that do not affect the values
            return _READERS[suffix](file, name) if suffix in _READERS else read_delimited(file, encoding, decimal)
    except InputError:
        raise
    except Exception as error:  # each format's library fails in its own ways
        raise InputError(f"Cannot read {file} as {suffix or 'text'}: {error}") from error


def _the_one(file: Path, tables: dict[str, Any], name: str | None, kind: str) -> Any:
    if name is not None and name not in tables:
        raise InputError(f"{file.name} has no {kind} {name!r}; it has {listing(tables, 20)}.")
    if not tables:
        raise InputError(f"{file.name} holds no {kind} with data.")
    if name is None and len(tables) > 1:
        raise InputError(
            f"{file.name} has more than one {kind}: {listing(tables, 20)}. Pick one with read_data(name=) (--name)."
        )
    return tables[name or next(iter(tables))]


def _read_parquet(file: Path, _: str | None) -> pd.DataFrame:
    import pyarrow.parquet

    return _from_arrow(pyarrow.parquet.read_table(file))


def _read_feather(file: Path, _: str | None) -> pd.DataFrame:
    import pyarrow.feather

    return _from_arrow(pyarrow.feather.read_table(file))


def _read_workbook(file: Path, name: str | None) -> pd.DataFrame:
    import openpyxl

    with file.open("rb") as stream:
        workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheets = {}
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # some writers record a wrong extent, which would cut rows off
            sheets[sheet.title] = [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
    # A sheet of notes has no two rows with several cells.
    tables = {title: rows for title, rows in sheets.items() if sum(sum(map(bool, row)) > 3 for row in rows) > 1}
    rows = _the_one(file, tables if tables and name is None else sheets, name, "sheet")
    width = max(map(len, rows), default=0)
    return frame_from_cells([row + [""] * (width - len(row)) for row in rows], file.name)


def _read_r(file: Path, name: str | None) -> pd.DataFrame:
    import rdata

    def dates(unit: str) -> Callable[[Any, Any], Any]:
        return lambda numbers, _: pd.to_datetime(pd.Series(numbers, dtype=float), unit=unit).to_numpy()

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates("D"), "POSIXct": dates("s")}
    stored = rdata.conversion.convert(rdata.parser.parse_file(file), constructors, default_encoding="utf-8")
    objects = stored if isinstance(stored, dict) else {file.stem: stored}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    return _the_one(file, frames, name, "data frame").rename(columns=str).reset_index(drop=True)


def _read_labelled(file: Path, _: str | None) -> pd.DataFrame:
    """Stata, SAS or SPSS. A column whose every value has a label becomes a factor, and its codes are remembered."""
    import pyreadstat

    suffix = file.suffix.lower()[1:]
    frame, metadata = getattr(pyreadstat, "read_" + {"zsav": "sav", "xpt": "xport"}.get(suffix, suffix))(str(file))
    value_codes = {}
    for column, labels in metadata.variable_value_labels.items():
        if set(frame[column].dropna()) <= labels.keys() and len(set(labels.values())) == len(labels):
            frame[column] = frame[column].map(labels).astype("category")
            value_codes[column] = {str(label).strip(): code for code, label in labels.items()}
    frame.attrs["value_codes"] = value_codes
    return frame


_READERS: dict[str, Callable[[Path, str | None], pd.DataFrame]] = {
    **dict.fromkeys((".parquet", ".pq"), _read_parquet),
    **dict.fromkeys((".feather", ".arrow"), _read_feather),
    **dict.fromkeys((".xlsx", ".xlsm"), _read_workbook),
    **dict.fromkeys((".rds", ".rda", ".rdata"), _read_r),
    **dict.fromkeys((".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt"), _read_labelled),
}
