"""The main findings in sentences. Only supported rows become one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.results.presentation.parts import Part, at, spaced
from npsaci_r.results.presentation.words import terms
from npsaci_r.results.presentation.words.numbers import capital, p_clause, phrase

_ORDER = ("mu", "de", "se_0", "se_1", "oe", "te")
_WHOSE = {"se_0": "for the untreated, the", "se_1": "for the treated, the"}


@dataclass(frozen=True)
class Findings:
    """Of one policy, outcome, time and subgroup, or of the differences between subgroups."""

    heading: str
    paragraphs: list[tuple[str, str]]  # a label and its sentences


def findings(parts: list[Part], thetas: Any = None, taus: Any = None) -> list[Findings]:
    found = []
    for part in parts:
        chosen = main_values(parts, part, thetas)
        for tau in part.chosen_taus(taus, most=1):
            heading, rows = part.caption(tau), part.rows_at(tau)
            for group in part.groups:
                paragraphs = list(_paragraphs(part, at(rows, group=group), chosen, tau, group))
                nothing = [("Unsupported", "The data support none of these estimates, so there is no finding.")]
                found.append(Findings(part.caption(tau, group), paragraphs or nothing))
            if len(part.groups) > 1 and (paragraphs := list(_between_groups(part, rows, chosen, tau))):
                found.append(Findings(f"{heading}: differences between subgroups", paragraphs))
    return found


def main_values(parts: list[Part], part: Part, thetas: Any) -> dict[str, list[float]]:
    """The policy values of each estimand's sentences. There are fewer where there is more to cover."""
    given, in_full = None if thetas is None else part.chosen_thetas(thetas), len(parts) == len(part.groups) == 1
    return {name: _values(part, name, given, in_full) for name in _ORDER if name in part.estimands}


def comparison(part: Part, estimand: str, theta: float) -> str:
    """Which effect of this kind is meant, as in "in arm high rather than in arm low"."""
    here = part.terms.condition(theta, of_others=estimand != "oe")
    there = part.terms.condition(part.reference, again=True, of_others=estimand != "oe")
    return here if estimand == "de" else f"{here} rather than {there}"


def _values(part: Part, name: str, given: Any, in_full: bool) -> list[float]:
    """Where an estimand is put into words: at the ends of its supported range, or at the reference."""
    support = at(part.support, estimand=name)
    if given is not None:
        return [theta for theta in given if theta in support["theta"].to_numpy()]
    groups = support.groupby("theta")["supported"].sum()
    thetas = groups.index[(groups == groups.max()) & (groups > 0)].to_numpy()
    # Where the treated and untreated never share a cluster, the total effect only repeats the overall one.
    if not len(thetas) or (name == "te" and not (in_full and at(part.support, estimand="de")["supported"].any())):
        return []
    thetas = part.firmest(thetas)
    if part.terms.arms and name != "te" and len(thetas) <= 4:
        return thetas.tolist()
    if name in ("mu", "de") and not (in_full and len(thetas) == 2):
        return [thetas[np.abs(thetas - part.reference).argmin()]]
    if in_full and name != "te" and (len(thetas) == 2 or thetas[0] < part.reference < thetas[-1]):
        return spaced(thetas, 2).tolist()
    return [part.farthest(thetas)]


def _paragraphs(
    part: Part, rows: pd.DataFrame, chosen: dict[str, list[float]], tau: float, group: Any
) -> Iterator[tuple[str, str]]:
    rows = rows[rows["supported"]]
    for name, thetas in chosen.items():
        own = at(rows, estimand=name)
        sentences = [
            _mean(part, row, index > 0) if name == "mu" else _effect(part, row, rows, index > 0)
            for index, row in enumerate(own[own["theta"].isin(thetas)].itertuples())
        ]
        if sentences:
            yield terms.named(name), phrase(*sentences, _test_of_interference(part, name, tau, group))


