"""The trend of each effect with coverage, in sentences."""

from collections.abc import Iterator
from typing import Any

from npsaci_r.policies.base import is_a_coverage
from npsaci_r.presentation.parts import Section, at
from npsaci_r.presentation.words.numbers import capital, percent, phrase
from npsaci_r.text import Text

_ORDER = ("de", "se_0", "se_1", "oe")
_WHOSE = {"se_0": "for the untreated, the", "se_1": "for the treated, the", "oe": "the overall"}
_BENT = "The curve is clearly not straight, so that is an average over the range."


def paragraphs(section: Section) -> Iterator[tuple[str, str]]:
    """Yield the paragraph on a section's trends, if it has any."""
    if found := sentences(section):
        yield "Trend", phrase(*found.values())


def sentences(section: Section) -> dict[str, Text]:
    """Return a sentence for each estimand whose trend the data support, with the direct effect first."""
    part = section.part
    if not is_a_coverage(part.settings.policies[part.policy]):
        return {}
    rows = at(section.own(at(part.whole.trend(), part.population)), tau=section.tau)
    by_estimand = {row.estimand: row for row in rows[rows["se"] > 0].itertuples()}
    shown = [estimand for estimand in _ORDER if estimand in by_estimand and estimand in part.shown]
    return {estimand: _sentence(section, by_estimand[estimand]) for estimand in shown}


def _sentence(section: Section, row: Any) -> Text:
    part = section.part
    if row.estimand != "de":
        template = (
            "{whose} {outcome} changed by {difference} ({limits}) for each ten points of coverage from {lowest} to "
            "{highest}"
        )
    elif row.lowest == row.highest:
        template = "at a coverage of {lowest}, the {outcome} <if treated> differed from that <if untreated> by "
        template += "{difference} ({limits})"
    else:
        template = (
            "on average over coverages from {lowest} to {highest}, the {outcome} <if treated> differed from that "
            "<if untreated> by {difference} ({limits})"
        )
    sentence = Text(
        template,
        whose=_WHOSE.get(row.estimand),
        outcome=part.measure.at(section.tau),
        difference=part.measure.difference(row.est),
        limits=f"{part.level} CI {part.measure.limits(row)}",
        lowest=percent(row.lowest),
        highest=percent(row.highest),
    )
    ending = ", which is inconclusive." if row.PCL <= 0 <= row.PCU else "."
    return phrase(capital(sentence) + ending, _BENT if row.note else "")
