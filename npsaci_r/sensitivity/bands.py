"""The bands' critical values at every pair of confounding ratios, from one bootstrap for each cluster ratio."""

from collections.abc import Sequence

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.sensitivity.moments import SIDES, ConfoundedEstimates


def band_quantiles(
    estimates: ConfoundedEstimates,
    multipliers: Array,
    person: Array,
    cluster: Array,
    varies: Array,
    reference: int,
    outcomes: Sequence[slice],
    bands: str,
    level: float,
) -> Array:
    """The quantile of the largest standardised draw in each cell's band, or 0 if that band has but one cell.

    `multipliers` is (clusters, draws). `varies` tells which cells have a standard error; like the result, it is
    (person ratios, cluster ratios, values, estimands, columns).
    """
    pooled, varies = estimates.pooled, varies[:, np.searchsorted(cluster, estimates.bootstrapped)]
    multipliers, steps = multipliers.astype(pooled.dtype, order="C"), (person - 1).astype(pooled.dtype)
    quantiles, values, by_value = np.zeros(varies.shape), varies.shape[2], bands == "tau"
    spans = [slice(each, each + 1) for each in range(varies.shape[-1])] if bands == "theta" else outcomes
    for ratio, scores in enumerate(pooled):
        for span in spans:
            counted = varies[:, ratio, :, :, span]
            several = counted.sum(axis=3 if by_value else (1, 3)).reshape(len(person), -1, len(SIDES)) > 1
            if not several.any():
                continue
            suprema = np.zeros((*several.shape, multipliers.shape[1]), pooled.dtype)
            for column, own in enumerate(scores[span]):
                draws = (own.reshape(-1, len(multipliers)) @ multipliers).reshape(len(own), 3, 3, -1)
                _raise_suprema(draws, steps, np.ascontiguousarray(counted[..., column]), SIDES, reference, suprema)
            found = np.where(several, _quantile(suprema, level), 0.0)
            quantiles[:, ratio, :, :, span] = np.broadcast_to(found, (len(person), values, len(SIDES)))[..., None]
    known = np.log(estimates.bootstrapped)
    shares = np.array([np.interp(np.log(cluster), known, each) for each in np.eye(len(known))])
    return np.einsum("pk...,kc->pc...", quantiles, shares)


def _quantile(draws: Array, level: float) -> Array:
    """NumPy's default, along the last axis. Its sort is vectorised, and so is quicker than its selection."""
    below, fraction = divmod(level * (draws.shape[-1] - 1), 1)
    draws.sort(axis=-1)
    return (1 - fraction) * draws[..., int(below)] + fraction * draws[..., int(below) + 1]


@compiled(fastmath=True)
def _raise_suprema(draws: Array, steps: Array, varies: Array, sides: Array, reference: int, suprema: Array) -> None:
    """`draws` is (values, 3, coefficients, draws), and `suprema` is (person ratios, values or 1, estimands, draws)."""
    count = draws.shape[3]
    contrast, row = np.empty((3, count), draws.dtype), np.empty(count, draws.dtype)
    for value, estimand in np.ndindex(varies.shape[1], len(sides)):
        first, second, at_reference = sides[estimand]
        own = draws[value, first]
        if second >= 0:
            other = draws[reference if at_reference else value, second]
            for power in range(3):
                for draw in range(count):
                    contrast[power, draw] = own[power, draw] - other[power, draw]
            own = contrast
        for index, step in enumerate(steps):
            if not varies[index, value, estimand]:
                continue
            total = draws.dtype.type(0)
            for draw in range(count):
                row[draw] = abs(own[0, draw] + step * (own[1, draw] + step * own[2, draw]))
                total += row[draw] * row[draw]
            if total > 0:
                scale = draws.dtype.type(np.sqrt(count / total))
                largest = suprema[index, min(value, suprema.shape[1] - 1), estimand]
                for draw in range(count):
                    largest[draw] = max(largest[draw], row[draw] * scale)
