import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit

import npsaci_r as nps
from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.data.kaplan_meier import exit_order, kaplan_meier, step_values
from npsaci_r.estimators.ipcw.censoring_weights import fit_censoring
from npsaci_r.estimators.ipcw.frailty import FrailtyModel
from npsaci_r.estimators.ipcw.hazards import FollowUp, free_hazard
from npsaci_r.estimators.ipcw.ipcw import fit_ipcw
from npsaci_r.study import arguments
from tests.helpers import cell


def parametric_cohort(clusters, seed, censor=None, unit=None):
    """Both of the estimator's models hold. An untreated person's risk by time 1 is 1 - exp(-exp(x / 2)).

    `censor` replaces the exponential dropout, and `unit` rounds times up.
    """
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), 3)
    x = rng.uniform(-1, 1, len(cluster))
    own = rng.random(len(x)) < expit(x + rng.normal(0, 0.8, clusters)[cluster])
    censoring = rng.exponential(2 * np.exp(0.4 * x + 0.3 * own) / rng.gamma(2, 0.5, clusters)[cluster])
    event = rng.exponential(np.exp(own - x / 2))
    if censor:
        censoring = censor(censoring, rng.random(len(x)), rng.random(clusters)[cluster], x)
    if unit:
        event, censoring = (np.ceil(each / unit) * unit for each in (event, censoring))
    return pd.DataFrame({"id": cluster, "Y": np.minimum(event, censoring), "D": event <= censoring, "A": own, "x": x})


RISK = integrate.quad(lambda x: 1 - np.exp(-np.exp(x / 2)), -1, 1)[0] / 2
# From the dropout time, a uniform draw for the person, one for the cluster, and x.
CENSORING = {
    "dropout": None,
    "one end day": lambda dropout, own, shared, x: np.full(len(x), 1.0),
    "an end day and dropout": lambda dropout, own, shared, x: np.minimum(dropout, 1.25),
    "three end days and dropout": lambda dropout, own, shared, x: np.minimum(dropout, np.ceil(3 * shared) / 2.5),
    "an end day that depends on x": lambda dropout, own, shared, x: np.where(own < expit(2 * x - 1), 0.3, 2),
    "staggered entry": lambda dropout, own, shared, x: 0.5 + own,
    "clusters entering in turn, and dropout": lambda dropout, own, shared, x: np.minimum(dropout, 0.3 + 1.5 * shared),
    "Weibull dropout": lambda dropout, own, shared, x: np.sqrt(dropout),
}


def mu_0(data):
    columns = {"cluster": "id", "time": "Y", "event": "D", "treatment": "A", "covariates": ["x"]}
    return cell(nps.ipcw(data, **columns, policy=nps.TypeB(0.4), outcome=nps.Risk(1), seed=1).table, "mu_0", 0.4)


def cohort_of(data):
    return build_cohort(data, Columns("id", "Y", "D", "A", ["x"]))


@pytest.mark.parametrize(
    ("kind", "unit"), [*((kind, None) for kind in CENSORING), ("dropout", 0.25), ("an end day and dropout", 1 / 16)]
)
def test_it_is_consistent_under_each_kind_of_censoring(kind, unit):
    row = mu_0(parametric_cohort(10_000, 0, CENSORING[kind], unit))
    assert row["se"] < 0.008 and row["est"] == pytest.approx(RISK, abs=3 * row["se"])


@pytest.mark.parametrize("kind", ["dropout", "three end days and dropout", "Weibull dropout"])
def test_the_sandwich_equals_the_jackknife(kind):
    data, group = parametric_cohort(400, 1, CENSORING[kind]), np.arange(1200) // 3
    cohort, outcomes = cohort_of(data), arguments.request(nps.TypeB(0.4), nps.Risk(1), 100)[1]

    def scores(cohort):
        return fit_ipcw(cohort, [nps.TypeB(0.4)], arguments.outcome_columns(outcomes, cohort)).scores[0][:, 0, 2, 0]

    # Leaving a cluster out moves the estimate by that cluster's own score.
    whole, some = scores(cohort), cohort.labels[::20]
    moves = np.array([399 * (whole.mean() - scores(cohort_of(data[group != label])).mean()) for label in some])
    assert np.std(moves - whole[::20]) < 0.2 * np.std(whole[::20])


@pytest.mark.parametrize("unit", [None, 0.25])
def test_without_covariates_the_free_model_is_kaplan_meier(unit):
    data = parametric_cohort(100, 2, CENSORING["staggered entry"], unit)
    time, censored = data["Y"].to_numpy(), ~data["D"].to_numpy()
    people = FollowUp(np.ones((300, 1)), time, censored, data["id"].to_numpy(), 100)
    plain = step_values(*kaplan_meier(time, exit_order(time, ~censored), censored), time, before=True)
    np.testing.assert_allclose(np.exp(sum(each.log_survival for each in free_hazard(people, censored))), plain)


def test_the_exponential_model_stands_wherever_it_is_right():
    for seed in range(20):
        cohort = cohort_of(parametric_cohort((10, 40, 300)[seed % 3], seed))
        chosen, fixed = (fit_censoring(cohort, model, 1) for model in ("auto", "exponential"))
        assert not chosen.warnings and np.array_equal(chosen.log_survival, fixed.log_survival)


@pytest.mark.parametrize(
    ("kind", "model", "words"),
    [
        ("an end day and dropout", "auto", None),
        ("one end day", "exponential", "departs from Kaplan-Meier.*biased"),
        ("Weibull dropout", "auto", "departs from Kaplan-Meier.*took its place"),
    ],
)
def test_a_departure_from_kaplan_meier_is_told(kind, model, words):
    warnings = fit_censoring(cohort_of(parametric_cohort(300, 3, CENSORING[kind])), model, 1).warnings
    assert re.search(words, warnings[0]) if words else not warnings


def test_an_end_day_that_leaves_no_one_like_them_is_told():
    cohort = cohort_of(parametric_cohort(300, 3, lambda dropout, own, shared, x: np.where(x > 0.3, 0.5, 2)))
    assert "Use times up to 0.5" in fit_censoring(cohort, "auto", 1).warnings[0]
    assert not fit_censoring(cohort, "auto", 0.5).warnings


def test_the_frailty_likelihood_is_the_integral_over_the_frailty():
    time, censored, design = (
        np.array([0.5, 1, 1.5]),
        np.array([True, False, True]),
        np.array([[1, 0], [1, 1], [1, 3.0]]),
    )
    rates = np.exp(design @ [-0.3, 0.2])

    def integrand(frailty):
        return stats.gamma.pdf(frailty, 2, scale=0.5) * np.prod(
            (frailty * rates) ** censored * np.exp(-frailty * rates * time)
        )

    ours = FrailtyModel(design, time, censored, np.array([3])).by_cluster(np.array([-0.3, 0.2, 0.5]))[0]
    assert ours[0] == pytest.approx(np.log(integrate.quad(integrand, 0, np.inf)[0]))


def test_other_policies_are_refused(data):
    with pytest.raises(nps.InputError, match="TypeB policies and Risk outcomes only"):
        nps.ipcw(data, cluster="id", time="Y", event="D", treatment="A", policy=nps.TPB(0), outcome=nps.Risk(3))
