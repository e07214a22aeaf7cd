"""Studies that the analysis does not do are refused by name, and valid ones that resemble them are not."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from tests.identification.studies import DESIGNS, RESPONSE, TIMES, checked, people, warning

OBSERVATIONAL = DESIGNS["observational"]
CHANGES = "treatment-changes-over-time"


def periods(is_treated, name="time", labels=(1, 2, 3, 4)):
    """Return the same people in four periods."""
    data = people(clusters=12, size=5)[["village", "y"]].assign(ID=lambda data: data.index)
    copies = [data.assign(**{name: label}, A=is_treated(data, step)) for step, label in enumerate(labels)]
    return pd.concat(copies, ignore_index=True).astype({"A": int})


def wedge(data, step):
    return step > data["village"] % 3


@pytest.mark.parametrize(
    "options",
    [
        {"design": nps.Blocked()},
        {"design": nps.ClusterRandomized()},
        {"design": nps.ClusterRandomized(), "cluster": ["village", "time"]},
        {"design": nps.ClusterRandomized(strata="time"), "cluster": ["village", "time"]},
        OBSERVATIONAL | {"covariates": ["time"], "person": "ID"},
    ],
)
def test_a_stepped_wedge_is_refused_however_it_is_declared(options):
    with pytest.raises(nps.InputError, match=r"stepped wedge.*'time' predicts the treatment"):
        checked(periods(wedge), **RESPONSE | options)


@pytest.mark.parametrize(
    ("name", "labels"), [("month", ("Jan", "Feb", "Mar", "Apr")), ("seen", pd.date_range("2021-01-01", periods=4))]
)
def test_periods_may_be_labels_or_dates(name, labels):
    with pytest.raises(nps.InputError, match=r"stepped wedge.*People repeat too: the ids in 'ID'"):
        nps.check_data(periods(wedge, name, labels), **RESPONSE)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (periods(wedge, "etappe"), DESIGNS["blocked"]),
        (periods(lambda data, step: (step + data["village"]) % 2), DESIGNS["blocked"]),
        (periods(lambda data, step: (step > 1) & (data["village"] < 6)), DESIGNS["blocked"]),
        (periods(lambda data, step: step > data["ID"] % 4), OBSERVATIONAL),
        (
            periods(wedge).assign(cell=lambda data: 10 * data["village"] + data["time"]),
            DESIGNS["cluster-randomised"] | {"cluster": "cell"},
        ),
    ],
    ids=["unknown name", "crossover", "before and after", "person by person", "clusters that are periods"],
)
def test_what_only_suggests_a_change_over_time_gets_a_warning(data, options):
    assert warning(checked(data, **RESPONSE | options), CHANGES)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "objects", "origin"])
def test_a_wedge_with_continuous_recruitment_is_seen_in_any_form_of_date(form):
    data = people(clusters=12, size=40)[["village", "y", "days", "case"]]
    day = np.random.default_rng(1).integers(0, 360, len(data))
    seen = pd.Series(pd.Timestamp("2021-01-01") + pd.to_timedelta(day, "D"))
    data = data.assign(A=(day > 90 + 90 * (data["village"] % 3)).astype(int))
    if form == "origin":
        data = data.assign(seen=seen, days=seen + pd.to_timedelta(data["days"].round(), "D"))
        study = checked(data, **TIMES, **OBSERVATIONAL, origin="seen")
    else:
        written = seen.dt.date if form == "objects" else seen.dt.strftime(form)
        study = checked(data.assign(seen=written), **RESPONSE, **OBSERVATIONAL)
    assert "'seen' predicts" in warning(study, CHANGES)


def test_columns_that_resemble_periods_are_no_alarm():
    data = people("observational").sort_values(["village", "A"], ignore_index=True)
    data["member"] = data.groupby("village").cumcount()
    data["campaign_day"] = data["A"] * (1 + data["village"] % 5)
    data["survey_month"] = data.index % 3
    data["start_year"] = 2020 + data["village"] % 3
    assert checked(data, **RESPONSE, **OBSERVATIONAL).cohort.notices == ()


def split_at_treatment(changes=True):
    data = people("observational").assign(tstart=0.0)
    first = data.query("A == 1 and days > 20").assign(days=lambda rows: rows["days"] // 2, case=0)
    data.loc[first.index, "tstart"] = first["days"]
    return pd.concat([data, first.assign(A=int(not changes))], ignore_index=True)


def test_start_stop_rows_are_refused_only_if_the_treatment_changes():
    with pytest.raises(nps.InputError, match=r"Treatment that changes over time is not supported.*'tstart'"):
        checked(split_at_treatment(), **TIMES, **OBSERVATIONAL)
    assert warning(checked(split_at_treatment(changes=False), **TIMES, **OBSERVATIONAL), "start-stop-rows")


def entering_late(name):
    data = people("observational", 40).assign(**{name: lambda data: (data.index * 7 % 200) + 0.5})
    return data[data[name] < data["days"]]


@pytest.mark.parametrize("name", ["entry", "tstart", "age_at_entry"])
def test_delayed_entry_is_refused(name):
    with pytest.raises(nps.InputError, match=f"Delayed entry is not supported. Column '{name}'"):
        checked(entering_late(name), **TIMES, **OBSERVATIONAL)


def test_delayed_entry_in_dates_is_refused_unless_time_counts_from_entry():
    data = entering_late("entry")
    for name in ("entry", "days"):
        data[name] = pd.Timestamp("2021-01-01") + pd.to_timedelta(data[name].round(), "D")
    with pytest.raises(nps.InputError, match="Delayed entry"):
        checked(data, **TIMES, **OBSERVATIONAL, origin="2021-01-01")
    assert checked(data, **TIMES, **OBSERVATIONAL, origin="entry").cohort.notices == ()


def test_a_start_of_something_else_gets_a_warning():
    assert warning(checked(entering_late("start_of_rains"), **TIMES, **OBSERVATIONAL), "delayed-entry")


def test_a_day_of_entry_from_which_time_counts_is_no_alarm():
    data = people("observational").assign(entry=lambda data: data.index * 7 % 200)
    assert checked(data, **TIMES, **OBSERVATIONAL).cohort.notices == ()


def examined_every(days):
    data = people("observational")
    right = np.ceil(data["days"] / days) * days
    return data.assign(left=right - days, right=right)


def test_interval_censoring_is_refused_at_times_between_visits():
    options = TIMES | OBSERVATIONAL | {"time": "right"}
    with pytest.raises(nps.InputError, match=r"Interval censoring is not supported.*'left' and 'right'"):
        checked(examined_every(80), **options)
    assert warning(checked(examined_every(80), **options | {"outcome": nps.Risk(320)}), "interval-censoring")


def test_midpoints_get_a_warning():
    data = examined_every(80).assign(days=lambda data: data["right"] - 40)
    assert warning(checked(data, **TIMES, **OBSERVATIONAL), "interval-censoring")


def test_left_and_right_of_something_else_are_no_alarm():
    data = people("observational").assign(left_eye=lambda data: data["age"], right_eye=lambda data: data["age"] + 1)
    assert checked(data, **TIMES, **OBSERVATIONAL).cohort.notices == ()


def test_several_treatment_levels_are_refused():
    with pytest.raises(nps.InputError, match="several treatment levels within a cluster"):
        checked(people().assign(A=lambda data: data.index % 3), **RESPONSE, **OBSERVATIONAL)
