"""Time zones, unusual spellings, and each program's own way to keep dates: the clean days, or the user is told."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import npsaci_r as nps
from npsaci_r.data.parsing.date_text import parse_date
from npsaci_r.data.parsing.dates import days_since
from npsaci_r.text import code_of
from tests.data_reading.study import WHOLE, alike, read
from tests.helpers import run_r

pytestmark = pytest.mark.filterwarnings("error")

START = pd.Series(pd.Timestamp("2021-01-04") + pd.to_timedelta(WHOLE.index % 120, "D"))
END = START + pd.to_timedelta(WHOLE["days"], "D")
CLEAN = read(WHOLE)


def dated(convert, convert_end=None):
    return WHOLE.assign(start=convert(START), days=(convert_end or convert)(END))


def day_numbers(zero):
    return lambda dates: (dates - pd.Timestamp(zero)).dt.days


def is_clean(data, **options):
    cohort = read(data, origin="start", **options)
    return alike(cohort, CLEAN) and cohort.notices == CLEAN.notices


@pytest.mark.parametrize("zone", ["Europe/London", "America/New_York", "Australia/Sydney", "Asia/Kolkata"])
@pytest.mark.parametrize("hour", [0, 9])
def test_days_are_those_of_the_local_calendar(zone, hour):
    def local(dates):
        return (dates + pd.Timedelta(hours=hour)).dt.tz_localize(zone)

    def in_utc(dates):
        return local(dates).dt.tz_convert("UTC")

    assert is_clean(dated(local))
    assert is_clean(dated(lambda dates: local(dates).astype(str)))
    assert is_clean(dated(lambda dates: local(dates).dt.strftime("%d/%m/%Y %H:%M %z")))
    assert is_clean(dated(lambda dates: in_utc(dates).dt.strftime("%Y-%m-%dT%H:%M:%SZ")))
    assert is_clean(dated(local, in_utc))


def test_true_times_of_day_are_kept():
    start = pd.Series(["2021-03-01 08:00", "2021-03-01 09:00", "2021-03-01 10:00"], name="start")
    days = days_since(start, {"end": pd.Series(["2021-03-03 09:00"] * 3)}, None).days["end"]
    np.testing.assert_allclose(days, [49 / 24, 2, 47 / 24])


@pytest.mark.parametrize(
    "form",
    [
        *("{}. {}. 2021", "Mon {:02}/{:02}/2021", "{:02}/{:02}/2021T10:00", "{}-{}-21", "{} {} 2021", "{}.{}.2021."),
        *("10:00 {}/{}/2021", "Monday, {}/{}/21 9:30 AM", "mar {}/{}/2021", "{} / {} / 2021", "{:02}{:02}2021"),
    ],
)
@pytest.mark.parametrize("order", ["dmy", "mdy"])
def test_the_stated_order_holds_for_every_spelling(form, order):
    def column(*dates):
        return pd.Series([form.format(*(date if order == "dmy" else date[::-1])) for date in dates])

    dates = days_since(column((1, 3), (1, 3)), {"end": column((2, 4), (25, 3))}, order)
    assert dates.days["end"].tolist() == [32, 24]


@pytest.mark.parametrize("text", ["2021-13-01", "March 2021", "2021-03", "3/2021", "31/02/2021", "1 March", "10:30"])
def test_part_of_a_date_is_no_date(text):
    assert parse_date(text, day_first=True) is None


@pytest.mark.parametrize(
    "text", ["2021/3/1", "20210301", "20210301T0000", "1st March 2021", "Mon Mar 01 00:00:00 CET 2021", "01MAR21:00:00"]
)
def test_a_date_that_has_one_reading_needs_no_order(text):
    assert parse_date(text, day_first=False) == parse_date(text, day_first=True) == datetime.datetime(2021, 3, 1)


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    cells = [datetime.datetime(day.year, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}" for day in END]
    WHOLE.assign(days=cells).to_excel(tmp_path / "half.xlsx", index=False)
    with pytest.raises(nps.InputError, match=r"'days'.*days up to 12.*days over 12"):
        read(tmp_path / "half.xlsx", origin="2021-01-01", date_order="dmy")
    assert is_clean(dated(lambda dates: [day if row % 2 else f"{day:%d/%m/%Y}" for row, day in dates.items()]))


def write_stata(frame, path, shown_as):
    pyreadstat.write_dta(frame, path / "d.dta", variable_format=shown_as)
    return path / "d.dta"


@pytest.mark.parametrize(
    ("shown_as", "per_day"), [("%tdDD/NN/CCYY", 1), ("%-td", 1), ("%dM_d,_CY", 1), ("%tcDDmonCCYY_HH:MM", 86_400_000)]
)
def test_statas_dates_are_known_by_any_of_their_formats(shown_as, per_day, tmp_path):
    frame = dated(lambda dates: day_numbers("1960-01-01")(dates) * float(per_day))
    path = write_stata(frame, tmp_path, {"start": shown_as, "days": shown_as})
    assert nps.read_data(path)["days"].tolist() == END.tolist() and is_clean(path)


@pytest.mark.parametrize(
    "stored",
    [
        lambda dates, path: write_stata(
            WHOLE.assign(age=day_numbers("1960-01-01")(dates)), path, {"age": "%tdDD/NN/CCYY"}
        ),
        lambda dates, path: WHOLE.assign(age=dates.dt.tz_localize("Asia/Kolkata")),
        lambda dates, path: WHOLE.assign(age=dates.dt.date),
        lambda dates, path: WHOLE.assign(age=dates - pd.Timestamp("1970-01-01")),
    ],
    ids=["Stata", "a time zone", "date objects", "durations"],
)
def test_a_covariate_of_dates_is_its_day_numbers(stored, tmp_path):
    dates = START.mask(START.index == 3)
    cohort = read(stored(dates, tmp_path), missing="impute")
    in_days = read(WHOLE.assign(age=day_numbers("1970-01-01")(dates)), missing="impute")
    np.testing.assert_array_equal(cohort.covariates["age"].values, in_days.covariates["age"].values)
    assert "covariate-in-days" in map(code_of, cohort.notes)


def test_a_placeholder_in_a_covariate_of_dates_is_pointed_out():
    data = WHOLE.assign(age=START.mask(START.index == 3, pd.Timestamp("1900-01-01")))
    assert "stray-dates" in map(code_of, read(data).notices)
    assert np.isnan(read(data, na_values={"age": ["1900-01-01"]}, missing="impute").covariates["age"].values).sum() == 1


def test_statas_months_are_not_taken_for_days(tmp_path):
    path = write_stata(
        WHOLE.assign(start=732, days=733 + WHOLE["days"] // 30), tmp_path, {"start": "%tm", "days": "%tm"}
    )
    for options in ({"origin": "start"}, {}):
        with pytest.raises(nps.InputError, match="months since 1960"):
            read(path, **options)


def test_spss_durations_are_days(tmp_path):
    frame = WHOLE.assign(start=START, days=WHOLE["days"] * 86_400.0)
    pyreadstat.write_sav(frame, tmp_path / "d.sav", variable_format={"days": "DTIME11"})
    assert is_clean(tmp_path / "d.sav") and alike(read(tmp_path / "d.sav"), CLEAN)


@pytest.mark.parametrize("numbered", ["start", "days"])
def test_a_workbooks_plain_numbers_count_from_its_own_day_zero(numbered, tmp_path):
    frame = dated(lambda dates: dates).assign(**{numbered: dated(day_numbers("1904-01-01"))[numbered]})
    workbook = openpyxl.Workbook()
    workbook.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in [list(frame), *frame.to_numpy().tolist()]:
        workbook.active.append(row)
    workbook.save(tmp_path / "d.xlsx")
    assert is_clean(tmp_path / "d.xlsx")


def test_a_day_zero_that_the_times_leave_open_is_told():
    start = pd.Series(pd.to_datetime(["2005-01-01"] * 50), name="start")
    in_r = day_numbers("1970-01-01")(start)

    def days(durations, program=None, origin=start):
        return days_since(origin, {"end": in_r + durations}, None, program=program)

    spread = np.linspace(1, 9000, 50).round()
    assert days(spread).days["end"].tolist() == spread.tolist() and not days(spread).notices
    assert [code_of(notice) for notice in days(4000).notices] == ["day-zero-in-doubt"]
    assert days(4000, "Stata or SAS").days["end"][0] == 347 and not days(4000, "Stata or SAS").notices
    with pytest.raises(nps.InputError, match="10 years longer"):
        days(4000, "R")
    with pytest.raises(nps.InputError, match="days since the origin, or dates"):
        days(-7000, origin=start - pd.Timedelta(days=7300))


@pytest.mark.parametrize("year", [221, 9999])
@pytest.mark.parametrize("route", ["iso", "day first", "named month", "date", "parquet", "stata"])
def test_a_stray_year_is_told_on_every_route(year, route, tmp_path):
    stray = datetime.date(year, 3, 14)
    data = dated(lambda dates: dates.dt.date)
    data.loc[5, "days"] = stray
    forms = {"iso": "{0}", "day first": "{0.day}/{0.month}/{0.year:04}", "named month": "{0.day} {0:%b} {0.year:04}"}
    if route in forms:
        data["days"] = data["days"].map(forms[route].format)
    elif route == "parquet":
        data.to_parquet(data := tmp_path / "d.parquet")
    elif route == "stata":
        numbers = [(date - datetime.date(1960, 1, 1)).days for date in data["days"]]
        data = write_stata(data.assign(days=numbers), tmp_path, {"days": "%td"})
    assert names_row_6(data)


def names_row_6(data):
    try:
        return any("row 6" in notice for notice in read(data, origin="start").notices)
    except nps.InputError as error:
        return "row 6" in str(error)


@pytest.mark.r
def test_rs_classes_in_a_file(tmp_path):
    dated(lambda dates: dates).to_csv(tmp_path / "d.csv", index=False)
    code = """d <- read.csv("d.csv"); plain <- transform(d, start = as.Date(start), days = as.Date(days))
    save_with <- function(name, ...) saveRDS(list2DF(modifyList(plain, list(...))), paste0(name, ".rds"))
    zoned <- function(x, zone) as.POSIXct(x, tz = zone)
    save_with("zone", start = zoned(d$start, "Europe/London"), days = zoned(d$days, "Europe/London"))
    save_with("zone_and_date", days = zoned(d$days, "Pacific/Auckland"))
    plain$fields <- as.POSIXlt(d$days); x <- plain; x$days <- x$fields; saveRDS(x, "fields.rds"); plain$fields <- NULL
    elapsed <- plain$days - plain$start
    save_with("hours", days = `units<-`(elapsed, "hours"))
    save_with("mixed", days = elapsed, dosed = as.difftime(ifelse(d$vaccinated == 1, 1, 3), units = "weeks"))
    save_with("late", days = replace(plain$days, 6, as.Date("9999-12-31")))
    save_with("early", days = zoned(replace(d$days, 6, "0221-03-14"), "Europe/London"))
    save_with("unknown", days = structure(as.numeric(elapsed), class = "fortnights"))"""
    (tmp_path / "save.R").write_text(code)
    run_r("source('save.R')", tmp_path)
    assert all(is_clean(tmp_path / f"{name}.rds") for name in ("zone", "zone_and_date", "fields", "hours"))
    assert names_row_6(tmp_path / "late.rds") and names_row_6(tmp_path / "early.rds")
    with pytest.raises(nps.InputError, match="class 'fortnights'"):
        read(tmp_path / "unknown.rds")

    by_landmark = {"treatment": None, "treatment_time": "dosed", "landmark": 10}
    expected = read(WHOLE[WHOLE["days"] > 10])
    mixed = nps.read_data(tmp_path / "mixed.rds")
    assert alike(read(mixed, **by_landmark), expected)
    mixed["dosed"] *= 7
    converted_by_the_user = read(mixed, **by_landmark)
    assert alike(converted_by_the_user, expected) and "units-in-doubt" in map(code_of, converted_by_the_user.notices)
