"""From a study's estimates to bias, standard errors and coverage. No data set is left out, whatever it gave."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from npsaci_r.results.tables import group_key
from validation.studies import Study

CELL = ["policy", "outcome", "estimand", "theta", "tau"]
ARM = ["scenario", "analysis"]


def summarise(study: Study, records: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """One row for each arm and estimand, times 100. A failed fit counts as a miss for coverage.

    Figures are over the data sets in which a row has limits, `kept` percent of them. A band covers when it holds the
    truth at every supported policy value of the grid. `cov_normal` is the coverage without the small-sample
    correction, and `ucov_loose` is the paper's band coverage, for which 95% of the grid is enough.
    """
    attempts = records.groupby(ARM, sort=False)["dataset"].nunique().rename("datasets")
    cell = [*group_key(records), *CELL]
    records = records.fillna({"group": ""}) if "group" in records else records
    rows = records[records["est"].notna()].merge(truth, on=["scenario", *cell])
    rows = rows[rows["estimand"].isin(study.estimands) & (rows["truth_se"] > 0)]
    rows = rows.assign(
        limited=rows["est"].where(rows["se"].notna()),
        error=(rows["est"] - rows["truth"]).where(rows["se"].notna()),
        covered=rows["truth"].between(rows["PCL"], rows["PCU"]),
        covered_normal=(rows["est"] - rows["truth"]).abs() <= ndtri(0.975) * rows["se"],
        in_band=rows["truth"].between(rows["UCL"], rows["UCU"]).astype(float).where(rows["UCL"].notna()),
    )
    band = [*ARM, "dataset", *(name for name in cell if name != "theta")]
    share_held = rows.groupby(band, dropna=False)["in_band"].transform("mean").where(rows["UCL"].notna())
    rows = rows.assign(in_band=share_held == 1, mostly_in_band=share_held >= 0.95)

    table = rows.groupby([*ARM, *cell], sort=False, dropna=False).agg(
        fitted=("est", "size"),
        with_limits=("se", "count"),
        with_band=("UCL", "count"),
        truth=("truth", "first"),
        truth_se=("truth_se", "first"),
        bias=("error", "mean"),
        ase=("se", "mean"),
        ese=("limited", "std"),
        cov=("covered", "sum"),
        cov_normal=("covered_normal", "sum"),
        ucov=("in_band", "sum"),
        ucov_loose=("mostly_in_band", "sum"),
    )
    table = table.reset_index().join(attempts, on=ARM)
    table["failed"] = table["datasets"] - table["fitted"]
    table["kept"] = table["with_limits"] / table["datasets"]
    table["bias_mcse"] = np.sqrt(table["ese"] ** 2 / table["with_limits"] + table["truth_se"] ** 2)
    table["ese_mcse"] = table["ese"] / np.sqrt(2 * (table["with_limits"] - 1).clip(lower=1))
    for name in ("cov", "cov_normal", "ucov", "ucov_loose"):
        given = table["with_band" if name.startswith("u") else "with_limits"]
        trials = (given + table["failed"]).where(given > 0)
        table[name] /= trials
        table[f"{name}_mcse"] = np.sqrt(table[name] * (1 - table[name]) / trials)
    figures = ["kept", "truth", "bias", "bias_mcse", "ase", "ese", "ese_mcse", "cov", "cov_mcse", "ucov", "ucov_mcse"]
    figures += ["cov_normal", "ucov_loose"]
    table[figures] *= 100
    table = table[[*ARM, *cell, "datasets", "failed", *figures]]
    return beside_paper(table) if study.beside_paper else table


def paired(study: Study, records: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """For each scenario, its second analysis against its first, on the rows to which both gave an interval.

    Bias and coverage are times 100. Each `_mcse` is a Monte Carlo error; those of differences and ratios are paired.
    `shift` is the largest mean difference of any one row's estimates, in that row's mean standard errors.
    """
    rows = records[records["se"] > 0].merge(truth, on=["scenario", *CELL])
    rows = rows[rows["estimand"].isin(study.estimands) & (rows["truth_se"] > 0)]
    rows = rows.assign(
        error=100 * (rows["est"] - rows["truth"]),
        covered=100.0 * rows["truth"].between(rows["PCL"], rows["PCU"]),
        width=rows["PCU"] - rows["PCL"],
    )
    lines = []
    for scenario in study.scenarios:
        by_analysis = rows[rows["scenario"] == scenario.name].set_index(["analysis", "dataset", *CELL])
        first, second = (by_analysis.loc[name] for name in scenario.analyses)
        first, second = first.align(second, join="inner", axis=0)
        lines.append({"scenario": scenario.name} | _compared(first, second))
    return pd.DataFrame(lines)


def _compared(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, float]:
    """The figures of `paired` for one scenario, whose tables are indexed by the data set and the row."""
    datasets = first.index.get_level_values("dataset").nunique()
    # A row that seldom has an interval cannot show its own bias.
    is_usual = first["error"].groupby(CELL).size() >= datasets / 2
    figures = {"datasets": float(datasets)}
    for label, table in (("first", first), ("second", second)):
        bias = table["error"].groupby(CELL).agg(["mean", "sem"])[is_usual]
        worst = bias.loc[bias["mean"].abs().idxmax()]
        figures |= {f"bias_{label}": abs(worst["mean"]), f"bias_{label}_mcse": worst["sem"]}
        figures[f"cov_{label}"] = table["covered"].groupby("dataset").mean().mean()

    shifts = (second["est"] - first["est"]).groupby(CELL).agg(["mean", "sem"])[is_usual]
    shifts = shifts.div(first["se"].groupby(CELL).mean()[is_usual], axis=0)
    largest = shifts.loc[shifts["mean"].abs().idxmax()]
    coverage = (second["covered"] - first["covered"]).groupby("dataset").mean()
    width = (second["width"] / first["width"]).groupby("dataset").mean()
    return figures | {
        "shift": abs(largest["mean"]),
        "shift_mcse": largest["sem"],
        "cov_difference": coverage.mean(),
        "cov_difference_mcse": coverage.sem(),
        "width_ratio": width.mean(),
        "width_ratio_mcse": width.sem(),
        "rmse_ratio": float(np.sqrt((second["error"] ** 2).sum() / (first["error"] ** 2).sum())),
    }


def beside_paper(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that the paper's two tables have, with its figures as further columns."""
    published = pd.read_csv(Path(__file__).parent / "reference" / "paper_tables.csv").drop(columns="printed_as")
    keys = ["policy", "theta", "tau", "estimand"]
    return published.set_index(keys).add_prefix("paper_").reset_index().merge(table, on=keys)


