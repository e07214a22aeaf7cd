"""Checks of the columns that hold dates: digits that are no dates, and placeholders or slips far from the others."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.codes import advice_on_codes, look_among_numbers
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import dates_as_text, rows_of, spelled
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text

_LEAST_DAY_NUMBER = 10_000  # smaller numbers are days since the origin
_YEAR = 365.25
_OTHER_ERAS = ((100, 150), (1300, 1500), (2400, 2700))  # the years of Taiwan, of the Hijri calendars and of Thailand
# Programs show these for a day number of 0 or 1, and databases write them for a blank.
_PLACEHOLDERS = np.array(["1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1960-01-01", "1970-01-01"], "M8[D]")


def check_numbers_for_dates(source: Source, column: pd.Series, date_order: str | None) -> None:
    """Check a time column or the origin before its numbers, if it holds numbers, are taken for dates or days.

    One odd cell would otherwise decide how the whole column is read.

    Args:
        source: The data, with which any warnings are left.
        column: The column.
        date_order: "dmy" or "mdy", if the user has said which comes first.
    """
    if column.dtype.kind in "Mm" or parse_numbers(column.iloc[:200])[1].any():
        return
    numbers, unreadable = parse_numbers(column)
    distinct = np.unique(numbers[np.isfinite(numbers)])
    if unreadable.any() or not len(distinct):
        return
    for has_form in (_has_year_last, _has_year_first):
        if has_form(distinct).mean() >= 0.5:
            _require_all_dates(column.name, numbers, is_date=has_form(numbers) | np.isnan(numbers))
            if has_form is _has_year_last and date_order is None:
                template = (
                    "Column {name!r} has numbers like {example}: days, months and years run together, it seems. Say "
                    "which comes first with `date_order=` (--date-order): 'dmy' for the day, or 'mdy'."
                )
                raise InputError(Text(template, name=column.name, example=spelled(distinct[-1])))
            return
    if _have_two_digit_years(distinct):
        raise InputError(
            f"Column {column.name!r} has numbers like {distinct[len(distinct) // 2]:06.0f}: years, months and days run "
            "together, it seems, in an order and a century that would be guesses. Write them as 2021-03-14."
        )
    for part, base, last in (("month", 100, 12), ("day of the year", 1_000, 366)):
        if _has_year_and_part(distinct, base, last).mean() >= 0.9:
            raise InputError(
                f"Column {column.name!r} has numbers like {distinct[len(distinct) // 2]:.0f}: a year and a {part} "
                "run together, it seems. Their differences are not days. Write them as 2021-03-14."
            )
    if _are_of_another_calendar(distinct).mean() >= 0.9:
        raise InputError(
            f"Column {column.name!r} has numbers like {distinct[len(distinct) // 2]:.0f}: years, months and days of "
            "another calendar run together, it seems. Their differences are not days. Write them as 2021-03-14."
        )
    if len(column) > 1 and np.median(distinct) >= _LEAST_DAY_NUMBER:
        look_for_stray_dates(source, {column.name: numbers})
    elif len(column) > 1:
        look_among_numbers(source, column.name, numbers)


def _are_month_and_day(month: Array, day: Array) -> Array:
    return (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (day % 1 == 0)


def _has_year_first(numbers: Array) -> Array:
    """Return which numbers are like 20210314."""
    year = numbers // 10_000
    return (year >= 1800) & (year <= 2200) & _are_month_and_day(numbers // 100 % 100, numbers % 100)


def _are_of_another_calendar(numbers: Array) -> Array:
    """Return which numbers are like 25640314, with a year of one of `_OTHER_ERAS`."""
    year = numbers // 10_000
    is_in_an_era = np.any([(year >= first) & (year <= last) for first, last in _OTHER_ERAS], axis=0)
    return is_in_an_era & _are_month_and_day(numbers // 100 % 100, numbers % 100)


def _has_year_last(numbers: Array) -> Array:
    """Return which numbers are like 14032021 or 3142021."""
    first = numbers // 1_000_000
    second = numbers // 10_000 % 100
    year = numbers % 10_000
    return (year >= 1800) & (year <= 2200) & (_are_month_and_day(first, second) | _are_month_and_day(second, first))


def _has_year_and_part(numbers: Array, base: int, last: int) -> Array:
    """Return which numbers are a year times `base`, plus a whole number from 1 to `last`, like 202103 or 2021073."""
    year, part = np.divmod(numbers, base)
    return (year >= 1900) & (year <= 2100) & (part >= 1) & (part <= last) & (part % 1 == 0)


def _have_two_digit_years(distinct: Array) -> bool:
    """Return whether distinct numbers are like 210314, 140321 or 31421, and not day numbers such as Excel's 41021."""
    if np.median(distinct) < _LEAST_DAY_NUMBER or np.median(distinct) >= 1_000_000:
        return False
    first = distinct // 10_000
    middle = distinct // 100 % 100
    last = distinct % 100
    orders = [_are_month_and_day(middle, last), _are_month_and_day(middle, first), _are_month_and_day(first, middle)]
    if max(fits.mean() for fits in orders) < 0.9:
        return False
    if np.quantile(distinct, 0.75) >= 100_000:
        return True
    # The last two digits of day numbers take any value, unlike a day of the month or the years of one study.
    ends_as_dates_do = last.max() <= 31 or 4 * len(np.unique(last)) <= min(len(distinct), 100)
    return bool(len(distinct) >= 15 and np.ptp(distinct) > 100 and ends_as_dates_do)


