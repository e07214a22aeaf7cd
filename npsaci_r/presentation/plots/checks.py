"""Figures of the diagnostics: how the weights behave, and where the data are."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from npsaci_r.presentation.parts import at
from npsaci_r.presentation.plots.view import BLUE, MID_BLUE, ORANGE, PALE_BLUE, View, panels
from npsaci_r.text import Text

# The column, its label, colour, line and marker.
_EFFECTIVE = (
    ("effective_clusters", "Overall", "black", "-", "o"),
    ("effective_treated", "Treated", BLUE, "--", "^"),
    ("effective_untreated", "Untreated", ORANGE, ":", "v"),
)
_MARKED_POINTS = 12


def weights(figure: Figure, view: View) -> None:
    """Draw the spread of the clusters' weights, and the effective clusters, at each policy value."""
    diagnostics = view.result.diagnostics
    grid = view.terms.grid
    as_lines = len(grid) > 2 and not view.terms.arms
    x = grid if as_lines else np.arange(len(grid))
    axes = panels(figure, len(view.populations), 2, view.width)
    for (spread, effective), population in zip(axes, view.populations, strict=True):
        quantiles = at(diagnostics.weight_quantiles, population, policy=view.policy).sort_values("theta")
        counts = at(diagnostics.weights, population, policy=view.policy).sort_values("theta")
        _quantiles(spread, x, quantiles, as_lines)
        spread.set_ylabel(view.words(Text("<Cluster> weight (mean 1)")))
        for side, (column, label, colour, line, marker) in enumerate(_EFFECTIVE, -1):
            positions = x if as_lines else x + 0.12 * side
            effective.plot(
                positions, counts[column], color=colour, markersize=4, label=label, **_style(x, as_lines, line, marker)
            )
        effective.set(ylabel=view.words(Text("Effective <clusters>")), ylim=(0, 1.2 * view.settings.data["clusters"]))
        for panel, columns in ((spread, 2), (effective, 3)):
            panel.set_xlabel(view.policy_label)
            panel.set_title(view.subgroup_label(population), fontsize=9)
            panel.legend(frameon=False, fontsize=8, ncols=columns, loc="upper center", columnspacing=1)
            if not as_lines:
                panel.set_xticks(x, [view.words(view.terms.tick(theta)) for theta in grid])
                panel.set_xlim(-0.6, len(x) - 0.4)


def _style(x: np.ndarray, as_lines: bool, line: str, marker: str) -> dict[str, Any]:
    """Return a series' line, if its points are joined, and its marker, if they are few."""
    return {"linestyle": line if as_lines else "", "marker": marker if len(x) <= _MARKED_POINTS else ""}


def _quantiles(panel: Axes, x: np.ndarray, rows: pd.DataFrame, as_lines: bool) -> None:
    for low, high, colour, label in (("q5", "q95", PALE_BLUE, "5% to 95%"), ("q25", "q75", MID_BLUE, "Middle half")):
        if as_lines:
            panel.fill_between(x, rows[low], rows[high], color=colour, linewidth=0, label=label)
        else:
            panel.bar(x, rows[high] - rows[low], 0.3, rows[low], color=colour, label=label)
    panel.plot(x, rows["q50"], color="black", markersize=3, label="Median", **_style(x, as_lines, "-", "o"))
    panel.plot(x, rows["q100"], color=ORANGE, markersize=4, label="Largest", **_style(x, as_lines, "--", "^"))
    panel.set_yscale("symlog", linthresh=1)
    panel.yaxis.set_major_formatter("{x:g}")
    panel.set_ylim(0, 10 * max(rows["q100"].max(), 1) ** 1.2)


def overlap(figure: Figure, view: View) -> None:
    """Draw the probabilities of treatment, and the treated shares observed beside those that the policy asks for."""
    people, shares = panels(figure, 1, 2, view.width)[0]
    _propensities(people, view)
    if "exposures" in view.result._tables:
        _shares_of_peers(shares, view)
    else:
        _shares_of_clusters(shares, view)


def _propensities(panel: Axes, view: View) -> None:
    bins = view.result.diagnostics.propensity
    edges = np.append(0, bins["up_to"])
    panel.stairs(bins["untreated"], edges, fill=True, color="0.8", label="Untreated")
    panel.stairs(bins["treated"], edges, color=BLUE, linewidth=1.2, label="Treated")
    score = Text("Overall probability of <treatment>, by design" if view.settings.design else "Fitted propensity score")
    tallest = bins[["untreated", "treated"]].max().max()
    panel.set(xlabel=view.words(score), ylabel="People", xlim=(0, 1), ylim=(0, 1.25 * tallest))
    panel.legend(frameon=False, fontsize=8, ncols=2, loc="upper center")


def _shares_of_clusters(panel: Axes, view: View) -> None:
    diagnostics = view.result.diagnostics
    counts = diagnostics.coverage["clusters"].to_numpy()
    panel.bar(np.arange(0.05, 1, 0.1), counts[1:-1], width=0.095, color="0.8")
    panel.bar([-0.015, 1.015], counts[[0, -1]], width=0.025, color="0.45", label="None or all treated")
    asked = at(diagnostics.weights, policy=view.policy)["policy_coverage"].dropna()
    if len(asked):
        height = np.full(len(asked), 1.08 * counts.max())
        panel.plot(asked, height, "v", color=BLUE, markersize=4, label="Mean share under the policy")
    panel.set(
        xlabel=view.words(Text("Treated share of the <cluster>")),
        ylabel=view.words(Text("<Clusters>")),
        ylim=(0, 1.5 * counts.max()),
    )
    panel.legend(frameon=False, fontsize=8, loc="upper left")


def _shares_of_peers(panel: Axes, view: View) -> None:
    rows = at(view.result._tables["exposures"], view.populations[0], policy=view.policy)
    x = np.concatenate([[-0.04], np.arange(0.05, 1, 0.1), [1.04]])
    widths = np.where((x < 0) | (x > 1), 0.06, 0.095)
    panel.bar(x, 100 * at(rows, theta=np.nan)["share"], width=widths, color="0.8", label="Observed")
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
