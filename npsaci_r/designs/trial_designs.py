"""The randomised designs that a user can declare, and the checks that their data must pass."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy  # which loads scipy.stats, a slow import, on first use

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import MOST_ARMS, Cohort
from npsaci_r.designs.assignment import Assignment, FixedCounts, IndependentByArm, IndependentByPerson, NamedArms
from npsaci_r.messages import InputError, as_list, listing
from npsaci_r.text import Text, joined

_IMPOSSIBLE_LUCK = 1e-9
_CONTROL_NAMES = ("0", "control", "controls", "pure control", "none", "placebo")


class TrialDesign(ABC):
    """How treatment was randomised."""

    strata: Any = None
    randomises_clusters: ClassVar[bool] = False

    @property
    def column(self) -> Hashable | None:
        """The column that the design reads, if any."""
        return None

    @property
    def arm_columns(self) -> tuple[Hashable, ...]:
        """The columns of named arms, which take the place of the treatment's."""
        return ()

    @abstractmethod
    def assignment(self, cohort: Cohort) -> Assignment:
        """Return the design on these data. Data that contradict it are an error.

        Args:
            cohort: The eligible people.
        """

    def _contradiction(self, evidence: str) -> InputError:
        message = Text("The data contradict the design `{design!r}`: {evidence}", design=self, evidence=evidence)
        return InputError(message)

    def _refuse(self, cohort: Cohort, at_fault: Array, what: str, advice: str = "") -> None:
        """Raise an error that names the clusters at fault, if there are any."""
        if not at_fault.any():
            return
        noun = "cluster" if at_fault.sum() == 1 else "clusters"
        names = listing(sorted(cohort.labels[at_fault]), 10)
        raise self._contradiction(joined(" ", [f"{what} in {noun} {names}.", advice]))

    def _require_strata_of_clusters(self, assignment: Assignment) -> None:
        """Strata within which clusters were randomised must hold whole clusters, and mostly every arm."""
        cohort = assignment.cohort
        if cohort.stratum is None:
            return
        advice = "Everyone in a cluster must be in the same stratum."
        self._refuse(cohort, _varies(cohort, cohort.stratum), "the stratum varies", advice)
        if assignment.compared.mean() < 0.5:
            raise self._contradiction(
                f"{(~assignment.compared).sum():,} of the {len(assignment.arm):,} clusters are in a stratum that lacks "
                "an arm. Check the column of strata."
            )

    def _require_possible(self, assignment: Assignment) -> None:
        """Under independent assignment, what happened must have been possible, person by person and arm by arm."""
        cohort = assignment.cohort
        treated = cohort.treatment == 1
        never = assignment.probability == 0
        always = assignment.probability == 1
        self._refuse(cohort, _has_anyone(cohort, treated & never), "someone is treated with probability 0")
        self._refuse(cohort, _has_anyone(cohort, ~treated & always), "someone is untreated with probability 0")
        arm = cohort.per_person(assignment.arm)
        for position, label in enumerate(assignment.labels):
            people = int((arm == position).sum())
            count = int(treated[arm == position].sum())
            coverage = assignment.coverage[position]
            lower_tail = scipy.stats.binom.cdf(count, people, coverage)
            upper_tail = scipy.stats.binom.sf(count - 1, people, coverage)
            if min(lower_tail, upper_tail) < _IMPOSSIBLE_LUCK:
                where = f" in arm {label}" if len(assignment.labels) > 1 else ""
                raise self._contradiction(
                    f"{count:,} of {people:,} people{where} are treated, where its probabilities would treat about "
                    f"{people * coverage:,.0f}. Check the probabilities, and that the treatment column is the one "
                    "that was randomised."
                )

    def _written(self, *positional: Any, **keywords: Any) -> str:
        """Return the call that makes this design, without the keywords that are None."""
        arguments = [repr(value) for value in positional]
        arguments += [f"{name}={value!r}" for name, value in keywords.items() if value is not None]
        return f"{type(self).__name__}({', '.join(arguments)})"


