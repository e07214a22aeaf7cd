"""The diagnostics in words: in brief for the summary, and explained for the report."""

from collections.abc import Iterator

import pandas as pd

from npsaci_r.results.contents import ResultTables
from npsaci_r.results.presentation.words.numbers import counted, joined


def diagnostic_lines(result: ResultTables) -> list[str]:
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
    return lines


def explained(result: ResultTables) -> Iterator[tuple[str, str]]:
    """A label and a paragraph for each check."""
    checks, weights, clusters = result.diagnostics, _supported_weights(result), result.settings.data["clusters"]
    yield (
        "Weights",
        f"After weighting, the {clusters:,} clusters carry as much information as "
        f"{_span(weights['effective_clusters'], ',.0f')} equally weighted ones. No cluster has more than "
        f"{weights['largest_share'].max():.1%} of the weight. The fewer the effective clusters, the wider and less "
        "reliable the limits.",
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


def _supported_weights(result: ResultTables) -> pd.DataFrame:
    """Weights at a value for which nothing is reported would only mislead."""
    support, weights = result.full_support, result.diagnostics.weights
    keys = [name for name in ("group", "policy", "theta") if name in support]
    used = weights.merge(support[support["supported"] & (support["estimand"] == "mu")][keys])
    return used if len(used) and not result.settings.extrapolate else weights


def _mixes(stacks: pd.DataFrame) -> dict[str, str]:
    return {
        str(model): joined(f"{row.weight:.0%} {row.member.removeprefix('native ')}" for row in rows.itertuples())
        for model, rows in stacks.groupby("model", sort=False)
    }


def _span(values: pd.Series, pattern: str) -> str:
    return " to ".join(dict.fromkeys(format(end, pattern) for end in (values.min(), values.max())))
