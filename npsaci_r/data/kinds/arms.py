"""The named arms of a cluster-randomised trial: one column of them, or a column for each factor of a factorial."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import MOST_ARMS
from npsaci_r.data.kinds.base import Kind
from npsaci_r.data.kinds.codes import look_among_labels
from npsaci_r.data.kinds.ids import Groups
from npsaci_r.data.kinds.labels import spelled_alike
from npsaci_r.data.kinds.yes_no import Flag
from npsaci_r.data.parsing.levels import Levels
from npsaci_r.data.parsing.text import are_words, as_number, spelled
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing, suggestion
from npsaci_r.text import Text, option

_FACTORIAL_CONTROL = "control"


class Factor(NamedTuple):
    """One column of arms.

    Attributes:
        column: Its name.
        codes: Each row's position in `levels`, or -1 if it is missing.
        levels: Its values, of which the control is first.
        is_yes: Whether each level means yes; None unless the column holds yes and no.
    """

    column: str
    codes: Array
    levels: list[str]
    is_yes: list[bool] | None


@dataclass(frozen=True)
class Arms:
    """A trial's arms as read.

    Attributes:
        groups: Each row's arm, and the arms' names. The control is first.
        factors: The names of each column's levels, by the column's name. The control is first.
        levels: Each arm's position among each factor's levels, as (arms, factors).
    """

    groups: Groups
    factors: dict[str, list[str]]
    levels: Array

    @property
    def column(self) -> str:
        """The column, or the several joined by +."""
        return " + ".join(self.factors)

    def as_treatment(self, is_ineligible: Array | None) -> Flag:
        """Return who was assigned an intervention: everyone outside the control arm, unless `is_ineligible`."""
        codes, names = self.groups
        assigned = codes > 0
        if is_ineligible is not None:
            assigned &= ~is_ineligible
        return Flag(np.where(codes < 0, np.nan, assigned), listing(names[1:], MOST_ARMS), names[0])


@dataclass(frozen=True, kw_only=True)
class NamedArms(Kind):
    """Columns whose values are arms, of which the user names the control."""

    def read(self, source: Source, names: Sequence[Hashable], control: Any, needed: Array) -> Arms:
        """Return the arms.

        Args:
            source: The data, with which any warnings are left.
            names: The column, or a column for each factor.
            control: The control's value: one for every column, or one for each in a list or by its name. It may be None
                for a factor that holds yes and no.
            needed: The rows whose arm must be known.
        """
        controls = _control_of_each(names, control)
        factors = [self._factor(source, name, controls[name], needed, len(names) > 1) for name in names]
        if len(factors) > 1:
            return _crossed(factors)
        (factor,) = factors
        groups = Groups(factor.codes, np.array(factor.levels, dtype=object))
        return Arms(groups, {factor.column: factor.levels}, np.arange(len(factor.levels))[:, None])

    def _factor(self, source: Source, name: Hashable, control: Any, needed: Array, is_factorial: bool) -> Factor:
        levels = source.levels(name)
        self.require_known(name, needed & (levels.index < 0))
        labels = _in_order(levels, source.used[name])
        if not 2 <= len(labels) <= MOST_ARMS:
            raise InputError(
                f"A trial has 2 to {MOST_ARMS} arms, but the column {name!r} has {len(labels):,} "
                f"({listing(map(spelled, labels))}). Is it the right column?"
            )
        self._require_distinct(name, levels)
        look_among_labels(source, name, levels.index, np.array(levels.labels, dtype=object), "an arm")

        is_yes_no = levels.meanings(labels) == {0.0, 1.0}
        if control is None and is_factorial and is_yes_no:
            control = 0
        control_label = self._control_label(name, levels, labels, control)
        ordered = [control_label, *(label for label in labels if label != control_label)]
        position = np.array([*map(ordered.index, levels.labels), -1])
        is_yes = [levels.meaning[label] == 1 for label in ordered] if is_yes_no else None
        return Factor(str(name), position[levels.index], [spelled(label) for label in ordered], is_yes)

    def _require_distinct(self, name: Hashable, levels: Levels) -> None:
        """Two spellings of one arm would split it in two, and change every comparison's allowance for the others."""
        meanings = list(levels.meaning.values())
        examples = listing(repr(label) for label, meaning in levels.meaning.items() if meanings.count(meaning) > 1)
        if are_words(levels.labels) and (
            alike := spelled_alike(name, levels.index, np.array(levels.labels, dtype=object), "arms")
        ):
            examples = alike.values["examples"]
        if examples:
            raise InputError(
                f"{self.subject(name)} has arms that differ only by case, spaces or spelling: {examples}. If they are "
                "one arm, spell them alike. If not, give them names that differ more."
            )

    def _control_label(self, name: Hashable, levels: Levels, labels: list[str], control: Any) -> str:
        names = [spelled(label) for label in labels]
        arms = f"The arms in column {name!r} are {listing(map(repr, names), MOST_ARMS)}."
        if control is None:
            template = "Say which arm is the control with {option}. {arms}"
            raise InputError(Text(template, option=option("control"), arms=arms))
        if not (matches := levels.matching(control)):
            raise InputError(f"The control {control!r} is not an arm. {arms}{suggestion(control, names)}")
        return matches.pop()


