"""The columns that an analysis uses, with one meaning whatever held them, and what was noticed on the way."""

import copy
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from npsaci_r.arrays import Array
from npsaci_r.data.formats.arrow import Opaque, from_arrow_column
from npsaci_r.data.parsing.levels import Levels
from npsaci_r.data.parsing.numerals import Numerals, parse_formatted, parse_numbers
from npsaci_r.data.parsing.text import are_words, as_number, dates_as_text, rows_of, trimmed
from npsaci_r.data.parsing.units import Unit, recorded_unit
from npsaci_r.messages import InputError, as_list, listing, suggestion
from npsaci_r.text import Notice

_R_INTEGER_NA = -(2**31)  # reticulate and rpy2 hand it to pandas as a number


class Source:
    """A frame's columns as the kinds of column read them, with the user's codes for missing already blank.

    Args:
        frame: The data. Its `attrs` may hold value labels, and what the file's reader remarked on.
        names: The columns that the analysis uses.
        na_values: Codes for missing: a list for all columns, or a mapping from columns to lists, where None is all.

    Attributes:
        used: Each of those columns, by name.
        notes: What was done that the user should know of.
        notices: Warnings that the data may not have been read as they were meant.
        doubtful_blanks: Those of the warnings which say that some blanks may not be missing values at all.
    """

    def __init__(self, frame: pd.DataFrame, names: Iterable[Hashable], na_values: Any = None) -> None:
        self.notes: list[str] = []
        self.notices: list[str] = []
        self.doubtful_blanks: list[str] = []
        self._warned: set[tuple[Hashable, str]] = set()
        self._attrs = frame.attrs
        self.frame = frame.copy(deep=False)
        self.frame.attrs = {}  # pandas would copy them at every step
        self._na_values = na_values if isinstance(na_values, Mapping) else {None: na_values}
        for name in self._na_values.keys() - {None}:
            require_column(frame, name, "a key of na_values")
        self.used = {name: self._with_missing_blank(name) for name in dict.fromkeys(names)}
        for remark in self._attrs.get("remarks", ()):
            is_relevant = remark["column"] is None or remark["column"] in self.used
            if is_relevant and not remark["cells"]:
                self._pass_on(remark)

    def of_rows(self, rows: Array) -> "Source":
        """Return the data at the positions `rows`, which may repeat. It shares these notes and warnings."""
        taken = copy.copy(self)
        taken.frame = self.frame.iloc[rows].reset_index(drop=True)
        taken.used = {name: column.iloc[rows].reset_index(drop=True) for name, column in self.used.items()}
        return taken

    def blank(self, name: Hashable, rows: Array) -> None:
        """Make the column `name` blank in the mask `rows`, so that whatever it has there is never read."""
        self.used[name] = _blanked(self.used[name], rows)

    def warn(self, name: Hashable, notice: Notice | None) -> None:
        """Keep a check's warning about the column `name`, if it gave one. A column with two roles is told of once."""
        if notice is not None and (name, notice.code) not in self._warned:
            self._warned.add((name, notice.code))
            self.notices.append(notice)

    def doubt_blanks(self, name: Hashable, notice: Notice | None) -> None:
        """Keep a warning that the blanks of the column `name` may mean something. Dropping them is then not advised."""
        if notice is not None:
            self.doubtful_blanks.append(notice)
            self.warn(name, notice)

    def value_codes(self, name: Hashable) -> dict[str, Any]:
        """Return the code behind each value label that the file has for the column `name`."""
        return self._attrs.get("value_codes", {}).get(name, {})

    def unit(self, name: Hashable) -> Unit | None:
        """Return the unit of time that the file gives the column `name`, if any."""
        return recorded_unit(self._attrs, self.frame[name]) if name in self.used else None

    @property
    def program(self) -> str | None:
        """Which program wrote the file, if that says from which day its day numbers count."""
        return self._attrs.get("program")

    def has_no_codes(self, name: Hashable) -> bool:
        """Return whether the user has said, by an empty list, that every value of the column `name` is real."""
        return name in self._na_values and not as_list(self._na_values[name])

    def levels(self, name: Hashable) -> Levels:
        """Return the few distinct values of the column `name`."""
        return Levels(self.used[name], self.value_codes(name))

    def measured(self, name: Hashable) -> pd.Series:
        """Return the column `name` as floats if its text spells numbers, and otherwise as it is."""
        column = self.used[name]
        if column.dtype != object and not isinstance(column.dtype, pd.StringDtype | pd.CategoricalDtype):
            return column
        for remark in self._attrs.get("remarks", ()):
            may_be_this_column = remark["column"] == name or remark["column"] not in self.frame.columns
            if remark["cells"] and may_be_this_column and trimmed(column).isin(remark["cells"]).any():
                self._pass_on(remark)
        numbers, unreadable = parse_numbers(column)
        if not unreadable.any():
            return pd.Series(numbers, name=name)
        formatted = parse_formatted(column, unreadable)
        if formatted is None:
            return column
        self._tell_of_formatting(column, formatted, first_row=int(unreadable.argmax()))
        return pd.Series(formatted.numbers, name=name)

    def _tell_of_formatting(self, column: pd.Series, formatted: Numerals, first_row: int) -> None:
        example = f"{str(column.iloc[first_row]).strip()!r} as {formatted.numbers[first_row]:.15g}"
        if formatted.ambiguous.any() and self._attrs.get("decimal") != ".":
            template = (
                "Column {name!r} has commas that were read as thousands marks ({rows}): {example}. They could be "
                "decimal marks. Say which is the decimal mark with `read_data(decimal=)` (--decimal)."
            )
            rows = rows_of(formatted.ambiguous)
            self.notices.append(Notice("thousands-or-decimals", template, name=column.name, rows=rows, example=example))
        else:
            template = "Read the formatted numbers of {name}, such as {example}."
            self.notes.append(Notice("formatted-numbers", template, name=column.name, example=example))

    def _pass_on(self, remark: dict[str, Any]) -> None:
        if remark["kind"] == "error":
            raise InputError(remark["text"])
        if remark["kind"] == "note":
            self.notes.append(remark["text"])
        else:
            self.notices.append(remark["text"])

    def _with_missing_blank(self, name: Hashable) -> pd.Series:
        column = _plain(self.frame[name].reset_index(drop=True))
        column = self._without_r_integer_na(column)
        declared = [*as_list(self._na_values.get(None)), *as_list(self._na_values.get(name))]
        if declared:
            column = _blanked(column, _holds(column, declared, self.value_codes(name)))
        if column.dtype.kind in "OU":
            column = self._with_text_na_settled(column)
        return column

    def _without_r_integer_na(self, column: pd.Series) -> pd.Series:
        if column.dtype.kind not in "if" or column.dtype == np.float16:
            return column
        is_na = (column == _R_INTEGER_NA).to_numpy(bool, na_value=False)
        if is_na.any():
            template = "Read {value} in {name} as missing ({rows}): it is R's integer NA."
            self.notes.append(
                Notice("r-integer-na", template, value=_R_INTEGER_NA, name=column.name, rows=rows_of(is_na))
            )
        return _blanked(column, is_na)

    def _with_text_na_settled(self, column: pd.Series) -> pd.Series:
        """Read NA as North America where the container has a missing value of its own, and otherwise as missing."""
        is_na = column.isin(["NA"]).to_numpy()
        if not is_na.any():
            return column
        labels = column.dropna().unique()
        if not are_words(labels):
            return column
        if isinstance(column.dtype, pd.CategoricalDtype) or self._attrs.get("typed"):
            template = (
                "Read the text NA in {name} ({rows}) as a label. If it means missing, list it in "
                "`na_values=` (--na-values)."
            )
            self.notes.append(Notice("na-as-label", template, name=column.name, rows=rows_of(is_na)))
            return column.astype("category")
        if all(re.fullmatch("[A-Z]{2,5}|", str(label)) for label in labels):
            template = (
                "Read the text NA in {name} ({rows}) as missing. If it is a code like the others, spell it another way."
            )
            self.notes.append(Notice("na-as-missing", template, name=column.name, rows=rows_of(is_na)))
        return column


