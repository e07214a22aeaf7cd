"""The trend of each effect with coverage, as sentences and figures show it."""

from typing import Any

from npsaci_r.messages import require_flag
from npsaci_r.policies.coverage import varies_coverage
from npsaci_r.presentation.parts import Part, Section, at
from npsaci_r.presentation.words.numbers import capital, percent, phrase
from npsaci_r.results.views.stored import has_table, stored_table
from npsaci_r.text import Text

PER = 0.1  # ten points of coverage
_ORDER = ("de", "se_0", "se_1", "oe")
_WHOSE = {"se_0": "for the untreated, the", "se_1": "for the treated, the", "oe": "the overall"}
_BENT = "The curve is clearly not straight, so that is an average over the range."
_FEWEST_FOR_A_CURVE = 3


def by_estimand(section: Section, asked: bool | None) -> dict[str, Any]:
    """Return the row of each trend to show, with the direct effect's first.

    Args:
        section: The policy, outcome, time and population.
        asked: Whether the user wants trends. If None, they are shown for a curve of `TargetCoverage`.
    """
    part = section.part
    result = part.whole
    if asked is None:
        is_curve = part.terms.kind == "TargetCoverage" and len(part.thetas) >= _FEWEST_FOR_A_CURVE
        asked = is_curve and has_table(result, "trend") and not stored_table(result, "trend").empty
    if not require_flag("trend", asked):
        return {}
    trends = result.trend(PER)
    if not varies_coverage(part.settings.policies[part.policy]):
        return {}
    rows = section.own(at(trends, part.population))
    supported = {row.estimand: row for row in rows[rows["se"] > 0].itertuples()}
    meaningful = part.meaningful(section.population)
    return {estimand: supported[estimand] for estimand in _ORDER if estimand in supported and estimand in meaningful}


def sentences(section: Section, asked: bool | None) -> dict[str, Text]:
    """Return a sentence for each trend of `by_estimand`."""
    return {estimand: _sentence(section, row) for estimand, row in by_estimand(section, asked).items()}


def methods_sentence(parts: list[Part], asked: bool | None) -> str:
    """Return how the trends were found, or "" if none is shown."""
    if not any(by_estimand(section, asked) for part in parts for section in part.sections(part.main_tau)):
        return ""
    return "Trends are least-squares slopes through the estimates at the coverages that the data support."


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
