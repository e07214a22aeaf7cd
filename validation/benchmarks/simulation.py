"""CPU time for one data set of the paper's simulation: 200 clusters, 2 folds, 31 alphas, 2 times, with bands."""

import cProfile
import pstats
import statistics
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import npsaci_r as nps
from npsaci_r.learners.r import session
from npsaci_r.learners.r.environment import find_rscript, r_environment
from validation.benchmarks.scale import Row
from validation.cholera import COLUMNS
from validation.studies import PAPER_POLICIES, PAPER_RISKS


def _timed(learners: str, seed: int, clusters: int = 200) -> tuple[float, nps.Result]:
    data = nps.datasets.simulation(clusters, seed=seed)
    columns: dict[str, Any] = COLUMNS | {"covariates": list(data.columns[4:])}
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nps.NpsaciWarning)
        result = nps.estimate(
            data, **columns, policy=PAPER_POLICIES[0], outcome=PAPER_RISKS, learners=learners, folds=2, seed=seed
        )
    return time.process_time() - began, result


def native() -> Iterator[Row]:
    _timed("native", 0, clusters=20)
    yield "CPU s, median of 9 data sets", statistics.median(_timed("native", seed)[0] for seed in range(9)), "at most 2"


def in_r() -> Iterator[Row]:
    _timed("r", 0, clusters=10)
    with cProfile.Profile(time.process_time) as profile:
        seconds = _timed("r", 1)[0]
    code = session.call.__code__
    inside = pstats.Stats(profile).stats[code.co_filename, code.co_firstlineno, code.co_name][3]  # type: ignore[attr-defined]
    yield "CPU s", seconds, "at most 40"
    yield "share outside R", 1 - inside / seconds, "under 0.2"


def against_the_plain_way() -> Iterator[Row]:
    r_environment().require(["dbarts", "randomForestSRC"])
    with tempfile.TemporaryDirectory() as scratch:
        given, made = Path(scratch, "data.csv"), Path(scratch, "estimates.csv")
        nps.datasets.simulation(seed=1).to_csv(given, index=False)
        subprocess.run([str(find_rscript()), Path(__file__).with_name("plain.R"), given, made], check=True)
        plain = pd.read_csv(made)
    yield "the plain way, CPU s", plain["seconds"][0], ""
    for learners in ("r", "native"):
        _timed(learners, 0, clusters=10)
        seconds, result = _timed(learners, 1)
        both = result.table.merge(plain, on=["estimand", "theta", "tau"], suffixes=("", "_plain"))
        yield f"times faster, {learners} learners", plain["seconds"][0] / seconds, ""
        gap = ((both["est"] - both["est_plain"]) / both["se"]).abs().mean()
        yield f"mean gap between the estimates, {learners} learners, in standard errors", gap, ""
