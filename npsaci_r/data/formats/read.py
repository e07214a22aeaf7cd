"""Any supported file or table as a pandas data frame."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from npsaci_r.data.formats import arrow, r_frames
from npsaci_r.data.formats.cells import frame_from_cells
from npsaci_r.data.formats.delimited import read_delimited, read_rows
from npsaci_r.data.formats.labelled import read_labelled
from npsaci_r.data.formats.workbook import read_sheets
from npsaci_r.messages import InputError, listing, suggestion
from npsaci_r.text import Text


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, str | os.PathLike):
        return read_data(data)
    if isinstance(data, pd.DataFrame):
        return _with_index_columns(data)
    libraries = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    try:
        if "rpy2" in libraries:
            return r_frames.from_rpy2(data)
        if "polars" in libraries:
            return arrow.from_polars(data)
        return pd.DataFrame(data) if isinstance(data, Mapping) else arrow.from_arrow(pa.table(data))
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"data must be a data frame or a file's path, not a {type(data).__name__} ({error})."
        ) from None


def _with_index_columns(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def read_data(
    path: str | os.PathLike[str], *, name: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a data file as `estimate` does. Cells of text files and spreadsheets stay text until their role is known.

    Value labels and notices stay in the frame's `attrs` for `estimate`.

    Args:
        path: The file. Its extension says its format.
        name: The sheet of a workbook, or the object of an RData file, if there are several.
        encoding: The encoding of a text file, if it is guessed wrongly.
        decimal: The decimal mark of a text file, "." or ",", if its numbers leave that in doubt.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        siblings = [each.name for each in file.parent.iterdir()] if file.parent.is_dir() else []
        raise InputError(
            f"{file} is a folder." if file.is_dir() else f"There is no file {file}.{suggestion(file.name, siblings)}"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # readers remark on styles and classes that do not affect the values
            return _read(file, name, encoding, decimal)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each format's library fails in its own ways
        raise InputError(f"Cannot read {file} as {file.suffix.lower() or 'text'}: {error}") from error


def _read(file: Path, name: str | None, encoding: str | None, decimal: str | None) -> pd.DataFrame:
    match file.suffix.lower():
        case ".xls" | ".ods" | ".numbers" as suffix:
            raise InputError(f"{suffix} files cannot be read. Save {file.name} as .xlsx or .csv.")
        case ".sas7bcat":
            raise InputError(f"{file.name} holds only labels. Give the .sas7bdat file, and keep this one beside it.")
        case ".parquet" | ".pq":
            return arrow.read_parquet(file)
        case ".feather" | ".arrow":
            return arrow.read_feather(file)
        case ".rds" | ".rda" | ".rdata":
            frames = r_frames.stored_frames(file.read_bytes(), file.stem)
            return r_frames.to_pandas(_the_one(file, frames, name, "data frame"))
        case ".dta" | ".sav" | ".zsav" | ".por" | ".sas7bdat" | ".xpt":
            return read_labelled(file, encoding)
        case ".xlsx" | ".xlsm":
            sheet = _the_sheet(file, name)
            frame = frame_from_cells(sheet.rows, file.name, sheet.merged)
            frame.attrs["decimal"] = decimal  # for numbers typed as text: the others have no mark to doubt
            frame.attrs["program"] = sheet.program
            return frame
        case _:
            return read_delimited(file, encoding, decimal)


def read_cells(path: str | os.PathLike[str]) -> list[list[str]] | None:
    """Return the filled rows of a text file or a workbook, with no header picked out; None for another format."""
    file = Path(path).expanduser()
    if file.suffix.lower() in (".xlsx", ".xlsm"):
        rows = _the_sheet(file, None).rows
    elif file.suffix.lower() in (".csv", ".tsv", ".txt", ".dat", ".edgelist"):
        rows = read_rows(file)
    else:
        return None
    return [row for row in rows if "".join(row).strip()]


def _the_sheet(file: Path, name: str | None) -> Any:
    sheets = read_sheets(file)
    tables = {title: sheet for title, sheet in sheets.items() if sheet.holds_table()}
    return _the_one(file, tables if tables and name is None else sheets, name, "sheet")


def _the_one(file: Path, tables: dict[str, Any], name: str | None, kind: str) -> Any:
    if name is not None and name not in tables:
        raise InputError(f"{file.name} has no {kind} {name!r}; it has {listing(tables, 20)}.")
    if not tables:
        raise InputError(f"{file.name} holds no {kind} with data.")
    if name is None and len(tables) > 1:
        template = "{file} has more than one {kind}: {names}. Pick one with `read_data(name=)` (--name)."
        raise InputError(Text(template, file=file.name, kind=kind, names=listing(tables, 20)))
    return tables[name or next(iter(tables))]
