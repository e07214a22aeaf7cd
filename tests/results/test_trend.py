"""The trend of each effect with coverage."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import npsaci_r as nps
from npsaci_r.cli import main
from tests.helpers import fit, small_cohort, small_trial

COVERAGES = [0.2, 0.35, 0.5, 0.65, 0.8]
RESPONSE = {"time": None, "event": None, "outcome": None, "response": "Z", "learners": "native", "covariates": ["x"]}


def villages(protection, clusters=150, seed=0):
    """Synthetic: treatment lowers one's own outcome by 1, and `protection` of the peers' share lowers it further."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), 25)
    x = rng.normal(size=len(cluster))
    own = (rng.random(len(x)) < expit(0.6 * x + rng.normal(0, 1.2, clusters)[cluster])).astype(int)
    share = (np.bincount(cluster, own)[cluster] - own) / 24
    return pd.DataFrame(
        {"id": cluster, "x": x, "A": own, "Z": 0.3 * x - own - protection(share) + rng.normal(size=len(x))}
    )


@functools.cache
def straight():
    return fit(villages(lambda share: 2 * share), **RESPONSE, policy=nps.TargetCoverage(COVERAGES, 0.5))


def by_estimand(table):
    return table.set_index("estimand")


def test_it_is_the_least_squares_line_through_the_clusters_scores():
    result = straight()
    scores = result.scores()
    trend = by_estimand(result.trend(per=0.25))
    for estimand, mean in (("oe", "mu"), ("se_1", "mu_1"), ("se_0", "mu_0")):
        slopes = 0.25 * np.polyfit(COVERAGES, scores.pivot(index="theta", columns="cluster", values=mean), 1)[0]
        np.testing.assert_allclose(
            trend.loc[estimand, ["est", "se"]].astype(float), [slopes.mean(), slopes.std() / 150**0.5]
        )
    direct = (scores["mu_1"] - scores["mu_0"]).groupby(scores["cluster"]).mean()
    np.testing.assert_allclose(
        trend.loc["de", ["est", "se"]].astype(float), [direct.mean(), direct.std(ddof=0) / 150**0.5]
    )


def test_it_finds_the_truth_with_limits_wider_than_the_normal_ones():
    trend = by_estimand(straight().trend())
    truth = pd.Series({"de": -1, "oe": -0.3, "se_1": -0.2, "se_0": -0.2})
    assert ((trend["est"] - truth).abs() < 3 * trend["se"]).all() and (trend["p_value"] < 0.001).all()
    assert (trend["PCU"] - trend["est"] > 1.97 * trend["se"]).all()
    assert (trend["note"] == "").all() and (trend[["lowest", "highest", "values"]] == [0.2, 0.8, 5]).all(axis=None)


@pytest.mark.parametrize(
    "protection", [lambda share: 12 * (share - 0.5) ** 2, lambda share: 4 * (share > 0.5)], ids=["bend", "threshold"]
)
def test_a_note_says_when_the_curve_is_not_straight(protection):
    result = fit(villages(protection, 300), **RESPONSE, policy=nps.TargetCoverage(COVERAGES))
    assert "not straight" in by_estimand(result.trend())["note"]["se_0"]
    assert "not straight" in " ".join(result.explain().split())


@pytest.mark.parametrize("extrapolate", [False, True])
def test_it_uses_the_supported_values_alone(extrapolate):
    data = small_cohort(200, (4, 8)).groupby("id").filter(lambda cluster: cluster["A"].mean() <= 0.7)
    wide = fit(data, policy=nps.TypeB([0.2, 0.3, 0.4, 0.95, 1], 1), extrapolate=extrapolate).trend()
    pd.testing.assert_frame_equal(wide, fit(data, policy=nps.TypeB([0.2, 0.3, 0.4])).trend())
    assert (wide["highest"] == 0.4).all()
    one_value = by_estimand(fit(data, policy=nps.TypeB([0.3, 1]), outcome=nps.Risk(6)).trend())
    assert np.isnan(one_value["est"]["se_0"]) and "fewer than two" in one_value["note"]["se_0"]


def test_with_two_arms_it_is_their_difference_scaled():
    result = fit(
        small_trial([0.3, 0.7], 30), design=nps.TwoStage("arm"), policy=None, learners="native", outcome=nps.RMST(6)
    )
    low, high = result.settings.policies["AsAssigned"]["coverage"]  # rounding moves these from 0.3 and 0.7
    effect = result.table.query("estimand == 'se_0' and theta == 0.7")
    slope = result.trend(per=high - low).query("estimand == 'se_0'")
    np.testing.assert_allclose(slope[["est", "se"]], effect[["est", "se"]])


@pytest.mark.parametrize("labels", [[0, 30, 80], [3, 1, 2], ["none", "some", "most"]])
def test_a_trials_slope_is_against_the_share_treated_whatever_its_arms_are_called(labels):
    cluster = np.repeat(np.arange(24), 10)
    share = np.array([0, 0.3, 0.8])[cluster % 3]
    data = pd.DataFrame({"id": cluster, "arm": np.array(labels)[cluster % 3], "A": np.arange(240) % 10 < 10 * share})
    data["Z"] = -5 * share + np.random.default_rng(0).normal(0, 0.01, 240)
    result = nps.estimate(data, cluster="id", response="Z", treatment="A", design=nps.TwoStage("arm"), bootstrap=200)
    slope = by_estimand(result.trend()).loc["se_0", ["est", "lowest", "highest"]]
    np.testing.assert_allclose(slope.astype(float), [-0.5, 0, 0.8], atol=0.005)
    assert "ten points of coverage from 0% to 80%" in " ".join(result.explain(trend=True).split())
    lines = {line.get_label(): line for line in result.plot(estimands="se_0", trend=True).axes[0].lines}
    np.testing.assert_allclose(lines["Trend"].get_xydata(), lines["Estimate"].get_xydata(), atol=0.02)


