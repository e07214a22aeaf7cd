"""What each of R's classes means by the numbers in a column. A class that is not known here is never read as them."""

import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from dateutil import tz

from npsaci_r.arrays import Array
from npsaci_r.data.formats.arrow import opaque
from npsaci_r.data.formats.r_stream import INTEGER_NA, RValue
from npsaci_r.data.formats.time_formats import as_dates
from npsaci_r.data.parsing.units import time_unit_named

VECTORS = ("logical", "integer", "double", "text")

_DAY = 86_400
# With any of these, a column's numbers are its values.
_PLAIN_CLASSES = {
    *("numeric", "double", "integer", "logical", "AsIs", "matrix", "array", "table", "ts", "noquote", "vctrs_vctr"),
    *("labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss", "avector", "impute", "units", "pillar_num"),
    *("pillar_vctr", "dw_transformer", "formattable"),
}


class Column(NamedTuple):
    """A column's values, and their unit if they are durations, as a key of `units.SECONDS_IN`."""

    values: pd.Series
    unit: str | None = None


def read_column(value: RValue, rows: int) -> Column:
    """Return an R vector as what its class means.

    Args:
        value: A column of a data frame.
        rows: How many rows the frame has.
    """
    classes = value.texts("class")
    if "POSIXlt" in classes and value.kind == "list":
        return Column(_from_calendar_fields(value, rows))
    if value.kind not in VECTORS or len(value.values) != rows:
        return Column(opaque(rows))
    if "factor" in classes and value.kind == "integer":
        return Column(_factor(value))

    column = _without_declared_missing(_bare(value), value.attributes)
    if value.kind == "text" or "integer64" in classes:
        return Column(column)
    if "Date" in classes:
        return Column(as_dates(_floats(column) * _DAY))
    if "POSIXct" in classes:
        return Column(_in_zone(as_dates(_floats(column)), value.texts("tzone")))
    if "Period" in classes:
        return _period(value, column)
    if unit := _time_unit(value):
        return Column(column, unit)
    if unknown := [name for name in classes if name not in _PLAIN_CLASSES]:
        reason = (
            f"has R's class {unknown[0]!r}, whose stored numbers may not be what it shows. Convert it to plain "
            "numbers, dates, text or a factor."
        )
        return Column(opaque(rows, reason))
    return Column(column)


def _bare(value: RValue) -> pd.Series:
    values = value.values
    if value.kind == "text":
        return pd.Series(values, dtype="string")
    if value.kind == "logical":
        return pd.Series(pd.arrays.BooleanArray(values != 0, values == INTEGER_NA))
    if value.kind == "integer":
        return pd.Series(pd.arrays.IntegerArray(values, values == INTEGER_NA))
    if "integer64" in value.texts("class"):
        whole = values.view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    return pd.Series(np.where(np.isnan(values), np.nan, values))  # R's NA is a NaN that makes numpy warn


def _floats(column: pd.Series) -> Array:
    return column.to_numpy(dtype=float, na_value=np.nan)


def _without_declared_missing(column: pd.Series, attributes: dict[str, RValue]) -> pd.Series:
    """haven keeps SPSS's missing values in the column, and lists them beside it."""
    if "na_values" in attributes:
        column = column.mask(column.isin(list(attributes["na_values"].values)))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"].values).fillna(False))
    return column


def _factor(value: RValue) -> pd.Series:
    # addNA() makes a level of NA, which is still no value.
    code_of_level, levels = pd.factorize(np.array(value.texts("levels"), dtype=object))
    is_known = (value.values >= 1) & (value.values <= len(code_of_level))
    codes = np.append(code_of_level, -1)[np.where(is_known, value.values, 0) - 1]
    return pd.Series(pd.Categorical.from_codes(codes, levels, ordered="ordered" in value.texts("class")))


def _in_zone(in_utc: pd.Series, zones: list[str]) -> pd.Series:
    """Return times as R shows them: in the column's own zone, or else in this machine's."""
    zone: datetime.tzinfo
    try:
        zone = ZoneInfo(zones[0]) if zones and zones[0] else tz.tzlocal()
    except (KeyError, ValueError, OSError):  # such as "UTC+3", which R also takes
        zone = tz.gettz(zones[0]) or datetime.UTC
    seasons = [datetime.datetime(2000, month, 1, tzinfo=zone) for month in (1, 7)]
    if not any(season.utcoffset() for season in seasons):
        return in_utc
    return in_utc.dt.tz_localize("UTC").dt.tz_convert(zone)


def _from_calendar_fields(value: RValue, rows: int) -> pd.Series:
    """A POSIXlt is a list of the year since 1900, the month from 0, and so on, by the clock on the wall."""
    stored = dict(zip(value.texts("names"), value.values, strict=False))
    fields = {
        name: np.resize(_floats(_bare(stored[name])), rows) for name in ("year", "mon", "mday", "hour", "min", "sec")
    }
    months_since_1970 = np.nan_to_num(12 * (fields["year"] - 70) + fields["mon"]).astype(np.int64)
    first_of_month = months_since_1970.view("datetime64[M]").astype("datetime64[D]").astype(float)
    days = first_of_month + fields["mday"] - 1
    return as_dates(days * _DAY + fields["hour"] * 3_600 + fields["min"] * 60 + fields["sec"])


def _period(value: RValue, seconds: pd.Series) -> Column:
    """lubridate keeps a period's seconds as its numbers, and its longer parts beside them."""
    parts = {name: _floats(_bare(value.attributes[name])) for name in ("year", "month", "day", "hour", "minute")}
    if np.nan_to_num(parts["year"]).any() or np.nan_to_num(parts["month"]).any():
        reason = "holds periods of months or years, which have no fixed length. Convert it to numbers of one unit."
        return Column(opaque(len(seconds), reason))
    return Column(parts["day"] + (parts["hour"] * 3_600 + parts["minute"] * 60 + seconds) / _DAY, "days")


def _time_unit(value: RValue) -> str | None:
    classes = value.texts("class")
    if "difftime" in classes:
        return time_unit_named("".join(value.texts("units")))
    if "Duration" in classes or "Interval" in classes:
        return "seconds"
    if "units" in classes and "units" in value.attributes and value.attributes["units"].kind == "list":
        numerator, denominator = (part.values for part in value.attributes["units"].values[:2])
        if len(numerator) == 1 and not len(denominator):
            return time_unit_named(numerator[0])
    return None
