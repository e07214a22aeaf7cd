"""Treatment during follow-up, peers within clusters, outbreaks, and decisions from a curve."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import expit

import npsaci_r as nps
from validation.field.rows import Row, fit, fixed_counts, peer_share, row


def _landmark(rng: np.random.Generator) -> list[Row]:
    data = nps.datasets.registry(300, int(rng.integers(2**31)), protection=0)
    columns: dict[str, Any] = {
        "cluster": "village",
        "time": "left_on",
        "event": "infected",
        "origin": "enrolled",
        "covariates": ["age"],
    }
    columns |= {"treatment": None, "treatment_time": "vaccinated_on", "landmark": 60}
    table = fit(data, rng, **columns, policy=nps.TypeB([0.4, 0.6]), outcome=nps.Risk(360)).table
    return [row(table, "de", 1, 0.0), row(table, "se_0", 1, 0.0)]


def _friends(rng: np.random.Generator) -> list[Row]:
    """Half of each of 40 villages of 100 is treated. The mean is quadratic in the treated share of 2 to 6 friends."""
    cluster, own = np.repeat(np.arange(40), 100), fixed_counts(np.full(40, 0.5), np.full(40, 100), rng)
    counts, x = rng.integers(2, 7, len(own)), rng.normal(size=len(own))
    person = np.repeat(np.arange(len(own)), counts)
    steps = rng.random((len(own), 99)).argsort(axis=1)[:, :6][np.arange(6) < counts[:, None]] + 1
    friend = 100 * cluster[person] + (person + steps) % 100
    share = np.bincount(person, own[friend]) / counts
    outcome = -0.2 * own - 0.4 * share**2 + 0.3 * x + rng.normal(0, 0.2, 40)[cluster] + rng.normal(0, 0.5, len(own))
    data = pd.DataFrame({"id": cluster, "person": np.arange(len(own)), "A": own, "x": x, "Y": outcome})
    question: dict[str, Any] = {
        "design": nps.Blocked(),
        "peers": nps.Network(pd.DataFrame({"person": person, "friend": friend})),
    }
    table = fit(
        data, rng, response="Y", covariates=["x"], person="person", policy=nps.TypeB([0.35, 0.6]), **question
    ).table
    squares = [alpha**2 + alpha * (1 - alpha) * np.mean(1 / np.arange(2, 7)) for alpha in (0.35, 0.6)]
    return [row(table, "de", 1, -0.2), row(table, "se_0", 1, -0.4 * (squares[1] - squares[0]))]


def _neighbours(rng: np.random.Generator) -> list[Row]:
    """150 villages of 20 on a unit square each. The risk is linear in the treated share of those within 0.25."""
    cluster, x = np.repeat(np.arange(150), 20), rng.uniform(-1, 1, 3000)
    own, places = (
        (rng.random(3000) < expit(0.7 * x + rng.normal(0, 0.4, 150)[cluster])) * 1,
        rng.random((3000, 2)) + 5 * cluster[:, None],
    )
    pairs = KDTree(places).query_pairs(0.25, output_type="ndarray")
    near = sparse.csr_array((np.ones(2 * len(pairs)), (pairs.ravel(), pairs[:, ::-1].ravel())), (3000, 3000))
    risk = (
        0.5
        + 0.12 * x
        + rng.uniform(-0.05, 0.05, 150)[cluster]
        - 0.1 * own
        - 0.2 * (near @ own) / np.maximum(near.sum(axis=1), 1)
    )
    time, followed = rng.random(3000) / risk, np.minimum(rng.exponential(4 * np.exp(-0.4 * x)), 1.05)
    data = pd.DataFrame(
        {
            "id": cluster,
            "Y": np.minimum(time, followed),
            "D": time <= followed,
            "A": own,
            "x": x,
            "east": places[:, 0],
            "north": places[:, 1],
        }
    )
    question: dict[str, Any] = {
        "peers": nps.Nearby(["east", "north"], 0.25),
        "weights": "exposure",
        "policy": nps.TypeB([0.35, 0.65]),
    }
    table = fit(data, rng, covariates=["x"], outcome=nps.Risk(1), **question).table
    return [row(table, "de", 1, -0.1), row(table, "se_0", 1, -0.2 * 0.3 * _share_with_neighbours())]


@cache
def _share_with_neighbours() -> float:
    places = np.random.default_rng(0).random((20_000, 20, 2))
    return float((np.linalg.norm(places[:, 1:] - places[:, :1], axis=2) <= 0.25).any(axis=1).mean())


_ALPHAS, _RISK = nps.TypeB([0.35, 0.6]), nps.Risk(110)


@cache
def _outbreak_truth(design: nps.datasets.OutbreakDesign) -> pd.Series:
    return design.truth(_ALPHAS, _RISK, 100_000).query("theta == 0.6").set_index("estimand")["truth"]


def _outbreak(design: nps.datasets.OutbreakDesign, weights: str, rng: np.random.Generator) -> list[Row]:
    data = design.sample(int(rng.integers(2**31)))
    result = fit(data, rng, covariates=["child", "crowding"], policy=_ALPHAS, outcome=_RISK, weights=weights)
    rows = [row(result.table, name, 1, _outbreak_truth(design)[name]) for name in ("mu", "de", "se_0")]
    warned = any("which peers" in each for each in result.diagnostics.warnings)
    return rows + [{"estimand": "warned", "rate": warned}] * (weights == "exposure")


def _decisions(rng: np.random.Generator) -> list[Row]:
    """Under Type B the risk is 0.6 - 0.45 alpha, of which 0.15 alpha is direct."""
    cluster = np.repeat(np.arange(500), rng.integers(3, 8, 500))
    x = rng.uniform(-1, 1, len(cluster))
    own = (rng.random(len(x)) < expit(0.6 * x + rng.normal(0, 0.8, 500)[cluster])) * 1
    risk = 0.6 + 0.1 * x - 0.15 * own - 0.3 * peer_share(own, cluster)
    data = pd.DataFrame({"id": cluster, "A": own, "x": x, "Y": rng.random(len(x)) < risk})
    result = fit(data, rng, response="Y", covariates=["x"], policy=nps.TypeB(np.arange(4, 17) / 20, 0.3))
    needed = [
        result.coverage_needed(mean=0.6 - 0.45 * 0.5).assign(estimand="coverage for a mean"),
        result.coverage_needed(reduction=0.45 * 0.2 / (0.6 - 0.45 * 0.3)).assign(estimand="coverage for a reduction"),
    ]
    averted, truths = (
        result.cases_averted().query("theta == 0.6"),
        {"total": 135, "direct": 45, "spillover": 90, "per_person_treated": 0.45},
    )
    return [row(each, each["estimand"][0], 0, 0.5) for each in needed] + [
        row(averted, name, 0, truth, f"cases averted, {name}") for name, truth in truths.items()
    ]


LANDMARK: dict[str, Any] = {"a useless vaccine, landmark at day 60": _landmark}
PEERS: dict[str, Any] = {"blocked trial with friends": _friends, "cohort with distances and censoring": _neighbours}
DECISIONS: dict[str, Any] = {"500 households": _decisions}
OUTBREAKS: dict[str, Any] = {
    f"{name}, {weights} weights": partial(_outbreak, design, weights)
    for name, design in (
        ("peers alike", nps.datasets.OutbreakDesign(250)),
        ("children infect", nps.datasets.OutbreakDesign(250, child_infectiousness=20)),
    )
    for weights in ("allocation", "exposure")
}
