"""Measuring a version of the package in a process of its own: this checkout, or the release."""

import contextlib
import io
import json
import math
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from npsaci_r.messages import FitError

RELEASE = "0bf4636"
_CHECKOUT = Path(__file__).parents[2]
_WORKLOADS = Path(__file__).with_name("workloads.py")
_SMALL = {
    "demo": {"clusters": 100},
    "readme": {"clusters": 100},
    "cholera": {"clusters": 200},
    "towns": {"clusters": 10, "size": 100},
    "simulation": {"clusters": 20},
    "trial": {"clusters": 40},
}
_WARMING = {"learners": "native", "splits": 1, "n_jobs": 1, "keep": None, "repeats": 0}

Measured = dict[str, Any]
Row = tuple[str, float, Any]  # a measure, its value, and the release's value if it has one


class SkippedError(Exception):
    """A case cannot run here, for the reason given."""


@dataclass(frozen=True)
class Version:
    folder: Path

    def workload(self, name: str, **options: Any) -> Measured:
        """CPU seconds, peak memory and stages, with Numba's kernels already compiled."""
        self._watched(str(_WORKLOADS), name, json.dumps(options | _SMALL.get(name, {}) | _WARMING))
        printed, peak = self._watched(str(_WORKLOADS), name, json.dumps(options))
        measured = json.loads(printed)
        if not Path(measured.pop("package")).is_relative_to(self.folder):
            raise FitError(f"The benchmark {name} did not import the package from {self.folder}.")
        return measured | {"bytes": peak}

    def commands(self, *commands: list[str]) -> list[float]:
        """The CPU seconds of Python commands, run in turn as after an install: with nothing compiled at first."""
        seconds = []
        with tempfile.TemporaryDirectory() as compiled:
            for words in commands:
                before = sum(os.times()[2:4])
                self._watched(*words, NUMBA_CACHE_DIR=compiled)
                seconds.append(sum(os.times()[2:4]) - before)
        return seconds

    def _watched(self, *words: str, **variables: str) -> tuple[bytes, int]:
        """What Python printed, and the peak of the summed resident memory of it and its workers."""
        peak, environment = 0, os.environ | variables | {"PYTHONPATH": str(self.folder)}
        with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as output:
            child = psutil.Popen([sys.executable, "-P", *words], stdout=output, cwd=scratch, env=environment)
            while child.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    family = [child, *child.children(recursive=True)]
                    peak = max(peak, sum(each.memory_info().rss for each in family))
                time.sleep(0.2)
            if child.returncode:
                raise FitError(f"The benchmark run {words} failed in {self.folder}.")
            output.seek(0)
            return output.read(), peak


CURRENT = Version(_CHECKOUT)


@dataclass(frozen=True)
class Bench:
    """What a case runs on."""

    release: Version | None
    keep: Path | None = None  # a folder for the results of the cholera analyses

    def both(self, measure: Callable[[Version], dict[str, float]], rounds: int = 1) -> Iterator[Row]:
        """Medians over rounds in which the versions take turns, so a drift in the machine's speed falls on both."""
        pairs = [(measure(self.release) if self.release else {}, measure(CURRENT)) for _ in range(rounds)]
        for name in pairs[0][1]:
            before, now = (
                statistics.median(run.get(name, math.nan) for run in runs) for runs in zip(*pairs, strict=True)
            )
            yield name, now, before


@contextlib.contextmanager
def released(checkout: Path | None = None) -> Iterator[Version]:
    """The release: a checkout of it, whose compiled kernels are then kept, or else unpacked from the history."""
    if checkout is not None:
        yield Version(checkout.resolve())
        return
    archive = subprocess.run(["git", "archive", RELEASE], cwd=_CHECKOUT, capture_output=True, check=False)
    if archive.returncode:
        raise FitError(f"Comparing with the release needs a git checkout that has commit {RELEASE}. Try --alone.")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Version(Path(folder))
