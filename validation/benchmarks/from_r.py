"""What a call from R costs after the first, beyond the same analysis in a running Python."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import npsaci_r as nps
from npsaci_r.learners.r.environment import find_rscript
from npsaci_r.messages import RUnavailableError
from validation.cholera import COLUMNS

_PACKAGE = Path(__file__).parents[2] / "r"
# R answers each line of input with a fit. Its start, library() and reading the data happen once a session.
_SESSION = """
library(npsaci)
data <- read.csv("data.csv")
requests <- file("stdin", "r")
while (length(readLines(requests, 1))) {
  took <- system.time(suppressWarnings(npsaci(
    Surv(Y, D) ~ age + dist.river, data, "A", "id", type_b(c(0.3, 0.45, 0.6)), risk(c(180, 360)),
    learners = "native", folds = 2, seed = 1, progress = FALSE
  )))
  cat(took[["elapsed"]], "\\n")
  flush(stdout())
}
"""


def install_r_package(library: Path) -> dict[str, str]:
    """Install the checkout's R package. With the variables returned, R finds it, and it finds this Python."""
    rscript = find_rscript()
    if rscript is None:
        raise RUnavailableError("R was not found.")
    command = [str(Path(rscript).with_name("R")), "CMD", "INSTALL", "--no-docs", f"--library={library}", str(_PACKAGE)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RUnavailableError(f"The R package could not be installed: {done.stderr}")
    libraries = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))
    return {"R_LIBS": libraries, "NPSACI_PYTHON": sys.executable}


def overhead(repeats: int = 7) -> Iterator[tuple[str, float, str]]:
    """Medians over pairs of runs, one in each language, so that a drift in the machine's speed falls on both."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environment = os.environ | install_r_package(folder)
        for data in (nps.datasets.vaccine(200), nps.datasets.vaccine(4000)):
            data.to_csv(folder / "data.csv", index=False)
            with subprocess.Popen(
                [str(find_rscript()), "-e", _SESSION],
                cwd=folder,
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            ) as session:
                # The first pair may compile, and waits for R to start.
                pairs = [(_in_python(data), _from_r(session)) for _ in range(repeats + 1)][1:]
            size = f"{len(data):,} people"
            yield f"{size}: in Python, s", statistics.median(python for python, _ in pairs), ""
            yield f"{size}: more from R, s", statistics.median(r - python for python, r in pairs), ""


def _in_python(data: pd.DataFrame) -> float:
    began, policy, outcome = time.perf_counter(), nps.TypeB([0.3, 0.45, 0.6]), nps.Risk([180, 360])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nps.NpsaciWarning)
        nps.estimate(
            data, **COLUMNS, policy=policy, outcome=outcome, learners="native", folds=2, seed=1, progress=False
        )
    return time.perf_counter() - began


def _from_r(session: subprocess.Popen[str]) -> float:
    assert session.stdin and session.stdout
    print(file=session.stdin, flush=True)
    return float(session.stdout.readline())
