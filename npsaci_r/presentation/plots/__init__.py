"""Figures of a result."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text

from npsaci_r.messages import InputError, require_choice
from npsaci_r.presentation.plots import checks, curves, decisions, estimates, forest_plot, sensitivity, surface
from npsaci_r.presentation.plots.view import View, literal
from npsaci_r.presentation.words.labels import relabelled
from npsaci_r.presentation.words.numbers import capital
from npsaci_r.results.settings import Settings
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
}
_SHARED = ("policy", "outcome", "per", "group", "time_unit", "width", "among")
_CHARACTERS_AN_INCH = 14


def draw(result: Views, kind: str | None, managed: bool = False, title: str | None = None, **options: Any) -> Figure:
    """A `managed` figure belongs to pyplot, which shows it; any other leaves no global state behind."""
    view = View(result, **{name: options.pop(name) for name in _SHARED if name in options})
    # With one policy value, the options that only curves have ask for curves.
    kind = kind or (
        "curves" if set(options) & {"thetas", "until", "monotone", "overlay"} and len(view.thetas) == 1 else "effects"
    )
    require_choice("The kind of plot", kind, KINDS)
    known = ["title", *_SHARED, *list(inspect.signature(KINDS[kind]).parameters)[2:]]
    for name in options:
        require_choice(f"An option of the {kind} plot", name, known)
    if managed:
        from matplotlib import pyplot
    figure = (pyplot.figure if managed else Figure)(layout="constrained")
    try:
        KINDS[kind](figure, view, **options)
    except InputError:
        if managed:
            pyplot.close(figure)
        raise
    if result.settings.labels:
        _relabel(figure, result.settings)
    if heading := ", ".join(filter(None, [title and str(title), view.among])):
        figure.suptitle(literal(heading if title else capital(heading)), fontsize=10)
        figure.set_figheight(figure.get_figheight() + 0.25)
    return figure


def _relabel(figure: Figure, settings: Settings) -> None:
    """The user's words may be longer than ours, so a panel's title and x label are folded to its width."""
    for text in figure.findobj(Text):
        text.set_text(relabelled(text.get_text(), settings))
    for panel in figure.axes:
        if grid := panel.get_gridspec():
            width = max(int(_CHARACTERS_AN_INCH * figure.get_figwidth() / grid.ncols), 20)
            for text in (panel.title, panel.xaxis.label):
                text.set_text("\n".join(textwrap.fill(line, width) for line in text.get_text().split("\n")))
