"""Running a study's data sets in parallel. Each one's results are a file, so a stopped run resumes."""

import contextlib
import io
import tempfile
import warnings
import zlib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

from npsaci_r.atomic import replacing
from npsaci_r.datasets import PaperDesign
from npsaci_r.messages import NpsaciError, RUnavailableError
from npsaci_r.result import Result
from validation.studies import STUDIES, Scenario


def run_study(name: str, datasets: int, folder: Path, jobs: int, seed: int, cache: Path | None) -> pd.DataFrame:
    """Every analysis of every data set: its table, its tests, or the error that stopped it."""
    paths = {
        (index, dataset): _scenario_folder(folder, name, scenario) / f"seed{seed}-{dataset:04d}.parquet"
        for dataset in range(datasets)
        for index, scenario in enumerate(STUDIES[name].scenarios)
    }
    waiting = [
        joblib.delayed(_run_dataset)(name, *key, seed, path, cache) for key, path in paths.items() if not path.exists()
    ]
    finished = joblib.Parallel(jobs, return_as="generator_unordered")(waiting)
    for _ in tqdm(finished, name, len(paths), initial=len(paths) - len(waiting), mininterval=10, smoothing=0):
        pass
    return pd.concat(map(pd.read_parquet, paths.values()), ignore_index=True)


def true_values(name: str, scenario: Scenario, folder: Path, people: int | None = None) -> pd.DataFrame:
    """The truth, as a mean over about this many drawn people."""
    people = people or (2_500_000 if STUDIES[name].beside_paper else 600_000)
    path = _scenario_folder(folder, name, scenario) / f"truth-{people}.parquet"
    if not path.exists():
        design = scenario.design
        sizes = design.sample(0).groupby("id").size()
        # The cost of a cluster grows as the square of its size; larger clusters also vary less.
        clusters = int(people / max(sizes.mean(), (sizes**2).mean() / 15))
        with replacing(path) as scratch:
            design.truth(scenario.policy, scenario.outcome, clusters).to_parquet(scratch)
    return pd.read_parquet(path).assign(scenario=scenario.name)


def _scenario_folder(folder: Path, study: str, scenario: Scenario) -> Path:
    path = folder / study / scenario.name.replace(" ", "-")
    path.mkdir(parents=True, exist_ok=True)
    return path


def _run_dataset(study: str, index: int, dataset: int, seed: int, path: Path, cache: Path | None) -> None:
    scenario = STUDIES[study].scenarios[index]
    # Studies that share the paper's design share its data sets, and with a cache its fits.
    design = "paper" if scenario.design == PaperDesign() else scenario.name
    own_seed = zlib.crc32(f"{seed} {design} {dataset}".encode())
    data = scenario.design.sample(own_seed)
    columns = {"cluster": "id", "time": "Y", "event": "D", "treatment": "A", "covariates": list(data.columns[4:])}
    tables = []
    # The analyses of one data set share their fits through a cache.
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        shared = cache or (scratch if len(scenario.analyses) > 1 else None)
        for label, analyse in scenario.analyses.items():
            try:
                result = analyse(
                    data, **columns, policy=scenario.policy, outcome=scenario.outcome, seed=own_seed, cache=shared
                )
                tests = [result.interference_test(method) for method in ("contrast", "band") if STUDIES[study].of_tests]
                table = pd.concat([_estimates(result), *tests])
            except RUnavailableError:
                raise
            except NpsaciError as error:
                table = pd.DataFrame({"error": [str(error)]})
            tables.append(table.assign(scenario=scenario.name, analysis=label, dataset=dataset))
    with replacing(path) as partial:
        pd.concat(tables, ignore_index=True).to_parquet(partial)


def _estimates(result: Result) -> pd.DataFrame:
    """The table, with the differences between subgroups as further groups."""
    table = result.table
    if result.settings["design"] == "Blocked()":
        table = table.assign(theta=table["theta"].round(1))  # its one arm is named by the observed share
    if "group" not in table:
        return table
    differences = result.subgroup_differences().query("estimand != 'te'")
    names = differences["group"].astype(str) + " - " + differences["versus"].astype(str)
    differences = differences.assign(group=names, UCL=np.nan, UCU=np.nan, theta=table["theta"].to_numpy()[: len(names)])
    return pd.concat([table.astype({"group": str}), differences[table.columns]])
