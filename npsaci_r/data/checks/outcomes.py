"""Covariates that give away the outcome, and missing outcomes that can be predicted."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Covariate
from npsaci_r.messages import listing
from npsaci_r.text import Notice

_MOST_ROWS = 20_000
_FEWEST = 10
_FALSE_ALARMS = 0.01
_FAR_BEYOND_CHANCE = 3.9  # a normal deviate, with a two-sided probability of 1 in 10,000


def given_away(covariates: Sequence[Covariate], outcome: Array, time: Array, had_event: Array) -> Notice | None:
    """Return a warning if covariates all but determine the outcome. An honest predictor is never this close to perfect.

    Args:
        covariates: Every model's covariates.
        outcome: The event's flag, or the response.
        time: When each person left follow-up.
        had_event: Who left with the event. Times are compared among them only, since the date of entry may well
            decide when the others are censored.
    """
    rows = slice(None, None, len(time) // _MOST_ROWS + 1)
    cases = np.flatnonzero(had_event)[:_MOST_ROWS]
    names = []
    numeric = []
    for covariate in covariates:
        if covariate.values.dtype == object:
            copies = _levels_copy(covariate.values[rows], outcome[rows])
        else:
            numeric.append(covariate)
            copies = _numbers_copy(covariate.values[rows], outcome[rows])
            copies = copies or _is_time_in_another_unit(covariate.values[cases], time[cases])
        if copies:
            names.append(covariate.name)
    names = names or _those_that_sum_to_the_time(numeric, time, cases)
    if not names:
        return None
    opening = (
        "The covariate {names} all but determines" if len(names) == 1 else "The covariates {names} all but determine"
    )
    return Notice(
        "outcome-given-away",
        opening + " the outcome, as something recorded after <treatment> would. Adjusting for that hides any effect. "
        "Leave out of `covariates=` (--covariates) whatever was not known at time 0.",
        names=listing(map(repr, names)),
    )


def _levels_copy(labels: Array, outcome: Array) -> bool:
    # A level's place is its mean outcome, so that any grouping of the levels can show.
    level = pd.Series(labels, dtype=object)
    place = pd.Series(outcome).groupby(level).transform("mean").to_numpy()
    return 5 * level.nunique() < len(level) and (_separates(place, outcome) or _separates(outcome, place))


def _numbers_copy(values: Array, outcome: Array) -> bool:
    return _separates(values, outcome) or _separates(outcome, values) or _ranks_agree(values, outcome, 0.9995)


def _complete_pairs(first: Array, second: Array) -> tuple[Array, Array]:
    is_known = ~np.isnan(first) & ~np.isnan(second)
    return first[is_known], second[is_known]


def _separates(values: Array, flag: Array) -> bool:
    """Return whether `flag` has two values, and some cut of `values` tells them apart all but perfectly."""
    values, flag = _complete_pairs(values, flag)
    if not len(flag):
        return False
    is_high = flag == flag.max()
    high_count = is_high.sum()
    low_count = len(flag) - high_count
    if min(high_count, low_count) < _FEWEST or not (is_high | (flag == flag.min())).all():
        return False
    mean_rank = pd.Series(values).rank().to_numpy()[is_high].mean()
    area_under_roc = (mean_rank - (high_count + 1) / 2) / low_count
    return bool(abs(area_under_roc - 0.5) > 0.498)


def _ranks_agree(first: Array, second: Array, least: float) -> bool:
    """Return whether Spearman's correlation is at least `least`, either way."""
    first, second = _complete_pairs(first, second)
    if len(first) < 2 * _FEWEST or min(len(np.unique(first)), len(np.unique(second))) < 5:
        return False
    return bool(abs(np.corrcoef(pd.Series(first).rank(), pd.Series(second).rank())[0, 1]) >= least)


def _is_time_in_another_unit(values: Array, time: Array) -> bool:
    """Coarse rounding lowers the correlation, so less is asked of values that hardly ever go against the time."""
    values, time = _complete_pairs(values, time)
    steps = np.diff(values[np.argsort(time, kind="stable")])
    is_monotone = min(np.sum(steps > 0), np.sum(steps < 0)) <= 0.02 * len(steps)
    return _ranks_agree(values, time, 0.9 if is_monotone else 0.995)


def _those_that_sum_to_the_time(covariates: Sequence[Covariate], time: Array, cases: Array) -> list[str]:
    """Return the covariates of which the time is a linear function, such as the ages at entry and at exit."""
    table = np.column_stack([time[cases], *(covariate.values[cases] for covariate in covariates)])
    table = table[np.isfinite(table).all(axis=1)]
    if len(covariates) < 2 or len(table) < 3 * len(covariates) + 2 * _FEWEST or not np.ptp(table[:, 0]):
        return []
    standardised = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    times = standardised[:, 0]
    predictors = standardised[:, 1:]
    slopes = np.linalg.lstsq(predictors, times)[0]
    if np.mean((times - predictors @ slopes) ** 2) >= 0.01:
        return []
    return [covariate.name for covariate, slope in zip(covariates, slopes, strict=True) if abs(slope) > 0.1]


