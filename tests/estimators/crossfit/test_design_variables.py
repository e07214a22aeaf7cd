"""Loss that depends on a column of the design, in synthetic trials without an effect."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.data.kaplan_meier import exit_order, kaplan_meier
from npsaci_r.estimators.crossfit.nuisance.design_cells import CensoringCalibration, DesignCells
from npsaci_r.estimators.residuals import Curves

pytestmark = pytest.mark.filterwarnings("ignore::npsaci_r.NpsaciWarning")

OUTCOMES = {
    "missing": {"response": "y", "missing": "adjust"},
    "censored": {"time": "time", "event": "event", "outcome": nps.Risk(1)},
}


def trial(cause, strata):
    """Half of the people are at high risk, and most of those in the treated arm are lost."""
    rng = np.random.default_rng(7)
    village = np.repeat(np.arange(80), 40)
    site, arm = village // (80 // strata), village % 2
    frail = site % 2 == 1 if cause == "site" else rng.random(len(village)) < 0.5
    lost = frail & (arm == 1)
    onset = rng.exponential(np.where(frail, 0.5, 8))
    leaves = np.minimum(rng.exponential(np.where(lost, 0.6, 20)), 2)
    y = np.where(rng.random(len(village)) < np.where(lost, 0.65, 0.05), np.nan, onset < 1)
    columns = {"village": village, "site": site, "A": arm, "y": y, "time": np.minimum(onset, leaves)}
    columns |= {"event": onset <= leaves, "group": np.where(frail, "old", "young"), "took": arm * ~frail}
    return pd.DataFrame(columns).assign(age=rng.normal(size=len(village)))


def analyse(data, **options):
    common = {
        "cluster": "village",
        "treatment": "A",
        "covariates": ["age"],
        "learners": "native",
        "folds": 2,
        "seed": 1,
    }
    return nps.estimate(data, **common, **{"design": nps.ClusterRandomized()} | options)


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize(
    ("cause", "strata", "options", "name"),
    [
        ("site", 2, {"design": nps.ClusterRandomized(strata="site")}, "stratum"),
        ("site", 40, {"design": nps.ClusterRandomized(strata="site")}, "stratum"),
        ("refusal", 1, {"uptake": "took"}, "uptake"),
    ],
)
def test_loss_by_a_design_variable_makes_no_effect(outcome, cause, strata, options, name):
    result = analyse(trial(cause, strata), **OUTCOMES[outcome], **options)
    effect = result.table.query("estimand == 'oe' and theta == 1").iloc[0]
    # Ignoring the variable gives about -0.16 with missing outcomes, and -0.10 with censoring.
    assert abs(effect["est"]) < min(3 * effect["se"], 0.06)
    features = result.settings["features"]
    assert name in features["missing" if outcome == "missing" else "censoring"]
    assert "uptake" not in features["response" if outcome == "missing" else "event"]


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_loss_by_subgroup_makes_no_effect_whatever_the_labels(outcome):
    data = trial("group", 1)
    table = analyse(data, by="group", **OUTCOMES[outcome]).table
    effects = table.query("estimand == 'oe' and theta == 1")
    assert (effects["est"].abs() < 3 * effects["se"]).all()
    renamed = analyse(data.replace({"group": {"old": "z"}}), by="group", **OUTCOMES[outcome]).table
    np.testing.assert_allclose(renamed.query("group == 'z'")["est"], table.query("group == 'old'")["est"], atol=1e-10)


def test_calibrating_a_model_that_knows_nothing_gives_each_cells_kaplan_meier_curve():
    rng = np.random.default_rng(3)
    cell, time, is_censored = np.repeat([0, 1], 30), rng.integers(1, 9, 60) * 1.0, rng.random(60) < 0.5
    time[[0, 30]] = 10  # someone outlasts every step
    times, rows = np.arange(1.0, 9), np.arange(60)
    blank = Curves(times, np.ones((60, 8)))
    calibration = CensoringCalibration(DesignCells(cell, np.ones(60, dtype=bool)), 8, floor=0.01)
    for piece in np.array_split(rows, 4):
        calibration.add(piece, time[piece], is_censored[piece], Curves(times, blank.survival[piece]))
    for first in (0, 30):
        inside = cell == cell[first]
        steps, survival = kaplan_meier(time[inside], exit_order(time, ~is_censored)[inside], is_censored[inside])
        expected = Curves(steps, survival[None]).at(times)
        np.testing.assert_allclose(calibration.calibrated(rows, blank).survival[[first]], expected)
