"""The paper's analysis of the cholera vaccine study."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import npsaci_r as nps
from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.data.cohort import Cohort
from npsaci_r.presentation.plots import draw
from npsaci_r.presentation.plots.view import BLUE, legend, panels

COLUMNS: dict[str, Any] = {
    "cluster": "id",
    "time": "Y",
    "event": "D",
    "treatment": "A",
    "covariates": ["age", "dist.river"],
}
_POLICIES = [nps.TypeB(np.arange(120, 241) / 400, 0.45), nps.TPB(np.arange(51) / 100, 0.0)]
_SHOWN_VALUES = {"TypeB": [0.3, 0.45, 0.6], "TPB": [0, 0.25, 0.5]}
_LAST_SHOWN_DAY = 450
_PUBLISHED = {
    ("TypeB", "de", 0.3): ("DE at alpha 0.3", "-2.4 [-3.7, -1.2]"),
    ("TypeB", "oe", 0.6): ("OE of alpha 0.6 against 0.45", "-0.9 [-1.3, -0.5]"),
    ("TPB", "se_0", 0.5): ("SE_0 of rho 0.5 against 0", "-0.8 [-1.6, -0.1]"),
}


def analyse(data: Any, **options: Any) -> nps.Result:
    """5 folds, 121 alphas, 51 rhos and 50 times, with the exact sum where the paper draws 100 allocations."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nps.NpsaciWarning)  # they stay in the result's diagnostics
        return nps.estimate(data, **COLUMNS, policy=_POLICIES, outcome=nps.Risk(np.arange(10, 501, 10)), **options)


def run(file: Path | None, saved: Path | None, out: Path, jobs: int, **options: Any) -> str:
    """Write the result, its headline table and the figures, and return the text to print."""
    out.mkdir(parents=True, exist_ok=True)
    data = nps.read_data(file) if file else nps.datasets.cholera()
    source = file.name if file else "Synthetic cohort, not the study's data"
    cohort = build_cohort(data, Columns(**COLUMNS))
    result = nps.load(saved) if saved else analyse(data, n_jobs=jobs, **options)
    totals = {"people": len(cohort.time), "treated": cohort.treatment.sum(), "events": cohort.event.sum()}
    if any(result.settings["data"][name] != total for name, total in totals.items()):
        raise nps.InputError(f"{saved} was not made from these data ({source}).")
    stem = f"{'cholera' if file else 'synthetic-cholera'}-{'r' if 'R' in result.settings['versions'] else 'native'}"
    result.settings["notes"].append(source)
    result.save(out / f"{stem}.parquet")
    table = _headlines(result, synthetic=file is None)
    table.assign(data=source).to_csv(out / f"{stem}.csv", index=False)
    for name, figure in _figures(cohort, result):
        figure.suptitle(source.replace("$", r"\$"), fontsize=9, style="italic")
        figure.savefig(out / f"{stem}-{name}.png", dpi=200)
    cautions = "".join(f"Warning: {each}\n" for each in result.diagnostics.warnings)
    return f"{source}\n\n{table.to_string(index=False)}\n\n{cautions}Wrote {stem}* in {out}."


def _headlines(result: nps.Result, synthetic: bool) -> pd.DataFrame:
    def published_rows(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["tau"] == 360].set_index(["policy", "estimand", "theta"]).loc[list(_PUBLISHED)]

    table = pd.DataFrame(_PUBLISHED.values(), columns=["effect per 1,000 at 360 days", "published, real data"])
    estimates = 1000 * published_rows(result.table)[["est", "PCL", "PCU"]].to_numpy()
    table["estimate"] = ["{:.2f} [{:.2f}, {:.2f}]".format(*row) for row in estimates]
    if synthetic:
        truth = nps.datasets.CholeraDesign().truth([nps.TypeB([0.3, 0.6], 0.45), nps.TPB(0.5)], nps.Risk(360))
        table["truth, synthetic"] = (1000 * published_rows(truth)["truth"]).round(2).to_numpy()
    return table


def _figures(cohort: Cohort, result: nps.Result) -> Iterator[tuple[str, Figure]]:
    yield "data", _distributions(cohort)
    for policy, values in _SHOWN_VALUES.items():
        shown: dict[str, Any] = {"policy": policy, "per": 1000}
        yield f"risk-{policy}", draw(result, "curves", thetas=values, until=_LAST_SHOWN_DAY, **shown)
        yield f"effects-{policy}", draw(result, "effects", taus=[90, 180, 270, 360, 450], **shown)
    yield "splits", _stability(result)


def _distributions(cohort: Cohort) -> Figure:
    figure = Figure(layout="constrained")
    samples = {
        ("People in the bari", "Baris"): cohort.sizes,
        ("Vaccinated share of the bari", "Baris"): cohort.treated_counts / cohort.sizes,
        ("Days to cholera", "People"): cohort.time[cohort.event],
        ("Days to censoring", "People"): cohort.time[~cohort.event],
    }
    for panel, ((label, unit), values) in zip(panels(figure, 2, 2).flat, samples.items(), strict=True):
        panel.hist(values, 25, color=BLUE)
        panel.set(xlabel=label, ylabel=unit)
    return figure


def _stability(result: nps.Result) -> Figure:
    figure = Figure(layout="constrained")
    means = result.diagnostics.splits.query("policy == 'TypeB' and estimand == 'mu' and tau <= @_LAST_SHOWN_DAY")
    risks, gaps = panels(figure, 2, 3, sharey="row")
    for risk, gap, alpha in zip(risks, gaps, _SHOWN_VALUES["TypeB"], strict=True):
        by_split = 1000 * means[means["theta"] == alpha].pivot(index="tau", columns="split", values="est")
        for count in (count for count in (1, 3, 5, 10, 15) if count <= result.settings["splits"]):
            curve = by_split.iloc[:, :count].median(axis=1)
            risk.plot(curve, linewidth=1, label=f"S = {count}")
            gap.plot(curve - by_split.median(axis=1), linewidth=1)  # the curves themselves can lie on one another
        risk.set_title(f"TypeB $\\alpha$ = {alpha}", fontsize=9)
        gap.set_xlabel("Days")
    risks[0].set_ylabel("Risk per 1,000")
    gaps[0].set_ylabel("Less the median of all splits")
    legend(figure, risks[0])
    return figure
