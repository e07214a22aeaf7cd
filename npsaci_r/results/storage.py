"""Results on disk: a plain table that any tool reads, and a versioned JSON document with everything else."""

import base64
import dataclasses
import hashlib
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from npsaci_r.atomic import replacing, require_writable
from npsaci_r.data.formats.r_stream import unserialize
from npsaci_r.messages import InputError
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.diagnostics import Diagnostics
from npsaci_r.results.scores import ClusterScores
from npsaci_r.results.settings import Settings
from npsaci_r.text import Text, as_json, from_json

# Format 1 has no further tables, subgroups or logical columns. 2 has no eligibility, pooling or intervals for few
# events. 3 keeps messages as finished words alone, and its scores do not say which means have no interval.
FORMAT_VERSION = 4
SUFFIXES = (".csv", ".parquet", ".rds")
_KEY = "npsaci_r"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PARQUET_VALUE_BYTES = 90_000_000  # readers refuse a longer metadata string by default


def require_destination(path: Path) -> None:
    """Refuse a path that has an unknown suffix, or cannot be written."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot save as {path.name}: the name must end in .csv, .parquet or .rds.")
    require_writable(path)


def save(path: Path, table: pd.DataFrame, contents: ResultTables | None = None) -> None:
    """Write a table, and with it the contents of a result if given."""
    require_destination(path)
    document = None if contents is None else _document(contents)
    with replacing(path) as scratch:
        if path.suffix.lower() == ".csv":
            scratch.write_text(as_csv(table), encoding="utf-8", newline="")
            if document:
                with replacing(_companion(path)) as companion:
                    companion.write_text(json.dumps(document | {"table_sha256": _digest(scratch)}), encoding="utf-8")
        elif path.suffix.lower() == ".parquet":
            _write_parquet(scratch, table, document)
        else:
            _write_rds(scratch, table, document)


def as_csv(table: pd.DataFrame) -> str:
    """CSV in which an apostrophe keeps a spreadsheet from running text as a formula."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    texts = {name: table[name].map(inert) for name in table.select_dtypes(exclude="number")}
    return str(table.assign(**texts).to_csv(index=False, lineterminator="\n", na_rep="NA"))


def _write_parquet(path: Path, table: pd.DataFrame, document: dict[str, Any] | None) -> None:
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    text = json.dumps(document) if document else ""
    if len(text) > _PARQUET_VALUE_BYTES:
        raise InputError("With its scores this result is too large for Parquet's metadata. Save it as .csv or .rds.")
    with pq.ParquetWriter(path, arrow.schema) as writer:
        writer.write_table(arrow)
        writer.add_key_value_metadata({_KEY: text} if text else {})


def _write_rds(path: Path, table: pd.DataFrame, document: dict[str, Any] | None) -> None:
    import rdata

    texts = {name: table[name].astype("string[python]") for name in table.select_dtypes(exclude=["number", "bool"])}
    plain = table.assign(**texts).set_axis(pd.RangeIndex(1, len(table) + 1))
    converted = rdata.conversion.convert_python_to_r_data(plain)
    if document:
        attribute = rdata.conversion.ConverterFromPythonToR().convert_to_r_attributes({_KEY: json.dumps(document)})
        attribute.value = (attribute.value[0], converted.object.attributes)
        converted.object.attributes = attribute
    rdata.unparser.unparse_file(path, converted)


