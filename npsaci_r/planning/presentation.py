"""A plan in words and as a figure."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from npsaci_r.inference.few_events import FEW
from npsaci_r.planning.assumptions import Assumptions
from npsaci_r.presentation.explanation import Printable, wrapped
from npsaci_r.presentation.words.numbers import capital, listed, percent, phrase

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EFFECTS = {
    "de": "direct effect",
    "oe": "overall effect",
    "se_1": "spillover effect on the treated",
    "se_0": "spillover effect on the untreated",
}
_LINE_STYLES = ("-", "--", "-.", ":")


@dataclass(frozen=True)
class PlanWords:
    """The words for a plan whose arms are treated shares.

    Args:
        assumed: What the trial is like.
        arms: The plan's table of arms.
        level: The confidence level.
        power: The power wanted.
        is_suggested: Whether the treated shares were chosen for the user.
        each_level: That of each interval, which is above `level` if all are to hold at once.
    """

    assumed: Assumptions
    arms: pd.DataFrame
    level: float
    power: float
    is_suggested: bool
    each_level: float

    def summary(self, table: pd.DataFrame) -> str:
        """Return the plan on one screen, with its `table` of effects."""
        clusters = int(self.arms["clusters"].sum())
        people = clusters * self.assumed.sizes.mean()
        key = phrase(
            self._key(),
            "clusters counts all the arms together.",
            f"detectable is the smallest effect with {percent(self.power)} power.",
            *self._cautions(),
        )
        title = f"A {self._design()} trial of {clusters:,} clusters, with about {people:,.0f} people"
        return "\n\n".join([title, self._printed(self.arms), self._printed(table), wrapped(key)])

    def paragraph(self, table: pd.DataFrame, was_sized: bool) -> Printable:
        """Return a paragraph for a protocol.

        Args:
            table: The effects, with their power at the plan's number of clusters.
            was_sized: Whether that number was found, and not given.
        """
        assumed = self.assumed
        expected = "; ".join(map(self._expected_in, self.arms.itertuples()))
        sentences = [
            f"We plan a {self._design()} trial of {self.arms['clusters'].sum():,} clusters of {self._sizes()}.",
            f"We expect a {self._outcome()} of {expected}.",
        ]
        if assumed.uptake < 1:
            sentences.append(f"Those figures are by assignment, and allow for an uptake of {percent(assumed.uptake)}.")
        sentences.append(f"We assume {listed(self._allowances())}.")
        powers = [
            f"{np.floor(100 * min(row.power, 0.99)):.0f}% power for {self._effect(row)} "
            f"({self._difference(row.effect)})"
            for row in table[table["effect"] != 0].itertuples()
        ]
        if powers:
            size = percent(round(1 - self.level, 12))
            sentences.append(f"With two-sided tests at the {size} level, the trial has {listed(powers)}.")
        if not was_sized:
            smallest = listed(
                f"{self._difference(row.detectable)} for {self._effect(row)}" for row in table.itertuples()
            )
            sentences.append(f"The smallest differences detectable with {percent(self.power)} power are {smallest}.")
        sentences += [
            self._comparisons(),
            "Power was computed from the variance of the clusters' means, with the noncentral t distribution.",
        ]
        return Printable(wrapped(phrase(*sentences, *self._cautions())))

    def draw(self, figure: "Figure", curve: pd.DataFrame, title: str | None) -> "Figure":
        """Draw each effect's power `curve` in the `figure`, and return that."""
        from npsaci_r.presentation.plots.view import GREY, legend, literal, panels

        panel = panels(figure, 1, 1, 6.5)[0, 0]
        figure.set_figheight(3.9)
        thetas = sorted(set(curve["theta"]))
        for (estimand, theta), rows in curve.groupby(["estimand", "theta"], sort=False):
            label, colour = self._curve(estimand, theta, thetas)
            style = _LINE_STYLES[thetas.index(theta) % len(_LINE_STYLES)]
            percentages = 100 * rows["power"]
            panel.plot(
                rows["clusters"], percentages, color=colour, linestyle=style, linewidth=1.3, label=literal(label)
            )
        panel.axhline(100 * self.power, color=GREY, linestyle=":", linewidth=0.8)
        panel.axvline(self.arms["clusters"].sum(), color=GREY, linestyle=":", linewidth=0.8)
        panel.set(xlabel="Clusters in all the arms", ylabel="Power (%)", ylim=(0, 101), title=literal(title or ""))
        legend(figure, panel, most_columns=2)
        return figure

    # What depends on the kind of arms

    def _key(self) -> str:
        return "theta is an arm's treated share, and effects compare it with the least treated arm."

    def _comparisons(self) -> str:
        return "Spillover and overall effects are against the least treated arm." if len(self.arms) > 1 else ""

    def _expected_in(self, arm: Any) -> str:
        by_treatment = {"treated": arm.mu_1, "untreated": arm.mu_0}
        means = listed(f"{self._mean(mean)} if {whom}" for whom, mean in by_treatment.items() if not np.isnan(mean))
        return f"{means} in the {arm.clusters:,} clusters with {percent(arm.theta)} treated"

    def _effect(self, row: Any) -> str:
        if self._design() == "two-stage":
            return f"the {_EFFECTS[row.estimand]} at {percent(row.theta)} coverage"
        return f"the {_EFFECTS[row.estimand]}"

    def _curve(self, estimand: str, theta: float, thetas: list[float]) -> tuple[str, str]:
        """Return the label and the colour of an effect's curve."""
        from npsaci_r.presentation.plots.view import BLUE, ORANGE

        label = capital(_EFFECTS[estimand])
        if len(thetas) > 1:
            label += f", {percent(theta)} treated"
        return label, {"de": "black", "oe": ORANGE, "se_0": BLUE, "se_1": "#009e73"}[estimand]

    def _printed(self, table: pd.DataFrame) -> str:
        def number(value: float) -> str:
            return f"{value:.0f}" if value >= 1000 else f"{value:.3g}"

        return str(table.to_string(index=False, float_format=number, na_rep="-"))

    # What every plan shares

    def _design(self) -> str:
        if len(self.arms) == 1:
            return "blocked"
        return "two-stage" if (self.assumed.shares % 1).any() else "cluster-randomised"

    def _sizes(self) -> str:
        sizes = self.assumed.sizes
        if self.assumed.size_cv:
            return f"{sizes.mean():.3g} people on average (coefficient of variation {self.assumed.size_cv:g})"
        if np.ptp(sizes):
            return f"{sizes.min():,} to {sizes.max():,} people (mean {sizes.mean():.3g})"
        return f"{sizes[0]:,} people"

    def _outcome(self) -> str:
        if self.assumed.sd:
            return "mean"
        if self.assumed.person_time:
            return "rate"
        return "risk" if self.assumed.tau is None else f"risk by time {self.assumed.tau:g}"

    def _mean(self, value: float) -> str:
        return f"{100 * value:.3g}%" if self.assumed.is_risk else f"{value:.4g}"

    def _difference(self, value: float) -> str:
        return f"{100 * value:.3g} percentage points" if self.assumed.is_risk else f"{value:.3g}"

    def _allowances(self) -> Iterator[str]:
        assumed = self.assumed
        if assumed.cv is None:
            yield f"an intracluster correlation of {assumed.icc:g}"
        else:
            yield f"a coefficient of variation between clusters of {assumed.cv:g}"
        if assumed.sd:
            yield f"a standard deviation of {assumed.sd:g}"
        if assumed.person_time:
            yield f"a mean time at risk of {assumed.person_time:g} for each person, in the rates' unit of time"
        if assumed.lost:
            yield f"{percent(assumed.lost)} loss to follow-up"
        if assumed.r_squared:
            yield f"covariates that explain {percent(assumed.r_squared)} of the variance"

    def _cautions(self) -> Iterator[str]:
        assumed = self.assumed
        if self.is_suggested:
            yield (
                "The coverages were chosen on the assumption that each mean is linear in the coverage, through those "
                "of the arms first given."
            )
        if assumed.sd is not None:
            return
        followed = self.arms["clusters"].to_numpy() * assumed.sizes.mean() * (1 - assumed.lost)
        treated_share = np.minimum(assumed.shares, 1)
        people = followed[:, None] * np.column_stack([treated_share, 1 - treated_share])
        risks = assumed.means(assumed.shares)
        events_each = np.minimum(risks, 1 - risks) if assumed.is_risk else risks * assumed.person_time
        fewest = (people * events_each)[people > 0].min()
        if fewest < FEW / 2:
            yield f"One group is expected to have only {fewest:.1f} events, so check the power by simulation."


class NamedArmWords(PlanWords):
    """The words for a plan with named arms."""

    def _key(self) -> str:
        return self._comparisons()

    def _comparisons(self) -> str:
        sentence = f"Each arm is compared with {self.assumed.names[0]}"
        if len(self.arms) == 2:
            return sentence + "."
        if self.each_level == self.level:
            return sentence + ", with no allowance for the number of comparisons."
        return (
            f"{sentence}. The level holds for all {len(self.arms) - 1} comparisons together (Sidak, 1967), so each "
            f"is tested at {100 * (1 - self.each_level):.2g}%."
        )

    def _expected_in(self, arm: Any) -> str:
        return f"{self._mean(arm.mu)} in the {arm.clusters:,} clusters of the arm {arm.arm}"

    def _effect(self, row: Any) -> str:
        return f"the effect of {row.arm}"

    def _curve(self, estimand: str, theta: float, thetas: list[float]) -> tuple[str, str]:
        names = self.assumed.names
        return f"{names[int(theta)]} vs {names[0]}", f"C{thetas.index(theta)}"

    def _printed(self, table: pd.DataFrame) -> str:
        return super()._printed(table.drop(columns="theta"))
