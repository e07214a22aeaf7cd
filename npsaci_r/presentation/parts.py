"""One policy and one outcome of a result, and the few values and times that stand for all of them.

Nothing here looks at the size or significance of an effect, so what is shown first is not cherry-picked.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference.estimands import AGAINST_REFERENCE, DEFINITIONS, EFFECTS, NAMES
from npsaci_r.messages import InputError, listing, require_choice, require_grid
from npsaci_r.presentation.words.measure import Measure, measure_of, time_unit_of
from npsaci_r.presentation.words.numbers import capital, phrase
from npsaci_r.presentation.words.terms import PolicyTerms, subgroup
from npsaci_r.results import tidy
from npsaci_r.results.views.methods import Views
from npsaci_r.study.populations import AMONG

_FEW_AT_RISK = 10
_FAIR_PART = 1 / 3


class Part:
    """By default, the first policy and outcome, among the eligible. Without subgroups, the one group is None."""

    def __init__(
        self,
        result: Views,
        policy: str | None,
        outcome: str | None,
        time_unit: str | None = None,
        among: str | None = None,
    ) -> None:
        if among is not None and result.settings.eligible is None:
            raise InputError("among needs a result estimated with eligible=.")
        if among is not None:
            require_choice("among", among, map(str, result._populations))
        self.whole, result = result, result._populations[among or next(iter(result._populations))]
        policies, outcomes = result.settings.policies, result.settings.outcomes
        self.result, self.policy, self.outcome = result, policy or next(iter(policies)), outcome or next(iter(outcomes))
        require_choice("policy", self.policy, policies)
        require_choice("outcome", self.outcome, outcomes)
        self.terms, self.time_unit = PolicyTerms(result.settings, self.policy), time_unit_of(result.settings, time_unit)
        self.reference, self.level = self.terms.reference, f"{100 * result.settings.level:g}%"
        self._estimates = self.own(result._estimates)
        self.thetas, self.taus = np.unique(self._estimates["theta"]), np.unique(self._estimates["tau"])
        self._rows: dict[tuple[str, str], pd.DataFrame] = {}
        self.estimands = list(self._estimates["estimand"].unique())
        # Where whole clusters were assigned, the other estimands repeat these two or are not identified.
        self.shown = ["mu", "oe"] if self.terms.arms and self.terms.whole_clusters else self.estimands
        self.groups = self._estimates["group"].unique().tolist() if "group" in self._estimates else [None]

    def own(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["policy"] == self.policy) & (table["outcome"] == self.outcome)]

    @cached_property
    def sound_taus(self) -> Array:
        """The times at which enough people are still followed, or all if there is none such."""
        follow_up = self.result.diagnostics.follow_up
        sound = follow_up[(follow_up["outcome"] == self.outcome) & (follow_up["at_risk"] >= _FEW_AT_RISK)]
        sound = sound["tau"][sound["truncated"] == 0]
        return np.unique(sound) if len(sound) else self.taus

    @property
    def main_tau(self) -> float:
        return float(self.sound_taus[-1])

    @cached_property
    def measure(self) -> Measure:
        rows = self.result.table
        rows = at(rows[rows["outcome"] == self.outcome], tau=self.main_tau)
        rows = rows[rows["se"] > 0] if (rows["se"] > 0).any() else rows
        largest = rows["est"][~rows["estimand"].isin(EFFECTS)].max()
        error = rows["se"].median() if (rows["se"] > 0).any() else 0.0
        return measure_of(self.result.settings, self.outcome, self.time_unit, largest, error)

    @cached_property
    def support(self) -> pd.DataFrame:
        """At each of `thetas`, less the comparisons of the reference with itself."""
        rows = at(self.result.full_support, policy=self.policy)
        return rows[rows["theta"].isin(self.thetas) & rows["estimand"].isin(self.shown) & ~self.trivial(rows)]

    def lacking(self, group: Any = None) -> pd.DataFrame:
        """The rows of `support` for the table's unsupported estimands."""
        rows = at(self.support, group=group)
        return rows[~rows["supported"] & (rows["estimand"] != "te")]

    def trivial(self, rows: pd.DataFrame) -> pd.Series:
        return (rows["theta"] == self.reference) & rows["estimand"].isin([*AGAINST_REFERENCE, "te"])

    def rows_at(self, tau: float, scale: str = "difference") -> pd.DataFrame:
        """The estimates at one time, with `supported` and `p_value`. A risk is shown within [0, 1]."""
        if (key := (str(tau), scale)) not in self._rows:
            own = at(self._estimates, tau=tau)
            rows = self._rows[key] = tidy.tested(self.result, own, scale)
            if "rarity" in own and own["rarity"].notna().any():
                rows["est"] = rows["est"].where(rows["estimand"].isin(EFFECTS), rows["est"].clip(0, 1))
        return self._rows[key]

    def means_compared(self, effect: Any, rows: pd.DataFrame) -> list[float]:
        """The two means behind one of `rows`, or none if it needs a reference that is not among the values."""
        first, second, at_reference = DEFINITIONS[effect.estimand]
        assert second is not None
        sides = (first, effect.theta), (second, self.reference if at_reference else effect.theta)
        means = [est for mean, theta in sides for est in at(rows, estimand=NAMES[mean], theta=theta)["est"]]
        return means if len(means) == 2 else []

    @property
    def under(self) -> str:
        """Whom the estimates are of, and the policy unless it is only a trial's own arms."""
        policy = "" if self.terms.arms and len(self.whole.settings.policies) == 1 else f"under {self.terms.in_words}"
        return phrase(self.among, policy)

    @property
    def among(self) -> str:
        return f"among {AMONG[among]}" if (among := self.result.settings.among) else ""

    def caption(self, tau: float | None = None, group: Any = None) -> str:
        """As in "Risk by time 360, under the Type B policy, where sex = female"."""
        what, where = self.measure.noun if tau is None else self.measure.at(tau), subgroup(self.result.settings, group)
        return ", ".join(filter(None, [capital(what), self.under, where and f"where {where}"]))

    def chosen_thetas(self, given: Any = None, most: int = 3) -> Array:
        """By default, the ends of the best supported range, and the reference."""
        if given is not None:
            return _among("thetas", given, self.thetas)
        if len(self.thetas) <= most:
            return self.thetas
        lacking = (~self.support["supported"]).groupby(self.support["theta"]).sum()
        others = lacking.drop(self.reference, errors="ignore")
        best = self.firmest(others.index[others == others.min()].to_numpy())
        return spaced(self.thetas[np.isin(self.thetas, [*best, self.reference])], most, self.reference)

    def chosen_taus(self, given: Any = None, most: int = 3) -> Array:
        if given is not None:
            if self.result.settings.response:
                raise InputError("This result is of a response, so it has no taus.")
            return _among("taus", given, self.taus)
        if most == 1:
            return np.array([self.main_tau])
        taus = self.taus if len(self.taus) <= most else self.sound_taus
        return taus if len(taus) <= most else spaced(taus, most + 1)[1:]

    def firmest(self, thetas: Array) -> Array:
        """Of many values, those whose weights leave a fair part of the effective clusters that the best one has."""
        effective = at(self.result.diagnostics.weights, policy=self.policy).groupby("theta")["effective_clusters"].min()
        firm = thetas[effective[thetas].to_numpy() >= _FAIR_PART * effective.max()]
        return firm if len(thetas) > 4 and len(firm) > 1 and not self.terms.arms else thetas

    def farthest(self, thetas: Any) -> float:
        """The value that lies farthest from the reference; of two as far, the higher."""
        return float(max(thetas, key=lambda theta: (round(abs(theta - self.reference), 9), theta)))


