"""Warnings drawn from the diagnostics. Each quotes its number and says what to do."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data.cohort import Cohort
from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import listing
from npsaci_r.policies.base import Policy
from npsaci_r.results.diagnostics import Diagnostics
from npsaci_r.results.tables import KEYS

_FEW_CLUSTERS = 100
_FEW_EFFECTIVE = 15
_UNSEEN_SHARE = 0.15
_FEW_EVENTS = 10
_FEW_AT_RISK = 10
_LOW_CENSORING_SURVIVAL = 0.05


def cautions(
    cohort: Cohort, policies: list[Policy], diagnostics: Diagnostics, estimates: pd.DataFrame, settings: dict[str, Any]
) -> list[str]:
    found = [*_design(cohort)]
    for policy in policies:
        found += [*policy.cautions(cohort), *_weights(policy, diagnostics.weights, cohort.cluster_count)]
    found += _follow_up(diagnostics.follow_up, cohort, settings)
    return [*found, *_learners(diagnostics.learners), *_estimates(diagnostics, estimates, settings)]


def _design(cohort: Cohort) -> Iterator[str]:
    if cohort.cluster_count < _FEW_CLUSTERS:
        yield (
            f"There are few clusters ({cohort.cluster_count}). With fewer than about {_FEW_CLUSTERS}, intervals can "
            "be too narrow; read them as approximate."
        )
    shared = cohort.sizes > 1
    counts, sizes = cohort.treated_counts[shared], cohort.sizes[shared]
    if len(counts) < 5:
        return
    advice = "Policies that ask for other allocations rest on extrapolation, not on data."
    if ((counts == 0) | (counts == sizes)).all():
        yield (
            f"The positivity assumption fails: treatment is constant within all {len(counts):,} clusters. {advice} "
            "Use AllOrNone, and read its mu and oe alone."
        )
    elif np.ptp(counts) == 0 or np.ptp(sizes - counts) == 0:
        number, state = (counts[0], "treated") if np.ptp(counts) == 0 else (sizes[0] - counts[0], "untreated")
        yield (
            f"The positivity assumption fails: each of the {len(counts):,} clusters has exactly {number} {state}. "
            f"{advice} Compare treated with untreated within clusters instead."
        )


def _weights(policy: Policy, weights: pd.DataFrame, clusters: int) -> Iterator[str]:
    rows = weights[weights["policy"] == policy.name]

    def where(mask: pd.Series) -> str:
        return f"{policy.name} at {policy.symbol} = {listing(rows['theta'][mask])}"

    nearer = f"Use values nearer the observed coverage of {rows['observed_coverage'].iloc[0]:.2f}"
    if (unseen := rows["unseen_share"] > _UNSEEN_SHARE).any():
        yield (
            f"The positivity assumption is in doubt for {where(unseen)}: up to {rows['unseen_share'].max():.0%} of the "
            f"policy's allocations have a treated share that no cluster shows. {nearer}."
        )
    effective = rows[["effective_clusters", "effective_treated", "effective_untreated"]].min(axis=1)
    if (thin := effective < min(_FEW_EFFECTIVE, clusters / 3)).any():
        yield (
            f"The positivity assumption is strained for {where(thin)}: the weights leave as few as "
            f"{effective.min():.1f} effective clusters of {clusters:,}. {nearer}, or weights='exposure'."
        )
    elif policy.is_distribution and (off := ~rows["mean_weight"].between(0.4, 2.5)).any():
        worst = max(rows["mean_weight"], key=lambda mean: abs(np.log(max(mean, 1e-300))))
        yield (
            f"The weights for {where(off)} average {worst:.2g} where 1 is expected, so positivity or the treatment "
            f"model is in doubt. {nearer}, or another treatment learner."
        )


def _follow_up(follow_up: pd.DataFrame, cohort: Cohort, settings: dict[str, Any]) -> Iterator[str]:
    def times(mask: pd.Series) -> str:
        return f"tau = {listing(follow_up['tau'][mask].unique())}"

    end = cohort.time[cohort.analysed].max()
    if (beyond := follow_up["tau"] > end).any():
        yield (
            f"{times(beyond)} is beyond follow-up, which ends at {end:g}. Estimates there assume no later events; "
            "use earlier times."
        )
    if (sparse := ~beyond & (follow_up["at_risk"] < _FEW_AT_RISK)).any() and not cohort.event[cohort.analysed].all():
        yield (
            f"Follow-up has nearly ended at {times(sparse)}: as few as {follow_up['at_risk'][sparse].min()} are at "
            "risk. Use earlier times."
        )
    if (early := follow_up["events"] < _FEW_EVENTS).any():
        yield (
            f"As few as {follow_up['events'].min()} events have occurred by {times(early)}, so limits there are "
            "unreliable. Use later times."
        )
    smallest = follow_up["min_censoring_survival"]
    if (floored := follow_up["truncated"] > 0).any():
        yield (
            f"Censoring weights were truncated for up to {follow_up['truncated'].max():,} people at {times(floored)}: "
            f"their censoring survival fell below censoring_floor = {settings['censoring_floor']:g}. Use earlier times."
        )
    elif (low := smallest < _LOW_CENSORING_SURVIVAL).any():
        yield (
            f"The censoring survival falls to {smallest.min():.2g} at {times(low)}, so a few people carry large "
            "weights. Use earlier times."
        )


def _learners(learners: pd.DataFrame) -> Iterator[str]:
    for row in learners[learners["held_out"] > 1.15 * learners["without_covariates"] + 1e-3].itertuples():
        yield (
            f"The {row.model} model predicts held-out people worse than no model does ({row.measure} "
            f"{row.held_out:.3g} against {row.without_covariates:.3g}). Use fewer covariates or another learner."
        )


def _estimates(diagnostics: Diagnostics, estimates: pd.DataFrame, settings: dict[str, Any]) -> Iterator[str]:
    means = estimates[~estimates["estimand"].isin(EFFECTS)]
    risks = means[means["outcome"].isin([name for name, each in settings["outcomes"].items() if each["is_risk"]])]
    risks = risks[risks["policy"].isin(means["policy"][means["estimand"] == "mu_0"])]
    excess = np.maximum(-risks["est"], risks["est"] - 1)
    if (excess > 1e-9).any():
        yield (
            f"{(excess > 1e-9).sum():,} estimated risks fall outside [0, 1], as far as "
            f"{risks['est'][excess.idxmax()]:.3g}. The data say little there; result.monotone() keeps curves in range."
        )
    if 1 < settings["splits"] < 10:
        joined = diagnostics.spread.merge(means[means["se"] > 0], on=KEYS)
        if len(joined) and (ratio := (joined["sd"] / joined["se"]).median()) > 0.5:
            yield f"Estimates vary across splits by {ratio:.2f} standard errors. Use more splits, such as 15."
