"""Responses, competing events, weights, subgroups, designs and people's ids."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.data.build import Columns, build_cohort

ROWS = np.arange(12)
FRAME = pd.DataFrame(
    {
        "id": ROWS // 3,
        "who": ROWS % 3,
        "Y": ROWS + 1.0,
        "D": ROWS % 2,
        "status": ROWS % 4,
        "A": [0, 1, 1] * 4,
        "x": (ROWS + 1.0) / 10,
        "w": 12.0 - ROWS,
        "sex": ["2", "10"] * 6,
        "arm": ["low"] * 6 + ["high"] * 6,
    }
)
RESPONSE = {"time": None, "event": None, "response": "w"}


def cohort_of(frame=FRAME, **options):
    named = {"cluster": "id", "time": "Y", "event": "D", "treatment": "A", "covariates": ["x"], **options}
    return build_cohort(frame, Columns(**named))


def in_given_order(cohort, values):
    return values[np.argsort(cohort.covariates["x"].values)].tolist()


@pytest.mark.parametrize(
    ("column", "options", "expected"),
    [
        (ROWS - 3.5, {}, ROWS - 3.5),
        (ROWS.astype(str), {}, ROWS),
        (["no", "Yes"] * 6, {}, ROWS % 2),
        (["well", "ill"] * 6, {"event_value": "ill"}, ROWS % 2),
        ([2, 1] * 6, {"event_value": 1}, ROWS % 2),
    ],
)
def test_responses(column, options, expected):
    cohort = cohort_of(FRAME.assign(w=column), **RESPONSE, **options)
    assert in_given_order(cohort, cohort.response) == expected.tolist()
    assert not cohort.time.any() and not cohort.event.any()


def test_competing_causes_are_numbered_as_listed():
    cohort = cohort_of(event="status", competing_values=["3", 7, 2])
    assert cohort.competing_labels == ("3", "2")
    assert in_given_order(cohort, cohort.competing) == [0, 0, 2, 1] * 3
    assert in_given_order(cohort, cohort.event) == [False, True, False, False] * 3
    assert len(cohort.notices) == 1 and "never has the value 7" in cohort.notices[0]


def test_several_values_can_mean_censored():
    cohort = cohort_of(event="status", event_value=0, censored_values=[1, 2, 3])
    assert in_given_order(cohort, cohort.event) == [True, False, False, False] * 3 and cohort.competing is None


def test_weights_groups_and_arms_follow_their_rows():
    cohort = cohort_of(sample_weight="w", by="sex", assignment="arm", person="who")
    assert in_given_order(cohort, cohort.sample_weight) == FRAME["w"].tolist()
    assert cohort.group_labels == (2, 10) and in_given_order(cohort, cohort.group) == [0, 1] * 6
    assert in_given_order(cohort, cohort.assignment) == FRAME["arm"].tolist()
    assert cohort.time.tolist() == cohort_of().time.tolist()


def test_the_assignment_may_be_the_treatment():
    cohort = cohort_of(assignment="A")
    assert cohort.assignment.dtype == float and cohort.assignment.tolist() == cohort.treatment.tolist()


def test_several_columns_name_a_cluster():
    cohort = cohort_of(FRAME.assign(id=ROWS // 3 % 2), cluster=["arm", "id"])
    assert sorted(cohort.labels) == ["high/0", "high/1", "low/0", "low/1"]


@pytest.mark.parametrize(("na_values", "people"), [([12], 11), ({"Y": "3"}, 11), ({None: [12], "x": [0.1]}, 10)])
def test_declared_codes_are_missing(na_values, people):
    assert cohort_of(na_values=na_values, missing="drop").analysed.sum() == people


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"response": "w"}, "not both"),
        ({}, {"time": None}, "Name the outcome"),
        ({}, {**RESPONSE, "competing_values": [2]}, "a response has none"),
        ({"w": np.inf}, RESPONSE, "'w' is infinite"),
        ({}, {"event": "status"}, "4 levels.*competing_values.*censored_values"),
        ({}, {"event": "status", "competing_values": [0, 3]}, "Say which means an event"),
        ({}, {"event": "status", "competing_values": [2, 3], "censored_values": [0, 2]}, "2 .* given in both"),
        ({}, {"event": "status", "event_value": 1, "censored_values": [0, 2]}, r"also has 3 \(rows 4, 8, 12\)"),
        ({}, {"competing_values": [1]}, "none is left"),
        ({"w": ROWS - 1}, {"sample_weight": "w"}, "negative in row 1"),
        ({"w": 0}, {"sample_weight": "w"}, "0 for everyone"),
        ({"w": [np.nan, 1] * 6}, {"sample_weight": "w"}, "6 missing"),
        ({"w": np.inf}, {"sample_weight": "w"}, "infinite"),
        ({}, {"by": "A"}, "two roles"),
        ({"sex": [None, "f"] * 6}, {"by": "sex"}, "'sex' has 6 missing"),
        ({"arm": [None, "a"] * 6}, {"assignment": "arm", "missing": "drop"}, "known for everyone"),
        ({"who": ROWS // 2}, {"person": "who"}, "0 is in rows 1, 2"),
        ({}, {"na_values": {"y": [9]}}, "no column 'y'"),
    ],
)
def test_unusable_roles_are_named(change, options, message):
    with pytest.raises(nps.InputError, match=message):
        cohort_of(FRAME.assign(**change), **options)


def test_subgroups_are_few():
    with pytest.raises(nps.InputError, match="24 values; the limit is 20"):
        cohort_of(pd.concat([FRAME] * 2).assign(sex=np.arange(24)), by="sex")
