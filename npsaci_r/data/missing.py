"""Who is dropped for a missing value."""

from collections.abc import Hashable

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.messages import InputError, listing

MISSING_CHOICES = ("error", "drop", "impute", "impute+drop")


def handle_missing(
    choice: str,
    cluster: Array,
    membership: dict[Hashable, Array],
    outcome: dict[Hashable, Array],
    covariates: dict[Hashable, Array],
    other_causes: list[str],
) -> tuple[Array, Array, tuple[str, ...]]:
    """Masks of the rows kept (as peers at least) and the rows analysed, and notes on what was done.

    `other_causes` say that some blanks may not be missing values at all, which makes dropping them bad advice.
    """
    for name, mask in {**membership, **outcome, **covariates}.items():
        if mask.all():
            raise InputError(f"Column {name!r} is missing in all {len(mask):,} rows.")
    impute, drop = "impute" in choice, "drop" in choice
    required = {**membership, **outcome, **({} if impute else covariates)}
    gaps = {name: mask for name, mask in required.items() if mask.any()}
    if other_causes and not drop:
        raise InputError(other_causes[0])
    if gaps and not drop:
        found = "; ".join(f"{name!r} has {mask.sum():,} missing ({rows_of(mask)})" for name, mask in gaps.items())
        advice = "missing='impute+drop' to drop those people" if impute else "missing='drop' to drop those people"
        advice += ", or missing='impute' to impute covariates" if gaps.keys() & covariates.keys() else ""
        raise InputError(f"Missing values: {found}. Use {advice} (--missing).")

    analysed = ~np.any(list(required.values()), axis=0)
    if not analysed.any():
        raise InputError(f"Every row has a missing value in one of {listing(gaps)}.")
    kept = ~np.any(list(membership.values()), axis=0) & np.isin(cluster, cluster[analysed])
    notes = []
    if gaps:
        notes.append(
            f"Dropped {(~analysed).sum():,} people with missing values in {listing(gaps)}; "
            f"{(kept & ~analysed).sum():,} of them still count as peers."
        )
    if imputed := [
        f"{name} ({(mask & analysed).sum():,})" for name, mask in covariates.items() if mask[analysed].any()
    ]:
        notes.append(f"Imputed missing values within training folds: {listing(imputed)}.")
    return kept, analysed, tuple(notes)
