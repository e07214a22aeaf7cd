"""Uptake that is a consequence of loss must not move the estimates. In these synthetic trials every risk is 1/2."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.text import code_of
from tests.helpers import cell
from tests.identification.studies import checked

pytestmark = pytest.mark.filterwarnings("ignore::npsaci_r.NpsaciWarning")

COMMON = {"cluster": "village", "treatment": "A", "design": nps.ClusterRandomized(), "uptake": "took"}
RESPONSE = {"response": "y", "missing": "adjust"}
TIMES = {"time": "time", "event": "event", "outcome": nps.Risk(1), "missing": "drop"}


def trial():
    """A third leave early, at random."""
    rng = np.random.default_rng(1)
    village = np.repeat(np.arange(20), 150)
    onset = rng.exponential(1 / np.log(2), len(village))
    leaves = np.where(rng.random(len(village)) < 1 / 3, rng.uniform(0, 0.3, len(village)), 2)
    data = pd.DataFrame({"village": village, "A": village % 2, "time": np.minimum(onset, leaves)})
    data["event"] = onset < leaves
    data["y"] = np.where(leaves < 2, np.nan, onset < 1)
    data["took"] = data["A"] * (rng.random(len(village)) < 0.9)
    return data.assign(chance=rng.random(len(village)))


def codes(data, **options):
    study = checked(data, **COMMON | options)
    return [code_of(notice) for notice in (*study.cohort.notices, *study.findings.warnings)]


@pytest.mark.parametrize(
    ("rows", "value", "outcome"),
    [
        ("(y != y and chance < 0.4) or (y == 1 and chance < 0.1)", np.nan, RESPONSE),
        ("time < 0.3 and not event", np.nan, TIMES),
        ("time < 0.3", np.nan, TIMES),
        ("time < 0.3", 0, TIMES),
    ],
    ids=["blank for some of the lost", "blank for the censored", "blank for all who left", "dose at time 0.3"],
)
def test_uptake_that_follows_loss_is_set_aside(rows, value, outcome):
    data = trial()
    data["took"] = data["took"].mask(data.eval(rows), value)
    assert codes(data, **outcome) == ["uptake-follows-loss"]
    result = nps.estimate(data, **COMMON, **outcome, seed=1, bootstrap=100)
    assert cell(result.table, "mu", 1)["est"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("outcome", [RESPONSE, TIMES])
@pytest.mark.parametrize("rows", ["chance < 0.2", "y != y and chance < 0.02"], ids=["at random", "a few of the lost"])
def test_harmless_blanks_leave_uptake_in_the_models(rows, outcome):
    data = trial()
    data["took"] = data["took"].mask(data.eval(rows))
    assert codes(data, **outcome) == []


@pytest.mark.parametrize("cause", ["uptake", "site"])
def test_dropping_outcomes_that_the_design_predicts_gets_a_warning(cause):
    data = trial().assign(site=lambda data: data["village"] // 10, y=lambda data: data["event"] * 1.0)
    is_at_risk = data.eval("site == 1" if cause == "site" else "A > took")
    data["y"] = data["y"].mask(data["chance"] < np.where(is_at_risk, 0.7, 0.1))
    options = COMMON | {"design": nps.ClusterRandomized("site"), "response": "y", "missing": "drop"}
    (notice,) = checked(data, **options).cohort.notices
    assert code_of(notice) == "predictably-missing" and cause in notice
