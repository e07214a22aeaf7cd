"""Each way of handling missing values, with each learner, against the complete data."""

import functools

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression

import npsaci_r as nps
from tests.helpers import COLUMNS, QUICK, KnownTreatment, fit, small_cohort, warned, with_treatment

TYPE_B, RISK = nps.TypeB([0.4, 0.6]), nps.Risk(6)
FOREST = nps.RandomForestSRC(ntree=15)
ANALYSES = {
    "native": {"learners": "native"},
    "scikit-learn": {"learners": nps.Learners(QUICK.event, QUICK.censoring, LogisticRegression(C=1e9, max_iter=500))},
    "parametric": {"learners": nps.Learners("parametric", "parametric", nps.Glmer(nAGQ=0))},
    "r": {"learners": nps.Learners(FOREST, FOREST, nps.Dbarts(n_trees=20, n_burn=40, n_samples=60))},
    "auto": {"learners": "auto"},
    "PPSS": {"policy": nps.PPSS([0.4, 0.6], index="coverage")},
}
NEEDS = {"parametric": ("survival", "lme4"), "r": ("randomForestSRC", "dbarts")}
NAMES = [
    pytest.param(name, marks=[pytest.mark.r(*NEEDS[name])] if name in NEEDS else []) for name in [*ANALYSES, "ipcw"]
]


def cohort():
    data = small_cohort(120, (2, 7), seed=3)
    return data.assign(x2=np.where(data["x2"] == 1, "north", "south"))


def analyse(name, data, **options):
    if name == "ipcw":
        return nps.ipcw(data, **COLUMNS, policy=TYPE_B, outcome=RISK, seed=1, bootstrap=100, **options)
    # The bounds below were set for stacks that are tuned in each fold.
    usual = {"policy": TYPE_B, "outcome": RISK, "folds": "fold", "bounded": False, "tuning": "each"}
    return fit(data, **usual | ANALYSES[name] | options)


@functools.cache
def complete(name):
    return analyse(name, cohort()).table


def with_gaps(pattern, missing):
    data, rng = cohort(), np.random.default_rng(0)
    if pattern == "separated":
        # In each fold, the few with a gap have the treatment that none of their like have in the other.
        data.loc[data[data["A"] == data["fold"]].groupby("fold").sample(3, random_state=0).index, "x1"] = np.nan
        return data
    for column in ["x1", "x2", *(["Y", "D"] if "drop" in missing else [])]:
        data[column] = data[column].mask(rng.random(len(data)) < (0.06 if column[0] == "x" else 0.02))
    return data


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("pattern", "missing"),
    [("separated", "drop"), ("separated", "impute"), *(("common", each) for each in ("drop", "impute", "impute+drop"))],
)
def test_the_answer_is_near_that_of_the_complete_data(name, pattern, missing):
    result, whole = analyse(name, with_gaps(pattern, missing), missing=missing), complete(name)
    assert result.diagnostics.weights["mean_weight"].between(0.4, 2.5).all()
    assert (abs(result.table["est"] - whole["est"]) <= 2 * whole["se"] + 1e-12).all()
    assert (result.table["se"] <= 2 * whole["se"] + 1e-12).all()


@pytest.mark.r("survival", "lme4")
def test_a_rare_level_with_one_treatment_gives_no_boundless_weight():
    data = with_gaps("separated", "drop")
    data = cohort().assign(x2=data["x2"].mask(data["x1"].isna(), "east"))
    result = analyse("parametric", data)
    assert result.diagnostics.weights["mean_weight"].between(0.4, 2.5).all() and warned(result, "weak prior")


class Overconfident(KnownTreatment):
    """In one fit alone, it is certain that no one with a high first covariate is treated."""

    first = True

    def fit_treatment(self, data, seed):
        fitted = super().fit_treatment(data, seed)
        if self.first:
            self.first, fitted.linear[data.new_features[:, 0] > 1.5] = False, -8
        return fitted


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize(("folds", "splits"), [(2, 1), (5, 1), (5, 5)])
def test_a_boundless_weight_never_passes_in_silence(bounded, folds, splits):
    try:
        result = fit(cohort(), learners=with_treatment(Overconfident()), bounded=bounded, folds=folds, splits=splits)
    except nps.FitError as error:
        assert "weights are too large" in str(error)
    else:
        assert warned(result, "weight")


@pytest.mark.parametrize("missing", ["drop", "impute+drop"])
@pytest.mark.parametrize(
    "learner", ["native", pytest.param("parametric", marks=pytest.mark.r()), RandomForestRegressor(10, max_depth=3)]
)
def test_a_response_with_gaps_gives_nearly_the_complete_answer(learner, missing):
    columns = {"cluster": "id", "response": "Y", "treatment": "A", "covariates": ["x1", "x2"], "folds": "fold"}
    options = {"policy": TYPE_B, "learners": nps.Learners(response=learner, treatment=QUICK.treatment), "seed": 1}
    whole, table = (
        nps.estimate(data, **columns, **options, missing=missing, bootstrap=100).table
        for data in (cohort(), with_gaps("common", missing))
    )
    assert (abs(table["est"] - whole["est"]) <= 2 * whole["se"] + 1e-12).all()
