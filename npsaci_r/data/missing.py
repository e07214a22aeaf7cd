"""Who is dropped for a missing value, and whose missing outcome is adjusted for."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text

MISSING_CHOICES = ("error", "drop", "impute", "impute+drop", "adjust", "impute+adjust")

Gaps = dict[Hashable, Array]  # by column, a mask of the rows in which it is missing


@dataclass(frozen=True)
class MissingValues:
    """The blanks in the data, sorted by what they cost.

    Args:
        membership: Those that keep someone even from being a peer: in the cluster and the treatment.
        outcome: Those in the outcome's columns, which can be adjusted for.
        others: Those in further columns that someone needs in order to be analysed.
        covariates: Those that can be imputed.
        placement: Those of `others` without which someone is no one's named peer, such as coordinates.
    """

    membership: Gaps
    outcome: Gaps
    others: Gaps
    covariates: Gaps
    placement: Gaps


@dataclass(frozen=True)
class Inclusion:
    """What became of each row.

    Args:
        included: Who is in the study at all, whatever values they lack.
        kept: Who stays in the cohort, as a peer at least.
        analysed: Who is averaged over.
        no_outcome: Who lacks an outcome, and nothing else.
        dropped: How many are not analysed because of a missing value.
        peers_only: How many of those still count as peers.
        notes: What was done, in words.
    """

    included: Array
    kept: Array
    analysed: Array
    no_outcome: Array
    dropped: int
    peers_only: int
    notes: tuple[str, ...]


def handle_missing(
    choice: str, missing: MissingValues, cluster: Array, included: Array, doubtful_blanks: Sequence[str], at_risk: Array
) -> Inclusion:
    """Return who is kept and analysed, or refuse the missing values.

    Args:
        choice: One of `MISSING_CHOICES`.
        missing: The blanks.
        cluster: Each row's cluster.
        included: The rows that are in the study at all. Blanks in the others do not matter.
        doubtful_blanks: Warnings that some blanks may not be missing values, which makes dropping them bad advice.
        at_risk: Who may be analysed. The others are mere peers, and are not dropped unless they cannot be that.
    """
    imputes = "impute" in choice
    adjusts = "adjust" in choice
    may_drop = adjusts or "drop" in choice
    required = missing.membership | missing.outcome | missing.others
    _refuse_empty_columns(required | missing.covariates)
    if not imputes:
        required |= missing.covariates
    gaps = {name: mask & included for name, mask in required.items() if mask[included].any()}
    if doubtful_blanks and not may_drop:
        raise InputError(doubtful_blanks[0])
    if gaps and not may_drop:
        raise InputError(_what_is_missing(gaps, missing, imputes))

    has_the_rest = included & at_risk & ~in_any(mask for name, mask in required.items() if name not in missing.outcome)
    no_outcome = has_the_rest & in_any(missing.outcome.values())
    is_complete = has_the_rest & ~no_outcome
    if not is_complete.any():
        raise InputError(f"Every row has a missing value in one of {listing(gaps)}.")
    analysed = has_the_rest if adjusts else is_complete
    kept = included & ~in_any(missing.membership.values()) & np.isin(cluster, cluster[analysed])
    is_no_peer = in_any((missing.membership | missing.placement).values())
    dropped = included & ~analysed & (at_risk | is_no_peer)
    peers_only = int((dropped & kept & ~in_any(missing.placement.values())).sum())

    notes = []
    if dropped.any():
        causes = [name for name in gaps if not (adjusts and name in missing.outcome)]
        template = (
            "Dropped {count:,} {count:person|people} with missing values in {names}; {peers:,} of them still "
            "{peers:counts as a peer|count as peers}."
        )
        notes.append(Notice("dropped", template, count=dropped.sum(), names=listing(causes), peers=peers_only))
    imputed_counts = {name: mask[analysed].sum() for name, mask in missing.covariates.items()}
    if imputed := [f"{name} ({count:,})" for name, count in imputed_counts.items() if count]:
        notes.append(
            Notice(
                "imputed",
                "Imputed missing values with the mean, within any training folds: {names}.",
                names=listing(imputed),
            )
        )
    return Inclusion(included, kept, analysed, no_outcome, int(dropped.sum()), peers_only, tuple(notes))


def in_any(masks: Iterable[Array]) -> Array:
    """Return the rows that are in at least one of the `masks`."""
    return np.asarray(np.any(list(masks), axis=0))


def _refuse_empty_columns(gaps: Gaps) -> None:
    for name, mask in gaps.items():
        if mask.all():
            raise InputError(f"Column {name!r} is missing in all {len(mask):,} rows.")


def _what_is_missing(gaps: Gaps, missing: MissingValues, imputes: bool) -> Text:
    """Return the error that counts the blanks, and offers each choice that would deal with some of them."""
    counts = "; ".join(f"{name!r} has {mask.sum():,} missing ({rows_of(mask)})" for name, mask in gaps.items())
    prefix = "impute+" if imputes else ""
    advice = Text("`missing='{prefix}drop'` to drop those people", prefix=prefix)
    if gaps.keys() & missing.outcome.keys():
        template = "`missing='{prefix}adjust'` to adjust for outcomes that are missing at random, or "
        advice = Text(template, prefix=prefix) + advice
    if gaps.keys() & missing.covariates.keys():
        advice += Text(", or `missing='impute'` to impute covariates")
    return Text("Missing values: {counts}. Use {advice} (--missing).", counts=counts, advice=advice)
