"""The views of a result, as its methods. Plots, the summary and the report work from these."""

from functools import cached_property
from typing import Any

import pandas as pd

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import InputError, notify, require_choice
from npsaci_r.options import fraction
from npsaci_r.results import tables
from npsaci_r.results.contents import ResultTables

_MOST_COVARIANCES = 5_000  # rows of the table


class Views(ResultTables):
    """A result's contents, with a method for each table that is made from them."""

    def bands(self, over: str) -> pd.DataFrame:
        """The table with bands uniform over policy values ("theta"), times ("tau") or "both"."""
        return tables.with_limits(
            self._estimates[self._estimates["estimand"] != "te"], "difference", over, self.settings
        )

    def confint(self, level: float = 0.95, scale: str = "difference") -> pd.DataFrame:
        """Pointwise confidence intervals at any level, for the rows of `table` or, on another scale, of `effects`."""
        self._require_scale(scale)
        rows = self._estimates[self._estimates["estimand"] != "te"] if scale == "difference" else self._estimates
        return tables.with_limits(rows, scale, "theta", self.settings, fraction("level", level)).drop(
            columns=["UCL", "UCU"]
        )

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates in `table`, in its order. An unsupported row's entries are missing."""
        if len(rows := self.table) > _MOST_COVARIANCES:
            raise InputError(
                f"The table has {len(rows):,} rows, and vcov is limited to {_MOST_COVARIANCES:,}. Use a coarser grid."
            )
        keys = rows[[*tables.group_key(rows), *tables.KEYS]]
        names = pd.MultiIndex.from_frame(keys)
        return pd.DataFrame(self._covariances(), names, names)

    def effects(self, scale: str = "difference", bands: str | None = None) -> pd.DataFrame:
        """de, oe, se_1, se_0 and the total effect te, as a "difference", a "ratio" or "effectiveness" (1 - ratio).

        te compares the treated under theta with the untreated under the reference. Limits for ratios and
        effectiveness come from the log scale unless events are few, and `se` is that of the log ratio.
        """
        self._require_scale(scale)
        effects = self._estimates[self._estimates["estimand"].isin(EFFECTS)]
        table = tables.with_limits(effects, scale, bands or self.settings.bands, self.settings)
        if undefined := int(
            (table["est"].isna() & tables.on_scale(effects, "difference")["se"].notna().to_numpy()).sum()
        ):
            notify(f"{undefined:,} ratios are missing, because a mean in them is estimated as 0 or less.")
        return table

    def _require_scale(self, scale: str) -> None:
        require_choice("scale", scale, tables.SCALES)
        if scale != "difference" and not self.has_ratios:
            raise InputError(
                f"The response {self.settings.response!r} has negative values, so a ratio of its means has no "
                "meaning. Use the difference scale."
            )

    def monotone(self, bands: str | None = None) -> pd.DataFrame:
        """The table with each risk curve and its intervals made to increase with time and to lie in [0, 1]."""
        return tables.made_monotone(self.bands(bands or self.settings.bands), self.settings)

    def contrast(self, first: tuple[Any, ...], second: tuple[Any, ...], scale: str = "difference") -> pd.DataFrame:
        """Compare any two means, each given as (policy name, theta) or (policy name, theta, "mu_0"), and so on.

        An arm's name may stand for its theta. Bands are uniform over the times. With `by`, the means are compared in
        each subgroup. If the data do not support both, the contrast has `est` alone.
        """
        self._require_scale(scale)
        table = tables.with_limits(self._contrast(first, second, scale), scale, "tau", self.settings)
        return table.drop(columns=["estimand", "theta"]).rename(columns={"policy": "contrast"})

    def scores(self) -> pd.DataFrame:
        """Each cluster's scores for mu, mu_1 and mu_0. A split's estimate is the mean of its folds' means."""
        return self._kept_scores().table(self.settings)

    def randomization_test(self) -> pd.DataFrame:
        """For a trial: two-sided p-values from redrawing the assignment as the design drew it.

        For `de`, treatments are redrawn within an arm's clusters. For `oe`, `se_0` and `se_1`, the arm and the
        reference are redrawn among their clusters. `exact` says that every possible assignment was tried.
        """
        if "randomization_test" not in self._all_tables():
            raise InputError(
                "Randomisation tests need a trial, estimated by this release with design= and the policy AsAssigned(), "
                "and cannot be pooled over imputations."
            )
        return self._tables["randomization_test"].copy()

    def uptake(self) -> pd.DataFrame:
        """How many of the eligible took the treatment, by arm and by what they were assigned."""
        if "uptake" not in self._tables:
            raise InputError(
                "This needs a trial estimated with uptake= (--uptake), the column of who took the treatment."
            )
        return self._tables["uptake"].copy()

    def complier_effects(self) -> pd.DataFrame:
        """The effect of treatment on those who take it only if assigned to, with the columns of `table`.

        It is the direct effect on the outcome over that on uptake; where whole clusters were assigned, the overall
        effect. The interval is Fieller's, and is unbounded if assignment may not have changed uptake at all.
        """
        self.uptake()
        return self._complier_effects()

    def missing_information(self) -> pd.DataFrame:
        """For pooled imputations: each row's fraction of missing information, `fmi`, and its degrees of freedom."""
        if not self.settings.pooling:
            raise InputError(
                "This needs a result pooled over imputations, by imputation= (--imputation) or nps.pool()."
            )
        rows = tables.on_scale(self._estimates[self._estimates["estimand"] != "te"], "difference").reset_index(
            drop=True
        )
        return rows[[*tables.group_key(rows), *tables.KEYS]].assign(fmi=rows["missing_information"], df=rows["degrees"])

    def subgroup_differences(self) -> pd.DataFrame:
        """For every pair, each estimand in `group` minus that in `versus`, with its interval and p-value."""
        return self._of_subgroups("subgroup_differences")

    def subgroup_test(self) -> pd.DataFrame:
        """For each estimand, a Wald test that it is the same in all the subgroups whose data support it."""
        return self._of_subgroups("subgroup_test")

    def _of_subgroups(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            raise InputError("Comparing subgroups needs a result estimated with by=, a column with at least 2 values.")
        return self._tables[name].copy()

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
