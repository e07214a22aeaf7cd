"""One policy and one outcome of a result, and the few values and times that stand for all of them.

Nothing here looks at the size or significance of an effect, so what is shown first is not cherry-picked.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference.estimands import AGAINST_REFERENCE, DEFINITIONS, EFFECTS, MEANS, NAMES
from npsaci_r.messages import InputError, listing, require_choice, require_grid
from npsaci_r.presentation.words.exposure import exposure_words
from npsaci_r.presentation.words.labels import LabelledWording
from npsaci_r.presentation.words.measure import Measure
from npsaci_r.presentation.words.numbers import brief, capital, clauses, phrase
from npsaci_r.presentation.words.outcome import outcome_words
from npsaci_r.presentation.words.terms import policy_terms
from npsaci_r.results import tidy
from npsaci_r.results.views.methods import Views
from npsaci_r.study.populations import Population
from npsaci_r.text import Text

_FEW_AT_RISK = 10
_FAIR_PART = 1 / 3  # of the effective clusters at the best policy value
_FEW_VALUES = 4


class Part:
    """The estimates of one policy and one outcome, in one whole population and each of its subgroups.

    Args:
        result: The result.
        policy: The policy's name. By default, the first.
        outcome: The outcome's name. By default, the first.
        time_unit: The unit of the times, if the result does not know it.
        among: In an analysis with `eligible`, the population. By default, the first.

    Attributes:
        whole: The result that was given.
        result: Its part for this population.
        population: Whom the estimates are of.
        populations: The subgroups, or the one population if there are none. `at` selects the rows of each.
        shown: The estimands that are worth showing.
    """

    def __init__(
        self,
        result: Views,
        policy: str | None,
        outcome: str | None,
        time_unit: str | None = None,
        among: str | None = None,
    ) -> None:
        self.whole = result
        self.result = _chosen_population(result, among)
        self.settings = self.result.settings
        self.population = Population.of(self.settings)
        self.policy = policy or next(iter(self.settings.policies))
        self.outcome = outcome or next(iter(self.settings.outcomes))
        require_choice("policy", self.policy, self.settings.policies)
        require_choice("outcome", self.outcome, self.settings.outcomes)

        self.terms = policy_terms(self.settings, self.policy)
        self.outcome_words = outcome_words(self.settings)
        self.exposure_words = exposure_words(self.settings)
        self.wording = LabelledWording(self.settings)
        self.time_unit = self.outcome_words.time_unit(time_unit)
        self.reference = self.terms.reference
        self.level = f"{100 * self.settings.level:g}%"

        self._estimates = self.own(self.result._estimates)
        self._rows: dict[tuple[str, str], pd.DataFrame] = {}
        self.thetas = np.unique(self._estimates["theta"])
        self.taus = np.unique(self._estimates["tau"])
        self.populations = Population.all_in(self._estimates)
        self.estimands = list(self._estimates["estimand"].unique())
        worth_showing = {name for population in self.populations for name in self.meaningful(population)}
        self.shown = [name for name in self.estimands if name in worth_showing]

    def meaningful(self, population: Population) -> list[str]:
        """Return the estimands that say something of a population. Where no one has peers, there is no spillover."""
        if self.exposure_words.has_peers(population):
            return list(self.terms.shown_estimands)
        of_peers = ("se_0", "se_1", "te", "oe") if self.population.is_ineligible else ("se_0", "se_1", "te")
        return [name for name in self.terms.shown_estimands if name not in of_peers]

    def own(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table's rows for this policy and outcome."""
        return at(table, policy=self.policy, outcome=self.outcome)

    def sections(self, tau: float) -> list["Section"]:
        """Return the estimates of each of `populations` at one time."""
        return [Section(self, tau, population) for population in self.populations]

    @property
    def compares_subgroups(self) -> bool:
        return len(self.populations) > 1

    @cached_property
    def sound_taus(self) -> Array:
        """The times at which the data support the most means, and of those, any with enough people still followed.

        They are the same for every policy and population, so that all the parts of one outcome can be compared.
        """
        if len(self.taus) == 1:
            return self.taus
        means = at(self.whole.table, outcome=self.outcome)
        means = means[means["estimand"].isin(MEANS)]
        supported_counts = pd.Series(is_supported(self.whole, means)).groupby(means["tau"].to_numpy()).sum()
        best_supported = supported_counts.index[supported_counts == supported_counts.max()].to_numpy()
        follow_up = at(self.result.diagnostics.follow_up, outcome=self.outcome)
        followed = follow_up[(follow_up["at_risk"] >= _FEW_AT_RISK) & (follow_up["truncated"] == 0)]
        sound = np.intersect1d(best_supported, followed["tau"])
        return sound if len(sound) else best_supported

    @property
    def main_tau(self) -> float:
        """The time that is shown unless another is asked for."""
        return float(self.sound_taus[-1])

    @cached_property
    def measure(self) -> Measure:
        """The outcome's name and units, which are the same for every policy."""
        rows = at(self.result.table, outcome=self.outcome, tau=self.main_tau)
        typical_error = 0.0
        if (rows["se"] > 0).any():
            rows = rows[rows["se"] > 0]
            typical_error = rows["se"].median()
        largest_mean = rows["est"][~rows["estimand"].isin(EFFECTS)].max()
        naming = self.outcome_words.naming(self.outcome, self.time_unit)
        return Measure.of(naming, self.time_unit, largest_mean, typical_error)

    @cached_property
    def support(self) -> pd.DataFrame:
        """Whether each shown estimand is supported at each of `thetas`, at the main time; see `support_at`."""
        return self.support_at(self.main_tau)

    def support_at(self, tau: float) -> pd.DataFrame:
        """Return the shown estimands' rows at a time, less the comparisons of the reference with itself."""
        rows = self.rows_at(tau)
        return rows[rows["estimand"].isin(self.shown) & ~self.trivial(rows)]

    @cached_property
    def lacking(self) -> pd.DataFrame:
        """The rows of `support` for the table's unsupported estimands."""
        return self.support[~self.support["supported"] & (self.support["estimand"] != "te")]

    def trivial(self, rows: pd.DataFrame) -> pd.Series:
        """Return which rows say nothing new: at the reference, effects are 0 or repeat the direct effect."""
        return (rows["theta"] == self.reference) & rows["estimand"].isin([*AGAINST_REFERENCE, "te"])

    def rows_at(self, tau: float, scale: str = "difference") -> pd.DataFrame:
        """Return the estimates at one time, with `supported` and `p_value`.

        A risk is shown within [0, 1] and a rate from 0 up, and `is_clipped` marks one that was estimated outside.
        """
        key = (str(tau), scale)
        if key not in self._rows:
            estimates = at(self._estimates, tau=tau)
            rows = tidy.tested(self.result, estimates, scale)
            rows["supported"] &= rows["PCL"].notna()
            rows["is_clipped"] = False
            if "rarity" in estimates and estimates["rarity"].notna().any():
                greatest = np.inf if self.measure.is_rate else 1
                rows["is_clipped"] = rows["estimand"].isin(MEANS) & ((rows["est"] < 0) | (rows["est"] > greatest))
                rows["est"] = rows["est"].mask(rows["is_clipped"], rows["est"].clip(0, greatest))
            self._rows[key] = rows
        return self._rows[key]

    @property
    def under(self) -> Text:
        """Whom the estimates are of, and the policy unless it is only a trial's own arms."""
        if self.terms.arms and len(self.whole.settings.policies) == 1:
            return phrase(self.population.words)
        return phrase(self.population.words, "under", self.terms.in_words)

    def subgroup(self, population: Population) -> str:
        """Return a subgroup's name, as in "sex = female", or "" for a population that is none."""
        if not population.is_subgroup:
            return ""
        value = brief(population.group) if isinstance(population.group, float) else population.group
        return f"{self.settings.by} = {value}"

    def where(self, population: Population) -> str:
        """Return a subgroup as a clause, as in "where sex = female", or "" for a population that is none."""
        name = self.subgroup(population)
        return name and f"where {name}"

    def caption(self, tau: float | None = None, population: Population | None = None) -> Text:
        """Return a heading, as in "Risk by time 360, under the Type B policy, where sex = female"."""
        outcome = self.measure.noun if tau is None else self.measure.at(tau)
        return clauses(capital(outcome), self.under, self.where(population or self.population))

    def chosen_thetas(self, given: Any = None, most: int = 3) -> Array:
        """Return the policy values to show: those given, or the ends of the best supported range and the reference."""
        if given is not None:
            return _on_grid("thetas", given, self.thetas)
        if len(self.thetas) <= most or self.terms.names_arms:
            return self.thetas
        unsupported_counts = (~self.support["supported"]).groupby(self.support["theta"]).sum()
        others = unsupported_counts.drop(self.reference, errors="ignore")
        best = self.firmest(others.index[others == others.min()].to_numpy())
        return spaced(self.thetas[np.isin(self.thetas, [*best, self.reference])], most, self.reference)

    def chosen_taus(self, given: Any = None, most: int = 3) -> Array:
        """Return the times to show: those given, or a few at which follow-up is sound."""
        if given is not None:
            if np.isnan(self.taus).all():
                raise InputError("This result is of a response, so it has no taus.")
            return _on_grid("taus", given, self.taus)
        if most == 1:
            return np.array([self.main_tau])
        if len(self.taus) <= most:
            return self.taus
        if len(self.sound_taus) <= most:
            return self.sound_taus
        return spaced(self.sound_taus, most + 1)[1:]

    def firmest(self, thetas: Array) -> Array:
        """Return, of many values, those whose weights leave a fair part of the best one's effective clusters."""
        if len(thetas) <= _FEW_VALUES or self.terms.arms:
            return thetas
        weights = at(self.result.diagnostics.weights, policy=self.policy)
        effective = weights.groupby("theta")["effective_clusters"].min()
        firm = thetas[effective[thetas].to_numpy() >= _FAIR_PART * effective.max()]
        return firm if len(firm) > 1 else thetas

    def farthest(self, thetas: Any) -> float:
        """Return the value that lies farthest from the reference; of two as far, the higher."""
        return float(max(thetas, key=lambda theta: (round(abs(theta - self.reference), 9), theta)))


