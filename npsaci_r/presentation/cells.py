"""Estimates as the cells of tables that people read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from npsaci_r.inference.estimands import AGAINST_REFERENCE, EFFECTS
from npsaci_r.presentation.parts import Part, Section, at, first_row
from npsaci_r.presentation.words import terms
from npsaci_r.presentation.words.numbers import p_value, ratio
from npsaci_r.text import Wording

UNSUPPORTED = "unsupported"
EXTRAPOLATED = "*"
EXTRAPOLATION_NOTE = f"{EXTRAPOLATED} Unsupported by the data: the interval rests on extrapolation."
MAIN_EFFECTS = ("de", "se_0", "se_1", "oe")
HEADINGS = {
    "de": "Direct effect: treated vs untreated",
    "se_0": "Spillover effect on the untreated",
    "se_1": "Spillover effect on the treated",
    "oe": "Overall effect",
    "te": "Total effect: treated vs untreated at the reference",
}
_UNSUPPORTED_NOTE = "Unsupported: the data hold too little on that estimate to give it a confidence interval."
_MOST_VALUES = 5  # in a table for a manuscript


@dataclass
class Table:
    """A table of text.

    Args:
        caption: What it shows.
        header: The columns' headings.
        rows: The cells. A row of one cell is a heading for those below it.
        notes: What is printed under it.
    """

    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def worded(self, wording: Wording) -> "Table":
        """Return the table in finished words, ready to print."""

        def shown(texts: list[str]) -> list[str]:
            return [wording.show(text) for text in texts]

        return Table(wording.show(self.caption), shown(self.header), [*map(shown, self.rows)], shown(self.notes))


def interval(row: Any, number: Callable[[float], str]) -> str:
    """Return an estimate with its limits, as in "-3.1 (-4.2, -2.0)". `number` formats each."""
    if np.isnan(row.PCL):
        return UNSUPPORTED
    text = f"{number(row.est)} ({number(row.PCL)}, {number(row.PCU)})"
    return text if row.supported else text + EXTRAPOLATED


def cell(section: Section, estimand: str, theta: float) -> str:
    """Return one estimate with its limits, or "" if the section has none such."""
    if estimand in AGAINST_REFERENCE and theta == section.part.reference:
        return "reference"
    row = first_row(at(section.rows(), estimand=estimand, theta=theta))
    return "" if row is None else interval(row, section.part.measure.number)


def by_value(section: Section, thetas: Any, with_means: bool = True, codes: bool = False) -> Table:
    """Return a table with estimands down, with their `codes` for the console, and policy values across."""
    body = []
    for estimand in section.part.shown:
        if estimand == "te" or not (with_means or estimand in EFFECTS):
            continue
        cells = [cell(section, estimand, theta) for theta in thetas]
        if set(cells) != {"reference"}:
            body.append([terms.named(estimand) if codes else terms.NAMES[estimand], *cells])
    return Table(section.caption, ["", *map(section.part.terms.heading, thetas)], body)


def for_manuscript(section: Section) -> Table:
    """Return, in finished words, each effect with the two means that it compares, and its ratio if that has meaning."""
    part = section.part
    measure = part.measure
    thetas = part.thetas if len(part.thetas) <= _MOST_VALUES or part.terms.arms else part.chosen_thetas()
    has_ratios = part.settings.outcomes[part.outcome].get("has_ratios", True)
    rows = section.rows()
    effects = rows[rows["theta"].isin(thetas) & rows["estimand"].isin(part.shown) & ~part.trivial(rows)]
    body: list[list[str]] = []
    for estimand, heading in HEADINGS.items():
        lines = [_effect_line(section, row, has_ratios) for row in at(effects, estimand=estimand).itertuples()]
        if lines:
            body += [[heading], *lines]

    means = f"{measure.short}s compared"
    units = f"Means and differences are {measure.in_units}."
    if measure.is_percentage:
        means += " (%)"
        units = f"Differences are {measure.in_units}."
    header = ["Effect", means, f"Difference ({part.level} CI)"]
    if has_ratios:
        header.append(f"Ratio ({part.level} CI)")
    notes = [units, part.terms.meaning(typeset=True), "CI: pointwise confidence interval. p tests a difference of 0."]
    table = Table(section.caption, [*header, "p"], body, [*filter(None, notes), *support_notes(body)])
    return table.worded(part.wording)


def support_notes(rows: list[list[str]]) -> list[str]:
    """Return the notes that explain the marks in these rows."""
    cells = [cell for row in rows for cell in row[1:]]
    notes: list[str] = []
    if UNSUPPORTED in cells:
        notes.append(_UNSUPPORTED_NOTE)
    if any(cell.endswith(EXTRAPOLATED) for cell in cells):
        notes.append(EXTRAPOLATION_NOTE)
    return notes


def label(part: Part, effect: Any) -> str:
    """Return the heading of an effect's row: its policy value, against the reference unless it is the direct effect."""
    if effect.estimand == "de":
        return part.terms.heading(effect.theta, typeset=True)
    return part.terms.against(effect.theta)


def _effect_line(section: Section, row: Any, has_ratios: bool) -> list[str]:
    number = section.part.measure.number
    means = ""
    p = ""
    if row.supported:
        means = " vs ".join(map(number, section.means_compared(row)))
    if row.supported and not np.isnan(row.p_value):
        p = p_value(row.p_value)
    line = [label(section.part, row), means, interval(row, number)]
    if has_ratios:
        line.append(_ratio_cell(section, row))
    return [*line, p]


def _ratio_cell(section: Section, difference: Any) -> str:
    if np.isnan(difference.se):
        return ""
    row = first_row(at(section.rows("ratio"), estimand=difference.estimand, theta=difference.theta))
    return "undefined" if np.isnan(row.est) else interval(row, ratio)
