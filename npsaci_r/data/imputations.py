"""Stacked imputations, as mice, SAS, SPSS and Stata write them."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from npsaci_r.data import roles
from npsaci_r.data.kinds.categories import read_values
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.source import require_column
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Text

_NAMES = re.compile(r"(?i)[._]*(imp|imputation|imputation.?(no|number|id)|mi_m|mj|impno|imputationn?r)_*")


def imputed_frames(frame: pd.DataFrame, name: Hashable) -> list[pd.DataFrame]:
    """One for each imputation. Number 0 is the original data, and is left out."""
    require_column(frame, name, "imputation")
    codes, values = read_values(frame[name])
    roles.IMPUTATION.require_known(name, codes < 0)
    imputed = [code for code, value in enumerate(values) if value != 0]
    counts = np.bincount(codes)
    if len(imputed) < 2:
        raise InputError(f"Pooling needs at least 2 imputations, but column {name!r} has only {listing(values)}.")
    if np.ptp(counts[imputed]) or counts[imputed[0]] < counts.max():
        raise InputError(
            f"Each imputation must hold every row, but column {name!r} numbers sets of {listing(counts.tolist())} "
            "rows. In Stata, run `mi convert flong` before saving."
        )
    return [frame[codes == code].drop(columns=name).reset_index(drop=True) for code in imputed]


def refuse_stacked_imputations(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        if _NAMES.fullmatch(str(name)):
            numbers, unreadable = parse_numbers(column)
            values, counts = np.unique(numbers, return_counts=True)
            is_numbered = not unreadable.any() and values[0] in (0, 1) and (np.diff(values) == 1).all()
            if (
                is_numbered
                and len(values) > 1
                and np.ptp(counts[values > 0]) == 0
                and (values[-1] > 1 or not np.ptp(counts))
            ):
                template = (
                    "Column {name!r} numbers {count} copies of the data, as stacked imputations do, and each copy "
                    "would count as other people. Give `imputation={name!r}` (--imputation) to pool them."
                )
                raise InputError(Text(template, name=name, count=len(values)))
