"""The report's further tables: subgroups compared, estimates at more times, diagnostics and settings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.presentation import arms, cells
from npsaci_r.presentation.cells import Table
from npsaci_r.presentation.parts import Part, Section, at, spaced
from npsaci_r.presentation.words.estimator import estimator_words, learner_in_words
from npsaci_r.presentation.words.numbers import brief, capital, p_value
from npsaci_r.presentation.words.outcome import outcome_words
from npsaci_r.presentation.words.terms import policy_terms
from npsaci_r.results.settings import Settings
from npsaci_r.text import Text, shown

_MOST_TIMES = 12
_MOST_VALUES = 4


def subgroup_differences(part: Part) -> Table:
    """Return the difference between two subgroups' effects, or with more, the test that all are alike."""
    is_pair = len(part.populations) == 2
    compared = _subgroup_comparisons(part, is_pair)
    body: list[list[str]] = []
    for estimand in cells.MAIN_EFFECTS:
        lines = [_comparison_line(part, row, is_pair) for row in at(compared, estimand=estimand).itertuples()]
        if lines:
            body += [[cells.HEADINGS[estimand]], *lines]
    if is_pair:
        second, first = map(part.where, part.populations)
        heading = f"Difference of effects ({part.level} CI)"
        note = f"Each is the effect {first} minus that {second}, {part.measure.in_units}."
    else:
        heading = "Subgroups compared"
        note = "p is from a Wald test that the effect is the same in them all."
    caption = part.caption(part.main_tau) + ": differences between subgroups"
    return Table(caption, ["Effect", heading, "p"], body, [note, *cells.support_notes(body)]).worded(part.wording)


def _subgroup_comparisons(part: Part, is_pair: bool) -> pd.DataFrame:
    """Return the comparisons at the main time and values, with whether the data support each."""
    table = part.result.subgroup_differences() if is_pair else part.result.subgroup_test()
    rows = at(part.own(table), tau=part.main_tau)
    rows = rows[rows["theta"].isin(part.chosen_thetas()) & ~part.trivial(rows)]
    by_subgroup = part.support.groupby(["estimand", "theta"])["supported"]
    # The test leaves out unsupported subgroups, unless they were given intervals by extrapolation.
    holds = by_subgroup.all() if is_pair or part.settings.extrapolate else by_subgroup.sum() > 1
    return rows.assign(supported=[holds.get(key, False) for key in zip(rows["estimand"], rows["theta"], strict=True)])


def _comparison_line(part: Part, row: Any, is_pair: bool) -> list[str]:
    is_tested = row.supported and not np.isnan(row.p_value)
    if is_pair:
        compared = cells.interval(row, part.measure.number)
    elif is_tested:
        compared = f"{row.df + 1:g}"
    else:
        compared = cells.UNSUPPORTED
    return [cells.label(part, row), compared, p_value(row.p_value) if is_tested else ""]


def estimates(parts: list[Part]) -> Iterator[Table]:
    """Yield every estimand at a few values and times, in a table for each part and population."""
    for part in parts:
        thetas = part.thetas if len(part.thetas) <= _MOST_VALUES else part.chosen_thetas()
        units = f"{capital(part.measure.units)}, with {part.level} confidence intervals."
        for population in part.populations:
            body: list[list[str]] = []
            for tau in part.chosen_taus():
                body.append([capital(part.measure.at(tau))])
                section = Section(part, tau, population)
                at_tau = arms.by_arm(section) if part.terms.names_arms else cells.by_value(section, thetas)
                body += at_tau.rows
            header = [at_tau.header[0] or "Estimand", *at_tau.header[1:]]
            table = Table(part.caption(population=population), header, body, [units, *cells.support_notes(body)])
            yield table.worded(part.wording)


def diagnostics(parts: list[Part]) -> Iterator[Table]:
    """Yield the table of follow-up, if people were followed."""
    follow_up = parts[0].result.diagnostics.follow_up.drop_duplicates("tau").sort_values("tau")
    if follow_up.empty:
        return
    follow_up = follow_up[follow_up["tau"].isin(spaced(follow_up["tau"], _MOST_TIMES))]
    rows = [
        [
            brief(row.tau),
            f"{row.at_risk:,}",
            f"{row.events:,}",
            f"{row.min_censoring_survival:.2g}",
            f"{row.truncated:,}",
        ]
        for row in follow_up.itertuples()
    ]
    time = f"Time ({parts[0].time_unit})" if parts[0].time_unit else "Time"
    header = [time, "At risk", "Events so far", "Least probability uncensored", "Weights truncated"]
    yield Table("Follow-up", header, rows)


def settings(recorded: Settings) -> dict[str, str]:
    """Return the report's list of settings, as finished words by their labels."""
    outcome = outcome_words(recorded)
    columns = [f"{' '.join(role.split('_'))}: {name}" for role, name in recorded.columns.items()]
    lines: dict[str, str] = {"Columns": "; ".join(columns), "Covariates": estimator_words(recorded).adjustment()}
    for name in recorded.policies:
        terms = policy_terms(recorded, name)
        values = ", ".join(terms.arms.values() or map(brief, terms.grid))
        reference = terms.value(terms.reference)
        lines[capital(terms.title)] = Text("{values}; the reference is {reference}", values=values, reference=reference)
    lines |= outcome.settings_lines()
    if confounding := recorded.confounding:
        grids = [f"{name}: {', '.join(map(brief, confounding[name]))}" for name in ("person", "cluster")]
        lines["Confounding ratios"] = "; ".join(grids)
    for role, learner in recorded.learners.items():
        lines[f"{role.capitalize()} learner"] = _learner(learner)
    correction = "with" if recorded.small_sample else "without"
    lines["Confidence intervals"] = f"{100 * recorded.level:g}%, {correction} the small-sample correction"
    lines["Bands"] = f"uniform over {outcome.bands} in the download; {recorded.bootstrap:,} bootstrap draws"
    lines["Missing values"] = (
        "not allowed" if recorded.missing == "error" else " and ".join(recorded.missing.split("+"))
    )
    lines["Seed"] = str(recorded.seed)
    lines["Versions"] = ", ".join(f"{name} {version}" for name, version in recorded.versions.items())
    return {shown(label): shown(text) for label, text in lines.items()}


def _learner(described: dict[str, Any]) -> str:
    """Return a learner with its plain arguments. The downloaded settings have the rest."""
    arguments = {name: value for name, value in described.items() if name not in ("name", "digest", "by_cluster")}
    arguments |= arguments.pop("arguments", None) or {}
    plain = [f"{name} = {value}" for name, value in arguments.items() if isinstance(value, str | int | float)]
    name = learner_in_words(described["name"])
    return f"{name} ({', '.join(plain)})" if plain else name
