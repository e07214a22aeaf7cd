"""What CONSORT's extension for cluster trials asks for: the flow of people, the baseline, and the ICC.

Each is a view that gives numbers, or with `formatted`, the same table of text as the report has.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.messages import require_flag
from npsaci_r.presentation.cells import Table
from npsaci_r.presentation.parts import Part, at, first_row, parts_of
from npsaci_r.presentation.words.labels import LabelledWording
from npsaci_r.presentation.words.numbers import capital, fixed
from npsaci_r.presentation.words.terms import design_of
from npsaci_r.results.settings import Settings
from npsaci_r.results.views.methods import Views
from npsaci_r.results.views.stored import has_table, stored_table
from npsaci_r.study.attrition import INELIGIBLE, REASONS, UNKNOWN
from npsaci_r.text import Text
from npsaci_r.trials.baseline import CLUSTER_SIZE
from npsaci_r.view_table import COUNTED_TRIAL

REASONS_IN_WORDS = {
    "before_landmark": Text("no longer at risk at the landmark"),
    "no_one_eligible": Text("no one in the <cluster> was eligible"),
    "not_at_risk": Text("not at risk"),
    "missing_outcome": Text("outcome missing"),
    "missing_other": Text("another value missing"),
    "incomplete_stratum": Text("stratum lacked an arm"),
    "zero_weight": Text("sampling weight of 0"),
}
_INDENT = "\N{EM SPACE}"  # which Markdown and HTML keep
_NOT_DEFINED = "\N{EN DASH}"


def flow(result: Views, formatted: bool = False) -> pd.DataFrame:
    """For a trial: each arm's `clusters` and `people`, how many were `analysed`, and in how many clusters.

    A further column counts each reason for leaving someone out, so that `people` is `analysed` plus those. Every row of
    the data is counted once. Where people were randomised within clusters, the arms are the treatments.

    Args:
        formatted: Give a table of text for a manuscript, and not numbers.
    """
    if require_flag("formatted", formatted):
        return _as_frame(flow_for_manuscript(result))
    table = pd.DataFrame(result.settings.attrition)
    return table.drop(columns=[why for why in REASONS if why != "missing_outcome" and not table[why].any()])


def baseline(result: Views, formatted: bool = False) -> pd.DataFrame:
    """For a trial: the covariates and subgroups of those analysed, by arm, at the `level` of people and of clusters.

    A row has the `n` known values, with their `mean` and `sd`; for a `category`, its `count`, and its share as `mean`.
    `smd` is the standardised difference from the first arm. At the level of clusters, a covariate that varies within
    them is each one's mean, and `is_of_clusters` is false. Nothing is weighted.

    Args:
        formatted: Give a table of text for a manuscript, and not numbers.
    """
    if require_flag("formatted", formatted):
        return _as_frame(baseline_for_manuscript(result))
    return stored_table(result, "baseline").copy()


def icc(result: Views, by_arm: bool = False, formatted: bool = False) -> pd.DataFrame:
    """For a trial: each outcome's intracluster correlation `est` within arms, with its limits `PCL` and `PCU`.

    `cv` is the coefficient of variation of the clusters' true means, and `design_effect` is that of randomising whole
    clusters of these sizes. `plan_trial` takes `est` as its `icc`, and `cv`, `sd`, `cluster_size` and `size_cv` by
    their names. All are of the eligible people who were analysed, without weights or covariates.

    Args:
        by_arm: Give a row for each arm, and not one pooled over them.
        formatted: Give a table of text for a manuscript, and not numbers.
    """
    by_arm = require_flag("by_arm", by_arm)
    if require_flag("formatted", formatted):
        return _as_frame(icc_for_manuscript(parts_of(result), by_arm))
    rows = at(stored_table(result, "icc"), is_pooled=not by_arm).reset_index(drop=True)
    return rows.drop(columns=["is_pooled"] if by_arm else ["is_pooled", "arm"])


def tables(parts: list[Part]) -> Iterator[Table]:
    """Yield the report's tables of a trial. Results of earlier releases have none."""
    result = parts[0].whole
    if has_flow(result):
        yield flow_for_manuscript(result)
    if has_table(result, "baseline"):
        yield baseline_for_manuscript(result)
    if has_table(result, "icc"):
        yield icc_for_manuscript(parts, by_arm=True)


