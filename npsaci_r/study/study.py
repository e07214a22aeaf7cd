"""What was asked of which data, and its description in a result's settings."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.build import Columns
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment
from npsaci_r.options import Options
from npsaci_r.outcomes import Outcome, OutcomeColumns, Risk
from npsaci_r.policies.base import Policy
from npsaci_r.study.populations import Average, Target
from npsaci_r.support.exposures import Exposures, Support, exposures_of


@dataclass(frozen=True)
class Study:
    options: Options
    columns: Columns
    cohort: Cohort
    assignment: Assignment | None
    targets: list[Target]
    outcomes: OutcomeColumns
    is_small_trial: bool = False

    @property
    def policies(self) -> list[Policy]:
        return list(dict.fromkeys(each.policy for each in self.targets))

    @property
    def averages(self) -> list[Average]:
        return list(dict.fromkeys(each.average for each in self.targets))

    @cached_property
    def exposures(self) -> dict[Average, Exposures]:
        fewest_in_an_arm = 2 if self.is_small_trial else 6
        return {
            each: exposures_of(self.cohort, each.weight, self.assignment, fewest_in_an_arm) for each in self.averages
        }

    @cached_property
    def support(self) -> list[Support]:
        """One a target."""
        subsample = self.options.subsample or 0
        return [self.exposures[each.average].support(each.policy, subsample) for each in self.targets]

    def is_estimable(self, support: Support) -> Array:
        """Which means have an estimate at all. A small trial has no model from which to extrapolate."""
        return support.unseen < 1 if self.is_small_trial else np.ones(support.unseen.shape, dtype=bool)

    def informative_clusters(self, target: Target) -> Array | None:
        found: Array | None = target.policy.informative_clusters(self.cohort.treatable, target.average.totals > 0)
        return found

    def is_risk(self, outcome: Outcome) -> bool:
        if self.cohort.response is None:
            return isinstance(outcome, Risk)
        return bool(np.isin(self.cohort.response[self.cohort.observed], (0, 1)).all())

    def describe(self) -> dict[str, Any]:
        cohort, options = self.cohort, self.options
        values = ("event_value", "treated_value", "sample_weight", "by", "person", "response", "eligible", "uptake")
        lists = ("censored_values", "competing_values", "na_values")
        return {
            **{name: getattr(options, name) for name in ("level", "bands", "small_sample", "keep_scores")},
            **{name: getattr(options, name) for name in ("missing", "average", "extrapolate", "labels")},
            **{name: None if (value := getattr(options, name)) is None else str(value) for name in values},
            **{name: _as_json(getattr(options, name)) for name in lists},
            "columns": {role: str(name) for role, name in self.columns.single_roles().items()},
            "covariates": cohort.roles,
            "categorical": [name for name, each in cohort.covariates.items() if each.values.dtype == object],
            "design": options.design and repr(options.design),
            "groups": _as_json(
                [*dict.fromkeys(each.labels["group"] for each in self.averages if "group" in each.labels)]
            ),
            "averages": [_as_json(each.labels) for each in self.averages],
            "data": {
                "people": int(cohort.analysed.sum()),
                "clusters": cohort.cluster_count,
                "smallest_cluster": int(cohort.sizes.min()),
                "largest_cluster": int(cohort.sizes.max()),
                "treated": int(cohort.treatment[cohort.analysed].sum()),
                "events": int(cohort.event.sum()),
            },
            "cluster_digest": hashlib.sha256(
                repr(sorted(zip(map(str, cohort.labels), cohort.sizes.tolist(), strict=True))).encode()
            ).hexdigest()[:16],
            "eligible_shares": [
                float(each.weight[cohort.can_be_treated].sum() / each.weight.sum()) for each in self.averages
            ],
            "reading": cohort.reading,
            "notes": [*cohort.notes, *(note for each in self.policies for note in each.notes())],
            "policies": {each.name: each.describe() for each in self.policies},
            "outcomes": {each.name: self._outcome(each) for each in self.outcomes.outcomes},
        }

    def _outcome(self, outcome: Outcome) -> dict[str, Any]:
        described = {"taus": _as_json(outcome.taus), "kind": type(outcome).__name__, "is_risk": self.is_risk(outcome)}
        response = self.cohort.response
        return described | {"has_ratios": response is None or bool(response[self.cohort.observed].min() >= 0)}


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return [_as_json(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
