"""The analyses that are timed. This file runs as a script under this checkout or the release, so it needs only what
both have: `python workloads.py NAME OPTIONS` prints the measurements as JSON.
"""

import json
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import psutil

import npsaci_r as nps
from validation.cholera import COLUMNS, analyse

Analysis = Callable[[], nps.Result]
_TYPE_B = nps.TypeB(np.arange(30, 61) / 100, 0.45)


def cholera(clusters: int = 5625, **options: Any) -> Analysis:
    return partial(analyse, nps.datasets.cholera(clusters), seed=1, **options)


def simulation(clusters: int = 200, **options: Any) -> Analysis:
    return _of_the_paper(nps.datasets.simulation(clusters, seed=1), policy=_TYPE_B, folds=2, **options)


def towns(
    clusters: int = 50, size: int = 2000, tpb: bool = False, times: int = 2, peers: int = 0, **options: Any
) -> Analysis:
    """With `peers`, each person is linked to so many who follow them in their town's rows."""
    data, policy = (
        nps.datasets.simulation(clusters, (size, size), seed=1),
        nps.TPB(np.arange(51) / 100) if tpb else _TYPE_B,
    )
    if peers:
        person = np.repeat(np.arange(len(data)), peers)
        peer = person // size * size + (person + np.tile(np.arange(peers) + 1, len(data))) % size
        options |= {"person": "person", "peers": nps.Network(np.column_stack([person, peer]))}
    return _of_the_paper(data.rename_axis("person") if peers else data, times, policy=policy, **options)


def trial(clusters: int = 40, **options: Any) -> Analysis:
    question: dict[str, Any] = {"design": nps.TwoStage("arm"), "outcome": nps.Risk([180, 360]), "seed": 1}
    return partial(nps.estimate, nps.datasets.trial(clusters), **COLUMNS | question | options)


def _of_the_paper(data: Any, times: int = 2, **options: Any) -> Analysis:
    options |= COLUMNS | {"covariates": list(data.columns[4:])}
    return partial(nps.estimate, data, outcome=nps.Risk(np.arange(1, times + 1) * 0.4 / times), seed=1, **options)


def demo(clusters: int = 400, competing: bool = False, coin: bool = False, **options: Any) -> Analysis:
    """`competing` turns a third of the events into another cause. `coin` treats by a fair coin, and says so."""
    data = nps.datasets.vaccine(clusters)
    if competing:
        data["D"] *= 1 + (np.random.default_rng(1).random(len(data)) < 1 / 3)
        options["competing_values"] = [2]
    if coin:
        data["A"] = np.random.default_rng(1).integers(2, size=len(data))
        options["design"] = nps.Bernoulli(0.5)
    options |= COLUMNS
    return partial(nps.estimate, data, policy=_TYPE_B, outcome=nps.Risk(np.arange(30, 361, 30)), seed=1, **options)


def readme(clusters: int = 400, **options: Any) -> Analysis:
    question: dict[str, Any] = {"policy": nps.TypeB([0.3, 0.45, 0.6]), "outcome": nps.Risk(360), "seed": 1}
    return partial(nps.estimate, nps.datasets.vaccine(clusters), **COLUMNS | question | options)


def vaccinesim(path: str, **options: Any) -> Analysis:
    columns: dict[str, Any] = {"cluster": "group", "response": "Y", "treatment": "A", "covariates": ["X1", "X2"]}
    return partial(nps.estimate, nps.read_data(path), **columns | options, policy=nps.TypeB([0.3, 0.45, 0.6]), seed=1)


def episodes(people: int = 200_000, size: int = 20, **options: Any) -> Analysis:
    """Five start-stop rows for each person, in a confounded cohort."""
    rng = np.random.default_rng(1)
    person = np.repeat(np.arange(people), 5)
    age, income = rng.normal(size=(2, people))
    treated = rng.logistic(size=people) < 0.5 * age
    start = 100 * np.tile(np.arange(5), people)
    length = rng.integers(1, 90, len(person))
    is_ill = rng.random(len(person)) < length / 400 * (0.6**treated * np.exp(0.2 * age))[person]
    of_people = {"id": np.arange(people) // size, "A": treated * 1, "age": age, "income": income}
    data = pd.DataFrame(of_people).iloc[person].assign(person=person, start=start, Y=start + length, D=is_ill * 1)
    options["policy"] = nps.TypeB([0.4, 0.5, 0.6])
    roles: dict[str, Any] = COLUMNS | {"start": "start", "person": "person", "covariates": ["age", "income"]}
    return partial(nps.estimate, data, seed=1, **roles | options)


def _cpu_seconds() -> float:
    """Of this process and its workers, living or ended."""
    own = psutil.Process()
    return sum(sum(each.cpu_times()[:4]) for each in [own, *own.children(recursive=True)])


def _main(name: str, options: dict[str, Any]) -> None:
    warnings.simplefilter("ignore", nps.NpsaciWarning)
    keep = options.pop("keep", None)
    repeats = options.pop("repeats", 0)
    analysis = {
        each.__name__: each for each in (cholera, simulation, towns, trial, demo, episodes, readme, vaccinesim)
    }[name](progress=False, **options)
    runs = []
    for _ in range(1 + repeats):
        before = _cpu_seconds()
        result = analysis()
        runs.append(_cpu_seconds() - before)
    # Where a short analysis is repeated, its first run, which loads the compiled kernels, is left out.
    spent = np.median(runs[bool(repeats) :])
    print(json.dumps({"cpu": spent, "first": runs[0], "stages": result.settings["seconds"], "package": nps.__file__}))
    if keep:
        result.save(keep)


if __name__ == "__main__":
    _main(sys.argv[1], json.loads(sys.argv[2]))