def has_flow(result: Views) -> bool:
    """Return whether a result is of a trial, and holds its counts by arm."""
    return COUNTED_TRIAL.in_result(result)


def randomises_clusters(settings: Settings) -> bool:
    """Return whether the arms are of whole clusters, so that their numbers of clusters add up."""
    return design_of(settings) in ("ClusterRandomized", "TwoStage")


def arm_heading(settings: Settings, arm: str) -> Text:
    """Return what an arm is called in a manuscript. Codes for the treatment, such as 0 and 1, are put into words."""
    if arm == UNKNOWN:
        return Text("Arm not recorded")
    if arm == INELIGIBLE:
        return Text("Not eligible")
    if settings.named_arms or design_of(settings) == "TwoStage":
        return Text("{arm}", arm=arm) if any(map(str.isalpha, arm)) else Text("Arm {arm}", arm=arm)
    if arm.lower() not in ("0", "1", "2", "no", "yes", "n", "y", "false", "true"):
        return Text("{arm}", arm=arm)
    is_treated = arm == ((settings.reading or {})["treatment"]["yes"] or "1")
    return Text("<Treatment>" if is_treated else "Control")


def flow_for_manuscript(result: Views) -> Table:
    """Return the flow as a table of finished words, with a column for each arm."""
    settings = result.settings
    counts = flow(result)

    def line(label: str, column: str) -> list[str]:
        return [label, *(f"{count:,}" for count in counts[column])]

    rows = [line(Text("<Clusters>"), "clusters"), line("People", "people"), ["People not analysed"]]
    rows += [line(capital(REASONS_IN_WORDS[why]), why) for why in REASONS if why in counts]
    rows += [["Analysed"], line(Text("<Clusters>"), "clusters_analysed"), line("People", "analysed")]
    notes: list[str] = []
    if not randomises_clusters(settings):
        notes.append(Text("People were randomised within <clusters>, so a <cluster> may count in several columns."))
    if (settings.reading or {}).get("unobserved"):
        notes.append("The estimates adjust for the missing outcomes, using those people's covariates.")
    header = ["", *(arm_heading(settings, arm) for arm in counts["arm"])]
    table = Table(Text("<Clusters> and people, by arm"), header, [["In the data"], *rows], notes)
    return table.worded(LabelledWording(settings))


def baseline_for_manuscript(result: Views) -> Table:
    """Return the baseline as a table of finished words. Each covariate stands once, at the level that it has."""
    settings = result.settings
    table = baseline(result)
    first, *others = (arm_heading(settings, arm) for arm in table["arm"].unique())
    # A column of differences for each arm would not fit a page.
    difference = "Largest SMD" if len(others) > 1 else "SMD"
    body: list[list[str]] = []
    for heading, level in ((Text("<Clusters>"), "clusters"), (Text("People"), "people")):
        rows = at(table, level=level, is_of_clusters=level == "clusters")
        body.append([heading])
        body.append(["Number", *_numbers_analysed(table, level), ""])
        for _, of_covariate in rows.groupby("covariate", sort=False):
            body += _covariate_lines(of_covariate)
    note = Text(
        "Of those analysed. SMD: standardised mean difference, against {first}. Percentages are of the known values.",
        first=first,
    )
    caption = "Characteristics at baseline"
    return Table(caption, ["", first, *others, difference], body, [note]).worded(LabelledWording(settings))


def _numbers_analysed(table: pd.DataFrame, level: str) -> list[str]:
    sizes = at(table, level="clusters", covariate=CLUSTER_SIZE).drop_duplicates("arm")
    counts = sizes["n"] if level == "clusters" else sizes["n"] * sizes["mean"].fillna(0)
    return [f"{count:,.0f}" for count in counts]


