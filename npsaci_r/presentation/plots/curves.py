"""Curves over time, from the start of follow-up, with the numbers at risk below them."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import InputError, require_flag
from npsaci_r.presentation.parts import at
from npsaci_r.presentation.plots.estimates import band, line_with_marks, unsupported_label
from npsaci_r.presentation.plots.forest_plot import forest
from npsaci_r.presentation.plots.view import BLUE, GREY, ORANGE, TITLES, View, legend, panels
from npsaci_r.results.tables import LIMITS, made_monotone

_STYLES = (("black", "-"), (BLUE, "--"), (ORANGE, "-."), ("#009e73", ":"), ("#cc79a7", (0, (5, 1, 1, 1, 1, 1))))
_STYLE_OF = {"mu_0": 0, "mu_1": 1, "mu": 2}
_WHOSE = {"mu_0": [0], "mu_1": [1], "mu": [0, 1]}
_ROW_POINTS = 10

Curve = tuple[str, float, str, int]  # an estimand, a policy value, a label and a position in the styles


def curves(
    figure: Figure,
    view: View,
    thetas: Any = None,
    estimands: Any = None,
    until: float = np.inf,
    monotone: bool = True,
    overlay: bool = False,
) -> None:
    """With one time, or none, there is no curve, and the means make a forest plot."""
    names, by_panel = chosen_curves(view, thetas, estimands, overlay)
    if len(view.taus) == 1:
        return forest(figure, view, thetas=thetas, estimands=names)
    table, effects, most_rows = curve_rows(view, until, monotone), [name for name in names if name in EFFECTS], 0
    axes = panels(figure, len(view.groups), len(by_panel), view.width, sharey=True)
    for (line, column), panel in np.ndenumerate(axes):
        (title, own), group = list(by_panel.items())[column], view.groups[line]
        _over_time(panel, view, at(table, group=group), own)
        panel.set_title(", ".join(filter(None, [title, view.group_label(group)])), fontsize=9)
        panel.set_xlabel(view.time_label)
        if effects:
            panel.axhline(0, color=GREY, linestyle="--", linewidth=0.7)
        if panel.get_subplotspec().is_first_col():
            panel.set_ylabel(
                f"{view.unit},\nand its differences" if 0 < len(effects) < len(names) else view.axis_label(names[0])
            )
        view.scale_ticks(panel.yaxis)
        most_rows = max(most_rows, _risk_table(figure, panel, view, group, own, np.unique(table["tau"])))
    figure.set_figheight(
        figure.get_figheight() + axes.flat[0].get_gridspec().nrows * (most_rows + 1) * _ROW_POINTS / 72
    )
    legend(figure, *axes.flat)


def chosen_curves(view: View, thetas: Any, estimands: Any, overlay: bool) -> tuple[list[str], dict[str, list[Curve]]]:
    """The estimands, and each panel's title with its curves. A cluster trial's two arms share a panel unasked."""
    overlay = require_flag("overlay", overlay) or (
        estimands is None and view.terms.whole_clusters and bool(view.terms.arms)
    )
    names = view.chosen_estimands(estimands, ("mu",) if overlay else ("mu_0", "mu_1"))
    values = view.thetas if thetas is None and view.terms.arms else view.chosen_thetas(thetas)
    if overlay:
        return names, {
            view.title(name): [(name, theta, view.value(theta), index) for index, theta in enumerate(values)]
            for name in names
        }
    labels = {name: ", ".join(filter(None, [TITLES[name], view.comparison(name)])) for name in names}
    return names, {
        view.value(theta): [(name, theta, labels[name], _STYLE_OF.get(name, index)) for index, name in enumerate(names)]
        for theta in values
    }


def curve_rows(view: View, until: float = np.inf, monotone: bool = True) -> pd.DataFrame:
    """A risk, a restricted mean and their differences are all known at the start of follow-up, so they begin there."""
    if until < view.taus[0]:
        raise InputError(f"until is {until:g}, which is before the first time, {view.taus[0]:g}.")
    settings, table = view.result.settings, view.own(view.result.bands("tau"))
    table = table[table["tau"] <= until].reset_index(drop=True)
    table = made_monotone(table, settings) if monotone else table
    start, outcome = (settings.reading or {}).get("flow", {}).get("landmark", 0.0), settings.outcomes[view.outcome]
    if (
        view.taus[0] > start
        and (outcome["is_risk"] or outcome.get("kind") == "RMST")
        and view.terms.kind != "CustomWeights"
    ):
        first = at(table, tau=view.taus[0])
        value = np.where(first["estimand"].isin(EFFECTS) | outcome["is_risk"], 0.0, start) + 0 * first["se"]
        table = pd.concat(
            [first.assign(tau=start, se=0 * value, **dict.fromkeys(["est", *LIMITS], value)), table], ignore_index=True
        )
    return view.rows(table)


def _over_time(panel: Axes, view: View, rows: pd.DataFrame, chosen: list[Curve]) -> None:
    lacking = []
    for name, theta, label, index in chosen:
        own, (colour, style) = at(rows, estimand=name, theta=theta), _STYLES[index % len(_STYLES)]
        lacking += [label[0].lower() + label[1:]] * (not own["supported"].all())
        if own["se"].notna().any():
            line_with_marks(
                panel,
                own["tau"],
                own["est"],
                color=colour,
                linestyle=style,
                label=f"{label}, with {view.level} uniform band",
            )
            edge = {"edgecolor": to_rgba(colour, 0.6), "linestyle": style, "linewidth": 0.5}
            band(panel, own, "tau", "U", facecolor=to_rgba(colour, 0.12), **edge)
    if lacking:
        note = "\n".join([f"{unsupported_label(view)}:", *lacking])
        panel.text(0.03, 0.97, note, transform=panel.transAxes, va="top", fontsize=8, color=GREY, style="italic")


def _risk_table(figure: Figure, panel: Axes, view: View, group: Any, chosen: list[Curve], taus: np.ndarray) -> int:
    """A row for the people behind each curve, in its colour. It returns the number of rows."""
    if "at_risk" not in view.result._tables:
        return 0
    counts, rows = (
        at(view.result._tables["at_risk"], policy=view.policy, group=group),
        dict[str, tuple[Any, pd.Series]](),
    )
    is_overlaid = len({theta for _, theta, _, _ in chosen}) > 1
    by_arm = bool(view.terms.arms) and is_overlaid
    for name, theta, _, index in chosen:
        for treated in [_WHOSE[name]] if name in _WHOSE else ([0], [1]):
            own = at(counts, theta=theta if view.terms.arms else None)
            label = "All" if treated[1:] else ("Untreated", "Treated")[treated[0]]
            label = (
                (view.value(theta) if name in _WHOSE else f"{view.value(theta)}, {label.lower()}") if by_arm else label
            )
            colour = _STYLES[index % len(_STYLES)][0] if name in _WHOSE and (by_arm or not is_overlaid) else GREY
            if (at_risk := own[own["treated"].isin(treated)].groupby("tau")["at_risk"].sum()).any():
                rows[label] = colour, at_risk
    taus = taus[np.isin(taus, counts["tau"])]
    ticks = taus if len(taus) <= 4 else taus[:: math.ceil((len(taus) - 1) / 3)]
    panel.set_xticks(ticks, [f"{tau:g}" for tau in ticks])
    panel.margins(x=0.1)

    def write(x: float, row: int, text: str, along: Any, **style: Any) -> None:
        below = offset_copy(along, figure, y=-36 - _ROW_POINTS * row, units="points")
        panel.text(x, 0, text, transform=below, fontsize=7, va="top", **style)

    write(0, 0, "Number at risk", panel.transAxes, weight="bold")
    for row, (label, (colour, at_risk)) in enumerate(rows.items(), 1):
        if panel.yaxis.get_label_text() or view.terms.arms:
            write(-0.01, row, label, panel.transAxes, color=colour, ha="right")
        for tau in ticks:
            write(tau, row, f"{at_risk[tau]:,}", panel.get_xaxis_transform(), color=colour, ha="center")
    return len(rows) + 1
