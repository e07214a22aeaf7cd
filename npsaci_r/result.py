"""The result of an analysis."""

import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from npsaci_r.messages import require_flag
from npsaci_r.options import fraction
from npsaci_r.presentation import summary
from npsaci_r.presentation.explanation import Explanation
from npsaci_r.presentation.parts import parts_of
from npsaci_r.results import decisions, storage, tidy
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.views.methods import Views

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Views):
    """Estimates with their confidence intervals, tests, diagnostics, and the settings that produced them."""

    @classmethod
    def of(cls, contents: ResultTables) -> Self:
        """Return the result that has these contents.

        Args:
            contents: What an estimator made, or a file held. They are shared, and not copied.
        """
        return cls(**{field.name: getattr(contents, field.name) for field in dataclasses.fields(contents)})

    def explain(
        self,
        policy: str | None = None,
        outcome: str | None = None,
        thetas: Any = None,
        taus: Any = None,
        time_unit: str | None = None,
        mean: float | None = None,
        reduction: float | None = None,
    ) -> str:
        """The main findings in sentences, the assumptions and cautions, and a draft of the methods with citations.

        By default it covers every policy and outcome, at the ends of the supported policy values and at the last time
        with sound follow-up. `time_unit`, such as "days", names the unit of the times. With a target `mean` or
        `reduction`, it also gives the coverage needed.
        """
        return Explanation.of(parts_of(self, policy, outcome, time_unit), thetas, taus, mean, reduction).as_text()

    def coverage_needed(self, mean: float | None = None, reduction: float | None = None) -> pd.DataFrame:
        """The least policy value that brings the outcome to `mean`, or cuts the reference's by the share `reduction`.

        `est`, `PCL` and `PCU` are policy values, interpolated between those estimated. The interval holds the values
        whose own confidence intervals hold the target. Nothing leaves the supported range, `lowest` to `highest`, and
        `note` says when the answer may lie outside it.
        """
        return decisions.coverage_needed(self, mean, reduction)

    def cases_averted(self, per: float = 1000) -> pd.DataFrame:
        """Cases averted by each policy value against the reference, for each `per` people.

        The `estimand` is "total"; its "direct" and "spillover" parts, if everyone has the same probability of
        treatment; "without_spillover", which is what the direct effect alone would predict; or "per_person_treated",
        which is for each extra person treated.
        """
        return decisions.cases_averted(self, per)

    def tidy(self, scale: str = "difference", level: float | None = None, effects: bool = False) -> pd.DataFrame:
        """The table under broom's names: term, estimate, std.error, statistic, conf.low, conf.high and p.value.

        Then come policy, outcome, theta, tau, among (with `eligible`), group (with `by`), supported and reference,
        which marks a comparison of the reference with itself. That is 0 by definition, and has no interval.
        Confidence intervals are pointwise, and the p-value, for a value of 0, has their small-sample correction.

        With `effects=True`, or as a "ratio" or "effectiveness", the rows are those of `effects()`: no means, and the
        total effect too. A ratio's standard error and test are of its logarithm.
        """
        return tidy.tidy(self, scale, level and fraction("level", level), require_flag("effects", effects))

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Draw "effects" (the default), "forest", "curves", "map", "sensitivity", "cases", "coverage" or a check.

        The checks are "weights" and "overlap". Options: `title`, `policy` and `outcome` (names), `among` (with
        `eligible`), `group` (with `by`), `per` (1000 for a per-1,000 scale), `time_unit`, `width` (in inches), `thetas`
        and `taus` (the panels or rows), `estimands`, and for curves `until` (the last time), `monotone` (True by
        default) and `overlay` (True for all policy values or arms in one panel). "coverage" needs a target `mean` or
        `reduction`.
        """
        from npsaci_r.presentation.plots import draw

        return draw(self, kind, managed=True, **options)

    def report(
        self, path: str | os.PathLike[str], title: str = "Effects under interference", time_unit: str | None = None
    ) -> None:
        """Write one self-contained HTML page: the findings, a table for a manuscript, figures, checks and settings."""
        from npsaci_r.presentation.report import write_report

        write_report(self, Path(path).expanduser(), title, time_unit)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as .csv, .parquet or .rds, with all that `load` needs. A CSV gets a .json file beside it."""
        contents = self if self.settings.keep_scores else self._without_scores()
        storage.save(Path(path).expanduser(), self.table, contents)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        from npsaci_r.presentation.report import notebook_html

        return notebook_html(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result written by `Result.save`."""
    return Result.of(storage.load(Path(path).expanduser()))
