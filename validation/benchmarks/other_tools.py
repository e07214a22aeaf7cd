"""Other tools, run for real on the same data as ours. A case whose tool or data are absent is skipped with a reason."""

import math
import os
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import npsaci_r as nps
from npsaci_r.learners.r.environment import find_rscript
from validation.benchmarks.versions import CURRENT, Bench, Row, SkippedError

_ROUNDS = 3
# Each script prints its version, and then the CPU seconds of its fit alone.
_TIMED = """
suppressPackageStartupMessages(library({package}))
data <- read.csv(commandArgs(TRUE))
took <- system.time(for (run in seq_len({runs})) capture.output({fit}))
cat(format(packageVersion("{package}")), sum(took[c("user.self", "sys.self")]) / {runs})
"""
# The call of its vignette, whose method = "simple" is much quicker than its default.
_INFERFERENCE = """interference(
  Y | A | B ~ X1 + X2 + (1 | group) | group,
  allocations = c(0.3, 0.45, 0.6), data = data, randomization = 2 / 3, method = "simple"
)"""
_COX = """coxph(
  Surv(Y, D) ~ A * share + age + dist.river,
  transform(data, share = (ave(A, id, FUN = sum) - A) / (ave(A, id, FUN = length) - 1)),
  cluster = id
)"""


def inferference(_: Bench) -> Iterator[Row]:
    """Its own example data, with three values of Type B."""
    _require_in_r("inferference")
    path = Path(os.environ.get("NPSACI_PUBLIC_DATA", "."), "vaccinesim.csv").resolve()
    if not path.exists():
        raise SkippedError("vaccinesim.csv is not in the folder that NPSACI_PUBLIC_DATA names")

    def measure() -> dict[str, float]:
        version, seconds = _timed_in_r("inferference", _INFERFERENCE, path, runs=1)
        measures = {f"inferference {version}, CPU s": seconds}
        for label, splits in (("one split", 1), ('splits="auto"', "auto")):
            run = CURRENT.workload("vaccinesim", path=str(path), learners="native", splits=splits)
            measures[f"npsaci_r, {label}, CPU s"] = run["cpu"]
        return measures

    return _medians(measure)


def cox(_: Bench) -> Iterator[Row]:
    """The regression that a user would otherwise run on the README's data, with a cluster-robust variance."""
    _require_in_r("survival")

    def measure() -> dict[str, float]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "data.csv")
            nps.datasets.vaccine().to_csv(path, index=False)
            version, seconds = _timed_in_r("survival", _COX, path, runs=20)
        ours = CURRENT.workload("readme", learners="native", repeats=3)["cpu"]
        return {f"coxph of survival {version}, CPU s": seconds, "npsaci_r, one split, CPU s": ours}

    return _medians(measure)


def _medians(measure: Callable[[], dict[str, float]]) -> Iterator[Row]:
    """Yield medians over rounds in which the tools take turns."""
    rounds = [measure() for _ in range(_ROUNDS)]
    for name in rounds[0]:
        yield name, statistics.median(measures[name] for measures in rounds), math.nan


def _require_in_r(package: str) -> None:
    rscript = find_rscript()
    if rscript is None:
        raise SkippedError("R was not found")
    if subprocess.run([rscript, "-e", f"library({package})"], capture_output=True).returncode:
        raise SkippedError(f"the R package {package} is not installed")


def _timed_in_r(package: str, fit: str, data: Path, runs: int) -> tuple[str, float]:
    """Return the package's version, and the mean CPU seconds of a fit."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "fit.R")
        script.write_text(_TIMED.format(package=package, fit=fit, runs=runs))
        printed = subprocess.run([str(find_rscript()), script, data], stdout=subprocess.PIPE, text=True, check=True)
    version, seconds = printed.stdout.split()[-2:]
    return version, float(seconds)