def test_it_leads_the_sentences_though_the_reference_is_unsupported():
    data = small_cohort(200, (4, 8)).groupby("id").filter(lambda cluster: cluster["A"].mean() <= 0.7)
    result = fit(data, policy=nps.TargetCoverage([0.2, 0.3, 0.4, 1], 1))
    assert "each ten points of coverage" in " ".join(result.explain().split("\n\n")[1].split())


def test_a_note_says_when_imputations_support_different_values():
    data = small_cohort(200, (4, 8))
    fewer_treated = data.assign(A=data["A"].where(data.groupby("id")["A"].transform("mean") <= 0.5, 0))
    results = [fit(imputed, policy=nps.TypeB([0.2, 0.3, 0.9])) for imputed in (data, fewer_treated)]
    pooled = nps.pool(results).trend()
    assert pooled["est"].isna().all() and (pooled["note"] == "the imputations support different values").all()


def test_a_group_without_events_does_not_get_a_trend_that_is_known_exactly():
    data = villages(lambda share: 0, 100).assign(Z=lambda data: (data["A"] == 0) * (data.index % 50 == 0) * 1)
    trend = by_estimand(fit(data, **RESPONSE, policy=nps.TargetCoverage([0.3, 0.5, 0.7])).trend())
    assert trend["PCU"]["se_1"] - trend["PCL"]["se_1"] > 1e-3


def test_each_subgroup_time_and_policy_has_its_own_and_a_saved_result_keeps_them(tmp_path):
    policies = [nps.TypeB([0.3, 0.5, 0.7]), nps.CIPS([1, 2]), nps.PPSS([0.4, 0.6], index="coverage")]
    result = fit(small_cohort(150), policy=policies, by="x2")
    trend = result.trend()
    assert set(trend["policy"]) == {"TypeB", "PPSS"} and len(trend) == 2 * 2 * 2 * 4
    curve = result.table.query("policy == 'TypeB' and group == 1 and tau == 6 and estimand == 'se_1'")
    slope = trend.query("policy == 'TypeB' and group == 1 and tau == 6 and estimand == 'se_1'")["est"]
    assert slope.item() == pytest.approx(0.1 * np.polyfit(curve["theta"], curve["est"], 1)[0])
    result.save(tmp_path / "result.parquet")
    pd.testing.assert_frame_equal(nps.load(tmp_path / "result.parquet").trend(), trend)


def test_imputations_are_pooled_by_rubins_rules():
    data = villages(lambda share: share, 80)
    noises = np.random.default_rng(1).normal(size=(3, len(data)))
    results = [fit(data.assign(Z=data["Z"] + noise), **RESPONSE, policy=nps.TypeB([0.4, 0.6])) for noise in noises]
    estimates, errors = (np.array([result.trend()[name] for result in results]) for name in ("est", "se"))
    pooled = nps.pool(results).trend()
    np.testing.assert_allclose(pooled["est"], estimates.mean(axis=0))
    np.testing.assert_allclose(pooled["se"] ** 2, (errors**2).mean(axis=0) + 4 / 3 * estimates.var(axis=0, ddof=1))


def test_the_sentences_lead_with_it_and_the_figure_draws_it():
    result = straight()
    slope = by_estimand(result.trend())["est"]["se_0"]
    opening = " ".join(result.explain().split("\n\n")[1].split())
    assert f"changed by {slope:.2f}" in opening and "each ten points of coverage from 20% to 80%" in opening
    assert "ten points" not in " ".join(result.explain(trend=False).split())

    (line,) = [line for line in result.plot(estimands="se_0").axes[0].lines if line.get_label() == "Trend"]
    curve = result.table.query("estimand == 'se_0'")
    np.testing.assert_allclose(line.get_ydata(), np.polyval(np.polyfit(curve["theta"], curve["est"], 1), COVERAGES))
    assert "Trend" not in [line.get_label() for line in result.plot(trend=False).axes[0].lines]


def test_the_shell_exports_it(tmp_path, capsys):
    straight().save(tmp_path / "result.csv")
    words = ["show", str(tmp_path / "result.csv"), "--trend", "--export", "trend", str(tmp_path / "trend.csv")]
    assert main(words) == 0 and "se_0" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv(tmp_path / "trend.csv")["est"], straight().trend()["est"])


def test_what_has_no_trend_is_refused():
    result = fit(small_cohort(), policy=nps.CIPS([1, 2, 3]))
    for ask in (result.trend, lambda: result.explain(trend=True), lambda: result.plot(trend=True)):
        with pytest.raises(nps.InputError, match="whose values are a coverage"):
            ask()
    with pytest.raises(nps.InputError, match=r"such as 0\.1 for ten points"):
        straight().trend(per=10)
