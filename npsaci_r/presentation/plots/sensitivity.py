"""An effect over both confounding ratios, with the lines on which it and its limits reach 0."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from scipy.interpolate import RectBivariateSpline

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError, listing
from npsaci_r.presentation.explanation.tipping import chosen_values
from npsaci_r.presentation.parts import Section, at, parts_of
from npsaci_r.presentation.plots.estimates import HATCHED
from npsaci_r.presentation.plots.view import GREY, MID_BLUE, ORANGE, View, legend, panels, stacked_lines
from npsaci_r.presentation.words.terms import NAMES

_EFFECTS = ("de", "oe", "se_0", "se_1")
_LABELS = {"person": "Person ratio", "cluster": "Cluster ratio"}
_LEAST_REACH = 1.5
_ROOM = 1.3  # beyond the farthest point shown, on the log scale
_POINTS = 81
_COVARIATE_MARKERS = "^sD"


def sensitivity(figure: Figure, view: View, thetas: Any = None, taus: Any = None, estimands: Any = None) -> None:
    """Draw each effect under confounding, by default at the policy value that the sentences use."""
    points = view.own(view.result.tipping_points())
    effects = [name for name in _EFFECTS if name in set(points["estimand"])]
    names = effects[:3] if estimands is None else view.chosen_estimands(estimands, ())
    if not names or set(names) - set(effects):
        raise InputError(f"The sensitivity plot shows effects, and {view.policy} has {listing(effects) or 'none'}.")
    times = view.chosen_taus(taus, most=1)
    sections = [Section(view, tau, population) for population in view.populations for tau in times]
    lines = list(itertools.product(sections, [None] if thetas is None else view.chosen_thetas(thetas)))
    strengths = at(view.result.covariate_strength(), outcome=view.outcome)
    strengths = _strongest(pd.concat([at(strengths, section.population, tau=section.tau) for section in sections]))
    axes = panels(figure, len(lines), len(names), view.width)
    figure.set_figheight(1.35 * figure.get_figheight())
    for (line, column), panel in np.ndenumerate(axes):
        section, theta = lines[line]
        name = names[column]
        if theta is None:
            theta = view.farthest(chosen_values(parts_of(view.result), section, None).get(name) or view.thetas)
        separator = ", " if name == "de" else " "
        comparison = view.value(theta) + separator + view.comparison(name)
        panel.set_title(
            stacked_lines(view.subgroup_label(section.population), view.words(NAMES[name]), comparison), fontsize=9
        )
        surface = at(section.own(view.result.sensitivity_surface), estimand=name, theta=theta)
        tipping_points = at(section.own(points), estimand=name, theta=theta)
        if surface.empty:
            why = "Not supported\nby the data" if len(tipping_points) else "0 by definition"
            panel.text(0.5, 0.5, why, ha="center", va="center", color=GREY, fontsize=9, transform=panel.transAxes)
            panel.set(xticks=[], yticks=[])
        else:
            _effect(
                panel, view, surface, at(tipping_points, note=""), at(strengths, section.population, tau=section.tau)
            )
    legend(figure, *axes.flat)
    if figure.legends and not view.narrow:
        figure.set_figheight(figure.get_figheight() + 0.3)


def _strongest(strength: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the few covariates that stray farthest from 1, each with one marker for all the panels."""
    size = np.log(strength[["person", "cluster"]].astype(float)).abs().max(axis=1)
    names = size.groupby(strength["covariate"]).max().nlargest(len(_COVARIATE_MARKERS)).index
    marked = strength.assign(marker=strength["covariate"].map(dict(zip(names, _COVARIATE_MARKERS, strict=False))))
    return marked.dropna(subset=["marker", "person", "cluster"])


