"""Dates written as text. The order of day and month is settled once, for all cells, before any is parsed."""

import datetime
import functools
import re
from collections.abc import Sequence

import pandas as pd
from dateutil import parser

from npsaci_r.data.parsing.text import as_text
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text, option

_MARK = r"(?: *[-/.,] *| +)"
_CLOCK = r"\d\d?:\d\d(?::\d\d)?"
# A weekday or a time of day may come first, and a time of day after.
_EITHER_ORDER = re.compile(
    rf"(?P<before>\D*(?:{_CLOCK}\D+)?)(?P<first>\d\d?){_MARK}(?P<second>\d\d?){_MARK}"
    r"(?P<year>\d{4}|\d\d(?!:))(?!\d)(?P<after>.*)"
)
_YEAR_FIRST = re.compile(
    rf"(?P<before>\D*(?:{_CLOCK}\D+)?)(?P<year>\d{{4}})(?:{_MARK}|(?=\d{{4}}(?!\d)|\d{{10}}(?!\d)))"
    rf"(?P<month>\d\d?){_MARK}?(?P<day>\d\d?)(?P<after>.*)"
)
_ONLY_A_MONTH = re.compile(r"\d+[-/. ]\d+")
_MONTH_NAME = re.compile(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_SAS_DATE_TIME = re.compile(r"^(\d\d?[A-Za-z]{3}\d+):")
_ORDERS = {"dmy": "day first", "mdy": "month first"}
_TWO_DEFAULTS = (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3))
_PARSER_INFO = parser.parserinfo()


def is_day_first(columns: Sequence[pd.Series], order: str | None, notes: list[str]) -> bool:
    """Return whether dates such as 01/03/2021 have the day first. All the columns together decide.

    Args:
        columns: Every column of dates in the analysis.
        order: "dmy" or "mdy" if the user has said, and otherwise None.
        notes: Where to record which date settled it.
    """
    dates: list[re.Match[str]] = []
    for column in columns:
        if column.dtype.kind in "OU":
            cells = as_text(column).dropna().drop_duplicates().tolist()
            in_either_order = [match for cell in cells if (match := _EITHER_ORDER.fullmatch(cell))]
            _refuse_half_converted(column.name, cells, in_either_order)
            dates += in_either_order

    proofs = {}
    for name, position in (("dmy", "first"), ("mdy", "second")):
        if proof := next((date for date in dates if int(date[position]) > 12), None):
            proofs[name] = _spelled(proof)
    if len(proofs) == 2 or (order and proofs and order not in proofs):
        conflict = " and ".join(f"{proof} has the {_ORDERS[name]}" for name, proof in proofs.items())
        if len(proofs) == 1:
            conflict = f"date_order is {order!r}, but {conflict}"
        raise InputError(f"The dates cannot all be read one way: {conflict}. Write them as 2021-03-14.")

    ambiguous = next((date for date in dates if int(date["first"]) != int(date["second"])), None)
    if ambiguous and not order and not proofs:
        template = (
            "Dates such as {example} could have the day or the month first, and no date settles which. Give {option}: "
            "'dmy' for the day first, or 'mdy'."
        )
        raise InputError(Text(template, example=_spelled(ambiguous), option=option("date_order")))
    for name, example in proofs.items():
        template = "Read the dates with the {order}, as {example} shows."
        notes.append(Notice("date-order", template, order=_ORDERS[name], example=example))
    return order == "dmy" or "dmy" in proofs


def parse_date(text: str, day_first: bool) -> datetime.datetime | None:
    """Return the date and time that a cell spells, with its offset from UTC if it has one; None if it is no date.

    Args:
        text: The cell, trimmed.
        day_first: Whether 01/03/2021 is the first of March.
    """
    try:
        if "W" not in text and len(text) >= 10 and text[4] == text[7] == "-":
            return datetime.datetime.fromisoformat(text)  # by far the commonest form, and the quickest to read
    except ValueError:
        pass
    try:
        if match := _EITHER_ORDER.fullmatch(text):
            day, month = int(match["first"]), int(match["second"])
            if not day_first:
                day, month = month, day
            return _with_clock(match, month, day)
        if _MONTH_NAME.search(text):
            return _with_named_month(text)
        if (match := _YEAR_FIRST.fullmatch(text)) and not _ONLY_A_MONTH.fullmatch(text):
            return _with_clock(match, int(match["month"]), int(match["day"]))
    except (ValueError, OverflowError):
        pass
    return None


def _spelled(date: re.Match[str]) -> str:
    return "/".join(date.group("first", "second", "year"))


def _with_clock(match: re.Match[str], month: int, day: int) -> datetime.datetime:
    """Return a date in numbers, with any time of day that stands before or after it."""
    year = _PARSER_INFO.convertyear(int(match["year"]), century_specified=len(match["year"]) == 4)
    date = datetime.datetime(year, month, day)
    around = [part.lstrip(" ,:T_-") for part in match.group("before", "after")]
    clock = " ".join(part for part in around if re.search(r"\d", part))
    if not clock:
        return date
    return datetime.datetime.combine(date, _time_of_day(clock))


@functools.lru_cache(maxsize=2048)  # a day has 1,440 minutes, and the parser is slow
def _time_of_day(clock: str) -> datetime.time:
    """The parser is given a date too, so that it takes no number for one."""
    return parser.parse(f"2000-01-01 {clock}", tzinfos=_offset).timetz()


def _with_named_month(text: str) -> datetime.datetime | None:
    """The parser fills what is absent from its default, so a whole date is one that two defaults leave the same."""
    text = _SAS_DATE_TIME.sub(r"\1 ", text)
    first, second = (parser.parse(text, default=default, tzinfos=_offset) for default in _TWO_DEFAULTS)
    return first if first == second else None


def _offset(_name: str | None, seconds: int | None) -> datetime.timezone | None:
    """A zone that is only named, such as BST, leaves the time as the wall clock showed it."""
    return None if seconds is None else datetime.timezone(datetime.timedelta(seconds=seconds))


def _refuse_half_converted(name: object, cells: list[str], in_either_order: list[re.Match[str]]) -> None:
    """A spreadsheet that expects the other order swaps day and month where it can, and leaves the rest as text."""
    if not in_either_order or any(max(int(date["first"]), int(date["second"])) <= 12 for date in in_either_order):
        return
    converted = [match for cell in cells if (match := re.match(r"\d{4}-(\d\d)-(\d\d)", cell))]
    swappable = [match[0] for match in converted if match[1] != match[2]]
    if swappable and all(int(match[2]) <= 12 for match in converted):
        raise InputError(
            f"Column {name!r} mixes date cells, such as {swappable[0]}, which all have days up to 12, with text, such "
            f"as {_spelled(in_either_order[0])}, which all has days over 12. A spreadsheet does that when it expects "
            "the other order of day and month, and it has then swapped the two in the date cells. Import the original "
            "file again with this column as text, or write every date as 2021-03-14."
        )
