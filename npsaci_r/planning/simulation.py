"""Synthetic trials that follow a plan, analysed by `estimate` itself."""

import contextlib
import io
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv, ndtr

from npsaci_r.api import estimate
from npsaci_r.arrays import Array, starts_of
from npsaci_r.designs.trial_designs import Blocked, ClusterRandomized, TrialDesign, TwoStage
from npsaci_r.messages import InputError, NpsaciWarning
from npsaci_r.outcomes import Risk
from npsaci_r.planning.assumptions import Assumptions
from npsaci_r.text import Notice, Text

_REFUSALS_TO_STOP = 50


def draw_trial(assumed: Assumptions, clusters: Array, rng: np.random.Generator) -> pd.DataFrame:
    """`clusters` is the number in each arm. A cluster's treated and untreated share one random effect."""
    share = np.repeat(assumed.shares, clusters.astype(int))
    sizes, effect = rng.choice(assumed.sizes, len(share)), rng.normal(size=len(share))
    cluster = np.repeat(np.arange(len(share)), sizes)
    treated = np.arange(len(cluster)) - starts_of(sizes)[cluster] < np.floor(sizes * share + 0.5 + 1e-9)[cluster]
    means, own = assumed.means(share), (cluster, 1 - treated)
    between, within = assumed.variances(means)
    if assumed.person_time is not None:
        shape = means**2 / np.maximum(between, 1e-8 * means**2)
        rate = (means * gammaincinv(shape, ndtr(effect)[:, None]) / shape)[own]
        outcome = rng.poisson(rate * assumed.person_time)
        error = (outcome / assumed.person_time - rate) / np.sqrt(within[own])
    elif assumed.is_risk:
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
    if assumed.person_time is not None:
        data["person_time"] = assumed.person_time
    if assumed.tau is None:
        return data.assign(response=np.where(rng.random(len(cluster)) < assumed.lost, np.nan, outcome))
    time = np.log1p(-quantile) / np.minimum(np.log1p(-risk), -1e-12)
    followed = np.minimum(rng.random(len(cluster)) / max(assumed.lost, 1e-12), 1)
    return data.assign(time=assumed.tau * np.minimum(time, followed), event=(time <= followed) * 1)


def analysed_trial(
    assumed: Assumptions, clusters: Array, effects: list[tuple[str, int]], seed: Any, options: dict[str, Any]
) -> Array | InputError:
    """Return one synthetic trial's estimates and limits, as (effects, 3), or the error that refused its analysis.

    Args:
        assumed: What the trial is like.
        clusters: The number in each arm.
        effects: The estimand and the arm's position of each effect.
        seed: Decides the trial.
        options: Arguments of `estimate`, which override the usual ones.
    """
    rng = np.random.default_rng(seed)
    data = draw_trial(assumed, clusters, rng)
    usual: dict[str, Any] = {
        "cluster": "cluster",
        "treatment": "treated",
        "covariates": [name for name in data if name.startswith("of_")],
        "design": _design(assumed),
        "missing": "drop",
        "learners": "native",
        "bootstrap": 100,
        "progress": False,
        "seed": int(rng.integers(2**31)),
    }
    if assumed.person_time is not None:
        usual["person_time"] = "person_time"
    if assumed.tau is None:
        usual["response"] = "response"
    else:
        usual |= {"time": "time", "event": "event", "outcome": Risk(assumed.tau)}
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            table = estimate(data, **usual | options).table
        except InputError as error:
            return error
    return np.array([table.loc[table["estimand"] == name, ["est", "PCL", "PCU"]].iloc[arm] for name, arm in effects])


def _design(assumed: Assumptions) -> TrialDesign:
    if assumed.names:
        return ClusterRandomized(arm="arm", control=0)
    if len(assumed.shares) == 1:
        return Blocked()
    if (assumed.shares % 1).any():
        return TwoStage("arm")
    return ClusterRandomized()


def tally(trials: Iterable[Array | InputError]) -> tuple[Array, Array]:
    """Return each effect's power and mean estimate.

    One trial may be refused by bad luck, as when it has no event, and it then shows no effect. If all are refused, the
    fault is in the plan or the options.

    Args:
        trials: What `analysed_trial` returned for each.
    """
    analysed: list[Array] = []
    refusals: list[InputError] = []
    for trial in trials:
        if isinstance(trial, InputError):
            refusals.append(trial)
        else:
            analysed.append(trial)
        if not analysed and len(refusals) == _REFUSALS_TO_STOP:
            break
    if not analysed:
        template = "The analysis refused each of the {count:,} synthetic trials that were tried: {error}"
        raise InputError(Text(template, count=len(refusals), error=refusals[0]))

    count = len(analysed) + len(refusals)
    estimates, lower, upper = np.moveaxis(np.array(analysed), 2, 0)
    if refusals:
        template = (
            "The analysis refused {refused:,} of the {count:,} synthetic trials, which count as showing no effect. The "
            "first said: {error}"
        )
        _warn(Notice("refused-trials", template, refused=len(refusals), count=count, error=refusals[0]))
    if without_interval := np.isnan(lower).sum(axis=0).max():
        template = (
            "In {lacking:,} of the {count:,} synthetic trials, the data did not support a confidence interval for some "
            "effect. They count as not showing it."
        )
        _warn(Notice("trials-without-interval", template, lacking=without_interval, count=count))
    power = ((lower > 0) | (upper < 0)).sum(axis=0) / count
    return power, pd.DataFrame(estimates).mean().to_numpy()


def _warn(notice: Notice) -> None:
    warnings.warn(NpsaciWarning(notice), stacklevel=4)