def _effect(panel: Axes, view: View, rows: pd.DataFrame, points: pd.DataFrame, strength: pd.DataFrame) -> None:
    settings = view.settings.confounding
    ratios = {}
    for name in _LABELS:
        farthest = np.abs(np.log([_LEAST_REACH, *settings[name], *points[name], *strength[name]])).max()
        ratios[name] = np.exp(min(_ROOM * farthest, np.log(settings["reach"][name])) * np.linspace(-1, 1, _POINTS))
    estimate, margin, larger = _interpolated(rows, **ratios)
    impossible = (larger > 1) & view.settings.outcomes[view.outcome]["is_risk"]
    impossible &= not impossible.all()
    estimate = np.ma.masked_array(view.per * estimate, impossible)
    margin = view.per * margin
    label = view.axis_label(rows["estimand"].iloc[0], rows["tau"].iloc[0])
    panel.set(xscale="log", xlabel=_LABELS["person"], xlim=ratios["person"][[0, -1]])
    _ratio_ticks(panel.xaxis, ratios["person"][-1])
    if not settings["keenness_varies"]:
        estimate = estimate[_POINTS // 2]
        margin = margin[_POINTS // 2]
        limits = estimate - margin, estimate + margin
        panel.fill_between(ratios["person"], *limits, color=MID_BLUE, linewidth=0, label=f"{view.level} CI")
        panel.plot(ratios["person"], estimate, color="black", linewidth=1.2, label="Adjusted estimate")
        panel.axhline(0, color=ORANGE, linestyle="--", linewidth=0.8)
        panel.set_ylabel(label)
        view.scale_ticks(panel.yaxis)
        return

    panel.set(yscale="log", ylabel=_LABELS["cluster"], ylim=ratios["cluster"][[0, -1]])
    _ratio_ticks(panel.yaxis, ratios["cluster"][-1])
    # The darkest shades are left unused, so that the lines can be read everywhere.
    norm = CenteredNorm(halfrange=1.6 * np.abs(estimate).max() or 1)
    shades = panel.contourf(*ratios.values(), estimate, levels=12, cmap="RdBu_r", norm=norm)
    if impossible.any():
        panel.axhspan(*ratios["cluster"][[0, -1]], zorder=0, label="A risk would exceed 100%", **HATCHED)
    bar = panel.figure.colorbar(shades, ax=panel, location="bottom", ticks=MaxNLocator())
    bar.set_label(label, fontsize=8)
    bar.ax.tick_params(labelsize=8)
    view.scale_ticks(bar.ax.xaxis)
    bar.locator.set_params(nbins=4)  # type: ignore[call-arg]
    for name, style, heights in (
        ("Estimate is 0", "-", [estimate]),
        (f"{view.level} CI reaches 0", "--", [estimate - margin, estimate + margin]),
    ):
        panel.plot([], [], color="black", linestyle=style, linewidth=1.1, label=name)
        for height in heights:
            if height.min() < 0 < height.max():
                panel.contour(*ratios.values(), height, [0], colors="black", linestyles=style, linewidths=1.1)
    marks: dict[str, Any] = {"linestyle": "", "markeredgecolor": "black", "markeredgewidth": 0.7, "markersize": 4.5}
    panel.plot(points["person"], points["cluster"], marker="o", color="white", label="Tipping points", **marks)
    for row in strength.itertuples():
        label = f"As strong as {view.words(str(row.covariate))}"
        panel.plot(row.person, row.cluster, marker=row.marker, color=ORANGE, label=label, **marks)
    panel.plot(1, 1, linestyle="", marker="+", color="black", markersize=9, label="No confounding")


def _interpolated(rows: pd.DataFrame, person: Array, cluster: Array) -> tuple[Array, Array, Array]:
    """Return the estimate, its margin and the larger of the means compared, as (cluster ratios, person ratios)."""
    larger = rows.get("larger_mean", rows["est"].abs())  # format 2 has only the effect
    knots = [np.log(rows[name].unique()) for name in ("cluster", "person")]
    estimate, log_margin, log_larger = (
        RectBivariateSpline(*knots, values.to_numpy().reshape(len(knots[0]), -1), kx=5, ky=5)(
            np.log(cluster), np.log(person)
        )
        for values in (rows["est"], np.log(rows["margin"].clip(lower=1e-300)), np.log(larger.clip(lower=1e-3)))
    )
    return estimate, np.exp(log_margin), np.exp(log_larger)


def _ratio_ticks(axis: Axis, reach: float) -> None:
    outer = max((ratio for ratio in (1.25, 1.5, 2, 3, 4, 5, 10, 20, 50) if ratio < reach), default=1.25)
    axis.set_ticks([1 / outer, 1, outer], [f"{1 / outer:.2g}", "1", f"{outer:g}"])
    axis.set_minor_locator(NullLocator())
