"""Who is dropped for a missing value, and whose missing outcome is adjusted for."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.messages import InputError, listing

MISSING_CHOICES = ("error", "drop", "impute", "impute+drop", "adjust", "impute+adjust")

Gaps = dict[Hashable, Array]  # by column, the rows in which it is missing


@dataclass(frozen=True)
class Inclusion:
    """Masks of rows, and notes on what was done."""

    kept: Array  # as peers at least
    analysed: Array
    no_outcome: Array  # those who lack nothing else
    dropped: int
    notes: tuple[str, ...]


def handle_missing(
    choice: str,
    cluster: Array,
    membership: Gaps,
    outcome: Gaps,
    covariates: Gaps,
    other_causes: list[str],
    others: Gaps,
    included: Array,
) -> Inclusion:
    """Only `included` rows matter. `others` are further columns that someone needs in order to be analysed.

    `other_causes` say that some blanks may not be missing values at all, which makes dropping them bad advice.
    """
    for name, mask in {**membership, **outcome, **others, **covariates}.items():
        if mask.all():
            raise InputError(f"Column {name!r} is missing in all {len(mask):,} rows.")
    impute, adjust = "impute" in choice, "adjust" in choice
    drop = adjust or "drop" in choice
    required = {**membership, **outcome, **others, **({} if impute else covariates)}
    gaps = {name: mask & included for name, mask in required.items() if mask[included].any()}
    if other_causes and not drop:
        raise InputError(other_causes[0])
    if gaps and not drop:
        found = "; ".join(f"{name!r} has {mask.sum():,} missing ({rows_of(mask)})" for name, mask in gaps.items())
        first = "impute+" * impute
        advice = f"missing='{first}adjust' to adjust for outcomes that are missing at random, or "
        advice = advice * bool(gaps.keys() & outcome.keys()) + f"missing='{first}drop' to drop those people"
        advice += ", or missing='impute' to impute covariates" if gaps.keys() & covariates.keys() else ""
        raise InputError(f"Missing values: {found}. Use {advice} (--missing).")

    complete = included & ~np.any([mask for name, mask in required.items() if name not in outcome], axis=0)
    no_outcome = complete & np.any(list(outcome.values()), axis=0)
    if not (complete & ~no_outcome).any():
        raise InputError(f"Every row has a missing value in one of {listing(gaps)}.")
    analysed = complete if adjust else complete & ~no_outcome
    kept = included & ~np.any(list(membership.values()), axis=0) & np.isin(cluster, cluster[analysed])
    notes = []
    if (dropped := included & ~analysed).any():
        notes.append(
            f"Dropped {dropped.sum():,} people with missing values in "
            f"{listing(name for name in gaps if not adjust or name not in outcome)}; "
            f"{(kept & dropped).sum():,} of them still count as peers."
        )
    if imputed := [
        f"{name} ({(mask & analysed).sum():,})" for name, mask in covariates.items() if mask[analysed].any()
    ]:
        notes.append(f"Imputed missing values within training folds: {listing(imputed)}.")
    return Inclusion(kept, analysed, no_outcome, int(dropped.sum()), tuple(notes))
