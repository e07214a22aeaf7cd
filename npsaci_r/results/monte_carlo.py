"""How far the seed moves the estimates, and when there are splits enough for that not to matter."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.results.tabulation import estimands_of
from npsaci_r.study.study import Study

SMALL_ERROR = 0.1  # in standard errors
FEWEST_SPLITS, MOST_SPLITS, _STEP = 10, 100, 5
_MEDIAN_OVER_MEAN = np.sqrt(np.pi / 2)

BySplit = list[
    tuple[Array, Array]
]  # for each target, estimates and their variances as (splits, values, estimands, columns)


def monte_carlo_error(study: Study, by_split: BySplit) -> dict[str, float] | None:
    """The standard deviation over seeds of a supported estimate, in standard errors: its median and 90th percentile."""
    ratios = [np.empty(0)]
    for target, support, (estimate, variance) in zip(study.targets, study.support, by_split, strict=True):
        for name in estimands_of(target) if len(estimate) > 1 else ():
            holds = np.logical_and(*estimands.sides(support.holds, name, target.policy.reference_index))
            own, se = (
                estimate[:, holds, index := estimands.NAMES.index(name)],
                np.sqrt(np.median(variance[:, holds, index], axis=0)),
            )
            ratios.append(_MEDIAN_OVER_MEAN * own.std(axis=0, ddof=1)[se > 1e-12] / np.sqrt(len(own)) / se[se > 1e-12])
    found = np.concatenate(ratios)
    return {"median": float(np.median(found)), "high": float(np.quantile(found, 0.9))} if len(found) else None


def has_settled(study: Study, by_split: BySplit) -> bool:
    splits = len(by_split[0][0])
    if splits < FEWEST_SPLITS or splits % _STEP:
        return False
    error = monte_carlo_error(study, by_split)
    return error is None or error["high"] < SMALL_ERROR
