"""Figures of the diagnostics: how the weights behave, and where the data are."""

import numpy as np
from matplotlib.figure import Figure

from npsaci_r.results.plots.view import BLUE, MID_BLUE, ORANGE, PALE_BLUE, View, panels


def weights(figure: Figure, view: View) -> None:
    diagnostics = view.result.diagnostics
    spread, effective = panels(figure, 1, 2, sharex=True)[0]
    rows = diagnostics.weight_quantiles.query("policy == @view.policy").sort_values("theta")
    marker = "o" if len(rows) <= 12 else ""
    spread.fill_between(rows["theta"], rows["q5"], rows["q95"], color=PALE_BLUE, linewidth=0, label="5% to 95%")
    spread.fill_between(rows["theta"], rows["q25"], rows["q75"], color=MID_BLUE, linewidth=0, label="Middle half")
    spread.plot(rows["theta"], rows["q50"], color="black", marker=marker, markersize=3, label="Median")
    spread.plot(rows["theta"], rows["q100"], "--", color=ORANGE, marker=marker, markersize=3, label="Largest")
    spread.set_yscale("symlog", linthresh=1)
    spread.yaxis.set_major_formatter("{x:g}")
    spread.set(ylabel="Cluster weight (mean 1)", ylim=(0, 6 * max(rows["q100"].max(), 1)))

    rows = diagnostics.weights.query("policy == @view.policy").sort_values("theta")
    for name, label, colour, style in (
        ("clusters", "Overall", "black", "-"),
        ("treated", "Treated", BLUE, "--"),
        ("untreated", "Untreated", ORANGE, ":"),
    ):
        values = rows[f"effective_{name}"]
        effective.plot(rows["theta"], values, style, color=colour, marker=marker, markersize=3, label=label)
    effective.set(ylabel="Effective clusters", ylim=(0, 1.2 * view.result.settings["data"]["clusters"]))
    for panel, columns in ((spread, 2), (effective, 3)):
        panel.set_xlabel(view.policy_label)
        panel.legend(frameon=False, fontsize=8, ncols=columns, loc="upper center", columnspacing=1)


def overlap(figure: Figure, view: View) -> None:
    diagnostics = view.result.diagnostics
    people, clusters = panels(figure, 1, 2)[0]
    bins = diagnostics.propensity
    edges = np.append(0, bins["up_to"])
    people.stairs(bins["untreated"], edges, fill=True, color="0.8", label="Untreated")
    people.stairs(bins["treated"], edges, color=BLUE, linewidth=1.2, label="Treated")
    people.set(xlabel="Fitted propensity score", ylabel="People", xlim=(0, 1))
    people.legend(frameon=False, fontsize=8)

    counts = diagnostics.coverage["clusters"].to_numpy()
    clusters.bar(np.arange(0.05, 1, 0.1), counts[1:-1], width=0.095, color="0.8")
    clusters.bar([-0.015, 1.015], counts[[0, -1]], width=0.025, color="0.45", label="None or all treated")
    asked = diagnostics.weights.query("policy == @view.policy")["policy_coverage"].dropna()
    if len(asked):
        clusters.axvspan(
            asked.min(), asked.max(), ymax=0.78, color=BLUE, alpha=0.15, label="The policies' mean coverage"
        )
    clusters.set(xlabel="Treated share of the cluster", ylabel="Clusters", ylim=(0, 1.35 * counts.max()))
    clusters.legend(frameon=False, fontsize=8, loc="upper left")
