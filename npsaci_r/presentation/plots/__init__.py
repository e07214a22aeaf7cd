"""Figures of a result."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from npsaci_r.messages import InputError, require_choice
from npsaci_r.presentation.plots import checks, curves, decisions, estimates, flow, forest_plot, sensitivity, surface
from npsaci_r.presentation.plots.view import View
from npsaci_r.presentation.words.numbers import capital, clauses
from npsaci_r.results.views.methods import Views

KINDS: dict[str, Callable[..., None]] = {
    "effects": estimates.effects,
    "curves": curves.curves,
    "forest": forest_plot.forest,
    "map": surface.surface,
    "weights": checks.weights,
    "overlap": checks.overlap,
    "sensitivity": sensitivity.sensitivity,
    "cases": decisions.cases,
    "coverage": decisions.coverage,
    "flow": flow.flow,
}
_SHARED_OPTIONS = ("policy", "outcome", "per", "group", "time_unit", "width", "among")
_OPTIONS_OF_CURVES = {"thetas", "until", "monotone", "overlay"}
_CHARACTERS_AN_INCH = 14


def draw(result: Views, kind: str | None, managed: bool = False, title: str | None = None, **options: Any) -> Figure:
    """Return a figure of a result.

    Args:
        result: The result.
        kind: A key of `KINDS`, or None for the default.
        managed: Whether the figure belongs to pyplot, which shows it. Any other leaves no global state behind.
        title: The figure's title.
        options: Those of `Result.plot`.
    """
    view = View(result, **{name: options.pop(name) for name in _SHARED_OPTIONS if name in options})
    kind = kind or _default_kind(view, options)
    require_choice("The kind of plot", kind, KINDS)
    options_of_kind = list(inspect.signature(KINDS[kind]).parameters)[2:]
    for name in options:
        require_choice(f"An option of the {kind} plot", name, ["title", *_SHARED_OPTIONS, *options_of_kind])
    if managed:
        from matplotlib import pyplot
    figure = (pyplot.figure if managed else Figure)(layout="constrained")
    try:
        KINDS[kind](figure, view, **options)
    except InputError:
        if managed:
            pyplot.close(figure)
        raise
    if view.settings.labels:
        _fold_long_labels(figure)
    whom = "" if kind == "flow" else view.population.words  # the flow is of everyone
    if heading := clauses(str(title), whom) if title else capital(whom):
        figure.suptitle(view.words(heading), fontsize=10)
        figure.set_figheight(figure.get_figheight() + 0.25)
    return figure


def _default_kind(view: View, options: dict[str, Any]) -> str:
    """With one policy value, the options that only curves have ask for curves."""
    return "curves" if len(view.thetas) == 1 and _OPTIONS_OF_CURVES & options.keys() else "effects"


def _fold_long_labels(figure: Figure) -> None:
    """Fold each panel's title and x label to its width, since the user's words may be longer than ours."""
    for panel in figure.axes:
        if grid := panel.get_gridspec():
            width = max(int(_CHARACTERS_AN_INCH * figure.get_figwidth() / grid.ncols), 20)
            for text in (panel.title, panel.xaxis.label):
                text.set_text("\n".join(textwrap.fill(line, width) for line in text.get_text().split("\n")))
