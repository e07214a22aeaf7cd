"""An order of the rows that depends on their content alone, so that shuffling or renaming changes no estimate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array, starts_of


def canonical_order(cluster: Array, columns: Sequence[Array], tie_breakers: Sequence[Array] = ()) -> Array:
    """Return the positions of the rows in order, cluster by cluster.

    Rows are ranked by their values, and clusters by the ranks of their members.

    Args:
        cluster: Each row's cluster, as a whole number. Which number a cluster has does not matter.
        columns: The values, each as (rows,) or (rows, columns).
        tie_breakers: Further values, which order only what `columns` leave interchangeable. So giving them changes
            no fit.
    """
    rank = _ranks(columns)
    rankings = [rank]  # from the least decisive to the most
    if len(tie_breakers):
        rankings.insert(0, _ranks([rank, *tie_breakers]))
    by_cluster = np.argsort(cluster.astype(np.int64) * len(rank) + rankings[0], kind="stable")
    sizes = np.unique(cluster, return_counts=True)[1]
    starts = starts_of(sizes)

    cluster_order = list(range(len(sizes)))
    first_byte = (4 * starts).tolist()
    for ranking in rankings:
        # As bytes, with the most significant first, lists of whole numbers sort as they would themselves.
        as_bytes = ranking[by_cluster].astype(">u4").tobytes()
        cluster_order.sort(key=lambda position: as_bytes[first_byte[position] : first_byte[position + 1]])

    ordered_sizes = sizes[cluster_order]
    shifts = starts[cluster_order] - starts_of(ordered_sizes)[:-1]
    return by_cluster[np.arange(len(by_cluster)) + np.repeat(shifts, ordered_sizes)]


def _ranks(columns: Sequence[Array]) -> Array:
    """Return each row's rank among the distinct rows. The columns' own ranks are the digits of one number."""
    number = np.zeros(len(columns[0]), dtype=np.int64)
    bound = 1
    for column in columns:
        for values in np.atleast_2d(np.transpose(column)):
            digits, base = _digits(values)
            if bound * base >= 2**62:  # ranking what there is so far makes room
                number = np.unique(number, return_inverse=True)[1]
                bound = len(number)
            number = number * base + digits
            bound *= base
    return np.unique(number, return_inverse=True)[1]


def _digits(values: Array) -> tuple[Array, int]:
    """Return the rank of each value, with NaN last, and the number of ranks."""
    if ((values == 0) | (values == 1)).all():
        return values == 1, 2
    # Adding 0.0 turns -0.0 into 0.0.
    digits, distinct = pd.factorize(np.nan_to_num(values.astype(float), nan=np.inf) + 0.0, sort=True)
    return digits, len(distinct)
