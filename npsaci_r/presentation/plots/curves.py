"""Curves over time, from the start of follow-up, with the numbers at risk below them."""

import math
from typing import Any, NamedTuple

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
from npsaci_r.presentation.plots.view import BLUE, GREY, ORANGE, View, legend, panels
from npsaci_r.presentation.words.numbers import capital, clauses
from npsaci_r.results.tables import LIMITS, made_monotone
from npsaci_r.study.populations import Population

_STYLES = (
    ("black", "-"),
    (BLUE, "--"),
    (ORANGE, "-."),
    ("#009e73", ":"),
    ("#cc79a7", (0, (5, 1, 1, 1, 1, 1))),
    ("#e69f00", (0, (8, 2))),
    ("#56b4e9", (0, (2, 1))),
    (GREY, (0, (6, 1, 2, 1))),
)
_STYLE_OF_MEAN = {"mu_0": 0, "mu_1": 1, "mu": 2}
# The values of `treated` among the people whose numbers at risk stand under a mean's curve.
_PEOPLE = {"Untreated": [0], "Treated": [1], "All": [0, 1]}
_PEOPLE_OF_MEAN = {"mu_0": "Untreated", "mu_1": "Treated", "mu": "All"}
_ROW_POINTS = 10


class Curve(NamedTuple):
    """One line of a panel. `label` is for the key, and `mention` for a sentence; both are finished words."""

    estimand: str
    theta: float
    label: str
    mention: str
    style: int  # a position in the styles


def curves(
    figure: Figure,
    view: View,
    thetas: Any = None,
    estimands: Any = None,
    until: float = np.inf,
    monotone: bool = True,
    overlay: bool = False,
) -> None:
    """Draw estimates over time. With one time, or none, there is no curve, and the means make a forest plot."""
    names, by_panel = chosen_curves(view, thetas, estimands, overlay)
    if len(view.taus) == 1:
        return forest(figure, view, thetas=thetas, estimands=names)
    table = curve_rows(view, until, monotone)
    effects = [name for name in names if name in EFFECTS]
    y_label = view.axis_label(names[0])
    if effects and effects != names:
        y_label = f"{view.axis_label('mu')},\nand its differences"
    axes = panels(figure, len(view.populations), len(by_panel), view.width, sharey=True)
    most_rows = 0
    for row_of_panels, population in zip(axes, view.populations, strict=True):
        for panel, (title, lines) in zip(row_of_panels, by_panel.items(), strict=True):
            _over_time(panel, view, at(table, population), lines)
            panel.set_title(clauses(title, view.subgroup_label(population)), fontsize=9)
            panel.set_xlabel(view.time_label)
            if effects:
                panel.axhline(0, color=GREY, linestyle="--", linewidth=0.7)
            if panel.get_subplotspec().is_first_col():
                panel.set_ylabel(y_label)
            view.scale_ticks(panel.yaxis)
            most_rows = max(most_rows, _risk_table(figure, panel, view, population, lines, np.unique(table["tau"])))
    rows_of_panels = axes.flat[0].get_gridspec().nrows
    figure.set_figheight(figure.get_figheight() + rows_of_panels * (most_rows + 1) * _ROW_POINTS / 72)
    legend(figure, *axes.flat)


def chosen_curves(view: View, thetas: Any, estimands: Any, overlay: bool) -> tuple[list[str], dict[str, list[Curve]]]:
    """Return the estimands, and each panel's title with its curves. A cluster trial's arms share a panel unasked."""
    overlay = require_flag("overlay", overlay) or (estimands is None and view.terms.assigns_whole_clusters)
    names = view.chosen_estimands(estimands, ("mu",) if overlay else ("mu_0", "mu_1"))
    values = view.thetas if thetas is None and view.terms.arms else view.chosen_thetas(thetas)

    def of_value(name: str, theta: float, style: int) -> Curve:
        return Curve(name, theta, view.value(theta), view.words(view.terms.value(theta, typeset=True)), style)

    def of_estimand(name: str, theta: float, style: int) -> Curve:
        words = view.estimand_in_words(name)
        return Curve(name, theta, view.words(capital(words)), view.words(words), _STYLE_OF_MEAN.get(name, style))

    by_panel = {}
    if overlay:
        for name in names:
            by_panel[view.title(name)] = [of_value(name, theta, index) for index, theta in enumerate(values)]
    else:
        for theta in values:
            by_panel[view.value(theta)] = [of_estimand(name, theta, index) for index, name in enumerate(names)]
    return names, by_panel


