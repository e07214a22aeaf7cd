"""A trial's named arms in tables and sentences. Every arm is shown, in the user's own words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.presentation import cells
from npsaci_r.presentation.cells import Table
from npsaci_r.presentation.parts import Part, Section, at, first_row
from npsaci_r.presentation.unadjusted import Unadjusted
from npsaci_r.presentation.words.numbers import capital, clauses, listed, p_clause, p_value, phrase
from npsaci_r.results.arms import arms_of, factorial_effects, is_full_factorial
from npsaci_r.text import Text

_JOINT = "All arms at once"


def summary_tables(parts: list[Part], unadjusted: Unadjusted) -> Iterator[Table]:
    """Yield a table with a row for each arm, for each outcome and population; and then any factorial effects."""
    for part in parts:
        for section in part.sections(part.main_tau):
            table = by_arm(section, unadjusted)
            table.caption += f": {part.measure.units}"
            yield table
            if terms := _factorial_lines(section):
                yield Table("Factorial effects", ["", "Estimate", "p"], terms)


def by_arm(section: Section, unadjusted: Unadjusted | None = None) -> Table:
    """Return each arm's mean and its difference from the control; with several, also the limits that hold for all."""
    part = section.part
    header = ["Arm", "Mean (mu)", "Difference (oe)"]
    if _has_several(part):
        header.append(_JOINT)
    rows = []
    for theta in _in_order(part):
        row = [part.terms.heading(theta), cells.cell(section, "mu", theta), cells.cell(section, "oe", theta)]
        if _has_several(part):
            row.append(_joint_limits(section, theta))
        rows.append(row)
        if unadjusted is not None:
            for label, difference in unadjusted.lines(section, ["oe"], theta):
                rows.append([label, "", difference, ""][: len(header)])
    return Table(section.caption, header, rows)


def footnotes(parts: list[Part]) -> Iterator[str]:
    """Yield the lines under the summary's tables that say what they compare, and the test that no arm differs."""
    first = parts[0]
    key = f"{first.level} confidence intervals in brackets. Differences are from {first.terms.value(first.reference)}."
    if not _has_several(first):
        yield key
        return
    yield f"{key} The last column's limits hold for all {len(first.thetas) - 1} differences at once."
    sections = [section for part in parts for section in part.sections(part.main_tau)]
    for section in sections:
        if verdict := _verdict(section):
            where = f" ({section.caption})" if len(sections) > 1 else ""
            yield Text("Test that no arm differs{where}: {verdict}.", where=where, verdict=verdict)


def manuscript_tables(section: Section) -> Iterator[Table]:
    """Yield, in finished words, the arms against the control and any factorial effects."""
    part = section.part
    table = cells.for_manuscript(section)
    if table.rows and _has_several(part):
        table.header.append(f"{_JOINT} ({part.level})")
        for row, theta in zip(table.rows[1:], part.thetas[part.thetas != part.reference], strict=True):
            row.append(_joint_limits(section, theta))
        table.notes.append("The last column's limits for the differences allow for the number of arms; p does not.")
        if verdict := _verdict(section):
            table.notes.append(f"Test that no arm differs: {verdict}.")
    yield table
    if terms := _factorial_lines(section):
        notes = [
            f"Estimates are {part.measure.in_units}. A main effect is averaged equally over the other factors' levels. "
            "An interaction is how much one factor's effect differs with another."
        ]
        header = ["Term", f"Estimate ({part.level} CI)", "p"]
        yield Table(section.caption + ": factorial effects", header, terms, notes).worded(part.wording)


def abstract(section: Section) -> Text:
    """Return the sentences of an abstract: every arm's difference from the control, and the test of them all."""
    part = section.part
    measure = part.measure
    effects = _effects(section)
    if effects.empty:
        return Text()
    control = first_row(at(section.rows(), estimand="mu", theta=part.reference))
    differences = [
        f"{measure.difference(row.est)} {part.terms.place(row.theta)} ({part.level} CI {measure.limits(row)})"
        for row in effects.itertuples()
    ]
    sentence = Text(
        "the {outcome} was {mean} {place}, and differed from that by {differences}.",
        outcome=measure.at(section.tau),
        mean=measure.mean(control.est),
        place=part.terms.place(part.reference),
        differences=listed(differences),
    )
    return phrase(capital(clauses(part.population.words, part.where(section.population), sentence)), together(section))


