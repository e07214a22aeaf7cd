"""The rows and words of a figure, from which R builds a ggplot."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import require_choice
from npsaci_r.presentation.cells import MAIN_EFFECTS
from npsaci_r.presentation.parts import at
from npsaci_r.presentation.plots.curves import chosen_curves, curve_rows
from npsaci_r.presentation.plots.view import View
from npsaci_r.presentation.words.numbers import phrase
from npsaci_r.results.tables import LIMITS
from npsaci_r.results.views.methods import Views

_COLUMNS = {"est": "estimate", "PCL": "conf.low", "PCU": "conf.high", "UCL": "band.low", "UCU": "band.high"}


class _GgplotView(View):
    """ggplot2 draws text as it is, so nothing is escaped."""

    def words(self, text: str) -> str:
        return self.wording.show(text)


def layers(
    result: Views,
    kind: str | None = None,
    thetas: Any = None,
    taus: Any = None,
    estimands: Any = None,
    overlay: bool = False,
    until: float = np.inf,
    **choice: Any,
) -> dict[str, Any]:
    """Return the rows that have a confidence interval. `panel` and `series` are in the order in which to show them."""
    view = _GgplotView(result, **choice)
    kind = kind or "effects"
    require_choice("The kind of plot", kind, ("effects", "forest", "curves"))
    names = view.chosen_estimands(estimands, ("mu_0", "mu_1") if kind == "curves" else MAIN_EFFECTS)
    has_line = len(view.taus) > 1 if kind == "curves" else len(view.thetas) >= 3 and not view.terms.arms
    if not has_line:
        kind = "forest"
    only_time = None
    if kind == "curves":
        names, by_panel = chosen_curves(view, thetas, estimands, overlay)
        curves = [(curve.estimand, curve.theta, panel, curve.label) for panel in by_panel for curve in by_panel[panel]]
        rows = pd.DataFrame(curves, columns=["estimand", "theta", "panel", "series"]).merge(curve_rows(view, until))
    else:
        times = view.chosen_taus(taus, most=1)
        only_time = times[0] if len(times) == 1 else None
        rows = _rows_by_value(view, kind == "forest", names, thetas, times)

    rows = rows.dropna(subset="PCL").drop(columns="se")
    by_population = [at(rows, population).assign(subgroup=view.subgroup(population)) for population in view.populations]
    rows = pd.concat(by_population).sort_index()
    rows = rows.assign(**{name: view.tick_factor * rows[name] for name in ("est", *LIMITS)})
    words = {
        "value": view.axis_label(names[0], only_time, line=48),
        "along": view.time_label if kind == "curves" else view.policy_label,
        "among": view.population.words,
        "level": view.level,
    }
    has_effects = any(name in EFFECTS for name in names)
    return {"kind": kind, "rows": rows.rename(columns=_COLUMNS), "words": words, "has_effects": has_effects}


def _rows_by_value(view: View, is_forest: bool, names: list[str], thetas: Any, times: np.ndarray) -> pd.DataFrame:
    """Return the rows of a figure of effects, or of a forest plot, with a panel for each estimand."""
    shows_every_value = thetas is None and (view.terms.arms or not is_forest)
    values = view.thetas if shows_every_value else view.chosen_thetas(thetas, most=5)
    rows = view.rows(view.result.bands("theta"))
    rows = pd.DataFrame({"estimand": names}).merge(rows[rows["tau"].isin(times) & rows["theta"].isin(values)])
    if is_forest:
        rows = rows[~view.trivial(rows)]
    series = []
    for row in rows.itertuples():
        value = view.value(row.theta) if is_forest else ""
        when = view.measure.when(row.tau) if len(times) > 1 else ""
        series.append(str(phrase(value, when)))
    return rows.assign(panel=rows["estimand"].map(view.title), series=series)