def load(path: Path) -> ResultTables:
    """Return the contents of a result that this release or an earlier one saved."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        document = json.loads(_stored_text(path))
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {document['format_version']}, from a later release. Upgrade npsaci_r."
            )
        if path.suffix.lower() == ".csv" and document["table_sha256"] != _digest(path):
            raise InputError(
                f"{path} has changed since it was saved. To open the result as it was, load {_companion(path)}."
            )
        return _contents(document)
    except InputError:
        raise
    except Exception as error:  # each format's reader fails in its own ways
        raise InputError(f"{path} is not a saved result, or is damaged ({type(error).__name__}: {error}).") from error


def _stored_text(path: Path) -> str | bytes:
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        return bytes(pq.read_metadata(path).metadata[_KEY.encode()])
    if suffix == ".rds":
        return str(unserialize(path.read_bytes()).texts(_KEY)[0])
    if suffix == ".csv" and not _companion(path).exists():
        raise InputError(f"{path} has no {_companion(path).name} beside it, which would hold its settings.")
    return (_companion(path) if suffix == ".csv" else path).read_bytes()


def _companion(path: Path) -> Path:
    return path.with_name(path.name + ".json")


def _digest(path: Path) -> str:
    # Git and Windows editors change line ends without changing the table.
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def _document(contents: ResultTables) -> dict[str, Any]:
    diagnostics = {field.name: getattr(contents.diagnostics, field.name) for field in dataclasses.fields(Diagnostics)}
    messages = {"settings": contents.settings, "warnings": diagnostics.pop("warnings")}
    return {
        "format_version": FORMAT_VERSION,
        **messages,
        # Above, each message is in finished words that any tool can read. Here are its parts.
        "texts": [{"path": path, "text": as_json(text)} for path, text in _texts_in(messages, [])],
        "estimates": _pack_frame(contents._estimates),
        "tests": _pack_frame(contents._tests),
        "diagnostics": {name: _pack_frame(frame) for name, frame in diagnostics.items()},
        "scores": contents._scores and _pack_scores(contents._scores),
        "tables": {name: _pack_frame(frame) for name, frame in contents._all_tables().items()},
    }


def _contents(document: dict[str, Any]) -> ResultTables:
    for stored in document.get("texts", []):
        *steps, last = stored["path"]
        holder: Any = document
        for step in steps:
            holder = holder[step]
        holder[last] = from_json(stored["text"])
    frames = {name: _unpack_frame(packed) for name, packed in document["diagnostics"].items()}
    return ResultTables(
        _unpack_frame(document["estimates"]),
        _unpack_frame(document["tests"]),
        Diagnostics(**frames, warnings=document["warnings"]),
        Settings(document["settings"]),
        document["scores"] and _unpack_scores(document["scores"]),
        {name: _unpack_frame(packed) for name, packed in document.get("tables", {}).items()},
    )


def _texts_in(value: Any, path: list[str | int]) -> Iterator[tuple[list[str | int], Text]]:
    """Yield every Text among some JSON values, with the keys and positions that lead to it."""
    if isinstance(value, Text):
        yield path, value
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _texts_in(item, [*path, str(key)])
    elif isinstance(value, list | tuple):
        for position, item in enumerate(value):
            yield from _texts_in(item, [*path, position])


def _pack_scores(scores: ClusterScores) -> dict[str, Any]:
    def packed(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
        return {name: _pack(array) for name, array in arrays.items()}

    return {
        "labels": [label if isinstance(label, str | int | float) else str(label) for label in scores.labels],
        "fold_of_cluster": None if scores.fold_of_cluster is None else _pack(scores.fold_of_cluster),
        "by_policy": packed(scores.by_policy),
        "further": {policy: packed(arrays) for policy, arrays in scores.further.items()},
        "imputation": scores.imputation,
    }


def _unpack_scores(stored: dict[str, Any]) -> ClusterScores:
    def unpacked(arrays: dict[str, Any]) -> dict[str, np.ndarray]:
        return {name: _unpack(array) for name, array in arrays.items()}

    return ClusterScores(
        labels=stored["labels"],
        fold_of_cluster=stored["fold_of_cluster"] and _unpack(stored["fold_of_cluster"]),
        by_policy=unpacked(stored["by_policy"]),
        further={policy: unpacked(arrays) for policy, arrays in stored.get("further", {}).items()},
        imputation=stored.get("imputation", []),
    )


def _pack(array: np.ndarray) -> dict[str, Any]:
    kind = {"f": "<f8", "b": "|b1"}.get(array.dtype.kind, "<i8")
    data = base64.b64encode(zlib.compress(array.astype(kind).tobytes(), 1)).decode()
    return {"type": kind, "shape": list(array.shape), "data": data}


def _unpack(packed: dict[str, Any]) -> np.ndarray:
    data = zlib.decompress(base64.b64decode(packed["data"]))
    return np.frombuffer(data, packed["type"]).reshape(packed["shape"]).copy()


def _pack_frame(frame: pd.DataFrame) -> dict[str, Any]:
    """Return a frame as JSON values. A column that is not numeric becomes codes and their levels."""
    packed = {}
    for name, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            packed[str(name)] = _pack(np.asarray(column)) | {"levels": None}
        else:
            codes, levels = pd.factorize(column, use_na_sentinel=False)
            packed[str(name)] = _pack(codes) | {"levels": levels.tolist()}
    return packed


def _unpack_frame(packed: dict[str, Any]) -> pd.DataFrame:
    columns = {}
    for name, column in packed.items():
        columns[name] = _unpack(column)
        if column["levels"] is not None:
            columns[name] = np.array(column["levels"], dtype=object)[columns[name]]
    return pd.DataFrame(columns)
