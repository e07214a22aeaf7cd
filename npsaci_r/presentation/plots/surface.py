"""Estimates as a map of time by policy value."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import InputError
from npsaci_r.presentation.parts import at
from npsaci_r.presentation.plots.estimates import HATCHED, edges, unsupported_label
from npsaci_r.presentation.plots.view import View, legend, literal, panels


def surface(figure: Figure, view: View, estimands: Any = None) -> None:
    if view.result.settings.response:
        raise InputError("The map needs a censored outcome, and this result is of a response. Plot 'effects'.")
    table, names = view.rows(view.result.bands("both")), view.chosen_estimands(estimands, ("mu", "oe"))
    axes = panels(figure, len(view.groups), len(names), view.width, sharey=True)
    for (line, column), panel in np.ndenumerate(axes):
        name, group = names[column], view.groups[line]
        known = at(table, estimand=name).dropna(subset="se")["est"]
        colours = {"cmap": "cividis", "norm": Normalize(known.min(), known.max()) if len(known) else None}
        if name in EFFECTS:
            # The darkest shades are left unused, so that the signs can be read on every cell.
            colours = {
                "cmap": "RdBu_r",
                "norm": CenteredNorm(halfrange=1.3 * np.max(known.abs().to_numpy(), initial=0) or 1),
            }
        bar = figure.colorbar(_cells(panel, view, at(table, estimand=name, group=group), colours), ax=panel)
        bar.set_label(view.axis_label(name), fontsize=9)
        bar.ax.tick_params(labelsize=8)
        view.scale_ticks(bar.ax.yaxis)
        bar.ax.set_visible(len(known) > 0)
        panel.set_title(f"{view.group_label(group)}\n{view.title(name)}".strip(), fontsize=9)
        panel.set_xlabel(view.time_label)
        if panel.get_subplotspec().is_first_col():
            panel.set_ylabel(view.policy_label)
    legend(figure, *axes.flat)


def _cells(panel: Axes, view: View, rows: pd.DataFrame, colours: dict[str, Any]) -> Any:
    positions = np.arange(len(view.thetas)) if view.terms.arms else view.thetas
    estimate = rows["est"].where(rows["se"].notna()).to_numpy().reshape(len(positions), -1)
    bounds = edges(positions)
    mesh = panel.pcolormesh(edges(view.taus), bounds, estimate, rasterized=True, **colours)
    for index in np.flatnonzero(~rows["supported"].to_numpy()[:: len(view.taus)]):
        panel.axhspan(bounds[index], bounds[index + 1], label=unsupported_label(view), **HATCHED)
    if rows["estimand"].iloc[0] in EFFECTS:
        y, size = np.repeat(positions, len(view.taus)), np.clip(110 / max(estimate.shape), 1, 5) ** 2
        for marker, side, clear in (("_", "below", rows["UCU"] < 0), ("+", "above", rows["UCL"] > 0)):
            if (marked := (clear & rows["supported"]).to_numpy()).any():
                label = f"{view.level} uniform band {side} 0"
                panel.scatter(rows["tau"][marked], y[marked], size, "black", marker=marker, linewidths=0.6, label=label)
    if view.terms.arms:
        panel.set_yticks(positions, [literal(view.terms.arms[theta]) for theta in view.thetas])
    return mesh
