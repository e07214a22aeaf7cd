"""Effects as lines against the policy value."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.presentation.parts import at
from npsaci_r.presentation.plots.forest_plot import forest
from npsaci_r.presentation.plots.view import (
    BLUE,
    GREY,
    MID_BLUE,
    PALE_BLUE,
    View,
    legend,
    panels,
)

HATCHED: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.72", "hatch": "////", "linewidth": 0}
_MARKED_POINTS = 12


def effects(figure: Figure, view: View, taus: Any = None, estimands: Any = None) -> None:
    """A line needs three values of a number; fewer values, and a trial's arms, make a forest plot."""
    if len(view.thetas) < 3 or view.terms.arms:
        return forest(figure, view, taus=taus, estimands=estimands)
    table, names = view.rows(view.result.bands("theta")), view.chosen_estimands(estimands, ("de", "oe", "se_0", "se_1"))
    lines = list(itertools.product(view.chosen_taus(taus, most=3 if len(view.groups) == 1 else 1), view.groups))
    axes, alike = panels(figure, len(lines), len(names), view.width), set(names) <= set(EFFECTS)
    for (line, column), panel in np.ndenumerate(axes):
        (tau, group), name = lines[line], names[column]
        if alike and column:
            panel.sharey(axes[line, 0])
        _along_values(panel, view, at(table, tau=tau, group=group, estimand=name))
        if line == 0 or view.narrow:
            panel.set_title(view.title(name), fontsize=9)
        if line == len(lines) - 1 or view.narrow:
            panel.set_xlabel(view.policy_label, fontsize=8.5)
        if not alike or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(f"{view.group_label(group)}\n{view.axis_label(name, tau)}".strip())
        else:
            panel.tick_params(labelleft=False)
        # Effects at one time share a scale, across subgroups too.
        _scale(panel, view, at(table[table["estimand"].isin(names if alike else [name])], tau=tau))
    legend(figure, *axes.flat)


def _along_values(panel: Axes, view: View, rows: pd.DataFrame) -> None:
    thetas, has_limits = rows["theta"].to_numpy(), rows["se"].notna().to_numpy()
    uniform, pointwise = f"{view.level} uniform band", f"{view.level} confidence interval"
    line_with_marks(panel, thetas, rows["est"].where(has_limits), color="black", label="Estimate")
    band(panel, rows, "theta", "U", facecolor=PALE_BLUE, edgecolor=BLUE, linewidth=0.4, label=uniform)
    band(panel, rows, "theta", "P", facecolor=MID_BLUE, linewidth=0, label=pointwise)
    if not has_limits.all():
        beside_gap = np.convolve(~has_limits, np.ones(3), "same") > 0
        panel.plot(thetas, rows["est"].where(beside_gap), ":", color=GREY, linewidth=1)
    bounds, start = np.clip(edges(thetas), thetas[0], thetas[-1]), 0
    for supported, run in itertools.groupby(rows["supported"]):
        start, end = start + len(list(run)), start
        if not supported:
            panel.axvspan(bounds[end], bounds[start], label=unsupported_label(view), **HATCHED)
    if rows["estimand"].iloc[0] in EFFECTS:
        panel.axhline(0, color=GREY, linestyle="--", linewidth=0.7)


def unsupported_label(view: View) -> str:
    return "Unsupported (extrapolated)" if view.result.settings.extrapolate else "Unsupported"


def _scale(panel: Axes, view: View, rows: pd.DataFrame) -> None:
    """An unsupported estimate may be wild, so it has no say in the range of the axis."""
    view.scale_ticks(panel.yaxis)
    ends = rows[["UCL", "UCU"]].dropna().to_numpy() if (rows["se"] > 0).any() else rows["est"].to_numpy()
    ends = np.append(ends, [0] if rows["estimand"].isin(EFFECTS).any() else [])
    if margin := 0.06 * np.ptp(ends):
        panel.set_ylim(ends.min() - margin, ends.max() + margin)


def edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def band(panel: Axes, rows: pd.DataFrame, along: str, kind: str, **style: Any) -> None:
    """Limits with none beside them would fill no area, so they are drawn as a bar."""
    x, lower, upper = (rows[name].to_numpy() for name in (along, f"{kind}CL", f"{kind}CU"))
    known = np.pad(~np.isnan(lower), 1)
    panel.fill_between(x, lower, upper, **style)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        style |= {"label": None, "zorder": 1.5}
        panel.bar(x[alone], (upper - lower)[alone], 0.04 * (np.ptp(x) or 1), lower[alone], **style)


def line_with_marks(panel: Axes, x: Any, y: Any, **style: Any) -> None:
    known = np.pad(pd.notna(y), 1)
    marked = known[1:-1] & ((len(x) <= _MARKED_POINTS) | ~(known[:-2] | known[2:]))
    panel.plot(
        x, y, linewidth=1.2, marker="o" if marked.any() else "", markevery=marked.tolist(), markersize=3, **style
    )
