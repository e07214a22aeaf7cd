"""`plan_trial`, and the plan that it returns."""

import dataclasses
import itertools
import secrets
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError, listing, require_choice, require_flag, require_whole
from npsaci_r.options import Options, fraction
from npsaci_r.planning.assumptions import Assumptions, number
from npsaci_r.planning.named_arms import NamedArmAssumptions
from npsaci_r.planning.power import FEWEST_IN_AN_ARM, MOST_CLUSTERS, Effect, best_allocation, divided, effects_of
from npsaci_r.planning.presentation import NamedArmWords, PlanWords
from npsaci_r.text import Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COVERAGES = np.arange(2, 19) / 20
_USUAL_POWER = 0.8
_NEEDS = {
    "de": "an arm with both treated and untreated people",
    "oe": "an arm besides the least treated",
    "se_1": "treated people in the least treated arm and in another",
    "se_0": "untreated people in the least treated arm and in another",
}


def plan_trial(
    arms: Mapping[Any, Any],
    cluster_size: float | Sequence[float],
    *,
    icc: float | None = None,
    cv: float | None = None,
    power: float | None = None,
    clusters: int | None = None,
    sd: float | None = None,
    tau: float | None = None,
    lost: float = 0.0,
    uptake: float = 1.0,
    r_squared: float = 0.0,
    allocation: Mapping[Any, float] | None = None,
    effects: Any = None,
    level: float = 0.95,
    size_cv: float | None = None,
    control: Any = None,
    simultaneous: bool = False,
    person_time: float | None = None,
) -> "Plan":
    """Find the clusters that a trial needs for its direct, spillover and overall effects, or its power with so many.

    Args:
        arms: For each arm's treated share, (mean if treated, mean if untreated), with None for a mean that cannot
            occur. Shares of 0 and 1 make a cluster-randomised trial, one share a blocked trial, and others a
            two-stage trial. For a cluster-randomised trial of named arms, each arm's name with its mean.
        cluster_size: The people in a cluster, or a list of sizes like those expected.
        icc: The intracluster correlation.
        cv: In its place, the coefficient of variation of the clusters' true means.
        power: The power wanted, 0.8 by default. With `clusters`, it serves the smallest detectable effect.
        clusters: The clusters in all the arms together, if that is settled.
        sd: The standard deviation of a continuous outcome. Without it, the means are risks.
        tau: The time by which they are risks, if event times will be recorded. Those lost then count until they leave.
        lost: The share of people lost to follow-up.
        uptake: The share of those assigned to treatment who will take it.
        r_squared: The share of the variance, within and between clusters, that baseline covariates explain.
        allocation: For each arm, its share of the clusters. They are equal by default.
        effects: The effects to plan for, such as "se_0" or [("de", 0.6), "oe"], or some named arms. By default, all
            that the arms inform.
        level: The confidence level; the tests are two-sided at 1 - level.
        size_cv: The coefficient of variation of the clusters' sizes, whose mean is then `cluster_size`. They are taken
            to be lognormal.
        control: The named arm with which the others are compared.
        simultaneous: With named arms, let `level` hold for all the comparisons at once, as a result's bands do.
        person_time: The mean time at risk of a person who is not lost. The means are then rates, in that unit of time.
    """
    described = arms, cluster_size, icc, cv, sd, tau, lost, uptake, r_squared, size_cv, person_time
    has_names = control is not None or (isinstance(arms, Mapping) and any(isinstance(key, str) for key in arms))
    assumed = NamedArmAssumptions(*described, control) if has_names else Assumptions(*described)
    if require_flag("simultaneous", simultaneous) and not has_names:
        raise InputError(Text("`simultaneous=True` (--simultaneous) is for named arms, with a `control=`."))
    shares = np.ones(len(assumed.shares))
    if allocation is not None:
        if not isinstance(allocation, Mapping) or set(allocation) != set(assumed.keys):
            raise InputError(
                f"allocation must give a share of the clusters for each of the arms {listing(assumed.keys)}."
            )
        shares = np.array([number("An arm's share of the clusters", allocation[key], 0) for key in assumed.keys])
    level = fraction("level", level)
    power = _USUAL_POWER if power is None else fraction("power", power)
    if power <= 1 - level:
        raise InputError(f"power must be above {1 - level:.2g}, which a test has even with no effect.")
    if clusters is not None:
        clusters = require_whole(
            f"With {FEWEST_IN_AN_ARM} in each arm, clusters", clusters, FEWEST_IN_AN_ARM * len(shares)
        )
    plan = Plan(
        assumed, shares / shares.sum(), _chosen(assumed, effects), level, power, clusters, _simultaneous=simultaneous
    )
    if clusters is None:
        _require_within_reach(plan, every_effect=effects is not None)
    return plan


