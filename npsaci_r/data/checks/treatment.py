"""Signs that treatment was not given as the analysis assumes: people who are never treated, and unstated strata."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.text import Notice, Text, joined

_SURPRISING = 12  # treated people expected where none is seen
_FALSE_ALARMS = 0.002
_ADVICE = Text(
    "If only some people could be treated, mark them with `eligible=` (--eligible). Otherwise the treated are compared "
    "with people unlike them."
)


def never_treated(cohort: Cohort) -> Notice | None:
    """Return a warning if some kind of person in the `cohort` is never treated, and so may not be eligible."""
    counts = cohort.treated_counts
    sizes = cohort.sizes
    if counts.max() == 1 and counts.sum() >= 10 and np.ptp(sizes[counts > 0]) >= 2:
        template = "No <cluster> has more than one person treated, though sizes reach {largest:,}. {advice}"
        return Notice("one-treated-a-cluster", template, largest=sizes.max(), advice=_ADVICE)
    # A cluster's own share is the yardstick, so that clusters with no one treated prove nothing.
    expected = cohort.per_person(counts / sizes)
    is_treated = cohort.treatment == 1
    for name, covariate in cohort.covariates.items():
        if condition := _condition_never_treated(covariate.values, is_treated, expected):
            template = (
                "No one with {name} {condition} is treated, though others in their <clusters> are. {advice} If {name} "
                "was recorded after <treatment>, leave it out of `covariates=` (--covariates) instead."
            )
            return Notice("never-treated", template, name=name, condition=condition, advice=_ADVICE)
    return None


def _condition_never_treated(values: Array, is_treated: Array, expected: Array) -> str | None:
    """Return words such as "above 15" for the values of a covariate at which surprisingly no one is treated."""
    if values.dtype == object:
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        is_never_treated = (np.bincount(codes, is_treated) == 0) & pd.notna(levels)
        surprise = np.where(is_never_treated, np.bincount(codes, expected), 0)
        return f"= {levels[surprise.argmax()]}" if surprise.max() >= _SURPRISING else None
    if (edge := _sharp_upper_edge(values, is_treated, expected)) is not None:
        return f"above {edge:g}"
    if (edge := _sharp_upper_edge(-values, is_treated, expected)) is not None:
        return f"below {-edge:g}"
    return None


def _sharp_upper_edge(values: Array, is_treated: Array, expected: Array) -> float | None:
    """Return the greatest value of the treated, if many lie beyond it and uptake does not just fade away before it."""
    edge = np.nanmax(values[is_treated], initial=-np.inf)
    is_outside = values > edge
    inside = np.flatnonzero(values <= edge)
    if expected[is_outside].sum() < _SURPRISING or not len(inside):
        return None
    nearest_count = min(max(is_outside.sum() // 3, 30), len(inside))
    nearest = inside[values[inside] >= np.sort(values[inside])[-nearest_count]]
    if is_treated[nearest].mean() < 0.4 * expected[nearest].mean():
        return None
    return float(edge)


def unstated_strata(columns: Mapping[Hashable, pd.Series], rows: Array, cohort: Cohort, arm: Array) -> Notice | None:
    """Return a warning if a cluster-level column with a few values predicts the arm.

    Args:
        columns: The covariates and the unused columns.
        rows: The positions of the cohort's people in those columns.
        cohort: The checked data.
        arm: Each cluster's arm, from 0.
    """
    p_values = {}
    for name, column in columns.items():
        level = _level_of_each_cluster(column, rows, cohort)
        if level is None:
            continue
        table = pd.crosstab(level, arm).to_numpy()
        # A column whose every value has one arm is a copy of the arm, or a consequence of it. One that has a single
        # value in every arm says what the arms are, as a factorial trial's factors do.
        mixes_arms = ((table > 0).sum(axis=1) > 1).any()
        varies_in_an_arm = ((table > 0).sum(axis=0) > 1).any()
        if mixes_arms and varies_in_an_arm:
            p_values[name] = _chi_squared_p_value(table)
    if not p_values or min(p_values.values()) * len(p_values) > _FALSE_ALARMS:
        return None
    name = min(p_values, key=p_values.__getitem__)
    return Notice(
        "unstated-strata",
        "Column {name!r} predicts a <cluster>'s arm far beyond chance (p = {p_value:.1g}). If <clusters> were "
        "randomised within its values, with unequal allocation, give `strata={name!r}` (--strata) in the design. "
        "Without that, the arms are not comparable.",
        name=name,
        p_value=p_values[name],
    )


def _level_of_each_cluster(column: pd.Series, rows: Array, cohort: Cohort) -> Array | None:
    """Return a code for each cluster, if the column has few values and is constant within clusters."""
    first_rows = rows[cohort.starts[:-1]]
    try:
        if not 2 <= column.iloc[first_rows].nunique() <= max(cohort.cluster_count / 3, 2):
            return None
        codes = pd.factorize(column, use_na_sentinel=False)[0]
    except TypeError:  # an unused column may hold anything
        return None
    if (codes[rows] != cohort.per_person(codes[first_rows])).any():
        return None
    return codes[first_rows]


def _chi_squared_p_value(table: Array) -> float:
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    degrees = (table.shape[0] - 1) * (table.shape[1] - 1)
    return float(chdtrc(degrees, ((table - expected) ** 2 / expected).sum()))


def sizes_by_arm(sizes: Array, arm: Array, labels: Sequence[str]) -> Notice | None:
    """Return a warning if clusters' sizes differ by arm: Welch's test on their logs, in the two arms furthest apart.

    Args:
        sizes: The number of people in each cluster.
        arm: Each cluster's position in `labels`.
        labels: The words for each arm.
    """
    log_sizes = [np.log(sizes[arm == position]) for position in range(len(labels))]
    means = [logs.mean() for logs in log_sizes]
    extremes = [int(np.argmin(means)), int(np.argmax(means))]
    difference = max(means) - min(means)
    fewest = min(len(log_sizes[position]) for position in extremes)
    if fewest < 3 or difference < 0.1:
        return None
    variance = sum(log_sizes[position].var(ddof=1) / len(log_sizes[position]) for position in extremes)
    t = difference / max(np.sqrt(variance), 1e-9)
    ordered_pairs = len(labels) * (len(labels) - 1)
    if ordered_pairs * stdtr(2 * fewest - 2, -t) > 5 * _FALSE_ALARMS:
        return None
    mean_sizes = [f"{sizes[arm == position].mean():.3g} in " + labels[position] for position in extremes]
    return Notice(
        "sizes-differ-by-arm",
        "<Cluster> size differs by arm: on average there are {sizes}. If who was recruited or examined depended on the "
        "arm, the arms' people may not be comparable. Size is not adjusted for unless it is among the covariates.",
        sizes=joined(" and ", mean_sizes),
    )
