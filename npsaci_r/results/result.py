"""The result of an analysis."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import InputError, notify, require_choice
from npsaci_r.results import storage, summary, tables
from npsaci_r.results.diagnostics import Diagnostics
from npsaci_r.results.scores import ClusterScores

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False)
class Result:
    """Estimates with their limits, tests, diagnostics, and the settings that produced them."""

    _estimates: pd.DataFrame
    _tests: pd.DataFrame
    diagnostics: Diagnostics
    settings: dict[str, Any]
    _scores: ClusterScores | None

    @cached_property
    def table(self) -> pd.DataFrame:
        """policy, outcome, estimand, theta, tau, est, se, pointwise limits PCL and PCU, uniform ones UCL and UCU."""
        return self.bands(self.settings["bands"])

    @property
    def seed(self) -> int:
        return int(self.settings["seed"])

    def bands(self, over: str) -> pd.DataFrame:
        """The table with bands uniform over policy values ("theta"), times ("tau") or "both"."""
        return tables.with_limits(self._estimates[self._estimates["estimand"] != "te"], "difference", over)

    def effects(self, scale: str = "difference", bands: str | None = None) -> pd.DataFrame:
        """de, oe, se_1, se_0 and the total effect te, as a "difference", a "ratio" or "effectiveness" (1 - ratio).

        te compares the treated under theta with the untreated under the reference. Limits for ratios and
        effectiveness come from the log scale, and `se` is that of the log ratio.
        """
        effects = self._estimates[self._estimates["estimand"].isin(EFFECTS)]
        return tables.with_limits(effects, scale, bands or self.settings["bands"])

    def monotone(self, bands: str | None = None) -> pd.DataFrame:
        """The table with each risk curve and its limits made to increase with time and to lie in [0, 1]."""
        return tables.made_monotone(self.bands(bands or self.settings["bands"]), self.settings)

    def contrast(self, first: tuple[Any, ...], second: tuple[Any, ...], scale: str = "difference") -> pd.DataFrame:
        """Compare any two means, each given as (policy name, theta) or (policy name, theta, "mu_0"), and so on.

        Bands are uniform over the times.
        """
        require_choice("scale", scale, tables.SCALES)
        estimates = self._kept_scores().contrast(first, second, scale, self.settings)
        table = tables.with_limits(estimates, scale, "tau")
        return table.drop(columns=["estimand", "theta"]).rename(columns={"policy": "contrast"})

    def scores(self) -> pd.DataFrame:
        """Each cluster's scores for mu, mu_1 and mu_0. A split's estimate is the mean of its folds' means."""
        return self._kept_scores().table(self.settings)

    def _kept_scores(self) -> ClusterScores:
        if self._scores is None:
            raise InputError("This result holds no cluster scores. Estimate again with keep_scores=True.")
        return self._scores

    @property
    def has_interference_test(self) -> bool:
        return bool((self._tests["method"] == "contrast").any())

    def interference_test(self, method: str = "contrast") -> pd.DataFrame:
        """Test whether the mean outcome of the untreated, and of the treated, changes with the policy value.

        "contrast" asks whether the band for the spillover effect holds 0. "band" is the paper's more cautious test:
        whether the band for the mean holds a horizontal line. A row without a tau tests all the times at once.
        """
        require_choice("method", method, ("contrast", "band"))
        tests = self._tests[self._tests["method"] == method]
        if tests.empty:
            raise InputError("The test of interference needs a policy with at least two values.")
        if any("positivity" in warning for warning in self.diagnostics.warnings):
            notify("This result has a positivity warning, so the test may reflect the models' extrapolation alone.")
        return tests.reset_index(drop=True)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Draw "effects", "curves", "map", "weights" or "overlap"; by default, effects if there are several values.

        Options: `policy` and `outcome` (names), `per` (1000 for a per-1,000 scale), `thetas` and `taus` (the panels),
        `estimands`, and for curves `until` (the last time) and `monotone` (True by default).
        """
        from npsaci_r.results.plots import draw

        return draw(self, kind, managed=True, **options)

    def report(self, path: str | os.PathLike[str], title: str = "Effects under interference") -> None:
        """Write one self-contained HTML page with the tables, figures, diagnostics and settings."""
        from npsaci_r.results.report import write_report

        write_report(self, Path(path).expanduser(), title)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as .csv, .parquet or .rds, with all that `load` needs. A CSV gets a .json file beside it."""
        scores = self._scores if self.settings["keep_scores"] else None
        contents = storage.Contents(self._estimates, self._tests, self.diagnostics, self.settings, scores)
        storage.save(Path(path).expanduser(), self.table, contents)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        from npsaci_r.results.report import notebook_html

        return notebook_html(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result written by `Result.save`."""
    return Result(*storage.load(Path(path).expanduser()))
