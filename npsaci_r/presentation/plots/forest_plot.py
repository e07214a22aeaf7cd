"""Estimates as a forest plot: a labelled row for each, with its limits and its numbers."""

import itertools
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import blended_transform_factory

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.presentation.cells import MAIN_EFFECTS, interval
from npsaci_r.presentation.parts import at
from npsaci_r.presentation.plots.view import BLUE, GREY, PAGE_WIDTH, TITLES, View, legend, literal, minus, style
from npsaci_r.presentation.words.numbers import fixed

_ROW, _CHARACTER = 0.22, 0.066  # inches
_LONGEST_LABEL = 56
Line = tuple[str, Any]  # a label and its row of the table; a heading has None


def forest(figure: Figure, view: View, thetas: Any = None, taus: Any = None, estimands: Any = None) -> None:
    """Means and effects have different scales, so each kind gets its own panel."""
    table, names = view.rows(view.result.bands("theta")), view.chosen_estimands(estimands, MAIN_EFFECTS)
    values = view.thetas if thetas is None and view.terms.arms else view.chosen_thetas(thetas, most=5)
    times = view.chosen_taus(taus, most=3 if len(view.groups) == 1 and len(values) < 3 else 1)
    table = table[table["theta"].isin(values) & table["tau"].isin(times)]
    table = table[~view.trivial(table)] if (~view.trivial(table) & table["estimand"].isin(names)).any() else table
    kinds = [[name for name in names if (name in EFFECTS) == is_effect] for is_effect in (False, True)]
    blocks = [lines for kind in kinds if (lines := list(_lines(view, table, kind, len(times) > 1)))]

    width = view.width or PAGE_WIDTH
    longest = max(24, *(len(label) for lines in blocks for label, row in lines if row is not None))
    columns = [0.01, width, 0.01] if view.narrow else [_CHARACTER * longest + 0.2, 0, 1.55]
    columns[1] = columns[1] or max(width - sum(columns), 1.5)
    heights = [(len(lines) + 1) * _ROW * (1.7 if view.narrow else 1) for lines in blocks]
    figure.set_size_inches(width, sum(heights) + 0.55 * len(blocks) + 0.35)
    grid = figure.add_gridspec(len(blocks), 3, width_ratios=columns, height_ratios=heights)
    plots = [figure.add_subplot(grid[index, 1]) for index in range(len(blocks))]
    for index, (panel, lines) in enumerate(zip(plots, blocks, strict=True)):
        _marks(panel, view, lines)
        panel.set_xlabel(view.axis_label(lines[1][1].estimand, times[0] if len(times) == 1 else None, line=48))
        if view.narrow:
            _text(panel, panel, view, lines)
        else:
            labels, numbers = (figure.add_subplot(grid[index, column], sharey=panel) for column in (0, 2))
            labels.set_axis_off()
            numbers.set_axis_off()
            _text(labels, numbers, view, lines)
    legend(figure, *plots)


def _lines(view: View, table: pd.DataFrame, names: list[str], with_times: bool) -> Iterator[Line]:
    for name in names:
        if len(rows := at(table, estimand=name)):
            yield ", ".join(filter(None, [TITLES[name], view.comparison(name)])), None
        for theta, tau, group in itertools.product(np.unique(rows["theta"]), np.unique(rows["tau"]), view.groups):
            words = [view.value(theta), literal(view.measure.when(tau)) * with_times, view.group_label(group)]
            label = textwrap.shorten(", ".join(filter(None, words)), _LONGEST_LABEL, placeholder=" ...")
            yield f"    {label}", next(at(rows, theta=theta, tau=tau, group=group).itertuples())


def _marks(panel: Axes, view: View, lines: list[Line]) -> None:
    style(panel)
    rows = pd.DataFrame([row._asdict() | {"y": y} for y, (_, row) in enumerate(lines) if row is not None])
    drawn = rows[rows["se"].notna()]
    sound, extrapolated = drawn[drawn["supported"]], drawn[~drawn["supported"]]
    if len(sound):
        panel.plot(sound["est"], sound["y"], "s", color="black", markersize=4.5, zorder=3, label="Estimate")
        pointwise = f"{view.level} confidence interval"
        panel.hlines(sound["y"], sound["PCL"], sound["PCU"], color=BLUE, linewidth=2.4, label=pointwise)
    if len(wider := sound[sound["UCU"] > sound["PCU"]]):
        uniform = f"{view.level} uniform band"
        panel.hlines(wider["y"], wider["UCL"], wider["UCU"], color=BLUE, linewidth=0.7, label=uniform)
    if len(extrapolated):
        marker: dict[str, Any] = {"color": GREY, "markerfacecolor": "white", "markersize": 4.5, "zorder": 3}
        panel.plot(extrapolated["est"], extrapolated["y"], "o", label="* Unsupported (extrapolated)", **marker)
        panel.hlines(extrapolated["y"], extrapolated["PCL"], extrapolated["PCU"], color=GREY, linestyle=":")
    if rows["estimand"].iloc[0] in EFFECTS:
        panel.axvline(0, color=GREY, linestyle="--", linewidth=0.7, zorder=0.5, ymax=1 - 1 / (len(lines) + 0.2))
    across = blended_transform_factory(panel.figure.transFigure, panel.transData)
    for y in rows["y"]:
        stripe = Rectangle((0.005, y - 0.44 - 0.2 * view.narrow), 0.99, 0.88, facecolor="0.96", zorder=0)
        panel.add_artist(stripe).set(transform=across, clip_on=False, in_layout=False)
    panel.set(ylim=(len(lines) - 0.4, -0.6), yticks=[])
    panel.spines["left"].set_visible(False)
    view.scale_ticks(panel.xaxis)


def _text(labels: Axes, numbers: Axes, view: View, lines: list[Line]) -> None:
    """In a narrow figure a row's words stand above its marks, and not beside them."""
    shown_per = view.per * view.tick_factor
    decimals = max(view.measure.decimals - round(np.log10(shown_per / view.measure.per)), 0)

    def write(panel: Axes, x: int, y: float, text: str, **style: Any) -> None:
        backing = {"facecolor": "white" if "weight" in style else "0.96", "linewidth": 0, "pad": 0.5}
        place: dict[str, Any] = {"transform": panel.get_yaxis_transform(), "ha": ("left", "right")[x], "va": "center"}
        panel.text(x, y, text, fontsize=8, in_layout=False, bbox=backing, **place, **style)

    if not view.narrow:
        write(numbers, 1, 0, f"Estimate ({view.level} CI)", weight="bold")
    for y, (label, row) in enumerate(lines):
        if row is None:
            write(labels, 0, y - 0.1 * view.narrow, label, weight="bold")
            continue
        text = interval(row, lambda value: minus(fixed(view.tick_factor * value, decimals)))
        write(labels, 0, y - 0.38 * view.narrow, label)
        write(numbers, 1, y - 0.38 * view.narrow, text, **({} if row.supported else {"color": GREY, "style": "italic"}))
