"""Columns of yes and no: who is treated, eligible or marked, who took the treatment, and a binary response."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.base import Kind, sentences
from npsaci_r.data.kinds.codes import look_among_labels
from npsaci_r.data.kinds.labels import spelled_alike
from npsaci_r.data.parsing.levels import Levels
from npsaci_r.data.parsing.missing_codes import is_code_for_missing
from npsaci_r.data.parsing.text import as_number, meaning, name_words, rows_of
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, as_list
from npsaci_r.text import Notice, Text, option

_MOST_STATES = 20
_GLANCE = 200  # rows, which are enough to rule out most columns
_TICKS = {"x", "checked", "\N{CHECK MARK}"}
_NEGATIONS = {"not", "non", "no"}
_FILLERS = {"is", "arm", "group"}  # words of a column's name that say nothing of its sense


@dataclass(frozen=True)
class Flag:
    """A column as read.

    Args:
        values: 1, 0, or NaN if missing.
        yes: The values read as 1, as the data spell them.
        no: Those read as 0.
    """

    values: Array
    yes: str
    no: str


@dataclass(frozen=True, kw_only=True)
class TwoValued(Kind):
    """What columns of yes and no share with the event column, which may have further values.

    Args:
        sense: What a yes means, such as "treated".
        value_option: The option with which the user names the value that means yes, if the role has one.
        opposites: Words in a label or a column's name which suggest that its 1 means no.
    """

    sense: str = "yes"
    value_option: str | None = None
    opposites: tuple[str, ...] = ()

    def flag_of(self, levels: Levels, yes: Collection[str], no: Collection[str]) -> Flag:
        """Return the column whose `levels` have the labels `yes` and `no`. Any other label is read as 0."""
        return Flag(np.where(levels.index < 0, np.nan, levels.mask(yes)), levels.shown(yes), levels.shown(no))

    def named_labels(self, levels: Levels, yes_value: Any) -> set[str]:
        """Return the labels among `levels` that the user's `yes_value` names."""
        given = as_list(yes_value)
        if len(given) != 1:
            raise InputError(f"{self.value_option} must be one value, not {yes_value!r}.")
        if labels := levels.matching(given[0]):
            return labels
        raise InputError(
            f"{self.subject(levels.name)} never has the value {yes_value!r} given as {self.value_option}; "
            f"it has {levels.shown(levels.labels)}."
        )

    def usual_labels(self, levels: Levels, labels: Collection[str]) -> set[str]:
        """Return those of the `labels` among `levels` that mean yes, as written or by the file's codes of 0 and 1."""
        if levels.meanings(labels) <= {0.0, 1.0}:
            return {label for label in labels if levels.meaning[label] == 1}
        if {levels.codes.get(label) for label in labels} == {0, 1}:
            return {label for label in labels if levels.codes[label] == 1}
        raise InputError(sentences(self._has_the_values(levels) + ".", self._advice_if_unclear(levels)))

    def _has_the_values(self, levels: Levels) -> str:
        return f"{self.subject(levels.name)} has the values {levels.shown(levels.labels)}"

    def _advice_if_unclear(self, levels: Levels) -> str:
        if self.value_option is None:
            return "Code it as 1 and 0, or as yes and no."
        return Text("Say which means {sense} with {option}.", sense=self.sense, option=option(self.value_option))

    def too_many_values(self, levels: Levels, advice: str, advice_for_codes: str) -> InputError:
        """Return the error for more than two values. Those beyond the commonest two may be slips, or codes.

        Args:
            levels: The column.
            advice: What to do if they are neither.
            advice_for_codes: What to do if they look like codes for "unknown".
        """
        count = len(levels.meanings(levels.labels))
        opening = f"{self.subject(levels.name)} has {count:,} levels ({levels.shown(levels.labels)})"
        if count > _MOST_STATES:
            return InputError(sentences(f"{opening}, but should have only a few. Is it the right column?", advice))
        codes = {label for label in levels.labels if is_code_for_missing(label)}
        rarest = codes if len(levels.meanings(set(levels.labels) - codes)) == 2 else levels.rarest()
        rows = levels.mask(rarest)
        if rows[-1] and rows.sum() == 1 and _last_row_sums_up(levels):
            advice = "The last row looks like a total or a mean, not a person. Delete it."
        elif len({label.casefold() for label in levels.labels}) <= 2:
            advice = "Some differ only by case: spell them alike."
        elif rarest <= codes:
            advice = sentences("That looks like a code for 'unknown'.", advice_for_codes)
        return InputError(sentences(f"{opening}, with {levels.shown(rarest)} in {rows_of(rows)}.", advice))

    def suggests_no(self, text: Any) -> bool:
        """Return whether `text`, a label or a column's name, has one of the role's opposites and no negation."""
        words = set(name_words(text))
        return bool(words.intersection(self.opposites)) and not words & _NEGATIONS

    def upside_down(self, name: Hashable, flag: Flag, cause: str) -> Notice:
        """Return the warning that the column `name`, read as `flag`, may mean the opposite because of `cause`."""
        return Notice(
            "upside-down",
            "In column {name!r}, {yes} was read as {sense} ({count:,} people, {rows}), {cause}. If {no} means {sense}, "
            "give {reversed}; if it was read rightly, {confirmed} says so.",
            name=name,
            yes=flag.yes,
            no=flag.no,
            sense=self.sense,
            count=(flag.values == 1).sum(),
            rows=rows_of(flag.values == 1),
            cause=cause,
            reversed=self._option_naming(flag.no),
            confirmed=self._option_naming(flag.yes),
        )

    def _option_naming(self, labels: str) -> Text:
        assert self.value_option is not None
        label = labels.split(", ")[0]
        return Text(
            "`{option}={literal}` (--{flag} {label})",
            option=self.value_option,
            literal=repr(label) if as_number(label) is None else label,
            flag=self.value_option.replace("_", "-"),
            label=label,
        )

    def code_for_no(self, name: Hashable, flag: Flag, yes_value: Any) -> Notice | None:
        """Return a warning if a `yes_value` of 1 named No in the column `name`, read as `flag`.

        That happens where No is stored as 1 and Yes as 2, though in a text file the same value would name Yes.
        """
        if as_number(yes_value) != 1 or as_number(flag.yes) is not None or meaning(flag.yes) != 0:
            return None
        return Notice(
            "code-for-no",
            "In column {name!r}, `{argument}={value!r}` names {yes!r} ({rows}), whose code is 1. Give the label "
            "itself, {yes!r} or {no!r}, in {option}.",
            name=name,
            argument=self.value_option or self.role,
            value=yes_value,
            yes=flag.yes,
            no=flag.no,
            rows=rows_of(flag.values == 1),
            option=option(self.value_option or self.role),
        )

    def blanks_for_no(self, name: Hashable, flag: Flag, cure: str) -> Notice | None:
        """Return a warning if the column `name`, read as `flag`, has only a yes and blanks. `cure` makes them no."""
        is_blank = np.isnan(flag.values)
        if flag.no or not flag.yes or not is_blank.any():
            return None
        if is_blank.mean() < 0.1:
            cure += Text("; if they are unknown, use `missing='drop'` (--missing)")
        return Notice(
            "blanks-for-no",
            "{subject} has only {yes} and {count:,} missing ({rows}). The blanks may mean no, and without them only "
            "one value is left. If they do, {cure}.",
            name=name,
            subject=self.subject(name),
            yes=flag.yes,
            count=is_blank.sum(),
            rows=rows_of(is_blank),
            cure=cure,
        )


