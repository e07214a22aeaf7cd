"""The units that a file gives its columns of time. They travel in the frame's `attrs`, beside the plain numbers."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import name_words
from npsaci_r.messages import InputError
from npsaci_r.text import Notice

SECONDS_IN = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3_600,
    "days": 86_400,
    "weeks": 604_800,
    "months": 2_629_800,
    "years": 31_557_600,
}
_ABBREVIATIONS = {
    "s": "seconds",
    "sec": "seconds",
    "min": "minutes",
    "h": "hours",
    "hr": "hours",
    "d": "days",
    "yr": "years",
}


class Unit(NamedTuple):
    """The unit that a column had in its file.

    Args:
        name: A key of `SECONDS_IN`, or what else the numbers count, such as "months since 1960".
        is_current: Whether the column still has the file's numbers. If not, the user may have converted it.
    """

    name: str
    is_current: bool = True


def time_unit_named(word: str) -> str | None:
    """Return the key of `SECONDS_IN` that a `word` such as "secs" or "d" stands for, if any."""
    singular = word.removesuffix("s") if len(word) > 2 else word
    name = _ABBREVIATIONS.get(singular, singular + "s")
    return name if name in SECONDS_IN else None


def unit_in_name(name: Hashable) -> str | None:
    """Return the key of `SECONDS_IN` that ends a column's `name`, such as "pyears" or "fu_days", if any."""
    *_, last_word = ["", *name_words(name)]
    return time_unit_named(last_word.removeprefix("person").removeprefix("p")) if len(last_word) > 2 else None


def record_unit(frame: pd.DataFrame, name: str, unit: str) -> None:
    """Remember the `unit` of the column `name`, and enough of its numbers to see later if they have been changed."""
    if list(frame.columns).count(name) == 1 and frame[name].notna().any():
        frame.attrs.setdefault("units", {})[name] = {"name": unit, "largest": float(frame[name].max())}


def recorded_unit(attrs: Mapping[Hashable, Any], column: pd.Series) -> Unit | None:
    """Return the unit that a frame's `attrs` hold for one `column` of it."""
    recorded = attrs.get("units", {}).get(column.name)
    if recorded is None or not pd.api.types.is_numeric_dtype(column) or column.isna().all():
        return None
    return Unit(recorded["name"], is_current=float(column.max()) == recorded["largest"])


def require_duration(name: Hashable, unit: Unit | None) -> None:
    """Refuse the column `name` if its `unit` is a period of the calendar, which has no fixed number of days."""
    if unit is not None and unit.is_current and unit.name not in SECONDS_IN:
        raise InputError(
            f"Column {name!r} counts {unit.name}, so its numbers are neither days nor times since the start. Convert "
            "it to dates, or subtract each person's start to give a number."
        )


def in_unit(
    name: Hashable, values: Array, unit: Unit | None, wanted: Unit | None, notes: list[str], notices: list[str]
) -> Array:
    """Return a column's durations in the unit of the analysis. They stay as they are if either unit is unknown.

    Args:
        name: The column.
        values: Its numbers.
        unit: Its own unit.
        wanted: The unit of the analysis.
        notes: Where to record a conversion.
        notices: Where to warn that a conversion may be needed, but was not made.
    """
    if unit is not None and unit.name != "days" and wanted is None:
        template = (
            "Column {name!r} is in {unit}, but the times of follow-up have no unit, so its numbers were used as they "
            "are. If those times are not in {unit} too, convert it."
        )
        notices.append(Notice("units-in-doubt", template, name=name, unit=unit.name))
    if unit is None or wanted is None or unit.name == wanted.name or not {unit.name, wanted.name} <= SECONDS_IN.keys():
        return values
    words = {"name": name, "unit": unit.name, "wanted": wanted.name}
    if not (unit.is_current and wanted.is_current):
        template = (
            "Column {name!r} was in {unit} in its file, and the analysis is in {wanted}. The data have been changed "
            "since, so the numbers were used as they are. Make sure that all the times are in one unit."
        )
        notices.append(Notice("units-in-doubt", template, **words))
        return values
    notes.append(Notice("units-converted", "Converted {name} from {unit} to {wanted}.", **words))
    return values * SECONDS_IN[unit.name] / SECONDS_IN[wanted.name]
