"""A result on one screen, in the manner of R's summary()."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from npsaci_r.presentation import arms, cells, rates
from npsaci_r.presentation.cells import Table
from npsaci_r.presentation.explanation import WIDTH, trial, wrapped
from npsaci_r.presentation.explanation.caveats import values_in_words
from npsaci_r.presentation.parts import Part, Section, at, has_room_for_all, parts_of
from npsaci_r.presentation.unadjusted import LABEL, Unadjusted
from npsaci_r.presentation.words import terms
from npsaci_r.presentation.words.checks import diagnostic_lines
from npsaci_r.presentation.words.numbers import capital, clauses, p_clause, phrase
from npsaci_r.presentation.words.study import overview, title
from npsaci_r.results import tidy
from npsaci_r.results.views.methods import Views
from npsaci_r.text import Text, joined, shown

_MOST_LINES = 12  # of estimates, where there are many policies, outcomes or subgroups
_BRIEF_EFFECTS = ("de", "oe", "se_0")
_NUMBERS = ("est", "se", "PCL", "PCU", "UCL", "UCU")
_COLUMN_GAP = 2
_MOST_PERSON_TIMES = 3


def as_text(result: Views) -> str:
    """Return the summary in the current wording."""
    parts = parts_of(result)
    estimates = tables(parts)
    blocks = [
        _opening(result),
        *map(_printed, estimates),
        "\n".join(map(wrapped, footnotes(parts, estimates))),
        "\n".join(map(wrapped, diagnostic_lines(result))),
    ]
    if warnings := result.diagnostics.warnings:
        blocks.append("\n".join(["Warnings:", *(wrapped(shown(warning), "  - ") for warning in warnings)]))
    return "\n\n".join(blocks)


def _opening(result: Views) -> str:
    study = overview(result.settings)
    margin = max(map(len, study)) + _COLUMN_GAP
    labelled = [*study.items(), *(("Note", shown(note)) for note in result.settings.notes)]
    lines = [wrapped(text, f"{label}:".ljust(margin)) for label, text in labelled]
    return "\n".join([title(result.settings), *lines])


def tables(parts: list[Part]) -> list[Table]:
    """Return every estimand if there is room; else the effects; else the main effects at one policy value."""
    sections = [section for part in parts for section in part.sections(part.main_tau)]
    with_means = has_room_for_all(parts)
    unadjusted = Unadjusted(parts)
    if parts[0].terms.names_arms:
        chosen = list(arms.summary_tables(parts, unadjusted))
    elif with_means or len(sections) <= 2:
        chosen = [_widest_table(section, with_means, unadjusted) for section in sections]
    else:
        chosen = list(_brief_tables(parts, unadjusted))
    return [table.worded(parts[0].wording) for table in chosen]


def _widest_table(section: Section, with_means: bool, unadjusted: Unadjusted) -> Table:
    """Return the table with as many of three policy values as fit the screen."""
    part = section.part
    for thetas in (part.chosen_thetas(most=3), part.chosen_thetas(most=2), [part.farthest(part.chosen_thetas())]):
        table = cells.by_value(section, thetas, with_means, codes=True)
        table = unadjusted.under_effects(table, section, thetas, has_room=with_means)
        if sum(_widths(table)) <= WIDTH:
            break
    table.caption += f": {part.measure.units if with_means else part.measure.in_units}"
    return table


def _brief_tables(parts: list[Part], unadjusted: Unadjusted) -> Iterator[Table]:
    """Yield a table for each outcome, with a line for each policy and population, until the room is used up."""
    room = _MOST_LINES
    has_room_for_unadjusted = 2 * sum(len(part.populations) for part in parts) <= room
    for outcome in dict.fromkeys(part.outcome for part in parts):
        if room <= 0:
            return
        of_outcome = [part for part in parts if part.outcome == outcome]
        first = of_outcome[0]
        estimands = [name for name in _BRIEF_EFFECTS if any(name in part.shown for part in of_outcome)]
        rows = []
        for section in (section for part in of_outcome for section in part.sections(part.main_tau)):
            rows.append(_brief_line(section, estimands))
            if has_room_for_unadjusted:
                rows += unadjusted.lines(section, estimands, section.part.farthest(section.part.chosen_thetas()))
        caption = first.caption(first.main_tau) if len(of_outcome) == 1 else capital(first.measure.at(first.main_tau))
        table = Table(caption + f": {first.measure.in_units}", ["", *map(terms.named, estimands)], rows[:room])
        while sum(_widths(table)) > WIDTH and len(table.header) > 2:
            table = Table(table.caption, table.header[:-1], [row[:-1] for row in table.rows])
        yield table
        room -= len(rows)


def _brief_line(section: Section, estimands: list[str]) -> list[str]:
    part = section.part
    theta = part.farthest(part.chosen_thetas())
    value = part.terms.value(theta)
    if len(part.whole.settings.policies) > 1:
        value = phrase(part.policy, value)
    label = clauses(part.subgroup(section.population), *part.population.labels.values(), value)
    return [label, *(cells.cell(section, estimand, theta) for estimand in estimands)]


def footnotes(parts: list[Part], estimates: list[Table]) -> list[str]:
    """Return the lines that stand under the summary's tables, as finished words."""
    first = parts[0]
    result = first.whole
    notes: list[str] = list(arms.footnotes(parts)) if first.terms.names_arms else [_key(parts)]
    notes += _events_and_person_time(parts)
    notes += [*_subgroup_tests(first), *trial.uptake(result)]
    for section in first.sections(first.main_tau):
        if not section.population.is_subgroup:
            notes += [text for _, text in trial.compliers(section)]
    if has_room_for_all(parts) and any(row[0] == LABEL for table in estimates for row in table.rows):
        notes[0] = phrase(notes[0], Unadjusted(parts).meaning)
    if cells.EXTRAPOLATION_NOTE in cells.support_notes([row for table in estimates for row in table.rows]):
        notes.append(cells.EXTRAPOLATION_NOTE)
    if result.has_sensitivity:
        notes.append(Text("For unmeasured confounding, see `result.sensitivity` and `result.tipping_points()`."))
    notes += _unsupported(parts)

    more = Text(
        "`result.table` has all {rows:,} rows, and `result.explain()` puts them in words.", rows=len(result.table)
    )
    hidden_lines = sum(len(part.populations) for part in parts) - _MOST_LINES
    if hidden_lines > 0 and not first.terms.names_arms:
        more = f"{hidden_lines} more lines are not shown. " + more
    return [first.wording.show(note) for note in (*notes, more)]


