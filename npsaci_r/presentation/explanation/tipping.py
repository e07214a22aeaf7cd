"""How much unmeasured confounding would undo each of the main findings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.presentation import cells
from npsaci_r.presentation.cells import Table
from npsaci_r.presentation.explanation.findings import Findings, comparison, main_values
from npsaci_r.presentation.parts import Part, at
from npsaci_r.presentation.words import terms
from npsaci_r.presentation.words.numbers import capital, joined, phrase, ratio

RATIOS = (
    "The person ratio is the mean outcome of those who took treatment over that of those who did not, had both been "
    "treated alike. The cluster ratio is the same for a cluster with uptake one standard deviation higher than "
    "another's. Both are 1 without unmeasured confounding, as the main findings assume."
)
_WAYS = {"person": "Person ratio alone", "cluster": "Cluster ratio alone", "both": "Both (person, cluster)"}


def sensitivity(parts: list[Part], thetas: Any = None, taus: Any = None) -> list[Findings]:
    found = []
    for part in parts if parts[0].result.has_sensitivity else []:
        for tau in part.chosen_taus(taus, most=1):
            for group in part.groups:
                paragraphs = [
                    (terms.NAMES[name], phrase(*(_sentences(part, rows) for rows in effects)))
                    for name, effects in _tipping_points(parts, part, thetas, tau, group)
                ]
                if paragraphs:
                    found.append(Findings(part.caption(tau, group), [*paragraphs, *_for_scale(part, tau, group)]))
    return found


def _tipping_points(
    parts: list[Part], part: Part, thetas: Any, tau: float, group: Any
) -> Iterator[tuple[str, list[pd.DataFrame]]]:
    """For each estimand, the rows of its supported main findings."""
    rows = at(part.own(part.result.tipping_points()), tau=tau, group=group)
    for name, values in chosen_values(parts, part, thetas, group).items():
        if effects := [own for theta in values if len(own := at(rows, estimand=name, theta=theta))]:
            yield name, effects


def chosen_values(parts: list[Part], part: Part, thetas: Any, group: Any) -> dict[str, list[float]]:
    """For the sentences, tables and figure alike: of the main findings' values, the farthest from the reference."""
    support, found = at(part.support, group=group, supported=True), {}
    for name, values in main_values(parts, part, thetas).items():
        supported = np.intersect1d(values, at(support, estimand=name)["theta"]).tolist()
        found[name] = [part.farthest(supported)] if thetas is None and supported else supported
    return found


def _sentences(part: Part, rows: pd.DataFrame) -> str:
    where = capital(comparison(part, rows["estimand"].iloc[0], rows["theta"].iloc[0]))
    estimate, limit = (_reaching_zero(at(rows, moves=moves)) for moves in ("estimate", "limit"))
    return f"{where}, the estimate {estimate}. Its {part.level} CI {limit}."


def _reaching_zero(rows: pd.DataFrame) -> str:
    if _already(rows).any():
        return "already includes 0" if rows["moves"].iloc[0] == "limit" else "is already 0"
    ways, ranges = [], []
    for row in rows.itertuples():
        if row.note == "" and row.varied == "both":
            person, cluster = ratio(row.person), ratio(row.cluster)
            ways.append(f"{person} for both" if person == cluster else f"{person} (person) with {cluster} (cluster)")
        elif row.note == "":
            ways.append(f"a {row.varied} ratio of {ratio(getattr(row, row.varied))}")
        elif row.varied != "both" and _searched(row):
            ranges.append(f"{row.varied} ratio from {_range(row)}")
    resisting = f"does not reach 0 at any {', or any '.join(ranges)}" * bool(ranges)
    return "; it ".join(filter(None, [f"would reach 0 at {', or '.join(ways)}" * bool(ways), resisting]))


def _for_scale(part: Part, tau: float, group: Any) -> Iterator[tuple[str, str]]:
    rows, strongest = at(part.result.covariate_strength(), outcome=part.outcome, tau=tau, group=group), []
    for name in ("person", "cluster"):
        if len(known := rows[rows[name] > 0]):
            row = known.loc[np.log(known[name]).abs().idxmax()]
            strongest.append(f"a {name} ratio of about {ratio(row[name])} ({row['covariate']})")
    if strongest:
        yield "For scale", f"Left unmeasured, the strongest covariates would have brought {joined(strongest)}."


def tables(parts: list[Part]) -> Iterator[Table]:
    for part in parts if parts[0].result.has_sensitivity else []:
        for group in part.groups:
            body: list[list[str]] = []
            for name, effects in _tipping_points(parts, part, None, part.main_tau, group):
                body += [[cells.HEADINGS[name]], *(line for rows in effects for line in _lines(part, rows))]
            if body:
                caption = f"{part.caption(part.main_tau, group)}: the least confounding that reaches 0"
                yield Table(caption, ["Effect", *_WAYS.values()], body)


def _lines(part: Part, rows: pd.DataFrame) -> Iterator[list[str]]:
    for moves, what in (("estimate", "estimate"), ("limit", f"{part.level} CI")):
        own = at(rows, moves=moves)
        ratios = (
            ["includes 0 already" if moves == "limit" else "0 already"] * len(own)
            if _already(own).any()
            else list(map(_cell, own.itertuples()))
        )
        yield [f"{cells.label(part, next(own.itertuples()))}, {what}", *ratios]


def _cell(row: Any) -> str:
    if row.note:
        return f"none in {_range(row)}" if _searched(row) else "not defined"
    return ", ".join(ratio(getattr(row, name)) for name in ("person", "cluster") if row.varied in (name, "both"))


def _already(rows: pd.DataFrame) -> pd.Series:
    return (rows["person"] == 1) & (rows["cluster"] == 1)


def _searched(row: Any) -> bool:
    return bool(row.note.startswith("none"))


def _range(row: Any) -> str:
    return f"{row.searched_from:.3g} to {row.searched_to:.3g}"
