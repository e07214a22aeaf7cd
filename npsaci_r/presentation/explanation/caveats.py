"""What a result does not support, and what else a reader should doubt."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data.description import dropped_count, landmark_in_words
from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.presentation.parts import Part, at, of_each_policy
from npsaci_r.presentation.words import terms
from npsaci_r.presentation.words.numbers import capital, joined, phrase
from npsaci_r.support.ranges import runs


def unsupported(parts: list[Part]) -> list[str]:
    """Support does not depend on the outcome, so each policy is described once."""
    found = []
    for part in of_each_policy(parts):
        groups_of: dict[str, list[Any]] = {}
        for group in part.groups:
            if text := _lacking(part, group):
                groups_of.setdefault(text, []).append(group)
        for text, groups in groups_of.items():
            labels = [terms.subgroup(part.result.settings, group) for group in groups]
            where = f"where {' or '.join(labels)}" * (len(groups) < len(part.groups))
            found.append(capital(", ".join(filter(None, [part.under, where, text]))))
    return found


def _lacking(part: Part, group: Any) -> str:
    lacking = part.lacking(group)
    if lacking.empty:
        return ""
    names_at: dict[str, list[str]] = {}
    for name, rows in lacking.groupby("estimand", sort=False):
        names_at.setdefault(values_in_words(part, rows["theta"]), []).append(terms.NAMES[name].lower())
    listed = "; or ".join(f"the {joined(names)} {where}" for where, names in names_at.items())
    consequence = (
        "Their confidence intervals rest on extrapolation, and they are not findings."
        if part.result.settings.extrapolate
        else "No confidence interval is reported for them, and they are not findings."
    )
    return phrase(f"the data do not support {listed}.", *_reasons(part, group), consequence)


def values_in_words(part: Part, thetas: pd.Series) -> str:
    if part.terms.arms:
        return joined(part.terms.condition(theta) for theta in np.unique(thetas))
    return f"at {part.terms.symbol} = {runs(part.thetas, np.isin(part.thetas, thetas))}"


def _reasons(part: Part, group: Any) -> Iterator[str]:
    """An effect is unsupported because one of its means is, perhaps at a reference that is not among the values."""
    support = at(part.result.full_support, policy=part.policy, group=group)
    means = support[~support["supported"] & ~support["estimand"].isin(EFFECTS)]
    worst = means.sort_values("unseen_share", ascending=False, kind="stable").head(2 if part.terms.arms else 1)
    for row in worst.itertuples():
        where = part.terms.condition(row.theta) if part.terms.arms else f"at {part.terms.value(row.theta)}"
        yield f"For the {terms.NAMES[row.estimand].lower()} {where}, {row.reason.partition(': ')[2]}."


def assumptions(parts: list[Part]) -> list[str]:
    result = parts[0].whole
    settings = result.settings
    reading = settings.reading or {}
    needs = ["no one is affected by treatment in another cluster"]
    if settings.weights == "exposure" and not all(part.terms.arms for part in parts):
        needs.append(
            f"{'only the named peers matter, and' if 'peers' in reading else 'peers matter'} only through how many of "
            "them are treated"
        )
    if "unobserved" in reading:
        needs.append("outcomes are missing at random, given treatment and the covariates")
    if reading and dropped_count(reading):
        needs.append("those left out for missing values are like the others, whatever their treatment")
    if settings.pooling:
        needs.append("the imputation model is right")
    if not settings.design:
        adjusted = any(settings.covariates.values())
        needs.insert(0, "the covariates hold all confounders" if adjusted else "treatment is unconfounded")
    if not settings.response:
        needs += ["everyone's treatment was settled at time 0, the start of follow-up"] * (
            "flow" not in reading and not settings.design
        )
        needs.append("censoring is uninformative given treatment and covariates")
    conditions = ", and if ".join(filter(None, [", if ".join(needs[:-1]), needs[-1]]))
    found = [f"These are causal effects only if {conditions}. The data cannot check that."]
    if flow := reading.get("flow"):
        found.append(
            f"The effects are of being treated by the landmark, {landmark_in_words(reading)}, rather than not yet, "
            f"among the {flow['at_risk']:,} people still at risk then. {flow['treated_after']:,} of the untreated "
            "were treated later, which dilutes the effects as time goes on."
        )
    if settings.uptake:
        found.append(
            "Complier effects also need that no one takes treatment only when not assigned to it (no defiers), and "
            "that a person's own assignment acts on the outcome only through their uptake."
        )
    if any(part.shown != part.estimands for part in parts):
        found.append(
            "Whole clusters were assigned, so the direct and spillover parts of the overall effect are not identified."
        )
    if "support" not in result._tables:
        found.append(
            "The release that saved this result did not assess support, so a row may have a confidence interval that "
            "the data do not support. Estimate again to find out."
        )
    return found
