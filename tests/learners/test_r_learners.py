import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

import npsaci_r as nps
from npsaci_r.learners.protocols import TreatmentData
from tests.helpers import fit, run_r, same, small_cohort, warned
from tests.learners.test_native_learners import exits
from tests.learners.test_survival_stack import crossing


@pytest.mark.r("dbarts", "randomForestSRC")
def test_auto_uses_rs_learners_seeded_and_records_versions(capsys):
    data = small_cohort(30)
    result = fit(data, learners="auto")
    of_learners, of_clusters = capsys.readouterr().err.splitlines()
    assert of_learners == "npsaci: Using the R learners (dbarts, randomForestSRC)." and "few clusters" in of_clusters
    assert same(result, fit(data.iloc[::-1], learners="auto", n_jobs=2))
    assert "rfsrc" in result.settings["learners"]["event"]["members"][1]["name"]
    version = run_r('cat(packageDescription("randomForestSRC")$Version)')
    assert result.settings["versions"]["randomForestSRC"] == version and "R" in result.settings["versions"]


@pytest.mark.r("dbarts")
def test_bart_agrees_with_rbart_vi(tmp_path):
    data = small_cohort(80, (5, 9))
    data.to_csv(tmp_path / "d.csv")
    printed = run_r(
        """d <- read.csv("d.csv"); set.seed(1)
        m <- dbarts::rbart_vi(A ~ x1 + x2, d, group.by = id, n.trees = 25L, n.burn = 500L, n.samples = 3000L,
          n.thin = 1L, n.chains = 1L, n.threads = 1L, keepTrees = FALSE, verbose = FALSE)
        cat(mean(m$tau), colMeans(m$yhat.train))""",
        tmp_path,
    )
    sd, *linear = map(float, printed.split())
    x = data[["x1", "x2"]].to_numpy()
    given = TreatmentData(x, data["A"].to_numpy(), np.bincount(data["id"]), x)
    ours = nps.Dbarts(n_trees=25, n_burn=500, n_samples=3000).fit_treatment(given, 1)
    assert ours.sd == pytest.approx(sd, abs=0.04) and np.sqrt(np.mean((ours.linear - linear) ** 2)) < 0.05


@pytest.mark.r("survival")
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_curves_equal_survfit(tmp_path, ties):
    data, _ = exits(200)
    np.savetxt(tmp_path / "d.txt", np.column_stack([data.time, data.status, data.features]))
    code = f'library(survival); d <- read.table("d.txt"); m <- coxph(Surv(V1, V2) ~ ., d, ties = "{ties}")'
    theirs = run_r(code + "; cat(summary(survfit(m, d[1:3, ]))$surv)", tmp_path).split()
    ours = nps.Coxph(ties=ties).fit_survival(data, 1).curves(data.features[:3])
    np.testing.assert_allclose(ours.ravel(), np.array(theirs, dtype=float), atol=1e-6)


@pytest.mark.r("lme4")
def test_a_singular_mixed_model_is_an_ordinary_case():
    data = small_cohort(60, (4, 4)).assign(A=lambda frame: frame.index % 2)
    result = fit(data, learners=nps.Learners("native", "native", "parametric"), extrapolate=True)
    assert result.diagnostics.learners["intercept_sd"].iloc[-1] < 1e-4 and result.table["se"].notna().all()


@pytest.mark.r("survival")
def test_rs_errors_and_warnings_name_the_learner_and_fold(data):
    with pytest.raises(nps.FitError, match=r"censoring learner \(survival::coxph\) failed in split 1, fold 1.*tie"):
        fit(data, learners=nps.Learners("native", nps.Coxph(tie="efron"), LogisticRegression()))
    result = fit(data, learners=nps.Learners(nps.Coxph(iter_max=2), "native", LogisticRegression()))
    assert warned(result, "event learner (survival::coxph) warned in split 1, fold 2", "did not converge")


@pytest.mark.r("randomForestSRC")
def test_a_misspelt_forest_argument_is_not_swallowed(data):
    with pytest.raises(nps.FitError, match="no argument ntrees"):
        fit(data, learners=nps.Learners(nps.RandomForestSRC(ntrees=5), "native", "native"))


@pytest.mark.r("survival")
def test_starting_r_leaves_the_library_path_of_later_processes_alone():
    code = "import os; from npsaci_r.learners.r import session; before = os.environ.get('LD_LIBRARY_PATH'); "
    code += "session._started(); assert os.environ.get('LD_LIBRARY_PATH') == before"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_arguments_are_checked_without_r():
    with pytest.raises(nps.InputError, match=r"Did you mean 'n\.trees'"):
        nps.Dbarts(ntree=5)
    with pytest.raises(nps.InputError, match="seed is set by the estimator"):
        nps.RandomForestSRC(seed=1)


@pytest.mark.r("survival")
def test_a_stack_takes_rs_learners_and_records_their_versions(data):
    stack = nps.SurvivalStack([nps.Coxph(), nps.HazardRegression()])
    result = fit(data, learners=nps.Learners(stack, "native", "native"))
    assert result.settings["learners"]["event"]["members"][0]["survival"] == result.settings["versions"]["survival"]
    assert result.table["est"].notna().all() and stack.members[0].versions == {}


def test_a_stack_asks_for_its_members_r_packages(data, monkeypatch):
    monkeypatch.setenv("R_HOME", "no such folder")
    with pytest.raises(nps.RUnavailableError):
        fit(data, learners=nps.Learners(nps.SurvivalStack([nps.HazardRegression(), nps.Coxph()]), "native", "native"))


@pytest.mark.r("randomForestSRC")
def test_rfsrc_takes_the_weight_where_hazards_are_not_proportional():
    stack = nps.SurvivalStack([nps.HazardRegression(), nps.RandomForestSRC(ntree=10)])
    assert stack.fit_survival(crossing(600), 1).member_weights["randomForestSRC::rfsrc"] > 0.5


@pytest.mark.r("randomForestSRC")
@pytest.mark.parametrize(("rows", "ntime"), [(200, [5]), (200, [5.2, 5.7]), (5001, [5])])
def test_a_list_of_one_time_is_a_time_and_not_a_count(rows, ntime):
    data, _ = exits(rows)
    model = nps.RandomForestSRC(ntree=10, ntime=ntime).fit_survival(data, 1)
    expected = stats.ecdf(stats.CensoredData.right_censored(data.time, ~data.status)).sf.evaluate(5)
    assert model.times.tolist() == [5] and model.curves(data.features).mean() == pytest.approx(expected, abs=0.05)


@pytest.mark.r("dbarts")
def test_bart_on_an_offset_learns_a_smooth_confounder_that_bart_alone_underfits():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 15))
    linear = 0.3 * x[:, 0] ** 2 + 0.3 * x[:, 1] - 0.3
    treatment = (linear + np.repeat(rng.normal(0, 0.5, 200), 10) + rng.normal(size=2000) > 0).astype(int)
    given = TreatmentData(x[:1500], treatment[:1500], np.full(150, 10), x[1500:])
    alone, on_offset = (
        each(n_trees=25, n_burn=50, n_samples=100).fit_treatment(given, 1) for each in (nps.Dbarts, nps.OffsetDbarts)
    )
    assert np.std(on_offset.linear - linear[1500:]) < 0.75 * np.std(alone.linear - linear[1500:])
    assert on_offset.sd == pytest.approx(0.5, abs=0.15)
