"""How much unmeasured confounding would undo each of the main findings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.presentation import cells
from npsaci_r.presentation.cells import Table
from npsaci_r.presentation.explanation.findings import Findings, MainValues, Paragraph, comparison, main_values
from npsaci_r.presentation.parts import Part, Section, at, first_row
from npsaci_r.presentation.words import terms
from npsaci_r.presentation.words.numbers import capital, listed, phrase, ratio
from npsaci_r.text import Text

RATIOS = (
    "The person ratio is the mean outcome of those who took treatment over that of those who did not, had both been "
    "treated alike. The cluster ratio is the same for a cluster with uptake one standard deviation higher than "
    "another's. Both are 1 without unmeasured confounding, as the main findings assume."
)
_HEADER = ["Effect", "Person ratio alone", "Cluster ratio alone", "Both (person, cluster)"]
_KINDS_OF_RATIO = ("person", "cluster")


def sensitivity(parts: list[Part], thetas: Any = None, taus: Any = None) -> Iterator[Findings]:
    """Yield the tipping points of the main findings in sentences. The arguments are those of `findings`."""
    for section in _sections(parts, taus):
        paragraphs: list[Paragraph] = []
        for estimand, effects in _tipping_points(parts, section, thetas):
            paragraphs.append((terms.NAMES[estimand], phrase(*(_sentences(section.part, rows) for rows in effects))))
        if paragraphs:
            yield Findings(section.caption, [*paragraphs, *_for_scale(section)])


def tables(parts: list[Part]) -> Iterator[Table]:
    """Yield the same tipping points as tables, in finished words."""
    for section in _sections(parts, None):
        body: list[list[str]] = []
        for estimand, effects in _tipping_points(parts, section, None):
            body.append([cells.HEADINGS[estimand]])
            body += [line for rows in effects for line in _lines(section.part, rows)]
        if body:
            caption = section.caption + ": the least confounding that reaches 0"
            yield Table(caption, _HEADER, body).worded(section.part.wording)


def chosen_values(parts: list[Part], section: Section, thetas: Any) -> MainValues:
    """Return, for the sentences, tables and figure alike, the main findings' values farthest from the reference."""
    support = at(section.support, supported=True)
    chosen = {}
    for estimand, values in main_values(parts, section.part, thetas).items():
        supported = np.intersect1d(values, at(support, estimand=estimand)["theta"]).tolist()
        chosen[estimand] = [section.part.farthest(supported)] if thetas is None and supported else supported
    return chosen


def _sections(parts: list[Part], taus: Any) -> Iterator[Section]:
    if parts[0].result.has_sensitivity:
        for part in parts:
            for tau in part.chosen_taus(taus, most=1):
                yield from part.sections(tau)


def _tipping_points(parts: list[Part], section: Section, thetas: Any) -> Iterator[tuple[str, list[pd.DataFrame]]]:
    """Yield each estimand, with the tipping points' rows for each of its supported main findings."""
    points = section.own(section.part.result.tipping_points())
    for estimand, values in chosen_values(parts, section, thetas).items():
        by_value = [at(points, estimand=estimand, theta=theta) for theta in values]
        if effects := [rows for rows in by_value if len(rows)]:
            yield estimand, effects


def _sentences(part: Part, rows: pd.DataFrame) -> Text:
    effect = first_row(rows)
    return Text(
        "{comparison}, the estimate {estimate}. Its {level} CI {limit}.",
        comparison=capital(comparison(part, effect.estimand, effect.theta)),
        estimate=_reaching_zero(at(rows, moves="estimate"), already="is already 0"),
        level=part.level,
        limit=_reaching_zero(at(rows, moves="limit"), already="already includes 0"),
    )


def _reaching_zero(rows: pd.DataFrame, already: str) -> str:
    """Return the ratios at which an estimate or a limit reaches 0, and the ranges in which it does not."""
    if _needs_no_confounding(rows):
        return already
    reaching = []
    resisting = []
    for row in rows.itertuples():
        if not row.note:
            reaching.append(_ratios_in_words(row))
        elif row.varied != "both" and _was_searched(row):
            resisting.append(f"{row.varied} ratio from {_searched_range(row)}")
    statements = []
    if reaching:
        statements.append(f"would reach 0 at {', or '.join(reaching)}")
    if resisting:
        statements.append(f"does not reach 0 at any {', or any '.join(resisting)}")
    return "; it ".join(statements)


def _ratios_in_words(row: Any) -> str:
    if row.varied != "both":
        return f"a {row.varied} ratio of {ratio(getattr(row, row.varied))}"
    if ratio(row.person) == ratio(row.cluster):
        return f"{ratio(row.person)} for both"
    return f"{ratio(row.person)} (person) with {ratio(row.cluster)} (cluster)"


def _for_scale(section: Section) -> Iterator[Paragraph]:
    part = section.part
    strengths = at(part.result.covariate_strength(), section.population, outcome=part.outcome, tau=section.tau)
    strongest = []
    for kind in _KINDS_OF_RATIO:
        known = strengths[strengths[kind] > 0]
        if len(known):
            row = known.loc[np.log(known[kind]).abs().idxmax()]
            strongest.append(f"a {kind} ratio of about {ratio(row[kind])} ({row['covariate']})")
    if strongest:
        yield "For scale", f"Left unmeasured, the strongest covariates would have brought {listed(strongest)}."


def _lines(part: Part, rows: pd.DataFrame) -> Iterator[list[str]]:
    """Yield a table's line for an effect's estimate, and one for its confidence interval."""
    effect = cells.label(part, first_row(rows))
    for moves, what, already in (
        ("estimate", "estimate", "0 already"),
        ("limit", f"{part.level} CI", "includes 0 already"),
    ):
        ways = at(rows, moves=moves)
        ratios = [already if _needs_no_confounding(ways) else _cell(row) for row in ways.itertuples()]
        yield [effect + f", {what}", *ratios]


def _cell(row: Any) -> str:
    if _was_searched(row):
        return f"none in {_searched_range(row)}"
    if row.note:
        return "not defined"
    return ", ".join(ratio(getattr(row, kind)) for kind in _KINDS_OF_RATIO if row.varied in (kind, "both"))


def _needs_no_confounding(rows: pd.DataFrame) -> bool:
    return bool(((rows["person"] == 1) & (rows["cluster"] == 1)).any())


def _was_searched(row: Any) -> bool:
    """Return whether a tipping point was sought in vain. The stored table says so only in its note."""
    return bool(row.note.startswith("none"))


def _searched_range(row: Any) -> str:
    return f"{row.searched_from:.3g} to {row.searched_to:.3g}"
