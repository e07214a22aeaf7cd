"""What a programme wants from a result: the coverage that reaches a target, and the cases that a policy averts."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError
from npsaci_r.options import fraction
from npsaci_r.results import compliers, tables, tidy
from npsaci_r.results.settings import Settings
from npsaci_r.results.views.methods import Views
from npsaci_r.study.populations import Population, population_key
from npsaci_r.text import Text

_SPLITTING = ("TypeB", "AllOrNone", "AsAssigned")  # in these, everyone has the same probability of treatment
_HUGE = 1e9  # stands for the infinite limit of a ratio


def coverage_needed(result: Views, mean: float | None = None, reduction: float | None = None) -> pd.DataFrame:
    """The least policy value that reaches a target, with its confidence interval.

    `est`, `PCL` and `PCU` are policy values, interpolated between those estimated. The interval holds the values
    whose own confidence intervals hold the target. Nothing leaves the supported range, `lowest` to `highest`, and
    `note` says when the target is not reached in it, or the interval may go on outside it.

    Args:
        mean: The mean outcome to reach.
        reduction: In its place, the share by which to lower the reference's mean.
    """
    target = _target(result.settings, mean, reduction)
    if reduction is None:
        rows = result.confint(result.settings.level, "difference").query("estimand == 'mu'")
    else:
        rows = result.confint(result.settings.level, "ratio").query("estimand == 'oe'")
    with_curves = [name for name, policy in result.settings.policies.items() if "arms" not in policy]
    rows = rows[rows["policy"].isin(with_curves)]
    if rows.empty or rows.groupby("policy")["theta"].nunique().max() < 2:
        raise InputError(
            Text(
                "The coverage needed is read from a curve, so it needs a policy with several values, such as "
                "`TypeB([0.3, 0.4, 0.5, 0.6])`. A trial's own arms say nothing of the coverages between them."
            )
        )
    rows = rows.assign(supported=tidy.supported(result, rows))
    keys = [*population_key(rows), "policy", "outcome", "tau"]
    asked = {"target": mean if reduction is None else reduction}
    answers = []
    for key, curve in rows.groupby(keys, sort=False, dropna=False):
        answers.append(dict(zip(keys, key, strict=True)) | asked | _reaching(curve, target, reduction is not None))
    return pd.DataFrame(answers)


def _target(settings: Settings, mean: Any, reduction: Any) -> float:
    """Return the mean to reach, or for a reduction, the ratio to the reference's mean."""
    if (mean is None) == (reduction is None):
        raise InputError(
            Text(
                "Give one target: `mean=`, the mean outcome to reach, or `reduction=`, such as 0.5 for half the "
                "reference's."
            )
        )
    if reduction is not None:
        return 1 - fraction("reduction", reduction)
    if not _is_finite_number(mean):
        raise InputError(f"mean must be a number, not {mean!r}.")
    if all(outcome["is_risk"] for outcome in settings.outcomes.values()):
        fraction("For a risk, mean", mean)
    return float(mean)


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def _reaching(curve: pd.DataFrame, target: float, is_reduction: bool) -> dict[str, Any]:
    """Return the first crossing of the target, and the range of the values whose own intervals hold it."""
    curve = _longest_usable_run(curve)
    answer: dict[str, Any] = dict.fromkeys(("est", "PCL", "PCU", "lowest", "highest"), np.nan)
    if len(curve) < 2:
        return answer | {"note": "the data support fewer than two policy values"}
    theta = curve["theta"].to_numpy()
    answer |= {"lowest": theta[0], "highest": theta[-1]}
    # How far the curve and its limits lie above the target.
    gap, lower, upper = (np.minimum(curve[name].to_numpy(), _HUGE) - target for name in ("est", "PCL", "PCU"))

    notes = []
    if gap.min() <= 0 <= gap.max():
        answer["est"] = _first_reach(theta, gap, gap)
        if is_reduction and gap[0] < 0:
            notes.append("the target is met below that value, and not just above it")
    else:
        notes.append(_why_no_crossing(theta, gap, lower, upper, is_reduction))
    if lower.min() <= 0 <= upper.max():
        answer["PCL"] = _first_reach(theta, lower, upper)
        answer["PCU"] = _first_reach(theta[::-1], lower[::-1], upper[::-1])
    is_open_below = lower[0] <= 0 <= upper[0]
    is_open_above = lower[-1] <= 0 <= upper[-1]
    if is_open_below and is_open_above:
        notes.append("the curve is too flat to tell: the interval spans all the supported values")
    elif is_open_below or is_open_above:
        notes.append(f"the interval may go on {'below' if is_open_below else 'above'} the supported values")
    return answer | {"note": "; ".join(notes)}