def curve_rows(view: View, until: float = np.inf, monotone: bool = True) -> pd.DataFrame:
    """Return the curves' points. A risk, a restricted mean and their differences are known at the start too."""
    if until < view.taus[0]:
        raise InputError(f"until is {until:g}, which is before the first time, {view.taus[0]:g}.")
    table = view.own(view.result.bands("tau"))
    table = table[table["tau"] <= until].reset_index(drop=True)
    if monotone:
        table = made_monotone(table, view.settings)
    start = (view.settings.reading or {}).get("flow", {}).get("landmark", 0.0)
    outcome = view.settings.outcomes[view.outcome]
    is_known_at_start = (outcome["is_risk"] or outcome.get("kind") == "RMST") and view.terms.kind != "CustomWeights"
    if is_known_at_start and view.taus[0] > start:
        first = at(table, tau=view.taus[0])
        no_error = 0 * first["se"]  # missing where the curve has no interval
        value = np.where(first["estimand"].isin(EFFECTS) | outcome["is_risk"], 0.0, start) + no_error
        at_start = first.assign(tau=start, se=no_error, **dict.fromkeys(["est", *LIMITS], value))
        table = pd.concat([at_start, table], ignore_index=True)
    return view.rows(table)


def _over_time(panel: Axes, view: View, rows: pd.DataFrame, lines: list[Curve]) -> None:
    unsupported = []
    for curve in lines:
        points = at(rows, estimand=curve.estimand, theta=curve.theta)
        colour, line = _STYLES[curve.style % len(_STYLES)]
        if not points["supported"].all():
            unsupported.append(_unsupported_times(curve, points))
        if points["se"].notna().any():
            label = f"{curve.label}, with {view.level} uniform band"
            line_with_marks(
                panel,
                points["tau"],
                points["est"].where(points["se"].notna()),
                color=colour,
                linestyle=line,
                label=label,
            )
            edge = {"edgecolor": to_rgba(colour, 0.6), "linestyle": line, "linewidth": 0.5}
            band(panel, points, "tau", "U", facecolor=to_rgba(colour, 0.12), **edge)
    if unsupported:
        note = "\n".join([f"{unsupported_label(view)}:", *unsupported])
        panel.text(0.03, 0.97, note, transform=panel.transAxes, va="top", fontsize=8, color=GREY, style="italic")


def _unsupported_times(curve: Curve, points: pd.DataFrame) -> str:
    """Return a curve's name, with the time from which it is unsupported if its earlier part stands."""
    if not points["supported"].any():
        return curve.mention
    return f"{curve.mention}, from time {points['tau'][~points['supported']].min():g}"


def _numbers_at_risk(view: View, counts: pd.DataFrame, lines: list[Curve]) -> dict[str, tuple[Any, pd.Series]]:
    """Return, by its label, the colour and the counts at each time of each row of a risk table."""
    is_overlaid = len({curve.theta for curve in lines}) > 1
    is_by_arm = bool(view.terms.arms) and is_overlaid
    rows = {}
    for curve in lines:
        in_arm = at(counts, theta=curve.theta) if view.terms.arms else counts
        is_mean = curve.estimand in _PEOPLE_OF_MEAN
        has_own_people = is_mean and (is_by_arm or not is_overlaid)
        colour = _STYLES[curve.style % len(_STYLES)][0] if has_own_people else GREY
        for people in [_PEOPLE_OF_MEAN[curve.estimand]] if is_mean else ["Untreated", "Treated"]:
            label = people
            if is_by_arm:
                label = view.value(curve.theta) if is_mean else f"{view.value(curve.theta)}, {people.lower()}"
            at_risk = in_arm[in_arm["treated"].isin(_PEOPLE[people])].groupby("tau")["at_risk"].sum()
            if at_risk.any():
                rows[label] = colour, at_risk
    return rows


def _risk_table(
    figure: Figure, panel: Axes, view: View, population: Population, lines: list[Curve], taus: np.ndarray
) -> int:
    """Write a row for the people behind each curve, in its colour, and return the number of rows."""
    if "at_risk" not in view.result._tables:
        return 0
    counts = at(view.result._tables["at_risk"], population, policy=view.policy)
    rows = _numbers_at_risk(view, counts, lines)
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
