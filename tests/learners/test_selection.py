import numpy as np
import pytest

import npsaci_r as nps
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.regression.candidates import Candidates, alone
from npsaci_r.learners.regression.evidence import Evidence, cluster_sums
from npsaci_r.learners.regression.mixed_model import MixedLikelihood
from npsaci_r.learners.regression.selection import select_terms
from npsaci_r.learners.treatment.boosting import boosted_logits

NONE = alone(np.arange(0))


def test_the_statistics_are_those_of_refitting():
    rng = np.random.default_rng(0)
    values, rows = np.vstack([np.ones(80), rng.normal(size=(4, 80))]), np.arange(80)
    response = values[1] + values[3] + rng.normal(size=80)
    evidence = Evidence(response, rows)
    evidence.consider(values, values @ values.T, cluster_sums(values, rows))
    for term in (0, 1, 4, 2, 4):
        evidence.switch(term)

    def gain(term, *others):
        without, within = (np.linalg.lstsq(values[each].T, response)[1][0] for each in ([*others], [*others, term]))
        return (without - within) / response.var()

    as_it_is, without_1 = evidence.chi_squared(np.array([1]))
    np.testing.assert_allclose(
        [as_it_is[3], as_it_is[1], without_1[3]], [gain(3, 0, 1, 2), gain(1, 0, 2), gain(3, 0, 2)]
    )


def test_a_faint_rule_is_found_more_often_when_it_also_predicts_the_guide():
    found = np.zeros(2)
    for seed in range(15):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, (1500, 6))
        rule = (x[:, 0] > 0) * (x[:, 1] > 0)
        response, guide = 0.2 * rule + rng.normal(size=1500), 0.35 * rule + rng.normal(size=1500)
        candidates = Candidates(x)
        for index, each in enumerate((None, guide)):
            chosen = select_terms(candidates, response, np.arange(1500), 10, NONE, each)
            found[index] += any(abs(np.corrcoef(term, rule)[0, 1]) > 0.8 for term in candidates.values(chosen))
    assert found[0] <= 5 and found[1] >= 10


def test_cluster_effects_are_not_taken_for_effects_of_cluster_covariates():
    counts = np.zeros(2)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        clusters = np.repeat(np.arange(80), 15)
        candidates, response = Candidates(rng.normal(size=(80, 5))[clusters]), rng.normal(size=80)[clusters]
        response += rng.normal(size=1200)
        counts += [len(select_terms(candidates, response, each, 10, NONE)) for each in (clusters, np.arange(1200))]
    assert counts[0] <= 5 and counts[1] >= 40


def test_boosting_reaches_the_log_odds_of_each_cell():
    rng = np.random.default_rng(0)
    bins, cells = rng.integers(2, size=(2000, 2), dtype=np.uint8), np.array([[0, 0], [0, 1], [1, 0], [1, 1]], np.uint8)
    response = (rng.random(2000) < 0.2 + 0.5 * bins.prod(axis=1)).astype(float)
    shares = np.array([response[(bins == cell).all(axis=1)].mean() for cell in cells])
    np.testing.assert_allclose(boosted_logits(bins, response, cells, 40, 0.5), np.log(shares / (1 - shares)), atol=1e-6)


@pytest.mark.parametrize(("sd", "clusters"), [(0, 1000), (0.8, 1000), (0.5, 5000)])
def test_the_ensemble_learns_bowls_rules_and_the_intercepts_sd(sd, clusters):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (8 * clusters, 5))
    linear = x[:, 0] ** 2 - 0.8 * (x[:, 1] > 0) * (x[:, 2] < 0.5)
    treatment = (linear + np.repeat(rng.normal(0, sd, clusters), 8) + rng.normal(size=len(x)) > 0).astype(int)
    model = nps.TreatmentEnsemble().fit_treatment(TreatmentData(x, treatment, np.full(clusters, 8), x), 1)
    assert (
        model.sd == pytest.approx(sd, abs=0.15) and np.sqrt(np.mean((model.linear - linear) ** 2)) < 0.25 * linear.std()
    )


def test_the_search_by_variance_leaves_an_sd_near_0():
    rng = np.random.default_rng(0)
    treatment = (np.repeat(rng.normal(0, 0.4, 200), 10) + rng.normal(size=2000) > 0).astype(int)
    likelihood = MixedLikelihood(np.ones((2000, 1)), treatment, np.full(200, 10), "probit", 7)
    best = likelihood.maximise(np.array([0, 0.5]), [(-8, 8)], 1e-8)
    np.testing.assert_allclose(likelihood.maximise_by_variance(np.array([0, 0.01]), [(-8, 8)], 1e-4), best, atol=0.005)


def test_awkward_data_give_a_treatment_model():
    rng = np.random.default_rng(1)
    for clusters, size in ((1, 4), (2, 1), (3, 2), (40, 1), (40, 6)):
        rows = clusters * size
        x, place = rng.normal(size=rows), np.arange(rows)
        for treatment in (place % 2, place == 0, place < rows / 2, x > np.median(x)):
            for features in (np.empty((rows, 0)), np.column_stack([x, x, place == 0, np.ones(rows)])):
                data = TreatmentData(features, treatment.astype(int), np.full(clusters, size), 3 * features)
                model = nps.TreatmentEnsemble().fit_treatment(data, 1)
                assert model.linear.shape == (rows,) and np.isfinite([*model.linear, model.sd]).all()
