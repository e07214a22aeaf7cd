"""Numbers that stand for dates, beside real dates: from which day do they count?"""

from collections.abc import Hashable

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError
from npsaci_r.text import Notice

EXCEL, EXCEL_1904, STATA_OR_SAS, R = "Excel", "Excel's 1904 system", "Stata or SAS", "R"
DAY_ZERO = {EXCEL: -25_569, EXCEL_1904: -24_107, STATA_OR_SAS: -3_653, R: 0}  # in days since 1970

_TEN_YEARS = DAY_ZERO[R] - DAY_ZERO[STATA_OR_SAS]
_EARLIEST = -366  # a dose may come some time before the origin


def readings(gaps: Array, sign: int, program: str | None) -> dict[str, Array]:
    """Return the days since the origin under each program's day zero.

    Args:
        gaps: Each row's value minus its origin's, where one of the two is a day number and the other days since 1970.
        sign: 1 if the origin is the date, and -1 if it is the number.
        program: The key of `DAY_ZERO` for the program that wrote the file, if that is known.
    """
    excel = EXCEL_1904 if program == EXCEL_1904 else EXCEL
    return {name: gaps + sign * DAY_ZERO[name] for name in (excel, STATA_OR_SAS, R)}


def choose_reading(name: Hashable, by_program: dict[str, Array], program: str | None) -> tuple[Array, Notice, bool]:
    """Return the days since the origin, what to tell the user, and whether the choice is in doubt.

    A reading is possible if it puts few times long before the origin, and the first ones within ten years of it. The
    day zeros of R and Stata are ten years apart, so both may be possible. The earlier is then taken, with a warning,
    unless the file says which program wrote it.

    Args:
        name: The column.
        by_program: What `readings` returned.
        program: As for `readings`.
    """
    first_times = {maker: _first_times(days) for maker, days in by_program.items()}
    fitting = sorted((maker for maker, first in first_times.items() if first >= _EARLIEST), key=first_times.__getitem__)
    if not fitting or first_times[fitting[0]] >= _TEN_YEARS:
        raise InputError(
            f"One of the origin and column {name!r} holds dates and the other numbers, which fit no usual way to count "
            "days. Convert both to dates."
        )
    chosen, *later = fitting
    rival = next((maker for maker in later if {maker, chosen} == {R, STATA_OR_SAS}), None)
    if rival is not None and rival == program:
        raise InputError(
            f"One of the origin and column {name!r} holds dates and the other numbers. The data come from {rival}, but "
            f"as its day numbers they would give times 10 years longer than as those of {chosen}, and both are "
            "possible. Convert both to dates."
        )
    done = "Read the numbers beside the dates of {name} or its origin as day numbers of {program}."
    if rival is None or chosen == program:
        return by_program[chosen], Notice("day-numbers", done, name=name, program=chosen), False
    doubt = " As those of {rival}, every time would be 10 years longer. To settle it, convert the numbers to dates."
    return by_program[chosen], Notice("day-zero-in-doubt", done + doubt, name=name, program=chosen, rival=rival), True


def _first_times(days: Array) -> float:
    """Return the lowest decile, which a few slips do not move."""
    return float(np.nanquantile(days, 0.1))
