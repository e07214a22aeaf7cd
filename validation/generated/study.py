"""A synthetic study while it is being built, and the parts of the table of features that build it."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

Array = np.ndarray
Choices = dict[str, str]  # the level of each feature


@dataclass(frozen=True)
class Allocation:
    """What the truth needs to know of one policy value. Each array has an entry for each person.

    A person's share is the share of their eligible peers who take the treatment.

    Args:
        assigned: The probability of being assigned to treatment.
        share: The mean of the share.
        product: The mean of the assignment times the share.
        share_if: The mean of the share in `mu_0` and in `mu_1`.
    """

    assigned: Array
    share: Array
    product: Array
    share_if: tuple[Array, Array]


@dataclass(frozen=True)
class Cause:
    """What a message must hold to count as telling the user of an affliction.

    Args:
        columns: It must name one of these columns. Empty if the fault lies in no column.
        cause: A pattern for the likely cause.
        remedy: A pattern for the option, or the change to the data, that settles it.
        is_owed: Silence is a fault even where the numbers happen to be right.
        excuses: A warning excuses wrong numbers. If not, the data still answer the question.
    """

    columns: tuple[str, ...]
    cause: str
    remedy: str
    is_owed: bool = False
    excuses: bool = True

    def is_told_by(self, message: str, study: "Study") -> bool:
        """Return whether this one message names the column, the cause and the remedy."""
        names_column = not self.columns or any(mentions(message, study.name(column)) for column in self.columns)
        return names_column and all(re.search(pattern, message, re.I) for pattern in (self.cause, self.remedy))


def mentions(message: str, name: str) -> bool:
    """Return whether the name stands in the message as a whole word."""
    return re.search(rf"(?<!\w){re.escape(name)}(?!\w)", message) is not None


@dataclass(frozen=True)
class Level:
    """One way that a feature can be.

    Args:
        name: Its name in records and on the command line.
        build: Adds it to a study.
        weight: Its relative probability of being picked.
        needs: For other features, the levels that it can go with. Otherwise the feature takes its first level.
        cause: For an affliction, what the user should be told.
        is_thin: It leaves little information, so a warning that says so is true.
        is_spelling: It only writes the same study another way, so no estimate may change.
    """

    name: str
    build: Callable[["Study"], None] | None = None
    weight: float = 1.0
    needs: Mapping[str, Collection[str]] = field(default_factory=dict)
    cause: Cause | None = None
    is_thin: bool = False
    is_spelling: bool = False

    def goes_with(self, choices: Choices) -> bool:
        """Return whether the other features' levels allow this one."""
        return all(choices[feature] in levels for feature, levels in self.needs.items())


class Study:
    """The data, the call and the truth of one study. Each feature in turn adds to it.

    Columns have their plain names in `data`, and the user's names in `options` and `frame()`. The arrays have an entry
    for each person drawn, and outlive any later change to the rows of `data`.
    """

    rng: np.random.Generator  # of the feature that is being built
    cluster_count: int
    cluster: Array
    place: Array  # each person's position in their cluster
    site: Array
    group: Array
    eligible: Array
    complies: Array  # who takes the treatment if assigned to it
    sample_weight: Array
    frailty: Array  # a multiplier of the risk that a cluster shares, with a mean of 1
    log_odds_of_outcome: Array
    susceptibility: Array  # a multiplier of both effects
    links: sparse.csr_array  # a person's row marks their peers

    assigned: Array
    dose: Array  # the strength of the treatment that a person would be given, from 0 to 1
    log_odds_of_treatment: Array  # where people are treated independently, given their cluster's intercept
    arms: list[Allocation]  # of a trial, from the least treated
    comparable: Array  # who could have had either treatment in the trial's arms
    allocations: list[Allocation]  # of the policy's values, in rising order

    baseline: Array  # the risk with no one treated
    direct: Array  # the share by which taking the treatment lowers one's own risk
    spillover: Array  # the share by which it falls if all one's peers take it
    is_case: Array
    event_day: Array
    step: int  # all days are multiples of this
    # For an outcome's name and a time, the mean outcome is intercept + slope * risk.
    scale: Callable[[str, float], tuple[float, float]]
    time_scale: Callable[[float], tuple[float, float]]  # the same for the time at risk, by which a rate divides

    present: Array  # who has a row that is not dropped
    compared: Array  # who is in a stratum that has every arm
    observed: Array  # who has an outcome

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.data = pd.DataFrame()
        self.names: dict[str, str] = {}
        self.options: dict[str, Any] = {"covariates": [], "learners": "native", "folds": 2, "bootstrap": 100}
        self.rewrite: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame  # into rows that are not people
        self.intercept_sd = 0.0
        self.reference = 0  # the position of the reference among the policy's values
        self.has_named_arms = False
        self.landmark = 0
        self.early_exits = 0
        self.is_answerable = True  # if not, there is no truth, and any interval is wrong

    @property
    def size(self) -> int:
        """The number of people drawn."""
        return len(self.cluster)

    @property
    def analysed(self) -> Array:
        """Who has an outcome that counts in some mean."""
        return self.present & self.compared & self.observed & (self.sample_weight > 0)

    def name(self, column: str) -> str:
        """Return the user's name for a column."""
        return self.names.get(column, column)

    def use(self, **columns: str) -> None:
        """Give columns their roles in the call."""
        self.options |= {role: self.name(column) for role, column in columns.items()}

    def add_covariate(self, column: str, values: Any) -> None:
        """Add a column, and list it among the covariates."""
        self.data[column] = values
        self.options["covariates"] = [*self.options["covariates"], self.name(column)]

    def happens(self, probability: Any) -> Array:
        """Draw a yes or no for each person."""
        return self.rng.random(self.size) < probability

    def share_of_peers(self, values: Array) -> Array:
        """Return each person's mean of the values over their eligible peers, or 0 if they have none.

        Args:
            values: As (people,) or (people, draws). They are 0 for the ineligible.
        """
        counts = np.maximum(self.links @ self.eligible.astype(float), 1)
        return ((self.links @ values.astype(float)).T / counts).T

    def frame(self) -> pd.DataFrame:
        """Return the data as the user has them."""
        return self.rewrite(self.data).rename(columns=self.names).reset_index(drop=True)
