"""Finding the table among the cells of a text file or a spreadsheet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from npsaci_r.data.parsing.text import MISSING_WORDS
from npsaci_r.data.remarks import remark
from npsaci_r.messages import InputError, listing, notify
from npsaci_r.text import Notice

_SAMPLED_ROWS = 200
_NUMBER_LIKE = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
_FOOTNOTE = re.compile(r"[*#†‡(\[©`]|(notes?|sources?|totals?|abbreviations?)\b|n ?=", re.IGNORECASE)

Line = tuple[int, list[str]]


class NoHeaderError(InputError):
    """A table starts with numbers, which cannot be the names of a study's columns."""


class Merged(NamedTuple):
    """Cells of one column that a spreadsheet shows as one. Positions count from 0."""

    first: int
    last: int
    column: int


def frame_from_cells(rows: list[list[str]], source: str, merged: Sequence[Merged] = ()) -> pd.DataFrame:
    """A frame of text. Titles, empty rows and footnotes are skipped; a row of the wrong length is an error."""
    numbered = [(number, row) for number, row in enumerate(rows, 1) if "".join(row).strip()]
    if len(numbered) < 2:
        raise InputError(f"{source} has no rows of data.")
    first, last, header = _header(numbered[:_SAMPLED_ROWS], source)
    header = [" ".join(name.split()) if name.strip() != name else name for name in header]
    body = numbered[last + 1 :]
    if first:
        notify(f"Reading the header of {source} from line {numbered[first][0]}.")
    footnotes = body[_end_of_table(body, len(_filled(header))) :]
    del body[len(body) - len(footnotes) :]
    if body and all(len(row) == len(header) + 1 and row[-1].strip() for _, row in body[:_SAMPLED_ROWS]):
        header = ["", *header]  # R's write.table gives its row names no heading

    used = max(index for index, name in enumerate(header) if name) + 1
    cells = []
    for number, row in body:
        if len(row) < used or "".join(row[len(header) :]).strip():
            raise InputError(f"Line {number} of {source} has {len(row)} fields, but the header has {len(header)}.")
        cells.append(row if len(row) == used else row[:used])
    frame = pd.DataFrame(cells, columns=header[:used], dtype=object)
    frame = frame.loc[:, [bool(name) for name in header[:used]]]

    if last > first:
        lines = f"Lines {numbered[first][0]} and {numbered[last][0]} of {source}"
        template = "{lines} were read as one header, which names {names}. If that is wrong, keep one."
        remark(frame, "notice", Notice("two-line-header", template, lines=lines, names=listing(frame.columns, 10)))
    if footnotes:
        where = f"line{'s' * (len(footnotes) > 1)} {listing(number for number, _ in footnotes)} of {source}"
        text = " ".join(_filled(footnotes[0][1]))[:60]
        template = "Skipped {where} ({text!r}) as a footnote. If it is a person, fill in the row."
        remark(frame, "notice", Notice("footnote", template, where=where, text=text))
    in_table = [each for each in merged if body and body[0][0] <= each.first + 1 <= body[-1][0] and each.column < used]
    _remark_on_merged(frame, header, in_table, source)
    return frame


def _remark_on_merged(frame: pd.DataFrame, header: list[str], merged: list[Merged], source: str) -> None:
    for column in sorted({each.column for each in merged}):
        spans = listing(f"{each.first + 1}-{each.last + 1}" for each in merged if each.column == column)
        template = (
            "Column {name!r} of {file} has merged cells (lines {spans}). Each one's value was used in all of its rows. "
            "If that is wrong, unmerge them and fill in each row."
        )
        notice = Notice("merged-cells", template, name=header[column], file=source, spans=spans)
        remark(frame, "notice", notice, header[column])


