"""The part of a result that one figure shows, and the look that all figures share."""

import numbers
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from npsaci_r.arrays import Array
from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import InputError, listing, require_choice
from npsaci_r.presentation.parts import Part
from npsaci_r.presentation.words import terms
from npsaci_r.presentation.words.numbers import capital, phrase
from npsaci_r.results import tidy
from npsaci_r.results.tables import LIMITS
from npsaci_r.results.views.methods import Views

# Told apart in greyscale and with any common colour blindness.
BLUE, ORANGE, PALE_BLUE, MID_BLUE, GREY = "#0b5cad", "#d55e00", "#dfebf7", "#86b0da", "0.4"
TITLES = terms.NAMES
PAGE_WIDTH, NARROW = 7.2, 5.0  # inches


class View(Part):
    """Values are multiplied by `per`. If that is 1, the ticks of a proportion are still in the summary's units."""

    def __init__(
        self,
        result: Views,
        policy: str | None = None,
        outcome: str | None = None,
        per: Any = 1,
        group: Any = None,
        time_unit: str | None = None,
        width: Any = None,
        among: str | None = None,
    ) -> None:
        super().__init__(result, policy, outcome, time_unit, among)
        self.per = _positive("per", per, 1000)
        self.width = None if width is None else _positive("width", width, 3.5)
        self.narrow = self.width is not None and self.width < NARROW
        self.groups = self.groups if group is None else self._chosen_groups(group)
        self.estimands = [name for name in self.estimands if name != "te"]
        self.symbol = literal(self.terms.letter)
        self.policy_label = "Arm" if self.terms.arms else f"{self.terms.family.quantity} {self.symbol}"
        if len(result.settings.policies) > 1 or not (self.terms.meaning or self.terms.arms):
            self.policy_label += f"\n({literal(self.terms.in_words.removeprefix('the '))})"
        self.unit = self.axis_label("mu")
        self.time_label = f"Time ({literal(self.time_unit)})" if self.time_unit else "Time"

    def _chosen_groups(self, given: Any) -> list[Any]:
        if self.groups == [None]:
            raise InputError("group needs a result estimated with by=.")
        chosen = []
        for wanted in given if isinstance(given, list | tuple | np.ndarray) else [given]:
            if not (found := [group for group in self.groups if wanted in (group, str(group))]):
                raise InputError(f"The result has no group {wanted!r}; it has {listing(self.groups, 10)}.")
            chosen.append(found[0])
        return chosen or self.groups

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = self.own(table)
        scaled = {name: self.per * rows[name] for name in ("est", *LIMITS)}
        return rows.assign(**scaled, supported=tidy.supported(self.result, rows))

    def chosen_estimands(self, given: Any, usual: tuple[str, ...]) -> list[str]:
        if given is None:
            return [name for name in usual if name in self.shown] or ["mu"]
        names = [given] if isinstance(given, str) else list(given)
        for name in names or [None]:
            require_choice("An estimand", name, self.estimands)
        return names

    def value(self, theta: float) -> str:
        return literal(self.terms.typeset(theta))

    def group_label(self, group: Any) -> str:
        return literal(terms.subgroup(self.result.settings, group))

    def comparison(self, estimand: str) -> str:
        if estimand == "de":
            return "treated vs untreated"
        reference = literal(self.terms.value(self.reference)) if self.terms.arms else self.value(self.reference)
        return f"vs {reference}" if estimand in EFFECTS else ""

    def title(self, estimand: str) -> str:
        return f"{TITLES[estimand]}\n{self.comparison(estimand)}".strip()

    def axis_label(self, estimand: str, tau: float | None = None, line: int = 28) -> str:
        """What is shown and in which units, in lines of about `line` characters."""
        measure, is_effect = self.measure, estimand in EFFECTS
        what = capital(measure.noun)
        if is_effect:
            what = "Risk difference" if measure.noun == "risk" else f"Difference in {measure.noun}"
        unit = measure.unit if is_effect else measure.mean_unit
        if self.per == 100 and measure.per > 1:
            unit = "percentage points" if is_effect else "%"
        elif self.per != 1:
            unit = f"per {self.per:,.10g}" if measure.per > 1 else f"{measure.unit} per {self.per:,.10g}"
        lines = textwrap.wrap(phrase(what, "" if tau is None else measure.when(tau)), line)
        if not unit.startswith("units of") or self.per != 1:
            lines[-1] += f"{' ' if len(lines[-1] + unit) + 3 <= line else chr(10)}({unit})"
        return literal("\n".join(lines))

    @property
    def tick_factor(self) -> int:
        return self.measure.per if self.per == 1 else 1

    def scale_ticks(self, axis: Axis) -> None:
        factor = self.tick_factor
        axis.get_major_locator().set_params(nbins=7, steps=[1, 2, 5, 10])  # type: ignore[call-arg]
        if factor != 1:
            axis.set_major_formatter(lambda value, _: minus(f"{round(factor * value, 9):z,.8g}"))


def _positive(name: str, value: Any, example: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, such as {example}, not {value!r}.")
    return float(value)


def literal(text: str) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def minus(number: str) -> str:
    return number.replace("-", "\N{MINUS SIGN}")


def panels(figure: Figure, rows: int, columns: int, width: float | None = None, **sharing: Any) -> Array:
    """A (rows, columns) array of axes, as wide as a journal's page. In a narrow figure, each row is folded."""
    folds = 1
    if width is not None and width < NARROW:
        folds = columns // 2 if columns % 2 == 0 and columns > 2 else columns
    natural = 4.2 if columns == 1 else max(PAGE_WIDTH, 1.8 * columns)
    figure.set_size_inches(width or natural, 1.1 + 2.0 * rows * folds)
    axes = figure.subplots(rows * folds, columns // folds, squeeze=False, **sharing)
    for each in axes.flat:
        style(each)
    return axes.reshape(rows, columns)


def style(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.spines[:].set_in_layout(False)  # the labels lie beyond them, and measuring them is slow
    panel.tick_params(labelsize=8)
    for text in (panel.title, panel.xaxis.label, panel.yaxis.label, panel.xaxis.offsetText, panel.yaxis.offsetText):
        text.set_fontsize(9)


def legend(figure: Figure, *axes: Axes, most_columns: int = 4) -> None:
    """One key below the figure, for all that these panels label."""
    entries = {
        label: handle for panel in axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    longest = max(map(len, entries), default=0)
    columns = (
        min(most_columns, 4 if longest < 32 else 2 if figure.get_figwidth() > 6 else 1 + (longest < 38))
        if figure.get_figwidth() >= NARROW
        else 2
        if longest < 24
        else 1
    )
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=8)
