"""What a command prints and writes."""

import math
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd

from npsaci_r.atomic import replacing
from npsaci_r.commands import destinations
from npsaci_r.commands.parsing import contrast_side
from npsaci_r.messages import InputError, NpsaciError, listing, notify, require_choice
from npsaci_r.policies.tables.count_tables import MEANS
from npsaci_r.presentation import summary
from npsaci_r.result import Result
from npsaci_r.results import storage
from npsaci_r.study.study import Study

_STANDARD_OUTPUT = Path("-")
_OF_DIAGNOSTICS = ("weights", "follow-up", "learners", "stacks", "spread")
_OF_CONFOUNDING = {"sensitivity", "tipping-points", "covariate-strength"}
_NEEDING = {"uptake": "uptake", "complier-effects": "uptake", "randomization-test": "design"}
_OF_SUBGROUPS = {"subgroup-differences", "subgroup-test"}


@dataclass(frozen=True)
class Output:
    """The output options, checked before any fitting is done."""

    source: Path
    out: Path | None = None
    report: Path | None = None
    scale: str | None = None
    test: bool = False
    contrast: Sequence[tuple[str, str]] = ()
    export: Sequence[tuple[str, Path]] = ()
    plot: Sequence[tuple[str, Path]] = ()
    per: float = 1
    explain: bool = False
    time_unit: str | None = None
    target_mean: float | None = None
    target_reduction: float | None = None

    def __post_init__(self) -> None:
        tables = [
            path for path in (self.out, *(path for _, path in self.export)) if path not in (None, _STANDARD_OUTPUT)
        ]
        destinations.check(self.source, tables, self.report, [path for _, path in self.plot])
        if not math.isfinite(self.per):
            raise InputError(f"--per must be a positive number, such as 1000, not {self.per}.")
        for pair in self.contrast:
            for side in pair:
                contrast_side(side)
        if "contrast" in dict(self.export) and not self.contrast:
            raise InputError("--export contrast needs a --contrast.")
        if ("coverage-needed" in dict(self.export) or "coverage" in dict(self.plot) or self._target) and len(
            self._target
        ) != 1:
            raise InputError("The coverage needed takes one target: --target-mean or --target-reduction.")

    @property
    def _target(self) -> dict[str, Any]:
        given = {"mean": self.target_mean, "reduction": self.target_reduction}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def needs_scores(self) -> bool:
        return bool(self.contrast) or "scores" in dict(self.export)

    def check(self, study: Study) -> None:
        """Refuse now whatever this study's result could not give."""
        policies, asked = {each.name: each for each in study.policies}, dict(self.export).keys()
        for name, value, *mean in (_named(side, policies) for pair in self.contrast for side in pair):
            if len(mean) > 1:
                raise InputError("A side of --contrast is POLICY:VALUE or POLICY:VALUE:MEAN.")
            require_choice(f"The mean of {name}", (*mean, "mu")[0], MEANS if policies[name].is_distribution else ["mu"])
            if not any(math.isclose(value, each, rel_tol=1e-9, abs_tol=1e-12) for each in policies[name].grid):
                raise InputError(
                    f"--contrast needs {name} at {value:g}, but its values are {listing(policies[name].grid, 10)}."
                )
        has_test = any(each.is_distribution and len(each.grid) > 1 for each in policies.values())
        if (self.test or "tests" in asked) and not has_test:
            raise InputError("The test of interference needs a policy with at least two values.")
        has_ratios = all(each["has_ratios"] for each in study.describe()["outcomes"].values())
        if self.scale not in (None, "difference") and not has_ratios:
            raise InputError(f"--scale {self.scale} has no meaning for a response with negative values.")
        if (of_subgroups := asked & _OF_SUBGROUPS) and len(study.cohort.group_labels) < 2:
            raise InputError(f"--export {min(of_subgroups)} needs --by, a column with at least 2 values.")
        if (needing := (asked | dict(self.plot).keys()) & _OF_CONFOUNDING) and study.options.confounding is None:
            raise InputError(f"{min(needing)} needs --confounding, such as --confounding person=0.8,1.25.")
        for name in asked & _NEEDING.keys():
            if getattr(study.options, _NEEDING[name]) is None:
                raise InputError(f"--export {name} needs --{_NEEDING[name]}.")
        if "map" in dict(self.plot) and study.cohort.response is not None:
            raise InputError("--plot map shows policy values by times, and a response has no times. Use effects.")
        if self.out and self.out != _STANDARD_OUTPUT:
            destinations.announce_loss(self.out, storage.load, "a saved result")

    def deliver(self, result: Result, is_saved: bool = False) -> None:
        """A step that fails stops no other, and the estimates are then saved even if no one asked."""
        failures: list[Exception] = []
        printed: list[str] = []

        def attempt(step: Callable[[], Any]) -> bool:
            try:
                step()
            except Exception as error:
                failures.append(error)
                return False
            return True

        if self.out == _STANDARD_OUTPUT:
            printed.append(storage.as_csv(result.table))
        elif self.out:
            is_saved |= attempt(partial(result.save, self.out))
        if self.report:
            attempt(partial(result.report, self.report, time_unit=self.time_unit))
        for name, path in self.export:
            attempt(partial(self._export, result, name, path, printed))
        for kind, path in self.plot:
            attempt(partial(self._draw, result, kind, path))
        # On a terminal the summary shows them; with redirected output they would go unseen.
        if printed or not sys.stdout.isatty():
            for warning in result.diagnostics.warnings:
                notify(f"warning: {warning}")
        if printed:
            attempt(lambda: click.echo("\n".join(printed), nl=False))
        else:
            attempt(lambda: click.echo(repr(result)))
            attempt(lambda: click.echo("".join(f"\n{part}\n" for part in self._extras(result)), nl=False))
        if failures and not is_saved:
            _rescue(result)
        for failure in failures[1:]:
            notify(f"error: {failure}")
        if failures:
            raise failures[0]

    def _export(self, result: Result, name: str, path: Path, printed: list[str]) -> None:
        table = self._table(result, name)
        if path == _STANDARD_OUTPUT:
            printed.append(storage.as_csv(table))
        else:
            destinations.announce_loss(path, partial(destinations.require_like, table), "such a table")
            storage.save(path, table)

    def _draw(self, result: Result, kind: str, path: Path) -> None:
        from npsaci_r.presentation.plots import draw

        with replacing(path) as scratch:
            figure = draw(
                result, kind, per=self.per, time_unit=self.time_unit, **(self._target if kind == "coverage" else {})
            )
            figure.savefig(scratch, format=path.suffix.lower()[1:], dpi=300)

    def _table(self, result: Result, name: str) -> pd.DataFrame:
        scale = self.scale or "difference"
        if name in ("effects", "tidy"):
            return getattr(result, name)(scale)
        if name == "coverage-needed":
            return result.coverage_needed(**self._target)
        if name == "cases-averted":
            return result.cases_averted(1000 if self.per == 1 else self.per)
        if name == "contrast":
            sides = ([_named(side, result.settings.policies) for side in pair] for pair in self.contrast)
            return pd.concat([result.contrast(first, second, scale) for first, second in sides], ignore_index=True)
        if name == "tests":
            return pd.concat([result.interference_test(method) for method in ("contrast", "band")], ignore_index=True)
        table = getattr(result.diagnostics if name in _OF_DIAGNOSTICS else result, name.replace("-", "_"))
        return table if isinstance(table, pd.DataFrame) else table()

    def _extras(self, result: Result) -> list[str]:
        parts = []
        for name, asked in (("effects", self.scale), ("contrast", self.contrast)):
            if asked:
                rows = summary.formatted(self._table(result, name), result).to_string(index=False, max_rows=100)
                parts.append(f"{name.title()}, on the {self.scale or 'difference'} scale:\n{rows}")
        if self.test:
            rows = self._table(result, "tests").to_string(index=False, na_rep="all", float_format="{:.4g}".format)
            parts.append(f"Test of interference:\n{rows}")
        if self._target:
            parts.append(
                f"Coverage needed:\n{self._table(result, 'coverage-needed').to_string(index=False, max_rows=100)}"
            )
        if self.explain:
            parts.append(result.explain(time_unit=self.time_unit, **self._target))
        return parts


def _named(side: str, policies: Mapping[str, Any]) -> tuple[Any, ...]:
    """A side of a contrast with the policy's own name. It may be spelled as --policy spells it."""

    def letters(name: str) -> str:
        return name.lower().replace("-", "").replace("ppsscoverage", "ppss")

    name, value, *mean = contrast_side(side)
    if name not in policies and len(alike := [each for each in policies if letters(each) == letters(name)]) == 1:
        name = alike[0]
    require_choice("The policy of --contrast", name, policies)
    return (name, value, *map(str.lower, mean))


def _rescue(result: Result) -> None:
    with suppress(OSError, NpsaciError):  # the first failure is the one to report
        path = Path(tempfile.mkdtemp(prefix="npsaci-")) / "estimates.csv"
        result.settings.keep_scores = True
        result.save(path)
        notify(f"The estimates are saved in {path}. To go on from them, run: npsaci show {path}")
