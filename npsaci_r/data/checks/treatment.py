"""Signs that treatment was not given as the analysis assumes: people who are never treated, and unstated strata."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.text import option

_SURPRISING = 12  # treated people expected where none is seen
_FALSE_ALARMS = 0.002
_ADVICE = (
    f"If only some people could be treated, mark them with {option('eligible')}. Otherwise the treated are compared "
    "with people unlike them."
)


def never_treated(cohort: Cohort) -> list[str]:
    counts, sizes = cohort.treated_counts, cohort.sizes
    if counts.max() == 1 and counts.sum() >= 10 and np.ptp(sizes[counts > 0]) >= 2:
        return [f"No cluster has more than one person treated, though sizes reach {sizes.max():,}. {_ADVICE}"]
    # A cluster's own share is the yardstick, so that clusters with no one treated prove nothing.
    expected, treated = cohort.per_person(counts / sizes), cohort.treatment == 1
    for name, covariate in cohort.covariates.items():
        values = covariate.values
        if values.dtype == object:
            codes, levels = pd.factorize(values, use_na_sentinel=False)
            surprise = np.bincount(codes, expected) * (np.bincount(codes, treated) == 0) * pd.notna(levels)
            found = f"= {levels[surprise.argmax()]}" if surprise.max() >= _SURPRISING else ""
        else:
            found = _beyond_the_treated(values, treated, expected) or _beyond_the_treated(
                -values, treated, expected, -1
            )
        if found:
            return [f"No one with {name} {found} is treated, though others in their clusters are. {_ADVICE}"]
    return []


def _beyond_the_treated(values: Array, treated: Array, expected: Array, sign: int = 1) -> str:
    """A sharp edge. Where uptake only fades away, those just inside the edge are seldom treated either."""
    edge = np.nanmax(values[treated], initial=-np.inf)
    outside, inside = values > edge, np.flatnonzero(values <= edge)
    if expected[outside].sum() < _SURPRISING or not len(inside):
        return ""
    nearest = inside[values[inside] >= np.sort(values[inside])[-min(max(outside.sum() // 3, 30), len(inside))]]
    is_sharp = treated[nearest].mean() >= 0.4 * expected[nearest].mean()
    return f"{'above' if sign > 0 else 'below'} {sign * edge:g}" if is_sharp else ""


def unstated_strata(columns: dict[Hashable, pd.Series], rows: Array, cohort: Cohort, arm: Array) -> list[str]:
    """A cluster-level column with a few values that predicts the arm. `rows` places the cohort's people in it."""
    found, firsts = {}, rows[cohort.starts[:-1]]
    for name, column in columns.items():
        try:
            if not 2 <= column.iloc[firsts].nunique() <= max(cohort.cluster_count / 3, 2):
                continue
            codes = pd.factorize(column, use_na_sentinel=False)[0]
        except TypeError:  # an unused column may hold anything
            continue
        if (codes[rows] == cohort.per_person(codes[firsts])).all():
            table = pd.crosstab(codes[firsts], arm).to_numpy()
            # A column whose every value has one arm is a copy of the arm, or a consequence of it.
            if ((table > 0).sum(axis=1) > 1).any():
                by_chance = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
                degrees = (table.shape[0] - 1) * (table.shape[1] - 1)
                found[name] = chdtrc(degrees, ((table - by_chance) ** 2 / by_chance).sum())
    if not found or (chance := min(found.values())) * len(found) > _FALSE_ALARMS:
        return []
    name = min(found, key=found.__getitem__)
    return [
        f"Column {name!r} predicts a cluster's arm far beyond chance (p = {chance:.1g}). If clusters were randomised "
        f"within its values, with unequal allocation, give strata={name!r} (--strata) in the design. Without that, "
        "the arms are not comparable."
    ]


def sizes_by_arm(cohort: Cohort, arm: Array, labels: list[str]) -> list[str]:
    """Welch's test on the logs of the sizes, between the two arms that differ most."""
    logs = [np.log(cohort.sizes[arm == each]) for each in range(len(labels))]
    low, high = (pick(range(len(logs)), key=lambda each: logs[each].mean()) for pick in (min, max))
    fewest = min(len(logs[low]), len(logs[high]))
    if fewest < 3 or logs[high].mean() - logs[low].mean() < 0.1:
        return []
    error = np.sqrt(sum(logs[each].var(ddof=1) / len(logs[each]) for each in (low, high)))
    t = (logs[high].mean() - logs[low].mean()) / max(error, 1e-9)
    if len(labels) * (len(labels) - 1) * stdtr(2 * fewest - 2, -t) > 5 * _FALSE_ALARMS:
        return []
    means = " and ".join(f"{cohort.sizes[arm == each].mean():.3g} in {labels[each]}" for each in (low, high))
    return [
        f"Cluster size differs by arm: on average there are {means}. If who was recruited or examined depended on "
        "the arm, the arms' people may not be comparable. Size is not adjusted for unless it is among the covariates."
    ]
