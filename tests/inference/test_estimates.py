"""Operations on estimates, against the same arithmetic on their clusters' scores."""

import numpy as np
import pytest
from scipy import stats

from npsaci_r.inference import estimands, rubin
from npsaci_r.inference.estimands import MU, MU_0, MU_1
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.interference import interference_test
from npsaci_r.inference.means import IntervalRule, Means
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.ratios import log_ratio
from npsaci_r.inference.splits import from_scores

CLUSTERS = 41
MULTIPLIERS = Multipliers(200, seed=1, normal=True)


def random_scores(seed, splits=1):
    return np.random.default_rng(seed).gamma(3, size=(splits, CLUSTERS, 3, 3, 2))


def plain_means(seed):
    scores = random_scores(seed)
    return scores[0], from_scores(scores, None, 1, MULTIPLIERS)


@pytest.mark.parametrize("name", estimands.NAMES)
def test_streamed_moments_and_kept_scores_give_the_same_intervals(name):
    folds = np.array([np.arange(CLUSTERS) % 2, np.arange(CLUSTERS) // 30, np.arange(CLUSTERS) // 11 % 2])
    streamed = from_scores(random_scores(0, splits=3), folds, 1, MULTIPLIERS)
    kept = Estimates.of(Means(streamed.by_split, 1, CLUSTERS, streamed.means.by_cluster))
    expected = streamed.estimand(name).grid().columns(0.9)
    for column, values in kept.estimand(name).grid().columns(0.9).items():
        np.testing.assert_allclose(values, expected[column], atol=1e-10, err_msg=column)


def test_any_weighted_sum_has_the_variance_of_its_scores_even_across_estimators():
    first_scores, first = plain_means(1)
    second_scores, second = plain_means(2)
    total = first[2, MU] - 2 * first[0, MU_1] + second[:, MU_0] * 0.5
    scores = (first_scores[:, 2, MU] - 2 * first_scores[:, 0, MU_1])[:, None] + 0.5 * second_scores[:, :, MU_0]
    np.testing.assert_allclose(total.estimate, scores.mean(axis=0))
    np.testing.assert_allclose(total.se, scores.std(axis=0) / np.sqrt(CLUSTERS))
    np.testing.assert_allclose(total[1:, 0].se, total.se[1:, 0])


def test_a_ratio_of_two_outcomes_follows_the_delta_method():
    scores, means = plain_means(3)
    ratio = log_ratio(means[:, MU, :1], means[:, MU, 1:]).intervals
    top, bottom = np.moveaxis(scores[:, :, MU], -1, 0)
    relative = top / top.mean(axis=0) - bottom / bottom.mean(axis=0)
    np.testing.assert_allclose(np.exp(ratio.estimate), top.mean(axis=0) / bottom.mean(axis=0))
    np.testing.assert_allclose(ratio.se, relative.std(axis=0) / np.sqrt(CLUSTERS))


def test_a_design_gives_its_own_degrees_to_an_estimand_and_the_least_to_any_other_sum():
    influence = np.random.default_rng(4).normal(size=(CLUSTERS, 2, 3, 1))
    degrees = np.arange(2.0, 18).reshape(2, 8)
    means = Estimates.from_influence(np.ones((2, 3, 1)), influence, 0, MULTIPLIERS, degrees)
    reversed_effect = means[0, MU] - means[1, MU]
    _, upper = reversed_effect.intervals.at_level(0.95)
    se = np.linalg.norm(influence[:, 0, MU] - influence[:, 1, MU])
    assert upper[0] == pytest.approx(stats.t.ppf(0.975, degrees[1, estimands.NAMES.index("oe")]) * se)
    assert (means[1, MU_0] - means[0, MU_1] + means[1, MU]).correction.degrees == degrees[0, MU_1]


def test_what_a_mean_loses_at_one_time_is_lost_to_its_effects_and_tests_at_that_time_alone():
    _, means = plain_means(5)
    lost = np.zeros(means.shape, dtype=bool)
    lost[1, MU_0, 1] = True
    means = means.with_rule(IntervalRule(no_interval=lost, no_estimate=lost))
    spillover = means.estimand("se_0")
    assert np.isnan(spillover.se).tolist() == np.isnan(spillover.estimate).tolist() == [[False, True]] * 3
    assert np.isnan(means.estimand("de").se).sum() == 1
    assert np.isnan(interference_test("contrast", spillover.grid())[1]).tolist() == [False, True, False]
    assert not np.isnan(interference_test("band", means.estimand("mu_0").grid())[1]).any()


def test_pooling_adds_the_variance_between_imputations():
    separate = [plain_means(seed)[1].estimand("de").intervals for seed in range(4)]
    together, _ = rubin.pooled(separate)
    between = np.var([rows.estimate for rows in separate], axis=0, ddof=1)
    np.testing.assert_allclose(together.se**2, np.mean([rows.se**2 for rows in separate], axis=0) + 1.25 * between)
