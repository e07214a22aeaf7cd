"""A vaccine that leaves few or no cases among the vaccinated; and rare events that come in clumps."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtri

import npsaci_r as nps
from npsaci_r.text import code_of
from validation.field.rows import Row, fit, fixed_counts, row

_PEOPLE, _UNTREATED_RISK, _FOLLOWED = 1600, 0.05, 0.9  # the last is the share of events that censoring leaves


def _scenario(cases: float, is_trial: bool, rng: np.random.Generator) -> list[Row]:
    """Risk varies with a confounder and between clusters, but not with coverage. Times are uniform and censored."""
    clusters = 40 if is_trial else 200
    sizes = np.full(clusters, _PEOPLE // clusters)
    cluster, x = np.repeat(np.arange(clusters), sizes), rng.uniform(-1, 1, _PEOPLE)
    own = (
        fixed_counts(np.full(clusters, 0.5), sizes, rng)
        if is_trial
        else (rng.random(_PEOPLE) < expit(0.6 * x + rng.normal(0, 0.4, clusters)[cluster])) * 1
    )
    treated_risk = cases / (_PEOPLE / 2 * _FOLLOWED)
    risk = np.where(own, treated_risk, _UNTREATED_RISK) * (1 + 0.5 * x) * rng.gamma(5, 0.2, clusters)[cluster]
    time, followed = rng.random(_PEOPLE) / risk, np.minimum(rng.uniform(0, 5, _PEOPLE), 1.01)
    data = pd.DataFrame({"id": cluster, "Y": np.minimum(time, followed), "D": time <= followed, "A": own, "x": x})
    question: dict[str, Any] = {"design": nps.Blocked()} if is_trial else {"policy": nps.TypeB(0.5)}
    result = fit(data, rng, covariates=["x"], outcome=nps.Risk(1), **question)
    rows = [
        (result.table, "mu_1", treated_risk, "treated risk"),
        (result.table, "de", treated_risk - _UNTREATED_RISK, "difference"),
        (result.effects("effectiveness"), "de", 1 - treated_risk / _UNTREATED_RISK, "effectiveness"),
    ]
    return [
        row(table, name, 0, truth, label) | _wald(table, name, truth, label == "effectiveness", cases)
        for table, name, truth, label in rows
    ]


def _wald(table: pd.DataFrame, name: str, truth: float, is_effectiveness: bool, cases: float) -> Row:
    """The interval of `small_sample=False`. Its width is a fair comparison only where it covers."""
    est, se = table[table["estimand"] == name].iloc[0][["est", "se"]]
    limits = ndtri([0.025, 0.975]) * se
    lower, upper = 1 - (1 - est) * np.exp(-limits) if is_effectiveness else est + limits
    return {"plain_coverage": float(lower <= truth <= upper)} | ({"plain_width": upper - lower} if cases >= 20 else {})


def _clumps(clusters: int, size: int, risks: tuple[float, float], icc: float, rng: np.random.Generator) -> list[Row]:
    """A cluster-randomised trial with beta-binomial counts. The plainer method is Welch's t on the clusters' means."""
    arm = np.arange(clusters) % 2
    risk = np.array(risks)[arm]
    if icc:
        risk = rng.beta(risk * (1 / icc - 1), (1 - risk) * (1 / icc - 1))
    is_case = rng.random((clusters, size)) < risk[:, None]
    if not is_case.any():
        return []
    cluster = np.repeat(np.arange(clusters), size)
    data = pd.DataFrame({"id": cluster, "A": arm[cluster], "y": is_case.ravel() * 1})
    result = fit(data, rng, response="y", design=nps.ClusterRandomized())

    truth = risks[1] - risks[0]
    means = is_case.mean(axis=1)
    lower, upper = stats.ttest_ind(means[arm == 1], means[arm == 0], equal_var=False).confidence_interval()
    welch = {"plain_coverage": float(lower <= truth <= upper), "plain_width": upper - lower}
    is_warned = "clumped-events" in map(code_of, result.diagnostics.warnings)
    return [row(result.table, "oe", 1, truth, "difference") | welch, {"estimand": "warned", "rate": float(is_warned)}]


CLUMPS: dict[str, Any] = {
    f"{clusters} clusters of {size}, ICC {icc:g}": partial(_clumps, clusters, size, risks, icc)
    for clusters, size, risks in ((12, 100, (0.02, 0.01)), (30, 50, (0.03, 0.01)))
    for icc in (0, 0.02, 0.06, 0.1)
}
SCENARIOS: dict[str, Any] = {
    f"{'trial' if is_trial else 'cohort'}, {cases:g} treated cases": partial(_scenario, cases, is_trial)
    for is_trial in (False, True)
    for cases in (0.5, 2, 5, 20)
}
