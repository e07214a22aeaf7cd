"""The unadjusted estimates, set beside the result's own in the summary and the report."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.presentation import cells
from npsaci_r.presentation.cells import Table
from npsaci_r.presentation.parts import Part, Section, at, first_row
from npsaci_r.presentation.words import terms
from npsaci_r.results.views.stored import has_table

LABEL = "  unadjusted"
_IN_THE_SUMMARY = ("de", "oe")


class Unadjusted:
    """The unadjusted effects of a result. One that was saved by an earlier release has none.

    Args:
        parts: The parts of the result that are shown.
    """

    def __init__(self, parts: list[Part]) -> None:
        self._parts = parts
        self._result = parts[0].whole
        self._has_times = parts[0].outcome_words.has_times

    @cached_property
    def _rows(self) -> pd.DataFrame | None:
        if not has_table(self._result, "unadjusted"):
            return None
        rows = self._result.unadjusted()
        return rows[rows["se"] != 0].assign(supported=True)

    @property
    def meaning(self) -> str:
        """What the unadjusted estimates are, in a sentence."""
        method = "Kaplan-Meier estimates" if self._has_times else "plain means"
        if self._has_times and self._result.settings.competing_values:
            method = "Aalen-Johansen estimates"
        if not self._has_times and self._parts[0].measure.is_rate:
            method = "plain means of the events and of the time at risk"
        confounding = "" if self._result.settings.design else ", open to confounding"
        return f"Unadjusted: from {method}{confounding}."

    def cell(self, section: Section, estimand: str, theta: float) -> str:
        """Return one unadjusted effect with its limits, or "" if it has none."""
        if self._rows is None:
            return ""
        row = first_row(at(section.own(self._rows), section.part.population, estimand=estimand, theta=theta))
        if row is None or np.isnan(row.PCL):
            return ""
        return cells.interval(row, section.part.measure.number)

    def under_effects(self, table: Table, section: Section, thetas: Any, has_room: bool) -> Table:
        """Return a summary's table of estimands by value, with a line under the direct and the overall effect.

        Args:
            table: The table.
            section: What it shows.
            thetas: Its policy values.
            has_room: Whether it may grow. If not, one line is added, and the spillover on the treated makes way.
        """
        rows = list(table.rows)
        for estimand in _IN_THE_SUMMARY:
            labels = [row[0] for row in rows]
            line = [self.cell(section, estimand, theta) for theta in thetas]
            if not any(line) or terms.named(estimand) not in labels:
                continue
            rows.insert(labels.index(terms.named(estimand)) + 1, [LABEL, *line])
            if not has_room:
                rows = [row for row in rows if row[0] != terms.named("se_1")]
                break
        return Table(table.caption, table.header, rows, table.notes)

    def lines(self, section: Section, estimands: list[str], theta: float) -> list[list[str]]:
        """Return the line that goes under a summary's line of several effects at one value, if it has any to show."""
        line = [self.cell(section, estimand, theta) for estimand in estimands]
        return [[LABEL, *line]] if any(line) else []

    def tables(self) -> list[Table]:
        """Return the report's tables: one for each section that has an unadjusted effect."""
        compared = [self._compared(section) for part in self._parts for section in part.sections(part.main_tau)]
        return [table for table in compared if table.rows]

    def _compared(self, section: Section) -> Table:
        """Return, in finished words, each effect that has an unadjusted estimate, with that beside it."""
        part = section.part
        thetas = part.thetas if part.terms.arms else part.chosen_thetas()
        effects = section.rows()
        effects = effects[effects["theta"].isin(thetas) & effects["estimand"].isin(part.shown)]
        body: list[list[str]] = []
        for estimand in cells.MAIN_EFFECTS:
            lines = []
            for row in at(effects, estimand=estimand).itertuples():
                plain = self.cell(section, estimand, row.theta)
                if plain:
                    lines.append([cells.label(part, row), cells.interval(row, part.measure.number), plain])
            if lines:
                body += [[cells.HEADINGS[estimand]], *lines]
        header = ["Effect", f"Difference ({part.level} CI)", f"Unadjusted ({part.level} CI)"]
        notes = [f"Differences are {part.measure.in_units}.", self.meaning, *cells.support_notes(body)]
        return Table(section.caption + ": beside the unadjusted estimates", header, body, notes).worded(part.wording)
