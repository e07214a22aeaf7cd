"""The law of a cluster's treated count, and of who is treated given that count.

Both come from the ratios e[s] / e[s-1] of the elementary symmetric polynomials of the members' odds. Ratios and
conditional probabilities stay in range however far into a tail s lies, so nothing underflows.

`shares[j, t, k]` is pr(person j has treatment t | t + k people are treated). The kernels also run on complex
odds, which gives exact derivatives by the complex step.
"""

import numpy as np
from numba import njit

from npsaci_r.arrays import Array

LOG_ODDS_LIMIT = 300.0  # products of two odds must stay finite
_COMPLEX_STEP = 1e-20


@njit(cache=True, nogil=True, error_model="numpy")
def _ratios(odds: Array) -> Array:
    """e[s] / e[s-1] at index s - 1, adding one person at a time."""
    ratios, updated = np.zeros_like(odds), np.zeros_like(odds)
    for person, own in enumerate(odds):
        updated[0] = ratios[0] + own
        for count in range(1, person + 1):
            updated[count] = (ratios[count] + own) * (ratios[count - 1] / (ratios[count - 1] + own))
        ratios, updated = updated, ratios
    return ratios


@njit(cache=True, nogil=True, error_model="numpy")
def _add_shares(odds: Array, ratios: Array, weights: Array, treated: Array, untreated: Array, turn: Array) -> None:
    """Add weights[s] times pr(j treated | s) and pr(j untreated | s) to the (s, j) arrays.

    The recursion upwards in s is stable while pr(j treated | s) <= 1/2, and its mirror image downwards from
    there on. `turn` counts the values of s that the upward one served.
    """
    size = len(odds)
    previous = np.zeros_like(odds)
    turn[:] = 0
    untreated[0] += weights[0]
    for count in range(1, size):
        factor, weight = 1 / ratios[count - 1], weights[count]
        for person in range(size):
            share = odds[person] * factor * (1 - previous[person])
            stable = (turn[person] == count - 1) & (share.real <= 0.5)
            used = weight if stable else 0.0
            previous[person] = share if stable else 0.0
            turn[person] += stable
            treated[count, person] += used * previous[person]
            untreated[count, person] += used * (1 - previous[person])
    inverse_odds = 1 / odds
    previous[:] = 0
    treated[size] += weights[size]
    for count in range(size - 1, 0, -1):
        factor, weight = ratios[count], weights[count]
        for person in range(size):
            stable = count > turn[person]
            used = weight if stable else 0.0
            previous[person] = inverse_odds[person] * factor * (1 - previous[person]) if stable else 0.0
            untreated[count, person] += used * previous[person]
            treated[count, person] += used * (1 - previous[person])


@njit(cache=True, nogil=True)
def _all_ratios(odds: Array) -> Array:
    ratios = np.empty_like(odds)
    for cluster in range(odds.shape[0]):
        for component in range(odds.shape[1]):
            ratios[cluster, component] = _ratios(odds[cluster, component])
    return ratios


@njit(cache=True, nogil=True)
def _mixed_shares(odds: Array, ratios: Array, weights: Array) -> Array:
    clusters, components, size = odds.shape
    shares = np.empty((clusters, size, 2, size), dtype=odds.dtype)
    turn = np.empty(size, dtype=np.int64)
    for cluster in range(clusters):
        treated, untreated = np.zeros((size + 1, size), odds.dtype), np.zeros((size + 1, size), odds.dtype)
        for part in range(components):
            _add_shares(odds[cluster, part], ratios[cluster, part], weights[cluster, part], treated, untreated, turn)
        shares[cluster, :, 0], shares[cluster, :, 1] = untreated[:-1].T, treated[1:].T
    return shares


class IndependentTreatments:
    """Independent treatments with log odds shaped (clusters, mixture components, people)."""

    def __init__(self, log_odds: Array) -> None:
        self._odds = np.exp(log_odds)
        self._ratios = _all_ratios(self._odds)

    def log_polynomials(self) -> Array:
        """log e[s] for s = 0..people: the log probability of each treated count, up to a constant."""
        logs = np.cumsum(np.log(self._ratios), axis=-1)
        return np.concatenate([np.zeros_like(logs[..., :1]), logs], axis=-1)

    def shares(self, weights: Array | None = None) -> Array:
        """(clusters, people, 2, people), mixing the components by their weights given each count."""
        if weights is None:
            weights = np.ones((*self._odds.shape[:2], self._odds.shape[2] + 1))
        return _mixed_shares(self._odds, self._ratios, np.ascontiguousarray(weights))


def directional_derivatives(log_odds: Array, direction: Array) -> tuple[Array, Array]:
    """Derivatives of log e[s] and of the shares as log odds (clusters, people) move in a direction."""
    scale = np.maximum(np.abs(direction).max(axis=1, keepdims=True), 1.0) / _COMPLEX_STEP
    moved = IndependentTreatments((log_odds + 1j * direction / scale)[:, None])
    return moved.log_polynomials()[:, 0].imag * scale, moved.shares().imag * scale[:, :, None, None]


def log_sum_exp(logs: Array, axis: int) -> Array:
    """As SciPy's, whose overhead would dominate on the many small arrays here."""
    largest = logs.max(axis=axis, keepdims=True)
    largest = np.where(np.isfinite(largest), largest, 0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - largest).sum(axis=axis)) + largest.squeeze(axis)


def normalised(logs: Array) -> Array:
    return logs - log_sum_exp(logs, -1)[..., None]