def _covariate_lines(rows: pd.DataFrame) -> Iterator[list[str]]:
    """Yield the lines of one covariate: one for a number or an indicator, and otherwise one for each category too."""
    name = first_row(rows).covariate
    categories = dict(list(rows.groupby("category", sort=False)))
    by_arm = next(iter(categories.values()))
    if list(categories) == [""]:
        label = Text("People in a <cluster>") if name == CLUSTER_SIZE else name
        decimals = _decimals(rows["sd"].max())
        cells = [f"{_number(row.mean, decimals)} ({_number(row.sd, decimals)})" for row in rows.itertuples()]
        yield [label + ", mean (SD)", *cells, _largest_difference(rows)]
    elif list(categories) == ["1"]:
        yield [f"{name}, n (%)", *_counts(rows), _largest_difference(rows)]
    else:
        yield [f"{name}, n (%)", *[""] * (len(by_arm) + 1)]
        for category, of_category in categories.items():
            yield [f"{_INDENT}{category}", *_counts(of_category), _largest_difference(of_category)]
    if by_arm["missing"].any():
        yield [f"{_INDENT}missing", *(f"{count:,.0f}" for count in by_arm["missing"]), ""]


def _counts(rows: pd.DataFrame) -> list[str]:
    return [
        f"{count:,.0f} ({_number(100 * share, 1)})" for count, share in zip(rows["count"], rows["mean"], strict=True)
    ]


def _largest_difference(rows: pd.DataFrame) -> str:
    return _number(max(rows["smd"].dropna(), key=abs, default=np.nan), 2)


def _decimals(sd: float) -> int:
    """Return enough decimals for two digits of a standard deviation, and at least one below 100."""
    if not sd > 0:
        return 1
    return 0 if sd >= 100 else int(np.clip(1 - np.floor(np.log10(sd)), 1, 8))


def _number(value: float, decimals: int) -> str:
    return _NOT_DEFINED if np.isnan(value) else fixed(round(value, decimals), decimals, ",")


def icc_for_manuscript(parts: list[Part], by_arm: bool) -> Table:
    """Return each outcome's ICC at its main time, as a table of finished words."""
    result = parts[0].whole
    body: list[list[str]] = []
    for part in {part.outcome: part for part in parts}.values():
        rows = at(stored_table(result, "icc"), outcome=part.outcome, tau=part.main_tau)
        outcome = capital(part.measure.at(part.main_tau))
        pooled = first_row(at(rows, is_pooled=True))
        if by_arm:
            body += [[outcome], _icc_line("Pooled within arms", pooled)]
            of_arms = at(rows, is_pooled=False).itertuples()
            body += [_icc_line(arm_heading(result.settings, row.arm), row) for row in of_arms]
        else:
            body.append(_icc_line(outcome, pooled))
    header = ["", f"ICC ({parts[0].level} CI)", "Coefficient of variation", "Design effect"]
    note = Text(
        "ICC: intracluster correlation, without covariates. The coefficient of variation is that of the <clusters>' "
        "true means. The design effect is that of randomising whole <clusters> of these sizes."
    )
    return Table("Clustering of the outcome", header, body, [note]).worded(parts[0].wording)


def _icc_line(label: str, row: Any) -> list[str]:
    interval = _NOT_DEFINED
    if not np.isnan(row.est):
        interval = f"{fixed(row.est, 3)} ({fixed(row.PCL, 3)}, {fixed(row.PCU, 3)})"
    return [label, interval, _number(row.cv, 2), _number(row.design_effect, 2)]


def _as_frame(table: Table) -> pd.DataFrame:
    """Return a table of text as a data frame. A heading's other cells are empty, and the rows under it are indented."""
    rows = []
    indent = ""
    for label, *cells in table.rows:
        if cells:
            rows.append([indent + label, *cells])
        else:
            rows.append([label, *[""] * (len(table.header) - 1)])
            indent = _INDENT
    # A console aligns text to the right, which would hide the indents.
    width = max(len(table.caption), *(len(row[0]) for row in rows))
    return pd.DataFrame(
        [[label.ljust(width), *cells] for label, *cells in rows], columns=[table.caption, *table.header[1:]]
    )
