"""Mistakes in counts with their time at risk, and in start-stop rows."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.text import code_of
from tests.rates import COUNTS, INTERVALS, as_intervals, count_trial, fit


def read(data, **roles):
    return build_cohort(data, Columns("village", treatment="A", **roles))


def changed(data, row, **values):
    data = data.astype(dict.fromkeys(values, float))
    data.loc[row - 1, list(values)] = list(values.values())
    return data


@pytest.fixture
def intervals():
    """Four children, of whom the second has rows 3 to 5."""
    rows = [(1, 1, 0, 0, 4, 1), (1, 1, 0, 4, 9, 0), (1, 2, 1, 0, 2, 1), (1, 2, 1, 3, 5, 1), (1, 2, 1, 5, 8, 0)]
    rows += [(2, 3, 0, 1, 7, 0), (2, 4, 1, 0, 6, 1)]
    return pd.DataFrame(rows, columns=["village", "child", "A", "tstart", "tstop", "ill"]).assign(
        age=[5, 5, 7, 7, 7, 6, 9]
    )


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"years": -1}, "'years' is negative in row 7"),
        (
            {"years": 0, "episodes": 2},
            r"'episodes' has an event in row 7, but the time at risk.*'years'",
        ),
        ({"episodes": -2}, "'episodes' is negative in row 7"),
        ({"episodes": 0.5}, "'episodes' is not a whole number in row 7"),
        ({"years": np.nan}, r"'years' has 1 missing \(row 7\)"),
    ],
)
def test_a_bad_count_is_told_by_row_and_column(values, words):
    with pytest.raises(nps.InputError, match=words):
        read(changed(count_trial(), 7, **values), **COUNTS)


def test_no_time_at_all_is_refused():
    with pytest.raises(nps.InputError, match="no one is at risk"):
        read(count_trial().assign(years=0, episodes=0), **COUNTS)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"tstart": -1}, "'tstart' is negative in row 4"),
        ({"tstart": 6}, "runs backwards in row 4.*'tstop'.*'tstart'"),
        ({"tstart": 5}, "'ill' has an event in row 4, but the time at risk"),
        ({"tstart": 1}, r"overlap: in row 4, the start in column 'tstart'.*child 2 \(rows 3, 4, 5\)"),
        ({"village": 2}, r"'child' has 1 of its ids in more than one cluster.*\(rows 3, 4, 5\)"),
        ({"village": np.nan}, r"'village' has 1 missing \(row 4\)"),
        ({"A": 0}, "'A' changes within a person in row 4.*changes over time is not supported"),
        ({"child": np.nan}, r"'child' has 1 missing \(row 4\)"),
    ],
)
def test_a_bad_interval_is_told_by_row_and_column(intervals, values, words):
    with pytest.raises(nps.InputError, match=words):
        read(changed(intervals, 4, **values), **INTERVALS)


def test_messages_about_people_name_their_rows_in_the_data(intervals):
    with pytest.raises(nps.InputError, match=r"'age' has 1 missing \(row 7\)"):
        read(changed(intervals, 7, age=np.nan), **INTERVALS, covariates=["age"])


def test_gaps_are_not_at_risk_and_covariates_are_those_at_the_start(intervals):
    data = changed(changed(intervals, 5, age=8), 3, A=np.nan)
    cohort = read(data[::-1], **INTERVALS, covariates=["age"])
    people = zip(cohort.covariates["age"].values, cohort.treatment, *cohort.outcome.tallies.T, strict=True)
    assert sorted(people) == [(5, 0, 1, 9), (6, 0, 0, 6), (7, 1, 2, 7), (9, 1, 1, 6)]
    assert "covariates-at-the-start" in map(code_of, cohort.notes)


def test_a_blank_in_one_interval_loses_that_persons_outcome(intervals):
    cohort = read(changed(intervals, 4, ill=np.nan), **INTERVALS, missing="drop")
    assert (cohort.analysed.sum(), cohort.outcome.tallies.sum(axis=0).tolist()) == (3, [2, 21])


def test_everyone_moving_is_not_taken_for_ids_that_start_afresh():
    data = as_intervals(count_trial(rate=20))
    data["village"] += 100 * data["ill"]
    with pytest.raises(nps.InputError, match="more than one cluster"):
        read(data, **INTERVALS)


def test_a_response_that_is_meant_as_a_rate_points_to_person_time():
    data = count_trial()
    own = data.assign(y=data["episodes"] / data["years"])

    def codes(frame, response):
        return [code_of(notice) for notice in read(frame, response=response).notices if "person_time=" in notice]

    assert codes(data, "episodes") == ["unused-person-time"]
    assert codes(data.rename(columns={"years": "pyears", "episodes": "y"}), "y") == ["unused-person-time"]
    assert codes(own, "y") == codes(own.drop(columns="years").rename(columns={"y": "rate"}), "rate") == ["own-rates"]
    unrelated = data.assign(y=data["episodes"], years=np.arange(len(data)) % 7)
    assert codes(unrelated, "y") == codes(unrelated.assign(y=data["age"].clip(lower=0)), "y") == []


def codes(data, **roles):
    return {code_of(notice) for notice in read(data, **roles).notices}


@pytest.mark.parametrize("missing", ["drop", "adjust"])
@pytest.mark.parametrize(
    ("column", "value", "code"),
    [("years", np.nan, "times"), ("years", 0, "times"), ("episodes", np.nan, "counts")],
)
def test_what_only_the_cases_have_is_warned_of(column, value, code, missing):
    data = count_trial()
    for_cases = data.assign(**{column: data[column].where(data["episodes"] > 0, value)})
    assert f"{code}-for-cases-only" in codes(for_cases, **COUNTS, missing=missing)
    at_random = data.assign(**{column: data[column].mask(data.index % 3 == 0)})
    assert f"{code}-for-cases-only" not in codes(at_random, **COUNTS, missing=missing)


def test_last_intervals_left_open_are_warned_of():
    rows = as_intervals(count_trial())
    is_open = (rows["ill"] == 0) & (rows["child"] % 3 == 0)
    assert "times-for-cases-only" in codes(rows.assign(tstop=rows["tstop"].mask(is_open)), **INTERVALS, missing="drop")


def test_totals_of_groups_are_not_silently_called_people():
    people = count_trial(size=400)
    totals = people.groupby(["village", "A", "sex"], as_index=False)[["episodes", "years"]].sum()
    assert "longer-than-a-life" in codes(totals, **COUNTS)
    assert "longer-than-a-life" not in codes(people, **COUNTS)


def test_time_at_risk_in_few_clusters_is_warned_of():
    rows = as_intervals(count_trial(clusters=20))
    joined = 5 * (rows["village"] >= 4)
    rows = rows.assign(tstart=rows["tstart"] + joined, tstop=rows["tstop"] + joined)
    for tau, is_warned in ((4, True), (9, False)):
        warnings = fit(rows, **INTERVALS, outcome=nps.Rate(tau)).diagnostics.warnings
        assert ("time-in-few-clusters" in map(code_of, warnings)) == is_warned
