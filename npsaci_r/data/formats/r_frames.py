"""R's data frames as pandas frames, with the meaning that R gives each class of column."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data.formats.arrow import typed_frame
from npsaci_r.data.formats.labelled import apply_labels
from npsaci_r.data.formats.r_classes import VECTORS, read_column
from npsaci_r.data.formats.r_stream import RValue, unserialize
from npsaci_r.data.formats.time_formats import remark_on_durations
from npsaci_r.data.parsing import day_numbers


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
    """Return an R data `frame`, with its value labels and the units of its durations in `attrs`."""
    stored = list(_flattened(frame, ""))
    vectors = [value for _, value in stored if value.kind in VECTORS]
    rows = len(vectors[0].values) if vectors else 0
    columns = [(name, read_column(value, rows)) for name, value in stored]
    converted = typed_frame([(name, column.values) for name, column in columns])
    converted.attrs["program"] = day_numbers.R
    for name, column in columns:
        if column.unit:
            remark_on_durations(converted, name, column.unit)
    labels = {name: _value_labels(value) for name, value in stored if _has_value_labels(value)}
    return apply_labels(converted, labels)


def _has_value_labels(value: RValue) -> bool:
    codes = value.attributes.get("labels")
    return codes is not None and codes.kind in VECTORS and bool(codes.texts("names"))


def _value_labels(value: RValue) -> dict[Any, str]:
    codes = value.attributes["labels"]
    pairs = zip(np.array(codes.values, dtype=object).tolist(), codes.texts("names"), strict=True)
    return {code: label for code, label in pairs if not pd.isna(code)}


def _is_frame(value: RValue) -> bool:
    return value.kind == "list" and "data.frame" in value.texts("class")


def _flattened(frame: RValue, prefix: str) -> Iterator[tuple[str, RValue]]:
    """A matrix or a frame within the frame gives a column for each of its own, named as write.csv names them."""
    for name, value in zip(frame.texts("names"), frame.values, strict=False):
        name, shape = f"{prefix}{name}", value.attributes.get("dim")
        if _is_frame(value):
            yield from _flattened(value, f"{name}.")
        elif value.kind in VECTORS and shape is not None and len(value.values) > shape.values[0]:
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
