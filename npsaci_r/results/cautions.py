"""Warnings drawn from the diagnostics. Each quotes its number, and says what to do or that nothing can be done."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from npsaci_r.estimators.fold_diagnostics import FoldChecks
from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.messages import listing
from npsaci_r.results.diagnostics import Diagnostics
from npsaci_r.results.monte_carlo import MOST_SPLITS, SMALL_ERROR
from npsaci_r.results.positivity import CANNOT_ANSWER, positivity
from npsaci_r.results.settings import Settings
from npsaci_r.results.tables import KEYS, group_key
from npsaci_r.study.populations import AMONG, Average
from npsaci_r.study.study import Study

_FEW_CLUSTERS = 100
_TINY_SUBGROUP = 30  # clusters
_FEW_EVENTS = 10
_FEW_AT_RISK = 10
_LOW_CENSORING_SURVIVAL = 0.05
_FEWEST_IN_AN_ARM = 4
_VISIBLE_EXCESS = 5e-4  # of an estimated risk beyond 0 or 1
_EXPOSURE_CHECKS = {
    "which peers": (
        0.05,
        "The outcome seems to depend on which peers are treated, and not only on how many (p = {p}). Exposure weights "
        "assume otherwise, and may then be biased. Use weights='allocation', or name those who matter with peers=.",
    ),
    "other peers": (
        0.01,
        "The treatment of the rest of the cluster predicts the outcome, beyond that of the named peers (p = {p}). "
        "Spillover may reach further than peers= says. Widen the peers, or leave out peers=.",
    ),
}


def cautions(
    study: Study, diagnostics: Diagnostics, checks: list[FoldChecks], estimates: pd.DataFrame, settings: Settings
) -> list[str]:
    found = [*_sizes(study, settings), *_strata(study), *positivity(study, diagnostics.weights, settings)]
    if study.cohort.response is None:
        found += _follow_up(diagnostics.follow_up, checks, study, settings)
    found += [*_cases(study), *_missing(checks), *_exposure(checks, settings), *_learners(diagnostics.learners)]
    return [*found, *_estimates(diagnostics, estimates, study, settings)]


def _sizes(study: Study, settings: Settings) -> Iterator[str]:
    clusters = study.cohort.cluster_count
    if study.is_small_trial and study.assignment:
        if (fewest := np.bincount(study.assignment.arm).min()) < _FEWEST_IN_AN_ARM:
            yield (
                f"An arm has only {fewest} clusters. With fewer than {_FEWEST_IN_AN_ARM}, confidence intervals rest "
                "heavily on the clusters' means being normal. See also result.randomization_test()."
            )
    elif clusters < _FEW_CLUSTERS:
        seed = " With one split the estimates also depend on the seed; use splits='auto'."
        yield (
            f"There are few clusters ({clusters}). With fewer than about {_FEW_CLUSTERS}, confidence intervals can be "
            f"too narrow. Read them as approximate: {CANNOT_ANSWER} more firmly."
        ) + seed * (settings.method == "cross-fitting" and settings.splits == 1 and study.cohort.given_folds is None)
    for average in study.averages:
        tiny = min(2 * _FEWEST_IN_AN_ARM if study.is_small_trial else _TINY_SUBGROUP, clusters / 2)
        if average.labels and (own := int((average.totals > 0).sum())) < tiny:
            yield (
                f"The subgroup {_subgroup(study, average)} is tiny: {(average.weight > 0).sum():,} people in {own:,} "
                f"clusters, so {CANNOT_ANSWER} for it alone." + " Merge it with another." * ("group" in average.labels)
            )


def _subgroup(study: Study, average: Average) -> str:
    words = [
        f"{study.options.by} = {value}" if name == "group" else f"of {AMONG[value]}"
        for name, value in average.labels.items()
    ]
    return " ".join(words[::-1])


def _strata(study: Study) -> Iterator[str]:
    if (
        (assignment := study.assignment)
        and not assignment.compared.all()
        and (stratum := assignment.cohort.stratum) is not None
    ):
        lost = np.unique(stratum[assignment.cohort.starts[:-1]][~assignment.compared])
        yield (
            f"Some strata lack an arm ({listing(study.cohort.stratum_labels[each] for each in lost)}), so their "
            f"{(~assignment.compared).sum():,} clusters are left out of the averages. The effects are those in the "
            "other strata. To keep them, merge each with a similar stratum."
        )


def _cases(study: Study) -> Iterator[str]:
    """In each subgroup, and for each treatment; `_follow_up` counts the cohort's events."""
    cohort, taus = study.cohort, study.outcomes.taus
    if cohort.response is None:
        kinds = {"have had the event by the first time": cohort.event & (cohort.time <= taus.min())}
        in_all = {"have had the event by the last time": cohort.event & (cohort.time <= taus.max())}
    elif study.is_risk(study.outcomes.outcomes[0]):
        kinds = in_all = {
            f"have the response {value}": cohort.observed & (cohort.response == value) for value in (1, 0)
        }
    else:
        return
    for average in study.averages:
        inside, where = average.weight > 0, f" in the subgroup {_subgroup(study, average)}" * bool(average.labels)
        count, what = min((int((mask & inside).sum()), what) for what, mask in kinds.items())
        if count < _FEW_EVENTS and (average.labels or cohort.response is not None):
            yield (
                f"{f'Only {count}' if count else 'No'} people{where} {what}, so {CANNOT_ANSWER} firmly. "
                f"{_few_events_allowed_for(study)}"
            )
            continue
        for what, mask in () if average.has_ineligible else in_all.items():
            counts = np.bincount(cohort.treatment[mask & inside], minlength=2)
            if counts.min() < _FEW_EVENTS / 2 and counts.sum() >= _FEW_EVENTS:
                yield (
                    f"{f'Only {counts.min()}' if counts.min() else 'No'} {('untreated', 'treated')[counts.argmin()]} "
                    f"people{where} {what}, so estimates that involve them rest on very few events. "
                    f"{_few_events_allowed_for(study)}"
                )


