"""The columns that an analysis uses, with one meaning whatever held them, and what was noticed on the way."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from npsaci_r.arrays import Array
from npsaci_r.data.columns import require_column
from npsaci_r.data.formats.arrow import from_arrow_column
from npsaci_r.data.parsing.levels import Levels
from npsaci_r.data.parsing.numerals import parse_formatted, parse_numbers
from npsaci_r.data.parsing.text import are_words, as_number, rows_of, trimmed
from npsaci_r.messages import InputError, as_list
from npsaci_r.text import option

_R_INTEGER_NA = -(2**31)  # reticulate and rpy2 hand it to pandas as a number


class Source:
    def __init__(self, frame: pd.DataFrame, names: Iterable[Hashable], na_values: Any = None) -> None:
        self.notes: list[str] = []
        self.notices: list[str] = []
        self._attrs = frame.attrs
        self.frame = frame.copy(deep=False)
        self.frame.attrs = {}  # pandas would copy them at every step
        self._declared = na_values if isinstance(na_values, Mapping) else {None: na_values}
        for name in self._declared.keys() - {None}:
            require_column(frame, name, "a key of na_values")
        self.used = {name: self._settled(name) for name in dict.fromkeys(names)}
        for each in self._attrs.get("remarks", ()):
            if not each["cells"] and (each["column"] is None or each["column"] in self.used):
                self._say(each)

    def value_codes(self, name: Hashable) -> dict[str, Any]:
        return self._attrs.get("value_codes", {}).get(name, {})

    def has_no_codes(self, name: Hashable) -> bool:
        """Whether the user has said, by an empty list, that every value of the column is real."""
        return name in self._declared and not as_list(self._declared[name])

    def levels(self, name: Hashable) -> Levels:
        return Levels(self.used[name], self.value_codes(name))

    def measured(self, name: Hashable) -> pd.Series:
        """The column as floats if its text spells numbers, and otherwise as it is."""
        column = self.used[name]
        if column.dtype != object and not isinstance(column.dtype, pd.StringDtype | pd.CategoricalDtype):
            return column
        for each in self._attrs.get("remarks", ()):
            renamed = each["column"] not in self.frame.columns
            if each["cells"] and (each["column"] == name or renamed) and trimmed(column).isin(each["cells"]).any():
                self._say(each)
        numbers, unreadable = parse_numbers(column)
        if unreadable.any():
            if (formatted := parse_formatted(column, unreadable)) is None:
                return column
            numbers, first = formatted.numbers, unreadable.argmax()
            example = f"{str(column.iloc[first]).strip()!r} as {numbers[first]:.15g}"
            if formatted.ambiguous.any() and self._attrs.get("decimal") != ".":
                self.notices.append(
                    f"Column {name!r} has commas that were read as thousands marks ({rows_of(formatted.ambiguous)}): "
                    f"{example}. They could be decimal marks. Say which is the decimal mark with "
                    "read_data(decimal=) (--decimal)."
                )
            else:
                self.notes.append(f"Read the formatted numbers of {name}, such as {example}.")
        return pd.Series(numbers, name=name)

    def _say(self, remark: dict[str, Any]) -> None:
        if remark["kind"] == "error":
            raise InputError(remark["text"])
        (self.notes if remark["kind"] == "note" else self.notices).append(remark["text"])

    def _settled(self, name: Hashable) -> pd.Series:
        column = _plain(self.frame[name].reset_index(drop=True))
        is_wide_enough = column.dtype.kind in "if" and column.dtype != np.float16
        if is_wide_enough and (absent := (column == _R_INTEGER_NA).to_numpy(bool, na_value=False)).any():
            self.notes.append(f"Read {_R_INTEGER_NA} in {name} as missing ({rows_of(absent)}): it is R's integer NA.")
            column = _without(column, absent)
        if declared := [*as_list(self._declared.get(None)), *as_list(self._declared.get(name))]:
            column = _without(column, _holds(column, declared, self.value_codes(name)))
        return self._with_na_settled(column) if column.dtype.kind in "OU" else column

    def _with_na_settled(self, column: pd.Series) -> pd.Series:
        """NA is North America where the container has a missing value of its own, and else it is missing."""
        if not (named_na := column.isin(["NA"]).to_numpy()).any() or not are_words(labels := column.dropna().unique()):
            return column
        subject = f"the text NA in {column.name} ({rows_of(named_na)})"
        if isinstance(column.dtype, pd.CategoricalDtype) or self._attrs.get("typed"):
            self.notes.append(f"Read {subject} as a label. If it means missing, list it in {option('na_values')}.")
            return column.astype("category")
        if all(re.fullmatch("[A-Z]{2,5}|", str(label)) for label in labels):
            self.notes.append(f"Read {subject} as missing. If it is a code like the others, spell it another way.")
        return column


def _plain(column: pd.Series) -> pd.Series:
    """Numbers, a factor, text, dates or durations."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = from_arrow_column(pa.chunked_array(pa.array(column.array))).rename(column.name)
    if column.dtype.kind == "c":
        raise InputError(f"Column {column.name!r} holds complex numbers.")
    if column.dtype != object or column.empty:
        return column
    first = column.iloc[column.notna().to_numpy().argmax()]
    if isinstance(first, list | dict | set | np.ndarray):
        raise InputError(
            f"Column {column.name!r} holds lists or other objects, not one plain value a person. "
            "Make a column of numbers or text from it."
        )
    return column


def _without(column: pd.Series, absent: Array) -> pd.Series:
    # As floats, long ids would merge.
    return (column.convert_dtypes() if column.dtype.kind in "iub" else column).mask(absent) if absent.any() else column


def _holds(column: pd.Series, declared: list[Any], value_codes: dict[str, Any]) -> Array:
    """Where the column has one of the declared values: as text, as a number, or as a label or the code behind it."""
    words = {str(each).strip() for each in declared}
    numbers = {number for each in words if (number := as_number(each)) is not None}
    if pd.api.types.is_numeric_dtype(column):
        numbers |= {code for label, code in value_codes.items() if label in words}
        values = parse_numbers(column)[0]
        # Single precision cannot hold 99.9 exactly.
        return np.isin(values, [*numbers, *(float(np.float32(each)) for each in numbers if abs(each) < 1e6)])
    words |= {label for label, code in value_codes.items() if code in numbers or code in words}
    as_written = trimmed(column).isin(words).to_numpy(dtype=bool)
    values, unreadable = parse_numbers(column := column.mask(as_written))
    if unreadable.any() and (formatted := parse_formatted(column, unreadable)):
        values = formatted.numbers
    return as_written | np.isin(values, [*numbers])
