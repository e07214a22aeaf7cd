"""Dates and times as Stata, SAS and SPSS keep them: plain numbers, whose display format says what they count."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.units import record_unit
from npsaci_r.data.remarks import remark
from npsaci_r.text import Notice

_DAY = 86_400
_FURTHEST = 9e12  # seconds, about as many as microseconds can count
# Python's dates have the years 1 to 9999, in any time zone.
_CALENDAR = np.array(["0001-01-02", "9999-12-31T09:00"], dtype="datetime64[s]").astype(float)
_STATA_PERIODS = {"w": "weeks", "m": "months", "q": "quarters", "h": "half-years", "b": "business days"}


class _Format(NamedTuple):
    """A family of display formats.

    Args:
        pattern: Their names, with any width.
        seconds: The length of their unit.
        day_zero: The day from which they count; None for a duration or a time of day.
    """

    pattern: str
    seconds: float
    day_zero: str | None


_WIDTH = r"[\d.]*"
_FORMATS = {
    "Stata": [
        _Format(r"%-?t[cC][^CYyNnDdJj]*HH[^CYyNnDdJj]*", 0.001, None),
        _Format(r"%-?t[cC].*", 0.001, "1960-01-01"),
        _Format(r"%-?t?d.*", _DAY, "1960-01-01"),
    ],
    "SPSS": [
        _Format(rf"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR){_WIDTH}", 1, "1582-10-14"),
        _Format(rf"[DM]?TIME{_WIDTH}", 1, None),
    ],
    "SAS": [
        _Format(rf"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM\w*|EURDFDT|(E|B|IS)8601D[TNZX]){_WIDTH}", 1, "1960-01-01"),
        _Format(
            r"(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|WEEKDAT[EX]|WORDDAT[EX]|JULIAN"
            rf"|NLDATE\w*|EURDF(DD|DE|MY|WDX|WKX)|(E|B|IS)8601DA){_WIDTH}",
            _DAY,
            "1960-01-01",
        ),
        _Format(rf"(TIME|HHMM|MMSS|TOD|TIMEAMPM|(E|B|IS)8601TM){_WIDTH}", 1, None),
    ],
}


def apply_time_formats(frame: pd.DataFrame, program: str, formats: dict[str, str | None]) -> None:
    """Turn into dates or durations, in place, the columns that the file shows as such.

    Args:
        frame: The file's plain numbers.
        program: "Stata", "SAS" or "SPSS".
        formats: Each column's display format.
    """
    for name, shown_as in formats.items():
        if not shown_as or list(frame.columns).count(name) != 1 or not pd.api.types.is_numeric_dtype(frame[name]):
            continue
        numbers = frame[name].to_numpy(dtype=float, na_value=np.nan)
        family = next((known for known in _FORMATS[program] if re.fullmatch(known.pattern, shown_as)), None)
        if period := re.match(r"%-?t([wmqhb])", shown_as):
            record_unit(frame, name, f"{_STATA_PERIODS[period[1]]} since 1960 (Stata's {period[0]})")
        elif shown_as.startswith("DTIME") and family:
            frame[name] = numbers / _DAY
            remark_on_durations(frame, name, "days")
        elif family and family.day_zero:
            since_1970 = np.datetime64(family.day_zero, "s").astype(float)
            frame[name] = as_dates(numbers * family.seconds + since_1970)
        elif family:
            frame[name] = _microseconds(numbers * family.seconds).view("timedelta64[us]")


def remark_on_durations(frame: pd.DataFrame, name: str, unit: str) -> None:
    """Record that the numbers of the column `name` are durations in this `unit`, and say so once it is used."""
    record_unit(frame, name, unit)
    template = "Read the durations in {name} as numbers of {unit}."
    remark(frame, "note", Notice("durations", template, name=name, unit=unit), name)


def as_dates(seconds: Array) -> pd.Series:
    """Return `seconds` since 1970 as dates. A slip such as the year 9999 stays a date, to be pointed out."""
    within_the_calendar = np.where(np.isfinite(seconds), np.clip(seconds, *_CALENDAR), np.nan)
    return pd.Series(_microseconds(within_the_calendar).view("datetime64[us]"))


def _microseconds(seconds: Array) -> Array:
    """Return whole microseconds, with numpy's code for no time where the seconds are missing or infinite."""
    is_known = np.isfinite(seconds)
    within_reach = np.clip(np.where(is_known, seconds, 0), -_FURTHEST, _FURTHEST)
    # Doubles hold SPSS's seconds since 1582 to about a millisecond.
    whole = np.round(within_reach * 1000).astype(np.int64) * 1000
    return np.where(is_known, whole, np.iinfo(np.int64).min)
