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
