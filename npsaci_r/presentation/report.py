"""A result as HTML: a whole page, or a fragment for notebooks. The templates escape all text."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2

from npsaci_r.atomic import replacing, require_writable
from npsaci_r.messages import InputError
from npsaci_r.presentation import appendix, arms, cells, consort, rates, summary
from npsaci_r.presentation.explanation import Explanation, tipping
from npsaci_r.presentation.parts import Part, Section, parts_of
from npsaci_r.presentation.unadjusted import Unadjusted
from npsaci_r.presentation.words import checks, study
from npsaci_r.results import storage
from npsaci_r.results.views.methods import Views
from npsaci_r.text import shown

_DOCUMENTS = (".pdf", ".doc", ".docx", ".odt", ".rtf", ".tex", ".md", ".pptx")
_NOT_HTML = (*_DOCUMENTS, *storage.SUFFIXES, ".xlsx", ".json", ".png", ".svg", ".tiff")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("npsaci_r.presentation"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)


def notebook_html(result: Views) -> str:
    """Return the summary as a fragment of HTML."""
    parts = parts_of(result)
    tables = summary.tables(parts)
    return _TEMPLATES.get_template("notebook.html").render(
        method=study.title(result.settings),
        overview=study.overview(result.settings),
        tables=tables,
        notes=[*summary.footnotes(parts, tables), *map(shown, result.settings.notes), *checks.diagnostic_lines(result)],
        warnings=[shown(warning) for warning in result.diagnostics.warnings],
    )


def require_destination(path: Path) -> None:
    """Refuse a path that cannot be written, or whose name promises another format."""
    if path.suffix.lower() in _NOT_HTML:
        raise InputError(
            f"The report is HTML, so name it {path.stem}.html, not {path.name}. A browser can print it as PDF."
        )
    require_writable(path)


def write_report(result: Views, path: Path, title: str, time_unit: str | None = None) -> None:
    """Write the report. The arguments are those of `Result.report`."""
    from npsaci_r.presentation import illustrations

    require_destination(path)
    parts = parts_of(result, time_unit=time_unit)
    page = _TEMPLATES.get_template("report.html").render(
        title=title,
        method=study.title(result.settings),
        explanation=Explanation.of(parts),
        warned=bool(result.diagnostics.warnings),
        tables=list(_main_tables(parts)),
        overview=study.overview(result.settings),
        study_figures=list(illustrations.of_study(parts)),
        study_tables=list(consort.tables(parts)),
        figures=list(illustrations.of_estimates(parts)),
        ratios=tipping.RATIOS,
        tipping_tables=list(tipping.tables(parts)),
        tipping_figures=list(illustrations.of_sensitivity(parts)),
        checks=checks.explained(result),
        check_figures=list(illustrations.of_checks(parts)),
        check_tables=list(appendix.diagnostics(parts)),
        further_tables=[*Unadjusted(parts).tables(), *appendix.estimates(parts)],
        settings=appendix.settings(result.settings),
        downloads=_downloads(result),
        rows=len(result.table),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def manuscript_tables(section: Section) -> list[cells.Table]:
    """Return a section's tables for a paper, in finished words."""
    tables = list(arms.manuscript_tables(section)) if section.part.terms.names_arms else [cells.for_manuscript(section)]
    if tables and (observed := rates.events_and_person_time(section)):
        tables[0].notes.insert(0, section.part.wording.show(observed))
    return [table for table in tables if table.rows]


def _main_tables(parts: list[Part]) -> Iterator[cells.Table]:
    for part in parts:
        for section in part.sections(part.main_tau):
            yield from manuscript_tables(section)
        if part.compares_subgroups and (table := appendix.subgroup_differences(part)).rows:
            yield table


def _downloads(result: Views) -> dict[str, Any]:
    texts = {"csv": storage.as_csv(result.table), "json": json.dumps(result.settings, indent=1, ensure_ascii=False)}
    return {kind: base64.b64encode(text.encode()).decode() for kind, text in texts.items()}
