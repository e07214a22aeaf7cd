"""The result of an analysis."""

import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from npsaci_r.presentation import summary
from npsaci_r.presentation.explanation import Explanation
from npsaci_r.presentation.parts import parts_of
from npsaci_r.results import storage
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.views.methods import Views

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Views):
    """Estimates with their confidence intervals, tests, diagnostics, and the settings that produced them.

    Args:
        diagnostics: Tables by which to judge the fit, and its warnings.
        settings: What was asked and how it was done, as a dict of JSON values.
    """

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
        trend: bool | None = None,
    ) -> str:
        """The main findings in sentences, the assumptions and cautions, and a draft of the methods with citations.

        Args:
            policy: The name of one policy in the table. By default, all.
            outcome: The name of one outcome in the table. By default, all.
            thetas: The policy values to describe. By default, the ends of the supported range.
            taus: The times to describe. By default, the last with sound follow-up.
            time_unit: The unit of the times, such as "days".
            mean: A mean outcome to reach, for which the coverage needed is given too.
            reduction: In its place, the share by which to lower the reference's mean.
            trend: Lead with the trends of `trend()`. By default they lead for `TargetCoverage` with 3 or more values.
        """
        parts = parts_of(self, policy, outcome, time_unit)
        return Explanation.of(parts, thetas, taus, mean, reduction, trend).as_text()

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Draw a figure of the estimates, or a check of the fit.

        Args:
            kind: "effects" (the default), "forest", "curves", "map", "sensitivity", "cases" or "coverage"; a trial's
                "flow" diagram; or one of the checks, "weights" and "overlap".
            options: `title`, `policy` and `outcome` (names), `among` (with `eligible`), `group` (with `by`), `per`
                (1000 for a per-1,000 scale), `time_unit`, `width` (in inches), `thetas` and `taus` (the panels or
                rows), and `estimands`. For curves: `until` (the last time), `monotone` (True by default) and `overlay`
                (True for all policy values or arms in one panel). "coverage" needs a target `mean` or `reduction`.
                "effects" takes `trend`, as `explain` does, to draw the least-squares line.
        """
        from npsaci_r.presentation.plots import draw

        return draw(self, kind, managed=True, **options)

    def report(
        self, path: str | os.PathLike[str], title: str = "Effects under interference", time_unit: str | None = None
    ) -> None:
        """Write one self-contained HTML page: the findings, a table for a manuscript, figures, checks and settings.

        Args:
            path: The file to write.
            title: The page's heading.
            time_unit: The unit of the times, such as "days".
        """
        from npsaci_r.presentation.report import write_report

        write_report(self, Path(path).expanduser(), title, time_unit)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table, with all that `load` needs.

        Args:
            path: A file that ends in .csv, .parquet or .rds. A CSV gets a .json file beside it.
        """
        # The contrasts and factorial effects of named arms are made from the scores.
        keeps_scores = self.settings.keep_scores or self.settings.named_arms
        contents = self if keeps_scores else self._without_scores()
        storage.save(Path(path).expanduser(), self.table, contents)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        from npsaci_r.presentation.report import notebook_html

        return notebook_html(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result written by `Result.save`.

    Args:
        path: The saved file, from this release or any earlier one.
    """
    return Result.of(storage.load(Path(path).expanduser()))
