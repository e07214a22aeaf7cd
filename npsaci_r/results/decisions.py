"""What a programme wants from a result: the coverage that reaches a target, and the cases that a policy averts."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError
from npsaci_r.options import fraction
from npsaci_r.results import tables
from npsaci_r.results.settings import Settings
from npsaci_r.results.views.methods import Views

_SPLITTING = ("TypeB", "AllOrNone", "AsAssigned")  # in these, everyone has the same probability of treatment


def coverage_needed(result: Views, mean: float | None = None, reduction: float | None = None) -> pd.DataFrame:
    """The least policy value that reaches a target, with its confidence interval.

    `est`, `PCL` and `PCU` are policy values, interpolated between those estimated. The interval holds the values
    whose own confidence intervals hold the target. Nothing leaves the supported range, `lowest` to `highest`, and
    `note` says when the answer may lie outside it.

    Args:
        mean: The mean outcome to reach.
        reduction: In its place, the share by which to lower the reference's mean.
    """
    if (mean is None) == (reduction is None):
        raise InputError(
            "Give one target: mean=, the mean outcome to reach, or reduction=, such as 0.5 for half the reference's."
        )
    if mean is not None and (
        isinstance(mean, bool) or not isinstance(mean, numbers.Real) or not np.isfinite(float(mean))
    ):
        raise InputError(f"mean must be a number, not {mean!r}.")
    if mean is not None and all(each["is_risk"] for each in result.settings.outcomes.values()):
        fraction("For a risk, mean", mean)
    target = float(mean) if reduction is None else 1 - fraction("reduction", reduction)
    rows = result.confint(result.settings.level, "difference" if reduction is None else "ratio")
    rows = rows[rows["estimand"] == ("mu" if reduction is None else "oe")].merge(result.full_support)
    varying = [name for name, each in result.settings.policies.items() if "arms" not in each]
    if not len(rows := rows[rows["policy"].isin(varying)]) or rows.groupby("policy")["theta"].nunique().max() < 2:
        raise InputError(
            "The coverage needed is read from a curve, so it needs a policy with several values, such as "
            "TypeB([0.3, 0.4, 0.5, 0.6]). A trial's own arms say nothing of the coverages between them."
        )
    keys, found = [*tables.group_key(rows), "policy", "outcome", "tau"], []
    for key, curve in rows.groupby(keys, sort=False, dropna=False):
        found.append(
            dict(zip(keys, key, strict=True))
            | {"target": mean if reduction is None else reduction}
            | _reaching(curve, target)
        )
    return pd.DataFrame(found)


def _reaching(curve: pd.DataFrame, target: float) -> dict[str, Any]:
    """The first crossing of the target, and the range of the values whose own confidence intervals hold it."""
    usable = (curve["supported"] & curve[["est", "PCL", "PCU"]].notna().all(axis=1)).to_numpy()
    run = np.cumsum(~usable)
    curve = curve[usable & (run == np.bincount(run, usable).argmax())]
    if len(curve) < 2:
        return dict.fromkeys(("est", "PCL", "PCU", "lowest", "highest"), np.nan) | {
            "note": "the data support fewer than two policy values"
        }
    theta, gaps = curve["theta"].to_numpy(), np.minimum(curve[["est", "PCL", "PCU"]].to_numpy(), 1e9).T - target
    # From here on the curve falls, and the target is met at 0 or less.
    estimate, hopeful, cautious = gaps if np.polyfit(theta, gaps[0], 1)[0] <= 0 else -gaps[[0, 2, 1]]
    ends = {"lowest": theta[0], "highest": theta[-1]}
    if cautious.max() < 0 or hopeful.min() > 0:
        limits = np.nan, np.nan
    else:
        limits = _first_crossing(theta, hopeful), _first_crossing(theta[::-1], -cautious[::-1])
    is_open = bool(hopeful[0] <= 0 <= cautious.max()), bool(cautious[-1] >= 0 >= hopeful.min())
    notes = [
        f"the target is already met at the lowest supported value, {theta[0]:g}" * bool(estimate[0] < 0),
        f"the target lies beyond the highest supported value, {theta[-1]:g}" * bool(estimate.min() > 0),
        "the curve is too flat to tell: the interval spans all the supported values" * all(is_open),
        f"the interval may go on {'below' if is_open[0] else 'above'} the supported values"
        * (is_open[0] != is_open[1]),
    ]
    crossing = _first_crossing(theta, estimate) if estimate[0] >= 0 >= estimate.min() else np.nan
    return {"est": crossing, "PCL": limits[0], "PCU": limits[1], **ends, "note": "; ".join(filter(None, notes))}


def _first_crossing(theta: Array, gap: Array) -> float:
    """By linear interpolation. Some gap is 0 or less."""
    after = int((gap <= 0).argmax())
    return float(np.interp(0, gap[[after, after - 1]], theta[[after, after - 1]]) if after else theta[0])


def counts_cases(settings: Settings, outcome: str) -> bool:
    response = (settings.reading or {}).get("response", {})
    return bool(settings.outcomes[outcome]["is_risk"] or response.get("is_count"))


def cases_averted(result: Views, per: float = 1000) -> pd.DataFrame:
    """Cases averted by each policy value against the reference.

    The `estimand` is "total"; its "direct" and "spillover" parts, if everyone has the same probability of
    treatment; "without_spillover", which is what the direct effect alone would predict; or "per_person_treated",
    which is for each extra person treated.

    Args:
        per: The number of people for whom the cases are counted.
    """
    return cases_averted_by(result, per)


def cases_averted_by(result: Views, per: Any, *only: Any) -> pd.DataFrame:
    """`only` may be one policy, outcome and time."""
    if isinstance(per, bool) or not isinstance(per, numbers.Real) or not 0 < float(per) < np.inf:
        raise InputError(f"per must be a positive number of people, such as 1000, not {per!r}.")
    settings = result.settings
    if not (outcomes := [name for name in settings.outcomes if counts_cases(settings, name)]):
        raise InputError("Cases averted need an outcome that counts cases: a risk, or a binary or count response.")
    estimates = tables.on_scale(result._estimates, "difference")
    for name, value in zip(("policy", "outcome", "tau"), only, strict=False):
        estimates = estimates[estimates[name].isin([value])]
    estimates = estimates[
        estimates["outcome"].isin(outcomes) & estimates["estimand"].isin(("oe", "de", "se_1", "se_0"))
    ]
    rows = tables.with_limits(estimates, "difference", "theta", settings)
    # A result that was saved without it gets the widest interval that any correlation could give.
    rows["correlation"] = np.nan_to_num(estimates.get("spillover_correlation", np.nan), nan=1.0)
    keys, found = [*tables.group_key(rows), "policy"], []
    for key, own in rows.groupby(keys, sort=False):
        labels = dict(zip(keys, key, strict=True))
        found += [each.assign(**labels) for each in _averted(result, labels, own, float(per))]
    table = pd.concat(found, ignore_index=True) if found else pd.DataFrame()
    if table.empty:
        raise InputError(
            "Cases averted compare a policy with its reference, so they need a policy with at least two values."
        )
    return table[[*keys, "outcome", "estimand", "theta", "tau", "est", "se", "PCL", "PCU"]]


def _averted(result: Views, labels: dict[str, Any], rows: pd.DataFrame, per: float) -> list[pd.DataFrame]:
    """With coverages a and b, oe(a, b) = (a - b) de(a) + b se_1(a, b) + (1 - b) se_0(a, b)."""
    settings, weights = result.settings, result.diagnostics.weights
    policy = settings.policies[labels["policy"]]
    coverage = weights[(weights[list(labels)] == pd.Series(labels)).all(axis=1)].set_index("theta")["policy_coverage"]
    if coverage.isna().all():
        return []
    before, among = coverage[policy["reference"]], labels.get("among", settings.among)
    at_reference = rows[(rows["theta"] == policy["reference"]) & (rows["estimand"] == "de")]
    effect = {
        name: own.reset_index(drop=True) for name, own in rows[rows["theta"] != policy["reference"]].groupby("estimand")
    }
    if not effect:
        return []
    extra = (effect["oe"]["theta"].map(coverage) - before).round(12).to_numpy()
    found = {"total": _times(effect["oe"], -per)}
    if "de" in effect and policy.get("kind") in _SPLITTING and effect["de"]["se"].notna().any():
        found["direct"] = _times(effect["de"], -per * extra)
        found["spillover"] = rest = _times(_spillover(effect, before), -per)
        # The estimates obey the identity only nearly, and the parts should add up exactly.
        shift = found["total"]["est"] - found["direct"]["est"] - rest["est"]
        rest[["est", "PCL", "PCU"]] = rest[["est", "PCL", "PCU"]].add(shift, axis=0)
    if "de" in effect and effect["de"]["se"].notna().any():
        alone = effect["de"][["outcome", "theta", "tau"]].merge(at_reference.drop(columns="theta"), how="left")
        found["without_spillover"] = _times(alone if alone["se"].notna().all() else effect["de"], -per * extra)
    if among != "ineligible":
        average = {
            name: value for name, value in (labels | {"among": among}).items() if name != "policy" and value is not None
        }
        shares = [
            share
            for each, share in zip(settings.averages or [], settings.eligible_shares or [], strict=True)
            if each == average
        ]
        found["per_person_treated"] = _times(effect["oe"], -1 / np.where(extra == 0, np.nan, extra) / (*shares, 1.0)[0])
    return [each.assign(estimand=name) for name, each in found.items()]


def _times(rows: pd.DataFrame, factor: Array | float) -> pd.DataFrame:
    lower, upper = rows["PCL"] * factor, rows["PCU"] * factor
    return rows.assign(
        est=rows["est"] * factor,
        se=rows["se"] * np.abs(factor),
        PCL=np.minimum(lower, upper),
        PCU=np.maximum(lower, upper),
    )


def _spillover(effect: dict[str, pd.DataFrame], coverage: float) -> pd.DataFrame:
    """The spillover effects on the treated and untreated, weighted by their shares at the reference."""
    if coverage < 1e-9 or coverage > 1 - 1e-9:
        return effect["se_1" if coverage > 0.5 else "se_0"]
    treated, untreated = _times(effect["se_1"], coverage), _times(effect["se_0"], 1 - coverage)

    def joined(one: pd.Series, other: pd.Series) -> pd.Series:
        return np.sqrt(one**2 + other**2 + 2 * untreated["correlation"] * one * other)

    estimate = treated["est"] + untreated["est"]
    below, above = (joined(treated[end] - treated["est"], untreated[end] - untreated["est"]) for end in ("PCL", "PCU"))
    return untreated.assign(
        est=estimate, se=joined(treated["se"], untreated["se"]), PCL=estimate - below, PCU=estimate + above
    )