def _filled(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _is_number(cell: str) -> bool:
    return _NUMBER_LIKE.fullmatch(cell.strip()) is not None


def _header(lines: list[Line], source: str) -> tuple[int, int, list[str]]:
    """The positions of the header's first and last rows, and the names. A header has one row or two."""
    rows = [row for _, row in lines]
    position = _header_position(rows, source)
    names = rows[position]
    if position + 2 < len(rows) and _is_subheading(names, rows[position + 1], rows[position + 2 :]):
        pairs = [(upper.strip(), lower.strip()) for upper, lower in zip(names, rows[position + 1], strict=True)]
        # A heading that spans the next column is a group's. Any other is a name, with a unit or a label below it.
        spans = [not upper and bool(lower) for upper, lower in pairs[1:]] + [False]
        joined = [
            (lower or upper) if span else (upper or lower) for (upper, lower), span in zip(pairs, spans, strict=True)
        ]
        return position, position + 1, joined
    if position and lines[position - 1][0] + 1 == lines[position][0] and _is_heading(rows[position - 1], names):
        joined = [lower if lower.strip() else upper for upper, lower in zip(rows[position - 1], names, strict=True)]
        return position - 1, position, joined
    return position, position, names


def _is_subheading(names: list[str], row: list[str], data: list[list[str]]) -> bool:
    """Whether a row has only words, which stand above two columns of numbers, or above one that has no name yet."""
    if len(row) != len(names) or any(map(_is_number, row)):
        return False
    over_numbers = []
    for index, cell in enumerate(row):
        below = [each[index] for each in data if index < len(each) and each[index].strip() not in MISSING_WORDS]
        if cell.strip() not in MISSING_WORDS and below and all(map(_is_number, below)):
            over_numbers.append(names[index].strip())
    return len(over_numbers) > 1 or over_numbers == [""]


def _is_heading(row: list[str], names: list[str]) -> bool:
    """Unlike a title, whose cells are all at the left, headings are spread over the columns."""
    places = [index for index, cell in enumerate(row) if cell.strip()]
    if len(row) != len(names) or any(map(_is_number, row)) or len(places) < 2:
        return False
    start = next(index for index, name in enumerate(names) if name.strip())
    return places != list(range(start, start + len(places)))


def _header_position(rows: list[list[str]], source: str) -> int:
    """The last row of mostly words before the first row that is about as full as the data and holds numbers."""
    filled = [_filled(row) for row in rows]
    typical = Counter(map(len, filled)).most_common(1)[0][0]
    header = None
    for position, cells in enumerate(filled):
        if 2 * len(cells) <= typical:
            continue
        numbers = sum(map(_is_number, cells))
        if header is None or (numbers == 0 and len(cells) > len(filled[header]) and not MISSING_WORDS & set(cells)):
            if numbers == len(cells):
                break
            header = position
        else:
            break
    if header is None:
        raise NoHeaderError(f"{source} has no header row of column names.")
    return header


def _end_of_table(body: list[Line], width: int) -> int:
    """Where footnotes begin: the first of the last, sparse rows that reads as prose and not as a person."""
    end = len(body)
    while end > 1 and _could_be_footnote(body[end - 1][1], width):
        end -= 1
    for position in range(end, len(body)):
        number, row = body[position]
        index, text = next((index, cell.strip()) for index, cell in enumerate(row) if cell.strip())
        above = [each[index].strip() for _, each in body[max(end - _SAMPLED_ROWS, 0) : end] if index < len(each)]
        if _is_number(text) or text in above or text in MISSING_WORDS:
            continue
        set_apart = number > body[position - 1][0] + 1
        is_prose = len(text.split()) > 1 + max((len(each.split()) for each in above), default=0)
        if set_apart or is_prose or _FOOTNOTE.match(text) or all(map(_is_number, above)):
            return position
    return len(body)


def _could_be_footnote(row: list[str], width: int) -> bool:
    cells = _filled(row)
    # Commas split a sentence into many cells, but few of those are numbers.
    is_sentence = _FOOTNOTE.match(cells[0]) is not None and len(row) != width
    return sum(map(_is_number, cells)) < 2 and (2 * len(cells) <= width or is_sentence)
