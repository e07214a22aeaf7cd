"""Value labels, and the formats that have them: Stata, SAS and SPSS."""

from pathlib import Path
from typing import Any

import pandas as pd

from npsaci_r.data.formats.time_formats import apply_time_formats
from npsaci_r.data.parsing import day_numbers
from npsaci_r.data.remarks import remark
from npsaci_r.messages import InputError
from npsaci_r.text import Notice, Text

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "zsav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xpt": "SAS"}


def apply_labels(frame: pd.DataFrame, labels_by_column: dict[str, dict[Any, str]]) -> pd.DataFrame:
    """A column whose every value has a label of its own becomes a factor. The codes behind labels are remembered."""
    value_codes = {}
    for name, labels in labels_by_column.items():
        if list(frame.columns).count(name) == 1:
            value_codes[name] = {str(label).strip(): code for code, label in labels.items()}
            if set(frame[name].dropna().unique()) <= labels.keys() and len(set(labels.values())) == len(labels):
                frame[name] = frame[name].map(labels).astype("category")
    frame.attrs |= {"value_codes": value_codes, "typed": True}
    return frame


def read_labelled(file: Path, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    suffix = file.suffix.lower()[1:]
    read = getattr(pyreadstat, "read_" + {"zsav": "sav", "xpt": "xport"}.get(suffix, suffix))
    options = {"encoding": encoding} if encoding and suffix != "por" else {}
    try:
        # pyreadstat knows only some formats of dates, stops at a far year, and wraps durations round at 24 hours.
        frame, metadata = read(str(file), disable_datetime_conversion=True, **options)
    except UnicodeError:
        template = "{file} is not UTF-8. Name its encoding with `read_data(encoding=)` (--encoding)."
        raise InputError(Text(template, file=file.name)) from None
    program = _PROGRAMS[suffix]
    labels = dict(metadata.variable_value_labels)
    if program == "SAS":
        labels |= _catalog_labels(file, frame, metadata.original_variable_types)
    apply_time_formats(frame, program, metadata.original_variable_types)
    if program != "SPSS":
        frame.attrs["program"] = day_numbers.STATA_OR_SAS
    return apply_labels(frame, labels)


def _catalog_labels(file: Path, frame: pd.DataFrame, formats: dict[str, str | None]) -> dict[str, dict[Any, str]]:
    """SAS keeps labels apart, in a catalog that is named like the data or else formats.sas7bcat."""
    import pyreadstat

    beside = {each.name.lower(): each for each in file.parent.iterdir()}
    catalog = beside.get(f"{file.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")
    if catalog is None:
        return {}
    try:
        by_format = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        template = "Cannot read the labels in {file} ({error}), so its codes are used as they are."
        remark(frame, "notice", Notice("unreadable-catalog", template, file=catalog.name, error=error))
        return {}
    by_format = {_format_name(name): labels for name, labels in by_format.items()}
    named = {column: _format_name(each) for column, each in formats.items() if each}
    return {column: by_format[name] for column, name in named.items() if name in by_format}


def _format_name(written: str) -> str:
    """A name never ends in a digit: digits there are the format's width."""
    return written.upper().rstrip("0123456789.")
