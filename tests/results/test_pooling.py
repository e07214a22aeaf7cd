"""Multiple imputation, and the number of splits."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from tests.helpers import cell, fit, fit_response, require_in_r, run_r, same, small_trial

TRIAL = {"design": nps.TwoStage("arm"), "policy": None, "learners": "native"}


@pytest.fixture(scope="module")
def copies():
    data, rng = small_trial([0.3, 0.7], 40, (6, 9)), np.random.default_rng(2)
    return [data.assign(Z=data["Z"].mask(data.index % 3 == 0, rng.normal(4, 2, len(data)))) for _ in range(4)]


@pytest.fixture(scope="module")
def results(copies):
    return [fit_response(each, **TRIAL) for each in copies]


@pytest.mark.r
def test_pooling_is_mices(results):
    require_in_r("mice")
    pooled = nps.pool(results)
    each = pd.DataFrame(
        [result._estimates.query("estimand == 'de' and scale == 'difference'").iloc[0] for result in results]
    )
    est, variance = (", ".join(map(repr, values)) for values in (each["est"], each["se"] ** 2))
    code = f"""p <- mice::pool.scalar(c({est}), c({variance}), n = {each["degrees"].mean()} + 1, k = 1)
    cat(sprintf("%.15g", c(p$qbar, sqrt(p$t), p$qbar + qt(0.975, p$df) * sqrt(p$t), p$fmi)))"""
    row = pooled.table.merge(pooled.missing_information()).query("estimand == 'de'").iloc[0]
    np.testing.assert_allclose(
        row[["est", "se", "PCU", "fmi"]].astype(float), list(map(float, run_r(code).split())), rtol=1e-6
    )


def test_stacked_imputations_are_pooled_without_the_original_data(copies, results, tmp_path):
    stacked = pd.concat(each.assign(imp=number) for number, each in enumerate([copies[0].assign(Z=np.nan), *copies]))
    result = fit_response(stacked, imputation="imp", **TRIAL)
    np.testing.assert_allclose(result.table[["est", "PCL"]], nps.pool(results).table[["est", "PCL"]])
    result.save(tmp_path / "pooled.rds")
    assert same(nps.load(tmp_path / "pooled.rds"), result) and "Rubin" in result.explain()


@pytest.mark.parametrize("name", [".imp", "_Imputation_", "Imputation_", "_mi_m"])
def test_stacked_imputations_are_recognised(copies, name):
    with pytest.raises(nps.InputError, match="imputation="):
        fit_response(pd.concat(each.assign(**{name: number + 1}) for number, each in enumerate(copies)), **TRIAL)


def test_results_of_other_questions_or_clusters_are_refused(copies, results):
    for other, word in (
        (fit_response(copies[0], average="people", **TRIAL), "average"),
        (fit_response(copies[0].assign(id=copies[0]["id"] + 100), **TRIAL), "cluster"),
    ):
        with pytest.raises(nps.InputError, match=word):
            nps.pool([results[0], other])


def test_automatic_splits_stop_when_the_seed_hardly_matters(data):
    options = {
        "learners": nps.Learners(*[nps.HazardRegression()] * 2),
        "design": nps.Bernoulli(0.5),
        "outcome": nps.Risk(6),
    }
    result = fit(data, splits="auto", **options)
    assert 10 <= result.settings["splits"] < 100 and result.settings["monte_carlo"]["high"] < 0.1
    assert same(result, fit(data, splits=result.settings["splits"], **options))
    assert same(result, fit(data, splits="auto", n_jobs=2, **options))


def test_the_covariance_matrix_gives_the_contrasts_variances(result):
    covariance, table = result.vcov().to_numpy(), result.table
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), table["se"], atol=1e-12)
    rows = [cell(table, name, 0.7, 6).name for name in ("mu_1", "mu_0")]
    difference = np.array([1, -1]) @ covariance[np.ix_(rows, rows)] @ [1, -1]
    assert np.sqrt(difference) == pytest.approx(cell(table, "de", 0.7, 6)["se"])
