"""Simulation studies of what real studies bring: few clusters, few events, missing values, dates and networks.

A scenario is a function from a random generator to the rows of one synthetic data set. A row has an `estimand`, and
either `est`, `PCL`, `PCU` and the `truth`, or a `rate` to be averaged, such as whether a test rejected.
"""

import contextlib
import io
import warnings
import zlib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

from npsaci_r.atomic import replacing
from validation.field import agreement, arms, cohorts, few_events, icc, missing, planning, rates, small_trials, villages
from validation.field.rows import Scenario

SEED = 21  # every default of the package was chosen on seeds below 10
_AT_ONCE = 50

# Each study's scenarios, and its number of data sets.
STUDIES: dict[str, tuple[dict[str, Scenario], int]] = {
    "small-trials": (small_trials.COVERAGE, 1000),
    "arms": (arms.SCENARIOS, 1000),
    "randomization": (small_trials.NULL, 1000),
    "eligibility": (small_trials.ELIGIBILITY, 1000),
    "few-events": (few_events.SCENARIOS, 500),
    "clumps": (few_events.CLUMPS, 400),
    "agreement": (agreement.SCENARIOS, 400),
    "missing": (missing.SCENARIOS, 500),
    "landmark": (cohorts.LANDMARK, 300),
    "peers": (cohorts.PEERS, 300),
    "outbreaks": (cohorts.OUTBREAKS, 200),
    "villages": (villages.SCENARIOS, 500),
    "rates": (rates.SMALL, 1000),
    "rates-cross-fitted": (rates.CROSS_FITTED, 250),
    "decisions": (cohorts.DECISIONS, 300),
    "icc": (icc.SCENARIOS, 1000),
    "planning": (planning.SCENARIOS, 1000),
}


def run(study: str, datasets: int, seed: int, work: Path, jobs: int, only: str = "") -> pd.DataFrame:
    """A stopped run resumes. `only` keeps the scenarios whose names hold that text."""
    (folder := work / f"field-{study}").mkdir(parents=True, exist_ok=True)
    batches = {
        folder / f"{zlib.crc32(name.encode()):08x}-seed{seed}-{first}-{min(first + _AT_ONCE, datasets)}.parquet": (
            name,
            range(first, min(first + _AT_ONCE, datasets)),
        )
        for first in range(0, datasets, _AT_ONCE)
        for name in STUDIES[study][0]
        if only in name
    }
    waiting = [
        joblib.delayed(_run_batch)(study, *batch, seed, path) for path, batch in batches.items() if not path.exists()
    ]
    for _ in tqdm(joblib.Parallel(jobs, return_as="generator_unordered")(waiting), study, len(waiting), mininterval=60):
        pass
    return summarise(pd.concat(map(pd.read_parquet, batches), ignore_index=True))


def _run_batch(study: str, name: str, datasets: range, seed: int, path: Path) -> None:
    rows = []
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        for dataset in datasets:
            rng = np.random.default_rng([seed, zlib.crc32(name.encode()), dataset])
            rows += [{"scenario": name, "dataset": dataset} | row for row in STUDIES[study][0][name](rng)]
    with replacing(path) as scratch:
        pd.DataFrame(rows).to_parquet(scratch)


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """Percentages, but for `bias` (in empirical standard errors) and `width` (over a plainer method's mean width).

    A data set without a confidence interval counts as a miss.
    """
    lines = []
    for (scenario, estimand), rows in records.groupby(["scenario", "estimand"], sort=False):
        rows, line = rows.dropna(axis=1, how="all"), {"scenario": scenario, "estimand": estimand, "datasets": len(rows)}
        if "truth" in rows:
            line["coverage"] = 100 * rows["truth"].between(rows["PCL"], rows["PCU"]).mean()
        if "est" in rows:
            line |= {
                "bias": (rows["est"] - rows["truth"]).mean() / rows["est"].std(),
                "bias_mcse": 1 / np.sqrt(len(rows)),
            }
        if len(plain := rows.filter(like="plain_width").columns):
            line["width"] = (rows["PCU"] - rows["PCL"]).mean() / rows[plain].mean().min()
        lines.append(
            line | {name: 100 * rows[name].mean() for name in ("rate", "formula", "plain_coverage") if name in rows}
        )
    return pd.DataFrame(lines)
