"""The smallest studies that show each fault which the generator has found."""

import re

import pytest

import npsaci_r as nps
from validation.generated import features
from validation.generated.judge import judge

SMALL = {"clusters": "28 to 60"}
LANDMARK = {"design": "observational", "outcome": "time", "landmark": "day 30"}
COMPETING = {"design": "observational", "outcome": "competing events"}
RARE = SMALL | {"design": "two-stage", "frequency": "rare, in clumps", "effect": "direct and spillover"}
OVERFLOWING = {"sizes": "uneven", "strata": "equal allocation", "subgroups": "two", "sample weights": "survey"}
OVERFLOWING |= {"design": "observational", "outcome": "continuous"}


def said_before_any_fit(choices, seed=1):
    study = features.build(choices, seed)
    try:
        return " ".join(nps.check_data(study.frame(), **study.options).notices)
    except nps.InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("sound", "fault", "message"),
    [
        (SMALL, {"never measured": "the old"}, r"No outcome .* above 40 \(column 'age'\)"),
        ({"outcome": "time"}, {"follow-up ends early": "the old"}, r"ends at time \d+ .* above \S+ \(column 'age'\)"),
        (SMALL | {"peers": "neighbours"}, {"positions": "some swapped"}, "latitude seem to be swapped in rows"),
        (LANDMARK | {"eligibility": "children"}, {"mistimed": "-99 for never dosed"}, "not eligible .* -99"),
        (LANDMARK, {"mistimed": "ever dosed", "missing outcomes": "with the day of exit"}, "immortal time"),
        (COMPETING, {"covariate copies": "the outcome, nearly"}, "'chart_review' all but determines"),
        (LANDMARK, {"covariate copies": "the outcome, nearly"}, "'chart_review' all but determines"),
        (SMALL | {"outcome": "time, with RMST"}, RARE, "'ill' has an event by time 360 for only"),
        (SMALL | {"outcome": "count"}, RARE, "'score' has a value other than 0 for only"),
    ],
)
def test_the_cause_is_named(sound, fault, message):
    assert not said_before_any_fit(sound)
    assert re.search(message, said_before_any_fit(sound | fault))


def test_no_mean_is_extrapolated_to_ages_that_were_never_measured():
    study = features.build(SMALL | {"never measured": "the old"}, 1)
    table = nps.estimate(study.frame(), **study.options).table
    assert table.query("estimand == 'mu'")["est"].isna().all()


@pytest.mark.parametrize(
    ("choices", "seed"),
    [
        (SMALL | {"subgroups": "two", "outcome": "continuous", "fitting": "extrapolating"}, 65),
        (SMALL | {"design": "blocked", "uptake": "some refuse", "covariate copies": "uptake", "effect": "direct"}, 1),
        (OVERFLOWING, 5012),
        (LANDMARK | {"missing outcomes": "at random, dropped"}, 1),
    ],
)
def test_a_study_that_failed_is_right_or_told(choices, seed):
    assert not judge(choices, seed, "none").failures
