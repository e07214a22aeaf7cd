"""The diagnostics in words: in brief for the summary, and explained for the report."""

from collections.abc import Iterator

import pandas as pd

from npsaci_r.presentation.words.estimator import role_in_words
from npsaci_r.presentation.words.labels import LabelledWording
from npsaci_r.presentation.words.numbers import capital, counted, listed, span
from npsaci_r.presentation.words.outcome import outcome_words
from npsaci_r.results.settings import Settings
from npsaci_r.results.views.methods import Views
from npsaci_r.study.populations import population_key
from npsaci_r.text import Text, code_of, joined

_SEED_MATTERS = 300  # clusters
_VERY_FEW_EVENTS = 10


def diagnostic_lines(result: Views) -> list[str]:
    """Return the summary's lines of diagnostics, as finished words."""
    diagnostics = result.diagnostics
    weights = _supported_weights(result)
    lines: list[str] = [
        Text(
            "Effective <clusters>: {effective}; the largest weight's share is at most {largest:.1%}",
            effective=span(weights["effective_clusters"], ",.0f"),
            largest=weights["largest_share"].max(),
        )
    ]
    if len(follow_up := diagnostics.follow_up):
        lines.append(
            f"Follow-up: at least {follow_up['at_risk'].min():,} at risk; smallest censoring survival "
            f"{follow_up['min_censoring_survival'].min():.2g}; {follow_up['truncated'].max():,} weights truncated"
        )
    if mixes := _stack_mixes(diagnostics.stacks):
        lines.append("Stacks: " + joined("; ", [role_in_words(model) + f" {mix}" for model, mix in mixes.items()]))
    if len(spread := diagnostics.spread):
        lines.append(f"Standard deviation of the means across splits: at most {spread['sd'].max():.2g}")
    if _depends_on_one_split(result.settings):
        lines.append(Text("With one split the estimates depend on the seed; `splits='auto'` averages that away"))
    lines += [f"{label}: {remark}" for label, remark in _remarks(result)]
    wording = LabelledWording(result.settings)
    return [wording.show(line) for line in lines]


def explained(result: Views) -> list[tuple[str, str]]:
    """Return a label and a paragraph for each of the report's checks, as finished words."""
    paragraphs = [*_weights(result), *_follow_up(result.diagnostics.follow_up), *_models(result)]
    if len(spread := result.diagnostics.spread):
        largest = spread["sd"].max()
        paragraphs.append(("Splits", f"The standard deviation of a mean across splits was at most {largest:.2g}."))
    paragraphs += [(label, capital(remark) + ".") for label, remark in _remarks(result)]
    wording = LabelledWording(result.settings)
    return [(wording.show(label), wording.show(text)) for label, text in paragraphs]


def _depends_on_one_split(settings: Settings) -> bool:
    if any(code_of(note) == "few-clusters" for note in settings.notes):  # which has said so already
        return False
    has_one_random_split = settings.splits == 1 and "folds" not in settings.columns and not settings.monte_carlo
    return settings.method == "cross-fitting" and has_one_random_split and settings.data["clusters"] < _SEED_MATTERS


def _remarks(result: Views) -> Iterator[tuple[str, str]]:
    """Yield the labelled remarks that the summary and the report share."""
    if error := result.settings.monte_carlo:
        yield (
            "Monte Carlo error",
            f"another seed would move a typical estimate by {error['median']:.2f} standard errors, and a tenth of them "
            f"by over {error['high']:.2f}",
        )
    if few_events := _few_events(result):
        yield "Few events", few_events


def _few_events(result: Views) -> str:
    rarity = result._estimates.get("rarity")
    if rarity is None:
        return ""
    cases = outcome_words(result.settings).case_counts
    has_rate = any(outcome.get("kind") == "Rate" for outcome in result.settings.outcomes.values())
    means = "rates" if has_rate else "risks"
    treated = cases["treated"]
    untreated = cases["count"] - treated
    if min(treated, untreated) < _VERY_FEW_EVENTS:
        return (
            f"{treated:,} among the treated and {untreated:,} among the untreated. Estimates rest on very few, and the "
            f"confidence intervals of {means} allow for that"
        )
    if (rarity == 1).any():
        return f"some {means} rest on few events, and their confidence intervals allow for that"
    return ""


def _weights(result: Views) -> Iterator[tuple[str, str]]:
    weights = _supported_weights(result)
    effective = Text(
        "After weighting, the {clusters:,} <clusters> carry as much information as {effective} equally weighted ones. "
        "No <cluster> has more than {largest:.1%} of the weight. The fewer the effective <clusters>, the wider and "
        "less reliable the confidence intervals.",
        clusters=result.settings.data["clusters"],
        effective=span(weights["effective_clusters"], ",.0f"),
        largest=weights["largest_share"].max(),
    )
    yield "Weights", effective
    asked = result.diagnostics.weights["policy_coverage"]
    if asked.notna().any():
        coverage = Text(
            "On average {observed} of a <cluster> was treated, and the policies treat {asked}. A policy is estimable "
            "only as far as some <clusters> resemble it.",
            observed=span(weights["observed_coverage"], ".0%"),
            asked=span(asked, ".0%"),
        )
        yield "Coverage", coverage


def _follow_up(follow_up: pd.DataFrame) -> Iterator[tuple[str, str]]:
    if follow_up.empty:
        return
    truncation = "no weight was truncated"
    if truncated := follow_up["truncated"].max():
        truncation = f"up to {counted(truncated, 'weight')} had to be truncated"
    yield (
        "Follow-up",
        f"At least {follow_up['at_risk'].min():,} people were still at risk at each time. The smallest estimated "
        f"chance of being uncensored was {follow_up['min_censoring_survival'].min():.2g}, and {truncation}.",
    )


def _models(result: Views) -> Iterator[tuple[str, str]]:
    mixes = _stack_mixes(result.diagnostics.stacks)
    for row in result.diagnostics.learners.itertuples():
        paragraph = (
            f"On held-out people its {row.measure} was {row.held_out:.3g}, against {row.without_covariates:.3g} "
            "without covariates; lower is better."
        )
        if row.model in mixes:
            paragraph += f" Its stack gave weights of {mixes[row.model]}."
        yield Text("The {role} model", role=role_in_words(row.model)), paragraph


def _supported_weights(result: Views) -> pd.DataFrame:
    """Return the diagnostics of the weights, less those at values for which nothing is reported."""
    support = result.full_support
    weights = result.diagnostics.weights
    reported = support[support["supported"] & (support["estimand"] == "mu")]
    used = weights.merge(reported[[*population_key(support), "policy", "theta"]])
    return weights if used.empty or result.settings.extrapolate else used


def _stack_mixes(stacks: pd.DataFrame) -> dict[str, str]:
    """Return each stacked model's members with their weights, as in "60% hazard regression and 40% forest"."""
    mixes = {}
    for model, members in stacks.groupby("model", sort=False):
        shares = [f"{row.weight:.0%} {row.member.removeprefix('native ')}" for row in members.itertuples()]
        mixes[str(model)] = str(listed(shares))
    return mixes
