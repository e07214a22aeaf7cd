"""Values between R and Python. r/R/values.R is the other half.

From R: JSON's own scalars and lists, {"map": {...}}, and {"class": NAME, "arguments": {"map": {...}}} for an object.
To R: {"type": ..., "values": ...}, where numbers are base64 of little-endian doubles, so that no digit is lost.
"""

import base64
import dataclasses
import inspect
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import npsaci_r as nps
from npsaci_r.arrays import Array
from npsaci_r.commands.parsing import users_object
from npsaci_r.data.peers.graphs import Graph
from npsaci_r.messages import InputError, listing, suggestion
from npsaci_r.text import Text, shown

_LARGEST_EXACT_DOUBLE = 2**53


@dataclass
class Tabulated:
    """An R function of the event time, known by its values at the sorted times where it can be needed."""

    times: Any
    values: Any

    def __call__(self, times: Array) -> Array:
        known = np.atleast_1d(self.times)
        places = np.searchsorted(known, times).clip(max=len(known) - 1)
        if (unknown := known[places] != times).any():
            template = (
                "The R function of `Transformed()` is known at the observed times only, but a learner needs it at "
                "{times}. Use another learner."
            )
            raise InputError(Text(template, times=listing(np.unique(times[unknown]))))
        return np.atleast_1d(self.values)[places]


def graph_from_r(path: str, size: int, names: Any = None, directed: bool | None = None) -> Graph:
    """Return the graph whose edges R has written to `path`, between nodes that are numbered from 1 to `size`."""
    edges = nps.read_data(path)
    person, peer = (edges[end].to_numpy(dtype=np.int64) - 1 for end in ("from", "to"))
    weight = edges["weight"].to_numpy(dtype=float, na_value=np.nan)
    return Graph(person, peer, weight, size, None if names is None else pd.Series(names, dtype=object), directed)


_OWN_CLASSES: dict[str, Callable[..., Any]] = {
    "Tabulated": Tabulated,
    "graph_from_r": graph_from_r,
    "users_object": users_object,
}


def from_r(value: Any) -> Any:
    if isinstance(value, list):
        return [from_r(each) for each in value]
    if not isinstance(value, dict):
        return value
    if "map" in value:
        return {name: from_r(each) for name, each in value["map"].items()}
    name = value["class"]
    if name not in _OWN_CLASSES and name not in nps.__all__:
        raise InputError(f"npsaci_r {nps.__version__} has no {name!r}. Update it with npsaci_setup().")
    constructor = _OWN_CLASSES.get(name) or getattr(nps, name)
    return call(constructor, Text("`{name}()`", name=name), from_r(value["arguments"]))


def call(function: Callable[..., Any], subject: str, arguments: dict[str, Any]) -> Any:
    """Call with keywords. One that does not fit is the user's to put right, whereas a TypeError would be ours."""
    signature = inspect.signature(function)
    if all(each.kind != each.VAR_KEYWORD for each in signature.parameters.values()):
        for name in sorted(arguments.keys() - signature.parameters.keys()):
            raise InputError(subject + f" has no argument {name!r}.{suggestion(name, signature.parameters)}")
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(subject + f" is {error}.") from None
    return function(**arguments)


def to_r(value: Any) -> dict[str, Any]:
    """Return a value as R reads it. Every Text in it, however deep, is put into the current wording here."""
    if value is None:
        return {"type": "null"}
    if isinstance(value, pd.DataFrame):
        return {"type": "frame", "names": [*map(str, value)], "values": [_vector(each) for _, each in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype == float:
        return {"type": "double", "values": _base64(value)}
    if isinstance(value, float | bool):
        return {"type": "double" if isinstance(value, float) else "logical", "values": _base64(np.array([value]))}
    if isinstance(value, str):
        return {"type": "text", "levels": [shown(value)], "values": _base64(np.ones(1))}
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {"type": "list", "names": [*map(str, value)], "values": [*map(to_r, value.values())]}
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if all(each is None or isinstance(each, str | numbers.Real | np.bool_) for each in items):
        return _vector(pd.Series(items, dtype=object))
    if isinstance(value, list | tuple):
        return {"type": "list", "values": [*map(to_r, items)]}
    return to_r(str(value))


def _vector(column: pd.Series) -> dict[str, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    # Long ids would merge as doubles, so they go as text.
    whole = kind == "integer" and (column.dropna().abs() < _LARGEST_EXACT_DOUBLE).all()
    if whole or kind in ("boolean", "floating", "mixed-integer-float"):
        doubles = column.to_numpy(dtype="<f8", na_value=np.nan)
        return {"type": "logical" if kind == "boolean" else "double", "values": _base64(doubles)}
    codes, levels = pd.factorize(column)
    words = [shown(level) if isinstance(level, str) else str(level) for level in levels]
    return {"type": "text", "levels": words, "values": _base64(np.where(codes < 0, np.nan, codes + 1))}


def _base64(doubles: Array) -> str:
    return base64.b64encode(doubles.astype("<f8").tobytes()).decode()