def _why_no_crossing(theta: Array, gap: Array, lower: Array, upper: Array, is_reduction: bool) -> str:
    """Return the note on a curve that stays on one side of its target.

    A reduction is met on the lower side. For a mean, the data do not say which side is wanted, and nor does the slope
    of the curve, which for a useless treatment is noise. So its note says only where the curve lies.
    """
    is_below = gap[0] < 0
    if is_reduction and is_below:
        return f"the target is already met at the lowest supported value, {theta[0]:g}"
    margins = (upper - lower)[[0, -1]] / 2
    clearly_nears_target = abs(gap[0]) - abs(gap[-1]) > np.hypot(*margins)
    if clearly_nears_target:
        return f"the target is not reached: it lies beyond the highest supported value, {theta[-1]:g}"
    supported = f"every supported value, from {theta[0]:g} to {theta[-1]:g}"
    if is_reduction:
        return f"the target is not reached: the estimated reduction falls short of it at {supported}"
    if is_below:
        return f"the estimate is below the target at {supported}"
    return f"the target is not reached: the estimate is above it at {supported}"


def _first_reach(theta: Array, lower: Array, upper: Array) -> float:
    """Return the first value at which the range from `lower` to `upper` holds 0. It must do so somewhere."""
    return _first_crossing(theta, -upper if upper[0] < 0 else lower)


def _longest_usable_run(curve: pd.DataFrame) -> pd.DataFrame:
    """Return the longest stretch of neighbouring values that are all supported and have an interval."""
    usable = (curve["supported"] & curve[["est", "PCL", "PCU"]].notna().all(axis=1)).to_numpy()
    run = np.cumsum(~usable)
    return curve[usable & (run == np.bincount(run, usable).argmax())]


def _first_crossing(theta: Array, gap: Array) -> float:
    """Return where the gap first falls to 0, by linear interpolation. Some gap must be 0 or less."""
    after = int((gap <= 0).argmax())
    if after == 0:
        return float(theta[0])
    return float(np.interp(0, gap[[after, after - 1]], theta[[after, after - 1]]))


def counts_cases(settings: Settings, outcome: str) -> bool:
    """Return whether an outcome's mean is a number of cases a person: a risk, or a binary or count response."""
    response = (settings.reading or {}).get("response", {})
    return bool(settings.outcomes[outcome]["is_risk"] or response.get("is_count"))


def cases_averted(result: Views, per: float = 1000) -> pd.DataFrame:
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
    return cases_averted_by(result, per)


def cases_averted_by(
    result: Views,
    per: Any,
    policy: str | None = None,
    outcome: str | None = None,
    tau: float | None = None,
    as_findings: bool = False,
) -> pd.DataFrame:
    """Return the rows of `cases_averted`, or only those of one policy, outcome and time.

    With `as_findings`, a row that rests on extrapolation has no interval, even if the result's table gives it one.
    """
    if not _is_finite_number(per) or per <= 0:
        raise InputError(f"per must be a positive number of people, such as 1000, not {per!r}.")
    settings = result.settings
    outcomes = [name for name in settings.outcomes if counts_cases(settings, name)]
    if not outcomes:
        raise InputError(
            "Cases averted need an outcome that counts cases: a risk, or a binary or count response. For a rate, the "
            "overall effect is already the change in cases for each unit of time at risk."
        )
    estimates = tables.on_scale(result._estimates, "difference")
    for column, value in {"policy": policy, "outcome": outcome, "tau": tau}.items():
        if pd.notna(value):  # an outcome without times has a tau of NaN in every row
            estimates = estimates[estimates[column] == value]
    is_needed = estimates["outcome"].isin(outcomes) & estimates["estimand"].isin(("oe", "de", "se_1", "se_0"))
    estimates = estimates[is_needed]
    effects = tables.with_limits(estimates, "difference", "theta", settings)
    if as_findings:
        effects.loc[~tidy.supported(result, effects), ["se", "PCL", "PCU"]] = np.nan
    # A result that was saved without it gets the widest interval that any correlation could give.
    effects["correlation"] = np.nan_to_num(estimates.get("spillover_correlation", np.nan), nan=1.0)

    blocks = []
    for population in Population.all_in(effects):
        for name, rows in effects[population.holds(effects)].groupby("policy", sort=False):
            averted = _averted(result, population, str(name), rows, float(per))
            blocks += [block.assign(estimand=part, policy=name, **population.labels) for part, block in averted.items()]
    if not blocks:
        raise InputError(
            "Cases averted compare a policy with its reference, so they need a policy with at least two values."
        )
    columns = [*population_key(effects), "policy", "outcome", "estimand", "theta", "tau", "est", "se", "PCL", "PCU"]
    return pd.concat(blocks, ignore_index=True)[columns]


