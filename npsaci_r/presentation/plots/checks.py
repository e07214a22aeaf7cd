"""Figures of the diagnostics: how the weights behave, and where the data are."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from npsaci_r.presentation.parts import at
from npsaci_r.presentation.plots.view import BLUE, MID_BLUE, ORANGE, PALE_BLUE, View, literal, panels

_EFFECTIVE = (
    ("clusters", "Overall", "black", "-", "o"),
    ("treated", "Treated", BLUE, "--", "^"),
    ("untreated", "Untreated", ORANGE, ":", "v"),
)


def weights(figure: Figure, view: View) -> None:
    diagnostics, grid = view.result.diagnostics, view.terms.grid
    joined = len(grid) > 2 and not view.terms.arms
    x = grid if joined else np.arange(len(grid))
    for (spread, effective), group in zip(panels(figure, len(view.groups), 2, view.width), view.groups, strict=True):
        quantiles, counts = (
            at(table, policy=view.policy, group=group).sort_values("theta")
            for table in (diagnostics.weight_quantiles, diagnostics.weights)
        )
        _quantiles(spread, x, quantiles, joined)
        for side, (name, label, colour, style, marker) in enumerate(_EFFECTIVE, -1):
            marks: dict[str, Any] = {"linestyle": style if joined else "", "marker": marker * (len(x) <= 12)}
            apart = x if joined else x + 0.12 * side
            effective.plot(apart, counts[f"effective_{name}"], color=colour, markersize=4, label=label, **marks)
        effective.set(ylabel="Effective clusters", ylim=(0, 1.2 * view.result.settings.data["clusters"]))
        for panel, columns in ((spread, 2), (effective, 3)):
            panel.set_xlabel(view.policy_label)
            panel.set_title(view.group_label(group), fontsize=9)
            panel.legend(frameon=False, fontsize=8, ncols=columns, loc="upper center", columnspacing=1)
            if not joined:
                panel.set_xticks(x, [literal(view.terms.arms.get(theta, f"{theta:g}")) for theta in grid])
                panel.set_xlim(-0.6, len(x) - 0.4)


def _quantiles(panel: Axes, x: np.ndarray, rows: pd.DataFrame, joined: bool) -> None:
    for low, high, colour, label in (("q5", "q95", PALE_BLUE, "5% to 95%"), ("q25", "q75", MID_BLUE, "Middle half")):
        if joined:
            panel.fill_between(x, rows[low], rows[high], color=colour, linewidth=0, label=label)
        else:
            panel.bar(x, rows[high] - rows[low], 0.3, rows[low], color=colour, label=label)
    few = len(x) <= 12
    panel.plot(x, rows["q50"], color="black", linestyle="-" * joined, marker="o" * few, markersize=3, label="Median")
    panel.plot(x, rows["q100"], color=ORANGE, linestyle="--" * joined, marker="^" * few, markersize=4, label="Largest")
    panel.set_yscale("symlog", linthresh=1)
    panel.yaxis.set_major_formatter("{x:g}")
    panel.set(ylabel="Cluster weight (mean 1)", ylim=(0, 10 * max(rows["q100"].max(), 1) ** 1.2))


def overlap(figure: Figure, view: View) -> None:
    diagnostics = view.result.diagnostics
    people, clusters = panels(figure, 1, 2, view.width)[0]
    bins = diagnostics.propensity
    edges = np.append(0, bins["up_to"])
    people.stairs(bins["untreated"], edges, fill=True, color="0.8", label="Untreated")
    people.stairs(bins["treated"], edges, color=BLUE, linewidth=1.2, label="Treated")
    score = "Overall probability of treatment, by design" if view.result.settings.design else "Fitted propensity score"
    people.set(xlabel=score, ylabel="People", xlim=(0, 1), ylim=(0, 1.25 * bins[["untreated", "treated"]].max().max()))
    people.legend(frameon=False, fontsize=8, ncols=2, loc="upper center")

    if "exposures" in view.result._tables:
        return _peers(clusters, view)
    counts = diagnostics.coverage["clusters"].to_numpy()
    clusters.bar(np.arange(0.05, 1, 0.1), counts[1:-1], width=0.095, color="0.8")
    clusters.bar([-0.015, 1.015], counts[[0, -1]], width=0.025, color="0.45", label="None or all treated")
    asked = at(diagnostics.weights, policy=view.policy)["policy_coverage"].dropna()
    if len(asked):
        height = np.full(len(asked), 1.08 * counts.max())
        clusters.plot(asked, height, "v", color=BLUE, markersize=4, label="Mean share under the policy")
    clusters.set(xlabel="Treated share of the cluster", ylabel="Clusters", ylim=(0, 1.5 * counts.max()))
    clusters.legend(frameon=False, fontsize=8, loc="upper left")


def _peers(panel: Axes, view: View) -> None:
    rows = at(view.result._tables["exposures"], policy=view.policy, group=view.groups[0])
    x = np.concatenate([[-0.04], np.arange(0.05, 1, 0.1), [1.04]])
    panel.bar(
        x,
        100 * at(rows, theta=np.nan)["share"],
        width=np.where((x < 0) | (x > 1), 0.06, 0.095),
        color="0.8",
        label="Observed",
    )
    for theta, colour, marker in zip(view.chosen_thetas(), (BLUE, "black", ORANGE), "o^v", strict=False):
        share = at(rows, theta=theta)["share"]
        panel.plot(x, 100 * share.where(share > 0), marker, color=colour, markersize=4, label=view.value(theta))
    panel.set_xticks([x[0], 0.25, 0.5, 0.75, x[-1]], ["None", "0.25", "0.5", "0.75", "All"])
    panel.set(
        xlabel="Treated share of a person's peers",
        ylabel="People with peers (%)",
        ylim=(0, 145 * rows["share"].max() or 1),
    )
    panel.legend(frameon=False, fontsize=8, ncols=2, loc="upper center")
