"""Covariates that give away the outcome, and missing outcomes that can be predicted."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.special import stdtr

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Covariate
from npsaci_r.messages import listing

_MOST_ROWS = 20_000
_FEWEST = 10
_FALSE_ALARMS = 0.01


def given_away(covariates: list[Covariate], time: Array, outcome: Array, is_response: bool) -> list[str]:
    """`outcome` is the event flag or the response. An honest predictor is never this close to perfect."""
    rows, found = slice(None, None, len(time) // _MOST_ROWS + 1), []
    cases = np.flatnonzero(outcome == 1)[:_MOST_ROWS]
    for each in covariates:
        if each.values.dtype == object:
            # A level's place is its mean outcome, so that any grouping of the levels can show.
            level = pd.Series(each.values[rows], dtype=object)
            own = pd.Series(outcome[rows]).groupby(level).transform("mean").to_numpy()
            copies = 5 * level.nunique() < len(level) and (
                _separates(own, outcome[rows]) or _separates(outcome[rows], own)
            )
        else:
            own = each.values[rows]
            copies = (
                _separates(own, outcome[rows])
                or _separates(outcome[rows], own)
                or _ranks_agree(own, outcome[rows], 0.9995)
            )
            # Among cases only, since the date of entry may well decide when the others are censored.
            copies = copies or (not is_response and _follows(each.values[cases], time[cases]))
        found += [each.name] * bool(copies)
    if not found and not is_response:
        found = _sum_to_the_time([each for each in covariates if each.values.dtype != object], time, cases)
    return [
        f"The covariate{'s' * (len(found) > 1)} {listing(map(repr, found))} all but determine{'s' * (len(found) == 1)} "
        "the outcome, as something recorded after treatment would. Adjusting for that hides any effect. Leave out of "
        "covariates= (--covariates) whatever was not known at time 0."
    ] * bool(found)


def _complete(first: Array, second: Array) -> tuple[Array, Array]:
    known = ~np.isnan(first) & ~np.isnan(second)
    return first[known], second[known]


def _separates(values: Array, flag: Array) -> bool:
    """Whether `flag` has two values, and some cut of `values` tells them apart all but perfectly."""
    values, flag = _complete(values, flag)
    if not len(flag) or not ((high := flag == flag.max()) | (flag == flag.min())).all():
        return False
    count, others = high.sum(), (~high).sum()
    if min(count, others) < _FEWEST:
        return False
    area = (pd.Series(values).rank().to_numpy()[high].mean() - (count + 1) / 2) / others
    return bool(abs(area - 0.5) > 0.498)


def _ranks_agree(first: Array, second: Array, least: float) -> bool:
    first, second = _complete(first, second)
    if len(first) < 2 * _FEWEST or min(len(np.unique(first)), len(np.unique(second))) < 5:
        return False
    return bool(abs(np.corrcoef(pd.Series(first).rank(), pd.Series(second).rank())[0, 1]) >= least)


def _follows(values: Array, time: Array) -> bool:
    """Whether they are the time in another unit, however coarsely rounded."""
    values, time = _complete(values, time)
    steps = np.diff(values[np.argsort(time, kind="stable")])
    return _ranks_agree(values, time, 0.995 if min(np.sum(steps > 0), np.sum(steps < 0)) > 0.02 * len(steps) else 0.9)


def _sum_to_the_time(covariates: list[Covariate], time: Array, cases: Array) -> list[str]:
    """Such as the ages at entry and at exit."""
    table = np.column_stack([time[cases], *(each.values[cases] for each in covariates)])
    table = table[np.isfinite(table).all(axis=1)]
    if len(covariates) < 2 or len(table) < 3 * len(covariates) + 2 * _FEWEST or not np.ptp(table[:, 0]):
        return []
    table = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    slopes = np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    is_exact = np.mean((table[:, 0] - table[:, 1:] @ slopes) ** 2) < 0.01
    return [each.name for each, slope in zip(covariates, slopes, strict=True) if is_exact and abs(slope) > 0.1]


def predictably_missing(
    name: Hashable, missing: Array, cluster: Array, predictors: dict[str, Array], remedy: str
) -> list[str]:
    """Score tests with clusters as the units, and Bonferroni's correction. Predictors are (people, columns)."""
    cluster = np.unique(cluster, return_inverse=True)[1]
    if missing.sum() < _FEWEST or cluster.max() < 3:
        return []
    found, tests = [], sum(each.shape[1] for each in predictors.values())
    for label, values in predictors.items():
        known = ~np.isnan(values[:, 0])
        if known.any():
            terms = (values[known] - values[known].mean(axis=0)).T * (missing[known] - missing[known].mean())
            sums = np.array([np.bincount(cluster[known], each, cluster.max() + 1) for each in terms])
            t = np.abs(sums.mean(axis=1)) / np.maximum(sums.std(axis=1, ddof=1), 1e-12) * np.sqrt(sums.shape[1])
            found += [label] * bool(2 * tests * stdtr(cluster.max(), -t.max()) < _FALSE_ALARMS)
    return [
        f"The outcome {name!r} is missing for {missing.sum():,} people ({missing.mean():.0%}), and who is missing "
        f"depends on {listing(found)}. Leaving them out can then bias every estimate. Use missing={remedy!r} "
        "(--missing), which is valid if outcomes are missing at random given treatment and covariates."
    ] * bool(found)
