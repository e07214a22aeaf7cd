"""What one response says for each of a pool of terms, by generalised least squares within clusters."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled


def cluster_sums(values: Array, clusters: Array) -> Array:
    """Of (terms, rows), as (terms, clusters)."""
    sums = np.zeros((len(values), clusters.max() + 1))
    _add_by_cluster(values, clusters, sums)
    return sums


class Evidence:
    """Residuals are taken as equally correlated within a cluster.

    Otherwise cluster-level terms would be chosen for mimicking the clusters' own random effects.
    """

    def __init__(self, response: Array, clusters: Array) -> None:
        self._clusters, self._sizes = clusters, np.bincount(clusters)
        self._response = response - response.mean()
        self._least_variance = max(0.02 * self._response.var(), 1e-12)
        self._weigh(self._response)

    def _weigh(self, residual: Array) -> None:
        """Estimate the covariance, and from it `scores`, whose product with a term is the term's score."""
        sizes, residual = self._sizes, residual - residual.mean()
        sums, squares = np.bincount(self._clusters, residual), residual @ residual
        variance = max(squares / len(residual), self._least_variance)
        correlation = min(max((sums @ sums - squares) / max(sizes @ (sizes - 1), 1) / variance, 0), 0.98)
        self._variance = variance * (1 - correlation)
        self._removed = correlation / (1 + (sizes - 1) * correlation)
        kept = 1 - self._removed * sizes
        mean = kept @ sums / (kept @ sizes)
        self.scores = (residual - (self._removed * sums + kept * mean)[self._clusters]) / np.sqrt(self._variance)

    def share_kept(self, sums: Array) -> Array:
        """How much of the information in standardised terms, with these cluster sums, the correlation leaves."""
        return np.maximum(1 - sums**2 @ self._removed / len(self._clusters), 1e-3)

    def consider(self, values: Array, products: Array, sums: Array) -> None:
        """Start from no terms, given the pool's values, their cross-products and their cluster sums."""
        table = np.empty((len(values) + 1, len(values) + 1))
        table[:-1, :-1], table[-1, -1] = products, self._response @ self._response
        table[-1, :-1] = table[:-1, -1] = values @ self._response
        sums = np.vstack([sums, np.bincount(self._clusters, self._response)])
        self._table = table - (sums * self._removed) @ sums.T
        self._least_lengths = 1e-4 * self._table.diagonal()[:-1] + 1e-9
        self.used = np.zeros(len(values), dtype=bool)

    def chi_squared(self, dropped: Array) -> Array:
        """For adding each term, or keeping it if it is in use; then a row with each of `dropped` taken out first."""
        squares = np.zeros((len(dropped) + 1, len(self.used)))
        _explained(self._table, self.used, self._least_lengths, dropped, squares)
        return squares / self._variance

    def switch(self, term: int) -> None:
        """Add or drop a term. One that the others span is not added."""
        if self.used[term] or self._table[term, term] > self._least_lengths[term]:
            _sweep(self._table, self._table[term].copy(), int(term))
            self.used[term] = not self.used[term]

    def settle(self, values: Array) -> None:
        self._weigh(self._response - self._table[-1, :-1][self.used] @ values[self.used])


@compiled()
def _sweep(table: Array, column: Array, term: int) -> None:
    """The sweep operator, in the form that undoes itself."""
    pivot = column[term]
    for row in range(len(table)):
        for other in range(len(table)):
            table[row, other] -= column[row] / pivot * column[other]
    for other in range(len(table)):
        table[term, other] = table[other, term] = column[other] / abs(pivot)
    table[term, term] = -1 / pivot


@compiled()
def _explained(table: Array, used: Array, least_lengths: Array, dropped: Array, squares: Array) -> None:
    for row in range(len(squares)):
        for term in range(len(used)):
            score, length = table[-1, term], abs(table[term, term])
            if row > 0 and used[dropped[row - 1]]:
                out = dropped[row - 1]
                ratio = table[out, term] / -table[out, out]
                score, length = score + ratio * table[-1, out], length + ratio * table[out, term]
            if length > (0.0 if used[term] else least_lengths[term]):
                squares[row, term] = score * score / length


@compiled()
def _add_by_cluster(values: Array, clusters: Array, sums: Array) -> None:
    # Consecutive rows add to one sum, each waiting for the last. Taking a few terms in turn fills that wait.
    for first in range(0, len(values) - 3, 4):
        for row in range(len(clusters)):
            for term in range(4):
                sums[first + term, clusters[row]] += values[first + term, row]
    for term in range(len(values) - len(values) % 4, len(values)):
        for row in range(len(clusters)):
            sums[term, clusters[row]] += values[term, row]
