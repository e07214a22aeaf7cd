"""Uptake and complier effects in sentences, kept apart from the effects of assignment."""

from collections.abc import Iterator

import numpy as np

from npsaci_r.presentation.parts import Section
from npsaci_r.presentation.words.numbers import capital, clauses, phrase
from npsaci_r.presentation.words.terms import PolicyTerms, policy_terms
from npsaci_r.results.views.methods import Views
from npsaci_r.text import Text, joined


def uptake(result: Views) -> Iterator[str]:
    """Yield a sentence on who took the treatment, if that was recorded."""
    if "uptake" not in result._tables:
        return
    as_assigned = next(name for name, policy in result.settings.policies.items() if "arms" in policy)
    terms = policy_terms(result.settings, as_assigned)
    shares_by_arm: dict[str, list[str]] = {}
    for row in result.uptake()[::-1].itertuples():
        whom = "those assigned to it" if row.assigned else "those not assigned to it"
        shares_by_arm.setdefault(_in_arm(terms, row.theta), []).append(f"{row.share:.0%} of {whom}")
    arms = [phrase(" and ".join(shares), arm) for arm, shares in shares_by_arm.items()]
    yield Text(
        "These are effects of being assigned to <treatment>, which was taken by {arms}.", arms=joined("; ", arms)
    )


def compliers(section: Section) -> Iterator[tuple[str, str]]:
    """Yield the paragraph on complier effects, if there are any."""
    part = section.part
    if not len(part.result._tables.get("uptake_effects", ())):
        return
    sentences = []
    for row in section.own(part.result.complier_effects()).itertuples():
        if np.isfinite(row.PCL):
            change = f"{part.measure.difference(row.est)} ({part.level} CI {part.measure.limits(row)})"
            effect = f"taking it changed the {part.measure.at(section.tau)} by {change}."
        else:
            effect = "the effect of taking it could be of any size, since assignment hardly changed uptake."
        whom = Text("among those who take <treatment> only if assigned to it")
        sentences.append(capital(clauses(_in_arm(part.terms, row.theta), whom, effect)))
    if sentences:
        yield "Complier effect", phrase(*sentences)


def _in_arm(terms: PolicyTerms, theta: float) -> str:
    """Return an arm as a clause, or "" where being assigned to treatment already says which arm is meant."""
    return terms.condition(theta) if terms.arm_shares or terms.names_arms else ""
