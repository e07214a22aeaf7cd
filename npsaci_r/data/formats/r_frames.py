"""R's data frames as pandas frames, with the meaning that R gives each class of column."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data.formats.arrow import opaque, typed_frame
from npsaci_r.data.formats.labelled import apply_labels
from npsaci_r.data.formats.r_stream import INTEGER_NA, RValue, unserialize
from npsaci_r.data.remarks import remark
from npsaci_r.text import Notice

_VECTORS = ("logical", "integer", "double", "text")
_LAST_SECOND = 9e9  # about as far from 1970 as pandas' times reach


def stored_frames(stored: bytes, default_name: str) -> dict[str, RValue]:
    """The data frames of a workspace or of a named list, or the one that was saved alone."""
    top = unserialize(stored)
    if top.kind == "pairs":
        objects = top.values
    elif top.kind == "list" and not _is_frame(top):
        objects = zip(top.texts("names"), top.values, strict=False)
    else:
        objects = [(default_name, top)]
    return {str(name): value for name, value in objects if _is_frame(value)}


def from_rpy2(data: Any) -> pd.DataFrame:
    """R serializes its own object, which then means what it would in a file. Whoever made it has loaded rpy2."""
    interface = sys.modules["rpy2.rinterface"]
    stored = interface.baseenv["serialize"](interface.baseenv["list"](data=data), interface.NULL)
    frames = stored_frames(np.asarray(stored).tobytes(), "data")
    if not frames:
        raise TypeError("the R object is no data.frame")
    return to_pandas(frames["data"])


def to_pandas(frame: RValue) -> pd.DataFrame:
    columns = list(_flattened(frame, ""))
    vectors = [value for _, value in columns if value.kind in _VECTORS]
    rows = len(vectors[0].values) if vectors else 0
    converted = typed_frame([(name, _column(value, rows)) for name, value in columns])
    labels = {}
    for name, value in columns:
        if (codes := value.attributes.get("labels")) is not None and codes.kind in _VECTORS and codes.texts("names"):
            pairs = zip(
                list(codes.values) if codes.kind == "text" else codes.values.tolist(), codes.texts("names"), strict=True
            )
            labels[name] = {code: label for code, label in pairs if not pd.isna(code)}
        if "difftime" in value.texts("class") and value.texts("units"):
            template = "Read the durations in {name} as numbers of {unit}."
            remark(converted, "note", Notice("durations", template, name=name, unit=value.texts("units")[0]), name)
    return apply_labels(converted, labels)


def _is_frame(value: RValue) -> bool:
    return value.kind == "list" and "data.frame" in value.texts("class")


def _flattened(frame: RValue, prefix: str) -> Iterator[tuple[str, RValue]]:
    """A matrix or a frame within the frame gives a column for each of its own, named as write.csv names them."""
    for name, value in zip(frame.texts("names"), frame.values, strict=False):
        name, shape = f"{prefix}{name}", value.attributes.get("dim")
        if _is_frame(value):
            yield from _flattened(value, f"{name}.")
        elif value.kind in _VECTORS and shape is not None and len(value.values) > shape.values[0]:
            yield from _matrix_columns(name, value, int(shape.values[0]))
        else:
            yield name, value


def _matrix_columns(name: str, matrix: RValue, rows: int) -> Iterator[tuple[str, RValue]]:
    headings = matrix.attributes.get("dimnames")
    names = headings.values[-1].values if headings is not None else ()
    if "Surv" in matrix.texts("class") and matrix.texts("type") not in (["right"], ["mright"]):
        name += "".join(f".{kind}" for kind in matrix.texts("type"))  # its time must not pass for a right-censored one
    for position in range(len(matrix.values) // rows):
        heading = names[position] if position < len(names) else position + 1
        column = RValue(matrix.kind, matrix.values[position * rows : (position + 1) * rows])
        if heading == "status" and (states := matrix.texts("states")):
            labels = RValue("text", ["censored", *states])
            column.attributes["labels"] = RValue("double", np.arange(len(states) + 1.0), {"names": labels})
        yield f"{name}.{heading}", column


def _column(value: RValue, rows: int) -> pd.Series:
    classes, values = value.texts("class"), value.values
    if value.kind not in _VECTORS or len(values) != rows:
        return opaque(rows)
    if "factor" in classes and value.kind == "integer":
        # addNA() makes a level of NA, which is still no value.
        code_of_level, levels = pd.factorize(np.array(value.texts("levels"), dtype=object))
        known = (values >= 1) & (values <= len(code_of_level))
        codes = np.append(code_of_level, -1)[np.where(known, values, 0) - 1]
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes))
    if value.kind == "text":
        column = pd.Series(values, dtype="string")
    elif "integer64" in classes and value.kind == "double":
        whole = values.view(np.int64)
        column = pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    elif value.kind == "double":
        column = pd.Series(np.where(np.isnan(values), np.nan, values))  # R's NA is a NaN that makes numpy warn
    elif value.kind == "logical":
        column = pd.Series(pd.arrays.BooleanArray(values != 0, values == INTEGER_NA))
    else:
        column = pd.Series(pd.arrays.IntegerArray(values, values == INTEGER_NA))
    if {"Date", "POSIXct"} & set(classes) and value.kind != "text":
        seconds = column.astype(float) * (86_400 if "Date" in classes else 1)
        known = seconds.abs() < _LAST_SECOND  # pandas 2.2 can overflow when it rounds a NaN
        return pd.to_datetime(seconds.where(known, 0), unit="s").where(known)
    return _without_declared_missing(column, value.attributes)


def _without_declared_missing(column: pd.Series, attributes: dict[str, RValue]) -> pd.Series:
    """haven keeps SPSS's missing values in the column, and lists them beside it."""
    if "na_values" in attributes:
        column = column.mask(column.isin(list(attributes["na_values"].values)))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"].values).fillna(False))
    return column
