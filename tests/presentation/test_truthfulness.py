"""Sentences, counts and figures say what is so: of the user's text, of who was analysed, and of what is withheld."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import npsaci_r as nps
from tests.helpers import cell, cluster_trial, fit, fit_trial, flat, small_cohort


def words_of(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return flat(" ".join(text.get_text() for text in figure.findobj(Text)).replace(r"\$", "$"))


def test_the_users_text_stays_as_it_is(data):
    labels = {"treatment": "mRNA $5_$10 voucher", "cluster": "village", "event": "treatment failure [mu]"}
    data = data.rename(columns={"x1": "cluster age", "x2": "if treated"})
    policy = nps.TypeB([0.3, 0.5, 0.7], name="cluster")
    result = fit(data, covariates=["cluster age", "if treated"], labels=labels, policy=policy)
    for text in map(flat, (repr(result), result.explain())):
        assert "cluster age, if treated, peers' mean cluster age" in text and "village size" in text
        assert "of treatment failure [mu] by time 6, under cluster" in text and "village age" not in text
    assert "mRNA $5_$10 voucher probability" in words_of(result.plot(taus=6, estimands="mu_1"))
    assert "probability of mRNA" not in words_of(result.plot("overlap"))


def test_a_named_binary_response_has_its_cases(tmp_path):
    result = fit_trial(cluster_trial(), labels={"event": "illness"})
    assert "would be averted" in flat(result.explain()) and "Cases averted" in words_of(result.plot("cases"))
    result.report(tmp_path / "report.html")


def test_cases_that_are_averaged_over_clusters_say_so():
    by_clusters, by_people = (
        flat(fit_trial(cluster_trial(), labels={"event": "illness"}, average=average).explain())
        for average in ("clusters", "people")
    )
    assert "each 1,000 people of a cluster, on average over clusters" in by_clusters
    assert "each 1,000 people." in by_people


@pytest.mark.parametrize("missing", ["drop", "adjust"])
def test_the_numbers_analysed_leave_out_a_broken_pair_and_missing_outcomes(missing):
    data = cluster_trial().query("id != 0")
    data = data.assign(y=data["y"].mask(data.index % 10 == 0))
    result = fit_trial(data, design=nps.ClusterRandomized(strata="pair"), missing=missing)
    analysed = data.query("pair != 0").dropna()
    counts = {"people": len(analysed), "clusters": 14, "treated": analysed["A"].sum(), "events": analysed["y"].sum()}
    assert counts.items() <= result.settings["data"].items()
    assert flat(result.explain()).count(f"We analysed {len(analysed)} people in 14 clusters") == 2
    assert f"Analysed: {len(analysed)} people in 14 clusters" in flat(repr(result))


def test_without_peers_there_is_no_sentence_on_spillover():
    result = fit(small_cohort(150, (1, 1)), outcome=nps.Risk(6))
    findings, _, rest = result.explain().partition("Assumptions and cautions")
    assert "Direct effect" in findings and "spillover" not in findings.lower()
    assert "We estimated direct and overall effects" in flat(rest)
    assert "Spillover" not in words_of(result.plot())


def test_means_are_given_with_their_difference_only_if_they_add_up(result):
    rows = result._estimates
    below_zero = (rows["estimand"] == "mu_1") & (rows["theta"] == 0.5)
    changed = nps.Result.of(result)
    changed._estimates = rows.assign(est=rows["est"].mask(below_zero, -0.003))
    assert "if treated differed from that if untreated by" in flat(changed.explain(thetas=0.5))


@pytest.fixture(scope="module", params=[False, True], ids=["withheld", "extrapolated"])
def ended_early(request):
    """A trial whose treated arm is followed only to time 4."""
    data = cluster_trial()
    is_cut = (data["A"] == 1) & (data["Y"] > 4)
    data = data.assign(Y=data["Y"].mask(is_cut, 4), D=data["D"].mask(is_cut, 0))
    times = {"response": None, "time": "Y", "event": "D", "outcome": nps.Risk([2, 3, 6])}
    return fit_trial(data, **times, extrapolate=request.param)


def test_the_findings_are_at_the_last_time_that_has_them(ended_early):
    difference = 100 * cell(ended_early.table, "oe", 1, 3)["est"]
    assert "the risk by time 3 was" in flat(ended_early.explain()).lower()
    assert f"{difference:.1f} (" in repr(ended_early)


def test_a_withheld_estimate_is_no_finding(ended_early, tmp_path):
    findings = flat(ended_early.explain(taus=6).partition("Assumptions and cautions")[0])
    assert "In untreated clusters, the risk by time 6 was" in findings
    assert not any(words in findings for words in ("In treated clusters", "difference of", "averted", "error is 0"))
    assert ended_early.icc()["est"].isna().tolist() == [False, False, True]
    assert "treated clusters, from time 6" in words_of(ended_early.plot("curves"))
    assert len(ended_early.plot("map", estimands="mu").axes[0].patches) == 1
    with pytest.raises(nps.InputError, match="no cases averted"):
        ended_early.plot("cases", taus=6)
    ended_early.report(tmp_path / "report.html")


@pytest.mark.parametrize("design", [nps.ClusterRandomized(), nps.Blocked()], ids=repr)
def test_a_population_that_was_never_measured_has_no_finding(design, tmp_path):
    data = cluster_trial(sizes=(8, 8)).assign(child=lambda data: data.index % 8 < 4)
    assigned = data["A"] if isinstance(design, nps.ClusterRandomized) else data.index % 2
    data = data.assign(A=assigned * data["child"], y=data["y"].mask(data["child"]))
    result = fit_trial(data, design=design, eligible="child", missing="adjust")
    text = flat(result.explain())
    assert "among the eligible: - Unsupported" in text and "no one in that arm is" not in text
    assert result.icc()["est"].isna().all()
    result.report(tmp_path / "report.html")


def test_a_result_with_no_estimate_at_all_can_be_shown(result):
    empty = nps.Result.of(result)
    empty._estimates = result._estimates.assign(est=np.nan, se=np.nan, rarity=0.0)
    assert "so there is no finding" in flat(empty.explain())
    assert not any(code in f"{empty!r} {empty.explain()}".split() for code in ("nan", "NA"))
    for kind in ("effects", "forest", "curves", "map"):
        assert "unsupported" in words_of(empty.plot(kind)).lower()
    assert pd.isna(empty.coverage_needed(reduction=0.2)["est"]).all()
