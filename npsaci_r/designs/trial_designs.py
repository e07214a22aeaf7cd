"""The randomised designs that a user can declare, and the checks that their data must pass."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy  # which loads scipy.stats, a slow import, on first use

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.designs.assignment import ArmCoins, Assignment, FixedCounts, PersonCoins
from npsaci_r.messages import InputError, listing

MOST_ARMS = 20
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

    @abstractmethod
    def assignment(self, cohort: Cohort) -> Assignment:
        """The design on these data. Data that contradict it are an error."""

    def _refuse(self, cohort: Cohort, at_fault: Array, what: str, advice: str = "") -> None:
        if at_fault.any():
            names = listing(sorted(cohort.labels[at_fault]), 10)
            where = f"cluster{'s' * (int(at_fault.sum()) > 1)} {names}"
            raise InputError(f"The data contradict the design {self!r}: {what} in {where}. {advice}".strip())

    def _within_strata(self, assignment: Assignment) -> Assignment:
        if (stratum := (cohort := assignment.cohort).stratum) is not None:
            varies = group_sums((stratum != cohort.per_person(stratum[cohort.starts[:-1]])) * 1, cohort.sizes) > 0
            self._refuse(cohort, varies, "the stratum varies", "Everyone in a cluster must be in the same stratum.")
            if assignment.compared.mean() < 0.5:
                raise InputError(
                    f"The data contradict the design {self!r}: {(~assignment.compared).sum():,} of the "
                    f"{len(assignment.arm):,} clusters are in a stratum that lacks an arm. Check the column of strata."
                )
        return assignment

    def _written(self, *arguments: str) -> str:
        strata = [] if self.strata is None else [f"strata={self.strata!r}"]
        return f"{type(self).__name__}({', '.join([*arguments, *strata])})"

    def _require_possible(self, assignment: Assignment) -> Assignment:
        """For coins: what happened must have had a chance, person by person and arm by arm."""
        cohort, chance = assignment.cohort, assignment.chance
        for treatment, what in ((1, "someone is treated"), (0, "someone is untreated")):
            impossible = (cohort.treatment == treatment) & (chance == 1 - treatment)
            self._refuse(cohort, group_sums(impossible * 1, cohort.sizes) > 0, f"{what} with probability 0")
        arm = cohort.per_person(assignment.arm)
        for index, label in enumerate(assignment.labels):
            people, treated = int((arm == index).sum()), int(cohort.treatment[arm == index].sum())
            law = scipy.stats.binom(people, assignment.coverage[index])
            if min(law.cdf(treated), law.sf(treated - 1)) < _IMPOSSIBLE_LUCK:
                where = f" in arm {label}" if len(assignment.labels) > 1 else ""
                raise InputError(
                    f"The data contradict the design {self!r}: {treated:,} of {people:,} people{where} are treated, "
                    f"where its probabilities would treat about {law.mean():,.0f}. Check the probabilities, and that "
                    "the treatment column is the one that was randomised."
                )
        return assignment


def _probability(subject: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{subject} must be a probability between 0 and 1, not {value!r}.")
    return float(value)


def _one_arm(cohort: Cohort) -> tuple[Cohort, Array, list[Any]]:
    return cohort, np.zeros(cohort.cluster_count, dtype=np.int64), ["all"]


@dataclass(frozen=True, repr=False)
class Bernoulli(TrialDesign):
    """Each person was treated independently, with a known `probability`: one number, or the name of a column."""

    probability: float | str

    def __post_init__(self) -> None:
        if self.column is None and _probability("The probability of Bernoulli", self.probability) % 1 == 0:
            raise InputError(f"The probability of Bernoulli must be strictly between 0 and 1, not {self.probability}.")

    @property
    def column(self) -> str | None:
        return self.probability if isinstance(self.probability, str) else None

    def assignment(self, cohort: Cohort) -> Assignment:
        import pandas as pd  # here, to spare every worker its 60 MB

        if cohort.assignment is None:
            return self._require_possible(ArmCoins(*_one_arm(cohort), np.array([self.probability], dtype=float)))
        coins = pd.to_numeric(cohort.assignment, errors="coerce").astype(float)
        outside = ~((coins >= 0) & (coins <= 1))
        self._refuse(cohort, group_sums(outside * 1, cohort.sizes) > 0, "a probability is no number from 0 to 1")
        return self._require_possible(PersonCoins(*_one_arm(cohort), coins))

    def __repr__(self) -> str:
        return f"Bernoulli({self.column or float(self.probability)!r})"


@dataclass(frozen=True, repr=False)
class Blocked(TrialDesign):
    """A fixed number in each cluster was chosen at random: multicentre trials, pairs, litters.

    `strata` names the column, or columns, if the numbers were fixed within parts of each cluster.
    """

    strata: Any = None

    def __repr__(self) -> str:
        return self._written()

    def assignment(self, cohort: Cohort) -> Assignment:
        if not _mixed(cohort).any():
            raise InputError(
                "The data contradict the design Blocked(): no cluster has both treated and untreated people. If "
                "whole clusters were randomised, use design=ClusterRandomized()."
            )
        assignment = FixedCounts(*_one_arm(cohort))
        if not assignment.comparable.any():
            raise InputError(f"The data contradict the design {self!r}: no stratum of a cluster has both treatments.")
        return assignment


@dataclass(frozen=True, repr=False)
class ClusterRandomized(TrialDesign):
    """Whole clusters were treated, or not, at random: within `strata`, if that names a column.

    Pairs are strata of two.
    """

    strata: Any = None
    randomises_clusters = True

    def __repr__(self) -> str:
        return self._written()

    def assignment(self, cohort: Cohort) -> Assignment:
        advice = (
            "If only some people could be treated, mark them with eligible=. If some were chosen at random, use "
            "design=TwoStage(arm)."
        )
        self._refuse(cohort, _mixed(cohort), "treatment varies", advice)
        arm = (cohort.treated_counts > 0).astype(np.int64)
        return self._within_strata(ArmCoins(cohort, arm, [0, 1], np.array([0.0, 1.0])))


def _mixed(cohort: Cohort) -> Array:
    return (cohort.treated_counts > 0) & (cohort.treated_counts < cohort.sizes)


@dataclass(frozen=True, repr=False)
class TwoStage(TrialDesign):
    """Clusters were randomised to the arms in the column `arm`, and then a fixed number in each was treated.

    `coins` maps each arm to a probability, if people were treated independently instead. `strata` names the
    column, or columns, within which clusters were randomised.
    """

    arm: Hashable
    coins: Mapping[Any, float] | None = None
    strata: Any = None
    randomises_clusters = True

    def __post_init__(self) -> None:
        if self.arm is None or not isinstance(self.arm, Hashable):
            raise InputError(f"TwoStage needs the name of the column of arms, not {self.arm!r}.")
        if self.coins is not None:
            if not isinstance(self.coins, Mapping):
                raise InputError(f"coins must map each arm to a probability, as in {{'low': 0.2}}, not {self.coins!r}.")
            coins = {
                arm_label(arm): _probability(f"The probability in arm {arm}", coin) for arm, coin in self.coins.items()
            }
            object.__setattr__(self, "coins", coins)

    @property
    def column(self) -> Hashable:
        return self.arm

    def assignment(self, cohort: Cohort) -> Assignment:
        import pandas as pd  # here, to spare every worker its 60 MB

        codes, values = pd.factorize(cohort.assignment, sort=True)
        arm, labels = codes[cohort.starts[:-1]], [arm_label(value) for value in values]
        varies = group_sums((codes != cohort.per_person(arm)) * 1, cohort.sizes) > 0
        self._refuse(cohort, varies, "the arm varies", "Everyone in a cluster must be in the same arm.")
        if not 2 <= len(labels) <= MOST_ARMS:
            advice = "use design=Blocked() or Bernoulli(...)." if len(labels) == 1 else "is it the right column?"
            raise InputError(
                f"TwoStage needs 2 to {MOST_ARMS} arms, but the column {self.arm!r} has {len(labels):,} "
                f"({listing(labels)}); {advice}"
            )
        if self.coins is None:
            self._require_pure_controls(cohort, arm, labels)
            return self._within_strata(FixedCounts(cohort, arm, labels))
        if absent := [label for label in labels if label not in self.coins]:
            raise InputError(f"coins has no probability for the arm {listing(absent)}; it has {listing(self.coins)}.")
        coins = np.array([self.coins[each] for each in labels])
        return self._within_strata(self._require_possible(ArmCoins(cohort, arm, labels, coins)))

    def _require_pure_controls(self, cohort: Cohort, arm: Array, labels: list[Any]) -> None:
        """Rounding leaves small clusters with no one treated. An arm whose larger ones have none is a control."""
        empty = cohort.treated_counts == 0
        for index, label in enumerate(labels):
            inside = arm == index
            if (some := inside & ~empty).any():
                least = 0.5 if str(label).lower() in _CONTROL_NAMES else 0.8
                as_large = inside & (cohort.sizes >= np.quantile(cohort.sizes[some], 0.5, method="lower"))
                if empty[inside].mean() >= least and (empty[as_large].mean() >= least or some.sum() == 1):
                    what = f"arm {label} treats no one in {empty[inside].sum():,} clusters, but someone is treated"
                    self._refuse(
                        cohort,
                        some,
                        what,
                        "If people were treated independently, give each arm's probability with coins=.",
                    )

    def __repr__(self) -> str:
        return self._written(repr(self.arm), *[f"coins={self.coins!r}"] * (self.coins is not None))


def arm_label(value: Any) -> Any:
    """One spelling for an arm, whether it comes from a file, a frame or a flag: a number if it reads as one."""
    try:
        number = float({"true": 1, "false": 0}.get(str(value).lower(), value))
    except (TypeError, ValueError):
        return str(value).strip()
    if not np.isfinite(number):
        return str(value)
    return int(number) if number % 1 == 0 else number
