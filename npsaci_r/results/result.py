"""The result of an analysis."""

import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from npsaci_r.results import storage, tidy
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.presentation import summary
from npsaci_r.results.presentation.explanation import Explanation
from npsaci_r.results.presentation.parts import parts_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultTables):
    """Estimates with their limits, tests, diagnostics, and the settings that produced them."""

    def explain(
        self,
        policy: str | None = None,
        outcome: str | None = None,
        thetas: Any = None,
        taus: Any = None,
        time_unit: str | None = None,
    ) -> str:
        """The main findings in sentences, what is unsupported or in doubt, and a draft of the methods with citations.

        By default it covers every policy and outcome, at the ends of the supported policy values and at the last time
        with sound follow-up. `time_unit`, such as "days", names the unit of the times.
        """
        return Explanation.of(parts_of(self, policy, outcome, time_unit), thetas, taus).as_text()

    def tidy(self, scale: str = "difference") -> pd.DataFrame:
        """The table under broom's names: term, estimate, std.error, statistic, conf.low, conf.high and p.value.

        Then come policy, outcome, theta, tau, group (with `by`) and supported. Limits are pointwise, and the p-value,
        for a value of 0, has their small-sample correction. As a "ratio" or "effectiveness", the rows are those of
        `effects`, and the standard error and test are of the log ratio.
        """
        return tidy.tidy(self, scale)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Draw "effects" (the default), "forest", "curves", "map", "sensitivity", "weights" or "overlap".

        Options: `policy` and `outcome` (names), `group` (with `by`), `per` (1000 for a per-1,000 scale), `time_unit`,
        `width` (in inches), `thetas` and `taus` (the panels or rows), `estimands`, and for curves `until` (the last
        time) and `monotone` (True by default).
        """
        from npsaci_r.results.presentation.plots import draw

        return draw(self, kind, managed=True, **options)

    def report(
        self, path: str | os.PathLike[str], title: str = "Effects under interference", time_unit: str | None = None
    ) -> None:
        """Write one self-contained HTML page: the findings, a table for a manuscript, figures, checks and settings."""
        from npsaci_r.results.presentation.report import write_report

        write_report(self, Path(path).expanduser(), title, time_unit)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as .csv, .parquet or .rds, with all that `load` needs. A CSV gets a .json file beside it."""
        contents = self if self.settings.keep_scores else dataclasses.replace(self, _scores=None)
        storage.save(Path(path).expanduser(), self.table, contents)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        from npsaci_r.results.presentation.report import notebook_html

        return notebook_html(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result written by `Result.save`."""
    return Result(**vars(storage.load(Path(path).expanduser())))
