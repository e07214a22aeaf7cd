"""What was asked of which data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from npsaci_r.arrays import Array
from npsaci_r.data.build import Columns
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import Assignment
from npsaci_r.options import Options
from npsaci_r.outcomes import Outcome, OutcomeColumns, Risk
from npsaci_r.policies.base import Policy
from npsaci_r.study import description, populations
from npsaci_r.study.findings import Findings, Withheld
from npsaci_r.study.populations import Average, Target
from npsaci_r.support.exposures import Exposures, Support, exposures_of

Estimator = Literal["cross-fitting", "small trial", "ipcw"]

# The clusters that must show a mean of an arm for it to have an interval. A small trial's limits allow for few.
_FEWEST_IN_AN_ARM = 6
_FEWEST_IN_AN_ARM_OF_A_SMALL_TRIAL = 2
_SMALL_SCORES = 10_000_000  # numbers


@dataclass(frozen=True)
class Study:
    """The data, and the question put to them. Every estimator starts from one.

    Args:
        options: The arguments of the call.
        columns: Which column plays which role.
        cohort: The checked data.
        assignment: How a trial assigned treatment, or None for an observational study.
        targets: Each pair of a population and a policy. `check_data` may have none.
        outcomes: The outcomes and their times. `check_data` may have none.
        estimator: The estimator that answers the question, or None if no policy is asked about.
        findings: What the identification checks found. It is empty until they have run.
    """

    options: Options
    columns: Columns
    cohort: Cohort
    assignment: Assignment | None
    targets: list[Target]
    outcomes: OutcomeColumns
    estimator: Estimator | None
    findings: Findings = field(default_factory=Findings)

    @property
    def is_small_trial(self) -> bool:
        """Whether the estimator is the regression of the clusters' means."""
        return self.estimator == "small trial"

    @property
    def policies(self) -> list[Policy]:
        """The policies asked about, each once."""
        return list(dict.fromkeys(target.policy for target in self.targets))

    @cached_property
    def averages(self) -> list[Average]:
        """The average of each population that results are given for."""
        if not self.targets:
            return populations.averages(self.cohort, self.options.average)
        return list(dict.fromkeys(target.average for target in self.targets))

    @property
    def cell_count(self) -> int:
        """The number of combinations of a population, a policy value and a time."""
        return len(self.averages) * sum(len(policy.grid) for policy in self.policies) * len(self.outcomes)

    def scores_are_small(self, splits: int) -> bool:
        """Return whether the clusters' scores in this many splits are few enough to keep unasked."""
        return 3 * self.cell_count * self.cohort.cluster_count * splits <= _SMALL_SCORES

    @property
    def withheld(self) -> list[Withheld]:
        """For each target, the means that have no interval or no estimate."""
        return self.findings.withheld

    @property
    def notes(self) -> list[str]:
        """What the user should know about the reading of the data, the policies and the checks."""
        of_policies = [note for policy in self.policies for note in policy.notes()]
        return [*self.cohort.notes, *of_policies, *self.findings.notes]

    @cached_property
    def exposures(self) -> dict[Average, Exposures]:
        """The exposures in which each population was seen."""
        fewest = _FEWEST_IN_AN_ARM_OF_A_SMALL_TRIAL if self.is_small_trial else _FEWEST_IN_AN_ARM
        return {
            average: exposures_of(self.cohort, average.weight, self.assignment, fewest) for average in self.averages
        }

    @cached_property
    def support(self) -> list[Support]:
        """For each target, whether the data hold the exposures that its means need."""
        subsample = self.options.subsample or 0
        return [self.exposures[target.average].support(target.policy, subsample) for target in self.targets]

    def informative_clusters(self, target: Target) -> Array | None:
        """Return how many clusters inform a target's means and contrasts, as (2, values), or None if all do."""
        counts: Array | None = target.policy.informative_clusters(self.cohort.treatable, target.average.totals > 0)
        return counts

    def is_risk(self, outcome: Outcome) -> bool:
        """Return whether the mean of an outcome is a probability."""
        return isinstance(outcome, Risk) or self.cohort.outcome.is_binary

    def describe(self) -> dict[str, Any]:
        """Return the part of a result's settings that says what was asked of which data, as JSON values."""
        outcomes = {
            outcome.name: description.of_outcome(outcome, self.is_risk(outcome), self.cohort)
            for outcome in self.outcomes.outcomes
        }
        return {
            **description.of_options(self.options),
            **description.of_data(self.cohort, self.columns, self.assignment),
            **description.of_populations(self.cohort, self.averages),
            "notes": self.notes,
            "policies": {policy.name: policy.describe() for policy in self.policies},
            "outcomes": outcomes,
        }
