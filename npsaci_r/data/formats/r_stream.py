"""R's serialization format, read as far as data frames need: vectors are kept, and all else is stepped over.

A workspace may hold any object. The rdata package stops at some, such as raw vectors and base R's functions.
"""

import bz2
import codecs
import gzip
import lzma
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from npsaci_r.arrays import Array

INTEGER_NA = -(2**31)

# The type numbers of R's serialize.c.
_SYMBOL, _ENVIRONMENT, _CHAR, _BYTECODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = 1, 4, 9, 21, 22, 23, 24, 25
_LOGICAL, _INTEGER, _DOUBLE, _COMPLEX, _TEXT, _ALTREP, _REFERENCE = 10, 13, 14, 15, 16, 238, 255
_PAIRS, _PRIMITIVES, _LISTS, _NAMED_ENVIRONMENTS = (2, 3, 5, 6, 17), (7, 8), (19, 20), (247, 248, 249)
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, 254)
_CODE_WITH_ATTRIBUTES, _CODE_REFERENCE, _CODE_DEFINITION = (239, 240), 243, 244
_CODE_PAIRS = (2, 6, *_CODE_WITH_ATTRIBUTES, _CODE_DEFINITION)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15

_DECOMPRESS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
    b"\x28\xb5\x2f\xfd": lambda packed: pa.input_stream(pa.py_buffer(packed), compression="zstd").read(),
}


@dataclass
class RValue:
    kind: str  # logical, integer, double, text, list, pairs or other
    values: Any = ()
    attributes: dict[str, Any] = field(default_factory=dict)

    def texts(self, attribute: str) -> list[Any]:
        found = self.attributes.get(attribute)
        return found.values if found is not None and found.kind == "text" else []


def unserialize(stored: bytes) -> RValue:
    """The object of an RDS file, or the named objects of an RData file as pairs."""
    stored = next((unpack(stored) for mark, unpack in _DECOMPRESS.items() if stored.startswith(mark)), stored)
    header = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", stored)
    if header is None:
        raise ValueError("it was not written by saveRDS() or save()")
    tokens = _Words(stored[header.end() :]) if header[1] == b"A" else _Bytes(stored, header.end(), header[1] == b"X")
    return _Reader(tokens).item()


class _Bytes:
    def __init__(self, stored: bytes, position: int, big_endian: bool) -> None:
        self.stored, self.position, self.order = stored, position, ">" if big_endian else "<"
        self.unpack = struct.Struct(self.order + "i").unpack_from

    def integer(self) -> int:
        self.position += 4
        return int(self.unpack(self.stored, self.position - 4)[0])

    def string(self, length: int) -> bytes:
        self.position += length
        return self.stored[self.position - length : self.position]

    def array(self, kind: str, length: int) -> Array:
        values = np.frombuffer(self.stored, self.order + kind, length, self.position)
        self.position += values.nbytes
        return values.astype(kind)


class _Words:
    """The format of ascii = TRUE."""

    def __init__(self, stored: bytes) -> None:
        self.words = iter(stored.split())

    def integer(self) -> int:
        return INTEGER_NA if (word := next(self.words)) == b"NA" else int(word)

    def string(self, length: int) -> bytes:
        if not length:
            return b""
        escaped = re.sub(rb"\\(.)", lambda found: b"?" if found[1] == b"?" else found[0], next(self.words))
        return escaped.decode("unicode_escape").encode("latin-1")

    def array(self, kind: str, length: int) -> Array:
        if kind == "i4":
            return np.array([self.integer() for _ in range(length)], dtype=kind)
        words = [next(self.words).decode() for _ in range(length)]
        if kind == "u1":
            return np.array([int(word, 16) for word in words], dtype=kind)
        return np.array(
            [np.nan if each == "NA" else float.fromhex(each) if "x" in each else float(each) for each in words]
        )


