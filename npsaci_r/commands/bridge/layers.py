"""The rows and words of a figure, from which R builds a ggplot."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import require_choice
from npsaci_r.presentation.cells import MAIN_EFFECTS
from npsaci_r.presentation.plots.curves import chosen_curves, curve_rows
from npsaci_r.presentation.plots.view import View
from npsaci_r.presentation.words.labels import relabelled
from npsaci_r.presentation.words.numbers import phrase
from npsaci_r.presentation.words.terms import subgroup
from npsaci_r.results.tables import LIMITS
from npsaci_r.results.views.methods import Views

_COLUMNS = {"est": "estimate", "PCL": "conf.low", "PCU": "conf.high", "UCL": "band.low", "UCU": "band.high"}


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
    """Only rows with a confidence interval are given. `panel` and `series` are in the order in which to show them."""
    view = View(result, **choice)
    require_choice("The kind of plot", kind := kind or "effects", ("effects", "forest", "curves"))
    names = view.chosen_estimands(estimands, ("mu_0", "mu_1") if kind == "curves" else MAIN_EFFECTS)
    if (len(view.taus) == 1) if kind == "curves" else (len(view.thetas) < 3 or view.terms.arms):
        kind = "forest"
    if kind == "curves":
        names, by_panel = chosen_curves(view, thetas, estimands, overlay)
        curves = [(name, theta, panel, label) for panel, own in by_panel.items() for name, theta, label, _ in own]
        rows, when = (
            pd.DataFrame(curves, columns=["estimand", "theta", "panel", "series"]).merge(curve_rows(view, until)),
            None,
        )
    else:
        times, rows = view.chosen_taus(taus, most=1), view.rows(view.result.bands("theta"))
        values = (
            view.thetas
            if thetas is None and (kind == "effects" or view.terms.arms)
            else view.chosen_thetas(thetas, most=5)
        )
        rows = pd.DataFrame({"estimand": names}).merge(rows[rows["tau"].isin(times) & rows["theta"].isin(values)])
        rows, when = rows[~view.trivial(rows)] if kind == "forest" else rows, times[0] if len(times) == 1 else None
        series = [
            phrase(view.value(row.theta) * (kind == "forest"), view.measure.when(row.tau) * (when is None))
            for row in rows.itertuples()
        ]
        rows = rows.assign(panel=rows["estimand"].map(view.title), series=series)
    rows = rows.dropna(subset="PCL").assign(
        subgroup=lambda own: [subgroup(result.settings, each) for each in own.get("group", [None] * len(own))]
    )
    rows = rows[rows["group"].isin(view.groups)] if "group" in rows else rows
    rows = rows.assign(**{name: view.tick_factor * rows[name] for name in ("est", *LIMITS)}).drop(columns="se")
    words = {
        "value": view.axis_label(names[0], when, line=48),
        "along": view.time_label if kind == "curves" else view.policy_label,
        "among": view.among,
    }

    def own(text: str) -> str:
        return relabelled(text, result.settings).replace(r"\$", "$")

    return {
        "kind": kind,
        "rows": rows.assign(panel=rows["panel"].map(own), series=rows["series"].map(own)).rename(columns=_COLUMNS),
        "words": {name: own(text) for name, text in words.items()} | {"level": view.level},
        "has_effects": any(name in EFFECTS for name in names),
    }
