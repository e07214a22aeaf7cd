"""The bootstrap's draws: sums over clusters of a multiplier times the score, averaged over splits.

They are linear in the scores, so the order of the two sums is free. Averaging first multiplies once however many
splits there are, but holds a row for each cluster. Multiplying in each fold holds a row for each draw.
"""

import numpy as np
from scipy.linalg import blas

from npsaci_r.arrays import Array
from npsaci_r.inference.multipliers import Multipliers

_BLOCK_CLUSTERS = 512
_SINGLE_PRECISION_FROM = 5_000_000  # scores; rounding then is still far below the bootstrap's own noise


def precision_for(scores: int) -> type:
    """Return the type of number in which the bootstrap works.

    Args:
        scores: How many scores one split has.
    """
    return np.float32 if scores > _SINGLE_PRECISION_FROM else np.float64


class FoldRows:
    """A fold's flattened scores, less a common origin, as they arrived.

    Args:
        multipliers: Those of the bootstrap.
        cluster_count: The number of clusters in all the folds.
    """

    def __init__(self, multipliers: Multipliers, cluster_count: int) -> None:
        self.multipliers = multipliers
        self.cluster_count = cluster_count
        self.pieces: list[tuple[Array, Array]] = []

    def add(self, clusters: Array, rows: Array) -> None:
        """Take some clusters' scores.

        Args:
            clusters: Their numbers.
            rows: Their scores, as (clusters, cells).
        """
        self.pieces.append((clusters, rows))

    def close(self) -> None:
        """Finish any work that was put off. Rows that are only kept need none."""


class FoldProducts(FoldRows):
    """A fold's scores, multiplied a block at a time so that they need not be kept.

    Attributes:
        sums: For each draw, the sum of the multipliers times the scores, as (draws, cells).
        multiplier_sums: For each draw, the sum of the multipliers.
    """

    sums: Array | None = None
    multiplier_sums: Array | float = 0.0

    def add(self, clusters: Array, rows: Array) -> None:
        super().add(clusters, rows)
        if sum(len(waiting) for waiting, _ in self.pieces) >= _BLOCK_CLUSTERS:
            self.close()

    def close(self) -> None:
        if not self.pieces:
            return
        clusters, rows = self.pieces[0]
        if len(self.pieces) > 1:
            clusters, rows = map(np.concatenate, zip(*self.pieces, strict=True))
        self.pieces = []
        multipliers = self.multipliers.of(clusters)
        if self.sums is None:
            self.sums = np.zeros((len(multipliers), rows.shape[1]), dtype=rows.dtype)
        self.multiplier_sums = self.multiplier_sums + multipliers.sum(axis=1)
        add_product(self.sums, multipliers, rows)


class Draws:
    """Takes the folds of split after split. Each fold counts alike, through the mean over its clusters.

    Args:
        first: The first fold, which shows the shape and precision of all.
    """

    def __init__(self, first: FoldRows) -> None:
        self._multipliers = first.multipliers
        self._is_multiplied = isinstance(first, FoldProducts)
        if isinstance(first, FoldProducts):
            assert first.sums is not None
            self._total = np.zeros(first.sums.shape, dtype=first.sums.dtype)
        else:
            _, rows = first.pieces[0]
            self._total = np.zeros((first.cluster_count, rows.shape[1]), dtype=rows.dtype)
        self._add_multiple = blas.get_blas_funcs("axpy", (self._total,))
        self._fold_count = 0
        # Of the folds of the split in hand:
        self._clusters: list[Array] = []
        self._mean_multipliers: list[Array | float] = []

    def add(self, fold: FoldRows, clusters: Array) -> None:
        """Take a fold.

        Args:
            fold: Its scores, less its origin.
            clusters: The numbers of all its clusters.
        """
        self._fold_count += 1
        self._clusters.append(clusters)
        share = 1 / len(clusters)
        if isinstance(fold, FoldProducts):
            assert fold.sums is not None
            self._mean_multipliers.append(fold.multiplier_sums / len(clusters))
            self._add_multiple(fold.sums.ravel(), self._total.ravel(), a=share)
        for some_clusters, rows in fold.pieces:
            for cluster, row in zip(some_clusters.tolist(), rows, strict=True):
                self._add_multiple(row, self._total[cluster], a=share)

    def close_split(self, offsets: Array) -> None:
        """Centre the scores of the split in hand on its estimate.

        Args:
            offsets: Each fold's origin less that estimate, as (folds, cells).
        """
        if self._is_multiplied:
            add_product(self._total, np.array(self._mean_multipliers).T, offsets)
        else:
            for clusters, offset in zip(self._clusters, offsets.astype(self._total.dtype), strict=True):
                for cluster in clusters.tolist():
                    self._add_multiple(offset, self._total[cluster], a=1 / len(clusters))
        self._clusters = []
        self._mean_multipliers = []

    def finish(self) -> Array:
        """Return the draws, as (draws, cells), and free the clusters' rows."""
        if not self._is_multiplied:
            cluster_count = len(self._total)
            products = FoldProducts(self._multipliers, cluster_count)
            for clusters in np.array_split(np.arange(cluster_count), max(cluster_count // _BLOCK_CLUSTERS, 1)):
                products.add(clusters, self._total[clusters[0] : clusters[-1] + 1])
            products.close()
            assert products.sums is not None
            self._total = products.sums
            self._is_multiplied = True
        self._total /= self._fold_count
        return self._total


def add_product(total: Array, left: Array, right: Array) -> None:
    """Do `total += left @ right`, without a temporary array of the total's size.

    Args:
        total: A matrix in C order, which is changed in place.
        left: The left factor.
        right: The right factor.
    """
    gemm = blas.get_blas_funcs("gemm", (total,))
    # BLAS works in Fortran order, in which this is the transposed product.
    gemm(1.0, right.astype(total.dtype, copy=False).T, left.astype(total.dtype).T, 1.0, total.T, overwrite_c=True)