def _require_all_dates(name: Hashable, numbers: Array, is_date: Array) -> None:
    if is_date.all():
        return
    template = (
        "Column {name!r} holds dates such as {example}, but has {strays} in {rows}, which is not a date. Correct that, "
        "or list what means missing or never in `na_values=` (--na-values)."
    )
    example = spelled(np.nanmax(numbers[is_date]))
    strays = listing(map(spelled, np.unique(numbers[~is_date])), 3)
    raise InputError(Text(template, name=name, example=example, strays=strays, rows=rows_of(~is_date)))


def look_for_stray_dates(source: Source, days: Mapping[Hashable, Array]) -> None:
    """Warn of dates that are years away from the others: placeholders such as 1900-01-01, and slips in the year.

    Args:
        source: The data, with which the warnings are left.
        days: Each column's dates, as days since one day. They are judged together, since a placeholder may well be
            the commonest date of its column.
    """
    columns = {name: np.floor(values) for name, values in days.items() if name in source.used}
    distinct = np.unique(np.concatenate([[], *(pd.unique(values) for values in columns.values())]))
    distinct = distinct[np.isfinite(distinct)]
    if len(distinct) < 5:
        return
    earliest, latest = _range_of_the_rest(distinct)
    for name, values in columns.items():
        is_stray = (values < earliest) | (values > latest)
        has_others = ((values >= earliest) & (values <= latest)).any()  # an origin may be long before every exit
        if is_stray.any() and has_others and not source.has_no_codes(name):
            source.warn(name, _stray_dates(source.used[name], is_stray))


def _range_of_the_rest(distinct: Array) -> tuple[float, float]:
    """Return the first and last of the sorted days that no wide gap separates from their median."""
    central_span = np.ptp(np.quantile(distinct, [0.15, 0.85], method="nearest"))
    gaps = np.diff(distinct)
    is_wide = gaps > max(5 * _YEAR, 3 * central_span)
    is_wide |= (gaps > _YEAR) & np.isin(distinct[:-1], _PLACEHOLDERS.astype(float))
    run = np.append(0, np.cumsum(is_wide))
    rest = distinct[run == run[len(run) // 2]]
    return rest[0], rest[-1]


def _stray_dates(column: pd.Series, is_stray: Array) -> Notice:
    cells = column[is_stray].drop_duplicates().iloc[:20]
    numbers, are_text = parse_numbers(cells)
    strays = list(dates_as_text(cells).unique()) if are_text.any() else numbers.tolist()
    return Notice(
        "stray-dates",
        "Column {name!r} has {strays} in {rows}, years away from the other dates. That looks like a code for never or "
        "unknown, or a slip in the year, but was read as a date. Correct a slip. If it is a code, give {blank}. "
        "If it is real, {real} says so.",
        name=column.name,
        strays=listing(map(spelled, strays), 3),
        rows=rows_of(is_stray),
        **advice_on_codes(column.name, strays),
    )
