"""Numbers that name a time in the calendar, but whose differences are not days."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps

ROWS = np.arange(80)
START = pd.Series(pd.Timestamp("2020-06-01") + pd.to_timedelta(2 * ROWS, "D"))
END = START + pd.to_timedelta(40 + 3 * ROWS, "D")


def checked(start, end):
    data = pd.DataFrame({"id": ROWS // 8, "A": ROWS % 2, "D": ROWS % 3 == 0, "start": start, "end": end})
    return nps.check_data(data, cluster="id", treatment="A", time="end", event="D", origin="start")


@pytest.mark.parametrize(("form", "part"), [("%Y%m", "month"), ("%Y%j", "day of the year")])
def test_a_year_run_together_with_a_part_of_it_is_refused(form, part):
    with pytest.raises(nps.InputError, match=f"a year and a {part} run together"):
        checked(START.dt.strftime(form).astype(int), END.dt.strftime(form).astype(int))


def test_calendar_years_get_a_warning():
    assert "look like calendar years" in str(checked(2020 + ROWS / 100, 2021 + ROWS / 50))


@pytest.mark.parametrize("years_ahead", [543, -621, -1911])
def test_numbers_of_another_calendar_are_refused(years_ahead):
    start, end = (dates.dt.strftime("%Y%m%d").astype(int) + 10_000 * years_ahead for dates in (START, END))
    with pytest.raises(nps.InputError, match="another calendar"):
        checked(start, end)


def test_exits_in_buddhist_years_are_refused():
    with pytest.raises(nps.InputError, match="about 543 years or more after the origin"):
        checked(START, (END.dt.year + 543).astype(str) + END.dt.strftime("-%m-%d"))


def test_day_numbers_of_two_programs_get_a_warning():
    start, end = ((dates - pd.Timestamp(0)).dt.days + ROWS for dates in (START, END))
    assert "until about 10 years" in " ".join(checked(start, end + 3_653).notices)
    assert "no one leaves" not in " ".join(checked(start, end).notices)


def test_weeks_beside_an_origin_get_a_warning():
    data = pd.DataFrame({"id": ROWS // 8, "A": ROWS % 2, "D": ROWS % 3 == 0, "start": START, "fu_weeks": ROWS + 1})
    check = nps.check_data(data, cluster="id", treatment="A", time="fu_weeks", event="D", origin="start")
    assert "named as if in weeks" in " ".join(check.notices)
