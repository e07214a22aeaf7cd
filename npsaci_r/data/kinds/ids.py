"""Columns of ids: of clusters, people, strata, folds or households. Text is never read as a number."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.base import Kind
from npsaci_r.data.kinds.codes import look_among_labels
from npsaci_r.data.kinds.labels import rounded_ids, spelled_alike
from npsaci_r.data.parsing.text import as_text, rows_of, spelled
from npsaci_r.data.source import Source
from npsaci_r.text import Notice


class Groups(NamedTuple):
    """Rows put into groups. `codes` has each row's position in `labels`, or -1 if it is missing."""

    codes: Array
    labels: Array


@dataclass(frozen=True, kw_only=True)
class Id(Kind):
    """A column whose values only say which rows belong together.

    Args:
        singular: What one id names, such as "stratum".
        plural: The same for several.
        is_shared: Whether many rows have one id. If not, the checks are needless: a code for missing, or an id that
            was rounded, would repeat, and that is refused.
    """

    singular: str
    plural: str
    is_shared: bool = True

    def read(self, source: Source, name: Hashable) -> Groups:
        """Return the groups of the column `name`, and leave any warnings with the `source`."""
        groups = read_groups(source.used[name])
        if self.is_shared:
            source.warn(name, spelled_alike(name, *groups, self.plural))
            source.warn(name, rounded_ids(name, *groups, self.plural))
            look_among_labels(source, name, *groups, "one " + self.singular, unknown_is_fair=False)
            source.doubt_blanks(name, self._blanks_for_ditto(name, groups.codes))
        return groups

    def _blanks_for_ditto(self, name: Hashable, codes: Array) -> Notice | None:
        """Merged cells, once saved as text, name each group in its first row alone."""
        named = codes[codes >= 0]
        if codes[0] < 0 or len(named) > 0.8 * len(codes) or len(pd.unique(named)) < len(named):
            return None
        return Notice(
            "blanks-for-ditto",
            "{subject} names each {group} once and has {count:,} missing ({rows}). The blanks may repeat the cell "
            "above, as merged cells do. If so, fill them in.",
            name=name,
            subject=self.subject(name),
            group=self.singular,
            count=(codes < 0).sum(),
            rows=rows_of(codes < 0),
        )


def read_groups(column: pd.Series) -> Groups:
    """Return the groups of a `column`, with their labels sorted, and check nothing."""
    if not pd.api.types.is_numeric_dtype(column):
        column = as_text(column)
    elif pd.api.types.is_float_dtype(column):
        column = pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    codes, labels = pd.factorize(column, sort=True)
    return Groups(codes, np.asarray(labels, dtype=object))


def joined_groups(parts: Sequence[Groups]) -> Groups:
    """Return the groups that the `parts` name together, such as a site and a village, with labels such as "2/14"."""
    outer = parts[0]
    for inner in parts[1:]:
        is_known = (outer.codes >= 0) & (inner.codes >= 0)
        inner_count = len(inner.labels)
        pair_of_row = outer.codes[is_known].astype(np.int64) * inner_count + inner.codes[is_known]
        pairs, positions = np.unique(pair_of_row, return_inverse=True)
        codes = np.full(len(is_known), -1)
        codes[is_known] = positions
        labels = [
            f"{spelled(outer.labels[pair // inner_count])}/{spelled(inner.labels[pair % inner_count])}"
            for pair in pairs
        ]
        outer = Groups(codes, np.array(labels, dtype=object))
    return outer


def comparable_ids(column: pd.Series) -> pd.Series:
    """Return the ids of a `column` in one spelling, for matching between files: 12, 12.0 and "12" are the same."""
    codes, labels = pd.factorize(column)
    text = as_text(pd.Series(labels).astype(object)).str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
    return pd.Series(text.array.take(codes, allow_fill=True))
