"""The unadjusted estimates against the textbook's, and the warning that a trial's own estimates are far from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npsaci_r as nps
from npsaci_r.data.outcome_kinds import EventTime
from npsaci_r.estimators.unadjusted.outcomes import plain_values
from npsaci_r.inference.estimates import Estimates
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.results import agreement
from npsaci_r.text import code_of
from tests.helpers import cell


def trial(clusters=16, sizes=(8, 20), seed=0):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), rng.integers(*sizes, clusters))
    x = rng.normal(size=len(cluster))
    arm = cluster % 2
    y = x - arm + rng.normal(0, 0.2, clusters)[cluster] + rng.normal(size=len(cluster))
    event = np.ceil(rng.exponential(6 * np.exp(0.6 * arm - 0.4 * x)))
    censoring = np.ceil(rng.uniform(0, 14, len(cluster)))
    times = {"Y": np.minimum(event, censoring), "D": event <= censoring}
    return pd.DataFrame({"id": cluster, "pair": cluster // 2, "A": arm, "x": x, "y": y} | times)


def analysed(data, **options):
    usual = {"cluster": "id", "treatment": "A", "covariates": ["x"], "design": nps.ClusterRandomized(), "seed": 1}
    usual |= {} if "time" in options else {"response": "y"}
    return nps.estimate(data, **usual | {"bootstrap": 200} | options)


def gap_warning(result):
    return next((text for text in result.diagnostics.warnings if code_of(text) == "far-from-unadjusted"), None)


def test_it_is_welchs_comparison_of_the_clusters_means():
    data = trial()
    result = analysed(data)
    means = data.groupby(["A", "id"])["y"].mean()
    welch = stats.ttest_ind(means[1], means[0], equal_var=False)
    table = result.unadjusted()
    row = cell(table, "oe", 1)
    assert list(table) == list(result.table) and "de" not in set(table["estimand"])
    assert row["est"] == pytest.approx(means[1].mean() - means[0].mean())
    assert row["est"] / row["se"] == pytest.approx(welch.statistic)


def test_pairs_give_the_paired_t_interval():
    data = trial()
    row = cell(analysed(data, design=nps.ClusterRandomized(strata="pair")).unadjusted(), "oe", 1)
    means = data.groupby(["A", "pair"])["y"].mean()
    np.testing.assert_allclose(row[["PCL", "PCU"]].tolist(), stats.ttest_rel(means[1], means[0]).confidence_interval())


def test_a_censored_time_gives_kaplan_meier():
    data = trial()
    table = analysed(data, time="Y", event="D", outcome=nps.Risk([3, 7]), average="people").unadjusted()
    for arm, people in data.groupby("A"):
        curve = stats.ecdf(stats.CensoredData.right_censored(people["Y"], ~people["D"])).cdf
        np.testing.assert_allclose([cell(table, "mu", arm, tau)["est"] for tau in (3, 7)], curve.evaluate([3, 7]))


def test_pseudo_values_are_the_derivatives_of_the_aalen_johansen_estimate():
    rng = np.random.default_rng(1)
    time = rng.integers(1, 7, 40).astype(float)
    exit_kind = rng.integers(3, size=40)
    outcome = EventTime(time, exit_kind == 0, (exit_kind == 1) * 1, 1, np.ones(40, dtype=bool))
    columns = OutcomeColumns([nps.Risk([4, 9]), nps.RMST(5)])
    weights = rng.uniform(0.5, 2, 40)

    def estimate(weights):
        return weights @ plain_values(outcome, columns, np.arange(40), weights) / weights.sum()

    risk = 0.0
    survival = 1.0
    for day in range(1, 5):
        at_risk = weights[time >= day].sum()
        risk += survival * weights[(time == day) & (exit_kind == 0)].sum() / at_risk
        survival *= 1 - weights[(time == day) & (exit_kind < 2)].sum() / at_risk
    assert estimate(weights)[0] == pytest.approx(risk) and np.isnan(estimate(weights)[1])
    slopes = [(estimate(weights + 1e-6 * step) - estimate(weights)) / 1e-6 for step in np.eye(40)]
    influence = (plain_values(outcome, columns, np.arange(40), weights) - estimate(weights)) / weights.sum()
    np.testing.assert_allclose(influence, slopes, atol=1e-6)


def test_an_observational_study_compares_the_treated_with_the_untreated_at_every_value(data, result):
    table = result.unadjusted()
    assert set(table["estimand"]) == {"mu_1", "mu_0", "de"} and set(table["theta"]) == {0.3, 0.5, 0.7}
    assert (table.groupby(["estimand", "tau"])["est"].nunique() == 1).all() and table["se"].gt(0).all()


def test_it_is_saved_and_pooled(tmp_path):
    data = trial()
    rng = np.random.default_rng(2)
    results = [analysed(data.assign(y=data["y"] + rng.normal(size=len(data)) * (data["x"] > 1))) for _ in range(3)]
    nps.pool(results).save(tmp_path / "pooled.parquet")
    row = cell(nps.load(tmp_path / "pooled.parquet").unadjusted(), "oe", 1)
    separate = pd.DataFrame([cell(result.unadjusted(), "oe", 1) for result in results])
    assert row["est"] == pytest.approx(separate["est"].mean())
    assert row["se"] ** 2 == pytest.approx((separate["se"] ** 2).mean() + 4 / 3 * separate["est"].var())


@pytest.mark.parametrize("clusters", [40, 80])
def test_the_warning_names_a_covariate_that_the_treatment_changed(clusters):
    data = trial(clusters)
    options = {"learners": "native", "folds": 2, "splits": 1} if clusters > 60 else {}
    assert gap_warning(analysed(data, **options)) is None
    data["later"] = data["y"] + np.random.default_rng(3).normal(size=len(data))
    warning = gap_warning(analysed(data, covariates=["x", "later"], **options))
    assert "adjusting for 'later', in which" in warning and "overall effect" in warning


def test_the_warning_names_the_adjustment_for_missing_outcomes():
    data = trial(40)
    data.loc[(data["A"] == 1) & (np.random.default_rng(4).normal(size=len(data)) < 2 * data["x"]), "y"] = np.nan
    warning = gap_warning(analysed(data, missing="adjust"))
    assert "adjustment for missing outcomes" in warning and "differ in 'x'" in warning


def test_the_bootstrap_gives_a_gap_its_variance_where_scores_were_not_kept(monkeypatch):
    variances = []
    from_scores = agreement._variance_of_gap

    def both_ways(target, adjusted, plain):
        without = replace(adjusted.means, by_cluster=None)
        streamed = Estimates(tuple(replace(term, means=without) for term in adjusted.terms))
        variances.append([from_scores(target, estimates, plain)[1, 0] for estimates in (adjusted, streamed)])
        return from_scores(target, adjusted, plain)

    monkeypatch.setattr(agreement, "_variance_of_gap", both_ways)
    analysed(trial(70), learners="native", folds=2, splits=1, bootstrap=4000)
    assert variances[0][1] == pytest.approx(variances[0][0], rel=0.1)


def test_named_arms_are_compared_with_the_control_in_the_summary_and_the_report(tmp_path):
    data = trial(18).assign(arm=lambda people: np.array(["none", "water", "soap"])[people["id"] % 3])
    result = analysed(data, treatment=None, design=nps.ClusterRandomized(arm="arm", control="none"))
    means = data.groupby(["arm", "id"])["y"].mean().groupby("arm").mean()
    effects = result.unadjusted().query("estimand == 'oe'").set_index("arm")["est"]
    np.testing.assert_allclose(effects[means.index], means - means["none"])
    lines = [line for line in repr(result).splitlines() if line.startswith("  unadjusted")]
    assert len(lines) == 2 and any(f" {effects['soap']:.2f}" in line for line in lines)
    result.report(tmp_path / "report.html")
    assert "beside the unadjusted estimates" in (tmp_path / "report.html").read_text(encoding="utf-8")
