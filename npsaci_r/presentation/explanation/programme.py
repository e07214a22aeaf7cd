"""Cases averted and the coverage needed, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from npsaci_r.presentation.parts import Part, at
from npsaci_r.presentation.words.numbers import capital, fixed, percent, phrase
from npsaci_r.results import decisions


def has_cases(part: Part) -> bool:
    """A response of 1 may as well be a vote as an illness, so it is called a case only if the user named the event."""
    settings = part.result.settings
    is_named = not settings.response or "event" in (settings.labels or {})
    is_policy = at(part.result.diagnostics.weights, policy=part.policy)["policy_coverage"].notna().any()
    return (
        is_named
        and is_policy
        and decisions.counts_cases(settings, part.outcome)
        and bool(at(part.support, estimand="oe")["supported"].any())
    )


def cases(part: Part, thetas: list[float], tau: float, group: Any) -> Iterator[tuple[str, str]]:
    if not thetas or not has_cases(part):
        return
    per, theta = max(part.measure.per, 1000), max(thetas)
    rows = at(
        decisions.cases_averted_by(part.result, per, part.policy, part.outcome, tau), theta=theta, group=group
    ).dropna(subset="se")
    found = {row.estimand: row for row in rows.itertuples()}
    if "total" not in found or not at(part.support, estimand="oe", theta=theta, group=group)["supported"].all():
        return

    def count(name: str, unit: str = "") -> str:
        row = found[name]
        decimals = int(np.clip(1 - np.floor(np.log10(max(row.PCU - row.PCL, 1e-6))), 0, 6))
        est, lower, upper = (fixed(each, decimals, ",") for each in (row.est, row.PCL, row.PCU))
        return f"{phrase(est, unit)} ({part.level} CI {lower} to {upper})"

    where = f"{part.terms.condition(theta)} rather than {part.terms.condition(part.reference, again=True)}"
    sentences = [f"{capital(where)}, {count('total', 'cases')} would be averted for each {per:,} people."]
    sentences += ["A negative number means more cases."] * bool(found["total"].est < 0)
    if {"direct", "spillover"} <= found.keys():
        sentences.append(f"Of these, {count('direct')} are averted directly and {count('spillover')} by spillover.")
    if "without_spillover" in found:
        sentences.append(f"The direct effect alone would have predicted {count('without_spillover')}.")
    if "per_person_treated" in found:
        sentences.append(f"Each extra person treated averts {count('per_person_treated', 'cases')}.")
    yield "Cases averted", phrase(*sentences)


def coverage(part: Part, mean: Any, reduction: Any, tau: float, group: Any) -> Iterator[tuple[str, str]]:
    if mean is None and reduction is None:
        return
    for row in at(part.own(decisions.coverage_needed(part.result, mean, reduction)), tau=tau, group=group).itertuples():
        what, quantity = part.measure.at(tau), part.terms.family.quantity.lower()
        reference = part.terms.condition(part.reference)
        aim = (
            f"To bring the {what} to {part.measure.mean(mean)}"
            if reduction is None
            else f"To lower the {what} by {percent(reduction)} from its level {reference}"
        )
        limits = f" ({part.level} CI {row.PCL:.3g} to {row.PCU:.3g})" * bool(np.isfinite(row.PCL))
        answer = (
            f"the {quantity} would have to be {row.est:.3g}"
            if np.isfinite(row.est)
            else f"no single {quantity} can be given"
        )
        yield "Coverage needed", phrase(f"{aim}, {answer}{limits}.", row.note and f"{capital(row.note)}.")
