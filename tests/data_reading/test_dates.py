"""Dates give the result of the same data in days, and a landmark leaves only those at risk."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import npsaci_r as nps
from tests.data_reading.study import WHOLE, alike, read
from tests.helpers import run_r, same

START = pd.Timestamp("2021-01-04") + pd.to_timedelta(WHOLE.index % 50, "D")
DATES = WHOLE.assign(start=START, days=START + pd.to_timedelta(WHOLE["days"], "D"))


def written(convert):
    return DATES.assign(start=convert(DATES["start"]), days=convert(DATES["days"]))


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d%b%Y", "%B %d, %Y", "%d %b %Y", "%Y%m%d", "%Y-%m-%dT00:00:00"],
)
def test_dates_as_people_write_them(form, tmp_path):
    written(lambda dates: dates.dt.strftime(form).str.upper()).to_csv(tmp_path / "dates.csv", index=False)
    assert alike(read(tmp_path / "dates.csv", origin="start"), read(WHOLE))


WRITERS = {
    "parquet": DATES.to_parquet,
    "feather": DATES.to_feather,
    "xlsx": lambda path: DATES.to_excel(path, index=False),
    "dta": lambda path: DATES.to_stata(path, convert_dates={"start": "td", "days": "td"}, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(DATES, path),
    "csv": lambda path: written(lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days).to_csv(path, index=False),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_each_formats_own_dates(ending, tmp_path):
    WRITERS[ending](path := str(tmp_path / f"dates.{ending}"))
    assert alike(read(path, origin="start"), read(WHOLE))


@pytest.mark.r
@pytest.mark.parametrize("kind", ["as.Date", "as.POSIXct"])
def test_rs_dates(kind, tmp_path):
    DATES.to_csv(tmp_path / "dates.csv", index=False)
    run_r(
        f"d <- read.csv('dates.csv'); for (x in c('start', 'days')) d[[x]] <- {kind}(d[[x]], tz = 'UTC'); saveRDS(d, "
        "'d.rds')",
        tmp_path,
    )
    assert alike(read(tmp_path / "d.rds", origin="start"), read(WHOLE))


def test_one_origin_for_everyone():
    exits = (pd.Timestamp("2021-03-14") + pd.to_timedelta(WHOLE["days"], "D")).dt.date
    assert alike(read(WHOLE.assign(days=exits), origin="2021-03-14"), read(WHOLE))


def test_one_column_settles_the_order_of_day_and_month_for_all():
    frame = WHOLE.assign(start="03/04/2021", days=[f"{day % 7 + 5:02}/05/2021" for day in WHOLE.index])
    with pytest.raises(nps.InputError, match="date_order"):
        read(frame, origin="start")
    assert read(frame, origin="start", date_order="dmy").time.min() == 32
    frame.loc[0, "days"] = "25/05/2021"
    assert read(frame, origin="start").time.min() == 32


def test_an_exit_before_the_origin_names_its_rows():
    with pytest.raises(nps.InputError, match=r"row 4\b.*before the origin"):
        read(DATES.assign(days=DATES["days"].mask(DATES.index == 3, "2020-01-01")), origin="start")


REGISTRY = {
    "cluster": "village",
    "event": "infected",
    "covariates": ["age"],
    "learners": "native",
    "folds": 2,
    "seed": 1,
}
REGISTRY |= {"policy": nps.TypeB([0.4, 0.6]), "outcome": nps.Risk(300)}
DATED = {"time": "left_on", "origin": "enrolled", "treatment_time": "vaccinated_on"}


def test_a_landmark_analyses_those_at_risk_and_only_they_are_peers():
    data = nps.datasets.registry(80)
    left, dosed = (
        (pd.to_datetime(data[name]) - pd.to_datetime(data["enrolled"])).dt.days for name in ("left_on", "vaccinated_on")
    )
    by_hand = data.assign(days=left, A=dosed <= 50)[left > 50]
    result = nps.estimate(data, **REGISTRY | DATED, landmark=50)
    assert same(result, nps.estimate(by_hand, **REGISTRY, time="days", treatment="A"))
    text = " ".join((repr(result) + result.explain()).split())
    assert (
        f"{np.sum((left <= 50) & (data['infected'] == 1))} people had the event" in text
        and "dilute" in text
        and "300 days" in text
    )


def test_a_time_of_treatment_needs_a_landmark_and_gets_help_in_choosing_one():
    with pytest.raises(nps.InputError, match=r"(?s)landmark.*at risk"):
        nps.estimate(nps.datasets.registry(40), **REGISTRY | DATED)
