"""What a command prints and writes."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import click
import pandas as pd

from npsaci_r.atomic import replacing, require_writable
from npsaci_r.commands.parsing import contrast_side
from npsaci_r.messages import InputError, notify, require_choice
from npsaci_r.results import storage, summary
from npsaci_r.results.result import Result

_STANDARD_OUTPUT = Path("-")


@dataclass(frozen=True)
class Output:
    """The output options, checked before any work is done."""

    source: Path
    out: Path | None = None
    report: Path | None = None
    scale: str | None = None
    test: bool = False
    contrast: Sequence[tuple[str, str]] = ()
    export: Sequence[tuple[str, Path]] = ()
    plot: Sequence[tuple[str, Path]] = ()
    per: float = 1

    def __post_init__(self) -> None:
        tables = [
            path for path in (self.out, *(path for _, path in self.export)) if path not in (None, _STANDARD_OUTPUT)
        ]
        written = [path for path in (*tables, self.report, *(path for _, path in self.plot)) if path]
        for path in written:
            (storage.require_destination if path in tables else require_writable)(path)
            if path.exists() and self.source.exists() and path.samefile(self.source):
                raise InputError(f"{path} is the input, and would be overwritten. Choose another name.")
            if [each.resolve() for each in written].count(path.resolve()) > 1:
                raise InputError(f"{path} is named for two outputs.")
        for _, path in self.plot:
            require_choice(f"The extension of {path.name}", path.suffix.lower(), (".png", ".pdf", ".svg", ".tiff"))
        for pair in self.contrast:
            for side in pair:
                contrast_side(side)
        if "contrast" in dict(self.export) and not self.contrast:
            raise InputError("--export contrast needs a --contrast.")

    @property
    def needs_scores(self) -> bool:
        return bool(self.contrast) or "scores" in dict(self.export)

    def deliver(self, result: Result) -> None:
        # The result is saved before anything that could still fail.
        if self.out and self.out != _STANDARD_OUTPUT:
            result.save(self.out)
        if self.report:
            result.report(self.report)
        printed = [storage.as_csv(result.table)] if self.out == _STANDARD_OUTPUT else []
        for name, path in self.export:
            if path == _STANDARD_OUTPUT:
                printed.append(storage.as_csv(self._table(result, name)))
            else:
                storage.save(path, self._table(result, name))
        for kind, path in self.plot:
            from npsaci_r.results.plots import draw

            with replacing(path) as scratch:
                draw(result, kind, per=self.per).savefig(scratch, format=path.suffix.lower()[1:], dpi=300)
        text = "\n".join(printed) or "\n\n".join([repr(result), *self._extras(result)]) + "\n"
        # On a terminal the summary shows them; with redirected output they would go unseen.
        if printed or not sys.stdout.isatty():
            for warning in result.diagnostics.warnings:
                notify(f"warning: {warning}")
        click.echo(text, nl=False)

    def _table(self, result: Result, name: str) -> pd.DataFrame:
        scale = self.scale or "difference"
        if name == "effects":
            return result.effects(scale)
        if name == "contrast":
            sides = ([contrast_side(side) for side in pair] for pair in self.contrast)
            return pd.concat([result.contrast(first, second, scale) for first, second in sides], ignore_index=True)
        if name == "tests":
            return pd.concat([result.interference_test(method) for method in ("contrast", "band")], ignore_index=True)
        if name in ("monotone", "scores"):
            return getattr(result, name)()
        return getattr(result.diagnostics, name.replace("-", "_"))

    def _extras(self, result: Result) -> list[str]:
        parts = []
        for name, asked in (("effects", self.scale), ("contrast", self.contrast)):
            if asked:
                rows = summary.formatted(self._table(result, name)).to_string(index=False, max_rows=100)
                parts.append(f"{name.title()}, on the {self.scale or 'difference'} scale:\n{rows}")
        if self.test:
            rows = self._table(result, "tests").to_string(index=False, na_rep="all", float_format="{:.4g}".format)
            parts.append(f"Test of interference:\n{rows}")
        return parts
