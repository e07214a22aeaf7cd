"""Rates, against what can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import npsaci_r as nps
from npsaci_r.cli import npsaci
from tests.helpers import flat
from tests.rates import COUNTS, INTERVALS, as_intervals, count_trial, fit

NUMBERS = ["est", "se", "PCL", "PCU"]


def rows(table, estimand):
    return table[table["estimand"] == estimand]


@pytest.fixture(scope="module")
def trial():
    return count_trial()


@pytest.fixture(scope="module")
def rates(trial):
    return fit(trial, **COUNTS)


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(3)
    data = count_trial(40, 4)
    data["A"] = rng.integers(0, 2, len(data))
    event_time = rng.exponential(1 + data["A"])
    exit_time = rng.uniform(0.5, 3, len(data))
    return data.assign(time=np.minimum(event_time, exit_time), ill=(event_time <= exit_time) * 1)


def test_a_trials_rate_is_its_events_over_its_time_with_the_ratio_estimators_error(trial, rates):
    by_village = trial.groupby(["A", "village"])[["episodes", "years"]].sum()
    for (_, arm), row in zip(by_village.groupby("A"), rows(rates.table, "mu").itertuples(), strict=True):
        rate = arm["episodes"].sum() / arm["years"].sum()
        residuals = (arm["episodes"] - rate * arm["years"]) / arm["years"].mean()
        assert (row.est, row.se) == pytest.approx((rate, residuals.sem()))
    assert rates.person_time()["crude_rate"].tolist() == pytest.approx(rows(rates.table, "mu")["est"].tolist())
    assert rows(rates.unadjusted(), "oe")[NUMBERS].to_numpy() == pytest.approx(rows(rates.table, "oe")[NUMBERS].values)


@pytest.mark.parametrize("rate", [1.5, 0.05])
def test_the_unit_of_time_only_scales_a_rate(rate):
    data = count_trial(rate=rate)
    in_years = fit(data, **COUNTS).tidy()
    in_seconds = fit(data.assign(years=data["years"] * 3e7), **COUNTS).tidy()
    limits = ["estimate", "conf.low", "conf.high"]
    np.testing.assert_allclose(3e7 * in_seconds[limits], in_years[limits], rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(in_seconds["p.value"], in_years["p.value"], rtol=1e-4)


def test_an_arm_without_events_has_the_exact_poisson_limit(trial):
    data = trial.assign(episodes=trial["episodes"] * (1 - trial["A"]))
    result = fit(data, **COUNTS)
    treated = rows(result.table, "mu").iloc[1]
    exact = stats.chi2.ppf(0.975, 2) / 2 / data["years"][data["A"] == 1].sum()
    assert treated[["est", "PCL", "PCU"]].tolist() == pytest.approx([0, 0, exact])
    efficacy = rows(result.effects("effectiveness"), "oe").iloc[-1]
    assert efficacy["est"] == 1
    assert 0.7 < efficacy["PCL"] < 1


def test_with_no_events_at_all_the_difference_still_has_an_interval(trial):
    result = fit(trial.assign(episodes=0), **COUNTS)
    effect = rows(result.table, "oe").iloc[1]
    assert effect["PCL"] < 0 < effect["PCU"]
    assert "0 events" in flat(result.explain())


@pytest.mark.parametrize("small_trial", [True, False])
def test_the_rate_of_a_censored_time_is_its_risk_over_its_restricted_mean(cohort, small_trial):
    outcomes = [nps.Rate([0.5, 1]), nps.Risk([0.5, 1]), nps.RMST([0.5, 1])]
    result = fit(cohort, time="time", event="ill", outcome=outcomes, design=nps.Bernoulli(0.5), small_trial=small_trial)
    for table in (result.table, result.unadjusted()):
        rate, risk, mean_time = (
            block["est"].to_numpy() for _, block in rows(table, "mu_1").groupby("outcome", sort=False)
        )
        assert rate == pytest.approx(risk / mean_time)
    assert len(result.icc()) == len(result.diagnostics.follow_up) == 6


def test_time_at_risk_starts_at_a_landmark(cohort):
    data = cohort.assign(dosed=np.where(cohort["A"] == 1, 0.01, np.nan))
    options = {"treatment": None, "design": None, "treatment_time": "dosed", "landmark": 0.1, "policy": nps.TypeB(0.5)}
    result = fit(data, time="time", event="ill", outcome=[nps.Rate(1), nps.Risk(1), nps.RMST(1)], **options)
    rate, risk, mean_time = rows(result.table, "mu")["est"]
    assert rate == pytest.approx(risk / (mean_time - 0.1))
    assert result.person_time()["person_time"].sum() == pytest.approx((data["time"].clip(0.1, 1) - 0.1).sum())


def test_with_one_time_for_all_a_rate_is_the_mean_count_over_that_time(cohort):
    options = {"design": None, "policy": nps.TypeB([0.4, 0.6]), "covariates": ["age"], "by": "sex", "splits": 2}
    options |= {"small_sample": False, "learners": nps.Learners(response=_Constant(), treatment="native")}
    data = cohort.assign(years=4.0, episodes=cohort["episodes"] + 0.0)
    rate = fit(data, **COUNTS, **options)
    count = fit(data, response="episodes", **options)
    for view in (lambda result: result.table, nps.Result.subgroup_differences):
        # A policy's weights average to 1 only nearly, so the constant time is estimated with a little error.
        np.testing.assert_allclose(4 * view(rate)[NUMBERS], view(count)[NUMBERS], atol=1e-8)


class _Constant:
    def describe(self):
        return {"name": "constant"}

    def fit_response(self, data, seed):
        from npsaci_r.learners.response.models import LinearResponse

        return LinearResponse.constant(data.response.mean(), data.features.shape[1])


def test_start_stop_rows_give_what_their_sums_do(trial):
    intervals = as_intervals(trial).sample(frac=1, random_state=0)
    summed = fit(trial, **COUNTS, covariates=["age"]).table
    np.testing.assert_allclose(
        fit(intervals, **INTERVALS, covariates=["age"]).table[NUMBERS], summed[NUMBERS], atol=1e-10
    )
    numbered_afresh = intervals.assign(child=intervals["child"] % 8)
    np.testing.assert_allclose(
        fit(numbered_afresh, **INTERVALS, covariates=["age"]).table[NUMBERS], summed[NUMBERS], atol=1e-10
    )


@pytest.mark.parametrize("small_trial", [True, False])
def test_start_stop_rows_are_cut_at_each_time(trial, small_trial):
    intervals = as_intervals(trial)
    result = fit(intervals, **INTERVALS, outcome=nps.Rate([0.6, 5]), small_trial=small_trial)
    for tau in (0.6, 5):
        events = (intervals["ill"] * (intervals["tstop"] <= tau + 1e-12)).groupby(intervals["A"]).sum()
        time = (intervals["tstop"].clip(upper=tau) - intervals["tstart"]).clip(lower=0).groupby(intervals["A"]).sum()
        plain = rows(result.unadjusted(), "mu").query("tau == @tau")
        assert plain["est"].tolist() == pytest.approx((events / time).tolist())
        adjusted = rows(result.table, "mu").query("tau == @tau")
        assert adjusted["est"].tolist() == pytest.approx((events / time).tolist(), rel=0.05)
    assert "up to time 5" in flat(result.explain())


def test_dates_make_a_rate_a_day_which_is_shown_by_the_year(trial):
    intervals = as_intervals(trial)
    days = (intervals[["tstart", "tstop"]] * 365).round()
    dates = {name: pd.Timestamp("2021-01-01") + pd.to_timedelta(days[name], unit="D") for name in days}
    result = fit(intervals.assign(**dates), **INTERVALS, origin="2021-01-01")
    time = (days["tstop"] - days["tstart"]).groupby(intervals["A"]).sum()
    events = intervals.groupby("A")["ill"].sum()
    assert rows(result.table, "mu")["est"].tolist() == pytest.approx((events / time).tolist())
    assert f"{events[0] / time[0] * 36525:.0f} per 100 person-years" in flat(result.explain())


def test_words_figures_and_files_have_the_rate_and_what_is_behind_it(trial, rates, tmp_path):
    control = trial[trial["A"] == 0]
    observed = f"{control['episodes'].sum()} events in {control['years'].sum():.3g} person-years (Control)"
    ratio = rows(rates.effects("ratio"), "oe")["est"].iloc[-1]
    assert observed in flat(repr(rates))
    assert f"The rate ratio was {ratio:.2f}" in flat(rates.explain())
    assert rates.flow()["analysed"].sum() == len(trial)
    assert rates.settings.data["events"] == trial["episodes"].sum()
    assert rates.randomization_test()["p_value"].iloc[0] < 0.05
    rates.save(tmp_path / "rates.csv")
    assert repr(nps.load(tmp_path / "rates.csv")) == repr(rates)
    rates.report(tmp_path / "rates.html")
    assert observed in (tmp_path / "rates.html").read_text()


def test_named_arms_have_contrasts_of_rates(trial):
    data = trial.assign(arm=np.array(["none", "nets", "spray", "both"])[trial["village"] % 4])
    result = fit(data, **COUNTS, treatment=None, design=nps.ClusterRandomized(arm="arm", control="none"))
    crude = result.person_time().set_index("arm")["crude_rate"]
    assert result.contrast({"nets": 1, "spray": -1})["est"].item() == pytest.approx(crude["nets"] - crude["spray"])
    assert "(spray)" in flat(repr(result))


def test_a_trend_of_rates_is_the_slope_of_their_table(cohort):
    result = fit(cohort, **COUNTS, design=None, policy=nps.TypeB([0.4, 0.5, 0.6]))
    means = rows(result.table, "mu")
    assert rows(result.trend(per=1), "oe")["est"].item() == pytest.approx(
        np.polyfit(means["theta"], means["est"], 1)[0]
    )


def test_imputations_pool_their_rates(trial):
    results = [fit(trial.assign(episodes=trial["episodes"] + (trial.index == row)), **COUNTS) for row in (0, 9)]
    pooled = nps.pool(results)
    assert pooled.table["est"].tolist() == pytest.approx(np.mean([r.table["est"] for r in results], 0), nan_ok=True)
    assert (rows(pooled.table, "mu")["PCU"] > rows(pooled.table, "mu")["est"]).all()
    assert pooled.person_time()["events"].sum() == trial["episodes"].sum() + 1


def test_the_shell_reads_both_forms(trial, rates, tmp_path):
    common = f"--cluster village --treatment A --design cluster-randomized --out {tmp_path / 'out.csv'}"
    forms = {
        "--response episodes --person-time years": trial,
        "--start tstart --time tstop --event ill --person child": as_intervals(trial),
    }
    for flags, data in forms.items():
        data.to_csv(tmp_path / "in.csv", index=False)
        run = CliRunner().invoke(npsaci, f"fit {tmp_path / 'in.csv'} {flags} {common}".split())
        assert run.exit_code == 0, run.output
        np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["est"], rates.table["est"], atol=1e-10)


TIMES = {"time": "time", "event": "ill"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"response": "episodes", "outcome": nps.Rate()}, "needs each person's time at risk"),
        (COUNTS | {"outcome": nps.Rate(1)}, "has no times of events"),
        (COUNTS | {"outcome": nps.Mean()}, "the outcome is Rate"),
        (COUNTS | {"uptake": "A"}, "cannot be used with uptake"),
        (COUNTS | {"confounding": nps.Confounding(person=2), "design": None, "policy": nps.TypeB(0.5)}, "confounding"),
        (TIMES | {"outcome": nps.Rate()}, "needs the times"),
        (TIMES | {"outcome": nps.Rate(1), "competing_values": [2]}, "cannot be used with competing_values"),
        (TIMES | {"person_time": "years"}, "goes with a count"),
        (TIMES | {"start": "years"}, "need person="),
        (INTERVALS | {"outcome": nps.Risk(1)}, "Risk cannot be estimated from start-stop rows"),
    ],
)
def test_what_has_no_rate_is_refused_by_name(cohort, options, words):
    with pytest.raises(nps.InputError, match=words):
        fit(cohort, **options)