def require_column(frame: pd.DataFrame, name: Hashable, role: str) -> None:
    """Refuse a name that is not that of exactly one column.

    Args:
        frame: The data.
        name: What the user called the column.
        role: What they gave it as.
    """
    matches = list(frame.columns).count(name)
    if matches == 0:
        raise InputError(
            f"There is no column {name!r} (given as {role}).{suggestion(name, frame.columns)} "
            f"The columns are {listing(frame.columns, 20)}."
        )
    if matches > 1:
        raise InputError(f"{matches} columns are named {name!r}. Rename all but one.")


def _plain(column: pd.Series) -> pd.Series:
    """Return the column as numbers, a factor, text, dates or durations, and refuse anything else."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = from_arrow_column(pa.chunked_array(pa.array(column.array))).rename(column.name)
    if column.dtype.kind == "c":
        raise InputError(f"Column {column.name!r} holds complex numbers.")
    if column.dtype != object or column.empty:
        return column
    first = column.iloc[column.notna().to_numpy().argmax()]
    if isinstance(first, list | dict | set | np.ndarray):
        raise InputError(f"Column {column.name!r} {getattr(first, 'reason', Opaque.reason)}")
    return column


def _blanked(column: pd.Series, is_missing: Array) -> pd.Series:
    if not is_missing.any():
        return column
    if column.dtype.kind in "iub":
        column = column.convert_dtypes()  # as floats, long ids would merge
    return column.mask(is_missing)


def _holds(column: pd.Series, declared: list[Any], value_codes: dict[str, Any]) -> Array:
    """Return where the column has a declared value: as text, as a number, or as a label or the code behind it."""
    words = {str(value).strip() for value in declared}
    numbers = {number for number in map(as_number, words) if number is not None}
    if pd.api.types.is_numeric_dtype(column):
        numbers |= {code for label, code in value_codes.items() if label in words}
        # Single precision cannot hold 99.9 exactly.
        in_single_precision = [float(np.float32(number)) for number in numbers if abs(number) < 1e6]
        return np.isin(parse_numbers(column)[0], [*numbers, *in_single_precision])
    words |= {label for label, code in value_codes.items() if code in numbers or code in words}
    codes, cells = pd.factorize(column)
    cells = pd.Series(cells)
    is_declared = trimmed(cells).isin(words) | dates_as_text(cells).isin(words)
    matches_as_written = np.append(is_declared.to_numpy(dtype=bool), False)[codes]
    if column.dtype.kind in "Mm":
        return matches_as_written
    rest = column.mask(matches_as_written)
    values, unreadable = parse_numbers(rest)
    if unreadable.any() and (formatted := parse_formatted(rest, unreadable)):
        values = formatted.numbers
    return matches_as_written | np.isin(values, [*numbers])
