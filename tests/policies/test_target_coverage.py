"""TargetCoverage against the literal estimator, against Type B where the two must agree, and with wrong models."""

import numpy as np
import pytest
from scipy.stats import binom

import npsaci_r as nps
from npsaci_r import TargetCoverage
from npsaci_r.policies.base import Subsampling
from tests.estimators.crossfit.test_literal import both_scores, gap
from tests.helpers import KnownTreatment, cell, fit, small_cohort, small_trial, warned, with_treatment
from tests.policies.test_policies import batch_of
from tests.sensitivity.test_adjusted_scores import (
    test_estimates_and_standard_errors_equal_the_enumeration as sensitivity_equals_the_enumeration,
)
from validation import literal

POLICY = TargetCoverage([0, 0.25, 0.6, 1])


@pytest.mark.parametrize(
    "options",
    [{}, {"bounded": False, "treatment": KnownTreatment(1.0, 1.5, "logit")}, {"weights": "exposure"}],
    ids=["bounded", "logit", "exposure"],
)
def test_scores_equal_the_enumeration(options):
    assert gap(*both_scores(POLICY, literal.target_coverage, **options)) < 1e-9


def test_the_sensitivity_analysis_equals_the_enumeration():
    sensitivity_equals_the_enumeration((TargetCoverage([0.25, 0.6]), literal.target_coverage), (1.7, 0.7), {})


@pytest.mark.parametrize("observed", [(1, 0, 1, 1), (0, 0, 0, 1)])
def test_influence_is_the_derivative_towards_the_observed_allocation(observed):
    rng = np.random.default_rng(0)
    linear, means = rng.normal(size=4), rng.random((1, 4, 2, 4, 1))
    model = literal.mixed_law(linear, "probit", 0.6)

    def estimand(step):
        h = {a: (1 - step) * model[a] + step * (a == observed) for a in model}
        q = {a: binom.pmf(sum(a), 4, 0.4) * h[a] / sum(h[b] for b in h if sum(b) == sum(a)) for a in h}
        return sum(q[a] * means[0, j, a[j], sum(a) - a[j], 0] for a in q for j in range(4))

    score = TargetCoverage(0.4).tables(batch_of(linear, observed), Subsampling()).apply(means)
    assert score[0, 0, 0, 0] == pytest.approx(estimand(0) + (estimand(1e-6) - estimand(-1e-6)) / 2e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("shares", "coins", "design"),
    [
        ([0.5], True, nps.Bernoulli(0.5)),
        ([0.5], False, nps.Blocked()),
        ([0.3, 0.7], True, nps.TwoStage("arm", {0.3: 0.3, 0.7: 0.7})),
        ([0, 0.3, 0.7], False, nps.TwoStage("arm")),
    ],
    ids=repr,
)
def test_it_equals_type_b_where_treatment_is_given_at_random(shares, coins, design):
    data = small_trial(shares, 72, (2, 6), coins)
    table = fit(data, design=design, policy=[nps.TypeB([0.3, 0.6]), TargetCoverage([0.3, 0.6])], by="x2").table
    type_b, target = (rows[["est", "se", "PCL", "PCU"]] for _, rows in table.groupby("policy", sort=False))
    np.testing.assert_allclose(target, type_b, atol=1e-9)


def test_with_eligibility_and_a_model_that_favours_no_one_it_equals_type_b():
    data = small_cohort(80, (3, 7))
    data["eligible"] = (data.groupby("id").cumcount() < 2) | (data["x2"] == 1)
    data["A"] *= data["eligible"]
    learners = nps.Learners(nps.SurvivalForest(ntree=8), nps.SurvivalForest(ntree=8), KnownTreatment(slope=0))
    options = {"eligible": "eligible", "learners": learners, "covariates": []}
    type_b, target = (fit(data, policy=kind([0.3, 0.6]), **options).table for kind in (nps.TypeB, TargetCoverage))
    np.testing.assert_allclose(target[["est", "se"]], type_b[["est", "se"]], atol=1e-9)


