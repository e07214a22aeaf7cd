import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import npsaci_r as nps
from tests.helpers import KnownTreatment, fit, run_r, small_cohort, warned, with_treatment


def test_weights_are_summarised_as_defined(data):
    learners = with_treatment(KnownTreatment(sd=0))
    row = fit(data, policy=nps.TypeB(0.3), learners=learners, folds="fold").diagnostics.weights.iloc[0]
    pi = ndtr(0.5 * data["x1"])
    weights = pd.Series(np.where(data["A"], 0.3 / pi, 0.7 / (1 - pi))).groupby(data["id"]).prod()
    weights /= weights.groupby(weights.index % 2).transform("mean")
    assert row["effective_clusters"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert row["largest_share"] == pytest.approx(weights.max() / weights.sum())
    assert row["policy_coverage"] == pytest.approx(0.3)
    assert row["observed_coverage"] == pytest.approx(data.groupby("id")["A"].mean().mean())


def test_follow_up_is_counted(data, result):
    row = result.diagnostics.follow_up.iloc[1]
    assert (row["at_risk"], row["events"]) == ((data["Y"] >= 6).sum(), data["D"][data["Y"] <= 6].sum())
    assert 0.4 < row["min_censoring_survival"] < np.exp(-5 / 14)


class WildAtFirst:
    """Its first few fits give a probability of 0.03 of remaining uncensored."""

    def __init__(self, wild):
        self.wild = wild

    def describe(self):
        return {"name": "wild at first"}

    def fit_survival(self, data, seed):
        model, self.wild = nps.HazardRegression().fit_survival(data, seed), self.wild - 1
        baseline = np.full(len(model.times), -np.log(0.03))
        return dataclasses.replace(model, baseline=baseline, limits=np.zeros(2)) if self.wild >= 0 else model


@pytest.mark.parametrize(("wild", "warns"), [(1, False), (6, True)])
def test_one_wild_split_among_several_raises_no_warning(data, wild, warns):
    result = fit(data, learners=nps.Learners("native", WildAtFirst(wild), "native"), splits=3)
    assert result.diagnostics.follow_up["min_censoring_survival"].min() == pytest.approx(0.03)
    assert bool(warned(result, "censoring survival falls")) == warns


def test_sound_data_raise_no_warning():
    result = fit(small_cohort(400), learners="native", splits=2, folds=3)
    assert result.diagnostics.warnings == []
    fits = result.diagnostics.learners.set_index("model")
    assert (fits["held_out"] < fits["without_covariates"])[["event", "treatment"]].all()
    assert len(result.diagnostics.spread) == 18 and "across splits" in repr(result)


def test_warnings_are_python_warnings_and_are_printed():
    with pytest.warns(nps.NpsaciWarning, match=r"few clusters \(25\)"):
        assert "few clusters (25)" in repr(fit(small_cohort(25)))


@pytest.mark.parametrize(
    ("treatment", "words"),
    [
        (lambda data: data.index % 3 == 0, "exactly 1 treated"),
        (lambda data: data["id"] % 2, "constant within all 60 clusters"),
        (lambda data: (data.index % 3 == 0) & (data["id"] % 4 > 0), "treated share that no cluster shows"),
    ],
)
def test_positivity_is_named(treatment, words, capsys):
    result = fit(small_cohort(60, (3, 3)).assign(A=treatment))
    result.interference_test()
    assert warned(result, "positivity", words) and "positivity warning" in capsys.readouterr().err


@pytest.mark.r("survival")
def test_the_rats_data_fail_positivity(tmp_path):
    run_r('saveRDS(survival::rats, "rats.rds")', tmp_path)
    columns = {"cluster": "litter", "time": "time", "event": "status", "treatment": "rx", "covariates": ["sex"]}
    assert warned(fit(tmp_path / "rats.rds", outcome=nps.Risk(90), **columns), "positivity", "exactly 1 treated")


def test_degenerate_weights_are_named():
    assert warned(fit(small_cohort(60, (20, 30)), policy=nps.TypeB([0.5, 0.99])), "positivity", "alpha = 0.99")


def test_times_beyond_follow_up_are_named(data):
    assert warned(fit(data, outcome=nps.Risk([5, 20])), "tau = 20 is beyond follow-up", "ends at 9")


def test_truncated_weights_are_counted(data):
    result = fit(data, censoring_floor=0.99, outcome=nps.Risk([1, 6]))
    assert result.diagnostics.follow_up["truncated"].tolist() == [0, (data["Y"] > 1).sum()]
    assert warned(result, "truncated", f"{(data['Y'] > 1).sum()} people")


def test_progress_shows_time_remaining_on_standard_error(data, capsys):
    fit(data, progress=True)
    printed = capsys.readouterr()
    assert printed.out == "" and "2/2 [" in printed.err and "<00:00" in printed.err
