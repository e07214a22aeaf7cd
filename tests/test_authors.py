"""Against the tables of the authors' R code."""

import pandas as pd
import pytest

import npsaci_r as nps
from tests.helpers import fit, same
from validation import authors


@pytest.mark.parametrize("name", authors.TABLES)
def test_the_literal_estimator_with_their_conventions_gives_their_tables(name):
    theirs = pd.read_csv(authors.FOLDER / f"{name}.csv")
    assert authors.largest_gap(authors.literal_table(name, True), theirs, ["est", "se", "PCL", "PCU"]) < 1e-6


@pytest.mark.r("survival", "lme4")
@pytest.mark.parametrize("name", authors.TABLES)
def test_the_mirror_equals_the_exact_literal_estimator_and_is_near_their_tables(name):
    ours, theirs = authors.mirror_table(name), pd.read_csv(authors.FOLDER / f"{name}.csv")
    assert authors.largest_gap(ours, authors.literal_table(name, False), ["est", "se", "PCL", "PCU"]) < 1e-6
    assert authors.largest_gap(ours, theirs, ["est", "se"]) < 0.007


def test_the_mirror_is_a_thin_wrapper(data, monkeypatch):
    monkeypatch.setenv("R_HOME", "no such folder")
    mirrored = nps.estimator(data, ["x1"], [], ["x2"], "TPB", [3], [0, 0.4], 0, K=3, r=10, bounding=False, seed=1)
    learners = nps.Learners(nps.SurvivalForest(), nps.SurvivalForest(), nps.TreatmentStack())
    options = {"covariates": {"event": ["x1"], "censoring": [], "treatment": ["x2"]}, "learners": learners}
    options |= {"folds": 3, "subsample": 10, "bounded": False, "peer_covariates": False, "small_sample": False}
    options["tuning"] = "each"
    assert same(mirrored, fit(data, policy=nps.TPB([0, 0.4]), outcome=nps.Risk(3), bootstrap=1000, **options))
