"""The main findings in sentences. Only supported rows become one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data.description import landmark_in_words
from npsaci_r.presentation.explanation import programme, trial
from npsaci_r.presentation.parts import Part, at, spaced
from npsaci_r.presentation.words import study, terms
from npsaci_r.presentation.words.numbers import capital, p_clause, phrase

_ORDER = ("mu", "de", "se_0", "se_1", "oe", "te")
_WHOSE = {"se_0": "for the untreated, the", "se_1": "for the treated, the"}
_NO_INTERVAL = "its standard error is 0, so it has no usable confidence interval"


@dataclass(frozen=True)
class Findings:
    """Of one policy, outcome, time and subgroup, or of the differences between subgroups."""

    heading: str
    paragraphs: list[tuple[str, str]]  # a label and its sentences


def findings(
    parts: list[Part], thetas: Any = None, taus: Any = None, mean: Any = None, reduction: Any = None
) -> list[Findings]:
    found = []
    for part in parts:
        chosen = main_values(parts, part, thetas)
        for tau in part.chosen_taus(taus, most=1):
            heading, rows = part.caption(tau), part.rows_at(tau)
            for group in part.groups:
                paragraphs = list(_paragraphs(part, at(rows, group=group), chosen, tau, group))
                paragraphs += [
                    *trial.compliers(part, tau, group),
                    *programme.cases(part, chosen.get("oe", []), tau, group),
                ]
                paragraphs += programme.coverage(part, mean, reduction, tau, group)
                nothing = [("Unsupported", "The data support none of these estimates, so there is no finding.")]
                found.append(Findings(part.caption(tau, group), paragraphs or nothing))
            if len(part.groups) > 1 and (paragraphs := list(_between_groups(part, rows, chosen, tau))):
                found.append(Findings(f"{heading}: differences between subgroups", paragraphs))
    return found


def abstract(parts: list[Part], thetas: Any = None, taus: Any = None) -> str:
    """The study, and two effects of the first policy and outcome: direct and spillover if it has them."""
    first, settings = parts[0], parts[0].result.settings
    design, flow = study.design(settings), (settings.reading or {}).get("flow")
    who = f" who were still at risk at the landmark, {landmark_in_words(settings.reading)}" if flow else ""
    people = f"{settings.data['people']:,} people in {settings.data['clusters']:,} clusters"
    sentences = [f"We analysed {people}{who}{f', from {design}' * bool(design)}."]
    outside = [
        part
        for part in parts
        if part.result.settings.among == "ineligible" and (part.policy, part.outcome) == (first.policy, first.outcome)
    ]
    for part, name in [(first, "de"), *((each, "oe") for each in outside), (first, "se_0"), (first, "oe")]:
        rows, values = (
            at(part.rows_at(part.chosen_taus(taus, most=1)[-1]), group=part.groups[0], supported=True),
            main_values(parts, part, thetas).get(name),
        )
        if values and len(sentences) < 3 and len(own := at(rows, estimand=name, theta=part.farthest(values))):
            where = terms.subgroup(settings, part.groups[0])
            text = _effect(part, next(own.itertuples()), rows, again=False)
            sentences.append(
                capital(", ".join(filter(None, [part.among, where and f"where {where}", text[0].lower() + text[1:]])))
            )
    return phrase(*sentences, *trial.uptake(first.result))


def main_values(parts: list[Part], part: Part, thetas: Any) -> dict[str, list[float]]:
    """The policy values of each estimand's sentences. There are fewer where there is more to cover."""
    given, in_full = (
        None if thetas is None else part.chosen_thetas(thetas),
        len(parts) == len(part.whole._populations) and len(part.groups) == 1,
    )
    return {name: _values(part, name, given, in_full) for name in _ORDER if name in part.shown}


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
            yield terms.NAMES[name], phrase(*sentences, _test_of_interference(part, own, thetas, tau, group))


