"""Finding the table among the cells of a text file or a spreadsheet."""

import re
from collections import Counter

import pandas as pd

from npsaci_r.data.values import MISSING_WORDS
from npsaci_r.messages import InputError, notify

_SAMPLED_ROWS = 200
_NUMBER_LIKE = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")


def frame_from_cells(rows: list[list[str]], source: str) -> pd.DataFrame:
    """A frame of text. Titles above the header and empty rows are skipped; a row of the wrong length is an error."""
    numbered = [(number, row) for number, row in enumerate(rows, 1) if "".join(row).strip()]
    if len(numbered) < 2:
        raise InputError(f"{source} has no rows of data.")
    start = _header_position([row for _, row in numbered[:_SAMPLED_ROWS]], source)
    header = [" ".join(name.split()) if name.strip() != name else name for name in numbered[start][1]]
    body = numbered[start + 1 :]
    if start:
        notify(f"Reading the header of {source} from line {numbered[start][0]}.")
    if body and all(len(row) == len(header) + 1 and row[-1].strip() for _, row in body[:_SAMPLED_ROWS]):
        header = ["", *header]  # R's write.table gives its row names no heading

    used = max(index for index, name in enumerate(header) if name) + 1
    cells = []
    for number, row in body:
        if len(row) < used or "".join(row[len(header) :]).strip():
            raise InputError(f"Line {number} of {source} has {len(row)} fields, but the header has {len(header)}.")
        cells.append(row[:used])
    frame = pd.DataFrame(cells, columns=header[:used], dtype=object)
    return frame.loc[:, [bool(name) for name in header[:used]]]


def _header_position(rows: list[list[str]], source: str) -> int:
    """The last row of mostly words before the first row that is about as full as the data and holds numbers."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    typical = Counter(map(len, filled)).most_common(1)[0][0]
    header = None
    for position, cells in enumerate(filled):
        if 2 * len(cells) <= typical:
            continue
        numbers = sum(_NUMBER_LIKE.fullmatch(cell) is not None for cell in cells)
        if header is None or (numbers == 0 and len(cells) > len(filled[header]) and not MISSING_WORDS & set(cells)):
            if numbers == len(cells):
                break
            header = position
        else:
            break
    if header is None:
        raise InputError(f"{source} has no header row of column names.")
    return header
