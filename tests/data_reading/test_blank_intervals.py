"""Blanks in start-stop rows, which cost the people with the most episodes."""

import numpy as np
import pandas as pd
import pytest

from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.text import code_of

PEOPLE = 1500
CODE = "rate-lost-with-blanks"


def episodes():
    """Synthetic rows that each end with an episode, at a rate of 1, or else at time 3."""
    stop = np.random.default_rng(1).exponential(size=(PEOPLE, 15)).cumsum(axis=1)
    start = np.column_stack([np.zeros(PEOPLE), stop[:, :-1]])
    child, episode = np.nonzero(start < 3)
    stop = stop[child, episode]
    return pd.DataFrame({"child": child, "start": start[child, episode], "stop": stop.clip(max=3), "ill": stop < 3})


def visits():
    """Synthetic rows of which everyone has four, whatever happens."""
    child, visit = np.divmod(np.arange(4 * PEOPLE), 4)
    ill = np.random.default_rng(1).random(len(child)) < 0.3
    return pd.DataFrame({"child": child, "start": visit, "stop": visit + 1, "ill": ill})


def with_blanks(rows, column):
    is_blank = np.random.default_rng(2).random(len(rows)) < 0.15
    return rows.assign(**{column: rows[column].astype(float).mask(is_blank)})


def read(rows, missing="drop"):
    rows = rows.assign(village=rows["child"] % 20, A=rows["child"] % 2)
    roles = {"person": "child", "start": "start", "time": "stop", "event": "ill"}
    return build_cohort(rows, Columns("village", treatment="A", **roles, missing=missing))


def warnings_of(cohort):
    return [notice for notice in cohort.notices if code_of(notice) == CODE]


@pytest.mark.parametrize("missing", ["drop", "adjust"])
@pytest.mark.parametrize("column", ["start", "stop", "ill"])
def test_random_blanks_that_lower_the_rate_are_warned_of(column, missing):
    (warning,) = warnings_of(read(with_blanks(episodes(), column), missing))
    assert "% lower" in warning


def test_removing_the_blank_rows_as_advised_gives_the_true_rate():
    cohort = read(with_blanks(episodes(), "ill").dropna())
    events, time = cohort.outcome.tallies.sum(axis=0)
    assert events / time == pytest.approx(1, abs=0.05)
    assert not warnings_of(cohort)


def test_random_blanks_at_fixed_visits_are_harmless():
    assert not warnings_of(read(with_blanks(visits(), "ill")))
