"""Figures for a programme: the cases that each policy value averts, and the value that reaches a target."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError
from npsaci_r.presentation.parts import at
from npsaci_r.presentation.plots.view import (
    BLUE,
    GREY,
    MID_BLUE,
    ORANGE,
    PALE_BLUE,
    View,
    legend,
    literal,
    panels,
)
from npsaci_r.presentation.words.numbers import phrase
from npsaci_r.results import decisions

_PARTS = {"direct": ("Averted directly", MID_BLUE), "spillover": ("Averted by spillover", PALE_BLUE)}


def _one_row(figure: Figure, view: View) -> Array:
    return panels(
        figure, 1, len(view.groups), view.width or (5.5 if len(view.groups) == 1 else None), sharey=True
    ).ravel()


def cases(figure: Figure, view: View, thetas: Any = None, taus: Any = None) -> None:
    per, tau = view.per if view.per != 1 else max(view.measure.per, 1000), view.chosen_taus(taus, most=1)[-1]
    table = decisions.cases_averted_by(view.result, per, view.policy, view.outcome, tau).dropna(subset="se")
    supported = at(table, estimand="total")["theta"].unique()
    if not len(values := np.intersect1d(view.chosen_thetas(thetas, most=7), supported)) and not len(
        values := supported[:7]
    ):
        raise InputError("The data support no overall effect of this policy, so there are no cases averted to draw.")
    axes, x = _one_row(figure, view), np.arange(len(values))
    for panel, group in zip(axes, view.groups, strict=True):
        rows = {
            name: own.set_index("theta").reindex(values) for name, own in at(table, group=group).groupby("estimand")
        }
        below = np.zeros(len(values))
        for name in _PARTS if _PARTS.keys() <= rows.keys() else ():
            height, (label, colour) = rows[name]["est"].fillna(0).to_numpy(), _PARTS[name]
            panel.bar(
                x,
                height,
                0.55,
                np.where(below * height > 0, below, 0),
                color=colour,
                edgecolor=BLUE,
                linewidth=0.5,
                label=label,
            )
            below = height
        if (total := rows.get("total")) is not None:
            panel.vlines(x, total["PCL"], total["PCU"], color="black", linewidth=1.2)
            panel.plot(x, total["est"], "s", color="black", markersize=4.5, label=f"In all, with {view.level} CI")
        if "without_spillover" in rows:
            panel.plot(
                x + 0.15,
                rows["without_spillover"]["est"],
                "D",
                color=ORANGE,
                markersize=4,
                label="Predicted by the direct effect alone",
            )
        panel.axhline(0, color=GREY, linewidth=0.7)
        panel.set_xticks(x, [view.value(theta) if view.terms.arms else f"{theta:g}" for theta in values])
        panel.set(
            xlabel=f"{view.policy_label} ({view.comparison('oe')})",
            title=view.group_label(group),
            xlim=(-0.7, len(x) - 0.3),
        )
    axes[0].set_ylabel(literal(phrase("Cases averted", view.measure.when(tau)) + f"\n(per {per:,.10g} people)"))
    legend(figure, *axes, most_columns=2)


def coverage(figure: Figure, view: View, mean: Any = None, reduction: Any = None, taus: Any = None) -> None:
    tau, result = view.chosen_taus(taus, most=1)[-1], view.result
    needed = at(view.own(decisions.coverage_needed(result, mean, reduction)), tau=tau)
    table = (
        at(result.table, estimand="mu")
        if reduction is None
        else at(result.confint(result.settings.level, "effectiveness"), estimand="oe")
    )
    factor, target = (view.per * view.tick_factor, mean) if reduction is None else (100, reduction)
    for panel, group in zip(axes := _one_row(figure, view), view.groups, strict=True):
        rows = at(view.own(table), tau=tau, group=group).dropna(subset="PCL")
        panel.fill_between(
            rows["theta"],
            factor * rows["PCL"],
            factor * rows["PCU"],
            color=MID_BLUE,
            linewidth=0,
            label=f"{view.level} confidence interval",
        )
        panel.plot(rows["theta"], factor * rows["est"], color="black", linewidth=1.2, label="Estimate")
        panel.axhline(factor * target, color=GREY, linestyle="--", linewidth=0.8, label="Target")
        for row in at(needed, group=group).itertuples():
            panel.plot([row.PCL, row.PCU], [factor * target] * 2, color=ORANGE, linewidth=2.4)
            panel.plot(row.est, factor * target, "o", color=ORANGE, label=f"Value needed, with {view.level} CI")
        panel.set(xlabel=view.policy_label, title=view.group_label(group))
    axes[0].set_ylabel(view.axis_label("mu", tau) if reduction is None else f"Reduction {view.comparison('oe')} (%)")
    legend(figure, *axes, most_columns=2)