@dataclass(frozen=True, repr=False)
class Bernoulli(TrialDesign):
    """Each person was treated independently, with a known probability.

    Args:
        probability: One number for everyone, or the name of a column with each person's own.
    """

    probability: float | str

    def __post_init__(self) -> None:
        if self.column is None and _probability("The probability of Bernoulli", self.probability) in (0, 1):
            raise InputError(f"The probability of Bernoulli must be strictly between 0 and 1, not {self.probability}.")

    @property
    def column(self) -> str | None:
        return self.probability if isinstance(self.probability, str) else None

    def assignment(self, cohort: Cohort) -> Assignment:
        import pandas as pd  # here, to spare every worker its 60 MB

        assignment: Assignment
        if cohort.assignment is None:
            assignment = IndependentByArm(*_one_arm(cohort), np.array([self.probability], dtype=float))
        else:
            probability = pd.to_numeric(cohort.assignment, errors="coerce").astype(float)
            is_valid = (probability >= 0) & (probability <= 1)
            self._refuse(cohort, _has_anyone(cohort, ~is_valid), "a probability is no number from 0 to 1")
            assignment = IndependentByPerson(*_one_arm(cohort), probability)
        self._require_possible(assignment)
        return assignment

    def __repr__(self) -> str:
        return self._written(self.column or float(self.probability))


@dataclass(frozen=True, repr=False)
class Blocked(TrialDesign):
    """A fixed number in each cluster was chosen at random: multicentre trials, pairs, litters.

    Args:
        strata: The name of a column, or a list of them, if the numbers were fixed within parts of each cluster.
    """

    strata: Any = None

    def assignment(self, cohort: Cohort) -> Assignment:
        if not _varies(cohort, cohort.treatment).any():
            raise InputError(
                Text(
                    "The data contradict the design `Blocked()`: no cluster has both treated and untreated people. If "
                    "whole clusters were randomised, use `design=ClusterRandomized()`."
                )
            )
        assignment = FixedCounts(*_one_arm(cohort))
        if not assignment.comparable.any():
            raise self._contradiction("no stratum of a cluster has both treatments.")
        return assignment

    def __repr__(self) -> str:
        return self._written(strata=self.strata)


@dataclass(frozen=True, repr=False)
class ClusterRandomized(TrialDesign):
    """Whole clusters were randomised: to treatment or none, or to any number of named arms.

    Args:
        strata: The name of a column, or a list of them, within which clusters were randomised. Pairs are strata of two.
        arm: The name of the column of arms; `treatment` may then be left out. For a factorial trial, a list with a
            column for each factor.
        control: The arm with which the others are compared. For a factorial trial, a list with each factor's control
            level, which may be left out where the columns hold yes and no.
    """

    strata: Any = None
    arm: Any = None
    control: Any = None
    randomises_clusters = True

    def __post_init__(self) -> None:
        if self.control is not None and not self.arm_columns:
            raise InputError(Text("`control=` (--control) needs `arm=` (--arm), the column in which it is an arm."))

    @property
    def arm_columns(self) -> tuple[Hashable, ...]:
        return tuple(as_list(self.arm))

    def assignment(self, cohort: Cohort) -> Assignment:
        assignment = self._named_arms(cohort) if self.arm_columns else self._treated_or_not(cohort)
        self._require_strata_of_clusters(assignment)
        return assignment

    def _treated_or_not(self, cohort: Cohort) -> Assignment:
        advice = Text(
            "If only some people could be treated, mark them with `eligible=`. If some were chosen at random, use "
            "`design=TwoStage(arm)`."
        )
        self._refuse(cohort, _varies(cohort, cohort.treatment), "treatment varies", advice)
        arm = (cohort.treated_counts > 0).astype(np.int64)
        return IndependentByArm(cohort, arm, [0, 1], np.array([0.0, 1.0]))

    def _named_arms(self, cohort: Cohort) -> Assignment:
        """The reading of the data has already seen to it that each cluster is in one arm."""
        assert cohort.assignment is not None
        labels = list(cohort.arm_labels)
        arm = np.array([labels.index(label) for label in cohort.assignment[cohort.starts[:-1]]])
        for label, count in zip(labels, np.bincount(arm, minlength=len(labels)), strict=True):
            if count < 2:
                raise InputError(
                    f"The arm {label!r} has too few clusters ({count}): it takes 2 to see how they vary, and 4 for a "
                    "sound confidence interval. If it is a slip for another arm, correct it; otherwise leave it out."
                )
        return NamedArms(cohort, arm, labels, (np.arange(len(labels)) > 0).astype(float))

    def __repr__(self) -> str:
        return self._written(strata=self.strata, arm=self.arm, control=self.control)


