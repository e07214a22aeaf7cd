"""Effects as lines against the policy value."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.policies.coverage import coverages_at
from npsaci_r.presentation import trends
from npsaci_r.presentation.parts import at
from npsaci_r.presentation.plots.forest_plot import forest
from npsaci_r.presentation.plots.view import (
    BLUE,
    GREY,
    MID_BLUE,
    ORANGE,
    PALE_BLUE,
    View,
    legend,
    panels,
    stacked_lines,
)

HATCHED: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.72", "hatch": "////", "linewidth": 0}
_MARKED_POINTS = 12


def effects(figure: Figure, view: View, taus: Any = None, estimands: Any = None, trend: bool | None = None) -> None:
    """Draw estimates against the policy value. A line needs three numbers; fewer, or arms, make a forest plot."""
    if not trend and (len(view.thetas) < 3 or view.terms.arms):
        return forest(figure, view, taus=taus, estimands=estimands)
    table = view.rows(view.result.bands("theta"))
    names = view.chosen_estimands(estimands, ("de", "oe", "se_0", "se_1"))
    times = view.chosen_taus(taus, most=1 if view.compares_subgroups else 3)
    sections = [section for tau in times for section in view.sections(tau)]
    axes = panels(figure, len(sections), len(names), view.width)
    # Effects at one time share a scale, across subgroups too.
    share_a_scale = set(names) <= set(EFFECTS)
    for (line, column), panel in np.ndenumerate(axes):
        section = sections[line]
        name = names[column]
        if share_a_scale and column:
            panel.sharey(axes[line, 0])
        rows = at(section.own(table), estimand=name)
        _along_values(panel, view, rows)
        if name in (of_trends := trends.by_estimand(section, trend)):
            _trend_line(panel, view, rows, of_trends[name])
        if line == 0 or view.narrow:
            panel.set_title(view.title(name), fontsize=9)
        if line == len(sections) - 1 or view.narrow:
            panel.set_xlabel(view.policy_label, fontsize=8.5)
        if not share_a_scale or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(stacked_lines(view.subgroup_label(section.population), view.axis_label(name, section.tau)))
        else:
            panel.tick_params(labelleft=False)
        on_this_scale = table[table["estimand"].isin(names if share_a_scale else [name])]
        _scale(panel, view, at(on_this_scale, tau=section.tau))
    legend(figure, *axes.flat)


def _along_values(panel: Axes, view: View, rows: pd.DataFrame) -> None:
    thetas = rows["theta"].to_numpy()
    has_limits = rows["se"].notna().to_numpy()
    line_with_marks(panel, thetas, rows["est"].where(has_limits), color="black", label="Estimate")
    uniform = f"{view.level} uniform band"
    band(panel, rows, "theta", "U", facecolor=PALE_BLUE, edgecolor=BLUE, linewidth=0.4, label=uniform)
    band(panel, rows, "theta", "P", facecolor=MID_BLUE, linewidth=0, label=f"{view.level} confidence interval")
    if not has_limits.all():
        beside_gap = np.convolve(~has_limits, np.ones(3), "same") > 0
        panel.plot(thetas, rows["est"].where(beside_gap), ":", color=GREY, linewidth=1)
    bounds = np.clip(edges(thetas), thetas[0], thetas[-1])
    start = 0
    for supported, run in itertools.groupby(rows["supported"]):
        end = start + len(list(run))
        if not supported:
            panel.axvspan(bounds[start], bounds[end], label=unsupported_label(view), **HATCHED)
        start = end
    if rows["estimand"].iloc[0] in EFFECTS:
        panel.axhline(0, color=GREY, linestyle="--", linewidth=0.7)


def _trend_line(panel: Axes, view: View, rows: pd.DataFrame, trend: Any) -> None:
    """Draw the least-squares line, which passes through the mean of the points used; for `de`, their average.

    It is straight in the coverage, and so may bend where the axis has the numbers of a trial's arms.
    """
    used = rows[rows["supported"] & rows["se"].notna()]
    if used.empty:  # the reference is unsupported, so the curve has no known height
        return
    thetas = used["theta"].to_numpy()
    heights = np.full(len(thetas), view.per * trend.est)
    if trend.estimand != "de":
        coverages = coverages_at(view.settings.policies[trend.policy], thetas)
        heights = used["est"].mean() + heights / trends.PER * (coverages - coverages.mean())
    panel.plot(thetas, heights, color=ORANGE, linewidth=1.2, label="Trend")


def unsupported_label(view: View) -> str:
    """Return what a key calls the estimates that the data do not support."""
    return "Unsupported (extrapolated)" if view.settings.extrapolate else "Unsupported"


def _scale(panel: Axes, view: View, rows: pd.DataFrame) -> None:
    """Set the range of the y axis. An unsupported estimate may be wild, so it has no say."""
    view.scale_ticks(panel.yaxis)
    ends = rows[["UCL", "UCU"] if (rows["se"] > 0).any() else ["est"]].dropna().to_numpy()
    if rows["estimand"].isin(EFFECTS).any():
        ends = np.append(ends, 0)
    if ends.size and (margin := 0.06 * np.ptp(ends)):
        panel.set_ylim(ends.min() - margin, ends.max() + margin)


def edges(centres: np.ndarray) -> np.ndarray:
    """Return the edges of the cells that have these centres."""
    if len(centres) == 1:
        return centres + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def band(panel: Axes, rows: pd.DataFrame, along: str, kind: str, **style: Any) -> None:
    """Fill between the limits of a `kind`, "P" or "U". Limits with none beside them are drawn as a bar."""
    x = rows[along].to_numpy()
    lower = rows[f"{kind}CL"].to_numpy()
    upper = rows[f"{kind}CU"].to_numpy()
    panel.fill_between(x, lower, upper, **style)
    alone = _stands_alone(~np.isnan(lower))
    if alone.any():
        style |= {"label": None, "zorder": 1.5}
        panel.bar(x[alone], (upper - lower)[alone], 0.04 * (np.ptp(x) or 1), lower[alone], **style)


def line_with_marks(panel: Axes, x: Any, y: Any, **style: Any) -> None:
    """Draw a line, and mark its points if they are few, or have no neighbour to be joined to."""
    known = np.asarray(pd.notna(y))
    marked = known if len(x) <= _MARKED_POINTS else _stands_alone(known)
    marker = "o" if marked.any() else ""
    panel.plot(x, y, linewidth=1.2, marker=marker, markevery=marked.tolist(), markersize=3, **style)


def _stands_alone(known: np.ndarray) -> np.ndarray:
    padded = np.pad(known, 1)
    return known & ~padded[:-2] & ~padded[2:]
