"""A text file's characters, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import lzma
import re
from collections.abc import Callable
from pathlib import Path

from npsaci_r.messages import InputError, notify
from npsaci_r.text import Notice, Text

_DECOMPRESS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": gzip.decompress,
    ".bz2": bz2.decompress,
    ".xz": lzma.decompress,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def read_text(file: Path, encoding: str | None) -> tuple[str, str | None]:
    """The text, and a notice if it mixes encodings."""
    raw = _DECOMPRESS.get(file.suffix.lower(), bytes)(file.read_bytes())
    try:
        text, damage = (raw.decode(encoding), None) if encoding else _decode(raw, file.name)
    except (UnicodeError, LookupError) as error:
        template = "Cannot decode {file} ({error}). Name its encoding with `read_data(encoding=)` (--encoding)."
        raise InputError(Text(template, file=file.name, error=error)) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if 0 < text.count("\0") < text.count("\n") / 2:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Line {line} of {file.name} has a NUL character, so the file is damaged or is not text.")
    if "\0" in text:
        raise InputError(f"{file.name} is not a text file. If it is Parquet, Excel or RDS, give it that extension.")
    return text, damage


def _decode(raw: bytes, source: str) -> tuple[str, str | None]:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding), None
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4 > 4 * min(even, odd):
        return raw.decode("utf-16-be" if even > odd else "utf-16-le"), None
    try:
        return raw.decode("utf-8"), None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    escaped = raw.decode("utf-8", "surrogateescape")
    if len(_STRAY_BYTE.findall(escaped)) < len(re.findall("[^\0-\x7f\udc80-\udcff]", escaped)):
        text = _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 255]).decode("cp1252", "replace"), escaped)
        template = (
            "{file} is UTF-8 but for some bytes, the first in line {line}, which were read as cp1252. If labels "
            "look wrong, correct those bytes, or use `read_data(encoding=)` (--encoding)."
        )
        return text, Notice("mixed-encodings", template, file=source, line=line)
    # Western European text has its accents singly among plain letters, and guessing from so few is unreliable.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        from charset_normalizer import from_bytes

        guess = from_bytes(raw).best()
        encoding = guess.encoding if guess else "latin-1"
    template = (
        "{file} is not UTF-8; reading it as {encoding}. If names look wrong, use `read_data(encoding=)` (--encoding)."
    )
    notify(Text(template, file=source, encoding=encoding))
    return raw.decode(encoding), None
