"""The report's further tables: subgroups compared, estimates at more times, diagnostics and settings."""

from collections.abc import Iterator
from typing import Any

from npsaci_r.presentation import cells
from npsaci_r.presentation.cells import Table
from npsaci_r.presentation.parts import Part, at, spaced
from npsaci_r.presentation.words import study, terms
from npsaci_r.presentation.words.numbers import brief, capital, p_value
from npsaci_r.results.settings import Settings

_MOST_TIMES = 12


def subgroup_differences(part: Part) -> Table:
    """With two subgroups, their difference; with more, the test that all are alike."""
    result, pair = part.result, len(part.groups) == 2
    compared = at(part.own(result.subgroup_differences() if pair else result.subgroup_test()), tau=part.main_tau)
    compared = compared[compared["estimand"].isin(cells.MAIN_EFFECTS)]
    compared = compared[compared["theta"].isin(part.chosen_thetas()) & ~part.trivial(compared)]
    support = part.support.groupby(["estimand", "theta"])["supported"]
    holds = support.all() if pair or result.settings.extrapolate else support.sum() > 1
    compared = compared.assign(
        supported=[holds.get(key, False) for key in zip(compared["estimand"], compared["theta"], strict=True)]
    )
    body: list[list[str]] = []
    for name in cells.MAIN_EFFECTS:
        if len(rows := at(compared, estimand=name)):
            body.append([cells.HEADINGS[name]])
        for row in rows.itertuples():
            tested = row.supported and row.p_value >= 0
            first = (
                cells.interval(row, part.measure.number) if pair else f"{row.df + 1:g}" if tested else cells.UNSUPPORTED
            )
            body.append([cells.label(part, row), first, p_value(row.p_value) if tested else ""])
    header, note = "Subgroups compared", "p is from a Wald test that the effect is the same in them all."
    if pair:
        second, first = (terms.subgroup(result.settings, group) for group in part.groups)
        header = f"Difference of effects ({part.level} CI)"
        note = f"Each is the effect where {first} minus that where {second}, {part.measure.in_units}."
    caption = f"{part.caption(part.main_tau)}: differences between subgroups"
    return Table(caption, ["Effect", header, "p"], body, [note, *cells.support_notes(body)])


def estimates(parts: list[Part]) -> Iterator[Table]:
    """Every estimand, at a few values and times."""
    for part in parts:
        thetas = part.thetas if len(part.thetas) <= 4 else part.chosen_thetas()
        for group in part.groups:
            tables = {tau: cells.by_value(part, thetas, tau, group) for tau in part.chosen_taus()}
            body: list[list[str]] = []
            for tau, table in tables.items():
                body += [[capital(part.measure.at(tau))], *table.rows]
            notes = [
                f"{capital(part.measure.units)}, with {part.level} confidence intervals.",
                *cells.support_notes(body),
            ]
            yield Table(part.caption(group=group), ["Estimand", *table.header[1:]], body, notes)


def diagnostics(parts: list[Part]) -> Iterator[Table]:
    follow_up = parts[0].result.diagnostics.follow_up.drop_duplicates("tau").sort_values("tau")
    if len(follow_up):
        rows = [
            [
                brief(row.tau),
                f"{row.at_risk:,}",
                f"{row.events:,}",
                f"{row.min_censoring_survival:.2g}",
                f"{row.truncated:,}",
            ]
            for row in follow_up[follow_up["tau"].isin(spaced(follow_up["tau"], _MOST_TIMES))].itertuples()
        ]
        time = f"Time ({parts[0].time_unit})" if parts[0].time_unit else "Time"
        yield Table(
            "Follow-up", [time, "At risk", "Events so far", "Least probability uncensored", "Weights truncated"], rows
        )


def settings(given: Settings) -> dict[str, str]:
    lines = {"Columns": "; ".join(f"{role.replace('_', ' ')}: {name}" for role, name in given.columns.items())}
    lines["Covariates"] = study.adjustment(given)
    for name, policy in given.policies.items():
        values = ", ".join(policy.get("arms") or map(brief, sorted(policy["grid"])))
        reference = terms.PolicyTerms(given, name).value(policy["reference"])
        lines[capital(terms.PolicyTerms(given, name).in_words.removeprefix("the "))] = (
            f"{values}; the reference is {reference}"
        )
    if not given.response:
        for name, outcome in given.outcomes.items():
            lines[f"Times ({name})" if len(given.outcomes) > 1 else "Times"] = ", ".join(map(brief, outcome["taus"]))
        if given.censoring_floor:
            lines["Censoring floor"] = f"{given.censoring_floor:g}"
    if confounding := given.confounding:
        grids = (f"{name}: {', '.join(map(brief, confounding[name]))}" for name in ("person", "cluster"))
        lines["Confounding ratios"] = "; ".join(grids)
    for role, learner in given.learners.items():
        lines[f"{role.capitalize()} learner"] = _learner(learner)
    correction = "with" if given.small_sample else "without"
    lines["Confidence intervals"] = f"{100 * given.level:g}%, {correction} the small-sample correction"
    lines["Bands"] = f"uniform over {study.bands(given)} in the download; {given.bootstrap:,} bootstrap draws"
    lines["Missing values"] = given.missing.replace("error", "not allowed").replace("+", " and ")
    lines["Seed"] = str(given.seed)
    return lines | {"Versions": ", ".join(f"{name} {version}" for name, version in given.versions.items())}


def _learner(described: dict[str, Any]) -> str:
    """Plain arguments only; the downloaded settings have the rest."""
    arguments = {name: value for name, value in described.items() if name not in ("name", "digest", "by_cluster")}
    arguments |= arguments.pop("arguments", None) or {}
    plain = [f"{name} = {value}" for name, value in arguments.items() if isinstance(value, str | int | float)]
    return study.learner_in_words(described["name"]) + f" ({', '.join(plain)})" * bool(plain)
