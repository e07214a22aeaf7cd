"""A look at some data before any fit."""

import dataclasses
import textwrap
import warnings
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.analysis import columns_of, study_of
from npsaci_r.data.build import build_cohort, landmarks_to_consider
from npsaci_r.data.description import opening_lines
from npsaci_r.data.formats.read import as_frame
from npsaci_r.data.imputations import imputed_frames
from npsaci_r.data.inventory import inventory
from npsaci_r.messages import NpsaciWarning, listing, require_choice
from npsaci_r.options import DECLARED, Options
from npsaci_r.outcomes import Risk
from npsaci_r.policies.tables.count_tables import MEANS
from npsaci_r.study.study import Study
from npsaci_r.support.ranges import supported_values

_WIDTH = 110


@dataclasses.dataclass(repr=False, frozen=True)
class DataCheck:
    """What `check_data` found. As text, it is what was printed."""

    lines: dict[str, str]
    notices: list[str]
    notes: list[str] = dataclasses.field(default_factory=list)
    support: dict[str, str] = dataclasses.field(default_factory=dict)
    reading: dict[str, Any] = dataclasses.field(default_factory=dict)  # as in a result's settings
    columns: pd.DataFrame | None = None  # if no roles were given
    landmarks: pd.DataFrame | None = None  # some candidates, with treatment_time

    def __str__(self) -> str:
        parts = [_labelled(self.lines)]
        if self.columns is not None:
            parts += [_table(self.columns), "Name the cluster, the outcome and the treatment to check an analysis."]
        if self.landmarks is not None and len(self.landmarks):
            parts.append(f"Candidate landmarks:\n{_table(self.landmarks)}")
        if self.support:
            parts.append(f"Policy values that the data support:\n{_labelled(self.support, '  ')}")
        for title, items in (("Notes", self.notes), ("Notices", self.notices)):
            parts += ["\n".join([f"{title}:", *(f"- {item}" for item in items)])] * bool(items)
        return "\n\n".join(parts + ["Nothing looks wrong."] * (self.columns is None and not self.notices))

    def __repr__(self) -> str:
        return f"<DataCheck with {len(self.notices)} notice{'s' * (len(self.notices) != 1)}>"


def check_data(data: Any, **options: Any) -> DataCheck:
    """Print how the data are read, what looks wrong in them, and which policy values they support. Nothing is fitted.

    It takes the arguments of `estimate`, but needs no policy or outcome. With no columns named, it lists the data's
    columns and their types. Each notice is also raised as an `NpsaciWarning`.
    """
    for name in options:
        require_choice("An argument of check_data", name, DECLARED)
    found = examine(as_frame(data), Options(**options))
    print(found)
    for notice in found.notices:
        warnings.warn(notice, NpsaciWarning, stacklevel=2)
    return found


def examine(frame: pd.DataFrame, options: Options) -> DataCheck:
    if all(getattr(options, role) is None for role in ("cluster", "time", "event", "response", "treatment")):
        notices = [each["text"] for each in frame.attrs.get("remarks", ()) if each["kind"] == "notice"]
        return DataCheck({"Rows": f"{len(frame):,}"}, notices, columns=inventory(frame))
    if options.imputation is not None:
        frames = imputed_frames(frame, options.imputation)
        found = examine(frames[0], dataclasses.replace(options, imputation=None))
        return dataclasses.replace(found, notes=[f"This is the first of {len(frames)} imputations.", *found.notes])
    landmarks = None
    if options.treatment_time is not None:
        landmarks = landmarks_to_consider(frame, columns_of(options))
        if options.landmark is None:
            advice = "Choose a landmark (--landmark) by which most treatment is over, and before most events occur."
            return DataCheck({"Rows": f"{len(frame):,}"}, [advice], landmarks=landmarks)
    if options.policy is None and options.design is None:
        cohort = build_cohort(frame, columns_of(options))
        support = supported_values(cohort)
    else:
        if options.outcome is None and options.response is None:
            options = dataclasses.replace(
                options, outcome=Risk(1 + (options.landmark or 0))
            )  # support does not depend on the outcome
        study = study_of(frame, options)
        cohort = study.cohort
        support = ({} if options.design else supported_values(cohort)) | _support_of_asked(study)
    return DataCheck(
        opening_lines(cohort.reading),
        list(cohort.notices),
        list(cohort.notes),
        support,
        cohort.reading,
        landmarks=landmarks,
    )


def _support_of_asked(study: Study) -> dict[str, str]:
    lines = {}
    for target, support in zip(study.targets, study.support, strict=True):
        grid, holds = target.policy.grid, support.holds[:, : target.mean_count]
        whole = np.logical_and.reduce(holds, axis=1)
        parts = [f"every estimand at {listing(grid[whole], 10)}"] * bool(whole.any())
        for value in np.flatnonzero(~whole):
            lacking = np.flatnonzero(~holds[value])
            means = ", ".join(MEANS[each] for each in lacking)
            parts.append(f"not {means} at {grid[value]:g} ({support.reason[value, lacking[0]]})")
        lines[f"{target}, as asked"] = "; ".join(parts[:4]) + f"; and {len(parts) - 4} more that lack support" * (
            len(parts) > 4
        )
    return lines


def _labelled(lines: dict[str, str], margin: str = "") -> str:
    indent = max(map(len, lines)) + 2
    return "\n".join(
        textwrap.fill(
            text, _WIDTH, initial_indent=margin + f"{label}:".ljust(indent), subsequent_indent=margin + " " * indent
        )
        for label, text in lines.items()
    )


def _table(table: pd.DataFrame) -> str:
    rows = [list(table.columns), *([("" if pd.isna(cell) else str(cell)) for cell in row] for row in table.to_numpy())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
