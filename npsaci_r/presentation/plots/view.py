"""The part of a result that one figure shows, and the look that all figures share."""

import numbers
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from npsaci_r.arrays import Array
from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import InputError, listing, require_choice
from npsaci_r.presentation.parts import Part, is_supported
from npsaci_r.presentation.words import terms
from npsaci_r.presentation.words.numbers import capital, clauses, phrase
from npsaci_r.results.tables import LIMITS
from npsaci_r.results.views.methods import Views
from npsaci_r.study.populations import Population
from npsaci_r.text import Text, joined

# Told apart in greyscale and with any common colour blindness.
BLUE = "#0b5cad"
ORANGE = "#d55e00"
PALE_BLUE = "#dfebf7"
MID_BLUE = "#86b0da"
GREY = "0.4"
PAGE_WIDTH = 7.2  # inches
NARROW = 5.0


class View(Part):
    """A part of a result, with a figure's options. Its labels are finished words, ready to be drawn.

    Args:
        result: The result.
        policy: As for `Part`.
        outcome: As for `Part`.
        per: What values are multiplied by. If it is 1, the ticks of a proportion are still in the summary's units.
        group: The subgroups to show. By default, all.
        time_unit: As for `Part`.
        width: The figure's, in inches.
        among: As for `Part`.
    """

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
        if group is not None:
            self.populations = self._chosen_subgroups(group) or self.populations
        self.estimands = [name for name in self.estimands if name != "te"]

    def _chosen_subgroups(self, given: Any) -> list[Population]:
        if not self.populations[0].is_subgroup:
            raise InputError(Text("group needs a result estimated with `by=`."))
        values = [population.group for population in self.populations]
        chosen = []
        for wanted in given if isinstance(given, list | tuple | np.ndarray) else [given]:
            matching = [value for value in values if wanted in (value, str(value))]
            if not matching:
                raise InputError(f"The result has no group {wanted!r}; it has {listing(values, 10)}.")
            chosen.append(Population(group=matching[0]))
        return chosen

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table's rows for this policy and outcome, on the figure's scale and with `supported`."""
        rows = self.own(table)
        scaled = {name: self.per * rows[name] for name in ("est", *LIMITS)}
        return rows.assign(**scaled, supported=is_supported(self.result, rows))

    def chosen_estimands(self, given: Any, usual: tuple[str, ...]) -> list[str]:
        """Return the estimands to show: those given, or those of the `usual` ones that are worth showing."""
        if given is None:
            return [name for name in usual if name in self.shown] or ["mu"]
        names = [given] if isinstance(given, str) else list(given)
        for name in names or [None]:
            require_choice("An estimand", name, self.estimands)
        return names

    def words(self, text: str) -> str:
        """Return a text in the user's labels, as matplotlib must be given it. Every label passes here once."""
        return literal(self.wording.show(text))

    @property
    def policy_label(self) -> str:
        """The label of an axis of policy values."""
        label = capital(self.terms.quantity)
        if not self.terms.arms:
            label += f" {self.terms.letter}"
        is_unexplained = not self.terms.meaning() and not self.terms.arms
        if len(self.whole.settings.policies) > 1 or is_unexplained:
            label += "\n(" + self.terms.title + ")"
        return self.words(label)

    @property
    def time_label(self) -> str:
        return self.words(f"Time ({self.time_unit})" if self.time_unit else "Time")

    def value(self, theta: float) -> str:
        """Return the label of a policy value or an arm."""
        return self.words(self.terms.heading(theta, typeset=True))

    def subgroup_label(self, population: Population) -> str:
        """Return the label of a subgroup, or "" for a population that is none."""
        return self.words(self.subgroup(population))

    def comparison(self, estimand: str) -> str:
        """Return what an effect compares, as in "vs control arm", or "" for a mean."""
        return self.words(self._comparison(estimand))

    def _comparison(self, estimand: str) -> str:
        if estimand == "de":
            return "treated vs untreated"
        if estimand in EFFECTS:
            return "vs " + self.terms.value(self.reference, typeset=True)
        return ""

    def title(self, estimand: str) -> str:
        """Return an estimand's name over what it compares."""
        return self.words(joined("\n", [terms.NAMES[estimand], self._comparison(estimand)]))

    def estimand_in_words(self, estimand: str) -> Text:
        """Return the same for a sentence, as a text that is not yet finished."""
        return clauses(terms.ESTIMANDS[estimand], self._comparison(estimand))

    def axis_label(self, estimand: str, tau: float | None = None, line: int = 28) -> str:
        """Return what is shown and in which units, in lines of about `line` characters."""
        measure = self.measure
        if estimand not in EFFECTS:
            shown: str = capital(measure.noun)
        elif measure.noun == "risk":
            shown = "Risk difference"
        else:
            shown = f"Difference in {measure.noun}"
        lines = textwrap.wrap(phrase(shown, "" if tau is None else measure.when(tau)), line)
        if measure.has_own_unit or self.per != 1:
            unit = f"({self._unit(estimand)})"
            if len(lines[-1]) + 1 + len(unit) <= line:
                lines[-1] += f" {unit}"
            else:
                lines.append(unit)
        return self.words("\n".join(lines))

    def _unit(self, estimand: str) -> str:
        measure = self.measure
        is_proportion = measure.per > 1
        if self.per == 1:
            return measure.unit if estimand in EFFECTS else measure.mean_unit
        if measure.is_rate:
            return measure.unit_of_rate(self.per)
        if not is_proportion:
            return f"{measure.unit} per {self.per:,.10g}"
        if self.per == 100:
            return "percentage points" if estimand in EFFECTS else "%"
        return f"per {self.per:,.10g}"

    @property
    def tick_factor(self) -> float:
        """What the ticks' labels are multiplied by."""
        return self.measure.per if self.per == 1 else 1

    def scale_ticks(self, axis: Axis) -> None:
        """Label an axis of estimates in the figure's units."""
        factor = self.tick_factor
        if self.measure.is_rate:
            axis.set_major_locator(_ScaledTicks(factor))
        axis.get_major_locator().set_params(nbins=7, steps=[1, 2, 5, 10])  # type: ignore[call-arg]
        if factor != 1:
            axis.set_major_formatter(lambda value, _: minus(f"{round(factor * value, 9):z,.8g}"))