def _mean(part: Part, row: Any, again: bool) -> str:
    measure = part.measure
    limits = f"{part.level} CI {measure.number(row.PCL, ',')} to {measure.number(row.PCU, ',')}"
    subject = "it" if again else f"the {'' if 'mu_0' in part.estimands else 'weighted '}{measure.at(row.tau)}"
    limits = limits if row.se > 0 else "its standard error is 0, so it has no usable limits"
    return f"{capital(part.terms.condition(row.theta))}, {subject} was {measure.mean(row.est)} ({limits})."


def _effect(part: Part, row: Any, rows: pd.DataFrame, again: bool) -> str:
    measure, name = part.measure, row.estimand
    here = part.terms.condition(row.theta, of_others=name != "oe")
    there = part.terms.condition(part.reference, again=True, of_others=name != "oe")
    subject = "it" if again else f"{_WHOSE.get(name, 'the')} {measure.at(row.tau)}"
    versus = {"de": "if treated than if untreated", "te": f"if treated {here} than if untreated {there}"}
    change = f"{measure.difference(abs(row.est))} {_direction(row.est)} {versus.get(name, f'{here} than {there}')}"
    opening = f"{capital(here)}, {subject}" if name == "de" else capital(subject)
    if not row.se > 0:
        return f"{opening} was estimated as {change}, with a standard error of 0 and so no usable limits."
    limits = " to ".join(f"{measure.number(abs(end), ',')} {_direction(end)}" for end in (row.PCL, row.PCU))
    means = " against ".join(map(measure.mean, part.means_compared(row, rows)))
    details = f"{part.level} CI {limits}" + f"; {means}" * bool(means)
    if row.PCL > 0 or row.PCU < 0:
        return f"{opening} was {change} ({details})."
    return f"{opening} was estimated as {change}, but this is inconclusive ({details})."


def _direction(difference: float) -> str:
    return "lower" if difference < 0 else "higher"


def _test_of_interference(part: Part, name: str, tau: float, group: Any) -> str:
    """With several values, the one test that allows for looking at them all."""
    support = at(part.support, estimand=name, group=group)["supported"]
    if name not in _WHOSE or support.sum() < 2 or (part.result.settings.extrapolate and not support.all()):
        return ""
    p = at(part.own(part.result._tests), estimand=name, tau=tau, group=group)["p_value"].dropna()
    if p.empty:
        return ""
    verdict = p_clause(p.iloc[0], least=max(0.001, 2 / part.result.settings.bootstrap))
    return f"A joint test of the {support.sum()} supported values against the reference gives {verdict}."


def _between_groups(
    part: Part, rows: pd.DataFrame, chosen: dict[str, list[float]], tau: float
) -> Iterator[tuple[str, str]]:
    for name, thetas in chosen.items():
        sentences = [_heterogeneity(part, at(rows, estimand=name, theta=theta), tau) for theta in thetas]
        if name != "mu" and any(sentences):
            yield terms.named(name), phrase(*sentences)


def _heterogeneity(part: Part, rows: pd.DataFrame, tau: float) -> str:
    settings, measure, compared = part.result.settings, part.measure, rows[rows["se"] > 0]
    if len(compared) < 2 or not compared["supported"].all():
        return ""
    name, theta = rows["estimand"].iloc[0], rows["theta"].iloc[0]
    where = comparison(part, name, theta)
    table = part.result.subgroup_differences() if len(compared) == 2 else part.result.subgroup_test()
    table = at(part.own(table), estimand=name, theta=theta, tau=tau).dropna(subset="p_value")
    if table.empty:
        return ""
    row = next(table.itertuples())
    clear = row.p_value < 1 - settings.level
    if len(compared) > 2:
        groups = f"the {len(compared)} supported subgroups of {settings.by}"
        verdict = f"differed between {groups}" if clear else f"may differ between {groups}, but this is inconclusive"
        return f"The effect {where} {verdict} (Wald test, {p_clause(row.p_value)})."
    first, second = (terms.subgroup(settings, each) for each in (row.group, row.versus))
    limits = f"{part.level} CI {measure.number(row.PCL, ',')} to {measure.number(row.PCU, ',')}"
    return (
        f"{capital(where)}, the effect where {first} minus that where {second} was {measure.difference(row.est)}"
        f"{'' if clear else ', which is inconclusive'} ({limits}; {p_clause(row.p_value)})."
    )
