# Generated from npsaci_r/view_table.py by `make views`: do not edit by hand.

from collections.abc import Callable
from typing import Any

import pandas as pd

from npsaci_r.results.contents import ResultTables
from npsaci_r.view_table import View

def method_of(view: View) -> Callable[..., pd.DataFrame]: ...

class Views(ResultTables):
    def bands(self, over: str) -> pd.DataFrame:
        """The table with another uniform confidence band, `UCL` to `UCU`.

        Args:
            over: The band is uniform over policy values ("theta"), times ("tau") or "both".
        """

    def confint(self, level: float = 0.95, scale: str = "difference") -> pd.DataFrame:
        """Pointwise confidence intervals at any level.

        Args:
            level: The confidence level.
            scale: "difference" gives the rows of the table. "ratio" and "effectiveness" give those of `effects`.
        """

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates in the table, in its order. An unsupported row's entries are missing."""

    def effects(self, scale: str = "difference", bands: str | None = None) -> pd.DataFrame:
        """The effects `de`, `oe`, `se_1` and `se_0`, and the total effect `te`, on any scale.

        `te` compares the treated under a policy value with the untreated under the reference. Limits for ratios and
        effectiveness come from the log scale unless events are few, and `se` is that of the log ratio.

        Args:
            scale: "difference", "ratio" or "effectiveness", which is 1 minus the ratio.
            bands: Bands uniform over policy values ("theta"), times ("tau") or "both". By default, as in the fit.
        """

    def tidy(self, scale: str = "difference", level: float | None = None, effects: bool = False) -> pd.DataFrame:
        """The table under broom's names: term, estimate, std.error, statistic, conf.low, conf.high and p.value.

        Then come policy, outcome, theta, tau, among (with `eligible`), group (with `by`), supported and reference,
        which marks a comparison of the reference with itself. That is 0 by definition, and has no interval.
        Confidence intervals are pointwise, and the p-value, for a value of 0, has their small-sample correction.

        Args:
            scale: "difference"; or "ratio" or "effectiveness", which give the rows of `effects()`. A ratio's standard
                error and test are of its logarithm.
            level: The confidence level. By default, that of the fit.
            effects: Give the rows of `effects()` on the difference scale too: no means, and the total effect.
        """

    def unadjusted(self) -> pd.DataFrame:
        """The plainest estimate of each mean and effect that has one, in the columns of the table.

        It is a mean or a Kaplan-Meier estimate, or the difference of two, from those whose outcome is observed. People
        count as they do in the table, and no covariate is used. A trial's arms have every estimand that they show. Any
        other policy has the treated, the untreated and their difference, which are the same at all its values.
        """

    def monotone(self, bands: str | None = None) -> pd.DataFrame:
        """The table with each risk curve and its intervals made to increase with time and to lie between 0 and 1.

        Args:
            bands: Bands uniform over policy values ("theta"), times ("tau") or "both". By default, as in the fit.
        """

    def interference_test(self, method: str = "contrast") -> pd.DataFrame:
        """Test whether the mean outcome of the untreated, and of the treated, changes with the policy value.

        A row without a `tau` tests all the times at once. Unsupported values are left out, and the p-value is missing
        where that leaves nothing to compare.

        Args:
            method: "contrast" asks whether the band for the spillover effect holds 0. "band" is the paper's more cautious
                test: whether the band for the mean holds a horizontal line.
        """

    def contrast(self, first: Any, second: Any = None, scale: str = "difference") -> pd.DataFrame:
        """Compare any two means, also across policies; or take any weighted sum of means.

        Bands are uniform over the times. With `by`, the means are compared in each subgroup. If the data do not support
        them all, the contrast has `est` alone.

        Args:
            first: A mean, as (policy name, theta) or (policy name, theta, "mu_0"). An arm's name may stand for its theta,
                or alone for its mean. Or a dict of such means and their weights, as in {"Both": 1, "Water": -1}.
            second: The mean that it is compared with, in the same form. It is left out with a dict.
            scale: "difference", "ratio" or "effectiveness", which is 1 minus the ratio. For the last two, a weighted sum is
                of the means' logarithms.
        """

    def trend(self, per: float = 0.1) -> pd.DataFrame:
        """The slopes of `oe`, `se_1` and `se_0` against coverage, and the average of `de`, with intervals and p-values.

        A slope is that of the least-squares line through the curve. It uses all the clusters, and so is more precise than
        any one point. Only the policy values that the data support are used: `values` counts them, and they run from
        `lowest` to `highest`. `note` says if the curve is clearly not straight; the slope is then an average over that
        range, and holds neither at each coverage nor beyond it.

        Args:
            per: The rise in coverage that a slope is for. 0.1 is ten percentage points.
        """

    def scores(self) -> pd.DataFrame:
        """Each cluster's scores for `mu`, `mu_1` and `mu_0`. A split's estimate is the mean of its folds' means."""

    def subgroup_differences(self) -> pd.DataFrame:
        """For each pair of subgroups, each estimand in `group` minus that in `versus`, with its interval and p-value."""

    def subgroup_test(self) -> pd.DataFrame:
        """For each estimand, a Wald test that it is the same in all the subgroups whose data support it."""

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The table adjusted for each pair of confounding ratios, which are in the columns `person` and `cluster`."""

    def tipping_points(self) -> pd.DataFrame:
        """The least confounding that moves each effect's estimate to 0, and that which moves its pointwise limit there.

        An effect has a row for each of those (`moves`) and each way to depart from 1 (`varied`): in the "person" ratio,
        in the "cluster" ratio, or in "both" by the same factor. `person` and `cluster` are the ratios found. They are
        missing, and `note` says why, if none lies between `searched_from` and `searched_to`.
        """

    def covariate_strength(self) -> pd.DataFrame:
        """About the `person` and `cluster` ratios that each covariate would bring about, had it not been measured."""

    @property
    def sensitivity_surface(self) -> pd.DataFrame:
        """Each supported effect's `est` and its pointwise `margin`, on a coarse grid over all the ratios searched."""

    def randomization_test(self) -> pd.DataFrame:
        """For a trial: two-sided p-values from redrawing the assignment as the design drew it.

        For `de`, treatments are redrawn within an arm's clusters. For `oe`, `se_0` and `se_1`, the arm and the
        reference are redrawn among their clusters. `exact` says that every possible assignment was tried. Three or more
        named arms have a further row, "all arms", for which all are redrawn; it alone allows for their number.
        """

    def arm_test(self) -> pd.DataFrame:
        """For named arms: the test that no arm differs from the control, which allows for how many there are.

        It has Sidak's correction, and rejects just where some arm's band, `UCL` to `UCU`, leaves out 0. `statistic` is
        the largest of the arms' t statistics, as a normal quantile. A row without a `tau` tests all the times at once.
        """

    def factorial(self, scale: str = "difference") -> pd.DataFrame:
        """For a factorial trial: each factor's main effect, and the interactions.

        A main effect compares a level with its factor's control, averaged equally over the other factors' levels. An
        interaction is how much one factor's effect differs with the level of another. `UCL` and `UCU` hold for all the
        terms at once.

        Args:
            scale: "difference"; or "ratio" or "effectiveness", for which the same sums are taken of the means' logarithms.
                An interaction is then a ratio of ratios.
        """

    def uptake(self) -> pd.DataFrame:
        """How many of the eligible took the treatment, by arm and by what they were assigned."""

    def complier_effects(self) -> pd.DataFrame:
        """The effect of treatment on those who take it only if assigned to, with the columns of the table.

        It is the direct effect on the outcome over that on uptake; where whole clusters were assigned, the overall
        effect. The interval is Fieller's, and is unbounded if assignment may not have changed uptake at all.
        """

    def flow(self, formatted: bool = False) -> pd.DataFrame:
        """For a trial: each arm's `clusters` and `people`, how many were `analysed`, and in how many clusters.

        A further column counts each reason for leaving someone out, so that `people` is `analysed` plus those. Every row of
        the data is counted once. Where people were randomised within clusters, the arms are the treatments.

        Args:
            formatted: Give a table of text for a manuscript, and not numbers.
        """

    def baseline(self, formatted: bool = False) -> pd.DataFrame:
        """For a trial: the covariates and subgroups of those analysed, by arm, at the `level` of people and of clusters.

        A row has the `n` known values, with their `mean` and `sd`; for a `category`, its `count`, and its share as `mean`.
        `smd` is the standardised difference from the first arm. At the level of clusters, a covariate that varies within
        them is each one's mean, and `is_of_clusters` is false. Nothing is weighted.

        Args:
            formatted: Give a table of text for a manuscript, and not numbers.
        """

    def icc(self, by_arm: bool = False, formatted: bool = False) -> pd.DataFrame:
        """For a trial: each outcome's intracluster correlation `est` within arms, with its limits `PCL` and `PCU`.

        `cv` is the coefficient of variation of the clusters' true means, and `design_effect` is that of randomising whole
        clusters of these sizes. `plan_trial` takes `est` as its `icc`, and `cv`, `sd`, `cluster_size` and `size_cv` by
        their names. All are of the eligible people who were analysed, without weights or covariates.

        Args:
            by_arm: Give a row for each arm, and not one pooled over them.
            formatted: Give a table of text for a manuscript, and not numbers.
        """

    def person_time(self) -> pd.DataFrame:
        """For a rate: the `people` analysed in each arm, their `events` and `person_time` up to `tau`, and their ratio.

        That `crude_rate` has no weights or adjustment, and is in the data's own unit of time. Unless whole clusters were
        randomised, the arms are the treatments.
        """

    def missing_information(self) -> pd.DataFrame:
        """For pooled imputations: each row's fraction of missing information, `fmi`, and its degrees of freedom, `df`."""

    def cases_averted(self, per: float = 1000) -> pd.DataFrame:
        """Cases averted by each policy value against the reference.

        The `estimand` is "total"; its "direct" and "spillover" parts, if everyone has the same probability of
        treatment; "without_spillover", which is what the direct effect alone would predict; or "per_person_treated",
        which is for each extra person treated in the same population. With `uptake`, that is for each extra person who
        takes the treatment, and is given only for a trial's own arms.

        The cases are averaged as the fit's means are. With `average="clusters"`, large and small clusters count alike, so
        for the number averted in the whole population, estimate with `average="people"`.

        Args:
            per: The number of people for whom the cases are counted.
        """

    def coverage_needed(self, mean: float | None = None, reduction: float | None = None) -> pd.DataFrame:
        """The least policy value that reaches a target, with its confidence interval.

        `est`, `PCL` and `PCU` are policy values, interpolated between those estimated. The interval holds the values
        whose own confidence intervals hold the target. Nothing leaves the supported range, `lowest` to `highest`, and
        `note` says when the target is not reached in it, or the interval may go on outside it.

        Args:
            mean: The mean outcome to reach.
            reduction: In its place, the share by which to lower the reference's mean.
        """
