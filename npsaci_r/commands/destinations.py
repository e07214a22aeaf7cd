"""The files that a command is to write."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from npsaci_r.atomic import require_writable
from npsaci_r.data.formats.read import read_data
from npsaci_r.messages import InputError, notify, require_choice
from npsaci_r.presentation.report import require_destination as require_report_destination
from npsaci_r.results import storage

_FIGURES = (".png", ".pdf", ".svg", ".tiff")


def check(source: Path, tables: list[Path], report: Path | None, figures: list[Path]) -> None:
    written = [*tables, *([report] if report else []), *figures]
    for path in written:
        (storage.require_destination if path in tables else require_writable)(path)
        if path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"{path} is the input, and would be overwritten. Choose another name.")
        if [each.resolve() for each in written].count(path.resolve()) > 1:
            raise InputError(f"{path} is named for two outputs.")
    for path in figures:
        require_choice(f"The extension of {path.name}", path.suffix.lower(), _FIGURES)
    if report:
        require_report_destination(report)


def announce_loss(path: Path, recognise: Callable[[Path], Any], kind: str) -> None:
    """A file that `recognise` refuses is no earlier output, and may be someone's data."""
    if path.is_file() and path.stat().st_size:
        try:
            recognise(path)
        except InputError:
            notify(f"warning: {path} exists and is not {kind}. It will be replaced.")


def require_like(table: pd.DataFrame, path: Path) -> None:
    if list(read_data(path).columns) != list(table.columns):
        raise InputError(f"{path} has other columns.")
