"""Figures of the estimates as lines: effects against the policy value, and curves over time."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import InputError
from npsaci_r.results.presentation.parts import at
from npsaci_r.results.presentation.plots.forest_plot import forest
from npsaci_r.results.presentation.plots.view import (
    BLUE,
    GREY,
    MID_BLUE,
    ORANGE,
    PALE_BLUE,
    TITLES,
    View,
    legend,
    literal,
    panels,
)
from npsaci_r.results.presentation.words.numbers import capital
from npsaci_r.results.tables import made_monotone

HATCHED: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.72", "hatch": "////", "linewidth": 0}
_CURVE_STYLES = {"mu_0": ("black", "-"), "mu_1": (BLUE, "--"), "mu": (ORANGE, "-.")}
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
    uniform, pointwise = f"{view.level} uniform band", f"{view.level} pointwise limits"
    _line(panel, thetas, rows["est"].where(has_limits), color="black", label="Estimate")
    _band(panel, rows, "theta", "U", facecolor=PALE_BLUE, edgecolor=BLUE, linewidth=0.4, label=uniform)
    _band(panel, rows, "theta", "P", facecolor=MID_BLUE, linewidth=0, label=pointwise)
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


def curves(
    figure: Figure, view: View, thetas: Any = None, estimands: Any = None, until: float = np.inf, monotone: bool = True
) -> None:
    """With one time, or none, there is no curve, and the means make a forest plot."""
    names = view.chosen_estimands(estimands, ("mu_0", "mu_1"))
    if len(view.taus) == 1:
        return forest(figure, view, thetas=thetas, estimands=names)
    if until < view.taus[0]:
        raise InputError(f"until is {until:g}, which is before the first time, {view.taus[0]:g}.")
    table = view.own(view.result.bands("tau"))
    table = table[table["tau"] <= until].reset_index(drop=True)
    table = view.rows(made_monotone(table, view.result.settings) if monotone else table)
    values, effects_shown = view.chosen_thetas(thetas), [name for name in names if name in EFFECTS]
    axes = panels(figure, len(view.groups), len(values), view.width, sharey=True)
    for (line, column), panel in np.ndenumerate(axes):
        rows = at(table, group=view.groups[line], theta=values[column])
        _over_time(panel, view, rows, names)
        panel.set_title(
            ", ".join(filter(None, [view.value(float(values[column])), view.group_label(view.groups[line])])),
            fontsize=9,
        )
        panel.set_xlabel(view.time_label)
        if effects_shown:
            panel.axhline(0, color=GREY, linestyle="--", linewidth=0.7)
        if panel.get_subplotspec().is_first_col():
            mixed = 0 < len(effects_shown) < len(names)
            panel.set_ylabel(view.axis_label(names[0]) if not mixed else f"{view.unit},\nand its differences")
        view.scale_ticks(panel.yaxis)
    if view.groups == [None]:
        _numbers_at_risk(axes.flat[-1:] if view.narrow else axes[0], view, np.unique(table["tau"]))
    legend(figure, *axes.flat)


def _over_time(panel: Axes, view: View, rows: pd.DataFrame, names: list[str]) -> None:
    lacking = []
    for index, name in enumerate(names):
        own, (colour, style) = (
            at(rows, estimand=name),
            _CURVE_STYLES.get(name, (f"C{index}", ("-", "--", "-.", ":")[index % 4])),
        )
        lacking += [TITLES[name].lower()] * (not own["supported"].all())
        if own["se"].notna().any():
            label = ", ".join(filter(None, [TITLES[name], view.comparison(name), f"with {view.level} uniform band"]))
            _line(panel, own["tau"], own["est"], color=colour, linestyle=style, label=label)
            edge = {"edgecolor": to_rgba(colour, 0.6), "linestyle": style, "linewidth": 0.5}
            _band(panel, own, "tau", "U", facecolor=to_rgba(colour, 0.12), **edge)
    if lacking:
        note = "\n".join([f"{unsupported_label(view)}:", *lacking])
        panel.text(0.03, 0.97, note, transform=panel.transAxes, va="top", fontsize=8, color=GREY, style="italic")


def _numbers_at_risk(axes: Any, view: View, taus: np.ndarray) -> None:
    follow_up = at(view.result.diagnostics.follow_up, outcome=view.outcome)
    shown = follow_up[follow_up["tau"].isin(taus if len(taus) <= 4 else taus[:: -math.ceil(len(taus) / 3)])]
    for panel in axes:
        panel.set_xticks(shown["tau"], [f"{row.tau:g}\n({row.at_risk:,})" for row in shown.itertuples()], fontsize=7)
        panel.set_xlabel(f"{literal(capital(view.time_unit or 'time'))} (cohort at risk)")


def edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _band(panel: Axes, rows: pd.DataFrame, along: str, kind: str, **style: Any) -> None:
    """Limits with none beside them would fill no area, so they are drawn as a bar."""
    x, lower, upper = (rows[name].to_numpy() for name in (along, f"{kind}CL", f"{kind}CU"))
    known = np.pad(~np.isnan(lower), 1)
    panel.fill_between(x, lower, upper, **style)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        style |= {"label": None, "zorder": 1.5}
        panel.bar(x[alone], (upper - lower)[alone], 0.04 * (np.ptp(x) or 1), lower[alone], **style)


def _line(panel: Axes, x: Any, y: Any, **style: Any) -> None:
    known = np.pad(pd.notna(y), 1)
    marked = known[1:-1] & ((len(x) <= _MARKED_POINTS) | ~(known[:-2] | known[2:]))
    panel.plot(
        x, y, linewidth=1.2, marker="o" if marked.any() else "", markevery=marked.tolist(), markersize=3, **style
    )
