"""Figures for a programme: the cases that each policy value averts, and the value that reaches a target."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError
from npsaci_r.presentation.explanation.programme import cases_to_show, people_counted
from npsaci_r.presentation.parts import at, is_supported
from npsaci_r.presentation.plots.view import BLUE, GREY, MID_BLUE, ORANGE, PALE_BLUE, View, legend, panels
from npsaci_r.presentation.words.numbers import phrase
from npsaci_r.results import decisions
from npsaci_r.text import Text

_PARTS = {"direct": ("Averted directly", MID_BLUE), "spillover": ("Averted by spillover", PALE_BLUE)}
_MOST_BARS = 7


def _one_row(figure: Figure, view: View) -> Array:
    """Return a panel for each population, side by side."""
    usual_width = None if view.compares_subgroups else 5.5
    return panels(figure, 1, len(view.populations), view.width or usual_width, sharey=True).ravel()


def cases(figure: Figure, view: View, thetas: Any = None, taus: Any = None) -> None:
    """Draw the cases that each policy value averts, with their direct and spillover parts."""
    per = people_counted(view) if view.per == 1 else view.per
    tau = view.chosen_taus(taus, most=1)[-1]
    table = cases_to_show(view, per, tau)
    supported = at(table, estimand="total")["theta"].unique()
    values = np.intersect1d(view.chosen_thetas(thetas, most=_MOST_BARS), supported)
    if not len(values):
        values = supported[:_MOST_BARS]
    if not len(values):
        raise InputError("The data support no overall effect of this policy, so there are no cases averted to draw.")
    axes = _one_row(figure, view)
    ticks = [view.value(theta) if view.terms.arms else f"{theta:g}" for theta in values]
    for panel, population in zip(axes, view.populations, strict=True):
        by_estimand = at(table, population).groupby("estimand")
        _bars(panel, view, {name: rows.set_index("theta").reindex(values) for name, rows in by_estimand}, len(values))
        panel.axhline(0, color=GREY, linewidth=0.7)
        panel.set_xticks(np.arange(len(values)), ticks)
        panel.set(
            xlabel=f"{view.policy_label} ({view.comparison('oe')})",
            title=view.subgroup_label(population),
            xlim=(-0.7, len(values) - 0.3),
        )
    unit = Text("per {per:,.10g} people", per=per)
    if view.settings.average == "clusters":
        unit += Text(",\nmean over <clusters>")
    axes[0].set_ylabel(view.words(phrase("Cases averted", view.measure.when(tau)) + "\n(" + unit + ")"))
    legend(figure, *axes, most_columns=2)


def _bars(panel: Axes, view: View, averted: dict[str, pd.DataFrame], count: int) -> None:
    x = np.arange(count)
    if _PARTS.keys() <= averted.keys():
        previous = np.zeros(count)
        for name, (label, colour) in _PARTS.items():
            height = averted[name]["est"].fillna(0).to_numpy()
            bottom = np.where(previous * height > 0, previous, 0)  # parts of one sign are stacked
            panel.bar(x, height, 0.55, bottom, color=colour, edgecolor=BLUE, linewidth=0.5, label=label)
            previous = height
    if "total" in averted:
        total = averted["total"]
        panel.vlines(x, total["PCL"], total["PCU"], color="black", linewidth=1.2)
        panel.plot(x, total["est"], "s", color="black", markersize=4.5, label=f"In all, with {view.level} CI")
    if "without_spillover" in averted:
        label = "Predicted by the direct effect alone"
        panel.plot(x + 0.15, averted["without_spillover"]["est"], "D", color=ORANGE, markersize=4, label=label)


def coverage(figure: Figure, view: View, mean: Any = None, reduction: Any = None, taus: Any = None) -> None:
    """Draw the curve from which the policy value that reaches a target `mean` or `reduction` is read."""
    tau = view.chosen_taus(taus, most=1)[-1]
    needed = decisions.coverage_needed(view.result, mean, reduction)
    if reduction is None:
        curve = at(view.result.table, estimand="mu")
        factor = view.per * view.tick_factor
        target = factor * mean
        y_label = view.axis_label("mu", tau)
    else:
        curve = at(view.result.confint(view.settings.level, "effectiveness"), estimand="oe")
        factor = 100
        target = factor * reduction
        y_label = f"Reduction {view.comparison('oe')} (%)"
    axes = _one_row(figure, view)
    for panel, section in zip(axes, view.sections(tau), strict=True):
        rows = section.own(curve)
        rows = rows[is_supported(view.result, rows)]
        label = f"{view.level} confidence interval"
        panel.fill_between(
            rows["theta"], factor * rows["PCL"], factor * rows["PCU"], color=MID_BLUE, linewidth=0, label=label
        )
        panel.plot(rows["theta"], factor * rows["est"], color="black", linewidth=1.2, label="Estimate")
        panel.axhline(target, color=GREY, linestyle="--", linewidth=0.8, label="Target")
        for row in section.own(needed).itertuples():
            panel.plot([row.PCL, row.PCU], [target, target], color=ORANGE, linewidth=2.4)
            panel.plot(row.est, target, "o", color=ORANGE, label=f"Value needed, with {view.level} CI")
        panel.set(xlabel=view.policy_label, title=view.subgroup_label(section.population))
    axes[0].set_ylabel(y_label)
    legend(figure, *axes, most_columns=2)
