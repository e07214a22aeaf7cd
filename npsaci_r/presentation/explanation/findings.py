"""The main findings in sentences. Only supported rows become one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data.description import landmark_in_words
from npsaci_r.presentation import arms, rates, trends
from npsaci_r.presentation.explanation import programme, trial
from npsaci_r.presentation.parts import Part, Section, at, first_row, has_room_for_all, spaced
from npsaci_r.presentation.words import study, terms
from npsaci_r.presentation.words.numbers import capital, clauses, p_clause, phrase
from npsaci_r.study.populations import Population
from npsaci_r.text import Text, Wording

_ORDER = ("mu", "de", "se_0", "se_1", "oe", "te")
_WHOSE = {"se_0": "for the untreated, the", "se_1": "for the treated, the"}
_NO_INTERVAL = "its standard error is 0, so it has no usable confidence interval"
_NO_FINDING = ("Unsupported", "The data support none of these estimates, so there is no finding.")
_MOST_ARMS = 4  # that each get a sentence
_EFFECTS_IN_ABSTRACT = 2

Paragraph = tuple[str, str]  # a label and its sentences
MainValues = dict[str, list[float]]  # the policy values at which each estimand is put into words


@dataclass(frozen=True)
class Findings:
    """What was found for one policy, outcome, time and subgroup, or on the differences between subgroups."""

    heading: str
    paragraphs: list[Paragraph]

    def worded(self, wording: Wording) -> "Findings":
        """Return the same in finished words."""
        paragraphs = [(wording.show(label), wording.show(text)) for label, text in self.paragraphs]
        return Findings(wording.show(self.heading), paragraphs)


def findings(
    parts: list[Part],
    thetas: Any = None,
    taus: Any = None,
    mean: Any = None,
    reduction: Any = None,
    trend: bool | None = None,
) -> Iterator[Findings]:
    """Yield the findings of each part. The other arguments are those of `Result.explain`."""
    for part in parts:
        values = main_values(parts, part, thetas)
        for tau in part.chosen_taus(taus, most=1):
            for section in part.sections(tau):
                paragraphs = [*_estimands(section, values), *trial.compliers(section)]
                if of_trends := trends.sentences(section, trend):
                    paragraphs.insert(0, ("Trend", phrase(*of_trends.values())))
                if part.terms.names_arms:
                    paragraphs += arms.paragraphs(section)
                else:
                    paragraphs += programme.cases(section, values.get("oe", []))
                paragraphs += programme.coverage(section, mean, reduction)
                paragraphs = paragraphs or [_NO_FINDING]
                if observed := rates.events_and_person_time(section):
                    paragraphs.insert(0, ("Events and person-time", observed))
                yield Findings(section.caption, paragraphs)
            if differences := list(_between_subgroups(part, values, tau)):
                yield Findings(part.caption(tau) + ": differences between subgroups", differences)


def abstract(parts: list[Part], thetas: Any = None, taus: Any = None, trend: bool | None = None) -> Text:
    """Return the study, and two effects of the first policy and outcome: direct and spillover if it has them."""
    first = parts[0]
    of_ineligible = [
        (part, "oe")
        for part in parts
        if part.population.is_ineligible and (part.policy, part.outcome) == (first.policy, first.outcome)
    ]
    wanted = [(first, "de"), *of_ineligible, (first, "se_0")]
    if not first.population.is_ineligible:  # they come first where no one who is eligible is at risk
        wanted.append((first, "oe"))
    effects = []
    for part, estimand in wanted:
        values = main_values(parts, part, thetas).get(estimand)
        section = part.sections(part.chosen_taus(taus, most=1)[-1])[0]
        if estimand not in part.meaningful(section.population):
            continue
        # A trend needs no reference, so it may be a finding where no single value is.
        if of_trend := trends.sentences(section, trend).get(estimand):
            whom = clauses(part.population.words, part.where(section.population))
            effects.append(phrase(whom and capital(whom) + ":", of_trend))
        elif values:
            row = first_row(at(section.rows(), estimand=estimand, theta=part.farthest(values), supported=True))
            if row is None:
                continue
            effect = _effect(section, row, again=False)
            effects.append(capital(clauses(part.population.words, part.where(section.population), effect)))
    if first.terms.names_arms:
        effects = [arms.abstract(first.sections(first.chosen_taus(taus, most=1)[-1])[0])]
    reading = first.settings.reading or {}
    who = f"who were still at risk at the landmark, {landmark_in_words(reading)}" if "flow" in reading else ""
    observed = rates.events_and_person_time(first.sections(first.chosen_taus(taus, most=1)[-1])[0])
    return phrase(
        study.analysed(first.settings, who), observed, *effects[:_EFFECTS_IN_ABSTRACT], *trial.uptake(first.result)
    )


def main_values(parts: list[Part], part: Part, thetas: Any) -> MainValues:
    """Return the policy values of each estimand's sentences. There are fewer where there is more to cover."""
    estimands = [estimand for estimand in _ORDER if estimand in part.shown]
    if thetas is None:
        return {estimand: _default_values(part, estimand, has_room_for_all(parts)) for estimand in estimands}
    given = part.chosen_thetas(thetas)
    return {
        estimand: given[np.isin(given, at(part.support, estimand=estimand)["theta"])].tolist() for estimand in estimands
    }


