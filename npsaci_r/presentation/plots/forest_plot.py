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
from npsaci_r.presentation.parts import at, first_row
from npsaci_r.presentation.plots.view import BLUE, GREY, PAGE_WIDTH, View, legend, minus, style
from npsaci_r.presentation.words.numbers import capital, clauses, fixed

_ROW = 0.22  # inches
_CHARACTER = 0.066
_NUMBERS_WIDTH = 1.55
_LONGEST_LABEL = 56
Line = tuple[str, Any]  # a label and its row of the table; a heading has None


def forest(figure: Figure, view: View, thetas: Any = None, taus: Any = None, estimands: Any = None) -> None:
    """Draw a forest plot. Means and effects have different scales, so each kind gets its own panel."""
    names = view.chosen_estimands(estimands, MAIN_EFFECTS)
    values = view.thetas if thetas is None and view.terms.arms else view.chosen_thetas(thetas, most=5)
    times = view.chosen_taus(taus, most=1 if view.compares_subgroups or len(values) >= 3 else 3)
    table = view.rows(view.result.bands("theta"))
    table = table[table["theta"].isin(values) & table["tau"].isin(times) & table["estimand"].isin(names)]
    if not view.trivial(table).all():
        table = table[~view.trivial(table)]
    means = [name for name in names if name not in EFFECTS]
    effects = [name for name in names if name in EFFECTS]
    blocks = [lines for kind in (means, effects) if (lines := list(_lines(view, table, kind, len(times) > 1)))]

    grid = _layout(figure, view, blocks)
    plots = [figure.add_subplot(grid[index, 1]) for index in range(len(blocks))]
    for index, (panel, lines) in enumerate(zip(plots, blocks, strict=True)):
        _marks(panel, view, lines)
        _, top_row = lines[1]
        panel.set_xlabel(view.axis_label(top_row.estimand, times[0] if len(times) == 1 else None, line=48))
        if view.narrow:
            _text(panel, panel, view, lines)
        else:
            labels = figure.add_subplot(grid[index, 0], sharey=panel)
            numbers = figure.add_subplot(grid[index, 2], sharey=panel)
            labels.set_axis_off()
            numbers.set_axis_off()
            _text(labels, numbers, view, lines)
    legend(figure, *plots)


def _layout(figure: Figure, view: View, blocks: list[list[Line]]) -> Any:
    """Size the figure, and return a grid with a row for each block and columns for labels, marks and numbers."""
    width = view.width or PAGE_WIDTH
    if view.narrow:
        columns = [0.01, width, 0.01]
        row_height = 1.7 * _ROW
    else:
        longest = max(24, *(len(label) for lines in blocks for label, row in lines if row is not None))
        labels_width = _CHARACTER * longest + 0.2
        columns = [labels_width, max(width - labels_width - _NUMBERS_WIDTH, 1.5), _NUMBERS_WIDTH]
        row_height = _ROW
    heights = [(len(lines) + 1) * row_height for lines in blocks]
    figure.set_size_inches(width, sum(heights) + 0.55 * len(blocks) + 0.35)
    return figure.add_gridspec(len(blocks), 3, width_ratios=columns, height_ratios=heights)


def _lines(view: View, table: pd.DataFrame, names: list[str], with_times: bool) -> Iterator[Line]:
    for name in names:
        rows = at(table, estimand=name)
        if len(rows):
            yield view.words(capital(view.estimand_in_words(name))), None
        for theta, tau, population in itertools.product(
            np.unique(rows["theta"]), np.unique(rows["tau"]), view.populations
        ):
            when = view.words(view.measure.when(tau)) if with_times else ""
            label = clauses(view.value(theta), when, view.subgroup_label(population))
            label_that_fits = textwrap.shorten(label, _LONGEST_LABEL, placeholder=" ...")
            yield f"    {label_that_fits}", first_row(at(rows, population, theta=theta, tau=tau))


def _marks(panel: Axes, view: View, lines: list[Line]) -> None:
    style(panel)
    rows = pd.DataFrame([row._asdict() | {"y": y} for y, (_, row) in enumerate(lines) if row is not None])
    drawn = rows[rows["se"].notna()]
    sound = drawn[drawn["supported"]]
    extrapolated = drawn[~drawn["supported"]]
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
    lift = 0.2 if view.narrow else 0  # to lie behind the row's words too
    for y in rows["y"]:
        stripe = Rectangle((0.005, y - 0.44 - lift), 0.99, 0.88, facecolor="0.96", zorder=0)
        panel.add_artist(stripe).set(transform=across, clip_on=False, in_layout=False)
    panel.set(ylim=(len(lines) - 0.4, -0.6), yticks=[])
    panel.spines["left"].set_visible(False)
    view.scale_ticks(panel.xaxis)


def _text(labels: Axes, numbers: Axes, view: View, lines: list[Line]) -> None:
    """Write the rows' labels and numbers. In a narrow figure they stand above the marks, and not beside them."""
    shown_per = view.per * view.tick_factor
    decimals = max(view.measure.decimals - round(np.log10(shown_per / view.measure.per)), 0)
    heading_lift = 0.1 if view.narrow else 0
    row_lift = 0.38 if view.narrow else 0

    def write(panel: Axes, x: int, y: float, text: str, **style: Any) -> None:
        backing = {"facecolor": "white" if "weight" in style else "0.96", "linewidth": 0, "pad": 0.5}
        place: dict[str, Any] = {"transform": panel.get_yaxis_transform(), "ha": ("left", "right")[x], "va": "center"}
        panel.text(x, y, text, fontsize=8, in_layout=False, bbox=backing, **place, **style)

    if not view.narrow:
        write(numbers, 1, 0, f"Estimate ({view.level} CI)", weight="bold")
    for y, (label, row) in enumerate(lines):
        if row is None:
            write(labels, 0, y - heading_lift, label, weight="bold")
            continue
        text = interval(row, lambda value: minus(fixed(view.tick_factor * value, decimals)))
        look = {} if row.supported else {"color": GREY, "style": "italic"}
        write(labels, 0, y - row_lift, label)
        write(numbers, 1, y - row_lift, text, **look)
