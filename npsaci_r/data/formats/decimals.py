"""Whether a text file writes its decimals with a point or a comma."""

import re

import pandas as pd
import pyarrow as pa

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.numerals import GROUPED, SPACES, SYMBOLS
from npsaci_r.data.parsing.text import as_text, matches, rows_of
from npsaci_r.data.remarks import Kind, remark
from npsaci_r.text import Notice

_SYMBOL = f"(?:[{SPACES}]?[{SYMBOLS}][{SPACES}]?)?"
_SIGN = "[-+\N{MINUS SIGN}]?"


def _dressed(number: str) -> str:
    return f"{_SIGN}{_SYMBOL}(?:{number}){_SYMBOL}"


_WITH_COMMA = _dressed(rf"(?:[0-9]*|[0-9]{{1,3}}(?:[.{SPACES}][0-9]{{3}})+),[0-9]+(?:[eE][-+]?[0-9]+)?")
_WITH_POINT = _dressed(rf"(?:[0-9]*|[0-9]{{1,3}}(?:[,{SPACES}][0-9]{{3}})+)\.[0-9]+(?:[eE][-+]?[0-9]+)?")
_POINT_GROUPS = _dressed(r"[1-9][0-9]{0,2}(?:\.[0-9]{3})+")
_EITHER = _dressed(GROUPED)


class _Marks:
    """Which cells of a column have which marks."""

    def __init__(self, column: pd.Series) -> None:
        self.text = as_text(column)
        self.commas, self.points = matches(self.text, _WITH_COMMA), matches(self.text, _WITH_POINT)
        self.point_groups, either = matches(self.text, _POINT_GROUPS), matches(self.text, _EITHER)
        self.whole = matches(self.text, _dressed("[0-9]+"))
        self.hundreds = matches(self.text, _dressed("[1-9][0-9]{2}")).any()
        numeric = 2 * (self.commas | self.points | self.point_groups | self.whole).sum() > self.text.notna().sum()
        self.proves_comma = numeric and (self.commas & ~either).any()
        self.proves_point = numeric and (self.points & ~either).any()
        self.has_millions = numeric and (self.point_groups & ~either).any() and not self.proves_point


def with_decimal_points(frame: pd.DataFrame, delimiter: str, decimal: str | None, source: str) -> pd.DataFrame:
    """Rewrite decimal commas as points, if the file uses them.

    A number such as 1,234 proves nothing, so the file's other numbers must. What stays in doubt is reported once its
    column is used as a number.
    """
    if decimal == ".":
        frame.attrs["decimal"] = "."
        return frame
    marks, has_points = {}, False
    for index, (_, column) in enumerate(frame.items()):
        written = _characters(column)
        has_comma = b"," in written
        if not has_comma and decimal is None and _starts_with_decimal_points(column):
            has_points = True
        elif has_comma or re.search(rb"\.[0-9]", written):
            marks[index] = _Marks(column)
    has_commas = decimal == "," or any(each.proves_comma for each in marks.values())
    has_points = has_points or any(each.proves_point for each in marks.values())
    for index, each in marks.items():
        name = str(frame.columns[index])
        if has_commas or each.has_millions:
            _rewrite(frame, index, each, settled=decimal == ",", has_points=has_points, source=source)
        elif not has_points and delimiter == ";" and each.commas.any():
            _doubt(frame, "error", name, each, each.commas, "whose comma could mark decimals or thousands")
        elif (
            each.point_groups.any()
            and not each.proves_point
            and (each.hundreds or (delimiter == ";" and not has_points))
        ):
            cause = "whose point was read as a decimal mark, but may mark thousands: then the decimal mark is ','"
            _doubt(frame, "notice", name, each, each.point_groups, cause)
    if has_points and not has_commas:
        frame.attrs["decimal"] = "."
    return frame


def _characters(column: pd.Series) -> bytes:
    """All of its cells in one, which is searched much faster than cell by cell."""
    chunks = pa.chunked_array(pa.array(column.astype("string[pyarrow]").array)).chunks
    return b"".join(chunk.buffers()[2] or b"" for chunk in chunks)


def _starts_with_decimal_points(column: pd.Series) -> bool:
    """Most columns settle the matter in their first cells, which saves looking at the rest."""
    first = column.iloc[:200]
    return "." in "".join(first) and bool(_Marks(first).proves_point)


def _rewrite(frame: pd.DataFrame, index: int, marks: _Marks, settled: bool, has_points: bool, source: str) -> None:
    name, text = str(frame.columns[index]), marks.text
    if not settled and marks.points.any():
        if marks.proves_point and not marks.commas.any():
            return
        supported = marks.has_millions or (not has_points and (marks.proves_comma or marks.hundreds))
        if marks.proves_point or not supported:
            _doubt(frame, "error", name, marks, marks.points, f"but {source} also has decimal commas")
            return
    rewrite = marks.commas | marks.point_groups
    plain = text.mask(rewrite, text.str.replace(".", "").str.replace(",", "."))
    frame.isetitem(index, plain.astype(object).where(rewrite, frame.iloc[:, index]))
    if not settled and marks.point_groups.any():
        before, after = text[marks.point_groups].iloc[0], plain[marks.point_groups].iloc[0]
        template = "Read the points in {name} as thousands marks, such as {before!r} as {after}."
        remark(frame, "note", Notice("thousands-marks", template, name=name, before=before, after=after), name)


def _doubt(frame: pd.DataFrame, kind: Kind, name: str, marks: _Marks, cells: Array, cause: str) -> None:
    examples = marks.text[cells].unique()[:50].tolist()
    template = (
        "Column {name!r} has numbers like {example!r} ({rows}), {cause}. Say which is the decimal mark with "
        "`read_data(decimal=)` (--decimal)."
    )
    text = Notice("decimal-mark", template, name=name, example=examples[0], rows=rows_of(cells), cause=cause)
    remark(frame, kind, text, name, examples)
