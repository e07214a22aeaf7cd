"""Whole runs, each in a new process, in CPU seconds summed over it and its workers."""

import math
import statistics
from collections.abc import Iterator
from typing import Any

import npsaci_r as nps
from npsaci_r.learners.r.environment import r_environment
from validation.benchmarks.versions import CURRENT, Bench, Measured, Row, SkippedError, Version

_WORKERS = 2
_REPEATS = 5


def start(bench: Bench) -> Iterator[Row]:
    commands = {"import npsaci_r": ["-c", "import npsaci_r"], "npsaci --help": ["-m", "npsaci_r", "-h"]}
    return bench.both(
        lambda version: {
            f"{label}, CPU s": statistics.median(version.commands(*[words] * _REPEATS))
            for label, words in commands.items()
        }
    )


def first_demo(bench: Bench) -> Iterator[Row]:
    labels, words = ("first run, CPU s", "later runs, CPU s"), ["-m", "npsaci_r", "demo"]
    return bench.both(lambda version: dict(zip(labels, version.commands(words, words), strict=True)), _REPEATS)


def workload(name: str, bench: Bench, rounds: int = 1, **options: Any) -> Iterator[Row]:
    def measure(version: Version) -> dict[str, float]:
        kept = {}
        if bench.keep and name == "cholera" and version is CURRENT:
            bench.keep.mkdir(parents=True, exist_ok=True)
            kept["keep"] = str(bench.keep.resolve() / "cholera-{learners}-{splits}.parquet".format(**options))
        return _measures(version.workload(name, **options, **kept))

    return bench.both(measure, rounds)


def short_workload(name: str, bench: Bench, **options: Any) -> Iterator[Row]:
    return workload(name, bench, rounds=_REPEATS, learners="native", repeats=_REPEATS, **options)


def readme(bench: Bench, **options: Any) -> Iterator[Row]:
    """The README's example, in a process's first call, which also starts Numba, and in its later calls."""

    def measure(version: Version) -> dict[str, float]:
        run = version.workload("readme", learners="native", **options)
        return _measures(run) | {"first call in a process, CPU s": run["first"]}

    return bench.both(measure, rounds=3)


def with_r(name: str, bench: Bench, **options: Any) -> Iterator[Row]:
    """The default learners where R has its packages. Elsewhere they are the native ones, which have other cases."""
    if problem := r_environment().problem(["dbarts", "randomForestSRC"]):
        raise SkippedError(problem.cause)
    return workload(name, bench, learners="auto", **options)


def cholera(learners: str, splits: int, bench: Bench) -> Iterator[Row]:
    return workload("cholera", bench, learners=learners, splits=splits, n_jobs=_WORKERS)


def features(_: Bench) -> Iterator[Row]:
    variants: dict[str, dict[str, Any]] = {
        "the demo's analysis": {},
        "the same with a competing cause": {"competing": True},
        "the same with a known design": {"coin": True},
    }
    for label, options in variants.items():
        yield (
            f"{label}, CPU s",
            CURRENT.workload("demo", learners="native", repeats=_REPEATS, **options)["cpu"],
            math.nan,
        )


def peers(_: Bench) -> Iterator[Row]:
    for count in (10, 100):
        yield f"{count} peers each, CPU s", CURRENT.workload("towns", learners="native", peers=count)["cpu"], math.nan


def start_stop(_: Bench) -> Iterator[Row]:
    for measure, value in _measures(CURRENT.workload("episodes", learners="native")).items():
        yield measure, value, math.nan


def tenfold(bench: Bench) -> Iterator[Row]:
    def measure(version: Version) -> dict[str, float]:
        options: dict[str, Any] = {"learners": "native", "splits": 1, "n_jobs": _WORKERS}
        base = version.workload("cholera", **options)
        run = version.workload("cholera", **options, clusters=10 * nps.datasets.CholeraDesign.clusters)
        itself = {"the cohort itself, CPU s": base["cpu"], "the cohort itself, peak memory, GB": base["bytes"] / 1e9}
        return itself | _measures(run)

    return bench.both(measure)


def _measures(run: Measured) -> dict[str, float]:
    shares = {f"stage: {stage}": 100 * spent / sum(run["stages"].values()) for stage, spent in run["stages"].items()}
    return {"CPU s": run["cpu"], "peak memory, GB": run["bytes"] / 1e9} | shares