def worse_than_paper(table: pd.DataFrame) -> pd.DataFrame:
    """The figures that are worse than the paper's by over two Monte Carlo errors of the difference.

    The paper has 1,000 data sets, and rounds coverage up to a whole percent.
    """
    both = np.sqrt(1 + table["datasets"] / 1000)
    found = []
    for ours, theirs in (("bias", "bias"), ("ese", "ese"), ("cov", "cov"), ("ucov_loose", "ucov")):
        published = table[f"paper_{theirs}"]
        if "cov" in ours:
            excess, error = published - 0.5 - table[ours], np.sqrt(published * (100 - published) / table["datasets"])
        else:
            excess, error = table[ours].abs() - published.abs(), table[f"{ours}_mcse"]
        rows = table[["policy", "theta", "tau", "estimand"]].assign(figure=ours, ours=table[ours], published=published)
        found.append(rows.assign(errors=excess / (error * both)).query("errors > 2"))
    return pd.concat(found, ignore_index=True)


def truths_beside_paper(truth: pd.DataFrame) -> pd.DataFrame:
    table = beside_paper(truth.assign(truth=100 * truth["truth"], truth_se=100 * truth["truth_se"]))
    table = table[["policy", "theta", "tau", "estimand", "paper_truth", "truth", "truth_se"]]
    return table.assign(gap=table["truth"] - table["paper_truth"])


def arm_labels(table: pd.DataFrame) -> pd.Series:
    """A name for each row's arm, from whatever varies."""
    return table[[key for key in ARM if table[key].nunique() > 1] or ["analysis"]].agg(", ".join, axis=1)


def failures(records: pd.DataFrame) -> pd.Series:
    """How often each error stopped a fit."""
    return records.get("error", pd.Series()).value_counts()


def rejection_rates(records: pd.DataFrame, level: float = 0.05) -> pd.DataFrame:
    attempts = records.groupby("scenario")["dataset"].nunique().rename("datasets")
    tests = records[records["p_value"].notna()]
    table = tests.groupby(["scenario", "method", "estimand"], sort=False)["p_value"].agg(
        fitted="size", rejected=lambda p_values: (p_values <= level).sum()
    )
    table = table.reset_index().join(attempts, on="scenario")
    rate = table["rejected"] / table["datasets"]
    table = table.assign(failed=table["datasets"] - table["fitted"], rejected=100 * rate)
    return table.assign(mcse=100 * np.sqrt(rate * (1 - rate) / table["datasets"])).drop(columns="fitted")
