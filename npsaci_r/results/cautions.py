"""Warnings drawn from the diagnostics. Each quotes its number, and says what to do or that nothing can be done."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data.cohort import Cohort
from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import listing
from npsaci_r.results.diagnostics import Diagnostics
from npsaci_r.results.positivity import CANNOT_ANSWER, positivity
from npsaci_r.results.settings import Settings
from npsaci_r.results.study import Study
from npsaci_r.results.tables import KEYS, group_key

_FEW_CLUSTERS = 100
_TINY_SUBGROUP = 30  # clusters
_FEW_EVENTS = 10
_FEW_AT_RISK = 10
_LOW_CENSORING_SURVIVAL = 0.05


def cautions(study: Study, diagnostics: Diagnostics, estimates: pd.DataFrame, settings: Settings) -> list[str]:
    found = [*_sizes(study), *positivity(study, diagnostics.weights, settings)]
    if study.cohort.response is None:
        found += _follow_up(diagnostics.follow_up, study.cohort, settings)
    return [*found, *_cases(study), *_learners(diagnostics.learners), *_estimates(diagnostics, estimates, settings)]


def _sizes(study: Study) -> Iterator[str]:
    if (clusters := study.cohort.cluster_count) < _FEW_CLUSTERS:
        yield (
            f"There are few clusters ({clusters}). With fewer than about {_FEW_CLUSTERS}, intervals can be too "
            f"narrow. Read them as approximate: {CANNOT_ANSWER} more firmly."
        )
    for average in study.averages:
        if average.labels and (own := int((average.totals > 0).sum())) < min(_TINY_SUBGROUP, clusters / 2):
            yield (
                f"The subgroup {study.options.by} = {average.labels['group']} is tiny: {(average.weight > 0).sum():,} "
                f"people in {own:,} clusters, so {CANNOT_ANSWER} for it alone. Merge it with another."
            )


def _cases(study: Study) -> Iterator[str]:
    """Limits for a risk need some people with the outcome, in each subgroup; `_follow_up` counts the cohort's."""
    cohort = study.cohort
    if cohort.response is None:
        kinds = {"have had the event by the first time": cohort.event & (cohort.time <= study.outcomes.taus.min())}
    elif np.isin(cohort.response[cohort.analysed], (0, 1)).all():
        kinds = {f"have the response {value}": cohort.response == value for value in (1, 0)}
    else:
        return
    for average in study.averages:
        counts = {what: int((mask & (average.weight > 0)).sum()) for what, mask in kinds.items()}
        what = min(counts, key=counts.__getitem__)
        if counts[what] < _FEW_EVENTS and (average.labels or cohort.response is not None):
            where = "".join(f" of the subgroup {study.options.by} = {value}" for value in average.labels.values())
            yield f"Only {counts[what]} people{where} {what}, so the limits are unreliable: {CANNOT_ANSWER} firmly."


def _follow_up(follow_up: pd.DataFrame, cohort: Cohort, settings: Settings) -> Iterator[str]:
    def times(mask: pd.Series) -> str:
        return f"tau = {listing(follow_up['tau'][mask].unique())}"

    exits, events = np.sort(cohort.time[cohort.analysed]), np.sort(cohort.time[cohort.event])
    earlier = f"Use times up to {_rounded(exits[-min(_FEW_AT_RISK, len(exits))], np.floor):g}."
    if (beyond := follow_up["tau"] > exits[-1]).any():
        yield (
            f"{times(beyond)} is beyond follow-up, which ends at {exits[-1]:g}. Estimates there assume no later "
            f"events. {earlier}"
        )
    if (sparse := ~beyond & (follow_up["at_risk"] < _FEW_AT_RISK)).any() and cohort.censored[cohort.analysed].any():
        yield (
            f"Follow-up has nearly ended at {times(sparse)}: as few as {follow_up['at_risk'][sparse].min()} are at "
            f"risk. {earlier}"
        )
    if (early := follow_up["events"] < _FEW_EVENTS).any():
        later = (
            f"Use times from {_rounded(events[_FEW_EVENTS - 1], np.ceil):g}."
            if len(events) >= _FEW_EVENTS
            else f"With {len(events)} events in all, {CANNOT_ANSWER} firmly at any time."
        )
        yield (
            f"As few as {follow_up['events'].min()} events have occurred by {times(early)}, so limits there are "
            f"unreliable. {later}"
        )
    floored, low = follow_up["truncated"] > 0, follow_up["min_censoring_survival"] < _LOW_CENSORING_SURVIVAL
    sound = follow_up["tau"][~floored & ~low]
    advice = (
        f"Use times up to {sound.max():g}." if len(sound) else f"Use earlier times: at these, {CANNOT_ANSWER} firmly."
    )
    if floored.any():
        yield (
            f"Censoring weights were truncated for up to {follow_up['truncated'].max():,} people at {times(floored)}: "
            f"their censoring survival fell below censoring_floor = {settings.censoring_floor:g}. {advice}"
        )
    elif low.any():
        yield (
            f"The censoring survival falls to {follow_up['min_censoring_survival'].min():.2g} at {times(low)}, so a "
            f"few people carry large weights. {advice}"
        )


def _rounded(time: float, direction: Any) -> float:
    """To four digits, on the side that keeps the advice true."""
    unit = 10.0 ** (np.floor(np.log10(time)) - 3) if time > 0 else 1.0
    return float(direction(round(time / unit, 6)) * unit)


def _learners(learners: pd.DataFrame) -> Iterator[str]:
    for row in learners[learners["held_out"] > 1.15 * learners["without_covariates"] + 1e-3].itertuples():
        yield (
            f"The {row.model} model predicts held-out people worse than no model does ({row.measure} "
            f"{row.held_out:.3g} against {row.without_covariates:.3g}). Use learners='native', or with those, fewer "
            "covariates."
        )


def _estimates(diagnostics: Diagnostics, estimates: pd.DataFrame, settings: Settings) -> Iterator[str]:
    means = estimates[~estimates["estimand"].isin(EFFECTS) & estimates["se"].notna()]
    risks = means[means["outcome"].isin([name for name, each in settings.outcomes.items() if each["is_risk"]])]
    risks = risks[risks["policy"].isin(estimates["policy"][estimates["estimand"] == "mu_0"])]
    excess = np.maximum(-risks["est"], risks["est"] - 1)
    if (excess > 1e-9).any():
        yield (
            f"{(excess > 1e-9).sum():,} estimated risks fall outside [0, 1], as far as "
            f"{risks['est'][excess.idxmax()]:.3g}, so {CANNOT_ANSWER} precisely there. result.monotone() keeps "
            "risks in range."
        )
    if 1 < settings.splits < 10:
        joined = diagnostics.spread.merge(means[means["se"] > 0], on=[*group_key(means), *KEYS])
        if len(joined) and (ratio := (joined["sd"] / joined["se"]).median()) > 0.5:
            yield f"Estimates vary across splits by {ratio:.2f} standard errors. Use more splits, such as 15."
