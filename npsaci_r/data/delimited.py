"""CSV and TSV, as people and spreadsheets save them."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from npsaci_r.data.cells import frame_from_cells
from npsaci_r.data.values import as_text
from npsaci_r.messages import InputError, notify, require_choice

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
_DELIMITERS = ("\t", ";", ",", "|", " ")
_WITH_COMMA = r"[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?"
_WITH_POINT = r"[-+]?\d*\.\d+([eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 or 1.234: thousands, or three decimals


def read_delimited(file: Path, encoding: str | None, decimal: str | None) -> pd.DataFrame:
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    raw = _DECOMPRESS.get(file.suffix.lower(), bytes)(file.read_bytes())
    text = (raw.decode(encoding) if encoding else _decode(raw, file.name)).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{file.name} is not a text file. If it is Parquet, Excel or RDS, give it that extension.")
    if declared := re.match(r'"?sep=(.)"?[ \t]*[\r\n]', text):
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(text[:100_000], candidate))
    try:
        rows = list(_rows(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{file.name} has a quotation mark that is never closed ({error}).") from None
    return _with_decimal_points(frame_from_cells(rows, file.name), delimiter, decimal, file.name)


def _decode(raw: bytes, source: str) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4 > 4 * min(even, odd):
        return raw.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        pass
    # Western European text has its accents singly among plain letters, and guessing from so few is unreliable.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        from charset_normalizer import from_bytes

        guess = from_bytes(raw).best()
        encoding = guess.encoding if guess else "latin-1"
    notify(
        f"{source} is not UTF-8; reading it as {encoding}. If names look wrong, use read_data(encoding=) (--encoding)."
    )
    return raw.decode(encoding)


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _regularity(sample: str, delimiter: str) -> tuple[bool, bool, float]:
    """Whether the delimiter gives the four columns that every analysis has, and how consistently."""
    try:
        widths = Counter(len(row) for row in itertools.islice(_rows(sample, delimiter), 200) if "".join(row).strip())
    except csv.Error:
        return False, False, 0.0
    width, rows = max(widths.items(), key=lambda item: (item[1], item[0]), default=(0, 0))
    return width >= 4, width > 1, round(rows / max(widths.total(), 1), 1) - (delimiter == " ")


def _with_decimal_points(frame: pd.DataFrame, delimiter: str, decimal: str | None, source: str) -> pd.DataFrame:
    """Rewrite decimal commas as points, if the file uses them.

    A number such as 1,234 proves nothing, so the file's other numbers must. What stays unreadable is reported
    once its column is used.
    """
    marked = {
        index: as_text(column)
        for index, (_, column) in enumerate(frame.items())
        if decimal == "," or delimiter == ";" or "," in "".join(column)
    }
    clear = dict.fromkeys((_WITH_COMMA, _WITH_POINT), False)
    for text, pattern in itertools.product(marked.values(), clear):
        numeric = text.dropna().str.fullmatch(r"[-+.,\deE]+").mean() > 0.5 if text.notna().any() else False
        clear[pattern] |= bool(numeric and (text.str.fullmatch(pattern) & ~text.str.fullmatch(_GROUPED)).any())
    if decimal == "." or (decimal is None and not clear[_WITH_COMMA]):
        return frame
    frame = frame.copy()
    for index, text in marked.items():
        commas = text.str.fullmatch(_WITH_COMMA).fillna(False)
        points = text.str.fullmatch(_WITH_POINT).fillna(False)
        grouped = text.str.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+").fillna(False)
        if decimal is None and (points.any() and (commas.any() or grouped[points].all())):
            raise InputError(
                f"{source} has decimal commas, but column {frame.columns[index]!r} has {text[points].iloc[0]!r}. "
                "Say which is the decimal mark with read_data(decimal=) (--decimal)."
            )
        rewrite = commas | (grouped & (decimal == ","))
        frame.isetitem(index, text.mask(rewrite, text.str.replace(".", "").str.replace(",", ".")).astype(object))
    return frame
