"""Views that are made from a result's estimates."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import InputError, notify, require_choice
from npsaci_r.options import fraction
from npsaci_r.results import compliers, contrasts, tables
from npsaci_r.results.contents import ResultTables
from npsaci_r.text import Text, code_of

_MOST_COVARIANCES = 5_000  # rows of the table
_ABOUT_POSITIVITY = (
    "undeclared-design",
    "unsupported-means",
    "few-effective-clusters",
    "wild-weight",
    "mean-weight",
    "rare-bound",
)


def require_scale(result: ResultTables, scale: str) -> None:
    """Refuse an unknown scale, and a ratio of means that can be negative."""
    require_choice("scale", scale, tables.SCALES)
    if scale != "difference" and not result.has_ratios:
        raise InputError(
            f"The response {result.settings.response!r} has negative values, so a ratio of its means has no "
            "meaning. Use the difference scale."
        )


def _rows_of_table(result: ResultTables) -> pd.DataFrame:
    """Return the estimates that `table` shows, which are all but the total effect."""
    return result._estimates[result._estimates["estimand"] != "te"]


def bands(result: ResultTables, over: str) -> pd.DataFrame:
    """The table with another uniform confidence band, `UCL` to `UCU`.

    Args:
        over: The band is uniform over policy values ("theta"), times ("tau") or "both".
    """
    return tables.with_limits(_rows_of_table(result), "difference", over, result.settings)


def confint(result: ResultTables, level: float = 0.95, scale: str = "difference") -> pd.DataFrame:
    """Pointwise confidence intervals at any level.

    Args:
        level: The confidence level.
        scale: "difference" gives the rows of the table. "ratio" and "effectiveness" give those of `effects`.
    """
    require_scale(result, scale)
    rows = _rows_of_table(result) if scale == "difference" else result._estimates
    table = tables.with_limits(rows, scale, "theta", result.settings, fraction("level", level))
    return table.drop(columns=["UCL", "UCU"])


def vcov(result: ResultTables) -> pd.DataFrame:
    """The covariance matrix of the estimates in the table, in its order. An unsupported row's entries are missing."""
    rows = result.table
    if len(rows) > _MOST_COVARIANCES:
        raise InputError(
            f"The table has {len(rows):,} rows, and vcov is limited to {_MOST_COVARIANCES:,}. Use a coarser grid."
        )
    names = pd.MultiIndex.from_frame(rows[tables.row_key(rows)])
    return pd.DataFrame(result._covariances(), names, names)


def effects(result: ResultTables, scale: str = "difference", bands: str | None = None) -> pd.DataFrame:
    """The effects `de`, `oe`, `se_1` and `se_0`, and the total effect `te`, on any scale.

    `te` compares the treated under a policy value with the untreated under the reference. Limits for ratios and
    effectiveness come from the log scale unless events are few, and `se` is that of the log ratio.

    Args:
        scale: "difference", "ratio" or "effectiveness", which is 1 minus the ratio.
        bands: Bands uniform over policy values ("theta"), times ("tau") or "both". By default, as in the fit.
    """
    require_scale(result, scale)
    rows = result._estimates[result._estimates["estimand"].isin(EFFECTS)]
    table = tables.with_limits(rows, scale, bands or result.settings.bands, result.settings)
    has_difference = tables.on_scale(rows, "difference")["se"].notna().to_numpy()
    undefined = int((table["est"].isna() & has_difference).sum())
    if undefined:
        notify(f"{undefined:,} ratios are missing, because a mean in them is estimated as 0 or less.")
    return table


def monotone(result: ResultTables, bands: str | None = None) -> pd.DataFrame:
    """The table with each risk curve and its intervals made to increase with time and to lie between 0 and 1.

    Args:
        bands: Bands uniform over policy values ("theta"), times ("tau") or "both". By default, as in the fit.
    """
    table = tables.with_limits(_rows_of_table(result), "difference", bands or result.settings.bands, result.settings)
    return tables.made_monotone(table, result.settings)


def contrast(result: ResultTables, first: Any, second: Any = None, scale: str = "difference") -> pd.DataFrame:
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
    require_scale(result, scale)
    if isinstance(first, Mapping) != (second is None):
        raise InputError(Text("A contrast takes two means, or one dict of weights. Give the scale as `scale=`."))
    if second is None:
        rows = contrasts.of_weights(result, first, scale)
    else:
        rows = contrasts.of_pair(result, [contrasts.side_named(named, result) for named in (first, second)], scale)
    return contrasts.public_columns(rows, scale, "tau", result.settings)


def scores(result: ResultTables) -> pd.DataFrame:
    """Each cluster's scores for `mu`, `mu_1` and `mu_0`. A split's estimate is the mean of its folds' means."""
    return result._kept_scores().table(result.settings)


def complier_effects(result: ResultTables) -> pd.DataFrame:
    """The effect of treatment on those who take it only if assigned to, with the columns of the table.

    It is the direct effect on the outcome over that on uptake; where whole clusters were assigned, the overall
    effect. The interval is Fieller's, and is unbounded if assignment may not have changed uptake at all.
    """
    return compliers.complier_effects(result._estimates, result._tables["uptake_effects"], result.settings)


def missing_information(result: ResultTables) -> pd.DataFrame:
    """For pooled imputations: each row's fraction of missing information, `fmi`, and its degrees of freedom, `df`."""
    rows = tables.on_scale(_rows_of_table(result), "difference").reset_index(drop=True)
    return rows[tables.row_key(rows)].assign(fmi=rows["missing_information"], df=rows["degrees"])


def _is_about_positivity(warning: str) -> bool:
    if code_of(warning) is None:
        return "positivity" in warning  # a warning that was saved before format 4 has only its words
    return code_of(warning) in _ABOUT_POSITIVITY


def interference_test(result: ResultTables, method: str = "contrast") -> pd.DataFrame:
    """Test whether the mean outcome of the untreated, and of the treated, changes with the policy value.

    A row without a `tau` tests all the times at once. Unsupported values are left out, and the p-value is missing
    where that leaves nothing to compare.

    Args:
        method: "contrast" asks whether the band for the spillover effect holds 0. "band" is the paper's more cautious
            test: whether the band for the mean holds a horizontal line.
    """
    require_choice("method", method, ("contrast", "band"))
    if any(map(_is_about_positivity, result.diagnostics.warnings)):
        if "support" in result._tables and not result.settings.extrapolate:
            notify("This result has a positivity warning, and the test leaves out unsupported values.")
        else:
            notify("This result has a positivity warning, and the test may reflect the models' extrapolation alone.")
    return result._tests[result._tests["method"] == method].reset_index(drop=True)
