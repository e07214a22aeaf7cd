"""Uptake and complier effects in sentences, kept apart from the effects of assignment."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from npsaci_r.presentation.parts import Part, at
from npsaci_r.presentation.words.numbers import capital, phrase
from npsaci_r.presentation.words.terms import PolicyTerms
from npsaci_r.results.views.methods import Views


def uptake(result: Views) -> Iterator[str]:
    if "uptake" not in result._tables:
        return
    terms = PolicyTerms(
        result.settings, next(name for name, each in result.settings.policies.items() if "arms" in each)
    )
    by_arm: dict[str, list[str]] = {}
    for row in result.uptake()[::-1].itertuples():
        share = f"{row.share:.0%} of those {'' if row.assigned else 'not '}assigned to it"
        by_arm.setdefault(terms.condition(row.theta) * bool(terms.arm_shares), []).append(share)
    arms = [phrase(" and ".join(shares), where) for where, shares in by_arm.items()]
    yield f"These are effects of being assigned to treatment, which was taken by {'; '.join(arms)}."


def compliers(part: Part, tau: float, group: Any) -> Iterator[tuple[str, str]]:
    if "uptake_effects" not in part.result._tables or part.result._tables["uptake_effects"].empty:
        return
    sentences = []
    for row in at(part.own(part.result.complier_effects()), tau=tau, group=group).itertuples():
        where = part.terms.condition(row.theta) * bool(part.terms.arm_shares)
        whom = capital(", ".join(filter(None, [where, "among those who take treatment only if assigned to it"])))
        if np.isfinite(row.PCL):
            change = f"{part.measure.difference(row.est)} ({part.level} CI {part.measure.limits(row)})"
            sentences.append(f"{whom}, taking it changed the {part.measure.at(tau)} by {change}.")
        else:
            sentences.append(
                f"{whom}, the effect of taking it could be of any size, since assignment hardly changed uptake."
            )
    if sentences:
        yield "Complier effect", phrase(*sentences)
