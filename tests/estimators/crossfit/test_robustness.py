"""With given nuisance models, right or wrong, against the truth."""

from dataclasses import dataclass

import numpy as np
import pytest

import npsaci_r as nps
from npsaci_r.datasets import Design
from npsaci_r.learners.models import CoxModel
from tests.helpers import KnownTreatment, fit, small_cohort

DAYS = np.arange(1.0, 13)
EVENT, CENSORING = np.array([-0.7, -0.8, 0.7]), np.array([0.5, 0.4, 0.4])  # own treatment, peers' share, x1


@dataclass(frozen=True)
class CoxDesign(Design):
    clusters: int = 15_000
    intercept_sd: float = 0.5
    whole_days = True
    last_time = 12.0

    def draw_people(self, clusters, rng):
        sizes = rng.integers(1, 6, clusters)
        return sizes, {"x1": rng.uniform(-1.5, 1.5, sizes.sum())}

    def treatment_linear(self, x):
        return 0.5 * x["x1"]

    def frailty(self, x, own, peer_share):
        return 0.2 * np.exp(EVENT[0] * own + EVENT[1] * peer_share + EVENT[2] * x["x1"])

    def event_risk(self, frailty, time):
        return -np.expm1(-frailty * time)

    def draw_events(self, frailty, rng):
        return rng.exponential(1 / frailty)

    def draw_censoring(self, x, own, peer_share, rng):
        return rng.exponential(10 * np.exp(-np.column_stack([own, peer_share, x["x1"]]) @ CENSORING))


@dataclass
class KnownCurves:
    rate: float
    coefficients: np.ndarray

    def describe(self):
        return {"name": "known"}

    def fit_survival(self, data, seed):
        return CoxModel(DAYS, self.rate * DAYS, np.zeros(3), self.coefficients)


RIGHT = {"event": KnownCurves(0.2, EVENT), "censoring": KnownCurves(0.1, CENSORING), "treatment": KnownTreatment()}
WRONG = {
    "event": KnownCurves(0.08, np.zeros(3)),
    "censoring": KnownCurves(0.02, np.zeros(3)),
    "treatment": KnownTreatment(slope=0, sd=0),
}


def errors_in_se(policy, wrong):
    design, outcome = CoxDesign(), [nps.Risk(4), nps.RMST(6)]
    learners = nps.Learners(**RIGHT | {role: WRONG[role] for role in wrong})
    options = {"covariates": ["x1"], "peer_covariates": False, "bounded": False}
    table = fit(design.sample(1), policy=policy, outcome=outcome, learners=learners, **options).table
    table = table.merge(design.truth(policy, outcome, 40_000)).query("se > 0")
    return ((table["est"] - table["truth"]) / np.hypot(table["se"], table["truth_se"])).abs()


def test_true_nuisances_give_the_truth():
    assert errors_in_se([nps.TypeB([0.3, 0.6]), nps.TPB([0, 0.5]), nps.CIPS([0.5, 2])], []).max() < 3.5


@pytest.mark.parametrize("wrong", [["event"], ["treatment", "censoring"]])
def test_type_b_is_doubly_robust(wrong):
    assert errors_in_se(nps.TypeB([0.3, 0.6]), wrong).max() < 3.5


def test_all_models_wrong_is_biased():
    assert errors_in_se(nps.TypeB([0.3, 0.6]), list(WRONG)).max() > 15


def test_clusters_of_one_give_the_usual_doubly_robust_estimator():
    from scipy.special import ndtr

    data, tau = small_cohort(300, (1, 1)), 5
    options = {"covariates": ["x1"], "bounded": False, "censoring_floor": 1e-9, "peer_covariates": False}
    table = fit(data, policy=nps.AllOrNone(), outcome=nps.Risk(tau), learners=nps.Learners(**RIGHT), **options).table

    def score(person, arm):
        def curve(rate, coefficients):
            return lambda day: np.exp(-rate * day * np.exp(coefficients[0] * arm + coefficients[2] * person.x1))

        s, g, treated = curve(0.2, EVENT), curve(0.1, CENSORING), ndtr(0.5 * person.x1 / np.sqrt(1.25))
        days = np.arange(1, min(person.Y, tau) + 1)
        martingale = (person.D * (days == person.Y) - (1 - s(days) / s(days - 1))) / (s(days) * g(days - 1))
        return 1 - s(tau) + (arm == person.A) / (treated if arm else 1 - treated) * s(tau) * martingale.sum()

    effects = np.array([score(person, 1) - score(person, 0) for person in data.itertuples()])
    ours = table.query("estimand == 'oe' and theta == 1")[["est", "se"]].to_numpy()[0]
    np.testing.assert_allclose(ours, [effects.mean(), effects.std() / np.sqrt(len(effects))], atol=1e-9)
