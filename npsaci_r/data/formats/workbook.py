"""Excel workbooks."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from npsaci_r.data.formats.cells import Merged
from npsaci_r.data.parsing import day_numbers


class Sheet(NamedTuple):
    rows: list[list[str]]
    merged: list[Merged]
    program: str  # whose day numbers the workbook has

    def holds_table(self) -> bool:
        """A sheet of notes has no two rows with several cells."""
        return sum(sum(map(bool, row)) > 3 for row in self.rows) > 1


def read_sheets(file: Path) -> dict[str, Sheet]:
    import openpyxl

    with file.open("rb") as stream:
        workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        program = day_numbers.EXCEL_1904 if workbook.epoch.year == 1904 else day_numbers.EXCEL
        return {sheet.title: _cells(sheet, program) for sheet in workbook.worksheets}


def _cells(sheet: Any, program: str) -> Sheet:
    sheet.reset_dimensions()  # some writers record a wrong extent, which would cut rows off
    rows = [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
    merged = [each for each in _merged_down(sheet) if each.first < len(rows) and each.column < len(rows[each.first])]
    width = max(map(len, rows), default=0)
    for row in rows:
        row += [""] * (width - len(row))
    for first, last, column in merged:
        for row in rows[first + 1 : last + 1]:
            if any(row):
                row[column] = rows[first][column]
    return Sheet(rows, merged, program)


def _merged_down(sheet: Any) -> list[Merged]:
    """openpyxl lists merged cells only when it loads a whole sheet as objects, which takes many times the memory."""
    from openpyxl.utils import range_boundaries

    found: set[bytes] = set()
    with sheet._get_source() as xml:
        tail = b""
        while chunk := xml.read(1 << 20):
            found.update(re.findall(rb"mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)[\"']", tail + chunk))
            tail = chunk[-100:]
    ranges = (range_boundaries(each.decode()) for each in found)
    return sorted(Merged(top - 1, bottom - 1, left - 1) for left, top, _, bottom in ranges if bottom > top)
