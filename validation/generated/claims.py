"""The counts and claims in a result's sentences, held against the data and the tables.

Each check yields a line for each false statement. A sentence that every result must have is also false by its absence,
so that a change of wording cannot switch a check off.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import npsaci_r as nps
from validation.generated.designs import NAMED_ARMS
from validation.generated.scores import has_interval, rows_of
from validation.generated.study import Study
from validation.generated.truth import Truth

_COUNT = r"(\d[\d,]*)"
_NUMBER = r"-?\d[\d,]*(?:\.\d+)?"
_UNFINISHED = re.compile(r".{0,40}(\bnan\b|\bNone\b(?! of)|np\.\w+\(|<clusters?>).{0,20}")
_UNITS = np.outer([1, 365.25], [1, 100, 1000, 100_000]).ravel()  # a rate a day is shown by the year
_ESTIMANDS = {
    "Mean": "mu",
    "Direct effect": "de",
    "Overall effect": "oe",
    "Total effect": "te",
    "Spillover if untreated": "se_0",
    "Spillover if treated": "se_1",
}


@dataclass(frozen=True)
class Said:
    """A result with its study and its outputs."""

    study: Study
    result: nps.Result
    views: dict[str, Any]

    def text(self, name: str) -> str:
        """Return one output on a single line."""
        return " ".join(str(self.views.get(name, "")).split())

    @property
    def findings(self) -> str:
        """The part of `explain()` that quotes estimates, with its line breaks."""
        return str(self.views["explain"]).split("Assumptions and cautions")[0]


def _number(text: str) -> float:
    return float(text.replace(",", ""))


def _counts(text: str, pattern: str, *expected: Any, is_required: bool = True) -> Iterator[str]:
    """Hold the numbers that the pattern captures against those expected, wherever it matches."""
    matches = list(re.finditer(pattern, text))
    if is_required and not matches:
        yield f"nothing matches {pattern!r}"
    for match in matches:
        if [_number(group) for group in match.groups()] != list(expected):
            yield f"{match[0]!r}, where the data have {', '.join(str(int(count)) for count in expected)}"


def numbers_analysed(said: Said) -> Iterator[str]:
    """The sentences open with the numbers analysed."""
    study = said.study
    analysed = study.analysed
    pattern = rf"We analysed {_COUNT} people in {_COUNT} "
    yield from _counts(said.text("explain"), pattern, analysed.sum(), len(np.unique(study.cluster[analysed])))


def counts_in_the_summary(said: Said) -> Iterator[str]:
    """The opening lines count the people, the treated, the eligible, the cases, the subgroups and the missing."""
    study = said.study
    summary = said.text("summary")
    present = study.present
    yield from _counts(summary, rf"People: {_COUNT} in", present.sum())
    if study.has_named_arms:
        yield from _counts(summary, rf"Arms: .*?\({_COUNT} people", (present & (study.dose == 0)).sum())
    else:
        yield from _counts(summary, rf"Treated: {_COUNT} ", (present & study.assigned).sum())
        yield from _counts(summary, rf"Treated: .*?untreated: {_COUNT}\b", (present & ~study.assigned).sum())
    if "eligible" in study.options:
        yield from _counts(summary, rf"Eligible: {_COUNT} ", (present & study.eligible).sum())
    if hasattr(study, "is_case"):
        cases = present & study.observed & study.is_case
        yield from _counts(
            summary, rf"(?:Events|Response): {_COUNT} (?:with|cases)", cases.sum(), is_required=cases.any()
        )
        pattern = rf"(?:Events|Response): .*?\({_COUNT} treated, "
        is_split = cases.any() and not study.has_named_arms
        yield from _counts(summary, pattern, (cases & study.assigned).sum(), is_required=is_split)
        events = said.result.settings["data"]["events"]
        if events != (cases & study.analysed).sum():
            yield f"the settings count {events} events, of {(cases & study.analysed).sum()}"
    if "by" in study.options:
        yield from _counts(summary, rf"Subgroups: .*?lower \({_COUNT}\)", (present & (study.group == 0)).sum())
    if (present & ~study.observed).any():
        yield from _counts(summary, rf"Missing: {_COUNT} outcomes", (present & ~study.observed).sum())
    if study.landmark:
        before = re.search(rf"Before it, {_COUNT} people had .*? and {_COUNT} left", summary)
        if before is None or sum(map(_number, before.groups())) != study.early_exits:
            yield f"the summary does not count the {study.early_exits} who left before the landmark"


def flow_of_people(said: Said) -> Iterator[str]:
    """The flow of people starts with every row, and ends with those analysed."""
    flow = said.views.get("flow")
    study = said.study
    if flow is None or "imputation" in study.options:
        return
    stated = flow[["people", "analysed"]].sum().tolist()
    expected = [len(study.data), int(study.analysed.sum())]
    if stated != expected:
        yield f"the flow goes from and to {stated} people, where the data have {expected}"


def names_of_arms(said: Said) -> Iterator[str]:
    """The rows are judged by their position, so each must bear the name of that arm."""
    if said.study.choices["design"] == "named arms":
        names = said.result.table.sort_values("theta")["arm"].unique().tolist()
        if names != NAMED_ARMS:
            yield f"the arms are {names}"


def counts_of_peers(said: Said) -> Iterator[str]:
    """The summary gives the least and the greatest number of named peers."""
    study = said.study
    if "peers" not in study.options:
        return
    counts = np.diff(study.links.indptr)[study.present]
    span = re.search(rf"Peers: .*?: {_COUNT}(?: to {_COUNT})? for each", said.text("summary"))
    if span is None or (_number(span[1]), _number(span[2] or span[1])) != (counts.min(), counts.max()):
        yield f"people have {counts.min()} to {counts.max()} peers, but the summary has {span and span[0]!r}"


def shares_who_took_it(said: Said) -> Iterator[str]:
    """In a trial with one treated arm, the sentences give the share of the assigned who took the treatment."""
    study = said.study
    if "uptake" not in study.options or "arm" in study.data or "policy" in study.options:
        return
    stated = re.search(r"taken by (\d+)% of those assigned", said.text("explain"))
    populations = [study.present, study.present & study.compared, study.analysed]
    assigned = [people & study.assigned for people in populations]
    shares = [100 * study.complies[people].mean() for people in assigned if people.any()]
    if stated is None or min(abs(float(stated[1]) - share) for share in shares) > 0.501:
        yield f"{shares[0]:.1f}% of the assigned took the treatment, but the sentences have {stated and stated[0]!r}"


def _rounds_to(values: pd.Series, text: str) -> np.ndarray:
    """Return, for each value and each unit, whether it would be printed as the text."""
    half_a_digit = 0.5001 * 10.0 ** -len(text.partition(".")[2])
    return np.abs(np.outer(values, _UNITS) - _number(text)) <= half_a_digit


def quoted_intervals(said: Said) -> Iterator[str]:
    """Each interval quoted is that of a row of the right estimand and population, and is inconclusive if it holds 0."""
    names = ("effects", "cases_averted", "complier_effects", "subgroup_differences", "unadjusted", "factorial", "trend")
    tables = [said.result.table, *(said.views[name] for name in names if name in said.views)]
    rows = pd.concat([table for table in tables if len(table)], ignore_index=True)
    averted = rows[rows["estimand"].isin(["total", "direct", "spillover", "without_spillover"])]
    rows = pd.concat([rows, averted.assign(PCL=averted["PCL"] / 1000, PCU=averted["PCU"] / 1000)], ignore_index=True)
    quoted = 0
    for block in said.findings.split("\n\n"):
        heading, *paragraphs = (" ".join(paragraph.split()) for paragraph in block.split("\n- "))
        candidates = rows
        if paragraphs and (among := re.search(r"among (?:the )?(eligible|ineligible|everyone)", heading)):
            candidates = candidates[candidates["among"] == among[1]]
        if paragraphs and (group := re.search(r"where .* = (lower|middle|upper)", heading)):
            candidates = candidates[candidates["group"] == group[1]]
        for paragraph in paragraphs or [heading]:
            estimand = _ESTIMANDS.get(paragraph.partition(".")[0])
            of_estimand = candidates if estimand is None else candidates[candidates["estimand"] == estimand]
            for sentence in re.split(r"(?<=\.) (?=[A-Z])", paragraph):
                quoted += "95% CI" in sentence
                if sentence.startswith("The rate ratio"):
                    yield from _false_intervals(sentence, said.views["ratios"], is_effect=False)
                    continue
                yield from _false_intervals(sentence, of_estimand, is_effect=estimand not in (None, "mu"))
    if not quoted and has_interval(said.result.table).all():
        yield "the findings quote no interval"


def _false_intervals(sentence: str, rows: pd.DataFrame, is_effect: bool) -> Iterator[str]:
    for lower, upper in re.findall(rf"95% CI ({_NUMBER}) to ({_NUMBER})", sentence):
        if not (_rounds_to(rows["PCL"], lower) & _rounds_to(rows["PCU"], upper)).any():
            yield f"no such row has the interval in {sentence!r}"
        holds_zero = _number(lower) <= 0 <= _number(upper)
        is_judged = is_effect and "That evidence" not in sentence
        if is_judged and holds_zero != ("inconclusive" in sentence):
            yield f"the verdict does not follow from the interval in {sentence!r}"
    sides = re.search(rf"was ({_NUMBER})\D.* and ({_NUMBER})\D.*, a difference of ({_NUMBER})", sentence)
    if sides:
        first, second, difference = map(_number, sides.groups())
        rounding = sum(0.501 * 10.0 ** -len(text.partition(".")[2]) for text in sides.groups())
        if abs(first - second - difference) > rounding:
            yield f"the two means do not differ by the difference in {sentence!r}"


def cases_averted(said: Said) -> Iterator[str]:
    """Cases "for each 1,000 people" are of an average over people, and a person treated is one who took it."""
    study = said.study
    table = said.views.get("cases_averted")
    if table is None:
        return
    truth = Truth(study)
    table = table[has_interval(table)]
    estimates = dict(zip(rows_of(table, said.result), table["est"], strict=True))
    explanation = said.text("explain")
    paragraph = re.search(r"Cases averted\. (.*?)(?= - |$)", explanation)
    is_of_people = paragraph and re.search(r"averted for each [\d,]+ people\.", paragraph[1])
    is_qualified = paragraph and re.search(r"average|count alike|typical", paragraph[1])
    for row, total in estimates.items():
        if row.estimand != "total":
            continue
        overall = row._replace(estimand="oe")
        over_people = truth.difference(overall, over_people=True)
        if is_of_people and not is_qualified and abs(truth.difference(overall) - over_people) > 0.1 * abs(over_people):
            yield "cases are 'for each 1,000 people', but are a mean over clusters, which differs by over a tenth"
            return
        if per_person := estimates.get(row._replace(estimand="per_person_treated")):
            implied = total / 1000 / per_person
            expected = truth.extra_uptake(overall)
            if abs(implied - expected) > _error_of_uptake(study, row.group) + 0.05 * abs(expected):
                yield f"cases a person treated take {implied:.3f} more to be treated, where {expected:.3f} would be"
                return


def _error_of_uptake(study: Study, group: str) -> float:
    """Return a bound on the sampling error of the extra share treated, which is 0 where the policy fixes that share."""
    is_fixed = study.choices["design"] == "cluster-randomised" or "Type B" in study.choices["policy"]
    if is_fixed and "uptake" not in study.options:
        return 0.0
    people = study.eligible.sum() / (study.group.max() + 1 if group else 1)
    return 5 / np.sqrt(people)


def coverage_needed(said: Said) -> Iterator[str]:
    """A target is "already met" only where the table's ratio has reached it."""
    table = said.views.get("coverage_needed")
    if table is None or "ratios" not in said.views:
        return
    for record in table[table["note"].str.contains("already met")].to_dict("records"):
        ratios = said.views["ratios"].query("estimand == 'oe'")
        for column in ratios.columns.intersection(["among", "group", "outcome", "tau"]):
            ratios = ratios[ratios[column].isin([record[column]])]
        ratio = ratios.loc[ratios["theta"] == record["lowest"], "est"].iloc[0]
        if ratio > 1 - record["target"]:
            yield f"a reduction of {record['target']} is 'already met' where the ratio is {ratio:.2f}"
            return


