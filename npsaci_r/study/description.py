"""A study as a result's settings record it. Every function returns JSON values, by the keys of `Settings`."""

import hashlib
from typing import Any

import numpy as np

from npsaci_r.data.build import Columns
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment
from npsaci_r.options import Options
from npsaci_r.outcomes import Outcome
from npsaci_r.study.attrition import analysed_counts, attrition
from npsaci_r.study.populations import Average

_AS_GIVEN = ("level", "bands", "small_sample", "keep_scores", "missing", "average", "extrapolate", "labels")
_AS_TEXT = ("event_value", "treated_value", "sample_weight", "by", "person", "response", "eligible", "uptake")
_AS_LISTS = ("censored_values", "competing_values", "na_values")


def of_options(options: Options) -> dict[str, Any]:
    """Return the options that every estimator records."""
    recorded = {name: getattr(options, name) for name in _AS_GIVEN}
    for name in _AS_TEXT:
        value = getattr(options, name)
        recorded[name] = None if value is None else str(value)
    for name in _AS_LISTS:
        recorded[name] = _as_json(getattr(options, name))
    recorded["design"] = None if options.design is None else repr(options.design)
    return recorded


def of_data(cohort: Cohort, columns: Columns, assignment: Assignment | None) -> dict[str, Any]:
    """Return which columns were read, and the counts of people and clusters."""
    ids_and_sizes = sorted(zip(map(str, cohort.labels), cohort.sizes.tolist(), strict=True))
    return {
        "columns": {role: str(name) for role, name in columns.single_roles().items()},
        "covariates": cohort.roles,
        "categorical": [name for name, covariate in cohort.covariates.items() if covariate.values.dtype == object],
        "data": {
            **analysed_counts(cohort, assignment),
            "smallest_cluster": int(cohort.sizes.min()),
            "largest_cluster": int(cohort.sizes.max()),
        },
        "attrition": attrition(cohort, assignment),
        "cluster_digest": hashlib.sha256(repr(ids_and_sizes).encode()).hexdigest()[:16],
        "reading": cohort.reading,
    }


def of_populations(cohort: Cohort, averages: list[Average]) -> dict[str, Any]:
    """Return the labels of the populations, and each one's share of weight on the eligible and on the peerless."""
    groups = [average.population.group for average in averages if average.population.is_subgroup]
    return {
        "groups": _as_json(list(dict.fromkeys(groups))),
        "averages": [_as_json(average.labels) for average in averages],
        "eligible_shares": [average.share_of(cohort.exposure.eligible) for average in averages],
        "peerless_shares": [average.share_of(cohort.exposure.peer_counts == 0) for average in averages],
    }


def of_outcome(outcome: Outcome, is_risk: bool, cohort: Cohort) -> dict[str, Any]:
    """Return one outcome's entry in the setting `outcomes`.

    Args:
        outcome: The outcome.
        is_risk: Whether its mean is a probability.
        cohort: The data, which say whether a ratio of its means has a meaning.
    """
    return {
        "taus": _as_json(outcome.taus),
        "kind": type(outcome).__name__,
        "is_risk": is_risk,
        "has_ratios": cohort.outcome.has_ratios,
    }


def _as_json(value: Any) -> Any:
    """Return a value as JSON can hold it: a number that is not finite becomes None, and any other object its text."""
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return [_as_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    return str(value)
