"""The literal estimator on the data, and with the fitted coefficients, of the authors' R code."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import npsaci_r as nps
from validation import literal

FOLDER = Path(__file__).parent / "reference" / "authors_smooth"
TABLES = {"typeb_bounded": ("TypeB", True), "typeb_unbounded": ("TypeB", False), "tpb_bounded": ("TPB", True)}
GRIDS = {"TypeB": ([0.3, 0.45, 0.6], 0.45), "TPB": ([0.0, 0.25, 0.5], 0.0)}
TAUS = [0.25, 0.5, 1.0, 1.5]


def literal_table(name: str, authors: bool) -> pd.DataFrame:
    """One of their tables, by their conventions or by the exact ones."""
    policy, bounded = TABLES[name]
    thetas, reference = GRIDS[policy]
    policies = [(literal.type_b if policy == "TypeB" else literal.tpb)(theta) for theta in thetas]
    rows = []
    for tau in TAUS:
        risk = functools.partial(np.greater_equal, tau)
        scores = [literal.fold_scores(fold, policies, risk, bounded, authors) for fold in _folds()]
        by_fold = [literal.contrasts(each, thetas.index(reference)) for each in scores]
        for estimand in by_fold[0]:
            if authors:
                pooled = np.concatenate([fold[estimand] for fold in by_fold])
                estimate, se = pooled.mean(axis=0), pooled.std(axis=0, ddof=1) / np.sqrt(len(pooled) - 1)
            else:
                estimate, se = literal.algorithm_s1([fold[estimand] for fold in by_fold])
            rows += [(estimand, theta, tau, *each) for theta, *each in zip(thetas, estimate, se, strict=True)]
    table = pd.DataFrame(rows, columns=["estimand", "theta", "tau", "est", "se"])
    z = 1.96 if authors else 1.959963984540054
    return table.assign(PCL=table["est"] - z * table["se"], PCU=table["est"] + z * table["se"])


def mirror_table(name: str) -> pd.DataFrame:
    """The same from `nps.estimator`, which fits its own models in R."""
    policy, bounded = TABLES[name]
    x, (thetas, reference) = ["x1", "x2"], GRIDS[policy]
    options: dict[str, Any] = {f"{model}fit_method": "para" for model in "TCA"}
    options |= {"bounding": bounded, "folds": "fold", "seed": 1}
    return nps.estimator(FOLDER / "data.csv", x, x, x, policy, TAUS, thetas, reference, **options).table


def comparison() -> pd.DataFrame:
    """The largest gap in estimates and standard errors, for each table and each pair of programs. It needs R."""
    rows = []
    for name in TABLES:
        ours, theirs = mirror_table(name), pd.read_csv(FOLDER / f"{name}.csv")
        pairs = (literal_table(name, True), theirs), (ours, literal_table(name, False)), (ours, theirs)
        rows.append((name, *(largest_gap(*pair, ["est", "se"]) for pair in pairs)))
    gaps = ["literal (their conventions) to theirs", "package to literal (exact)", "package to theirs"]
    return pd.DataFrame(rows, columns=["table", *gaps])


def largest_gap(first: pd.DataFrame, second: pd.DataFrame, columns: list[str]) -> float:
    """Over all of `second`'s rows, each of which `first` must have."""
    left, right = (table.set_index(["estimand", "theta", "tau"])[columns] for table in (first, second))
    return float(np.abs(left.loc[right.index].to_numpy() - right.to_numpy()).max())


@functools.cache
def _folds() -> list[list[literal.Cluster]]:
    data = pd.read_csv(FOLDER / "data.csv")
    groups = data.groupby("id")["A"]
    data["g.A"] = (groups.transform("sum") - data["A"]) / (groups.transform("size") - 1)
    folds = []
    for fit in json.loads((FOLDER / "coefficients.json").read_text())["folds"]:
        held = data["fold"] == fit["eval_fold"]
        events = _cox(data[~held], data["D"][~held] == 1, fit["event"])
        censoring = _cox(data[~held], data["D"][~held] == 0, fit["censoring"])
        fixed, clusters = fit["treatment"]["fixef"], []
        for _, people in data[held].groupby("id"):
            linear = fixed["(Intercept)"] + fixed["x1"] * people["x1"] + fixed["x2"] * people["x2"]
            observed = people["Y"].to_numpy(), people["D"].to_numpy(), tuple(people["A"])
            curves = (
                functools.cache(functools.partial(events, people)),
                functools.cache(functools.partial(censoring, people)),
            )
            clusters.append(literal.Cluster(*observed, linear.to_numpy(), "logit", fit["treatment"]["sd"], *curves))
        folds.append(clusters)
    return folds


def _cox(training: pd.DataFrame, status: Any, beta: dict[str, float]) -> Callable[..., literal.Step]:
    """Curves from given coefficients. These data have no ties, so Efron's baseline is Breslow's."""
    hazard = np.exp(training[list(beta)].to_numpy() @ np.array(list(beta.values())))
    times = np.sort(training["Y"][status].to_numpy())
    baseline = np.cumsum([1 / hazard[training["Y"].to_numpy() >= time].sum() for time in times])

    def curve(people: pd.DataFrame, person: int, own: int, share: float) -> literal.Step:
        row = {**people.iloc[person], "A": own, "g.A": share}
        return literal.Step(times, np.exp(-baseline * np.exp(sum(beta[name] * row[name] for name in beta))))

    return curve