def test_subsampling_approaches_the_exact_sum():
    exact, drawn = (fit(small_cohort(), policy=TargetCoverage([0.3, 0.6]), subsample=r).table for r in (None, 4000))
    assert 0 < (drawn["est"] - exact["est"]).abs().max() < 0.01


LOG_ODDS = np.array([-1.5, -0.3, 0.4, 1.2])
# Treatment models, as log odds and the intercepts' sd. The order of the people does not change how many are treated,
# and under a logit link the intercept does not change who they are.
RIGHT = LOG_ODDS, 0.6
WRONG_COUNT = LOG_ODDS + 1, 1.5
WRONG_PEOPLE = LOG_ODDS[::-1], 0.6
BOTH_WRONG = LOG_ODDS[::-1] + 1, 1.5


def bias(treatment_model, outcome_model_is_right):
    """The exact mean of one cluster's scores over its allocations, less the true mu, mu_1 and mu_0."""
    policy, rng = TargetCoverage(0.4), np.random.default_rng(0)
    means, wrong_means = rng.random((2, 1, 4, 2, 4, 1))
    fitted = means if outcome_model_is_right else wrong_means
    expected = 0
    for allocation, probability in literal.mixed_law(LOG_ODDS, "logit", 0.6).items():
        batch = batch_of(treatment_model[0], allocation, treatment_model[1], "logit")
        residuals = (means - fitted)[:, np.arange(4), allocation, sum(allocation) - np.array(allocation)]
        weights = policy.observed_weights(batch, "allocation")
        correction = weights.among(np.ones((1, 4))).sums(residuals, np.exp(weights.log_scale))
        expected += probability * (policy.tables(batch, Subsampling()).apply(fitted) + correction)
    truth = policy.own_tables(batch_of(LOG_ODDS, (0, 0, 0, 0), 0.6, "logit")).apply(means)
    return np.abs(expected - truth).ravel()


@pytest.mark.parametrize(("model", "outcome_is_right"), [(RIGHT, False), (WRONG_COUNT, True), (WRONG_PEOPLE, True)])
def test_any_one_of_the_three_parts_may_be_wrong(model, outcome_is_right):
    assert bias(model, outcome_is_right).max() < 1e-9


@pytest.mark.parametrize(("model", "outcome_is_right"), [(BOTH_WRONG, True), (WRONG_COUNT, False)])
def test_two_wrong_parts_give_a_bias(model, outcome_is_right):
    assert bias(model, outcome_is_right).min() > 1e-3


def test_the_overall_mean_needs_the_model_of_the_count_alone():
    overall, if_treated, if_untreated = bias(WRONG_PEOPLE, outcome_model_is_right=False)
    assert overall < 1e-9 < 1e-3 < min(if_treated, if_untreated)


def test_a_coverage_that_no_cluster_is_near_has_no_interval():
    data = small_cohort(200, (6, 10)).groupby("id").filter(lambda cluster: cluster["A"].mean() <= 0.6)
    result = fit(data, policy=TargetCoverage([0.3, 0.95]))
    assert np.isnan(cell(result.table, "mu", 0.95, 6)["se"]) and cell(result.table, "mu", 0.3, 6)["se"] > 0
    assert warned(result, "TargetCoverage", "coverage = 0.95")


def test_what_it_cannot_do_is_refused_by_name():
    with pytest.raises(nps.InputError, match="TargetCoverage needs coverage between 0 and 1, not 30"):
        TargetCoverage([30])
    with pytest.raises(nps.InputError, match="TargetCoverage cannot be used with"):
        fit(small_cohort(), policy=TargetCoverage(0.5), peers=nps.Sharing("x2"))


def test_type_bs_warning_leads_here_and_the_advice_works():
    data, learners = small_cohort(120, (30, 40)), with_treatment(KnownTreatment(sd=0.5))
    result = fit(data, policy=[nps.TypeB(0.5), TargetCoverage(0.5)], learners=learners)
    (message,) = [warning for warning in result.diagnostics.warnings if "effective clusters" in warning]
    assert "strained for TypeB" in message and message.index("TargetCoverage") < message.index("exposure")
