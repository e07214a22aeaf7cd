"""The planning formula's power, beside that of the estimator on trials drawn from the plan."""

from functools import cache, partial
from typing import Any

import numpy as np

import npsaci_r as nps
from npsaci_r.planning.plan import Plan
from validation.field.rows import Row

_TWO_STAGE = {0: (None, 0.30), 0.6: (0.12, 0.21)}
_PLANS: dict[str, dict[str, Any]] = {
    "cluster trial, 8 clusters, continuous": {
        "arms": {0: 10, 1: 8.2},
        "sd": 3,
        "cluster_size": 30,
        "icc": 0.05,
        "clusters": 8,
    },
    "cluster trial, 12 clusters, binary": {"arms": {0: 0.4, 1: 0.25}, "cluster_size": 50, "icc": 0.02, "clusters": 12},
    "cluster trial, rare, by cv": {"arms": {0: 0.06, 1: 0.03}, "cluster_size": 100, "cv": 0.25, "clusters": 20},
    "cluster trial, unequal sizes and arms": {
        "arms": {0: 0.3, 1: 0.2},
        "cluster_size": [8, 15, 20, 60],
        "icc": 0.04,
        "clusters": 48,
        "allocation": {0: 2, 1: 1},
    },
    "cluster trial, censored, partial uptake": {
        "arms": {0: 0.35, 1: 0.2},
        "cluster_size": 25,
        "icc": 0.03,
        "clusters": 30,
        "tau": 365,
        "lost": 0.3,
        "uptake": 0.8,
    },
    "cluster trial, covariates": {
        "arms": {0: 0, 1: 0.25},
        "sd": 1,
        "cluster_size": 20,
        "icc": 0.1,
        "clusters": 24,
        "r_squared": 0.5,
    },
    "cluster trial, 100 clusters": {"arms": {0: 0, 1: 0.2}, "sd": 1, "cluster_size": 8, "icc": 0.05, "clusters": 100},
    "blocked, 6 clusters, continuous": {
        "arms": {0.5: (0.45, 0)},
        "sd": 1,
        "cluster_size": 30,
        "icc": 0.2,
        "clusters": 6,
    },
    "blocked, binary, loss": {
        "arms": {0.3: (0.2, 0.3)},
        "cluster_size": [20, 40],
        "icc": 0.05,
        "clusters": 25,
        "lost": 0.2,
    },
    "two-stage, binary": {"arms": _TWO_STAGE, "cluster_size": 20, "icc": 0.04, "clusters": 50},
    "two-stage, censored, 16 clusters": {
        "arms": _TWO_STAGE,
        "cluster_size": 60,
        "icc": 0.02,
        "clusters": 16,
        "tau": 1,
        "lost": 0.1,
    },
    "two-stage, three arms, continuous": {
        "arms": {0.25: (5, 5.6), 0.5: (4.7, 5.2), 0.75: (4.4, 4.8)},
        "sd": 2,
        "cluster_size": 24,
        "icc": 0.05,
        "clusters": 36,
        "r_squared": 0.2,
    },
}


@cache
def _plan(name: str) -> Plan:
    return nps.plan_trial(**_PLANS[name])


def _scenario(name: str, rng: np.random.Generator) -> list[Row]:
    table = _plan(name).simulate(1, seed=int(rng.integers(2**31)), progress=False)
    return [
        {"estimand": f"{each.estimand} at {each.theta:g}", "rate": each.power, "formula": each.formula}
        for each in table.itertuples()
    ]


SCENARIOS: dict[str, Any] = {name: partial(_scenario, name) for name in _PLANS}
