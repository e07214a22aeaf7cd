"""What a result does not support, and what else a reader should doubt."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from npsaci_r.data.description import dropped_count, landmark_in_words
from npsaci_r.inference.estimands import DEFINITIONS, MEANS
from npsaci_r.presentation.parts import Part, at
from npsaci_r.presentation.words.exposure import exposure_words
from npsaci_r.presentation.words.numbers import capital, clauses, listed, phrase
from npsaci_r.presentation.words.terms import ESTIMANDS
from npsaci_r.study.populations import Population
from npsaci_r.support.ranges import runs
from npsaci_r.text import Text, joined


def unsupported(parts: list[Part]) -> Iterator[str]:
    """Yield what the data do not support at the main times, once for all the outcomes that share it."""
    yield from dict.fromkeys(_unsupported(parts))


def _unsupported(parts: list[Part]) -> Iterator[str]:
    for part in parts:
        populations_by_gap: dict[str, list[Population]] = {}
        for population in part.populations:
            if gap := _lacking(part, population):
                populations_by_gap.setdefault(gap, []).append(population)
        for gap, populations in populations_by_gap.items():
            where = ""
            if populations != part.populations:
                where = f"where {' or '.join(map(part.subgroup, populations))}"
            yield capital(clauses(part.under, where, gap))


def _lacking(part: Part, population: Population) -> str:
    lacking = at(part.lacking, population)
    if lacking.empty:
        return ""
    estimands_by_place: dict[str, list[str]] = {}
    for estimand, rows in lacking.groupby("estimand", sort=False):
        estimands_by_place.setdefault(values_in_words(part, rows["theta"]), []).append(ESTIMANDS[estimand])
    gaps = joined("; or ", [phrase("the", listed(names), place) for place, names in estimands_by_place.items()])
    # What a policy's exposures lack, they lack at every time and for every outcome. Anything else does not.
    exposures = at(part.result.full_support, population, policy=part.policy)
    if lacking[["estimand", "theta"]].merge(exposures)["supported"].any():
        gaps += f", for the {part.measure.at(part.main_tau)}"
    if lacking["se"].notna().any():
        consequence = "Their confidence intervals rest on extrapolation, and they are not findings."
    else:
        consequence = "No confidence interval is reported for them, and they are not findings."
    return phrase(Text("the data do not support {gaps}.", gaps=gaps), *_reasons(part, population, lacking), consequence)


def values_in_words(part: Part, thetas: pd.Series) -> str:
    """Return some policy values as a clause, as in "at alpha = 0.1 to 0.3" or "in the control arm"."""
    if part.terms.arms:
        return listed(part.terms.place(theta) for theta in np.unique(thetas))
    return f"at {part.terms.symbol} = {runs(part.thetas, np.isin(part.thetas, thetas))}"


def _reasons(part: Part, population: Population, lacking: pd.DataFrame) -> Iterator[str]:
    """Yield why the worst means behind the `lacking` rows are unsupported. One may be at the reference."""
    support = at(part.result.full_support, population, policy=part.policy)
    needed = {MEANS[mean] for estimand in lacking["estimand"] for mean in DEFINITIONS[estimand][:2] if mean is not None}
    means = support[~support["supported"] & support["estimand"].isin(needed)]
    worst = means.sort_values("unseen_share", ascending=False, kind="stable").head(2 if part.terms.arms else 1)
    for row in worst.itertuples():
        # The table stores a reason as "mean at value: why".
        _, _, why = row.reason.partition(": ")
        yield Text(
            "For the {mean} {place}, {why}.", mean=ESTIMANDS[row.estimand], place=part.terms.place(row.theta), why=why
        )


def assumptions(parts: list[Part]) -> Iterator[str]:
    """Yield the paragraphs on what must hold for the estimates to be causal effects."""
    result = parts[0].whole
    settings = result.settings
    *others, last = _conditions(parts)
    conditions = joined(", and if ", [joined(", if ", others), last])
    yield Text("These are causal effects only if {conditions}. The data cannot check that.", conditions=conditions)
    if flow := (settings.reading or {}).get("flow"):
        yield (
            f"The effects are of being treated by the landmark, {landmark_in_words(settings.reading)}, rather than not "
            f"yet, among the {flow['at_risk']:,} people still at risk then. {flow['treated_after']:,} of the untreated "
            "were treated later, which dilutes the effects as time goes on."
        )
    if "not_at_risk" in (settings.reading or {}):
        yield Text(
            "The effects are on those at risk. If <clusters> were chosen because someone in them fell ill, and "
            "<treatment> changes who falls ill, then treated and untreated index cases may differ even in a trial. "
            "The effect of their <treatment> is then causal only if the covariates hold those differences."
        )
    if settings.uptake:
        yield Text(
            "Complier effects also need that no one takes <treatment> only when not assigned to it (no defiers), and "
            "that a person's own assignment acts on the outcome only through their uptake."
        )
    if any(
        part.terms.names_arms or (part.terms.assigns_whole_clusters and part.shown != part.estimands) for part in parts
    ):
        yield Text(
            "Whole <clusters> were assigned, so the direct and spillover parts of the overall effect are not "
            "identified."
        )
    if "support" not in result._tables:
        yield (
            "The release that saved this result did not assess support, so a row may have a confidence interval that "
            "the data do not support. Estimate again to find out."
        )


def _conditions(parts: list[Part]) -> Iterator[str]:
    """Yield the assumptions that the data cannot check, each to follow "if"."""
    settings = parts[0].whole.settings
    reading = settings.reading or {}
    exposure = exposure_words(settings)
    if not settings.design:
        is_adjusted = any(settings.covariates.values())
        yield Text("the covariates hold all confounders" if is_adjusted else "<treatment> is unconfounded")
    yield exposure.no_reach_beyond
    if settings.weights == "exposure" and not all(part.terms.arms for part in parts):
        yield exposure.only_counts_matter
    if "unobserved" in reading:
        yield Text("outcomes are missing at random, given <treatment> and the covariates")
    if reading and dropped_count(reading):
        yield Text("those left out for missing values are like the others, whatever their <treatment>")
    if settings.pooling:
        yield "the imputation model is right"
    yield from parts[0].outcome_words.assumptions()
