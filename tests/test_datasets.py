import numpy as np
import pytest

import npsaci_r as nps
from tests.helpers import cell
from validation.designs import RareDesign, StepsDesign
from validation.summary import truths_beside_paper


def test_the_simulations_truths_are_the_published_ones():
    policies = [nps.TypeB([0.3, 0.45, 0.6], 0.45), nps.TPB([0, 0.25, 0.5])]
    table = truths_beside_paper(nps.datasets.PaperDesign().truth(policies, nps.Risk([0.2, 0.4]), 30_000))
    assert len(table) == 72 and table["gap"].abs().max() < 0.2


def test_the_simulation_is_adjustable_and_seeded():
    data = nps.datasets.simulation(300, sizes=(30, 40), intercept_sd=2, seed=1)
    assert data.equals(nps.datasets.simulation(300, (30, 40), 2, 1))
    assert set(data.groupby("id").size()) == set(range(30, 41)) and data.groupby("id")["A"].mean().std() > 0.3


@pytest.mark.parametrize(
    ("design", "tau"),
    [
        (nps.datasets.VaccineDesign(20_000), 200),
        (StepsDesign(20_000), 2),
        (RareDesign(20_000), 60),
        (nps.datasets.PaperDesign(20_000), 0.3),
    ],
    ids=["vaccine", "steps", "rare", "paper"],
)
def test_a_designs_truth_is_the_mean_of_its_uncensored_samples(design, tau, monkeypatch):
    monkeypatch.setattr(type(design), "draw_censoring", lambda self, x, own, *_: np.full(len(own), 1e9))
    data = design.sample(1)
    means = (data["Y"] <= tau).groupby(data["id"]).mean()
    truth = cell(design.truth(nps.TPB(0), nps.Risk(tau), 10_000), "mu", 0)
    assert truth["truth"] == pytest.approx(means.mean(), abs=3 * np.hypot(means.sem(), truth["truth_se"]))


@pytest.mark.parametrize("seed", [1, 2])
def test_the_cholera_cohort_has_the_published_figures(seed):
    data, quartiles = nps.datasets.cholera(seed=seed), [0, 0.25, 0.5, 0.75, 1]
    assert (data["id"].nunique(), len(data), data["A"].sum(), data["D"].sum()) == (5625, 112_154, 48_763, 458)
    assert data.groupby("id").size().quantile(quartiles).tolist() == [2, 8, 15, 27, 239]
    assert data.query("D == 1")["Y"].quantile(quartiles).round().tolist() == [1, 183, 266, 365, 452]
    assert data.query("D == 0")["Y"].quantile(quartiles).tolist() == [1, 397, 412, 431, 462]


def test_the_cholera_cohorts_true_effects_are_near_the_published_ones():
    truth = nps.datasets.CholeraDesign().truth([nps.TypeB([0.3, 0.6], 0.45), nps.TPB(0.5)], nps.Risk(360), 3000)
    effects = [1000 * cell(truth, *where)["truth"] for where in (("de", 0.3), ("oe", 0.6), ("se_0", 0.5))]
    np.testing.assert_allclose(effects, [-2.4, -0.9, -0.8], atol=0.1)