def _few_events_allowed_for(study: Study) -> str:
    if not study.options.small_sample:
        return "Confidence intervals may be too narrow."
    if all(map(study.is_risk, study.outcomes.outcomes)):
        return "The confidence intervals allow for that."
    return "The confidence intervals of risks allow for that, but those of other outcomes may be too narrow."


def _missing(checks: list[FoldChecks]) -> Iterator[str]:
    if (least := min(each.least_observed for each in checks)) < _LOW_CENSORING_SURVIVAL:
        yield (
            f"For some people the estimated probability that the outcome is observed is only {least:.2g}, so their "
            "outcomes are mostly extrapolated. Consider leaving out the kind of person who is almost never observed."
        )


def _exposure(checks: list[FoldChecks], settings: Settings) -> Iterator[str]:
    for name, (threshold, text) in _EXPOSURE_CHECKS.items():
        by_split = np.array_split(np.arange(len(checks)), settings.splits)
        sums = [np.concatenate([checks[fold].exposure_sums.get(name, []) for fold in folds]) for folds in by_split]
        z = np.median([each.sum() / np.sqrt(each @ each) if each.any() else 0.0 for each in sums])
        if (p := 2 * ndtr(-abs(z))) < threshold:
            yield text.format(p=f"{p:.2g}")


def _follow_up(follow_up: pd.DataFrame, checks: list[FoldChecks], study: Study, settings: Settings) -> Iterator[str]:
    cohort = study.cohort

    def times(mask: pd.Series) -> str:
        return f"tau = {listing(follow_up['tau'][mask].unique())}"

    exits, events = np.sort(cohort.time[cohort.observed]), np.sort(cohort.time[cohort.event])
    earlier = f"Use times up to {_rounded(exits[-min(_FEW_AT_RISK, len(exits))], np.floor):g}."
    if (beyond := follow_up["tau"] > exits[-1]).any():
        yield (
            f"{times(beyond)} is beyond follow-up, which ends at {exits[-1]:g}. Estimates there assume no later "
            f"events. {earlier}"
        )
    if (sparse := ~beyond & (follow_up["at_risk"] < _FEW_AT_RISK)).any() and cohort.censored[cohort.observed].any():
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
            f"As few as {follow_up['events'].min()} events have occurred by {times(early)}, so estimates there "
            f"are imprecise. {_few_events_allowed_for(study)} {later}"
        )
    # Estimates are medians over the splits, so one wild fit among many does them no harm.
    by_split = np.reshape([each.smallest_censoring for each in checks], (settings.splits, -1, len(follow_up))).min(
        axis=1
    )
    floored, low = follow_up["truncated"] > 0, pd.Series(np.median(by_split, axis=0) < _LOW_CENSORING_SURVIVAL)
    sound = follow_up["tau"][~floored & ~low]
    advice = (
        f"Use times up to {sound.max():g}." if len(sound) else f"Use earlier times: {CANNOT_ANSWER} firmly so late."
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


def _estimates(diagnostics: Diagnostics, estimates: pd.DataFrame, study: Study, settings: Settings) -> Iterator[str]:
    means = estimates[~estimates["estimand"].isin(EFFECTS) & estimates["se"].notna()]
    risks = means[means["outcome"].isin([name for name, each in settings.outcomes.items() if each["is_risk"]])]
    risks = risks[risks["policy"].isin(estimates["policy"][estimates["estimand"] == "mu_0"])]
    excess = np.maximum(-risks["est"], risks["est"] - 1)
    if outside := int((excess > (_VISIBLE_EXCESS if settings.small_sample else 1e-9)).sum()):
        yield (
            f"{outside:,} estimated {'risks fall' if outside > 1 else 'risk falls'} outside [0, 1], as far as "
            f"{risks['est'][excess.idxmax()]:.3g}, so {CANNOT_ANSWER} precisely there. Risk curves are drawn within "
            "that range."
        )
    if 1 < settings.splits < 10:
        joined = diagnostics.spread.merge(means[means["se"] > 0], on=[*group_key(means), *KEYS])
        if len(joined) and (ratio := (joined["sd"] / joined["se"]).median()) > 0.5:
            yield (
                f"Estimates vary across splits by {ratio:.2f} standard errors. Use more splits, such as 15, or "
                "splits='auto'."
            )
    if study.options.splits == "auto" and (error := settings.monte_carlo) and error["high"] > 2 * SMALL_ERROR:
        yield (
            f"After {MOST_SPLITS} splits, the most that splits='auto' draws, the seed still moves some estimates by "
            f"{error['high']:.2f} standard errors. Give a larger number of splits."
        )
