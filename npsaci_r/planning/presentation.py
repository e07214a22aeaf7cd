"""A plan in words and as a figure."""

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
_LINEAR = "each mean is linear in the coverage, through those of the arms first given"


def _design(assumed: Assumptions) -> str:
    return (
        "blocked" if len(assumed.shares) == 1 else "two-stage" if (assumed.shares % 1).any() else "cluster-randomised"
    )


def _cautions(assumed: Assumptions, arms: pd.DataFrame, is_suggested: bool) -> list[str]:
    found = [f"The coverages were chosen on the assumption that {_LINEAR}."] * is_suggested
    people = (arms["clusters"] * assumed.sizes.mean() * (1 - assumed.lost)).to_numpy()[:, None] * np.column_stack(
        [arms["theta"], 1 - arms["theta"]]
    )
    means = arms[["mu_1", "mu_0"]].to_numpy()
    if assumed.sd is None and (fewest := np.nanmin(people * np.minimum(means, 1 - means))) < FEW / 2:
        found.append(f"One group is expected to have only {fewest:.1f} events, so check the power by simulation.")
    return found


def summary(assumed: Assumptions, arms: pd.DataFrame, table: pd.DataFrame, power: float, is_suggested: bool) -> str:
    def shown(rows: pd.DataFrame) -> str:
        return str(
            rows.to_string(
                index=False, float_format=lambda value: f"{value:.0f}" if value >= 1000 else f"{value:.3g}", na_rep="-"
            )
        )

    clusters = int(arms["clusters"].sum())
    key = (
        "theta is an arm's treated share, and effects compare it with the least treated arm. clusters counts all the "
        f"arms together. detectable is the smallest effect with {percent(power)} power."
    )
    title = (
        f"A {_design(assumed)} trial of {clusters:,} clusters, with about {clusters * assumed.sizes.mean():,.0f} people"
    )
    return "\n\n".join(
        [title, shown(arms), shown(table), wrapped(phrase(key, *_cautions(assumed, arms, is_suggested)))]
    )


def paragraph(
    assumed: Assumptions,
    arms: pd.DataFrame,
    table: pd.DataFrame,
    level: float,
    power: float,
    was_sized: bool,
    is_suggested: bool,
) -> Printable:
    def mean(value: float) -> str:
        return f"{100 * value:.3g}%" if assumed.sd is None else f"{value:.4g}"

    def effect(value: float) -> str:
        return f"{100 * value:.3g} percentage points" if assumed.sd is None else f"{value:.3g}"

    def where(row: Any) -> str:
        return f" at {percent(row.theta)} coverage" * (len(arms) > 1 and _design(assumed) == "two-stage")

    sizes, outcome = (
        assumed.sizes,
        "mean" if assumed.sd else "risk" if assumed.tau is None else f"risk by time {assumed.tau:g}",
    )
    size = (
        f"{sizes[0]:,} people"
        if not np.ptp(sizes)
        else f"{sizes.min():,} to {sizes.max():,} people (mean {sizes.mean():.3g})"
    )

    if assumed.size_cv:
        size = f"{sizes.mean():.3g} people on average (coefficient of variation {assumed.size_cv:g})"

    def means(row: Any) -> str:
        both = {"treated": row.mu_1, "untreated": row.mu_0}
        return listed(f"{mean(value)} if {whom}" for whom, value in both.items() if not np.isnan(value))

    groups = [
        f"{means(row)} in the {row.clusters:,} clusters with {percent(row.theta)} treated" for row in arms.itertuples()
    ]
    allowed = [
        f"an intracluster correlation of {assumed.icc:g}"
        if assumed.cv is None
        else f"a coefficient of variation between clusters of {assumed.cv:g}"
    ]
    allowed += [f"a standard deviation of {assumed.sd:g}"] if assumed.sd else []
    allowed += [f"{percent(assumed.lost)} loss to follow-up"] * bool(assumed.lost)
    allowed += [f"covariates that explain {percent(assumed.r_squared)} of the variance"] * bool(assumed.r_squared)
    powers = [
        f"{np.floor(100 * min(row.power, 0.99)):.0f}% power for the {_EFFECTS[row.estimand]}{where(row)} "
        f"({effect(row.effect)})"
        for row in table[table["effect"] != 0].itertuples()
    ]
    smallest = [f"{effect(row.detectable)} for the {_EFFECTS[row.estimand]}{where(row)}" for row in table.itertuples()]
    sentences = [
        f"We plan a {_design(assumed)} trial of {arms['clusters'].sum():,} clusters of {size}.",
        f"We expect a {outcome} of {'; '.join(groups)}.",
        f"Those figures are by assignment, and allow for an uptake of {percent(assumed.uptake)}."
        * (assumed.uptake < 1),
        f"We assume {listed(allowed)}.",
        f"With two-sided tests at the {percent(round(1 - level, 12))} level, the trial has {listed(powers)}."
        if powers
        else "",
        "" if was_sized else f"The smallest differences detectable with {percent(power)} power are {listed(smallest)}.",
        "Spillover and overall effects are against the least treated arm." * (len(arms) > 1),
        "Power was computed from the variance of the clusters' means, with the noncentral t distribution.",
    ]
    return Printable(wrapped(phrase(*sentences, *_cautions(assumed, arms, is_suggested))))


def power_figure(figure: "Figure", curve: pd.DataFrame, power: float, clusters: int, title: str | None) -> "Figure":
    from npsaci_r.presentation.plots.view import BLUE, GREY, ORANGE, legend, literal, panels

    panel, arms = panels(figure, 1, 1, 6.5)[0, 0], sorted(set(curve["theta"]))
    figure.set_figheight(3.9)
    for (name, theta), rows in curve.groupby(["estimand", "theta"], sort=False):
        colour, style = (
            {"de": "black", "oe": ORANGE, "se_0": BLUE, "se_1": "#009e73"}[name],
            ("-", "--", "-.", ":")[arms.index(theta) % 4],
        )
        label = capital(_EFFECTS[name]) + f", {percent(theta)} treated" * (len(arms) > 1)
        panel.plot(rows["clusters"], 100 * rows["power"], color=colour, linestyle=style, linewidth=1.3, label=label)
    panel.axhline(100 * power, color=GREY, linestyle=":", linewidth=0.8)
    panel.axvline(clusters, color=GREY, linestyle=":", linewidth=0.8)
    panel.set(xlabel="Clusters in all the arms", ylabel="Power (%)", ylim=(0, 101), title=literal(title or ""))
    legend(figure, panel, most_columns=2)
    return figure
