"""The figure of a simulation study."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from npsaci_r.presentation.plots.view import BLUE, ORANGE
from validation.summary import arm_labels

_PANELS = {"bias": "Bias / ESE", "ese": "ESE, times 100", "cov": "Pointwise coverage, %", "ucov": "Band coverage, %"}
_NOMINAL = {"bias": 0, "cov": 95, "ucov": 95, "rejected": 5}


def study_figure(title: str, table: pd.DataFrame) -> Figure:
    """A line for each arm, with a point for each estimand and a bar at their mean."""
    if "rejected" in table:
        panels = {"rejected": "Rejected at the 5% level, %"}
        table = table.assign(arm=table["scenario"] + ", " + table["method"])
    else:
        panels, table = _PANELS, table.assign(arm=arm_labels(table))
        if "paper_bias" in table:
            published = table.drop_duplicates(["policy", "estimand", "theta", "tau"])
            published = published.filter(like="paper_").rename(columns=lambda name: name.removeprefix("paper_"))
            table = pd.concat([published.assign(arm="published"), table])
        table = table.assign(bias=table["bias"] / table["ese"])

    arms = dict(iter(table.groupby("arm", sort=False)))
    figure = Figure(figsize=(4 + 1.7 * len(panels), 1.3 + 0.35 * len(arms)), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for panel, (column, label) in zip(axes, panels.items(), strict=True):
        for line, rows in enumerate(arms.values()):
            panel.plot(rows[column], line + np.linspace(-0.25, 0.25, len(rows)), ".", color=BLUE, alpha=0.4)
            panel.plot(rows[column].mean(), line, "|", color="black", markersize=16)
        if column in _NOMINAL:
            panel.axvline(_NOMINAL[column], color=ORANGE, linestyle="--", linewidth=0.8)
        panel.set_xlabel(label)
        panel.spines[["top", "right"]].set_visible(False)
    axes[0].set_yticks(range(len(arms)), list(arms))
    axes[0].invert_yaxis()
    figure.suptitle(f"{title} (synthetic data)")
    return figure
