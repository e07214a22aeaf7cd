"""A study's true values, given the covariates of the people who were drawn.

They are exact, except under TPB, PPSS and a target coverage, where each cluster's allocations are drawn 400 times.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from validation.generated.study import Array, Study

# The two means that an effect compares, and whether the second is at the reference.
_COMPARED = {
    "de": ("mu_1", "mu_0", False),
    "oe": ("mu", "mu", True),
    "se_0": ("mu_0", "mu_0", True),
    "se_1": ("mu_1", "mu_1", True),
    "te": ("mu_1", "mu_0", True),
}


class Row(NamedTuple):
    """What an estimate is of, in terms that stay the same from one data set of a kind to the next.

    Args:
        estimand: As in the tables.
        value: The position of the policy value among them all.
        among: As in the tables, or "" without eligibility.
        group: The subgroup's label, or "" without subgroups.
        outcome: The outcome's name.
        tau: The time, or 0 for a response.
    """

    estimand: str
    value: int
    among: str = ""
    group: str = ""
    outcome: str = "Mean"
    tau: float = 0.0


class Truth:
    """The true value of any row of a study's tables."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._weights = cache(self._weights_of)

    def _weights_of(self, among: str, group: str, is_given_treatment: bool, over_people: bool) -> Array:
        study = self.study
        members = study.compared & study.present
        if among in ("eligible", "ineligible"):
            members = members & (study.eligible == (among == "eligible"))
        if is_given_treatment:
            members = members & study.comparable
        weight = members.astype(float)
        if study.options.get("average") != "people" and not over_people:
            weight /= np.maximum(np.bincount(study.cluster, members), 1)[study.cluster]
        if group:
            weight *= study.group == ["lower", "middle", "upper"].index(group)
        return weight * study.sample_weight

    def _average(self, values: Array, row: Row, over_people: bool = False) -> float:
        weight = self._weights(row.among, row.group, row.estimand != "mu", over_people)
        return float(values @ weight / weight.sum()) if weight.any() else np.nan

    def mean(self, row: Row, over_people: bool = False) -> float:
        """Return `mu`, `mu_1` or `mu_0`: with the study's own average, or else over people."""
        study = self.study
        allocation = study.allocations[row.value]
        direct = study.direct * study.complies
        if row.estimand == "mu":
            protection = (
                1
                - direct * allocation.assigned
                - study.spillover * allocation.share
                + direct * study.spillover * allocation.product
            )
        else:
            assigned = int(row.estimand == "mu_1")
            protection = (1 - direct * assigned) * (1 - study.spillover * allocation.share_if[assigned])
        intercept, slope = study.scale(row.outcome, row.tau)
        risk = self._average(study.baseline * protection, row, over_people)
        if row.outcome != "Rate":
            return intercept + slope * risk
        time_without_risk, slope_of_time = study.time_scale(row.tau)
        return slope * risk / (time_without_risk + slope_of_time * risk)

    def _sides(self, row: Row) -> tuple[Row, Row]:
        first, second, is_at_reference = _COMPARED[row.estimand]
        value = self.study.reference if is_at_reference else row.value
        return row._replace(estimand=first), row._replace(estimand=second, value=value)

    def difference(self, row: Row, over_people: bool = False) -> float:
        """Return a mean, or an effect as a difference."""
        if row.estimand not in _COMPARED:
            return self.mean(row, over_people)
        first, second = self._sides(row)
        return self.mean(first, over_people) - self.mean(second, over_people)

    def ratio(self, row: Row) -> float:
        """Return an effect as a ratio."""
        first, second = self._sides(row)
        return self.mean(first) / self.mean(second)

    def extra_uptake(self, row: Row) -> float:
        """Return the same effect on the share of people who take the treatment."""
        study = self.study
        if row.estimand == "de":
            return self._average(study.complies.astype(float), row)
        extra = study.allocations[row.value].assigned - study.allocations[study.reference].assigned
        if study.has_named_arms:
            extra = np.sign(extra)  # the weaker arms treat everyone too
        return self._average(extra * study.complies, row._replace(estimand="mu"))

    def direction(self, row: Row) -> float:
        """Return the sign that makes errors comparable: an error is positive if it overstates the risk, or its rise."""
        slope = self.study.scale(row.outcome, row.tau)[1]
        is_reversed = row.estimand in ("oe", "se_0", "se_1") and row.value < self.study.reference
        return float(np.sign(-slope if is_reversed else slope))
