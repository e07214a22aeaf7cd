"""The law of a cluster's treated count, and of who is treated given that count.

Both come from the ratios e[s] / e[s-1] of the elementary symmetric polynomials of the members' odds. Ratios and
conditional probabilities stay in range however far into a tail s lies, so nothing underflows.

`shares[j, t, k]` is pr(person j has treatment t | t + k people are treated). The kernels also run on complex
odds, which gives exact derivatives by the complex step.
"""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled

LOG_ODDS_LIMIT = 300.0  # products of two odds must stay finite
# A mixture's component is left out at counts where its weight is below this, and its recursions start late where that
# changes no share by more. Shares are given the count, so the bound holds in the furthest tail too.
NEGLIGIBLE = 1e-20
_COMPLEX_STEP = 1e-20
_MOST_PAIRS = 8
_PEOPLE_PER_TILE = 128  # their sums stay in the processor's cache from one component to the next


@compiled(error_model="numpy", fastmath={"contract"})
def _fill_ratios(odds: Array, joining: int, ratios: Array, grown: Array) -> None:
    """e[s] / e[s-1] at index joining + s - 1 of rows that hold `joining` ones and then zeros.

    People, who are even in number, join several pairs at a time with one division for each count. After i of them, a
    row of `grown` has the new e[s + i] over the old e[s], starting from negative s, where the old e[s] is taken as 1.
    """
    size = odds.shape[1]
    for row in range(len(odds)):
        for first in range(0, size, joining):
            added = min(joining, size - first)
            own, terms = ratios[row, joining - added :], first + added + 1
            for place in range(terms + 2):
                grown[0, place] = grown[1, place] = 1.0 if added <= place < terms else 0.0
            for step in range(added // 2):
                old, new = step % 2, 1 - step % 2
                one, other = odds[row, first + 2 * step], odds[row, first + 2 * step + 1]
                for place in range(terms):
                    later = grown[old, place + 2] * own[place + 1] + (one + other) * grown[old, place + 1]
                    grown[new, place] = later * own[place] + one * other * grown[old, place]
            last, spare = added // 2 % 2, 1 - added // 2 % 2
            for place in range(terms - 1):
                grown[spare, place] = own[place] / grown[last, place] * grown[last, place + 1]
            own = ratios[row, joining:]
            for place in range(terms - 1):
                own[place] = grown[spare, place]


@compiled()
def _fill_window(ratios: Array, weights: Array, window: Array) -> None:
    """Where a recursion must start, and the lowest and highest counts between 0 and everyone that carry weight."""
    lowest, highest = 1, len(ratios) - 1
    while lowest <= highest and weights[lowest] < NEGLIGIBLE:
        lowest += 1
    while highest >= lowest and weights[highest] < NEGLIGIBLE:
        highest -= 1
    start, error = lowest, 1.0
    while highest >= lowest and start > 1 and error > NEGLIGIBLE:
        start -= 1
        error *= ratios[lowest - 1].real / ratios[start - 1].real
    window[0], window[1], window[2] = start, lowest, highest


@compiled()
def _fill_turns(odds: Array, ratios: Array, turns: Array) -> None:
    """For each count, how many of the sorted odds are at most the geometric mean of the ratios on either side."""
    turn = len(odds)
    for count in range(1, len(odds)):
        while turn and odds[turn - 1].real ** 2 > ratios[count - 1].real * ratios[count].real:
            turn -= 1
        turns[count] = turn


@compiled(error_model="numpy", fastmath={"contract"})
def _add_shares(
    own: int, odds: Array, ratios: Array, weights: Array, window: Array, turns: Array, first: int, tile: Array
) -> None:
    """One component's recursion, upwards in the count of those with treatment `own`, for a tile of people."""
    size, people = len(ratios), len(odds)
    share = tile[2, 0]
    for person in range(people):
        share[person] = 0.0
    for count in range(window[0], window[2] + 1):
        served = max(count, window[1])
        turn = min(max(turns[served if own else size - served] - first, 0), people)
        # Unsigned bounds let the compiler use vector instructions.
        begin, end = np.uint64(0 if own else turn), np.uint64(turn if own else people)
        if begin == end:
            return
        factor, weight, treated = 1 / ratios[count - 1], weights[count], count if own else size - count
        for person in range(begin, end):
            share[person] = odds[person] * factor * (1 - share[person])
        if count == served:
            for person in range(begin, end):
                tile[own, treated - own, person] += weight * share[person]
                tile[1 - own, treated - 1 + own, person] += weight * (1 - share[person])


@compiled()
def _fill_shares(odds: Array, ratios: Array, weights: Array, order: Array, shares: Array) -> None:
    """The first three are (treatment, clusters, components, ...), with people in the given order."""
    _, clusters, components, size = odds.shape
    windows, turns = np.empty((2, components, 3), np.int64), np.empty((components, size), np.int64)
    tile = np.empty((3, size, min(size, _PEOPLE_PER_TILE)), odds.dtype)
    for cluster in range(clusters):
        for part in range(components):
            _fill_turns(odds[1, cluster, part], ratios[1, cluster, part], turns[part])
            for own in range(2):
                _fill_window(ratios[own, cluster, part], weights[own, cluster, part], windows[own, part])
        for first in range(0, size, _PEOPLE_PER_TILE):
            end = min(first + _PEOPLE_PER_TILE, size)
            tile.fill(0)
            for own in range(2):
                for part in range(components):
                    at = own, cluster, part
                    own_odds = odds[at][first:end]
                    _add_shares(own, own_odds, ratios[at], weights[at], windows[own, part], turns[part], first, tile)
            for peers in range(size):
                for own in range(2):
                    for person in range(first, end):
                        shares[cluster, peers, own, order[cluster, person]] = tile[own, peers, person - first]


class IndependentTreatments:
    """Independent treatments with log odds shaped (clusters, mixture components, people).

    The components must rank a cluster's people alike, as those of a random intercept do.
    """

    def __init__(self, log_odds: Array) -> None:
        self._odds, size = np.exp(log_odds, order="C"), log_odds.shape[2]
        reach = np.abs(log_odds.real).max(initial=1.0) + np.log(size)
        joining = 2 * int(np.clip(LOG_ODDS_LIMIT // reach, 1, _MOST_PAIRS))
        # Someone who is never treated makes up an odd number.
        even = np.zeros((log_odds[..., 0].size, size + size % 2), self._odds.dtype)
        padded = np.zeros((len(even), joining + size + 3), even.dtype)
        even[:, :size], padded[:, :joining] = self._odds.reshape(-1, size), 1
        _fill_ratios(even, joining, padded, np.empty((2, size + 4), even.dtype))
        self._ratios = np.ascontiguousarray(padded[:, joining:-3]).reshape(log_odds.shape)

    def log_polynomials(self) -> Array:
        """log e[s] for s = 0..people: the log probability of each treated count, up to a constant."""
        logs = np.cumsum(np.log(self._ratios), axis=-1)
        return np.concatenate([np.zeros_like(logs[..., :1]), logs], axis=-1)

    def shares(self, weights: Array | None = None) -> Array:
        """(clusters, people, 2, people), mixing the components by their weights given each count.

        A recursion in the count of the treated serves those with low odds. Their share is under 0.62, so one less it
        loses no digits, and each step shrinks the error so far by the odds over the ratio. Its mirror image, in the
        count of the untreated, serves the others.
        """
        (clusters, components, size), ratios = self._odds.shape, self._ratios
        weights = np.ones((clusters, components, size + 1)) if weights is None else weights
        order = np.argsort(self._odds.real.sum(axis=1), axis=1, kind="stable")
        odds = np.take_along_axis(self._odds, order[:, None], axis=2)
        odds, ratios = np.array([1 / odds, odds]), np.array([1 / ratios[..., ::-1], ratios])
        shares = np.empty((clusters, size, 2, size), odds.dtype)
        _fill_shares(odds, ratios, np.array([weights[..., ::-1], weights]), order, shares)
        shares[:, 0, 0] = shares[:, -1, 1] = 1
        return shares.transpose(0, 3, 2, 1)  # people stay last in memory, since sums run over them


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
