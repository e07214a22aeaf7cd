"""Synthetic trials that follow a plan, analysed by `estimate` itself."""

import contextlib
import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtr

from npsaci_r.api import estimate
from npsaci_r.arrays import Array, starts_of
from npsaci_r.designs.trial_designs import Blocked, ClusterRandomized, TwoStage
from npsaci_r.messages import InputError
from npsaci_r.outcomes import Risk
from npsaci_r.planning.assumptions import Assumptions


def draw_trial(assumed: Assumptions, clusters: Array, rng: np.random.Generator) -> pd.DataFrame:
    """`clusters` is the number in each arm. A cluster's treated and untreated share one random effect."""
    share = np.repeat(assumed.shares, clusters.astype(int))
    sizes, effect = rng.choice(assumed.sizes, len(share)), rng.normal(size=len(share))
    cluster = np.repeat(np.arange(len(share)), sizes)
    treated = np.arange(len(cluster)) - starts_of(sizes)[cluster] < np.floor(sizes * share + 0.5 + 1e-9)[cluster]
    means, own = assumed.means(share), (cluster, 1 - treated)
    between, within = assumed.variances(means)
    if assumed.sd is None:
        size = within / np.maximum(between, 1e-8)
        risk = np.clip(betaincinv(means * size, (1 - means) * size, ndtr(effect)[:, None]), 0, 1 - 1e-9)[own]
        quantile = rng.random(len(cluster))
        outcome = (quantile < risk) * 1.0
        error = (outcome - risk) / np.sqrt(within[own])
    else:
        error = rng.normal(size=len(cluster))
        outcome = (means + np.sqrt(between) * effect[:, None])[own] + np.sqrt(within[own]) * error
    data = pd.DataFrame({"cluster": cluster, "arm": share[cluster], "treated": treated * 1})
    if assumed.r_squared:
        signal, noise = np.sqrt(assumed.r_squared), np.sqrt(1 - assumed.r_squared)
        data["of_person"] = signal * error + noise * rng.normal(size=len(cluster))
        data["of_cluster"] = (signal * effect + noise * rng.normal(size=len(share)))[cluster]
    if assumed.tau is None:
        return data.assign(response=np.where(rng.random(len(cluster)) < assumed.lost, np.nan, outcome))
    time = np.log1p(-quantile) / np.minimum(np.log1p(-risk), -1e-12)
    followed = np.minimum(rng.random(len(cluster)) / max(assumed.lost, 1e-12), 1)
    return data.assign(time=assumed.tau * np.minimum(time, followed), event=(time <= followed) * 1)


def rejections(
    assumed: Assumptions, clusters: Array, rows: list[tuple[str, int]], seed: Any, options: dict[str, Any]
) -> Array:
    """For one trial and each (estimand, arm): whether its confidence interval leaves out 0, and its estimate."""
    rng = np.random.default_rng(seed)
    data, mixed = draw_trial(assumed, clusters, rng), (assumed.shares % 1).any()
    usual: dict[str, Any] = (
        {"response": "response"}
        if assumed.tau is None
        else {"time": "time", "event": "event", "outcome": Risk(assumed.tau)}
    )
    usual |= {
        "cluster": "cluster",
        "treatment": "treated",
        "covariates": [name for name in data if name.startswith("of_")],
    }
    usual["design"] = Blocked() if len(clusters) == 1 else TwoStage("arm") if mixed else ClusterRandomized()
    usual |= {
        "missing": "drop",
        "learners": "native",
        "bootstrap": 100,
        "progress": False,
        "seed": int(rng.integers(2**31)),
    }
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            table = estimate(data, **usual | options).table
        except InputError:
            if options.keys() - {"level"}:
                raise
            return np.array([[0, np.nan]] * len(rows))  # such as a trial without any event
    found = [table[table["estimand"] == name].iloc[arm] for name, arm in rows]
    return np.array([[row["PCL"] > 0 or row["PCU"] < 0, row["est"]] for row in found])