@dataclass(frozen=True)
class Section:
    """The estimates of a part at one time and in one population: what one heading or one table covers.

    Args:
        part: The policy and the outcome.
        tau: The time, which is NaN for an outcome that has none.
        population: One of the part's `populations`.
    """

    part: Part
    tau: float
    population: Population

    def own(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table's rows for this policy, outcome, time and population."""
        return at(self.part.own(table), self.population, tau=self.tau)

    def rows(self, scale: str = "difference") -> pd.DataFrame:
        """Return the estimates, as `Part.rows_at` has them."""
        return at(self.part.rows_at(self.tau, scale), self.population)

    @property
    def support(self) -> pd.DataFrame:
        return at(self.part.support_at(self.tau), self.population)

    @property
    def caption(self) -> Text:
        return self.part.caption(self.tau, self.population)

    def means_compared(self, effect: Any) -> list[float]:
        """Return the two means behind one of `rows`, if they are both among the rows and differ by just that effect."""
        first, second, at_reference = DEFINITIONS[effect.estimand]
        assert second is not None
        rows = at(self.rows(), is_clipped=False)
        second_theta = self.part.reference if at_reference else effect.theta
        means = [
            *at(rows, estimand=NAMES[first], theta=effect.theta)["est"],
            *at(rows, estimand=NAMES[second], theta=second_theta)["est"],
        ]
        return means if len(means) == 2 else []


def is_supported(result: Views, rows: pd.DataFrame) -> Array:
    """Return which rows of a result's table can be findings: the data support them, and they have an interval."""
    return tidy.supported(result, rows) & rows["PCL"].notna().to_numpy()


def _chosen_population(result: Views, among: str | None) -> Views:
    populations = result._populations
    if among is None:
        return next(iter(populations.values()))
    if None in populations:
        raise InputError(Text("among needs a result estimated with `eligible=`."))
    require_choice("among", among, map(str, populations))
    return populations[among]


def parts_of(
    result: Views, policy: str | None = None, outcome: str | None = None, time_unit: str | None = None
) -> list[Part]:
    """Return a part for each outcome, policy and whole population, or only those of one policy or outcome."""
    parts = []
    for outcome_name in [outcome] if outcome else result.settings.outcomes:
        for policy_name in [policy] if policy else result.settings.policies:
            is_unknown = policy_name not in result.settings.policies  # which Part refuses by name
            for among, population in result._populations.items():
                if policy_name in population.settings.policies or is_unknown:
                    parts.append(Part(result, policy_name, outcome_name, time_unit, among))
    return parts


def of_each_policy(parts: list[Part]) -> list[Part]:
    """Return one part for each policy and population, for what does not depend on the outcome."""
    return list({(part.policy, part.population): part for part in parts}.values())


def has_room_for_all(parts: list[Part]) -> bool:
    """Return whether there is one policy, one outcome and no subgroups, so that every estimand can be shown."""
    return sum(len(part.populations) for part in parts) == len(parts[0].whole._populations)


def at(rows: pd.DataFrame, population: Population | None = None, **keys: Any) -> pd.DataFrame:
    """Return the rows of a population that have these values. NaN matches itself, and None matches everything."""
    matches = np.ones(len(rows), dtype=bool) if population is None else population.holds(rows)
    for name, value in keys.items():
        if value is not None:
            column = rows[name].to_numpy()
            matches &= pd.isna(column) if pd.isna(value) else column == value
    return rows[matches]


def first_row(rows: pd.DataFrame) -> Any:
    """Return the first row, with its columns as attributes, or None if there is none."""
    return next(rows.itertuples(), None)


def spaced(values: Any, most: int, including: float | None = None) -> Array:
    """Return up to `most` evenly spaced values, with `including` in place of its nearest inner neighbour."""
    values = np.unique(values)
    positions = np.linspace(0, len(values) - 1, most).round().astype(int)
    chosen = values[np.unique(positions)]
    if including in values and including not in chosen and len(chosen) > 2:
        chosen[1 + np.abs(chosen[1:-1] - including).argmin()] = including
    return chosen


def _on_grid(name: str, given: Any, grid: Array) -> Array:
    wanted = require_grid(name, given)
    matches = np.isclose(wanted[:, None], grid, rtol=1e-9, atol=1e-12)
    absent = wanted[~matches.any(axis=1)]
    if len(absent):
        raise InputError(f"The result has no {name} {listing(absent)}; it has {listing(grid, 10)}.")
    return grid[matches.argmax(axis=1)]
