"""Rates: the mean number of events over the mean time at risk.

Every estimator finds those two means as it would any others. With N and T their estimates, the rate is r = N / T, and
by the delta method a cluster's score for it is

    r + (its error in N  -  r * its error in T) / T.

From here on a rate is one more mean, so every effect, band and test follows. Fitted columns are laid out as
`OutcomeColumns.fitted` has them: one for each reported column, with the events in a rate's place, and then the time at
risk of each rate.
"""

from dataclasses import replace

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.means import Means


def as_rates(fitted: Estimates, is_rate: Array) -> Estimates:
    """Return the means of the reported columns. A rate whose time at risk is not positive is 0, with no error.

    Args:
        fitted: The means of the fitted columns, with their scores.
        is_rate: Which of the reported columns are rates.
    """
    if not is_rate.any():
        return fitted
    means = fitted.means
    reported = slice(len(is_rate))
    events, time = _events_and_time(means.by_split, is_rate)
    inverse_time = _inverse(time)
    rate = events * inverse_time

    by_split = means.by_split[..., reported].copy()
    by_split[..., is_rate] = rate
    scores = np.empty((*means.kept_scores.scores.shape[:-1], len(is_rate)))
    for split, of_split in enumerate(means.kept_scores.scores):
        errors = _linearised(of_split - means.by_split[split], is_rate, rate[split], inverse_time[split])
        scores[split] = by_split[split] + errors

    draws = means.streamed_draws
    if draws is not None:
        draws = _linearised(draws, is_rate, np.median(rate, axis=0), np.median(inverse_time, axis=0))
    time_at_risk = np.full(by_split.shape[1:], np.nan)
    time_at_risk[..., is_rate] = np.median(time, axis=0)
    return Estimates.of(
        Means(
            by_split,
            means.reference,
            means.cluster_count,
            by_cluster=replace(means.kept_scores, scores=scores),
            streamed_draws=draws,
            design_degrees=None if means.design_degrees is None else means.design_degrees[..., reported],
            time_at_risk=time_at_risk,
        )
    )


def rate_values(values: Array, is_rate: Array, weight: Array) -> Array:
    """Return one number a person for each reported column. For a rate it is their score, whose mean is the rate.

    Args:
        values: Some people's uncensored values of the fitted columns, as (people, columns).
        is_rate: Which of the reported columns are rates.
        weight: Each person's weight in the rate.
    """
    if not is_rate.any():
        return values
    means = weight @ values / weight.sum()
    events, time = _events_and_time(means, is_rate)
    rate = events * _inverse(time)
    reported = means[: len(is_rate)].copy()
    reported[is_rate] = rate
    return reported + _linearised(values - means, is_rate, rate, _inverse(time))


def _events_and_time(fitted: Array, is_rate: Array) -> tuple[Array, Array]:
    """Return the rates' two parts of an array whose last axis is the fitted columns."""
    return fitted[..., np.flatnonzero(is_rate)], fitted[..., len(is_rate) :]


def _inverse(time: Array) -> Array:
    return np.divide(1, time, out=np.zeros(time.shape), where=time > 0)


def _linearised(errors: Array, is_rate: Array, rate: Array, inverse_time: Array) -> Array:
    """Return the errors of the reported columns, from those of the fitted ones."""
    of_events, of_time = _events_and_time(errors, is_rate)
    reported = errors[..., : len(is_rate)].copy()
    reported[..., is_rate] = (of_events - rate * of_time) * inverse_time
    return reported