@dataclass(frozen=True, kw_only=True)
class YesNo(TwoValued):
    """A column of 0 and 1, logical values, yes and no, or two labels of which the user names one.

    Args:
        advice_if_many: What to tell a user whose column has more than two values, if not the usual advice.
        opposite_sense: What a no means, such as "the untreated".
        picks_one_value: Whether the user may write "column=value", so that every other value means no.
    """

    advice_if_many: str = ""
    opposite_sense: str = "the opposite"
    picks_one_value: bool = False

    def read(self, source: Source, name: Hashable, yes_value: Any = None, cannot_be_yes: Array | None = None) -> Flag:
        """Return the column as 1, 0 and NaN.

        Args:
            source: The data, with which any warnings are left.
            name: The column.
            yes_value: The value that the user says means yes.
            cannot_be_yes: The rows in which a blank can only mean no, such as the treatment of the ineligible.
        """
        levels = source.levels(name)
        if self.picks_one_value and yes_value is not None:
            labels = np.array(levels.labels, dtype=object)
            source.warn(name, spelled_alike(name, levels.index, labels, "values"))
            look_among_labels(source, name, levels.index, labels, f"not {self.sense}", unknown_is_fair=False)
        yes = self._labels_for_yes(levels, yes_value)
        flag = self.flag_of(levels, yes, set(levels.labels) - yes)
        if cannot_be_yes is not None:
            flag = replace(flag, values=np.where(cannot_be_yes & np.isnan(flag.values), 0.0, flag.values))
        source.doubt_blanks(name, self.blanks_for_no(name, flag, "fill them in"))
        if yes_value is None and self._is_worded_as_no(name, flag):
            source.warn(name, self.upside_down(name, flag, f"but the wording suggests {self.opposite_sense}"))
        source.warn(name, self.code_for_no(name, flag, yes_value))
        return flag

    def _labels_for_yes(self, levels: Levels, yes_value: Any) -> set[str]:
        if self.picks_one_value and yes_value is not None:
            if labels := levels.matching(yes_value):
                return labels
            absent = f"{self._has_the_values(levels)}, and never {yes_value!r}."
            raise InputError(sentences(absent, self._advice_if_unclear(levels)))
        if len(levels.meanings(levels.labels)) > 2:
            advice = self.advice_if_many or self._advice_if_unclear(levels)
            raise self.too_many_values(levels, advice, Text("List it in `na_values=` (--na-values)."))
        if yes_value is None:
            return self.usual_labels(levels, levels.labels)
        return self.named_labels(levels, yes_value)

    def _advice_if_unclear(self, levels: Levels) -> str:
        advice = super()._advice_if_unclear(levels)
        if self.picks_one_value and levels.labels:
            example = f"{levels.name}={levels.labels[0]}"
            template = " Or name the value that marks them, as in `{role}={example!r}`."
            advice += Text(template, role=self.role, example=example)
        return advice

    def _is_worded_as_no(self, name: Hashable, flag: Flag) -> bool:
        words = [word for word in name_words(name) if word not in _FILLERS]
        is_named_as_no = len(words) == 1 and words[0] in self.opposites
        return bool(flag.no) and (is_named_as_no or self.suggests_no(flag.yes))


def look_for_ticks(source: Source, role: str, name: Hashable) -> None:
    """Warn if a column that may have any values has only a tick and blanks.

    Args:
        source: The data, with which the warning is left.
        role: The column's role.
        name: The column.
    """
    column = source.used[name]
    if column.iloc[:_GLANCE].nunique() > 2:  # a tick, and empty text
        return
    levels = source.levels(name)
    if len(levels.labels) == 1 and (meaning(levels.labels[0]) == 1 or levels.labels[0].lower() in _TICKS):
        kind = YesNo(role)
        source.warn(name, kind.blanks_for_no(name, kind.flag_of(levels, levels.labels, []), "fill them in"))


def _last_row_sums_up(levels: Levels) -> bool:
    """Return whether the last row is the others' sum, count or mean."""
    numbers = np.array([*map(as_number, levels.labels), None], dtype=float)[levels.index]
    last = numbers[-1]
    others = numbers[:-1][~np.isnan(numbers[:-1])]
    if not len(others):
        return False
    return bool(last in (others.sum(), len(others)) or abs(last - others.mean()) < 0.01)
