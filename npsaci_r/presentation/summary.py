"""A result on one screen, in the manner of R's summary()."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from npsaci_r.presentation import cells
from npsaci_r.presentation.cells import Table
from npsaci_r.presentation.explanation import WIDTH, trial, wrapped
from npsaci_r.presentation.explanation.caveats import values_in_words
from npsaci_r.presentation.parts import Part, at, of_each_policy, parts_of
from npsaci_r.presentation.words import terms
from npsaci_r.presentation.words.checks import diagnostic_lines
from npsaci_r.presentation.words.labels import relabelled
from npsaci_r.presentation.words.numbers import capital, p_clause, phrase
from npsaci_r.presentation.words.study import overview, title
from npsaci_r.results import tidy
from npsaci_r.results.views.methods import Views

_MOST_LINES = 12  # of estimates, where there are many policies, outcomes or subgroups
_BRIEF_EFFECTS = ("de", "oe", "se_0")
_NUMBERS = ("est", "se", "PCL", "PCU", "UCL", "UCU")


def as_text(result: Views) -> str:
    lines, parts = overview(result.settings), parts_of(result)
    margin = max(map(len, lines)) + 2
    opening = [title(result.settings), *(wrapped(text, f"{label}:".ljust(margin)) for label, text in lines.items())]
    opening += [wrapped(note, "Note:".ljust(margin)) for note in result.settings.notes]
    shown = tables(parts)
    blocks = ["\n".join(opening), *map(_printed, shown), "\n".join(map(wrapped, footnotes(parts, shown)))]
    blocks.append("\n".join(map(wrapped, diagnostic_lines(result))))
    if result.diagnostics.warnings:
        blocks.append("\n".join(["Warnings:", *(wrapped(each, "  - ") for each in result.diagnostics.warnings)]))
    return "\n\n".join(blocks)


def tables(parts: list[Part]) -> list[Table]:
    """Every estimand if there is room; else the effects; else the main effects at one policy value."""
    blocks, settings = [(part, group) for part in parts for group in part.groups], parts[0].result.settings
    in_full = len(blocks) == len(parts[0].whole._populations)
    if len(blocks) > 2 and not in_full:
        return [each.relabelled(settings) for each in _brief_tables(parts)]
    found = []
    for part, group in blocks:
        for most in (3, 2, 1):
            thetas = part.chosen_thetas(most=most) if most > 1 else [part.farthest(part.chosen_thetas())]
            table = cells.by_value(part, thetas, part.main_tau, group, with_means=in_full, codes=True)
            if sum(_widths(table)) <= WIDTH:
                break
        table.caption += f": {part.measure.units if in_full else part.measure.in_units}"
        found.append(table.relabelled(settings))
    return found


def _brief_tables(parts: list[Part]) -> Iterator[Table]:
    room = _MOST_LINES
    for outcome in dict.fromkeys(part.outcome for part in parts):
        own = [part for part in parts if part.outcome == outcome]
        names = [name for name in _BRIEF_EFFECTS if any(name in part.shown for part in own)]
        rows = [row for part in own for row in _brief_rows(part, names, len(part.whole.settings.policies) > 1)]
        caption = capital(own[0].measure.at(own[0].main_tau)) if own[1:] else own[0].caption(own[0].main_tau)
        if room > 0:
            header = ["", *map(terms.named, names)]
            table = Table(f"{caption}: {own[0].measure.in_units}", header, rows[:room])
            while sum(_widths(table)) > WIDTH and len(table.header) > 2:
                table.header, table.rows = table.header[:-1], [row[:-1] for row in table.rows]
            yield table
        room -= len(rows)


def _brief_rows(part: Part, names: list[str], named: bool) -> Iterator[list[str]]:
    theta, rows = part.farthest(part.chosen_thetas()), part.rows_at(part.main_tau)
    for group in part.groups:
        label = ", ".join(
            filter(None, [part.result.settings.among, phrase(part.policy * named, part.terms.value(theta))])
        )
        label = label if group is None else f"{terms.subgroup(part.result.settings, group)}, {label}"
        yield [label, *(cells.cell(part, at(rows, group=group), name, theta) for name in names)]


def footnotes(parts: list[Part], shown: list[Table]) -> list[str]:
    result, rows = parts[0].whole, [row for table in shown for row in table.rows]
    compared = {part.policy: part.terms.value(part.reference) for part in parts if len(part.terms.grid) > 1}
    references = ", ".join(phrase(name * (len(compared) > 1), value) for name, value in compared.items())
    has_direct = any("de" in part.shown for part in parts)
    key = f"{parts[0].level} confidence intervals in brackets." + " Direct: treated minus untreated." * has_direct
    notes = [key + f" {'Other effects' if has_direct else 'Effects'}: versus {references}." * bool(compared)]
    notes += [*_subgroup_tests(parts[0]), *trial.uptake(result)]
    if parts[0].groups == [None]:
        notes += [text for _, text in trial.compliers(parts[0], parts[0].main_tau, None)]
    marks = [note for note in cells.support_notes(rows) if note.startswith(cells.EXTRAPOLATED)]
    more = f"result.table has all {len(result.table):,} rows, and result.explain() puts them in words."
    marks += [
        "For unmeasured confounding, see result.sensitivity and result.tipping_points()."
    ] * result.has_sensitivity
    blocks = sum(len(part.groups) for part in parts)
    if blocks > _MOST_LINES:
        more = f"{blocks - _MOST_LINES} more lines are not shown. {more}"
    return [relabelled(each, result.settings) for each in (*notes, *marks, *_unsupported(parts), more)]


def _unsupported(parts: list[Part]) -> list[str]:
    found = []
    for part in of_each_policy(parts):
        if len(lacking := part.lacking()):
            found.append(phrase(part.under, values_in_words(part, lacking["theta"])))
    return [f"Some estimands are unsupported {'; '.join(found)}. See result.support."] * bool(found)


def _subgroup_tests(part: Part) -> list[str]:
    if len(part.groups) < 2:
        return []
    theta = part.farthest(part.chosen_thetas())
    tests = at(part.own(part.result.subgroup_test()), theta=theta, tau=part.main_tau).dropna(subset="p_value")
    if part.result.settings.extrapolate:
        tests = tests[tests["estimand"].map(at(part.support, theta=theta).groupby("estimand")["supported"].all())]
    found = [
        f"{row.estimand} {p_clause(row.p_value)}" for row in tests.itertuples() if row.estimand in cells.MAIN_EFFECTS
    ]
    where = phrase(*[part.outcome, part.policy] * (len(parts_of(part.result)) > 1), part.terms.value(theta))
    return [f"Do subgroups differ ({where})? {', '.join(found)}."] * bool(found)


def _widths(table: Table) -> list[int]:
    return [
        2 * bool(index) + max(map(len, column))
        for index, column in enumerate(zip(table.header, *table.rows, strict=True))
    ]


def _printed(table: Table) -> str:
    first, *others = _widths(table)
    lines = [row[0].ljust(first) + "".join(map(str.rjust, row[1:], others)) for row in (table.header, *table.rows)]
    return "\n".join([wrapped(table.caption), *map(str.rstrip, lines)])


def formatted(rows: pd.DataFrame, result: Views | None = None) -> pd.DataFrame:
    """Effects or contrasts as text, with enough decimals for three digits of a typical standard error.

    Unsupported rows are marked. Those that were given limits by extrapolation are known only from the `result`.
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
    return text.drop(columns="tau") if "tau" in rows and rows["tau"].isna().all() else text