def _require_within_reach(plan: "Plan", every_effect: bool) -> None:
    """Refuse a plan in which no number of clusters is enough: for any effect, or for one that the user named."""
    out_of_reach = plan.table["clusters"].isna()
    if not (out_of_reach.any() if every_effect else out_of_reach.all()):
        return
    row = next(plan.table[out_of_reach].itertuples())
    arm = getattr(row, "arm", f"{row.theta:g}")
    reason = "the means given imply no effect"
    if row.effect:
        reason = f"even {MOST_CLUSTERS:,} clusters would not detect {row.effect:.2g}"
    raise InputError(
        f"A power of {plan.power:g} is out of reach for {row.estimand} in the arm {arm}: {reason}. Check the "
        "means in arms."
    )


def _chosen(assumed: Assumptions, wanted: Any) -> list[tuple[str, int]]:
    """Return the estimand and the arm's position of each effect that the argument `effects` asks for."""
    possible = [(effect.estimand, effect.arm) for effect in effects_of(assumed, assumed.shares)]
    if wanted is None:
        return possible
    is_one = isinstance(wanted, str) or (len(wanted) == 2 and not isinstance(wanted[1], str | tuple | list))
    requests = [wanted] if is_one else list(wanted)
    chosen = []
    for request in requests or [None]:
        is_pair = isinstance(request, tuple | list) and len(request) == 2
        name, share = request if is_pair else (request, None)
        if name in assumed.names:
            name, share = "oe", assumed.keys[assumed.names.index(name)]
        require_choice("An effect", name, _NEEDS)
        matches = [(name, arm) for estimand, arm in possible if estimand == name and share in (None, assumed.keys[arm])]
        if not matches:
            where = "" if share is None else f" at {share!r}"
            raise InputError(
                f"The arms {listing(assumed.keys)} cannot inform {name}{where}, which needs {_NEEDS[name]}."
            )
        chosen += matches
    return list(dict.fromkeys(chosen))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """A planned trial, as `plan_trial` returns it. Effects compare each arm with the least treated one.

    Attributes:
        level: The confidence level; the tests are two-sided at 1 - level.
        power: The power wanted.
    """

    _assumed: Assumptions
    _allocation: Array
    _rows: list[tuple[str, int]]
    level: float
    power: float
    _given_clusters: int | None
    _is_suggested: bool = False
    _simultaneous: bool = False

    @cached_property
    def _each_level(self) -> float:
        """The level of one effect's interval, with Sidak's correction if all are to hold at once."""
        comparisons = len(self._allocation) - 1 if self._simultaneous else 1
        return float(self.level ** (1 / comparisons))

    def _with_names(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table with `arm` before `theta`, if the arms have names."""
        if names := self._assumed.names:
            table.insert(table.columns.get_loc("theta"), "arm", [names[int(theta)] for theta in table["theta"]])
        return table

    @property
    def _words(self) -> PlanWords:
        words = NamedArmWords if self._assumed.names else PlanWords
        return words(self._assumed, self.arms, self.level, self.power, self._is_suggested, self._each_level)

    @cached_property
    def _effects(self) -> list[Effect]:
        return self._effects_at(self._assumed.shares)

    def _effects_at(self, shares: Array) -> list[Effect]:
        by_row = {(effect.estimand, effect.arm): effect for effect in effects_of(self._assumed, shares)}
        return [by_row[row] for row in self._rows]

    @cached_property
    def table(self) -> pd.DataFrame:
        """estimand, theta (the arm's treated share), effect, se, power, clusters, and the smallest `detectable` effect.

        Given a power, each row has the clusters that it needs, in all the arms together. No number is enough for
        an effect of 0. Named arms are in the column `arm`, and their theta is their position.
        """
        level = self._each_level
        rows = []
        for effect in self._effects:
            row = {"estimand": effect.estimand, "theta": self._assumed.shares[effect.arm], "effect": effect.value}
            clusters = self._given_clusters or effect.clusters_needed(self._allocation, level, self.power)
            if clusters > 0:
                counts = divided(int(clusters), self._allocation)
                row["se"] = float(effect.error(counts)[0])
                row["power"] = float(effect.power(counts, level))
                row["clusters"] = clusters
                row["detectable"] = effect.detectable(counts, level, self.power)
            rows.append(row)
        columns = ["estimand", "theta", "effect", "se", "power", "clusters", "detectable"]
        return self._with_names(pd.DataFrame(rows, columns=columns))

    @property
    def clusters(self) -> int:
        """In all the arms together: those given, or enough for every effect in the table that is not 0."""
        return int(self.table["clusters"].max())

    @property
    def arms(self) -> pd.DataFrame:
        """Each arm's treated share, its means by assignment, its share of the clusters and their number."""
        shares = self._assumed.shares
        treated, untreated = self._assumed.means(shares).T
        means = {"mu_1": np.where(shares > 0, treated, np.nan), "mu_0": np.where(shares < 1, untreated, np.nan)}
        if self._assumed.names:
            means = {"mu": treated}
        counts = divided(self.clusters, self._allocation).astype(int)
        return self._with_names(
            pd.DataFrame({"theta": shares, **means, "allocation": self._allocation, "clusters": counts})
        )

    def power_curve(self, clusters: Any = None) -> pd.DataFrame:
        """Return each effect's power at each number of clusters.

        Args:
            clusters: One number or several, for all the arms together. By default they go up to half as many again as
                the plan has.
        """
        arm_count = len(self._allocation)
        fewest = FEWEST_IN_AN_ARM * arm_count
        if clusters is None:
            spaced = np.geomspace(fewest, 1.5 * max(self.clusters, 2 * fewest), 80)
            clusters = np.maximum(spaced // arm_count * arm_count, fewest)
        totals = np.unique([require_whole("clusters", total, fewest) for total in np.atleast_1d(clusters)])
        counts = np.array([divided(total, self._allocation) for total in totals])
        curves = []
        for effect in self._effects:
            keys = {"estimand": effect.estimand, "theta": self._assumed.shares[effect.arm]}
            curves.append(pd.DataFrame(keys | {"clusters": totals, "power": effect.power(counts, self._each_level)}))
        return self._with_names(pd.concat(curves, ignore_index=True))

    def suggest(self, effects: Any = None, coverages: bool = True) -> "Plan":
        """Return the plan whose division of the clusters among the arms needs the fewest clusters.

        Args:
            effects: The effects to plan for, as in `plan_trial`. By default they are those of this plan.
            coverages: Also choose the treated shares of the least and the most treated arm, from 0.1 to 0.9. An arm
                that treats no one or everyone stays so. This assumes that each mean is linear in the coverage, through
                those of the arms given.
        """
        assumed = self._assumed
        if effects is None:
            rows = [row for row, effect in zip(self._rows, self._effects, strict=True) if effect.value]
        else:
            rows = _chosen(assumed, effects)
        plan = dataclasses.replace(self, _rows=rows, _given_clusters=None)
        if not rows or not all(effect.value for effect in plan._effects):
            raise InputError("The means given imply no effect for one of these, so no design would detect it.")
        may_move = require_flag("coverages", coverages) & (assumed.shares % 1 > 0)
        may_move[1:-1] = False
        candidates = _candidate_shares(assumed, may_move)
        # The clusters that an effect needs are in proportion to its variance over its square.
        costs = [
            [effect.variances / max(effect.value**2, 1e-30) for effect in plan._effects_at(shares)]
            for shares in candidates
        ]
        allocations, needed = best_allocation(np.array(costs))
        best = int(needed.argmin())
        if may_move.any():
            shares = candidates[best]
            assumed = dataclasses.replace(
                assumed, arms=dict(zip(shares, assumed.means_if_taken(shares).tolist(), strict=True))
            )
        return dataclasses.replace(
            plan, _assumed=assumed, _allocation=allocations[best], _is_suggested=bool(may_move.any())
        )

    def simulate(
        self,
        trials: int = 1000,
        *,
        clusters: int | None = None,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Draw synthetic trials that follow the plan, and analyse each with `estimate`.

        Args:
            trials: How many to draw.
            clusters: The clusters in all the arms together. By default they are the plan's.
            seed: Decides every random draw.
            n_jobs: The number of processes.
            progress: Whether to show a progress bar. By default one appears after 5 seconds.
            options: Further arguments of `estimate`.

        Returns:
            A row for each effect. `power` is the share of trials whose confidence interval leaves out 0, `mcse` its
            Monte Carlo error, and `formula` the formula's power with those clusters. `est` is the mean estimate.
            A trial that gives no interval counts as showing no effect, with a warning. If the analysis refuses every
            trial, its error is raised.
        """
        import joblib
        from tqdm import tqdm

        from npsaci_r.planning.simulation import analysed_trial, tally

        trials = require_whole("trials", trials, 1)
        checked = Options(seed=seed, n_jobs=n_jobs)
        curve = self.power_curve(self.clusters if clusters is None else clusters)
        counts = divided(int(curve["clusters"].iloc[0]), self._allocation)
        seeds = np.random.SeedSequence(secrets.randbelow(2**31) if seed is None else checked.seed).spawn(trials)
        options = options | {"level": self._each_level}
        tasks = (joblib.delayed(analysed_trial)(self._assumed, counts, self._rows, seed, options) for seed in seeds)
        analysed = joblib.Parallel(checked.n_jobs, return_as="generator")(tasks)
        delay = 0 if progress else 5
        power, estimate = tally(
            tqdm(analysed, "Simulating", trials, unit="trial", disable=progress is False, delay=delay)
        )
        return self.table.loc[:, :"effect"].assign(
            clusters=curve["clusters"],
            trials=trials,
            est=estimate,
            power=power,
            mcse=np.sqrt(power * (1 - power) / trials),
            formula=curve["power"],
        )

    def plot(self, title: str | None = None) -> "Figure":
        """Return a figure of power against the number of clusters.

        Args:
            title: A title above the figure.
        """
        from matplotlib import pyplot

        return self._drawn(pyplot.figure(layout="constrained"), title)

    def _drawn(self, figure: "Figure", title: str | None) -> "Figure":
        return self._words.draw(figure, self.power_curve(), title)

    def explain(self) -> str:
        """Return a paragraph for a protocol."""
        at_size = self.table.assign(power=self.power_curve(self.clusters)["power"])
        return self._words.paragraph(at_size, was_sized=self._given_clusters is None)

    def __repr__(self) -> str:
        return self._words.summary(self.table)


def _candidate_shares(assumed: Assumptions, may_move: Array) -> list[Array]:
    """Return each choice of treated shares that keeps the arms in order, and both treatments in every cluster."""
    usable = [share for share in _COVERAGES if (assumed.treated(share) % assumed.sizes).all()]
    choices = [[share, *usable] if moves else [share] for share, moves in zip(assumed.shares, may_move, strict=True)]
    return [np.array(shares) for shares in itertools.product(*choices) if (np.diff(shares) > 0).all()]
