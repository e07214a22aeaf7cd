"""Each quicker way to a number, against the plain way, and each approximation against its stated bound."""

import pickle
import tempfile

import numpy as np
import pandas as pd
import pytest
from scipy import special

import npsaci_r as nps
from npsaci_r.estimators.crossfit.running import workers
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.splits import from_scores
from npsaci_r.learners import addends
from npsaci_r.learners.models import Propensity
from npsaci_r.learners.protocols import SurvivalData
from npsaci_r.policies.base import CountPolicy, PolicyTables
from npsaci_r.policies.tables.batch import ClusterBatch, intercept_nodes
from npsaci_r.policies.tables.counts import IndependentTreatments
from tests.helpers import fit, small_cohort

POLICIES = [nps.TypeB([0, 0.3, 0.6, 1]), nps.TPB([0, 0.4]), nps.CIPS([0.5, 2])]


def batch_of(linear, sd, seed=0):
    treatment = (np.random.default_rng(seed).normal(size=linear.shape) < linear).astype(int)
    rows = np.arange(linear.size).reshape(linear.shape)
    return ClusterBatch(rows[:, 0], rows, treatment, np.ones(linear.shape), Propensity(linear, "probit", sd))


def log_count_law(log_treated, log_untreated):
    """By adding one person at a time, in logs, for each row."""
    law = np.zeros((len(log_treated), 1))
    never = np.full((len(law), 1), -np.inf)
    for yes, no in zip(log_treated.T[..., None], log_untreated.T[..., None], strict=True):
        law = np.logaddexp(np.hstack([law + no, never]), np.hstack([never, law + yes]))
    return law


@pytest.mark.parametrize(("size", "sd"), [(300, 0.6), (301, 0.05)])
def test_windows_leave_the_shares_exact_at_every_count(size, sd):
    linear = np.random.default_rng(size).normal(-0.3, 0.8, size)
    nodes, log_weights = intercept_nodes(sd, size, "probit")
    yes, no = (special.log_ndtr(sign * (linear + nodes[:, None])) for sign in (1, -1))
    batch, counts = batch_of(linear[None], sd), special.logsumexp(log_count_law(yes, no) + log_weights[:, None], 0)
    np.testing.assert_allclose(batch.log_counts[0], counts, rtol=0, atol=1e-10)
    for person in (linear.argmin(), linear.argmax(), 5):
        peers = log_count_law(np.delete(yes, person, 1), np.delete(no, person, 1)) + log_weights[:, None]
        for own, chance in enumerate((no, yes)):
            exact = np.exp(special.logsumexp(peers + chance[:, [person]], 0) - counts[own : size + own])
            np.testing.assert_allclose(batch.shares[0, person, own], exact, rtol=1e-10, atol=len(nodes) * 2e-20)


@pytest.mark.parametrize("log_odds", [[300, -300, 300, 0, -300], [-300] * 9, [40, 41, -35, 2, 0, 1], [0] * 8, [1]])
def test_counts_survive_extreme_and_tied_odds(log_odds):
    log_odds = np.array([log_odds], dtype=float)
    people, exact = IndependentTreatments(log_odds[None]), log_count_law(log_odds, 0 * log_odds)[0]
    np.testing.assert_allclose(people.log_polynomials()[0, 0], exact, rtol=1e-13, atol=1e-13)
    others = log_count_law(log_odds[:, 1:], 0 * log_odds[:, 1:])[0]
    first = np.exp([others - exact[:-1], others + log_odds[0, 0] - exact[1:]])
    np.testing.assert_allclose(people.shares()[0, 0], first, rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: policy.name)
def test_factored_weights_are_the_listed_ones(policy):
    rng = np.random.default_rng(2)
    batch, values = batch_of(rng.normal(size=(30, 3)), 0.5), rng.normal(size=(30, 3, 2))
    factored, listed = policy.allocation_weights(batch), CountPolicy.allocation_weights(policy, batch)
    sums = [each.sums(values, np.exp(each.log_scale)) for each in (factored, listed)]
    np.testing.assert_allclose(*sums, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("rate", [0.02, 3])
def test_few_columns_keep_their_bound(rate):
    rng = np.random.default_rng(3)
    features = np.column_stack([rng.integers(2, size=2000), rng.random(2000), rng.normal(size=2000)])
    time = rng.exponential(np.exp(features @ [0.5, 1, 0.5]) / rate)
    status, time = time < 1, np.minimum(time, 1)
    model = nps.HazardRegression().fit_survival(SurvivalData(features, time, time.argsort().argsort(), status), 1)
    grid = np.append(model.times, np.inf)
    values = np.hstack([nps.Risk(np.linspace(0, 1, 60)).values(grid), nps.RMST([1e-9, 0.5]).values(grid)])
    (addend,) = model.addends(values)
    few, full = addend.means(3 * features[:50], 9) @ addend.basis, model.regression(values)(3 * features[:50], 9)
    assert addend.width < 40
    assert (np.abs(few - full) <= 2 * addends.TOLERANCE * np.ptp(values, axis=0) + 1e-22).all()
    assert not few[..., 0].any()


@pytest.mark.parametrize("learner", [nps.SurvivalForest(ntree=3), "stack"])
def test_pooling_a_few_people_at_a_time_gives_the_full_tables_sums(monkeypatch, learner):
    if learner == "stack":
        monkeypatch.setattr(nps.SurvivalStack, "_weights", lambda *_: np.array([0.4, 0.6]))
        learner = nps.SurvivalStack([nps.HazardRegression(), nps.SurvivalForest(ntree=3)])
    options = {"policy": POLICIES, "outcome": nps.Risk(np.arange(1, 33) / 4), "average": "people", "extrapolate": True}
    options["learners"] = nps.Learners(learner, nps.HazardRegression(), "native")
    data = small_cohort(10, (30, 70))
    monkeypatch.setattr("npsaci_r.estimators.crossfit.scores.plug_in._BATCH_NUMBERS", 20_000)
    pooled = fit(data, **options).table
    monkeypatch.setattr(PolicyTables, "poolable", False)
    monkeypatch.setattr("npsaci_r.estimators.crossfit.scores.estimating_function._KEPT_NUMBERS", 0)
    pd.testing.assert_frame_equal(pooled[["est", "se"]], fit(data, **options).table[["est", "se"]], rtol=0, atol=1e-10)


@pytest.mark.parametrize("once", [False, True])
def test_draws_multiply_the_scores_averaged_over_splits(once):
    rng = np.random.default_rng(4)
    scores, folds = rng.normal(5, 1, (3, 1100, 2, 3, 2)), rng.integers(2, size=(3, 1100))
    multipliers = Multipliers(100, seed=1, normal=True, once=once)
    fitted = from_scores(scores, folds, 0, multipliers)
    weights = np.array([1 / (2 * np.bincount(each)[each]) for each in folds])
    averaged = np.einsum("sc,sc...->c...", weights / 3, scores - fitted.by_split[:, None])
    expected = np.tensordot(multipliers.of(np.arange(1100)), averaged, 1)
    np.testing.assert_allclose(fitted.draws(), expected, atol=1e-13)


def test_results_go_through_the_pipe_where_no_file_can_be_written(monkeypatch, tmp_path):
    result = [np.arange(3)]
    handed = workers._run_and_hand_over(lambda *_: result, None, None, str(tmp_path), 0)
    assert pickle.dumps(workers._collected(handed)) == pickle.dumps(result) and not list(tmp_path.iterdir())
    assert workers._run_and_hand_over(lambda *_: result, None, None, str(tmp_path / "gone"), 0) is result
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with workers._folder_for_results(2) as folder:
        assert folder is None