def parts_of(
    result: Views, policy: str | None = None, outcome: str | None = None, time_unit: str | None = None
) -> list[Part]:
    return [
        Part(result, each_policy, each_outcome, time_unit, among)
        for each_outcome in ([outcome] if outcome else result.settings.outcomes)
        for each_policy in ([policy] if policy else result.settings.policies)
        for among, population in result._populations.items()
        if each_policy in population.settings.policies or each_policy not in result.settings.policies
    ]


def of_each_policy(parts: list[Part]) -> list[Part]:
    """One part for each policy and population, for what does not depend on the outcome."""
    return list({(part.policy, part.among): part for part in parts}.values())


def at(rows: pd.DataFrame, **keys: Any) -> pd.DataFrame:
    """The rows with these values. A missing tau matches itself, and a group of None matches everything."""
    matches = [
        pd.isna(rows[name].to_numpy()) if pd.isna(value) else rows[name].to_numpy() == value
        for name, value in keys.items()
        if value is not None
    ]
    return rows[np.logical_and.reduce(matches)] if matches else rows


def spaced(values: Any, most: int, including: float | None = None) -> Array:
    """Up to `most` evenly spaced values, with `including` in place of its nearest inner neighbour."""
    values = np.unique(values)
    chosen = values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]
    if including in values and including not in chosen and len(chosen) > 2:
        chosen[1 + np.abs(chosen[1:-1] - including).argmin()] = including
    return chosen


def _among(name: str, given: Any, grid: Array) -> Array:
    wanted = require_grid(name, given)
    matches = np.isclose(wanted[:, None], grid, rtol=1e-9, atol=1e-12)
    if not matches.any(axis=1).all():
        absent = wanted[~matches.any(axis=1)]
        raise InputError(f"The result has no {name} {listing(absent)}; it has {listing(grid, 10)}.")
    return grid[matches.argmax(axis=1)]
