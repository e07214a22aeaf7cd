"""Columns that must agree with the clusters or with the treatment: people's ids, folds and eligibility."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.kinds.ids import Groups
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Text


def require_one_row_a_person(name: Hashable, ids: Groups, cluster: Array) -> None:
    """Refuse ids that are missing, or that repeat within a cluster.

    Args:
        name: The column of people's ids.
        ids: Its values.
        cluster: Each row's cluster, or -1.
    """
    roles.PERSON.require_known(name, (ids.codes < 0) & (cluster >= 0))
    person = cluster.astype(np.int64) * len(ids.labels) + ids.codes
    repeats = pd.Series(person).duplicated(keep=False).to_numpy() & (cluster >= 0)
    if repeats.any():
        first = repeats.argmax()
        raise InputError(
            f"The person column {name!r} repeats within a cluster in {repeats.sum():,} rows: "
            f"{listing([ids.labels[ids.codes[first]]])} is in {rows_of(person == person[first])}. The data need one "
            "row a person. If these are periods of follow-up, keep each person's last time and status, with their "
            "covariates at the start. "
            + Text("For a rate from start-stop rows, name their starts with `start=` (--start).")
        )


def require_folds_of_whole_clusters(name: Hashable, fold: Array, clusters: Groups, kept: Array) -> None:
    """Refuse folds that are missing, that split a cluster, or of which there is only one.

    Args:
        name: The column of folds.
        fold: Each row's fold, or -1.
        clusters: Each row's cluster.
        kept: The rows that are in the cohort.
    """
    roles.FOLDS.require_known(name, kept & (fold < 0))
    folds_of_cluster = pd.Series(fold[kept]).groupby(clusters.codes[kept]).nunique()
    split = folds_of_cluster.index[folds_of_cluster > 1]
    if len(split):
        raise InputError(
            f"The folds column {name!r} splits cluster {listing(clusters.labels[split])}. "
            "Everyone in a cluster must be in the same fold."
        )
    if len(np.unique(fold[kept])) < 2:
        raise InputError(f"The folds column {name!r} has one value; cross-fitting needs at least 2 folds.")


def require_the_treated_eligible(name: Hashable, eligible: Array, treatment: Array) -> None:
    """Refuse anyone who is treated but not eligible.

    Args:
        name: The column of eligibility.
        eligible: Its values, 1 or 0.
        treatment: Each row's treatment.
    """
    contradicts = (eligible == 0) & (treatment == 1)
    if contradicts.any():
        raise InputError(
            f"{contradicts.sum():,} people are treated but not eligible by column {name!r} ({rows_of(contradicts)}). "
            "Correct one of the two. If the treatment column holds a cluster's arm, give each person's own treatment."
        )
