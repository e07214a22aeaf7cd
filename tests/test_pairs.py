"""Every two features together: each analysis runs, prints, plots, saves and loads, or is refused before any fit."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import npsaci_r as nps
from npsaci_r import analysis
from npsaci_r.presentation.plots import draw
from tests.helpers import QUICK, covering_cases, fit, small_trial


def coins(allocations, cluster, theta):
    return np.where(allocations == 1, theta, 1 - theta).prod(axis=1)


# The arms' shares, whether by coins, and the design.
DESIGNS = {
    "observational": ([0.4, 0.6], True, None),
    "coins": ([0.5], True, nps.Bernoulli("arm")),
    "blocked": ([0.5], False, nps.Blocked()),
    "counts": ([0, 0.3, 0.7], False, nps.TwoStage("arm")),
    "arm coins": ([0.3, 0.7], True, nps.TwoStage("arm", {0.3: 0.3, 0.7: 0.7})),
    "whole": ([0, 1], False, nps.ClusterRandomized()),
}
RESPONSE = {"time": None, "event": None, "outcome": None}
FEATURES = {
    "design": {name: {"design": design} for name, (_, _, design) in DESIGNS.items()},
    "policy": {
        each.name: {"policy": each}
        for each in (
            nps.TypeB([0.4, 0.6], 0.5),
            nps.TPB([0, 0.4]),
            nps.CIPS([1, 2]),
            nps.PPSS([0.4, 0.6], index="coverage"),
            nps.AsAssigned(),
            nps.CustomPolicy(coins, [0.4, 0.6]),
        )
    },
    "outcome": {
        "times": {"outcome": [nps.Risk([3, 6]), nps.RMST(6)]},
        "competing": {"event": "cause", "competing_values": [2], "outcome": nps.Risk(6)},
        "binary": RESPONSE | {"response": "D"},
        "signed": RESPONSE | {"response": "signed"},
    },
    "average": {"clusters": {}, "people": {"average": "people"}, "weights": {"sample_weight": "w"}},
    "subgroups": {"all": {}, "by": {"by": "x2"}},
    "confounding": {"none": {}, "confounded": {"confounding": nps.Confounding(person=[0.8, 1.25])}},
    "missing": {"complete": {}, "drop": {"missing": "drop"}, "impute": {"missing": "impute+drop"}},
    "learners": {
        "native": {"learners": "native"},
        "own": {"learners": nps.Learners(QUICK.event, QUICK.censoring, LogisticRegression(), LinearRegression())},
        "parametric": {"learners": nps.Learners("parametric", "parametric", nps.Glmer(nAGQ=0))},
    },
    "fitting": {
        "plain": {},
        "splits": {"splits": 2, "weights": "exposure"},
        "paper": {"bounded": False, "extrapolate": True},
    },
}
# What must be refused, and a word that the refusal must have.
REFUSED = [
    (lambda case: case["policy"] == "AsAssigned" and case["design"] == "observational", "design"),
    (lambda case: case["policy"] == "Custom" and case["fitting"] == "splits", "exposure"),
    (lambda case: case["confounding"] == "confounded" and case["design"] != "observational", "onfounding"),
    (lambda case: case["confounding"] == "confounded" and case["outcome"] == "signed", "onfounding"),
    (lambda case: case["confounding"] == "confounded" and case["policy"] in ("PPSS", "Custom"), "onfounding"),
]


def data_for(case):
    shares, by_coins, _ = DESIGNS[case["design"]]
    data = small_trial(shares, 72, (2, 5), by_coins, seed=len(str(case)))
    data = data.assign(cause=data["D"] * (1 + (data.index % 4 == 0)), signed=data["Z"] - 4)
    if case["missing"] != "complete":
        data = data.assign(x1=data["x1"].mask(data.index % 13 == 0))
        data[["D", "cause", "signed"]] = data[["D", "cause", "signed"]].mask(data["x1"] > 1.8)
    return data


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            case,
            id=" ".join(case.values()),
            marks=[pytest.mark.r("survival", "lme4")] * (case["learners"] == "parametric"),
        )
        for case in covering_cases(FEATURES, REFUSED)
    ],
)
def test_features_in_pairs(case, tmp_path, monkeypatch):
    options = {name: value for feature, level in case.items() for name, value in FEATURES[feature][level].items()}
    if words := [word for applies, word in REFUSED if applies(case)]:
        monkeypatch.delattr(analysis, "cross_fit")
        with pytest.raises(nps.InputError, match="|".join(words)):
            fit(data_for(case), **options)
        return

    result = fit(data_for(case), cache=tmp_path / "fits", keep_scores=True, **options)
    rows = result.table.merge(result.support)
    assert len(rows) == len(result.table) and np.isfinite(rows["est"][rows["supported"]]).all()
    assert (rows["se"].notna() == (rows["supported"] | (case["fitting"] == "paper"))).all()

    path = tmp_path / f"result.{('csv', 'parquet', 'rds')[len(str(case)) % 3]}"
    result.save(path)
    loaded = nps.load(path)
    for view in ("table", "support", *["sensitivity"] * (case["confounding"] == "confounded")):
        pd.testing.assert_frame_equal(getattr(loaded, view), getattr(result, view))
    assert repr(loaded) == repr(result) and loaded.explain() == result.explain()
    assert len(loaded.tidy()) >= len(rows) / 2 and draw(loaded, None).axes
