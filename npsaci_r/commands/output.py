"""What a command prints and writes."""

import itertools
import math
import operator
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
from npsaci_r.commands.parsing import contrast_side, contrast_weights
from npsaci_r.messages import InputError, NpsaciError, listing, notify, require_choice
from npsaci_r.policies.tables.count_tables import MEANS
from npsaci_r.presentation import summary
from npsaci_r.result import Result
from npsaci_r.results import storage
from npsaci_r.study.study import Study
from npsaci_r.view_table import EXPORTED_ATTRIBUTES, EXPORTED_VIEWS, VIEWS, Pooling, View

_STANDARD_OUTPUT = Path("-")


@dataclass(frozen=True)
class Output:
    """The output options, checked before any fitting is done."""

    source: Path
    out: Path | None = None
    report: Path | None = None
    scale: str | None = None
    test: bool = False
    contrast: Sequence[tuple[str, str]] = ()
    contrast_weights: Sequence[str] = ()
    export: Sequence[tuple[str, Path]] = ()
    plot: Sequence[tuple[str, Path]] = ()
    per: float = 1
    explain: bool = False
    trend: bool = False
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
        for text in self.contrast_weights:
            contrast_weights(text)
        if "contrast" in dict(self.export) and not self._has_contrasts:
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
    def _has_contrasts(self) -> bool:
        return bool(self.contrast or self.contrast_weights)

    @property
    def needs_scores(self) -> bool:
        return self._has_contrasts or "scores" in dict(self.export)

    def check(self, study: Study) -> None:
        """Refuse now whatever this study's result could not give."""
        self._check_contrasts({policy.name: policy for policy in study.policies})
        has_ratios = all(outcome["has_ratios"] for outcome in study.describe()["outcomes"].values())
        if self.scale not in (None, "difference") and not has_ratios:
            raise InputError(f"--scale {self.scale} has no meaning for a response with negative values.")
        for request, view in self._requested_views().items():
            if view.needs and not view.needs.in_study(study):
                raise InputError(f"{request} needs {view.needs.flags}.")
            if view.pooling is Pooling.REFUSED and study.options.imputation is not None:
                raise InputError(f"{request} cannot be pooled over imputations.")
        if "map" in dict(self.plot) and not study.cohort.outcome.has_times:
            raise InputError("--plot map shows policy values by times, and a response has no times. Use effects.")
        if self.out and self.out != _STANDARD_OUTPUT:
            destinations.announce_loss(self.out, storage.load, "a saved result")

    def _requested_views(self) -> dict[str, View]:
        """Return each view that the output rests on, by the flag that asks for it."""
        views = {f"--export {name}": EXPORTED_VIEWS[name] for name, _ in self.export if name in EXPORTED_VIEWS}
        if self.trend:
            views["--trend"] = VIEWS["trend"]
        if self.test:
            views["--test"] = VIEWS["interference_test"]
        if "sensitivity" in dict(self.plot):
            views["--plot sensitivity"] = VIEWS["sensitivity"]
        return views

    def _check_contrasts(self, policies: Mapping[str, Any]) -> None:
        for side in itertools.chain.from_iterable(self.contrast):
            name, value, *mean = _named(side, policies)
            policy = policies[name]
            if len(mean) > 1:
                raise InputError("A side of --contrast is POLICY:VALUE or POLICY:VALUE:MEAN.")
            if mean:
                require_choice(f"The mean of {name}", mean[0], MEANS if policy.is_distribution else ["mu"])
            if not any(math.isclose(value, theta, rel_tol=1e-9, abs_tol=1e-12) for theta in policy.grid):
                raise InputError(
                    f"--contrast needs {name} at {value:g}, but its values are {listing(policy.grid, 10)}."
                )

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
                notify("warning: " + warning)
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
            of_kind: dict[str, Any] = {"coverage": self._target, "effects": {"trend": self.trend or None}}
            figure = draw(result, kind, per=self.per, time_unit=self.time_unit, **of_kind.get(kind, {}))
            figure.savefig(scratch, format=path.suffix.lower()[1:], dpi=300)

    def _table(self, result: Result, name: str) -> pd.DataFrame:
        """Return a table by its name for --export."""
        if name in EXPORTED_ATTRIBUTES:
            return operator.attrgetter(EXPORTED_ATTRIBUTES[name])(result)
        view = EXPORTED_VIEWS[name]
        member = getattr(result, view.name)
        if view.is_attribute:
            return member
        given = {"scale": self.scale, "per": None if self.per == 1 else self.per, **self._target}
        shared = {argument: given[argument] for argument in view.flags if given.get(argument) is not None}
        tables = [member(**shared, **arguments) for arguments in self._calls(view, result)]
        return pd.concat(tables, ignore_index=True)

    def _calls(self, view: View, result: Result) -> list[dict[str, Any]]:
        """Return the further arguments of each call whose rows go into a view's one table."""
        if view.name == "interference_test":
            return [{"method": "contrast"}, {"method": "band"}]
        if view.name == "contrast":
            policies = result.settings.policies
            pairs = [
                {"first": _named(first, policies), "second": _named(second, policies)}
                for first, second in self.contrast
            ]
            return pairs + [{"first": contrast_weights(text)} for text in self.contrast_weights]
        return [{}]

    def _extras(self, result: Result) -> list[str]:
        parts = []
        for name, asked in (("effects", self.scale), ("contrast", self._has_contrasts)):
            if asked:
                rows = summary.formatted(self._table(result, name), result).to_string(index=False, max_rows=100)
                parts.append(f"{name.title()}, on the {self.scale or 'difference'} scale:\n{rows}")
        if self.test:
            rows = self._table(result, "tests").to_string(index=False, na_rep="all", float_format="{:.4g}".format)
            parts.append(f"Test of interference:\n{rows}")
        if self.trend:
            rows = self._table(result, "trend").to_string(index=False, max_rows=100, float_format="{:.4g}".format)
            parts.append(f"Slopes for each ten points of coverage, and the average of de:\n{rows}")
        if self._target:
            parts.append(
                f"Coverage needed:\n{self._table(result, 'coverage-needed').to_string(index=False, max_rows=100)}"
            )
        if self.explain:
            parts.append(result.explain(time_unit=self.time_unit, trend=self.trend or None, **self._target))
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
