import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestClassifier

import npsaci_r as nps
from npsaci_r.data.kaplan_meier import exit_order
from npsaci_r.learners.protocols import SurvivalData, TreatmentData
from npsaci_r.learners.regression.mixed_model import fit_logistic_mixed
from tests.helpers import fit, run_r, same, small_cohort


def exits(rows=600, seed=0):
    rng = np.random.default_rng(seed)
    features = np.column_stack([rng.integers(2, size=rows), rng.integers(7, size=rows) / 6, rng.normal(size=(rows, 2))])
    rate = np.exp(-features[:, 0] - features[:, 1] + (features[:, 2] > 0)) / 5
    event, censoring = np.ceil(rng.exponential(1 / rate)), np.ceil(rng.exponential(15, rows))
    time, status = np.minimum(event, censoring), event <= censoring
    return SurvivalData(features, time, exit_order(time, status), status), rate


def test_a_tree_without_splits_is_kaplan_meier():
    data, _ = exits()
    forest = nps.SurvivalForest(ntree=1, nodesize=600, sampsize=600).fit_survival(data, 1)
    expected = stats.ecdf(stats.CensoredData.right_censored(data.time, ~data.status)).sf.evaluate(forest.times)
    np.testing.assert_allclose(forest.curves(data.features[:1])[0], expected, atol=1e-12)


def test_at_a_tie_someone_with_the_event_is_not_at_risk_of_censoring():
    time, event = np.array([1.0, 1, 1, 2]), np.array([True, True, False, True])
    data = SurvivalData(np.zeros((4, 2)), time, exit_order(time, event), ~event)
    assert nps.SurvivalForest(ntree=1, sampsize=4).fit_survival(data, 1).curves(np.zeros((1, 2))).tolist() == [[0.5]]


def test_the_forest_learns_the_curves():
    data, rate = exits(5000)
    forest = nps.SurvivalForest().fit_survival(data, 1)
    truth = np.exp(-rate * forest.times[4])
    assert np.std(forest.curves(data.features)[:, 4] - truth) < truth.std() / 3


@pytest.mark.parametrize("size", [1, 2, 7, 13])
def test_one_walk_gives_every_exposure(size):
    data, _ = exits()
    forest = nps.SurvivalForest(ntree=20, nodesize=3).fit_survival(data, 1)
    risk_by_the_third_time = (np.arange(len(forest.times) + 1) < 3)[:, None].astype(float)
    walked, rows = forest.regression(risk_by_the_third_time)(data.features[:9], size), data.features[:9].copy()
    for own, peers in np.ndindex(2, size):
        rows[:, :2] = own, peers / max(size - 1, 1)
        np.testing.assert_allclose(walked[:, own, peers, 0], 1 - forest.curves(rows)[:, 2], atol=1e-12)


@pytest.mark.parametrize("sd", [0, 0.8])
def test_the_stack_learns_bowls_rules_and_the_intercepts_sd(sd):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (8000, 5))
    linear = x[:, 0] ** 2 - 0.8 * (x[:, 1] > 0) * (x[:, 2] < 0.5)
    treatment = (linear + np.repeat(rng.normal(0, sd, 1000), 8) + rng.normal(size=8000) > 0).astype(int)
    model = nps.TreatmentStack().fit_treatment(TreatmentData(x, treatment, np.full(1000, 8), x), 1)
    assert model.sd == pytest.approx(sd, abs=0.15) and np.std(model.linear - linear) < 0.25 * linear.std()


def test_a_users_classifier_is_seeded_and_left_unfitted(data):
    classifier = RandomForestClassifier(5)
    learners = nps.Learners("native", "native", classifier)
    assert same(fit(data, learners=learners), fit(data, learners=learners))
    assert classifier.random_state is None and not hasattr(classifier, "estimators_")


@pytest.mark.parametrize(("tuning", "where"), [("each", "split 1, fold 1"), ("once", "tuning")])
def test_a_failing_learner_is_named_with_its_fold(data, tuning, where):
    with pytest.raises(nps.FitError, match=rf"treatment learner \(native stack\) failed in {where}"):
        fit(data, learners=nps.Learners("native", "native", RandomForestClassifier(-1)), tuning=tuning)


@pytest.mark.r("lme4")
def test_the_logistic_mixed_model_equals_glmer(tmp_path):
    data = small_cohort(150)
    data.to_csv(tmp_path / "d.csv")
    code = 'm <- lme4::glmer(A ~ x1 + x2 + (1 | id), read.csv("d.csv"), binomial, nAGQ = 25)'
    theirs = np.array(run_r(code + "; cat(m@theta, predict(m, re.form = NA))", tmp_path).split(), dtype=float)
    ours = fit_logistic_mixed(data[["x1", "x2"]].to_numpy(), data["A"].to_numpy(), np.bincount(data["id"]))
    np.testing.assert_allclose([ours.parameters[-1], *ours.likelihood.design @ ours.parameters[:-1]], theirs, atol=1e-3)