def users_words(said: Said) -> Iterator[str]:
    """The user's names and labels stay as they were written, and nothing unfinished is printed."""
    study = said.study
    labels = study.options.get("labels", {})
    page = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", said.text("report"))).split())
    texts = {"summary": said.text("summary"), "explain": said.text("explain"), "report": page}
    for output, text in texts.items():
        if not text:
            continue
        words = [labels["treatment"]] if labels and output != "summary" else []
        if output != "explain":
            words += study.options["covariates"]
        for word in words:
            if word.lower() not in text.lower():
                yield f"{word!r} is not in the {output}"
        if labels and f"{labels['cluster']} age" in text:
            yield f"the {output} has relabelled the column 'cluster age'"
        if output != "report" and (scrap := _UNFINISHED.search(text)):
            yield f"the {output} has {scrap[0]!r}"


def ignored_options(said: Said) -> Iterator[str]:
    """A small trial says that it ignores the options of cross-fitting."""
    if said.result.settings["method"] != "small trial":
        return
    for option in said.study.options.keys() & {"weights", "bounded"}:
        if not any(option in note for note in [*said.result.settings["notes"], *said.result.diagnostics.warnings]):
            yield f"{option}= is ignored without a note"


CHECKS = (
    numbers_analysed,
    counts_in_the_summary,
    flow_of_people,
    names_of_arms,
    counts_of_peers,
    shares_who_took_it,
    quoted_intervals,
    cases_averted,
    coverage_needed,
    users_words,
    ignored_options,
)


def false_sentences(said: Said) -> list[str]:
    """Return a line for each false statement, after the name of the check that found it."""
    if not {"summary", "explain"} <= said.views.keys():
        return []
    return [f"{check.__name__}: {line}" for check in CHECKS for line in dict.fromkeys(check(said))]
