"""CSV and TSV, as people and spreadsheets save them."""

import csv
import functools
import gc
import io
import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from npsaci_r.arrays import Array
from npsaci_r.data.formats.cells import frame_from_cells
from npsaci_r.data.formats.decimals import with_decimal_points
from npsaci_r.data.formats.decoding import read_text
from npsaci_r.data.remarks import remark
from npsaci_r.messages import InputError, require_choice
from npsaci_r.text import Notice

_DELIMITERS = ("\t", ";", ",", "|", " ")
_LARGE, _ENDS, _BLOCK = 2_000_000, 200_000, 500_000  # characters
_END = "\0"  # no text file has it, so it shows whether the last quotation was closed


def read_delimited(file: Path, encoding: str | None, decimal: str | None) -> pd.DataFrame:
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    text, damage = read_text(file, encoding)
    text, delimiter = _with_delimiter(text)
    frame, doubt = _plain_table(text, delimiter) if len(text) > _LARGE else None, None
    if frame is None:
        with _without_collection():
            rows, doubt = _all_rows(text, delimiter, file.name)
            del text
            frame = frame_from_cells(rows, file.name)
            del rows
    frame = with_decimal_points(frame, delimiter, decimal, file.name)
    for notice in filter(None, (damage, doubt)):
        remark(frame, "notice", notice)
    return frame


def read_rows(file: Path) -> list[list[str]]:
    """Return the cells of each line of a `file`."""
    text, _ = read_text(file, None)
    rows, _ = _all_rows(*_with_delimiter(text), file.name)
    return rows


def _with_delimiter(text: str) -> tuple[str, str]:
    """Return the text, without any line of Excel's that declares the delimiter, and the delimiter."""
    if declared := re.match(r'"?sep=([^"\r\n])"?[ \t]*[\r\n]', text):
        return text[declared.end() - 1 :], declared[1]
    return text, max(_DELIMITERS, key=functools.partial(_regularity, text[:100_000]))


def _plain_table(text: str, delimiter: str) -> pd.DataFrame | None:
    """By Arrow's quicker reader, if the file is one line of names and then a whole row on each line; else None."""
    if delimiter == " " or not delimiter.isascii():
        return None
    encoded = np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
    if _has_padding(encoded, delimiter):
        return None
    ends = text[: text.rfind("\n", 0, _ENDS)] + text[text.find("\n", len(text) - _ENDS) :]
    try:
        rows, _ = _all_rows(ends, delimiter, "")
        with redirect_stderr(io.StringIO()):
            sample = frame_from_cells(rows, "")
        if (
            sample.attrs
            or list(sample.columns) != rows[0]
            or len(sample) != len(rows) - 1
            or sample.columns.has_duplicates
        ):
            return None
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(encoded)),
            pyarrow.csv.ReadOptions(use_threads=False, column_names=rows[0], skip_rows=1),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(rows[0], pa.large_string())),
        )
    except (InputError, pa.ArrowException):
        return None
    frame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    suspects = frame[(frame.iloc[:, 0] == "") | frame.iloc[:, 0].str.isspace()]
    has_blank_rows = np.all([(column.str.strip() == "").to_numpy(bool) for _, column in suspects.items()], axis=0).any()
    lines = text.count("\n") - text.endswith("\n")
    return frame if len(frame) == lines and not has_blank_rows else None


def _has_padding(encoded: Array, delimiter: str) -> bool:
    """Whether a cell starts with a space. Blocks that overlap by a byte spare a mask as large as the file."""
    blocks = (encoded[first : first + _BLOCK + 1] for first in range(0, len(encoded), _BLOCK))
    return any(np.isin(each[:-1][each[1:] == ord(" ")], [*f"{delimiter}\n\r".encode()]).any() for each in blocks)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows make no cycles, and the garbage collector would go through all of them again and again as they are added."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _all_rows(text: str, delimiter: str, source: str) -> tuple[list[list[str]], str | None]:
    """A row for each line, empty where a quoted cell runs on; and any doubt that such a cell has swallowed rows."""
    reader = _reader(itertools.chain(io.StringIO(text, newline=""), [_END]), delimiter)
    limit = csv.field_size_limit(2**31 - 1)
    try:
        rows = list(reader)
        closed = rows[-1] == [_END]
        if closed and len(rows) == reader.line_num:
            return rows[:-1], None
        well_formed = closed and _is_well_formed(text, delimiter)
    finally:
        csv.field_size_limit(limit)
    rows[-1][-1] = rows[-1][-1].removesuffix(_END)

    by_line: list[list[str]] = []
    doubt, width = None, Counter(map(len, filter(None, rows))).most_common(1)[0][0]
    for row in rows:
        _, *later = re.split(r"\r\n|\r|\n", " ".join(row))
        swallowed = sum(line.count(delimiter) >= max(width - 1, 1) for line in later)
        never_closed = row is rows[-1] and any(line.strip() for line in later)
        if never_closed or (later and len(row) > width) or (swallowed and not well_formed):
            raise InputError(
                f"Line {len(by_line) + 1} of {source} has a quotation mark that is never closed, so the lines after "
                "it would be lost. Close it or delete it."
            )
        if swallowed and delimiter != " " and doubt is None:
            template = (
                "Line {line} of {file} opens a quotation that runs over {count:,} more lines, which look like rows of "
                "data but were read as part of one cell. If they are people, delete the two quotation marks."
            )
            doubt = Notice("long-quotation", template, line=len(by_line) + 1, file=source, count=len(later))
        by_line += [row, *([] for _ in later)]
    return by_line, doubt


def _is_well_formed(text: str, delimiter: str) -> bool:
    try:
        deque(_reader(io.StringIO(text, newline=""), delimiter, strict=True), maxlen=0)
    except csv.Error:
        return False
    return True


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _regularity(sample: str, delimiter: str) -> tuple[bool, bool, float]:
    """Whether the delimiter gives the three columns that every analysis has, and how consistently."""
    rows_of_sample = itertools.islice(_reader(io.StringIO(sample, newline=""), delimiter), 200)
    widths = Counter(len(row) for row in rows_of_sample if "".join(row).strip())
    width, rows = max(widths.items(), key=lambda item: (item[1], item[0]), default=(0, 0))
    return (
        width >= 4 or (width == 3 and rows == widths.total() and delimiter != " "),
        width > 1,
        round(rows / max(widths.total(), 1), 1) - (delimiter == " "),
    )
