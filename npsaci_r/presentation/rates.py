"""What is said of a rate beyond any other mean: the events and person-time behind it, and its ratios."""

from typing import Any

import numpy as np

from npsaci_r.presentation.consort import arm_heading
from npsaci_r.presentation.parts import Section, at, first_row
from npsaci_r.presentation.words.numbers import counted, fixed, phrase, ratio
from npsaci_r.results.settings import Settings
from npsaci_r.results.views.stored import has_table, stored_table
from npsaci_r.text import Text, joined


def events_and_person_time(section: Section) -> str:
    """Return a sentence with each arm's events and person-time, or "" for an outcome that is no rate."""
    part = section.part
    if not part.measure.is_rate or not has_table(part.whole, "person_time"):
        return ""
    rows = part.population.rows_of(stored_table(part.whole, "person_time"))
    by_arm = [
        Text(
            "{events} in {time} ({arm})",
            events=counted(round(row.events), "event"),
            time=part.measure.person_time(row.person_time),
            arm=_arm(part.settings, row.arm),
        )
        for row in at(rows, section.population, outcome=part.outcome, tau=section.tau).itertuples()
    ]
    if not by_arm:
        return ""
    whom = phrase(part.measure.when(section.tau), part.population.words, part.where(section.population))
    return phrase("We observed", joined("; ", by_arm) + (", " + whom if whom else "")) + "."


def _arm(settings: Settings, arm: str) -> Text:
    """Return an arm's name. Outside a trial, the untreated are no control arm."""
    heading = arm_heading(settings, arm)
    return Text("Untreated") if heading == "Control" and not settings.design else heading


def ratio_sentence(section: Section, effect: Any) -> str:
    """Return a sentence with the rate ratio of an `effect` and its effectiveness, or "" if it has none."""
    part = section.part
    if not part.measure.is_rate:
        return ""
    row = first_row(at(section.rows("ratio"), estimand=effect.estimand, theta=effect.theta))
    if row is None or np.isnan(row.est) or not row.PCU > row.PCL:
        return ""
    sentence = f"The rate ratio was {ratio(row.est)} ({part.level} CI {ratio(row.PCL)} to {ratio(row.PCU)})"
    if row.est < 1:
        estimate, lower, upper = (fixed(100 * (1 - value), 0, ",") for value in (row.est, row.PCU, row.PCL))
        sentence += f", a reduction of {estimate}% ({lower}% to {upper}%)"
    return sentence + "."