class _Reader:
    def __init__(self, tokens: _Bytes | _Words) -> None:
        self.tokens, self.integer = tokens, tokens.integer
        self.references: list[RValue] = []
        version, _, _ = self.integer(), self.integer(), self.integer()
        self.encoding = tokens.string(self.integer()).decode() if version == 3 else "utf-8"
        try:
            codecs.lookup(self.encoding)
        except LookupError:
            self.encoding = "utf-8"

    def item(self, flags: int | None = None) -> RValue:
        flags = self.integer() if flags is None else flags
        kind = flags & 255
        if kind in _CONSTANTS:
            return RValue("other")
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or self.integer()) - 1]
        if kind in _PAIRS:
            return self._pairs(flags)
        if kind == _ALTREP:
            return _expanded(self.item(), self.item(), dict(self.item().values))
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            value = self._referable(kind)
        else:
            value = self._vector(kind)
        if flags & _HAS_ATTRIBUTES:
            value.attributes = dict(self.item().values)
        return value

    def _referable(self, kind: int) -> RValue:
        self.references.append(value := RValue("other"))
        if kind == _SYMBOL:
            value.values = self._string()
        elif kind in _NAMED_ENVIRONMENTS:
            self.integer()
            self._vector(_TEXT)
        elif kind != _WEAK_REFERENCE:
            if kind == _ENVIRONMENT:
                self.integer()  # whether it is locked
            for _ in range(4 if kind == _ENVIRONMENT else 2):
                self.item()
        return value

    def _vector(self, kind: int) -> RValue:
        if kind == _S4:
            return RValue("other")
        length = self.integer()
        if kind in (_LOGICAL, _INTEGER):
            return RValue("logical" if kind == _LOGICAL else "integer", self.tokens.array("i4", length))
        if kind == _DOUBLE:
            return RValue("double", self.tokens.array("f8", length))
        if kind == _TEXT:
            return RValue("text", [self._string() for _ in range(length)])
        if kind in _LISTS:
            return RValue("list", [self.item() for _ in range(length)])
        if kind in (_COMPLEX, _RAW):
            self.tokens.array(*(("f8", 2 * length) if kind == _COMPLEX else ("u1", length)))
        elif kind in (_CHAR, *_PRIMITIVES):
            self.tokens.string(max(length, 0))
        elif kind == _BYTECODE:
            self._skip_bytecode()
        else:
            raise ValueError(f"it has an object of unknown type {kind}")
        return RValue("other")

    def _string(self) -> str | None:
        flags, length = self.integer(), self.integer()
        if length < 0:
            return None
        stored = self.tokens.string(length)
        declared = "utf-8" if flags & _IS_UTF8 else "cp1252" if flags & _IS_LATIN1 else self.encoding
        for encoding in (declared, "utf-8"):
            try:
                return stored.decode(encoding)
            except UnicodeDecodeError:
                continue
        return stored.decode("latin-1")

    def _pairs(self, flags: int) -> RValue:
        pairs = []
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            name = self.item().values if flags & _HAS_TAG else None
            pairs.append((name, self.item()))
            flags = self.integer()
        if (last := self.item(flags)).kind != "other":  # a dotted pair
            pairs.append((None, last))
        return RValue("pairs", pairs)

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self.integer()):
            kind = self.integer()
            self._skip_bytecode() if kind == _BYTECODE else self._skip_code(kind)

    def _skip_code(self, kind: int) -> None:
        while kind in _CODE_PAIRS:
            if kind == _CODE_DEFINITION:
                _, kind = self.integer(), self.integer()
            for _ in range(1 + (kind in _CODE_WITH_ATTRIBUTES)):
                self.item()
            self._skip_code(self.integer())
            kind = self.integer()
        self.integer() if kind == _CODE_REFERENCE else self.item()


def _expanded(about: RValue, state: RValue, attributes: dict[str, Any]) -> RValue:
    """The vector that one of R's compact forms stands for."""
    form = about.values[0][1].values
    if form in ("compact_intseq", "compact_realseq"):
        length, first, step = state.values
        values = first + step * np.arange(length)
        if form == "compact_intseq":
            return RValue("integer", values.astype(np.int32), attributes)
        return RValue("double", values, attributes)
    if not form.startswith("wrap_") and form != "deferred_string":
        # The state of arrow's and vroom's forms is the plain vector.
        is_vector = state.kind in ("logical", "integer", "double", "text") and not form.startswith("mmap")
        return RValue(state.kind, state.values, state.attributes | attributes) if is_vector else RValue("other")
    inner = state.values[0][1] if state.kind == "pairs" else state.values[0]
    if form != "deferred_string":
        return RValue(inner.kind, inner.values, attributes)
    numbers = inner.values.tolist()
    if inner.kind != "double":
        return RValue("text", [None if each == INTEGER_NA else str(each) for each in numbers], attributes)
    penalty = int(state.values[1][1].values[0])
    return RValue("text", [_as_r_prints(each, penalty) for each in numbers], attributes)


def _as_r_prints(number: float, penalty: int) -> str | None:
    """as.character(): 15 significant digits in scientific notation, unless fixed notation is no wider."""
    if not np.isfinite(number):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    mantissa, _, power = f"{number:.14e}".partition("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(len(mantissa.lstrip("-").replace(".", "")) - 1 - int(power), 0)
    scientific, fixed = f"{mantissa}e{power}", f"{number:z.{decimals}f}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