def _averted(
    result: Views, population: Population, policy: str, rows: pd.DataFrame, per: float
) -> dict[str, pd.DataFrame]:
    """Return the cases averted in one population by one policy, and their parts, by name.

    With coverages a and b, oe(a, b) = (a - b) de(a) + b se_1(a, b) + (1 - b) se_0(a, b).
    """
    described = result.settings.policies[policy]
    reference = described["reference"]
    weights = result.diagnostics.weights
    coverage = weights[population.holds(weights) & (weights["policy"] == policy)].set_index("theta")["policy_coverage"]
    by_estimand = rows[rows["theta"] != reference].groupby("estimand")
    effect = {name: block.reset_index(drop=True) for name, block in by_estimand}
    if coverage.isna().all() or not effect:
        return {}
    extra_coverage = (effect["oe"]["theta"].map(coverage) - coverage[reference]).round(12).to_numpy()

    averted = {"total": _times(effect["oe"], -per)}
    if "de" in effect and effect["de"]["se"].notna().any():
        if described.get("kind") in _SPLITTING:
            averted["direct"] = _times(effect["de"], -per * extra_coverage)
            spillover = _times(_spillover(effect, coverage[reference]), -per)
            # The estimates obey the identity only nearly, and the parts should add up exactly.
            shift = averted["total"]["est"] - averted["direct"]["est"] - spillover["est"]
            spillover[["est", "PCL", "PCU"]] = spillover[["est", "PCL", "PCU"]].add(shift, axis=0)
            averted["spillover"] = spillover
        averted["without_spillover"] = _times(
            _direct_effect_alone(rows, effect["de"], reference), -per * extra_coverage
        )
    if population.is_ineligible or result.settings.population.is_ineligible:
        return averted
    if not result.settings.uptake:
        eligible_share = result.settings.of_population("eligible_shares", population, default=1.0)
        extra_treated = np.where(extra_coverage == 0, np.nan, extra_coverage) * eligible_share
        averted["per_person_treated"] = _times(effect["oe"], -1 / extra_treated)
    elif len(per_taker := _effect_per_taker(result, effect["oe"])):
        averted["per_person_treated"] = _times(per_taker, -1)
    return averted


def _direct_effect_alone(rows: pd.DataFrame, direct: pd.DataFrame, reference: float) -> pd.DataFrame:
    """Return, for each row of `direct`, the direct effect at the reference, or its own where that has no interval."""
    at_reference = rows[(rows["theta"] == reference) & (rows["estimand"] == "de")].drop(columns="theta")
    alone = direct[["outcome", "theta", "tau"]].merge(at_reference, how="left")
    numbers = ["est", "se", "PCL", "PCU"]
    return direct.assign(**{name: alone[name].where(alone["se"].notna(), direct[name]) for name in numbers})


def _effect_per_taker(result: Views, overall: pd.DataFrame) -> pd.DataFrame:
    """Return some overall effects over those on uptake, with Fieller's limits. Only a trial's arms have the latter."""
    # Earlier releases kept the overall effect on uptake only where whole clusters were assigned.
    on_uptake = result._tables.get("overall_uptake", result._tables.get("uptake_effects"))
    if on_uptake is None or on_uptake.empty:
        return overall.iloc[:0]
    ratios = compliers.complier_effects(result._estimates, on_uptake, result.settings)
    return ratios.merge(overall.dropna(subset="se")[tables.row_key(overall)])


def _times(rows: pd.DataFrame, factor: Array | float) -> pd.DataFrame:
    """Return estimates with their errors and limits, multiplied by a known factor."""
    one_limit = rows["PCL"] * factor
    other_limit = rows["PCU"] * factor
    return rows.assign(
        est=rows["est"] * factor,
        se=rows["se"] * np.abs(factor),
        PCL=np.minimum(one_limit, other_limit),
        PCU=np.maximum(one_limit, other_limit),
    )


def _spillover(effect: dict[str, pd.DataFrame], coverage: float) -> pd.DataFrame:
    """Return the sum of the spillover effects on the treated and untreated, weighted by their shares at the reference.

    Its error, and the distance to each limit, is sqrt(a^2 + b^2 + 2 r a b), from those of the two terms.
    """
    if coverage < 1e-9:
        return effect["se_0"]
    if coverage > 1 - 1e-9:
        return effect["se_1"]
    treated = _times(effect["se_1"], coverage)
    untreated = _times(effect["se_0"], 1 - coverage)

    def combined(one: pd.Series, other: pd.Series) -> pd.Series:
        return np.sqrt(one**2 + other**2 + 2 * untreated["correlation"] * one * other)

    estimate = treated["est"] + untreated["est"]
    below = combined(treated["PCL"] - treated["est"], untreated["PCL"] - untreated["est"])
    above = combined(treated["PCU"] - treated["est"], untreated["PCU"] - untreated["est"])
    error = combined(treated["se"], untreated["se"])
    return untreated.assign(est=estimate, se=error, PCL=estimate - below, PCU=estimate + above)
