"""What a result holds, and its views as tables. Plots, the summary and the report work from this."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import InputError, notify, require_choice
from npsaci_r.results import tables
from npsaci_r.results.diagnostics import Diagnostics
from npsaci_r.results.scores import ClusterScores
from npsaci_r.results.settings import Settings


@dataclass(repr=False, eq=False)
class ResultTables:
    _estimates: pd.DataFrame
    _tests: pd.DataFrame
    diagnostics: Diagnostics
    settings: Settings
    _scores: ClusterScores | None
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # those that only some results have

    def __post_init__(self) -> None:
        self.settings = Settings(self.settings)

    @cached_property
    def table(self) -> pd.DataFrame:
        """policy, outcome, estimand, theta, tau, est, se, pointwise limits PCL and PCU, uniform ones UCL and UCU.

        With `by`, `group` comes first. A row that the data do not support has `est` alone; see `support`.
        """
        return self.bands(self.settings.bands)

    @cached_property
    def support(self) -> pd.DataFrame:
        """Whether the data hold the exposures that each estimand needs at each policy value, and if not, why."""
        rows = self.table[[*tables.group_key(self.table), "policy", "estimand", "theta"]].drop_duplicates()
        return rows.merge(self.full_support, how="left")

    @property
    def full_support(self) -> pd.DataFrame:
        """`support`, with rows for the total effect and for a reference that is not among the values."""
        if "support" in self._tables:
            return self._tables["support"]
        rows = self._estimates[["policy", "estimand", "theta"]].drop_duplicates().reset_index(drop=True)
        return rows.assign(supported=True, unseen_share=np.nan, reason="not assessed by the release that saved this")

    @property
    def seed(self) -> int:
        return int(self.settings.seed)

    def bands(self, over: str) -> pd.DataFrame:
        """The table with bands uniform over policy values ("theta"), times ("tau") or "both"."""
        return tables.with_limits(self._estimates[self._estimates["estimand"] != "te"], "difference", over)

    def effects(self, scale: str = "difference", bands: str | None = None) -> pd.DataFrame:
        """de, oe, se_1, se_0 and the total effect te, as a "difference", a "ratio" or "effectiveness" (1 - ratio).

        te compares the treated under theta with the untreated under the reference. Limits for ratios and
        effectiveness come from the log scale, and `se` is that of the log ratio.
        """
        self._require_scale(scale)
        effects = self._estimates[self._estimates["estimand"].isin(EFFECTS)]
        return tables.with_limits(effects, scale, bands or self.settings.bands)

    @property
    def has_ratios(self) -> bool:
        return all(each.get("has_ratios", True) for each in self.settings.outcomes.values())

    def _require_scale(self, scale: str) -> None:
        require_choice("scale", scale, tables.SCALES)
        if scale != "difference" and not self.has_ratios:
            raise InputError(
                f"The response {self.settings.response!r} has negative values, so a ratio of its means has no "
                "meaning. Use the difference scale."
            )

    def monotone(self, bands: str | None = None) -> pd.DataFrame:
        """The table with each risk curve and its limits made to increase with time and to lie in [0, 1]."""
        return tables.made_monotone(self.bands(bands or self.settings.bands), self.settings)

    def contrast(self, first: tuple[Any, ...], second: tuple[Any, ...], scale: str = "difference") -> pd.DataFrame:
        """Compare any two means, each given as (policy name, theta) or (policy name, theta, "mu_0"), and so on.

        An arm's name may stand for its theta. Bands are uniform over the times. With `by`, the means are compared in
        each subgroup. If the data do not support both, the contrast has `est` alone.
        """
        self._require_scale(scale)
        withheld = self.full_support[~self.full_support["supported"]]
        estimates = self._kept_scores().contrast(first, second, scale, self.settings, withheld)
        table = tables.with_limits(estimates, scale, "tau")
        return table.drop(columns=["estimand", "theta"]).rename(columns={"policy": "contrast"})

    def scores(self) -> pd.DataFrame:
        """Each cluster's scores for mu, mu_1 and mu_0. A split's estimate is the mean of its folds' means."""
        return self._kept_scores().table(self.settings)

    def _kept_scores(self) -> ClusterScores:
        if self._scores is None:
            raise InputError("This result holds no cluster scores. Estimate again with keep_scores=True.")
        return self._scores

    def subgroup_differences(self) -> pd.DataFrame:
        """Each estimand in `group` less the same in `versus`, for every pair, with pointwise limits and a p-value."""
        return self._of_subgroups("subgroup_differences")

    def subgroup_test(self) -> pd.DataFrame:
        """For each estimand, a Wald test that it is the same in all the subgroups whose data support it."""
        return self._of_subgroups("subgroup_test")

    def _of_subgroups(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            raise InputError("Comparing subgroups needs a result estimated with by=, a column with at least 2 values.")
        return self._tables[name].copy()

    @property
    def has_sensitivity(self) -> bool:
        return "sensitivity" in self._tables

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """`table` adjusted for each pair of confounding ratios, which are in the columns `person` and `cluster`."""
        return self._of_confounding("sensitivity").copy()

    def tipping_points(self) -> pd.DataFrame:
        """The least confounding that moves each effect's estimate to 0, and that which moves its pointwise limit there.

        An effect has a row for each of those (`moves`) and each way to depart from 1 (`varied`): in the "person" ratio,
        in the "cluster" ratio, or in "both" by the same factor. `person` and `cluster` are the ratios found. They are
        missing, and `note` says why, if none lies between `searched_from` and `searched_to`.
        """
        return self._of_confounding("tipping_points").copy()

    def covariate_strength(self) -> pd.DataFrame:
        """About the `person` and `cluster` ratios that each covariate would bring about, had it not been measured."""
        return self._of_confounding("covariate_strength").copy()

    @property
    def sensitivity_surface(self) -> pd.DataFrame:
        """Each supported effect's `est` and its pointwise `margin`, on a coarse grid over all the ratios searched."""
        return self._of_confounding("sensitivity_surface")

    def _of_confounding(self, name: str) -> pd.DataFrame:
        if not self.has_sensitivity:
            raise InputError(
                "This result has no sensitivity analysis. Estimate again with, for example, "
                "confounding=nps.Confounding(person=[0.8, 1.25], cluster=[0.8, 1.25]) (--confounding)."
            )
        return self._tables[name]

    @property
    def has_interference_test(self) -> bool:
        return bool((self._tests["method"] == "contrast").any())

    def interference_test(self, method: str = "contrast") -> pd.DataFrame:
        """Test whether the mean outcome of the untreated, and of the treated, changes with the policy value.

        "contrast" asks whether the band for the spillover effect holds 0. "band" is the paper's more cautious test:
        whether the band for the mean holds a horizontal line. A row without a tau tests all the times at once.
        Unsupported values are left out, and the p-value is missing where that leaves nothing to compare.
        """
        require_choice("method", method, ("contrast", "band"))
        tests = self._tests[self._tests["method"] == method]
        if tests.empty:
            raise InputError("The test of interference needs a policy with at least two values.")
        if any("positivity" in warning for warning in self.diagnostics.warnings):
            left_out = "support" in self._tables and not self.settings.extrapolate
            consequence = "leaves out unsupported values" if left_out else "may reflect the models' extrapolation alone"
            notify(f"This result has a positivity warning, and the test {consequence}.")
        return tests.reset_index(drop=True)
