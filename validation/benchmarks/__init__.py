"""Speed and memory. Each case yields rows of (measure, value, the release's value)."""

import contextlib
import math
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from validation.benchmarks import from_r, other_tools, reading, scale, sensitivity
from validation.benchmarks.versions import Bench, Row, SkippedError, released

Case = Callable[[Bench], Iterable[Row]]
_COLUMNS = ["case", "measure", "value", "release"]


def _new_since_release(rows: Callable[[], Iterable[Row]]) -> Case:
    return lambda _: [(row[0], row[1], math.nan) for row in rows()]


CASES: dict[str, Case] = {
    "start": scale.start,
    "readme": partial(scale.readme, splits="auto", repeats=1),
    "readme-one-split": partial(scale.readme, repeats=3),
    "readme-with-r": partial(scale.with_r, "readme", splits="auto"),
    "inferference": other_tools.inferference,
    "cox": other_tools.cox,
    "first-demo": scale.first_demo,
    "features": scale.features,
    "sensitivity": _new_since_release(sensitivity.against_a_plain_run),
    "from-r": _new_since_release(from_r.overhead),
    "reading": reading.against_the_release,
    "simulation-native": partial(scale.short_workload, "simulation"),
    "simulation-auto": partial(scale.with_r, "simulation"),
    "one-split": partial(scale.short_workload, "demo", clusters=200),
    "small-trial": partial(scale.short_workload, "trial"),
    "cholera-native-15": partial(scale.cholera, "native", 15),
    "cholera-auto-15": partial(scale.with_r, "cholera", splits=15, n_jobs=2),
    "tenfold": scale.tenfold,
    "towns": partial(scale.workload, "towns", learners="native"),
    "towns-50-times": partial(scale.workload, "towns", learners="native", times=50),
    "towns-tpb": partial(scale.workload, "towns", learners="native", tpb=True),
    "towns-peers": scale.peers,
    "start-stop": scale.start_stop,
}


def run_benchmarks(
    names: Sequence[str], path: Path, keep: Path | None, alone: bool = True, checkout: Path | None = None
) -> pd.DataFrame:
    """Run the cases, replace their rows in the file as each one ends, and return those rows.

    Unless `alone`, the release runs too: from `checkout`, or else unpacked from git. A skipped case keeps its old rows.
    """
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    path.parent.mkdir(parents=True, exist_ok=True)
    measured = []
    with contextlib.nullcontext() if alone else released(checkout) as release:
        for name in names:
            try:
                rows = [(name, *row) for row in CASES[name](Bench(release, keep))]
            except SkippedError as reason:
                print(f"Skipped {name}: {reason}.")
                continue
            measured += rows
            table = pd.concat([*_other_cases(path, name), pd.DataFrame(rows, columns=_COLUMNS)])
            table = table.sort_values("case", key=lambda cases: cases.map(list(CASES).index), kind="stable")
            table.to_csv(path, index=False, float_format="%.4g")
    return pd.DataFrame(measured, columns=_COLUMNS).fillna("")


def _other_cases(path: Path, name: str) -> Iterator[pd.DataFrame]:
    if path.exists():
        yield pd.read_csv(path).query("case != @name")
