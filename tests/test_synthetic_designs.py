import numpy as np
import pytest

import npsaci_r as nps
from tests.helpers import cell
from validation import designs


@pytest.mark.parametrize(
    "kind",
    [
        designs.ManyCovariatesDesign,
        designs.ClusterConfoundingDesign,
        designs.InformativeCensoringDesign,
        designs.UnequalClustersDesign,
    ],
)
def test_a_confounded_designs_truth_is_the_mean_of_its_uncensored_samples(kind, monkeypatch):
    monkeypatch.setattr(kind, "draw_censoring", lambda self, x, own, *_: np.full(len(own), 1e9))
    data = kind(3000).sample(1)
    means = (data["Y"] <= 2).groupby(data["id"]).mean()
    truth = cell(kind().truth(nps.TPB(0), nps.Risk(2), 1500), "mu", 0)
    assert truth["truth"] == pytest.approx(means.mean(), abs=3 * np.hypot(means.sem(), truth["truth_se"]))


def test_a_cluster_trials_truths_are_the_means_of_its_arms(monkeypatch):
    monkeypatch.setattr(designs.ClusterTrial, "draw_censoring", lambda self, x, own, *_: np.full(len(own), 1e9))
    data = designs.ClusterTrial(4000).sample(1)
    means = (data["Y"] <= 150).groupby([data["A"], data["id"]]).mean()
    truth = designs.ClusterTrial().truth(nps.TypeB([0, 1], 0), nps.Risk(150), 2000)
    assert [cell(truth, "mu", arm)["truth"] for arm in (0, 1)] == pytest.approx(
        [means[0].mean(), means[1].mean()], abs=0.015
    )


@pytest.mark.parametrize(
    ("design", "shares"),
    [(designs.BlockedTrial(), [0.5]), (designs.TwoStageTrial(), [1 / 3, 2 / 3]), (designs.ClusterTrial(), [0, 1])],
)
def test_a_trial_treats_the_count_nearest_to_its_arms_share(design, shares):
    clusters = design.sample(1).groupby("id")["A"].agg(["sum", "size"]).to_numpy()
    gaps = np.abs(clusters[:, [0]] - clusters[:, [1]] * np.array(shares))
    assert gaps.min(axis=1).max() <= 0.5 and set(np.bincount(gaps.argmin(axis=1))) == {design.clusters / len(shares)}


def test_a_third_of_the_clusters_with_coins_are_pure_controls():
    shares = designs.TwoStageCoinsTrial(3000).sample(1).groupby("id")["A"].mean()
    assert 1 / 3 <= (shares == 0).mean() < 0.36 and shares.mean() == pytest.approx(1 / 3, abs=0.01)
