"""What the kinds of column and the checks across columns must, and must not, say. See also `rewritten/`."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.data.kinds.times import with_near_ties_joined
from tests.data_reading.rewritten.studies import people
from tests.data_reading.study import read, told
from tests.helpers import run_r

FRAME = people(seed=2)
TIMES = {"time": "days", "event": "sick", "covariates": []}
SCORES = {"time": None, "event": None, "response": "score", "treatment": "arm", "covariates": []}
LANDMARK = TIMES | {"treatment": None, "treatment_time": "dose_day", "landmark": 100}
DOSED = FRAME[["village", "days", "sick", "entered", "dosed"]].assign(vaccinated=FRAME["dosed"].notna())


@pytest.mark.r("survival")
def test_near_ties_are_those_of_aeqsurv(tmp_path):
    rng = np.random.default_rng(1)
    samples = {}
    for scale in (0.001, 1, 1e4):
        skewed = scale * rng.lognormal(0, 2, 40)
        # Gaps on both sides of the tolerances, whether those are absolute, or scaled by the mean or the median.
        samples[f"{scale}"] = np.append(skewed, skewed + max(scale, 1) * 10 ** rng.uniform(-9, -6, 40))
    pd.DataFrame(samples).to_csv(tmp_path / "times.csv", index=False, float_format="%.17g")
    code = "library(survival); for (x in read.csv('times.csv')) cat(sprintf('%.17g', aeqSurv(Surv(x))[, 1]), '\\n')"
    for times, line in zip(samples.values(), run_r(code, tmp_path).splitlines(), strict=True):
        in_r = np.array(line.split(), dtype=float)
        assert len(np.unique(in_r)) < 75
        np.testing.assert_allclose(with_near_ties_joined(times, []), in_r, rtol=1e-14)


def test_times_in_a_huge_unit_stay_apart():
    times = np.arange(1, 400) * 1e-10
    np.testing.assert_array_equal(with_near_ties_joined(times, []), times)


@pytest.mark.parametrize("form", [None, "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%a %d/%m/%Y", "%d. %m. %Y"])
def test_unused_dose_dates_are_found_by_the_start_dates(form):
    frame = DOSED.assign(born=pd.Timestamp("1980-05-17"))
    if form:
        frame = frame.assign(**{name: frame[name].dt.strftime(form) for name in ("entered", "dosed", "born")})
    assert told(read(frame, **TIMES), "immortal time", "treatment_time='dosed'", "origin='entered'")
    advised = read(frame, **LANDMARK | {"treatment_time": "dosed", "origin": "entered"})
    np.testing.assert_array_equal(advised.treatment, read(FRAME, **LANDMARK).treatment)


def test_doses_before_follow_up_raise_no_alarm():
    assert not read(DOSED.assign(dosed=DOSED["dosed"] - pd.Timedelta(days=120)), **TIMES).notices


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_a_twins_number_is_no_persons_id(covariates):
    frame = FRAME[["village", "arm", "score", "age"]].assign(childid=np.where(FRAME.index % 30 == 1, "T2", "T1"))
    assert not read(frame, **SCORES | {"covariates": covariates}).notices


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_ids_numbered_within_clusters_still_show_repeated_people(covariates):
    once = FRAME[["village", "arm", "score", "age"]].assign(childid=FRAME.index % 20).query("childid < 6")
    twice = pd.concat([once, once.assign(score=once["score"] + 1)])
    assert told(read(twice, **SCORES | {"covariates": covariates}), "'childid'", "several rows a person")


def test_a_blank_time_cannot_be_adjusted_for_at_a_landmark():
    cohort = read(FRAME.assign(days=FRAME["days"].mask(FRAME.index % 20 == 0)), **LANDMARK, missing="adjust")
    assert told(cohort, "'days'", "landmark", "last day")


def test_a_real_heap_at_the_origin_can_be_confirmed():
    frame = FRAME.assign(dose_day=FRAME["dose_day"].fillna(0))
    assert told(read(frame, **LANDMARK), "code for never")
    assert not read(frame, **LANDMARK, na_values={"dose_day": []}).notices


def test_an_error_keeps_the_warning_that_explains_it():
    frame = FRAME.assign(village=FRAME["village"].mask(FRAME.index % 20 == 0, 999))
    with pytest.raises(nps.InputError, match=r"treatment varies.*This may be why: Column 'village' has 999"):
        nps.check_data(frame, cluster="village", treatment="arm", response="score", design=nps.ClusterRandomized())


CLEAN_NUMBERS = {
    "rare counts": lambda rng, count: rng.poisson(0.1, count),
    "counts": lambda rng, count: rng.poisson(1.5, count),
    "overdispersed counts": lambda rng, count: rng.negative_binomial(0.5, 0.4, count),
    "a scale": lambda rng, count: rng.integers(1, 6, count),
    "a change": lambda rng, count: rng.choice([-1, 0, 1], count, p=[0.15, 0.65, 0.2]),
    "doses": lambda rng, count: rng.choice([0, 1, 2, 4, 8], count),
    "three doses": lambda rng, count: rng.choice([0, 1, 10], count),
}


@pytest.mark.parametrize("name", CLEAN_NUMBERS)
def test_clean_small_numbers_raise_no_alarm(name):
    for seed in range(5):
        frame = FRAME[["village", "arm"]].assign(score=CLEAN_NUMBERS[name](np.random.default_rng(seed), len(FRAME)))
        assert not read(frame, **SCORES).notices


@pytest.mark.parametrize("as_day_numbers", [False, True])
@pytest.mark.parametrize(("entry_years", "mean_years"), [(0, 0.1), (0.1, 8), (30, 1), (80, 20)])
def test_clean_dates_raise_no_alarm(entry_years, mean_years, as_day_numbers):
    rng = np.random.default_rng(3)
    entered = 40_300 - np.floor(365 * entry_years * rng.random(len(FRAME)))
    left = np.minimum(entered + np.ceil(rng.exponential(365 * mean_years, len(FRAME))), 45_000)
    frame = FRAME[["village", "arm", "sick"]].assign(entered=entered, days=left)
    if not as_day_numbers:
        dates = {name: pd.to_datetime(frame[name], unit="D", origin="1899-12-30") for name in ("entered", "days")}
        frame = frame.assign(**dates)
    assert not read(frame, **TIMES, treatment="arm", origin="entered").notices
