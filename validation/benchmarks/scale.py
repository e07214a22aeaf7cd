"""Whole runs on the synthetic cholera cohort, each in a new process whose workers' memory is watched."""

import contextlib
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

import npsaci_r as nps
from npsaci_r.messages import FitError
from validation.cholera import analyse

Row = tuple[str, float, str]
_WORKERS = 2
_WORKER_SPLITS = 4  # one split's five tasks cannot be shared evenly between two workers


def start() -> Iterator[Row]:
    for label, words in (("import npsaci_r", ["-c", "import npsaci_r"]), ("npsaci --help", ["-m", "npsaci_r", "-h"])):
        seconds = []
        for _ in range(5):
            began = time.perf_counter()
            subprocess.run([sys.executable, *words], check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
        yield f"{label}, s", statistics.median(seconds), "under 1"


def cholera(learners: str, splits: int, seconds: int, gigabytes: int, keep: Path | None = None) -> Iterator[Row]:
    if keep:
        keep.parent.mkdir(parents=True, exist_ok=True)
    run = _watched(learners=learners, splits=splits, keep=keep and str(keep))
    yield "time, s", run["seconds"], f"at most {seconds:,}"
    yield from _memory_and_stages(run, gigabytes)


def tenfold() -> Iterator[Row]:
    base, run = _watched(), _watched(clusters=10 * nps.datasets.CholeraDesign.clusters)
    yield "time, s", run["seconds"], ""
    yield "times that of the cohort itself", run["seconds"] / base["seconds"], "at most 12"
    yield from _memory_and_stages(run, 12)


def workers() -> Iterator[Row]:
    one, two = (_watched(splits=_WORKER_SPLITS, n_jobs=count)["seconds"] for count in (1, 2))
    yield f"one worker, {_WORKER_SPLITS} splits, s", one, ""
    yield "speed-up from a second worker", one / two, "at least 1.7"


def _memory_and_stages(run: dict[str, Any], gigabytes: int) -> Iterator[Row]:
    yield "peak memory, GB", run["bytes"] / 1e9, f"at most {gigabytes}"
    yield from ((f"stage: {stage}", seconds, "") for stage, seconds in run["stages"].items())


def _watched(**options: Any) -> dict[str, Any]:
    """The child's own timings, and the peak of the summed resident memory of it and its workers."""
    analyse(nps.datasets.cholera(200), learners="native", seed=1, progress=False)  # compiles, if need be
    options = {"learners": "native", "n_jobs": _WORKERS, **options}
    command = [sys.executable, "-c", f"import {__name__} as scale; scale._child({options!r})"]
    peak = 0
    with psutil.Popen(command, stdout=subprocess.PIPE) as child:
        while child.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in [child, *child.children(recursive=True)]))
            time.sleep(0.1)
        if child.returncode:
            raise FitError(f"The benchmark run {options} failed.")
        return json.loads(child.stdout.read()) | {"bytes": peak}


def _child(options: dict[str, Any]) -> None:
    data = nps.datasets.cholera(options.pop("clusters", nps.datasets.CholeraDesign.clusters))
    keep, began = options.pop("keep", None), time.perf_counter()
    result = analyse(data, seed=1, **options)
    print(json.dumps({"seconds": time.perf_counter() - began, "stages": result.settings["seconds"]}))
    if keep:
        result.save(keep)
