"""The diagnostics in words: in brief for the summary, and explained for the report."""

from collections.abc import Iterator

import pandas as pd

from npsaci_r.presentation.words.labels import relabelled
from npsaci_r.presentation.words.numbers import capital, counted, joined
from npsaci_r.results.views.methods import Views

_SEED_MATTERS = 300  # clusters
_VERY_FEW = 10


def diagnostic_lines(result: Views) -> list[str]:
    checks, weights = result.diagnostics, _supported_weights(result)
    lines = [
        f"Effective clusters: {_span(weights['effective_clusters'], ',.0f')}; the largest weight's share is at most "
        f"{weights['largest_share'].max():.1%}"
    ]
    if len(follow_up := checks.follow_up):
        lines.append(
            f"Follow-up: at least {follow_up['at_risk'].min():,} at risk; smallest censoring survival "
            f"{follow_up['min_censoring_survival'].min():.2g}; {follow_up['truncated'].max():,} weights truncated"
        )
    if len(checks.stacks):
        lines.append("Stacks: " + "; ".join(f"{model} {mix}" for model, mix in _mixes(checks.stacks).items()))
    if len(spread := checks.spread):
        lines.append(f"Standard deviation of the means across splits: at most {spread['sd'].max():.2g}")
    return [relabelled(each, result.settings) for each in [*lines, *_seed(result), *_few_events(result)]]


def _seed(result: Views) -> Iterator[str]:
    settings = result.settings
    if error := settings.monte_carlo:
        yield (
            f"Monte Carlo error: another seed would move a typical estimate by {error['median']:.2f} standard errors, "
            f"and a tenth of them by over {error['high']:.2f}"
        )
    elif (
        settings.method == "cross-fitting"
        and settings.splits == 1
        and settings.data["clusters"] < _SEED_MATTERS
        and "folds" not in settings.columns
    ):
        yield "With one split the estimates depend on the seed; splits='auto' averages that away"


def _few_events(result: Views) -> Iterator[str]:
    if (rarity := result._estimates.get("rarity")) is None:
        return
    reading = result.settings.reading or {}
    flag = reading.get("event") or reading["response"]
    treated, untreated = flag["treated"], flag["count"] - flag["treated"]
    if min(treated, untreated) < _VERY_FEW:
        yield (
            f"Few events: {treated:,} among the treated and {untreated:,} among the untreated. Estimates rest on very "
            "few, and the confidence intervals of risks allow for that"
        )
    elif (rarity == 1).any():
        yield "Few events: some risks rest on few events, and their confidence intervals allow for that"


def explained(result: Views) -> Iterator[tuple[str, str]]:
    """A label and a paragraph for each check."""
    checks, weights, clusters = result.diagnostics, _supported_weights(result), result.settings.data["clusters"]
    yield (
        "Weights",
        f"After weighting, the {clusters:,} clusters carry as much information as "
        f"{_span(weights['effective_clusters'], ',.0f')} equally weighted ones. No cluster has more than "
        f"{weights['largest_share'].max():.1%} of the weight. The fewer the effective clusters, the wider and less "
        "reliable the confidence intervals.",
    )
    if (asked := checks.weights["policy_coverage"]).notna().any():
        yield (
            "Coverage",
            f"On average {_span(weights['observed_coverage'], '.0%')} of a cluster was treated, and the policies "
            f"treat {_span(asked, '.0%')}. A policy is estimable only as far as some clusters resemble it.",
        )
    if len(follow_up := checks.follow_up):
        truncated = follow_up["truncated"].max()
        yield (
            "Follow-up",
            f"At least {follow_up['at_risk'].min():,} people were still at risk at each time. The smallest estimated "
            f"chance of being uncensored was {follow_up['min_censoring_survival'].min():.2g}, and "
            + (
                f"up to {counted(truncated, 'weight')} had to be truncated."
                if truncated
                else "no weight was truncated."
            ),
        )
    mixes = _mixes(checks.stacks)
    for row in checks.learners.itertuples():
        mix = f" Its stack gave weights of {mixes[row.model]}." if row.model in mixes else ""
        yield (
            f"The {row.model} model",
            f"On held-out people its {row.measure} was {row.held_out:.3g}, against {row.without_covariates:.3g} "
            f"without covariates; lower is better.{mix}",
        )
    if len(spread := checks.spread):
        yield "Splits", f"The standard deviation of a mean across splits was at most {spread['sd'].max():.2g}."
    for line in [*(_seed(result) if result.settings.monte_carlo else []), *_few_events(result)]:
        label, _, text = line.partition(": ")
        yield label, f"{capital(text)}."


def _supported_weights(result: Views) -> pd.DataFrame:
    """Weights at a value for which nothing is reported would only mislead."""
    support, weights = result.full_support, result.diagnostics.weights
    keys = [name for name in ("among", "group", "policy", "theta") if name in support]
    used = weights.merge(support[support["supported"] & (support["estimand"] == "mu")][keys])
    return used if len(used) and not result.settings.extrapolate else weights


def _mixes(stacks: pd.DataFrame) -> dict[str, str]:
    return {
        str(model): joined(f"{row.weight:.0%} {row.member.removeprefix('native ')}" for row in rows.itertuples())
        for model, rows in stacks.groupby("model", sort=False)
    }


def _span(values: pd.Series, pattern: str) -> str:
    return " to ".join(dict.fromkeys(format(end, pattern) for end in (values.min(), values.max())))
