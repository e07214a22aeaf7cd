"""Figures of a result."""

import inspect
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from npsaci_r.messages import InputError, require_choice
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.presentation.plots import checks, estimates, forest_plot, sensitivity, surface
from npsaci_r.results.presentation.plots.view import View

KINDS: dict[str, Callable[..., None]] = {
    "effects": estimates.effects,
    "curves": estimates.curves,
    "forest": forest_plot.forest,
    "map": surface.surface,
    "weights": checks.weights,
    "overlap": checks.overlap,
    "sensitivity": sensitivity.sensitivity,
}
_SHARED = ("policy", "outcome", "per", "group", "time_unit", "width")


def draw(result: ResultTables, kind: str | None, managed: bool = False, **options: Any) -> Figure:
    """A `managed` figure belongs to pyplot, which shows it; any other leaves no global state behind."""
    view = View(result, **{name: options.pop(name) for name in _SHARED if name in options})
    # With one policy value, the options that only curves have ask for curves.
    kind = kind or ("curves" if set(options) & {"thetas", "until", "monotone"} and len(view.thetas) == 1 else "effects")
    require_choice("The kind of plot", kind, KINDS)
    known = [*_SHARED, *list(inspect.signature(KINDS[kind]).parameters)[2:]]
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
    return figure