def _events_and_person_time(parts: list[Part]) -> list[str]:
    """Return a line for each population of the first rate, if there is one."""
    of_rates = [part for part in parts if part.measure.is_rate]
    sections = [
        section for part in of_rates if part.outcome == of_rates[0].outcome for section in part.sections(part.main_tau)
    ]
    lines = dict.fromkeys(map(rates.events_and_person_time, sections))
    return list(filter(None, lines))[:_MOST_PERSON_TIMES]


def _key(parts: list[Part]) -> Text:
    """Return the line that says what the effects compare."""
    sentences: list[str] = [f"{parts[0].level} confidence intervals in brackets."]
    effects = "Effects"
    if any("de" in part.shown for part in parts):
        sentences.append("Direct: treated minus untreated.")
        effects = "Other effects"
    reference_of = {part.policy: part.terms.value(part.reference) for part in parts if len(part.terms.grid) > 1}
    references = list(reference_of.values())
    if len(references) > 1:
        references = [phrase(policy, value) for policy, value in reference_of.items()]
    if references:
        sentences.append(Text("{effects}: versus {references}.", effects=effects, references=clauses(*references)))
    return phrase(*sentences)


def _unsupported(parts: list[Part]) -> Iterator[str]:
    places = [phrase(part.under, values_in_words(part, part.lacking["theta"])) for part in parts if len(part.lacking)]
    if places:
        yield Text(
            "Some estimands are unsupported {places}. See `result.support`.", places=joined("; ", dict.fromkeys(places))
        )


def _subgroup_tests(part: Part) -> Iterator[str]:
    if not part.compares_subgroups:
        return
    thetas = part.thetas if part.terms.names_arms else [part.farthest(part.chosen_thetas())]
    for theta in thetas:
        yield from _subgroup_test_at(part, theta)


def _subgroup_test_at(part: Part, theta: float) -> Iterator[str]:
    tests = at(part.own(part.result.subgroup_test()), theta=theta, tau=part.main_tau).dropna(subset="p_value")
    tests = tests[tests["estimand"].isin(cells.MAIN_EFFECTS)]
    if part.settings.extrapolate:
        holds = at(part.support, theta=theta).groupby("estimand")["supported"].all()
        tests = tests[tests["estimand"].isin(holds.index[holds])]
    if tests.empty:
        return
    where = part.terms.value(theta)
    if len(part.settings.policies) * len(part.settings.outcomes) > 1:
        where = phrase(part.outcome, part.policy, where)
    p_values = ", ".join(f"{row.estimand} {p_clause(row.p_value)}" for row in tests.itertuples())
    yield Text("Do subgroups differ ({where})? {p_values}.", where=where, p_values=p_values)


def _widths(table: Table) -> list[int]:
    """Return each column's width, with the gap before it."""
    first, *others = (max(map(len, column)) for column in zip(table.header, *table.rows, strict=True))
    return [first, *(width + _COLUMN_GAP for width in others)]


def _printed(table: Table) -> str:
    first, *others = _widths(table)
    lines = [row[0].ljust(first) + "".join(map(str.rjust, row[1:], others)) for row in (table.header, *table.rows)]
    return "\n".join([wrapped(table.caption), *map(str.rstrip, lines)])


def formatted(rows: pd.DataFrame, result: Views | None = None) -> pd.DataFrame:
    """Return effects or contrasts as text, with enough decimals for three digits of a typical standard error.

    Args:
        rows: The estimates. Those that are unsupported get a mark.
        result: Their result, which alone knows the rows that were given limits by extrapolation.
    """
    errors = rows["se"][rows["se"] > 0]
    decimals = int(np.clip(2 - np.floor(np.log10(errors.median())), 0, 10)) if len(errors) else 4
    text = rows.astype(object)
    for name in rows.select_dtypes("number"):
        pattern = f"{{:.{decimals}f}}" if name in _NUMBERS else "{:g}"
        text[name] = rows[name].map(pattern.format).where(rows[name].notna(), "NA")
    lacking = rows["se"].isna() & rows["est"].notna()
    if result is not None and {"policy", "estimand", "theta"} <= set(rows) and "versus" not in rows:
        lacking = ~tidy.supported(result, rows)
    if lacking.any():
        text["support"] = np.where(lacking, cells.UNSUPPORTED, "")
    if "tau" in rows and rows["tau"].isna().all():
        return text.drop(columns="tau")
    return text
