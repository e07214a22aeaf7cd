"""A third of the outcomes missing at random, with either model wrong; and multiple imputation."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.dummy import DummyRegressor

import npsaci_r as nps
from validation.field.rows import Row, fit, peer_share, row

_IMPUTATIONS = 5


def _draw(clusters: int, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """The direct effect is 1 on average and grows with x. So does the chance of going missing, most if treated."""
    cluster = np.repeat(np.arange(clusters), size)
    x, own = rng.uniform(-1.7, 1.7, len(cluster)), rng.integers(2, size=len(cluster))
    noise = rng.normal(0, 0.3, clusters)[cluster] + rng.normal(size=len(x))
    outcome = own * (1 + 0.8 * x) + 0.5 * peer_share(own, cluster) + 0.5 * x + noise
    lost = rng.random(len(x)) < expit(-0.8 + np.where(own, 1.0, 0.5) * x)
    return pd.DataFrame({"id": cluster, "A": own, "x": x, "Y": np.where(lost, np.nan, outcome)})


def _adjusted(learners: Any, missing: str, rng: np.random.Generator) -> list[Row]:
    question: dict[str, Any] = {
        "design": nps.Bernoulli(0.5),
        "policy": nps.TypeB(0.5),
        "learners": learners,
        "missing": missing,
    }
    return [row(fit(_draw(200, 6, rng), rng, response="Y", covariates=["x"], **question).table, "de", 0, 1.0)]


def _small_trial(rng: np.random.Generator) -> list[Row]:
    return [
        row(
            fit(
                _draw(30, 30, rng), rng, response="Y", covariates=["x"], design=nps.Bernoulli(0.5), missing="adjust"
            ).table,
            "de",
            0,
            1.0,
        )
    ]


def _imputed(rng: np.random.Generator) -> list[Row]:
    """By Bayesian linear regression on treatment, the peers' share, x and its product with treatment."""
    data, copies = _draw(50, 12, rng), []
    design = np.column_stack(
        [
            np.ones(len(data)),
            data["A"],
            peer_share(data["A"].to_numpy(), data["id"].to_numpy()),
            data["x"],
            data["x"] * data["A"],
        ]
    )
    seen = data["Y"].notna().to_numpy()
    slopes, squares, *_ = np.linalg.lstsq(design[seen], data["Y"][seen])
    for number in range(1, _IMPUTATIONS + 1):
        variance = squares[0] / rng.chisquare(seen.sum() - 5)
        drawn = rng.multivariate_normal(slopes, variance * np.linalg.inv(design[seen].T @ design[seen]))
        copies.append(
            data.assign(copy=number, Y=np.where(seen, data["Y"], rng.normal(design @ drawn, np.sqrt(variance))))
        )
    table = fit(
        pd.concat(copies), rng, response="Y", covariates=["x"], design=nps.Bernoulli(0.5), imputation="copy"
    ).table
    return [row(table, "de", 0, 1.0), row(table, "mu_0", 0, 0.25)]


SCENARIOS: dict[str, Any] = {
    "dropped": partial(_adjusted, "native", "drop"),
    "adjusted": partial(_adjusted, "native", "adjust"),
    "adjusted, with a constant outcome model": partial(
        _adjusted, nps.Learners("native", response=DummyRegressor()), "adjust"
    ),
    "adjusted, with a constant model of who is missing": partial(
        _adjusted, nps.Learners("native", missing=DummyRegressor()), "adjust"
    ),
    "adjusted, trial of 30 clusters": _small_trial,
    f"{_IMPUTATIONS} imputations, trial of 50 clusters": _imputed,
}