def _mean(part: Part, row: Any, again: bool) -> str:
    measure = part.measure
    subject = "it" if again else f"the {'weighted ' * (part.terms.kind == 'CustomWeights')}{measure.at(row.tau)}"
    limits = f"{part.level} CI {measure.limits(row)}" if row.PCU > row.PCL else _NO_INTERVAL
    return f"{capital(part.terms.condition(row.theta))}, {subject} was {measure.mean(row.est)} ({limits})."


def _effect(part: Part, row: Any, rows: pd.DataFrame, again: bool) -> str:
    measure, name = part.measure, row.estimand
    here = part.terms.condition(row.theta, of_others=name != "oe")
    there = part.terms.condition(part.reference, again=True, of_others=name != "oe")
    subject = "it" if again else f"{_WHOSE.get(name, 'the')} {measure.at(row.tau)}"
    sides = {"de": ("if treated", "if untreated"), "te": (f"if treated {here}", f"if untreated {there}")}.get(
        name, (here, there)
    )
    opening, difference = (
        f"{capital(here)}, {subject}" if name == "de" else capital(subject),
        measure.difference(row.est),
    )
    if means := part.means_compared(row, rows):
        both = " and ".join(map(phrase, map(measure.mean, means), sides))
        compared = f"{opening} was {both}, a difference of {difference}"
    else:
        compared = f"{opening} {sides[0]} differed from that {sides[1]} by {difference}"
    if not row.PCU > row.PCL:
        return f"{compared} ({_NO_INTERVAL})."
    return (
        f"{compared} ({part.level} CI {measure.limits(row)}){'' if _excludes_zero(row) else ', which is inconclusive'}."
    )


def _excludes_zero(rows: Any) -> Any:
    return (rows.PCL > 0) | (rows.PCU < 0)


def _test_of_interference(part: Part, rows: pd.DataFrame, shown: list[float], tau: float, group: Any) -> str:
    """With several values, the one test that allows for looking at them all."""
    name = rows["estimand"].iloc[0]
    support = at(part.support, estimand=name, group=group)["supported"]
    p = at(
        part.own(part.result._tests),
        estimand=name,
        tau=tau,
        group=group if "group" in part.result._tests else None,
        method="contrast",
    )["p_value"].dropna()
    if p.empty or support.sum() < 2 or (part.result.settings.extrapolate and not support.all()):
        return ""
    verdict = p_clause(p.iloc[0], least=max(0.001, 2 / part.result.settings.bootstrap))
    text = f"A joint test of the {support.sum()} supported values against the reference gives {verdict}"
    rejects, any_clear = (
        p.iloc[0] < 1 - part.result.settings.level,
        _excludes_zero(rows[rows["theta"].isin(shown)]).any(),
    )
    if rejects and not any_clear:
        row = next(rows.sort_values("p_value").itertuples())
        return (
            f"{text}. That evidence comes from other values, which are estimated more precisely: "
            f"{comparison(part, name, row.theta)}, the difference was {part.measure.difference(row.est)} ({part.level} "
            f"CI {part.measure.limits(row)})."
        )
    return text + (", so the evidence is inconclusive once all are allowed for." if any_clear and not rejects else ".")


def _between_groups(
    part: Part, rows: pd.DataFrame, chosen: dict[str, list[float]], tau: float
) -> Iterator[tuple[str, str]]:
    for name, thetas in chosen.items():
        sentences = [_heterogeneity(part, at(rows, estimand=name, theta=theta), tau) for theta in thetas]
        if name != "mu" and any(sentences):
            yield terms.NAMES[name], phrase(*sentences)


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
    limits = f"{part.level} CI {measure.limits(row)}"
    return (
        f"{capital(where)}, the effect where {first} minus that where {second} was {measure.difference(row.est)}"
        f"{'' if clear else ', which is inconclusive'} ({limits}; {p_clause(row.p_value)})."
    )