def _default_values(part: Part, estimand: str, has_room: bool) -> list[float]:
    """Return where an estimand is put into words: at the ends of its supported range, or at the reference."""
    supporting = at(part.support, estimand=estimand).groupby("theta")["supported"].sum()  # populations
    thetas = supporting.index[(supporting == supporting.max()) & (supporting > 0)].to_numpy()
    if not len(thetas):
        return []
    thetas = part.firmest(thetas)
    if estimand == "te":
        # Where the treated and untreated never share a cluster, the total effect only repeats the overall one.
        has_direct_effect = at(part.support, estimand="de")["supported"].any()
        return [part.farthest(thetas)] if has_room and has_direct_effect else []
    if part.terms.names_arms or (part.terms.arms and len(thetas) <= _MOST_ARMS):
        return list(thetas.tolist())
    if has_room and len(thetas) == 2:
        return list(thetas.tolist())
    if estimand in ("mu", "de"):
        return [thetas[np.abs(thetas - part.reference).argmin()]]
    if has_room and thetas[0] < part.reference < thetas[-1]:
        return list(spaced(thetas, 2).tolist())
    return [part.farthest(thetas)]


def comparison(part: Part, estimand: str, theta: float) -> Text:
    """Return which effect of this kind is meant, as in "in the high arm rather than in the low arm"."""
    at_value, at_reference = _conditions(part, estimand, theta)
    return at_value if estimand == "de" else phrase(at_value, "rather than", at_reference)


def _conditions(part: Part, estimand: str, theta: float) -> tuple[Text, Text]:
    """Return an effect's policy value and the reference, as clauses."""
    of_others = estimand != "oe"
    at_value = part.terms.condition(theta, of_others=of_others)
    at_reference = part.terms.condition(part.reference, again=True, of_others=of_others)
    return at_value, at_reference


def _estimands(section: Section, values: MainValues) -> Iterator[Paragraph]:
    for estimand, thetas in values.items():
        if estimand not in section.part.meaningful(section.population):
            continue
        rows = at(section.rows(), estimand=estimand, supported=True)
        describe = _mean if estimand == "mu" else _effect
        described = rows[rows["theta"].isin(thetas)]
        sentences = [capital(describe(section, row, index > 0)) for index, row in enumerate(described.itertuples())]
        if sentences:
            yield terms.NAMES[estimand], phrase(*sentences, _joint_test(section, rows, described))


def _mean(section: Section, row: Any, again: bool) -> Text:
    """Return a sentence on a mean, without its capital. With `again`, the outcome has just been named."""
    part = section.part
    outcome = part.measure.at(row.tau)
    if part.terms.kind == "CustomWeights":
        outcome = f"weighted {outcome}"
    return Text(
        "{condition}, {subject} was {mean} ({limits}).",
        condition=part.terms.condition(row.theta),
        subject="it" if again else f"the {outcome}",
        mean=part.measure.mean(row.est),
        limits=_limits(part, row),
    )


