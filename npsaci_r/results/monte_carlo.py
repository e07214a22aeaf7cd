"""How far the seed moves the estimates, and when there are splits enough for that not to matter."""

import numpy as np

from npsaci_r.inference import estimands
from npsaci_r.inference.estimates import Estimates
from npsaci_r.results.tabulation import estimands_of
from npsaci_r.study.study import Study

SMALL_ERROR = 0.1  # in standard errors
FEWEST_SPLITS = 10
MOST_SPLITS = 100
_SPLITS_BETWEEN_CHECKS = 5
_MEDIAN_OVER_MEAN = np.sqrt(np.pi / 2)  # the ratio of their standard errors, for normal data


def monte_carlo_error(study: Study, by_target: list[Estimates]) -> dict[str, float] | None:
    """Return the standard deviation over seeds of the supported estimates, in standard errors.

    Args:
        study: What was asked.
        by_target: Each target's means.

    Returns:
        Its "median" and its 90th percentile, "high"; or None with one split, or with nothing supported.
    """
    splits = by_target[0].split_count
    if splits == 1:
        return None
    errors = []
    for target, support, means in zip(study.targets, study.support, by_target, strict=True):
        for name in estimands_of(target):
            estimates = means.estimand(name)
            is_supported = np.logical_and(*estimands.sides(support.holds, name, target.policy.reference_index))
            counts = is_supported[:, None] & (estimates.se > 1e-12)
            over_splits = estimates.by_split[:, counts].std(axis=0, ddof=1)
            errors.append(_MEDIAN_OVER_MEAN * over_splits / np.sqrt(splits) / estimates.se[counts])
    relative_errors = np.concatenate(errors)
    if not len(relative_errors):
        return None
    return {"median": float(np.median(relative_errors)), "high": float(np.quantile(relative_errors, 0.9))}


def has_settled(study: Study, by_target: list[Estimates]) -> bool:
    """Return whether more splits would hardly move the estimates.

    Args:
        study: What was asked.
        by_target: Each target's means, from the splits so far.
    """
    splits = by_target[0].split_count
    if splits < FEWEST_SPLITS or splits % _SPLITS_BETWEEN_CHECKS:
        return False
    error = monte_carlo_error(study, by_target)
    return error is None or error["high"] < SMALL_ERROR
