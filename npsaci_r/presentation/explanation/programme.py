"""Cases averted and the coverage needed, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.presentation.parts import Part, Section, at
from npsaci_r.presentation.words.numbers import capital, fixed, percent, phrase
from npsaci_r.results import decisions
from npsaci_r.text import Text

_FEWEST_PEOPLE = 1000  # for whom cases are counted
_OVER_CLUSTERS = Text(" of a <cluster>, on average over <clusters>, which count alike whatever their size")


def has_cases(part: Part) -> bool:
    """Return whether the outcome counts cases, and the policy has a supported overall effect on them."""
    has_coverage = at(part.result.diagnostics.weights, policy=part.policy)["policy_coverage"].notna().any()
    has_overall_effect = at(part.support, estimand="oe")["supported"].any()
    counts_cases = part.outcome_words.names_cases and decisions.counts_cases(part.settings, part.outcome)
    return bool(counts_cases and has_coverage and has_overall_effect)


def people_counted(part: Part) -> int:
    """Return the number of people for whom cases are counted, which is larger for a very rare outcome."""
    return max(int(part.measure.per), _FEWEST_PEOPLE)


def cases_to_show(part: Part, per: float, tau: float) -> pd.DataFrame:
    """Return the cases averted that are findings: they have an interval, and rest on an effect that has a meaning."""
    table = decisions.cases_averted_by(part.result, per, part.policy, part.outcome, tau, as_findings=True)
    rests_on = np.where(table["estimand"].isin(("total", "per_person_treated")), "oe", "se_0")
    has_meaning = np.zeros(len(table), dtype=bool)
    for population in part.populations:
        has_meaning |= population.holds(table) & np.isin(rests_on, part.meaningful(population))
    return table[has_meaning].dropna(subset="se")


def cases(section: Section, thetas: list[float]) -> Iterator[tuple[str, str]]:
    """Yield the paragraph on the cases that the highest of these policy values averts, if there is one."""
    part = section.part
    if not thetas or not has_cases(part):
        return
    per = people_counted(part)
    theta = max(thetas)
    table = cases_to_show(part, per, section.tau)
    rows = at(table, section.population, theta=theta)
    averted = {row.estimand: row for row in rows.itertuples()}
    if "total" not in averted:
        return

    def count(estimand: str, unit: str = "") -> str:
        row = averted[estimand]
        decimals = int(np.clip(1 - np.floor(np.log10(max(row.PCU - row.PCL, 1e-6))), 0, 6))
        estimate, lower, upper = (fixed(number, decimals, ",") for number in (row.est, row.PCL, row.PCU))
        return f"{phrase(estimate, unit)} ({part.level} CI {lower} to {upper})"

    sentences: list[str] = [
        Text(
            "{value} rather than {reference}, {cases} would be averted for each {per:,} people{average}.",
            average=_OVER_CLUSTERS if part.settings.average == "clusters" else "",
            value=capital(part.terms.condition(theta)),
            reference=part.terms.condition(part.reference, again=True),
            cases=count("total", "cases"),
            per=per,
        )
    ]
    if averted["total"].est < 0:
        sentences.append("A negative number means more cases.")
    if "direct" in averted and "spillover" in averted:
        sentences.append(f"Of these, {count('direct')} are averted directly and {count('spillover')} by spillover.")
    if "without_spillover" in averted:
        sentences.append(f"The direct effect alone would have predicted {count('without_spillover')}.")
    if "per_person_treated" in averted:
        row = averted["per_person_treated"]
        who = Text("who takes <treatment>") if part.settings.uptake else "treated"
        if np.isfinite(row.PCU - row.PCL):
            sentences.append(phrase("Each extra person", who, f"averts {count('per_person_treated', 'cases')}."))
    yield "Cases averted", phrase(*sentences)


def coverage(section: Section, mean: Any, reduction: Any) -> Iterator[tuple[str, str]]:
    """Yield the paragraph on the policy value that reaches a target `mean` or `reduction`, if one was given."""
    if mean is None and reduction is None:
        return
    part = section.part
    needed = section.own(decisions.coverage_needed(part.result, mean, reduction))
    outcome = part.measure.at(section.tau)
    if reduction is None:
        aim = f"To bring the {outcome} to {part.measure.mean(mean)}"
    else:
        aim = f"To lower the {outcome} by {percent(reduction)} from its level " + part.terms.condition(part.reference)
    for row in needed.itertuples():
        if np.isfinite(row.est):
            answer = Text("the {quantity} would have to be {value:.3g}", quantity=part.terms.quantity, value=row.est)
        else:
            answer = Text("no single {quantity} can be given", quantity=part.terms.quantity)
        if np.isfinite(row.PCL):
            answer += f" ({part.level} CI {row.PCL:.3g} to {row.PCU:.3g})"
        note = row.note and capital(row.note) + "."
        yield "Coverage needed", phrase(Text("{aim}, {answer}.", aim=aim, answer=answer), note)
