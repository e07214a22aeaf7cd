"""Uncensored responses and competing risks."""

import io

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.learners.models import SurvivalModel
from tests.helpers import COLUMNS, KnownResponse, KnownTreatment, cell, fit, fit_response, run_r, same, small_trial


class AsCurve(SurvivalModel):
    """KnownResponse as the risk by time 1."""

    times = np.array([1.0])

    def describe(self):
        return {"name": "known"}

    def fit_survival(self, data, seed):
        return self

    def curves(self, features):
        return 1 - KnownResponse().predict(features)[:, None]


def test_uncensored_times_give_the_binary_responses_answer(data):
    data = data.assign(Z=data["Y"] < 4, Y=np.where(data["Y"] < 4, 1, 2), D=1)
    options = {"learners": nps.Learners(AsCurve(), "native", KnownTreatment(), KnownResponse()), "folds": "fold"}
    options["policy"] = [nps.TypeB([0.3, 0.6]), nps.CIPS([1, 2])]
    timed, binary = fit(data, outcome=nps.Risk(1.5), **options), fit_response(data, **options)
    columns = ["est", "se", "PCL", "PCU"]
    np.testing.assert_allclose(binary.table[columns], timed.table[columns], atol=1e-12)
    assert binary.table["tau"].isna().all() and binary.diagnostics.follow_up.empty


def test_ratios_are_refused_for_a_response_that_can_be_negative():
    data = small_trial([0.5], coins=True)
    assert fit_response(data.assign(Z=data["Z"].abs()), learners="native").effects("ratio")["est"].notna().all()
    with pytest.raises(nps.InputError, match="'Z' has negative values"):
        fit_response(data.assign(Z=data["Z"] - 3), learners="native").effects("ratio")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None, "event": None, "response": "Y"}, "With response=, the outcome is Mean"),
        ({"outcome": nps.Mean()}, "the outcome of a response"),
        ({"outcome": nps.MeanTime(), "competing_values": [2]}, "no meaning with competing_values"),
    ],
)
def test_an_outcome_of_another_kind_is_refused(data, options, message):
    with pytest.raises(nps.InputError, match=message):
        fit(data, **options)


@pytest.mark.parametrize("name", ["competing_values", "response", "design", "by", "sample_weight", "confounding"])
def test_ipcw_refuses_by_name(data, name):
    with pytest.raises(nps.InputError, match=f"^{name} .* does not apply to the IPCW estimator"):
        nps.ipcw(data, **COLUMNS, policy=nps.TypeB(0.5), outcome=nps.Risk(3), **{name: "x1"})


def test_without_a_competing_event_the_results_are_the_ordinary_ones(data, result):
    assert same(fit(data, competing_values=[2]), result)


def test_incidences_add_up_and_lie_below_the_risk_that_censors_the_other_cause(data):
    data["D"] *= 1 + data.index % 2
    options = {"outcome": nps.Risk(6), "folds": "fold"}
    first, second, censoring, either = (
        cell(fit(frame, **options, **reading).table, "mu", 0.5)["est"]
        for frame, reading in (
            (data, {"competing_values": [2]}),
            (data, {"event_value": 2, "competing_values": [1]}),
            (data, {"event_value": 1, "censored_values": [0, 2]}),
            (data.assign(D=data["D"] > 0), {}),
        )
    )
    assert first + second == pytest.approx(either, abs=0.015) and first < censoring - 0.02


@pytest.mark.parametrize(
    "learners", ["native", pytest.param("parametric", marks=pytest.mark.r("survival", "lme4")), "auto"]
)
def test_a_cause_that_a_fold_lacks_is_ordinary(data, learners, tmp_path):
    data.loc[data.query("D == 1 and fold == 0").index[:2], "D"] = 2
    options = {"competing_values": [2], "folds": "fold", "learners": learners, "cache": tmp_path}
    result = fit(data, outcome=[nps.Risk([0, 6]), nps.RMST(6)], **options)
    assert np.isfinite(result.table.loc[:, "est":]).all(axis=None)
    assert "competing event 2" in set(result.diagnostics.learners["model"])
    assert same(fit(data, outcome=[nps.Risk([0, 6]), nps.RMST(6)], **options), result)


@pytest.mark.r("survival")
def test_mgus2_agrees_with_aalen_johansen(tmp_path):
    code = """library(survival); set.seed(1)
    d <- with(mgus2, data.frame(Y = ifelse(pstat == 1, ptime, futime), D = ifelse(pstat == 1, 1, 2 * death)))
    d$id <- sample(rep_len(1:346, nrow(d))); d$A <- rbinom(nrow(d), 1, 0.5); saveRDS(d, "mgus2.rds")
    cat(summary(survfit(Surv(Y, factor(D)) ~ 1, d), times = c(60, 120, 240))$pstate[, 2], sep = "\\n")"""
    expected = pd.read_csv(io.StringIO(run_r(code, tmp_path)), header=None)[0]
    options = {
        "covariates": [],
        "competing_values": [2],
        "design": nps.Bernoulli(0.5),
        "learners": "native",
        "folds": 5,
    }
    result = fit(tmp_path / "mgus2.rds", policy=nps.TypeB(0.5), outcome=nps.Risk([60, 120, 240]), **options)
    rows = result.table.query("estimand == 'mu'")
    assert (np.abs(rows["est"].to_numpy() - expected) < rows["se"].to_numpy() / 3).all()