@dataclass(frozen=True, repr=False)
class TwoStage(TrialDesign):
    """Clusters were randomised to arms, and then a fixed number of people in each cluster was treated.

    Args:
        arm: The name of the column of arms.
        coins: Each arm's probability of treatment, if people were treated independently instead.
        strata: The name of a column, or a list of them, within which clusters were randomised.
    """

    arm: Hashable
    coins: Mapping[Any, float] | None = None
    strata: Any = None
    randomises_clusters = True

    def __post_init__(self) -> None:
        if self.arm is None or not isinstance(self.arm, Hashable):
            raise InputError(f"TwoStage needs the name of the column of arms, not {self.arm!r}.")
        if self.coins is None:
            return
        if not isinstance(self.coins, Mapping):
            template = "coins must map each arm to a probability, as in `{{'low': 0.2}}`, not {coins!r}."
            raise InputError(Text(template, coins=self.coins))
        checked = {
            arm_label(arm): _probability(f"The probability in arm {arm}", value) for arm, value in self.coins.items()
        }
        object.__setattr__(self, "coins", checked)

    @property
    def column(self) -> Hashable:
        return self.arm

    def assignment(self, cohort: Cohort) -> Assignment:
        arm, labels = self._arms(cohort)
        assignment: Assignment
        if self.coins is None:
            self._require_pure_controls(cohort, arm, labels)
            assignment = FixedCounts(cohort, arm, labels)
        else:
            if absent := [label for label in labels if label not in self.coins]:
                known = listing(self.coins)
                raise InputError(f"coins has no probability for the arm {listing(absent)}; it has {known}.")
            assignment = IndependentByArm(cohort, arm, labels, np.array([self.coins[label] for label in labels]))
            self._require_possible(assignment)
        self._require_strata_of_clusters(assignment)
        return assignment

    def _arms(self, cohort: Cohort) -> tuple[Array, list[Any]]:
        """Return each cluster's arm, and the arms' labels."""
        import pandas as pd  # here, to spare every worker its 60 MB

        codes, values = pd.factorize(cohort.assignment, sort=True)
        labels = [arm_label(value) for value in values]
        self._refuse(cohort, _varies(cohort, codes), "the arm varies", "Everyone in a cluster must be in the same arm.")
        if not 2 <= len(labels) <= MOST_ARMS:
            problem = (
                f"TwoStage needs 2 to {MOST_ARMS} arms, but the column {self.arm!r} has {len(labels):,} "
                f"({listing(labels)}); "
            )
            if len(labels) == 1:
                raise InputError(problem + Text("use `design=Blocked()` or `Bernoulli(...)`."))
            raise InputError(problem + "is it the right column?")
        return codes[cohort.starts[:-1]], labels

    def _require_pure_controls(self, cohort: Cohort, arm: Array, labels: list[Any]) -> None:
        """Refuse treated people in an arm that is plainly a control.

        Rounding can leave small clusters with no one treated. So an arm is a control only if most of its clusters
        treat no one, even among those as large as the ones that treat someone.
        """
        treats_no_one = cohort.treated_counts == 0
        for position, label in enumerate(labels):
            in_arm = arm == position
            exceptions = in_arm & ~treats_no_one
            if not exceptions.any():
                continue
            most = 0.5 if str(label).lower() in _CONTROL_NAMES else 0.8
            as_large = in_arm & (cohort.sizes >= np.quantile(cohort.sizes[exceptions], 0.5, method="lower"))
            not_by_rounding = treats_no_one[as_large].mean() >= most or exceptions.sum() == 1
            if treats_no_one[in_arm].mean() >= most and not_by_rounding:
                what = f"arm {label} treats no one in {treats_no_one[in_arm].sum():,} clusters, but someone is treated"
                advice = Text("If people were treated independently, give each arm's probability with `coins=`.")
                self._refuse(cohort, exceptions, what, advice)

    def __repr__(self) -> str:
        return self._written(self.arm, coins=self.coins, strata=self.strata)


def arm_label(value: Any) -> Any:
    """Return one spelling for an arm, whether it comes from a file, a frame or a flag: a number if it reads as one."""
    try:
        number = float({"true": 1, "false": 0}.get(str(value).lower(), value))
    except (TypeError, ValueError):
        return str(value).strip()
    if not np.isfinite(number):
        return str(value)
    return int(number) if number.is_integer() else number


def _probability(subject: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{subject} must be a probability between 0 and 1, not {value!r}.")
    return float(value)


def _one_arm(cohort: Cohort) -> tuple[Cohort, Array, list[Any]]:
    """Return the first arguments of an `Assignment` in which clusters were not randomised."""
    return cohort, np.zeros(cohort.cluster_count, dtype=np.int64), ["all"]


def _has_anyone(cohort: Cohort, people: Array) -> Array:
    """Return which clusters hold any of the people in this mask."""
    return group_sums(people.astype(int), cohort.sizes) > 0


def _varies(cohort: Cohort, values: Array) -> Array:
    """Return which clusters have people who differ in these values."""
    return _has_anyone(cohort, values != cohort.per_person(values[cohort.starts[:-1]]))
