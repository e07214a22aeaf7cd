"""Stacked imputations, as mice, SAS, SPSS and Stata write them."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.kinds.categories import read_values
from npsaci_r.data.parsing.text import as_number, as_text, spelled
from npsaci_r.data.source import require_column
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Text

MOST_IMPUTATIONS = 1_000
_FEWEST_ROWS = 4  # in one imputation
# R's read.csv puts an X before a name such as _Imputation_.
_NAMES = re.compile(r"(?i)(x(?=[._]))?[._]*(imp(utation)?.?(no|n?r|num|number|id)?|mi_m|mj)_*")
_ORIGINAL = re.compile(r"(?i)orig|initial|oorspronk|observed|unimputed|incomplete|raw")


def imputed_frames(frame: pd.DataFrame, name: Hashable) -> list[pd.DataFrame]:
    """Return a frame for each imputation. The original data, numbered 0 or labelled as such, are left out.

    Args:
        frame: The imputations, stacked.
        name: The column that numbers them.
    """
    require_column(frame, name, "imputation")
    codes, values = _numbered(frame[name])
    roles.IMPUTATION.require_known(name, codes < 0)
    imputed = [code for code, value in enumerate(values) if value != 0]
    counts = np.bincount(codes)
    if len(imputed) < 2:
        raise InputError(f"Pooling needs at least 2 imputations, but column {name!r} has only {listing(values)}.")
    if len(imputed) > MOST_IMPUTATIONS or counts.max() < _FEWEST_ROWS:
        template = (
            "Column {name!r} has {count:,} values in {rows:,} rows, so it looks like an id. `imputation=` "
            "(--imputation) names the column that numbers whole copies of the data, for at most {most:,} imputations."
        )
        raise InputError(Text(template, name=name, count=len(values), rows=len(frame), most=MOST_IMPUTATIONS))
    if np.ptp(counts[imputed]) or counts[imputed[0]] < counts.max():
        raise InputError(
            f"Each imputation must hold every row, but column {name!r} numbers sets of {listing(counts.tolist())} "
            "rows. In Stata, run `mi convert flong` before saving."
        )
    frames = [frame[codes == code].drop(columns=name).reset_index(drop=True) for code in imputed]
    _refuse_unimputed(name, frames, values[imputed])
    return frames


def refuse_stacked_imputations(frame: pd.DataFrame) -> None:
    """Refuse a `frame` in which a column, named as these programs name it, numbers copies of the same size."""
    for name, column in frame.items():
        if not _NAMES.fullmatch(str(name)):
            continue
        codes, values = _numbered(column)
        if (codes >= 0).all() and _numbers_copies(values, np.bincount(codes)):
            template = (
                "Column {name!r} numbers {count} copies of the data, as stacked imputations do, and each copy would "
                "count as other people. Give `imputation={name!r}` (--imputation) to pool them."
            )
            raise InputError(Text(template, name=name, count=len(values)))


def _numbered(column: pd.Series) -> tuple[Array, Array]:
    """Return each row's code and each code's value, with 0 for a label such as SPSS's "Original data"."""
    codes, values = read_values(column)
    if values.dtype != object:
        return codes, values
    originals = [label for label in values if _ORIGINAL.search(label)]
    text = as_text(column)
    codes, values = read_values(text.mask(text.isin(originals), "0"))
    return codes, np.array([0 if as_number(value) == 0 else value for value in values], dtype=values.dtype)


def _numbers_copies(values: Array, counts: Array) -> bool:
    if values.dtype == object or len(values) < 2 or values[0] not in (0, 1) or (np.diff(values) != 1).any():
        return False
    # With only 0 and 1, it could as well be a yes/no column.
    return bool(np.ptp(counts[values > 0]) == 0 and (values[-1] > 1 or np.ptp(counts) == 0))


def _refuse_unimputed(name: Hashable, frames: list[pd.DataFrame], values: Array) -> None:
    """Refuse a set that alone has blanks in some column, as the original data have."""
    blanks = np.array([[_has_blanks(column) for _, column in frame.items()] for frame in frames])
    in_one_alone = blanks.sum(axis=0) == 1
    suspects = np.flatnonzero(blanks[:, in_one_alone].any(axis=1))
    if len(suspects) == 1 and suspects[0] in (0, len(frames) - 1):
        raise InputError(
            f"Imputation {spelled(values[suspects[0]])} has missing values in "
            f"{listing(frames[0].columns[in_one_alone])}, and no other has, so it looks like the original data. Number "
            f"it 0 in column {name!r}, or leave it out."
        )


def _has_blanks(column: pd.Series) -> bool:
    is_text = isinstance(column.iloc[0], str)
    return bool((as_text(column) if is_text else column).isna().any())
