"""Reading and checking a million rows, with a new process for each run. It needs Linux."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from validation.benchmarks.versions import Bench, Row, Version

_ROWS = 1_000_000
# It imports by the released paths, which both versions have.
_CHILD = """
import json, re, sys, time
import pandas as pd
from npsaci_r.data.check import Columns, build_cohort
from npsaci_r.data.read import as_frame
data = pd.read_parquet(sys.argv[1]) if sys.argv[2] == "frame" else sys.argv[1]
began = time.process_time()
cohort = build_cohort(as_frame(data), Columns("village", "days", "ill", "vaccinated", ["age", "occupation", "income"]))
seconds = time.process_time() - began
kilobytes = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([seconds, kilobytes / 1e6, float(cohort.time @ cohort.treatment.cumsum())]))
"""


def against_the_release(bench: Bench) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, study = Path(scratch), _study()
        study.to_csv(folder / "study.csv", index=False)
        study.to_parquet(folder / "study.parquet")
        for kind, file in (("CSV", "study.csv"), ("Parquet", "study.parquet"), ("frame", "study.parquet")):
            *costs, (_, now, before) = bench.both(partial(_run, folder / file, kind), rounds=9)
            if bench.release and now != before:
                raise AssertionError(f"The release reads another cohort from the {kind}.")
            yield from costs


def _study() -> pd.DataFrame:
    """Synthetic, with an id that the analysis does not use but the checks do."""
    rng = np.random.default_rng(1)
    columns = {
        "person_id": np.arange(_ROWS),
        "village": "Village " + pd.Series(rng.integers(_ROWS // 20, size=_ROWS)).astype(str),
        "days": rng.exponential(400, _ROWS).round(1),
        "ill": rng.integers(2, size=_ROWS),
        "vaccinated": rng.integers(2, size=_ROWS),
        "age": rng.integers(1, 80, _ROWS),
        "occupation": rng.choice(["farmer", "fisher", "teacher"], _ROWS),
        "income": rng.lognormal(7, 0.5, _ROWS).round(2),
    }
    return pd.DataFrame(columns)


def _run(file: Path, kind: str, version: Version) -> dict[str, float]:
    # With -c, the working folder comes first on the path.
    done = subprocess.run(
        [sys.executable, "-c", _CHILD, file, kind], cwd=version.folder, check=True, capture_output=True
    )
    return dict(zip([f"{kind}, CPU s", f"{kind}, peak memory, GB", "checksum"], json.loads(done.stdout), strict=True))