def dropped_and_not_adjusted_for(covariates: Sequence[Covariate], lacks_outcome: Array) -> Notice | None:
    """Return a warning if most of those without an outcome lack a covariate too, and so are dropped.

    Args:
        covariates: The covariates, which are not imputed.
        lacks_outcome: The rows whose outcome is missing.
    """
    for covariate in covariates:
        is_missing = np.isnan(covariate.encoded[:, 0])
        lack_both = int((is_missing & lacks_outcome).sum())
        if lack_both >= _FEWEST and lack_both > max(lacks_outcome.sum(), is_missing.sum()) / 2:
            return Notice(
                "covariate-lost-with-the-outcome",
                "The covariate {name!r} is missing mostly in those who were lost: {both:,} of the {lost:,} people "
                "without an outcome lack it too, so they were dropped and not adjusted for. If it was recorded during "
                "follow-up, leave it out of `covariates=` (--covariates), and keep the people.",
                name=covariate.name,
                both=lack_both,
                lost=lacks_outcome.sum(),
            )
    return None


def predictably_missing(
    name: Hashable, is_missing: Array, cluster: Array, predictors: Mapping[str, Array], remedy: str
) -> Notice | None:
    """Return a warning if dropping missing outcomes may bias, by score tests with Bonferroni's correction.

    Args:
        name: The outcome's column.
        is_missing: Whose outcome is missing.
        cluster: Each person's cluster. Clusters are the units of the tests.
        predictors: What missingness may depend on, by the words for it, each as (people, columns).
        remedy: The choice of `missing=` that adjusts for it.
    """
    cluster = np.unique(cluster, return_inverse=True)[1]
    if is_missing.sum() < _FEWEST or cluster.max() < 3:
        return None
    test_count = sum(values.shape[1] for values in predictors.values())
    causes = [
        words
        for words, values in predictors.items()
        if test_count * _least_p_value(values, is_missing, cluster) < _FALSE_ALARMS
    ]
    if not causes:
        return None
    return Notice(
        "predictably-missing",
        "The outcome {name!r} is missing for {count:,} people ({share:.0%}), and who is missing depends on {causes}. "
        "Leaving them out can then bias every estimate. Use `missing={remedy!r}` (--missing), which is valid if "
        "outcomes are missing at random given <treatment> and covariates.",
        name=name,
        count=is_missing.sum(),
        share=is_missing.mean(),
        causes=listing(causes),
        remedy=remedy,
    )


def missing_by_its_other_half(
    name: Hashable, other_name: Hashable, is_blank: Array, other: Array, cluster: Array, explanations: Array
) -> Notice | None:
    """Return a warning if an event time lacks its time depending on its status, or its status depending on its time.

    The outcome is then not missing at random. Both columns are first regressed on the explanations. Their residuals
    must be correlated far beyond chance, and a test by cluster must agree, so that one odd cluster cannot decide.

    Args:
        name: The column that has blanks.
        other_name: The outcome's other column.
        is_blank: For whom the first column is blank.
        other: The other column's values, or NaN.
        cluster: Each person's cluster.
        explanations: What the blanks may depend on without harm, as (people, columns), with NaN for unknown.
    """
    is_known = ~np.isnan(other)
    is_blank = is_blank[is_known]
    cluster = np.unique(cluster[is_known], return_inverse=True)[1]
    if is_blank.sum() < _FEWEST / 2 or cluster.max() < 3:
        return None
    known = pd.DataFrame(explanations[is_known])
    standardised = (known - known.mean()) / known.std()
    design = np.column_stack([np.ones(len(cluster)), standardised.fillna(0)])
    pair = np.column_stack([is_blank, pd.Series(other[is_known]).rank(pct=True)])
    residuals = pair - design @ np.linalg.lstsq(design, pair)[0]
    if residuals.std(axis=0).min() < 1e-8:
        return None
    z = abs(np.corrcoef(residuals.T)[0, 1]) * np.sqrt(max(len(design) - design.shape[1], 0))
    if z < _FAR_BEYOND_CHANCE or _least_p_value(residuals[:, 1:], residuals[:, 0], cluster) > 0.05:
        return None
    return Notice(
        "missing-by-outcome",
        "Column {name!r} is blank for {count:,} people whose {other!r} is known, and who they are depends on "
        "{other!r}. So these outcomes seem not to be missing at random, and the risks are biased whether they are "
        "dropped or adjusted for. Fill in the blanks from other records, or impute them from {other!r} and give "
        "`imputation=` (--imputation). Someone who was lost is censored on the last day they were seen.",
        name=name,
        other=other_name,
        count=is_blank.sum(),
    )


def _least_p_value(values: Array, is_missing: Array, cluster: Array) -> float:
    """Return the least two-sided p-value, over the columns of `values`, of a t test on the clusters' scores."""
    is_known = ~np.isnan(values[:, 0])
    if not is_known.any():
        return 1.0
    cluster_count = cluster.max() + 1
    centred = values[is_known] - values[is_known].mean(axis=0)
    scores = centred.T * (is_missing[is_known] - is_missing[is_known].mean())
    sums = np.array([np.bincount(cluster[is_known], score, cluster_count) for score in scores])
    t = np.abs(sums.mean(axis=1)) / np.maximum(sums.std(axis=1, ddof=1), 1e-12) * np.sqrt(cluster_count)
    return float(2 * stdtr(cluster_count - 1, -t.max()))
