"""Rates from each form of data, with few events too; and the contacts of an index case.

A person's hazard is multiplied by their age, their treatment, their peers' treated share, and gamma frailties of
their own and of their cluster, so counts are overdispersed. Treatment and age also change the time at risk. The truth
is from a million people whose outcomes are all seen.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import npsaci_r as nps
from npsaci_r.arrays import Array
from validation.field.rows import Row, Scenario, fit, peer_share, row

_COHORT_SIZE = 4
_COVERAGES = [0.4, 0.6]
_PROTECTED = 0.05  # the time after an episode that is not at risk
_PEOPLE_FOR_TRUTH = 1_000_000
_FORMS: dict[str, dict[str, Any]] = {
    "count": {"response": "events", "person_time": "years"},
    "censored time": {"outcome": nps.Rate(1)},
    "start-stop": {"start": "from", "person": "person"},
}


def _hazard(base: float, treated: Array, share: Array, age: Array, shared: Array, rng: np.random.Generator) -> Array:
    own = rng.gamma(2, 1 / 2, len(age))
    return base * np.exp(0.3 * age) * 0.6**treated * (1 - 0.3 * share) * own * shared


def _cluster_frailty(count: int, rng: np.random.Generator) -> Array:
    """Its coefficient of variation is 0.25."""
    return rng.gamma(16, 1 / 16, count)


def _stay(treated: Array, age: Array, rng: np.random.Generator) -> Array:
    return rng.uniform(0.2, 1, len(age)) * (1 + 0.4 * treated) * np.exp(0.15 * age)


def _episodes(hazard: Array, stay: Array, rng: np.random.Generator) -> pd.DataFrame:
    """Return start-stop rows. People enter late, and are not at risk for a while after each episode."""
    person = np.arange(len(hazard))
    start = rng.uniform(0, 0.3, len(hazard))
    end = start + stay
    blocks = []
    while len(person):
        episode = start + rng.exponential(1 / hazard[person])
        is_ill = episode < end[person]
        blocks.append(
            pd.DataFrame({"person": person, "from": start, "Y": np.minimum(episode, end[person]), "D": is_ill})
        )
        goes_on = episode + _PROTECTED < end[person]
        person = person[goes_on]
        start = episode[goes_on] + _PROTECTED
    return pd.concat(blocks, ignore_index=True)


def _data(form: str, base: float, cluster: Array, treated: Array, age: Array, rng: np.random.Generator) -> pd.DataFrame:
    shared = _cluster_frailty(cluster.max() + 1, rng)[cluster]
    hazard = _hazard(base, treated, peer_share(treated, cluster), age, shared, rng)
    people = pd.DataFrame({"id": cluster, "A": treated, "age": age})
    if form == "censored time":
        event_time = rng.exponential(1 / hazard)
        exit_time = np.minimum(rng.exponential(2.5 * (1 + treated) * np.exp(-0.3 * age)), 1.5)
        return people.assign(Y=np.minimum(event_time, exit_time), D=event_time < exit_time)
    stay = _stay(treated, age, rng)
    if form == "count":
        return people.assign(events=rng.poisson(hazard * stay), years=stay)
    return _episodes(hazard, stay, rng).join(people, on="person")


@cache
def _true_means(form: str, base: float, treated: int, coverage: float) -> Array:
    """Return the mean events and time at risk of someone whose peers are each treated with this probability."""
    rng = np.random.default_rng(0)
    age = rng.normal(size=_PEOPLE_FOR_TRUTH)
    own = np.full(len(age), treated)
    share = rng.binomial(_COHORT_SIZE - 1, coverage, len(age)) / (_COHORT_SIZE - 1)
    hazard = _hazard(base, own, share, age, _cluster_frailty(len(age), rng), rng)
    if form == "censored time":
        time = -np.expm1(-hazard) / hazard
    elif form == "count":
        time = _stay(own, age, rng)
    else:
        rows = _episodes(hazard, _stay(own, age, rng), rng)
        time = np.bincount(rows["person"], rows["Y"] - rows["from"]).astype(float)
    return np.array([np.mean(hazard * time), time.mean()])


def _true_rate(form: str, base: float, own: float, coverage: float) -> float:
    """`own` is the probability that the person themselves is treated."""
    weights = {1: own, 0: 1 - own}
    events, time = sum(weight * _true_means(form, base, a, coverage) for a, weight in weights.items() if weight)  # type: ignore[misc]
    return float(events / time)


def _trial(form: str, clusters: int, size: int, base: float, rng: np.random.Generator) -> list[Row]:
    """A cluster-randomised trial. Sizes run from a half of `size` to one and a half times it."""
    cluster = np.repeat(np.arange(clusters), rng.integers(size // 2, size + size // 2 + 1, clusters))
    data = _data(form, base, cluster, cluster % 2, rng.normal(size=len(cluster)), rng)
    result = fit(data, rng, design=nps.ClusterRandomized(), covariates=["age"], **_FORMS[form])
    control, treated = (_true_rate(form, base, arm, arm) for arm in (0, 1))
    ratio = row(result.effects("ratio"), "oe", -1, treated / control, "rate ratio")
    rows = [
        row(result.table, "mu", 0, control, "control rate"),
        row(result.table, "mu", 1, treated, "treated rate"),
        row(result.table, "oe", 1, treated - control, "rate difference"),
    ]
    if base < 0.1:
        del ratio["est"]  # it may be 0 or infinite, and so has no bias
        return [*rows, ratio]
    return [*rows, ratio | {name: np.log(ratio[name]) for name in ("est", "PCL", "PCU", "truth")}]


def _cohort(form: str, rng: np.random.Generator) -> list[Row]:
    """An observational study of 150 households, in which the old are treated more."""
    cluster = np.repeat(np.arange(150), _COHORT_SIZE)
    age = rng.normal(size=len(cluster))
    treated = (rng.random(len(cluster)) < expit(0.6 * age)) * 1
    data = _data(form, 1.5, cluster, treated, age, rng)
    table = fit(data, rng, policy=nps.TypeB(_COVERAGES), covariates=["age"], **_FORMS[form]).table
    low, high = _COVERAGES
    rate = partial(_true_rate, form, 1.5)
    return [
        row(table, "mu", 0, rate(low, low)),
        row(table, "de", 0, rate(1, low) - rate(0, low)),
        row(table, "se_0", 1, rate(0, high) - rate(0, low)),
        row(table, "oe", 1, rate(high, high) - rate(low, low)),
    ]


def _contacts(households: int, is_trial: bool, rng: np.random.Generator) -> list[Row]:
    """Each index case has 1 to 4 contacts. Older ones are more infectious, and outside a trial are treated more."""
    cluster = np.repeat(np.arange(households), rng.integers(2, 6, households))
    is_index = np.diff(cluster, prepend=-1) > 0
    age = rng.normal(size=len(cluster))
    if is_trial:
        treated = is_index * (cluster % 2)
        options = {"design": nps.ClusterRandomized(), "eligible": "index"}
    else:
        treated = (rng.random(len(cluster)) < expit(0.6 * age)) * 1
        options = {"policy": nps.TypeB([0, 1]), "peers": nps.Among("index"), "weights": "exposure"}
    # The mean of the first factor is 0.3, and that of the household's own is 1.
    of_household = 0.6 * expit(age[is_index]) * rng.uniform(0.4, 1.6, households) * (1 - 0.4 * treated[is_index])
    is_ill = rng.random(len(cluster)) < of_household[cluster] * (1 - 0.5 * treated)
    data = pd.DataFrame({"id": cluster, "A": treated, "age": age, "index": is_index, "contact": ~is_index})
    data["Y"] = np.where(is_index, np.nan, is_ill)
    table = fit(data, rng, response="Y", at_risk="contact", covariates=["age"], **options).table
    mean, effect = ("mu", "oe") if is_trial else ("mu_0", "se_0")
    return [
        row(table, mean, 0, 0.3, "risk, index case untreated"),
        row(table, effect, 1, -0.12, "effect of treating the index case"),
    ]


# The estimator for few clusters is several times as quick as cross-fitting.
SMALL: dict[str, Scenario] = {
    **{f"{form}; trial of 12 clusters": partial(_trial, form, 12, 30, 1.5) for form in _FORMS},
    "count; trial of 40 clusters": partial(_trial, "count", 40, 10, 1.5),
    "few events: 3 and 2 expected; count": partial(_trial, "count", 20, 20, 0.023),
    "few events: 1 and 0.4 expected; censored time": partial(_trial, "censored time", 20, 20, 0.006),
    "contacts; trial of 60 households": partial(_contacts, 60, True),
}
CROSS_FITTED: dict[str, Scenario] = {
    **{f"{form}; trial of 200 clusters": partial(_trial, form, 200, 4, 1.5) for form in _FORMS},
    **{f"{form}; confounded cohort": partial(_cohort, form) for form in _FORMS},
    "few events: 3 and 2 expected; count, 200 clusters": partial(_trial, "count", 200, 4, 0.0115),
    "contacts; 200 households, confounded": partial(_contacts, 200, False),
}
