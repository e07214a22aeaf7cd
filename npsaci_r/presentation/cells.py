"""Estimates as the cells of tables that people read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.inference.estimands import AGAINST_REFERENCE, EFFECTS
from npsaci_r.presentation.parts import Part, at
from npsaci_r.presentation.words import terms
from npsaci_r.presentation.words.labels import relabelled
from npsaci_r.presentation.words.numbers import p_value, ratio
from npsaci_r.results.settings import Settings

UNSUPPORTED, EXTRAPOLATED = "unsupported", "*"
MAIN_EFFECTS = ("de", "se_0", "se_1", "oe")
HEADINGS = {
    "de": "Direct effect: treated vs untreated",
    "se_0": "Spillover effect on the untreated",
    "se_1": "Spillover effect on the treated",
    "oe": "Overall effect",
    "te": "Total effect: treated vs untreated at the reference",
}


@dataclass
class Table:
    """Text, ready to print. A row of one cell is a heading for those below it."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def relabelled(self, settings: Settings) -> "Table":
        def own(texts: list[str]) -> list[str]:
            return [relabelled(text, settings) for text in texts]

        return Table(own([self.caption])[0], own(self.header), [*map(own, self.rows)], own(self.notes))


def interval(row: Any, number: Callable[[float], str]) -> str:
    """As in "-3.1 (-4.2, -2.0)"."""
    if np.isnan(row.PCL):
        return UNSUPPORTED
    return f"{number(row.est)} ({number(row.PCL)}, {number(row.PCU)}){EXTRAPOLATED * (not row.supported)}"


def cell(part: Part, rows: pd.DataFrame, estimand: str, theta: float) -> str:
    if estimand in AGAINST_REFERENCE and theta == part.reference:
        return "reference"
    found = at(rows, estimand=estimand, theta=theta)
    return interval(next(found.itertuples()), part.measure.number) if len(found) else ""


def by_value(part: Part, thetas: Any, tau: float, group: Any, with_means: bool = True, codes: bool = False) -> Table:
    """Estimands down, with their `codes` for the console, and policy values across."""
    rows, body = at(part.rows_at(tau), group=group), []
    for name in part.shown:
        cells = [cell(part, rows, name, theta) for theta in thetas]
        if name != "te" and set(cells) != {"reference"} and (with_means or name in EFFECTS):
            body.append([terms.named(name) if codes else terms.NAMES[name], *cells])
    return Table(part.caption(tau, group), ["", *map(part.terms.heading, thetas)], body)


def for_manuscript(part: Part, tau: float, group: Any) -> Table:
    """Each effect with the two means that it compares, and its ratio where that has a meaning."""
    measure = part.measure
    thetas = part.thetas if len(part.thetas) <= 5 or part.terms.arms else part.chosen_thetas()
    rows = at(part.rows_at(tau), group=group)
    has_ratios = part.result.settings.outcomes[part.outcome].get("has_ratios", True)
    ratios = at(part.rows_at(tau, "ratio"), group=group) if has_ratios else None
    effects = rows[rows["theta"].isin(thetas) & rows["estimand"].isin(part.shown) & ~part.trivial(rows)]
    body: list[list[str]] = []
    for name, heading in HEADINGS.items():
        if len(own := at(effects, estimand=name)):
            body += [[heading], *(_effect_row(part, row, rows, ratios) for row in own.itertuples())]
    limits = f"({part.level} CI)"
    means = f"{measure.short}s compared" + " (%)" * (measure.per == 100)
    header = ["Effect", means, f"Difference {limits}", *[f"Ratio {limits}"] * has_ratios, "p"]
    spelling = f" {part.terms.symbol}", f" {part.terms.letter}"
    notes = [
        f"{'Differences' if measure.per == 100 else 'Means and differences'} are {measure.in_units}.",
        part.terms.meaning if part.terms.arms else part.terms.meaning.replace(*spelling),
        "CI: pointwise confidence interval. p tests a difference of 0.",
    ]
    return Table(part.caption(tau, group), header, body, [*filter(None, notes), *support_notes(body)]).relabelled(
        part.result.settings
    )


def support_notes(rows: list[list[str]]) -> list[str]:
    cells = [cell for row in rows for cell in row[1:]]
    unsupported, extrapolated = UNSUPPORTED in cells, any(cell.endswith(EXTRAPOLATED) for cell in cells)
    return ["Unsupported: too few people had that treatment with that share of treated peers."] * unsupported + [
        f"{EXTRAPOLATED} Unsupported by the data: the interval rests on extrapolation."
    ] * extrapolated


def label(part: Part, effect: Any) -> str:
    return part.terms.typeset(effect.theta) if effect.estimand == "de" else part.terms.against(effect.theta)


def _effect_row(part: Part, row: Any, rows: pd.DataFrame, ratios: pd.DataFrame | None) -> list[str]:
    means = " vs ".join(map(part.measure.number, part.means_compared(row, rows))) if row.supported else ""
    cells = [label(part, row), means, interval(row, part.measure.number)]
    if ratios is not None:
        found = at(ratios, estimand=row.estimand, theta=row.theta)
        relative = interval(next(found.itertuples()), ratio) if found["est"].notna().all() else "undefined"
        cells.append("" if np.isnan(row.se) else relative)
    return [*cells, p_value(row.p_value) if row.supported and row.p_value >= 0 else ""]
