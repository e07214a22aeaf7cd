"""A look at some data before any fit."""

import dataclasses
import textwrap
import warnings
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.build import landmarks_to_consider
from npsaci_r.data.description import opening_lines
from npsaci_r.data.formats.read import as_frame
from npsaci_r.data.imputations import imputed_frames
from npsaci_r.data.inventory import inventory
from npsaci_r.identification.copies import study_without_copies
from npsaci_r.identification.stage import identified
from npsaci_r.messages import InputError, NpsaciWarning, listing, require_choice
from npsaci_r.options import DECLARED, Options
from npsaci_r.policies.tables.count_tables import MEANS
from npsaci_r.study.building import columns_of
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.support.ranges import supported_values
from npsaci_r.text import Notice, shown

_WIDTH = 110
_MAIN_ROLES = ("cluster", "time", "event", "response", "treatment")
_MOST_CLAUSES = 4


@dataclasses.dataclass(repr=False, frozen=True)
class DataCheck:
    """What `check_data` found. As text, it is what was printed.

    Args:
        lines: How the data were read, by the label of each line.
        notices: What looks wrong in them, and what they cannot answer.
        notes: What else the user should know.
        support: For each family of policies, the values that the data support.
        reading: What was read, as in a result's settings.
        columns: The data's columns and their types, if no roles were given.
        landmarks: Some candidates for the landmark, if `treatment_time` was given.
    """

    lines: dict[str, str]
    notices: list[str]
    notes: list[str] = dataclasses.field(default_factory=list)
    support: dict[str, str] = dataclasses.field(default_factory=dict)
    reading: dict[str, Any] = dataclasses.field(default_factory=dict)
    columns: pd.DataFrame | None = None
    landmarks: pd.DataFrame | None = None

    def __str__(self) -> str:
        paragraphs = [_labelled(self.lines)]
        if self.columns is not None:
            paragraphs.append(_table(self.columns))
            paragraphs.append("Name the cluster, the outcome and the treatment to check an analysis.")
        if self.landmarks is not None and len(self.landmarks):
            paragraphs.append(f"Candidate landmarks:\n{_table(self.landmarks)}")
        if self.support:
            paragraphs.append(f"Policy values that the data support:\n{_labelled(self.support, '  ')}")
        if self.notes:
            paragraphs.append(_bulleted("Notes", self.notes))
        if self.notices:
            paragraphs.append(_bulleted("Notices", self.notices))
        elif self.columns is None:
            paragraphs.append("Nothing looks wrong.")
        return "\n\n".join(paragraphs)

    def __repr__(self) -> str:
        noun = "notice" if len(self.notices) == 1 else "notices"
        return f"<DataCheck with {len(self.notices)} {noun}>"


def check_data(data: Any, **options: Any) -> DataCheck:
    """Print how the data are read, what looks wrong in them, and which policy values they support. Nothing is fitted.

    It runs the checks that come before every estimator. Each notice is also raised as an `NpsaciWarning`.

    Args:
        data: The data, as for `estimate`.
        options: Any arguments of `estimate`. The policy and the outcome may be left out. With no columns named, it
            lists the data's columns and their types.
    """
    for name in options:
        require_choice("An argument of check_data", name, DECLARED)
    check = examine(as_frame(data), Options(**options))
    print(check)
    for notice in check.notices:
        warnings.warn(NpsaciWarning(notice), stacklevel=2)
    return check


def examine(frame: pd.DataFrame, options: Options) -> DataCheck:
    """Return what `check_data` prints, for this frame and these arguments."""
    if all(getattr(options, role) is None for role in _MAIN_ROLES):
        notices = [remark["text"] for remark in frame.attrs.get("remarks", ()) if remark["kind"] == "notice"]
        return DataCheck({"Rows": f"{len(frame):,}"}, notices, columns=inventory(frame))
    if options.imputation is not None:
        return _of_first_imputation(frame, options)

    landmarks = None
    if options.treatment_time is not None:
        landmarks = landmarks_to_consider(frame, columns_of(options))
        if options.landmark is None:
            advice = Notice(
                "no-landmark",
                "Choose a landmark (--landmark) by which most <treatment> is over, and before most events occur.",
            )
            return DataCheck({"Rows": f"{len(frame):,}"}, [advice], landmarks=landmarks)

    study = study_without_copies(frame, options, may_be_open=True)
    cohort = study.cohort
    support = supported_values(cohort) if study.assignment is None else {}
    try:
        identified(study)
    except InputError as refusal:
        # How the data were read is often what explains a refusal, so it is still shown.
        study.findings.warnings.append(Notice("refused", "An analysis would stop here. {refusal}", refusal=refusal))
    else:
        support |= _support_of_asked(study)
    notices = [*cohort.notices, *study.findings.warnings]
    return DataCheck(opening_lines(cohort.reading), notices, study.notes, support, cohort.reading, landmarks=landmarks)


def _of_first_imputation(frame: pd.DataFrame, options: Options) -> DataCheck:
    frames = imputed_frames(frame, options.imputation)
    check = examine(frames[0], dataclasses.replace(options, imputation=None))
    note = Notice("first-imputation", "This is the first of {count} imputations.", count=len(frames))
    return dataclasses.replace(check, notes=[note, *check.notes])


def _support_of_asked(study: Study) -> dict[str, str]:
    lines = {}
    for target, support, withheld in zip(study.targets, study.support, study.withheld, strict=True):
        # The mask is empty if no outcome was asked about, but the exposures' support needs none.
        reasons = np.dstack([support.reason, withheld.reason])
        first = (reasons != "").argmax(axis=2, keepdims=True)
        lines[f"{target}, as asked"] = _support_in_words(target, np.take_along_axis(reasons, first, axis=2)[..., 0])
    return lines


def _support_in_words(target: Target, reason: Array) -> str:
    """Return the values at which all of a target's means are supported, and what the others lack.

    Args:
        target: The population and the policy.
        reason: Why each mean is unsupported at some time, or "", as (values, 3).
    """
    values = np.array(target.policy.value_names)
    holds = reason[:, : target.mean_count] == ""
    all_hold = holds.all(axis=1)
    clauses = []
    if all_hold.any():
        clauses.append(f"every estimand at {listing(values[all_hold], 10)}")
    for value in np.flatnonzero(~all_hold):
        lacking = np.flatnonzero(~holds[value])
        means = ", ".join(MEANS[mean] for mean in lacking)
        clauses.append(f"not {means} at {values[value]} ({reason[value, lacking[0]]})")
    if len(clauses) > _MOST_CLAUSES:
        clauses[_MOST_CLAUSES:] = [f"and {len(clauses) - _MOST_CLAUSES} more that lack support"]
    return "; ".join(clauses)


def _bulleted(title: str, items: list[str]) -> str:
    return "\n".join([f"{title}:", *(f"- {shown(item)}" for item in items)])


def _labelled(lines: dict[str, str], margin: str = "") -> str:
    """Return the lines wrapped, with their labels in a column of their own."""
    indent = max(map(len, lines)) + 2
    wrapped = []
    for label, text in lines.items():
        heading = margin + f"{label}:".ljust(indent)
        wrapped.append(textwrap.fill(shown(text), _WIDTH, initial_indent=heading, subsequent_indent=" " * len(heading)))
    return "\n".join(wrapped)


def _table(table: pd.DataFrame) -> str:
    rows = [list(table.columns)]
    for row in table.to_numpy():
        rows.append(["" if pd.isna(cell) else str(cell) for cell in row])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