def _effect(section: Section, row: Any, again: bool) -> Text:
    """Return a sentence on an effect, without its capital. With `again`, the outcome has just been named."""
    part = section.part
    measure = part.measure
    means = section.means_compared(row)
    subject = "it" if again and means else f"{_WHOSE.get(row.estimand, 'the')} {measure.at(row.tau)}"
    first, second = _conditions(part, row.estimand, row.theta)
    if row.estimand == "de":
        subject = clauses(first, subject)
        first = Text("<if treated>")
        second = Text("<if untreated>")
    elif row.estimand == "te":
        first = Text("<if treated> ") + first
        second = Text("<if untreated> ") + second

    if means:
        template = "{subject} was {means[0]} {first} and {means[1]} {second}, a difference of {difference} ({limits})"
    else:
        template = "{subject} {first} differed from that {second} by {difference} ({limits})"
    sentence = Text(
        template,
        subject=subject,
        means=[measure.mean(mean) for mean in means],
        first=first,
        second=second,
        difference=measure.difference(row.est),
        limits=_limits(part, row),
    )
    if row.PCU > row.PCL and not _excludes_zero(row):
        sentence += ", which is inconclusive"
    return phrase(sentence + ".", rates.ratio_sentence(section, row))


def _limits(part: Part, row: Any) -> str:
    return f"{part.level} CI {part.measure.limits(row)}" if row.PCU > row.PCL else _NO_INTERVAL


def _excludes_zero(rows: Any) -> Any:
    return (rows.PCL > 0) | (rows.PCU < 0)


def _joint_test(section: Section, rows: pd.DataFrame, described: pd.DataFrame) -> str:
    """Return the one test that allows for looking at all the supported `rows`, of which only some were `described`."""
    part = section.part
    settings = part.settings
    estimand = rows["estimand"].iloc[0]
    supported = at(section.support, estimand=estimand)["supported"]
    p_values = at(section.own(part.result._tests), estimand=estimand, method="contrast")["p_value"].dropna()
    if part.terms.names_arms:
        return ""  # theirs has a paragraph of its own
    if p_values.empty or supported.sum() < 2 or (settings.extrapolate and not supported.all()):
        return ""
    p = p_values.iloc[0]
    verdict = p_clause(p, least=max(0.001, 2 / settings.bootstrap))
    test = f"A joint test of the {supported.sum()} supported values against the reference gives {verdict}"
    rejects = p < 1 - settings.level
    one_is_clear = _excludes_zero(described).any()
    if rejects and not one_is_clear:
        clearest = first_row(rows.sort_values("p_value"))
        return Text(
            "{test}. That evidence comes from other values, which are estimated more precisely: {comparison}, the "
            "difference was {difference} ({limits}).",
            test=test,
            comparison=comparison(part, estimand, clearest.theta),
            difference=part.measure.difference(clearest.est),
            limits=_limits(part, clearest),
        )
    if one_is_clear and not rejects:
        return f"{test}, so the evidence is inconclusive once all are allowed for."
    return f"{test}."


def _between_subgroups(part: Part, values: MainValues, tau: float) -> Iterator[Paragraph]:
    for estimand, thetas in values.items():
        if estimand != "mu" and (
            sentences := phrase(*(_heterogeneity(part, estimand, theta, tau) for theta in thetas))
        ):
            yield terms.NAMES[estimand], sentences


def _heterogeneity(part: Part, estimand: str, theta: float, tau: float) -> str:
    """Return a sentence on whether one effect differs between subgroups, or "" if fewer than two have it."""
    rows = at(part.rows_at(tau), estimand=estimand, theta=theta)
    compared = rows[rows["se"] > 0]
    if len(compared) < 2 or not compared["supported"].all():
        return ""
    table = part.result.subgroup_differences() if len(compared) == 2 else part.result.subgroup_test()
    row = first_row(at(part.own(table), estimand=estimand, theta=theta, tau=tau).dropna(subset="p_value"))
    if row is None:
        return ""
    is_clear = row.p_value < 1 - part.settings.level
    effect = comparison(part, estimand, theta)
    if len(compared) > 2:
        subgroups = f"the {len(compared)} supported subgroups of {part.settings.by}"
        verdict = f"may differ between {subgroups}, but this is inconclusive"
        if is_clear:
            verdict = f"differed between {subgroups}"
        return phrase("The effect", effect, f"{verdict} (Wald test, {p_clause(row.p_value)}).")
    difference = part.measure.difference(row.est)
    if not is_clear:
        difference += ", which is inconclusive"
    return Text(
        "{effect}, the effect {first} minus that {second} was {difference} ({limits}; {p}).",
        effect=capital(effect),
        first=part.where(Population(group=row.group)),
        second=part.where(Population(group=row.versus)),
        difference=difference,
        limits=_limits(part, row),
        p=p_clause(row.p_value),
    )
