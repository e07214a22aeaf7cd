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
from npsaci_r.presentation.plots.view import View, legend, panels, stacked_lines


def surface(figure: Figure, view: View, estimands: Any = None) -> None:
    """Draw a map of each estimand, with time across and the policy value down."""
    if not view.outcome_words.has_times:
        raise InputError("The map needs a censored outcome, and this result is of a response. Plot 'effects'.")
    table = view.rows(view.result.bands("both"))
    names = view.chosen_estimands(estimands, ("mu", "oe"))
    axes = panels(figure, len(view.populations), len(names), view.width, sharey=True)
    for (line, column), panel in np.ndenumerate(axes):
        name = names[column]
        population = view.populations[line]
        known = at(table, estimand=name).dropna(subset="se")["est"]
        mesh = _cells(panel, view, at(table, population, estimand=name), _colours(known, name))
        bar = figure.colorbar(mesh, ax=panel)
        bar.set_label(view.axis_label(name), fontsize=9)
        bar.ax.tick_params(labelsize=8)
        view.scale_ticks(bar.ax.yaxis)
        bar.ax.set_visible(len(known) > 0)
        panel.set_title(stacked_lines(view.subgroup_label(population), view.title(name)), fontsize=9)
        panel.set_xlabel(view.time_label)
        if panel.get_subplotspec().is_first_col():
            panel.set_ylabel(view.policy_label)
    legend(figure, *axes.flat)


def _colours(known: pd.Series, estimand: str) -> dict[str, Any]:
    if estimand in EFFECTS:
        # The darkest shades are left unused, so that the signs can be read on every cell.
        largest = np.max(known.abs().to_numpy(), initial=0)
        return {"cmap": "RdBu_r", "norm": CenteredNorm(halfrange=1.3 * largest or 1)}
    return {"cmap": "cividis", "norm": Normalize(known.min(), known.max()) if len(known) else None}


def _cells(panel: Axes, view: View, rows: pd.DataFrame, colours: dict[str, Any]) -> Any:
    positions = np.arange(len(view.thetas)) if view.terms.arms else view.thetas
    estimate = rows["est"].where(rows["se"].notna()).to_numpy().reshape(len(positions), -1)
    bounds = edges(positions)
    mesh = panel.pcolormesh(edges(view.taus), bounds, estimate, rasterized=True, **colours)
    times = edges(view.taus)
    for index, supported in enumerate(rows["supported"].to_numpy().reshape(estimate.shape)):
        if not supported.all():
            # What a policy value lacks at one time, it lacks at all later ones.
            start = (times[supported.argmin()] - times[0]) / (times[-1] - times[0])
            panel.axhspan(bounds[index], bounds[index + 1], xmin=start, label=unsupported_label(view), **HATCHED)
    if rows["estimand"].iloc[0] in EFFECTS:
        y = np.repeat(positions, len(view.taus))
        size = np.clip(110 / max(estimate.shape), 1, 5) ** 2
        for marker, side, clear in (("_", "below", rows["UCU"] < 0), ("+", "above", rows["UCL"] > 0)):
            marked = (clear & rows["supported"]).to_numpy()
            if marked.any():
                label = f"{view.level} uniform band {side} 0"
                panel.scatter(rows["tau"][marked], y[marked], size, "black", marker=marker, linewidths=0.6, label=label)
    if view.terms.arms:
        panel.set_yticks(positions, [view.words(view.terms.tick(theta)) for theta in view.thetas])
    return mesh