def paragraphs(section: Section) -> Iterator[tuple[str, str]]:
    """Yield the findings that follow those on each arm: all the arms at once, and a factorial trial's effects."""
    if sentences := together(section):
        yield _JOINT, sentences
    terms = _factorial_rows(section).dropna(subset="PCL")
    for kind, heading in (("main effect", "Main effects"), ("interaction", "Interactions")):
        if len(rows := at(terms, kind=kind)):
            yield heading, phrase(*(_term_sentence(section.part, row) for row in rows.itertuples()))


def together(section: Section) -> str:
    """Return the test that no arm differs, and the arms that differ once their number is allowed for."""
    part = section.part
    effects = _effects(section)
    verdict = _verdict(section)
    if len(effects) < 2 or not verdict:
        return ""
    clear = effects[(effects["UCL"] > 0) | (effects["UCU"] < 0)]
    finding = "no arm clearly differs"
    if len(clear):
        verb = "differs" if len(clear) == 1 else "differ"
        finding = f"{listed(map(part.terms.value, clear['theta']))} clearly {verb}"
    return (
        f"A test that no arm differs gives {verdict}. Allowing for all {len(effects)} comparisons, {finding} from "
        f"{part.terms.value(part.reference)}."
    )


def _has_several(part: Part) -> bool:
    """Return whether more than one arm is compared with the control."""
    return len(part.thetas) > 2


def _in_order(part: Part) -> list[float]:
    return [part.reference, *part.thetas[part.thetas != part.reference]]


def _effects(section: Section) -> pd.DataFrame:
    """Return the differences from the control that are findings, with limits that hold for all the arms at once."""
    rows = at(section.rows(), estimand="oe", supported=True)
    rows = rows[(rows["theta"] != section.part.reference) & (rows["PCU"] > rows["PCL"])]
    bands = at(section.own(section.part.result.bands("theta")), estimand="oe")
    return rows.drop(columns=["UCL", "UCU"]).merge(bands[["theta", "UCL", "UCU"]])


def _joint_limits(section: Section, theta: float) -> str:
    row = first_row(at(_effects(section), theta=theta))
    if row is None:
        return ""
    number = section.part.measure.number
    return f"({number(row.UCL)}, {number(row.UCU)})"


def _verdict(section: Section) -> str:
    """Return the p-value of the test that no arm differs, or "" if it has none that the data support."""
    part = section.part
    p_values = at(section.own(part.result._tests), estimand="oe")["p_value"].dropna()
    rows = at(section.rows(), estimand="oe")
    is_extrapolated = (~rows["supported"] & (rows["se"] > 0)).any()
    if p_values.empty or is_extrapolated or _effects(section).empty:
        return ""
    return p_clause(p_values.iloc[0])


def _factorial_rows(section: Section) -> pd.DataFrame:
    """Return the main effects and interactions, if every arm's mean is supported and the scores were kept."""
    part = section.part
    is_supported = at(section.rows(), estimand="mu")["supported"].all()
    if not (is_supported and part.whole._scores and is_full_factorial(arms_of(part.whole))):
        return pd.DataFrame(columns=["kind", "PCL"])
    return section.own(
        part.population.rows_of(factorial_effects(part.whole)).assign(policy=part.policy, supported=True)
    )


def _factorial_lines(section: Section) -> list[list[str]]:
    return [
        [
            f"{row.term} ({row.kind})",
            cells.interval(row, section.part.measure.number),
            "" if np.isnan(row.p_value) else p_value(row.p_value),
        ]
        for row in _factorial_rows(section).itertuples()
    ]


def _term_sentence(part: Part, row: Any) -> str:
    measure = part.measure
    estimate = f"{measure.difference(row.est)} ({part.level} CI {measure.limits(row)})"
    verdict = ", which is inconclusive" if row.PCL <= 0 <= row.PCU else ""
    if row.kind == "interaction":
        return f"The interaction {row.term} was {estimate}{verdict}."
    return f"Averaged over the other factors, {row.term} changed the {measure.at(row.tau)} by {estimate}{verdict}."