class _ScaledTicks(MaxNLocator):
    """Ticks that are round numbers once they are multiplied by a `factor`, such as the days in 1,000 years."""

    def __init__(self, factor: float) -> None:
        super().__init__()
        self._factor = factor

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return np.asarray(super().tick_values(vmin * self._factor, vmax * self._factor)) / self._factor


def _positive(name: str, value: Any, example: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, such as {example}, not {value!r}.")
    return float(value)


def literal(text: str) -> str:
    """Return text escaped, so that matplotlib draws it as it is and reads no mathematics into it."""
    return r"\$".join(text.split("$"))


def minus(number: str) -> str:
    """Return a formatted number with a typographic minus sign."""
    return number.replace("-", "\N{MINUS SIGN}")


def stacked_lines(*lines: str) -> str:
    """Return the lines of a label that are not empty, one under another."""
    return "\n".join(filter(None, lines))


def panels(figure: Figure, rows: int, columns: int, width: float | None = None, **sharing: Any) -> Array:
    """Return a (rows, columns) array of axes, as wide as a journal's page. In a narrow figure, each row is folded."""
    folds = 1
    if width is not None and width < NARROW:
        folds = columns // 2 if columns % 2 == 0 and columns > 2 else columns
    natural_width = 4.2 if columns == 1 else max(PAGE_WIDTH, 1.8 * columns)
    figure.set_size_inches(width or natural_width, 1.1 + 2.0 * rows * folds)
    axes = figure.subplots(rows * folds, columns // folds, squeeze=False, **sharing)
    for panel in axes.flat:
        style(panel)
    return axes.reshape(rows, columns)


def style(panel: Axes) -> None:
    """Give a panel the look that all share."""
    panel.spines[["top", "right"]].set_visible(False)
    panel.spines[:].set_in_layout(False)  # the labels lie beyond them, and measuring them is slow
    panel.tick_params(labelsize=8)
    for text in (panel.title, panel.xaxis.label, panel.yaxis.label, panel.xaxis.offsetText, panel.yaxis.offsetText):
        text.set_fontsize(9)


def legend(figure: Figure, *axes: Axes, most_columns: int = 4) -> None:
    """Draw one key below the figure, for all that these panels label."""
    handles = {}
    for panel in axes:
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            handles[label] = handle
    if handles:
        columns = min(most_columns, _legend_columns(figure.get_figwidth(), max(map(len, handles))))
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=8)


def _legend_columns(width: float, longest_label: int) -> int:
    if width < NARROW:
        return 2 if longest_label < 24 else 1
    if longest_label < 32:
        return 4
    return 2 if width > 6 or longest_label < 38 else 1
