"""What a result holds. `results.views` makes from this the tables that users ask for."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError
from npsaci_r.results import tables
from npsaci_r.results.covariances import correlations
from npsaci_r.results.diagnostics import Diagnostics
from npsaci_r.results.scores import ClusterScores
from npsaci_r.results.settings import Settings
from npsaci_r.study.populations import Population, population_key
from npsaci_r.text import Text

_MOST_SAVED_COVARIANCES = 150  # rows of the table


@dataclass(repr=False, eq=False)
class ResultTables:
    """The contents of a result, as they are saved.

    Attributes:
        _estimates: Every estimand on both scales, in the columns of `EstimateGrid.columns`.
        _tests: The tests of interference.
        diagnostics: Checks of the fit, and the warnings.
        settings: What was asked, and how it was done.
        _scores: The clusters' scores, if they were kept.
        _tables: The tables that only some results have.
        _deferred: More of those, which are made when first wanted.
    """

    _estimates: pd.DataFrame
    _tests: pd.DataFrame
    diagnostics: Diagnostics
    settings: Settings
    _scores: ClusterScores | None
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    _deferred: dict[str, Callable[[], pd.DataFrame]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.settings = Settings(self.settings)

    def _all_tables(self) -> dict[str, pd.DataFrame]:
        self._tables |= {name: make() for name, make in self._deferred.items() if name not in self._tables}
        return self._tables

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds no data on people, which the deferred tables need."""
        return vars(self) | {"_tables": self._all_tables(), "_deferred": {}}

    @cached_property
    def _population_keys(self) -> list[Population]:
        """The populations that have estimates, in the order of the tables."""
        return Population.all_in(self._estimates)

    def _of_population(self, population: Population) -> Self:
        """Return the part of the result that is about a population and its subgroups.

        Its tables lack the columns that named the population, and its settings have those values.
        """
        if not population.labels:
            return self
        estimates = population.rows_of(self._estimates)
        settings = Settings(self.settings, **population.labels)
        estimated = set(estimates["policy"])
        settings.policies = {name: policy for name, policy in settings.policies.items() if name in estimated}
        diagnostics = {name: population.rows_of(table) for name, table in self.diagnostics.stored_tables().items()}
        return dataclasses.replace(
            self,
            _estimates=estimates,
            _tests=population.rows_of(self._tests),
            diagnostics=dataclasses.replace(self.diagnostics, **diagnostics),
            settings=settings,
            _scores=None,
            _tables={name: population.rows_of(table) for name, table in self._tables.items()},
            _deferred={},
        )

    @cached_property
    def _populations(self) -> dict[str | None, Self]:
        """For each value of `among`, the part of the result that is about it. Sentences take one at a time."""
        wholes = dict.fromkeys(population.whole for population in self._population_keys)
        return {whole.among or self.settings.among: self._of_population(whole) for whole in wholes}

    @cached_property
    def table(self) -> pd.DataFrame:
        """policy, outcome, estimand, theta, tau, est, se, the confidence interval PCL to PCU, and the band UCL to UCU.

        `among` comes first with `eligible`, and `group` with `by`. Named arms are in `arm`. A row that the data do not
        support has no confidence interval; see `support`.
        """
        rows = self._estimates[self._estimates["estimand"] != "te"]
        table = tables.with_limits(rows, "difference", self.settings.bands, self.settings)
        return tables.with_arm_names(table, self.settings)

    @cached_property
    def support(self) -> pd.DataFrame:
        """Whether the data hold the exposures that each estimand needs at each policy value, and if not, why."""
        rows = self.table[[*population_key(self.table), "policy", "estimand", "theta"]].drop_duplicates()
        return tables.with_arm_names(rows.merge(self.full_support, how="left"), self.settings)

    @property
    def full_support(self) -> pd.DataFrame:
        """`support`, with rows for the total effect and for a reference that is not among the values."""
        if "support" in self._tables:
            return self._tables["support"]
        rows = self._estimates[["policy", "estimand", "theta"]].drop_duplicates().reset_index(drop=True)
        return rows.assign(supported=True, unseen_share=np.nan, reason="not assessed by the release that saved this")

    @property
    def seed(self) -> int:
        """The seed that gives this result again."""
        return int(self.settings.seed)

    @property
    def has_ratios(self) -> bool:
        """Whether no outcome can be negative, so that ratios of means have a meaning."""
        return all(outcome.get("has_ratios", True) for outcome in self.settings.outcomes.values())

    @property
    def has_sensitivity(self) -> bool:
        """Whether it was estimated with `confounding`."""
        return "sensitivity" in self._tables

    @property
    def has_interference_test(self) -> bool:
        """Whether some policy has two values to compare."""
        return bool((self._tests["method"] == "contrast").any()) and not self.settings.named_arms

    def _kept_scores(self) -> ClusterScores:
        if self._scores is None:
            raise InputError(Text("This result holds no cluster scores. Estimate again with `keep_scores=True`."))
        return self._scores

    def _covariances(self) -> Array:
        """Return the covariance matrix of the rows of `table`."""
        rows = self.table
        if "covariances" in self._tables:
            return self._tables["covariances"].to_numpy().reshape(len(rows), -1)
        correlation = correlations(self._kept_scores(), rows[tables.row_key(rows)], self.settings)
        return correlation * np.outer(rows["se"], rows["se"])

    def _without_scores(self) -> Self:
        """A small table's covariances stay, since they take less room than the scores that they come from."""
        further = self._all_tables()
        if self._scores is not None and len(self.table) <= _MOST_SAVED_COVARIANCES:
            further = further | {"covariances": pd.DataFrame({"value": self._covariances().ravel()})}
        return dataclasses.replace(self, _scores=None, _tables=further)
