"""Every two features of real studies together, on synthetic data in which treatment does nothing.

The baseline risk differs by eligibility, stratum, size, subgroup and missingness. Each analysis must find no effect, or
be refused by name.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import npsaci_r as nps
from npsaci_r.presentation.plots import draw
from tests.helpers import covering_cases
from validation.field.rows import fixed_counts

TIMES = {"time": "days", "event": "ill", "outcome": nps.Risk(300)}
DATES = TIMES | {"time": "left", "origin": "entered"}
FEATURES = {
    "design": {
        "observational": {"policy": nps.TypeB([0.4, 0.6])},
        "tilted": {"policy": nps.CIPS([1, 2])},
        "blocked": {"design": nps.Blocked(strata="group")},
        "two-stage": {"design": nps.TwoStage("arm", strata="stratum")},
        "whole": {"design": nps.ClusterRandomized("stratum")},
    },
    "clusters": {"few": {}, "many": {}},
    "outcome": {
        "times": TIMES,
        "competing": TIMES | {"event": "cause", "competing_values": [2]},
        "dates": DATES,
        "binary": {"response": "ill"},
        "continuous": {"response": "score"},
    },
    "timing": {"baseline": {}, "landmark": {"treatment": None, "treatment_time": "dosed", "landmark": 30}},
    "eligible": {"everyone": {}, "some": {"eligible": "can"}},
    "peers": {"cluster": {}, "sharing": {"peers": nps.Sharing("home")}, "among": {"peers": nps.Among("group")}},
    "missing": {"complete": {}, "adjust": {"missing": "adjust"}, "imputed": {"imputation": "copy"}},
    "average": {"clusters": {}, "people": {"average": "people"}, "weights": {"sample_weight": "w"}},
    "subgroups": {"all": {}, "by": {"by": "group"}},
    "uptake": {"assigned": {}, "taken": {"uptake": "took"}},
    "fitting": {"plain": {}, "splits": {"splits": 2, "weights": "exposure", "labels": {"cluster": "village"}}},
}
COHORTS = ("observational", "tilted")
REFUSED = [
    (lambda case: case["timing"] == "landmark" and case["outcome"] in ("binary", "continuous"), "landmark"),
    (lambda case: case["timing"] == "landmark" and case["design"] not in COHORTS, "landmark|treatment_time"),
    (lambda case: case["uptake"] == "taken" and case["design"] in COHORTS, "uptake"),
]


def data_for(case):
    rng, count = np.random.default_rng(len(str(case))), 40 if case["clusters"] == "few" else 96
    sizes, stratum = 4 * rng.integers(2, 5, count), np.arange(count) % 2
    arm = np.arange(count) // 2 % 4 < 1 + 2 * stratum
    cluster = np.repeat(np.arange(count), sizes)
    place = np.arange(len(cluster)) - np.searchsorted(cluster, cluster)
    can, group, x = (place >= 4) | (case["eligible"] == "everyone"), place % 2, rng.uniform(-1, 1, len(cluster))
    own = np.zeros(len(x), dtype=int)
    if case["design"] in COHORTS:
        own = can & (rng.random(len(x)) < expit(0.7 * x + 0.8 * stratum[cluster] - 0.4))
    elif case["design"] == "blocked":
        for each in (0, 1):
            rows = can & (group == each)
            own[rows] = fixed_counts(np.full(count, 0.35 + 0.3 * each), np.bincount(cluster[rows]), rng)
    else:
        own[can] = fixed_counts(arm if case["design"] == "whole" else 0.25 + 0.5 * arm, np.bincount(cluster[can]), rng)
    baseline = -1 + x + 1.2 * (stratum[cluster] + ~can) - 0.8 * group + 0.1 * (sizes[cluster] - 12)
    time, followed = np.ceil(300 * rng.exponential(np.exp(-0.7 * baseline))), np.ceil(rng.uniform(150, 900, len(x)))
    dosed = np.where(own, rng.integers(1, 30, len(x)), np.nan)
    data = pd.DataFrame(
        {"id": cluster, "stratum": stratum[cluster], "arm": arm[cluster], "A": own * 1, "can": can, "x": x}
    )
    data = data.assign(group=group, home=place // 4, w=1 + group, took=own * (rng.random(len(x)) < expit(1 + baseline)))
    data = data.assign(
        days=np.minimum(time, followed), ill=(time <= followed) * 1.0, score=baseline + rng.normal(size=len(x))
    )
    data = data.assign(
        cause=data["ill"] * rng.choice([1, 1, 2], len(x)), dosed=np.where(dosed < data["days"], dosed, np.nan)
    )
    data["entered"] = pd.Timestamp("2021-01-01") + pd.to_timedelta(cluster, "D")
    data["left"] = data["entered"] + pd.to_timedelta(data["days"], "D")
    if case["outcome"] == "dates":
        data["dosed"] = data["entered"] + pd.to_timedelta(data["dosed"], "D")
    if case["missing"] == "adjust":
        outcomes = ["days", "left", "ill", "cause", "score"]
        data.loc[rng.random(len(x)) < expit(-1.5 + 1.5 * x * own), outcomes] = None
    if case["missing"] == "imputed":
        data = pd.concat(data.assign(copy=each, x=x + rng.normal(0, 0.1, len(x))) for each in (1, 2))
    return data


@pytest.mark.parametrize("case", covering_cases(FEATURES, REFUSED), ids=lambda case: " ".join(case.values()))
def test_no_effect_is_found(case, tmp_path):
    options = {
        "cluster": "id",
        "treatment": "A",
        "covariates": ["x", "group"] + ["stratum"] * (case["design"] in COHORTS),
    }
    options |= {"learners": "native", "folds": 2, "seed": 1, "bootstrap": 100}
    options |= dict(itertools.chain(*(FEATURES[feature][level].items() for feature, level in case.items())))
    if words := [word for applies, word in REFUSED if applies(case)]:
        with pytest.raises(nps.InputError, match="|".join(words)):
            nps.estimate(data_for(case), **options)
        return

    result = nps.estimate(data_for(case), **options)
    rows = result.confint(0.9995)
    effects = rows[~rows["estimand"].str.startswith("mu") & (rows["se"] > 0)]
    assert len(effects) and effects[effects["PCL"] * effects["PCU"] > 0].empty

    result.save(path := tmp_path / f"result.{('csv', 'parquet', 'rds')[len(str(case)) % 3]}")
    loaded = nps.load(path)
    pd.testing.assert_frame_equal(loaded.table, result.table)
    assert repr(loaded) == repr(result) and loaded.explain() == result.explain() and draw(loaded, None).axes