def _control_of_each(names: Sequence[Hashable], control: Any) -> dict[Hashable, Any]:
    """Return each column's control, or None where the user gave none."""
    if isinstance(control, Mapping):
        if unknown := [name for name in control if name not in names]:
            raise InputError(f"control names {unknown[0]!r}, but the columns of arms are {listing(names)}.")
        return {name: control.get(name) for name in names}
    if not isinstance(control, list | tuple):
        return dict.fromkeys(names, control)
    if len(control) != len(names):
        raise InputError(f"control needs one value for each column of arms ({listing(names)}), not {control!r}.")
    return dict(zip(names, control, strict=True))


def _in_order(levels: Levels, column: pd.Series) -> list[str]:
    """Return the labels in the order of a factor's levels, or of a file's codes, or by number, or by the alphabet."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        first_rows = np.unique(levels.index, return_index=True)[1][-len(levels.labels) :]
        return [levels.labels[position] for position in np.argsort(column.cat.codes.to_numpy()[first_rows])]
    numbers = {label: as_number(levels.codes.get(label, label)) for label in levels.labels}
    if None in numbers.values():
        return sorted(levels.labels, key=str.casefold)
    return sorted(levels.labels, key=lambda label: numbers[label] or 0.0)


def _crossed(factors: list[Factor]) -> Arms:
    """Return the arms of a factorial trial: each combination that occurs, named by what it gives beyond the control."""
    by_row = np.column_stack([factor.codes for factor in factors])
    is_known = (by_row >= 0).all(axis=1)
    # The first factor changes fastest, as in R's tables.
    reversed_levels, codes_of_known = np.unique(by_row[is_known, ::-1], axis=0, return_inverse=True)
    levels = reversed_levels[:, ::-1]
    if levels[0].any():
        control = " and ".join(f"{factor.column} = {factor.levels[0]}" for factor in factors)
        raise InputError(f"No one has {control}, so this factorial trial has no control arm.")
    if len(levels) > MOST_ARMS:
        columns = listing(factor.column for factor in factors)
        raise InputError(f"The factors {columns} make {len(levels):,} arms; the limit is {MOST_ARMS}.")
    codes = np.full(len(by_row), -1)
    codes[is_known] = codes_of_known.ravel()

    level_names = _level_names(factors)
    arm_names = [_FACTORIAL_CONTROL]
    for arm in levels[1:]:
        given = [names[level] for names, level in zip(level_names.values(), arm, strict=True) if level]
        arm_names.append(" + ".join(given))
    return Arms(Groups(codes, np.array(arm_names, dtype=object)), level_names, levels)


def _level_names(factors: list[Factor]) -> dict[str, list[str]]:
    """Return names that say what each level is without its column: "water" and "no water", or "dose 2"."""
    every_level = [_FACTORIAL_CONTROL, *(level for factor in factors for level in factor.levels)]
    names = {}
    for factor in factors:
        if factor.is_yes is not None:
            names[factor.column] = [factor.column if is_yes else f"no {factor.column}" for is_yes in factor.is_yes]
        elif any(as_number(level) is not None or every_level.count(level) > 1 for level in factor.levels[1:]):
            names[factor.column] = [f"{factor.column} {level}" for level in factor.levels]
        else:
            names[factor.column] = factor.levels
    return names
