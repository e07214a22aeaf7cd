"""Warnings that need a fit. Each quotes its number, and says what to do or that nothing can be done."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

from npsaci_r.estimators.fold_diagnostics import FoldChecks
from npsaci_r.estimators.probability_floor import ProbabilityFloor
from npsaci_r.identification.phrases import CANNOT_ANSWER, times
from npsaci_r.inference.estimands import EFFECTS
from npsaci_r.results.diagnostics import Diagnostics
from npsaci_r.results.monte_carlo import MOST_SPLITS, SMALL_ERROR
from npsaci_r.results.positivity import strained_weights
from npsaci_r.results.settings import Settings
from npsaci_r.results.tables import KEYS
from npsaci_r.study.populations import population_key
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, code_of, term

_LOW_PROBABILITY = 0.05  # of remaining uncensored, or of being observed
_VISIBLE_EXCESS = 5e-4  # of an estimated risk beyond 0 or 1
_ENOUGH_SPLITS = 10
_LARGE_SPREAD = 0.5  # across splits, in standard errors
# For each score test of the exposure: its level, and its warning.
_EXPOSURE_TESTS = {
    "which peers": (
        0.05,
        "The outcome seems to depend on which peers are treated, and not only on how many (p = {p:.2g}). Exposure "
        "weights assume otherwise, and may then be biased. Use `weights='allocation'`, or name those who matter with "
        "`peers=`.",
    ),
    "other peers": (
        0.01,
        "The <treatment> of the rest of the <cluster> predicts the outcome, beyond that of the named peers "
        "(p = {p:.2g}). Spillover may reach further than `peers=` says. Widen the peers, or leave out `peers=`.",
    ),
}


def cautions(
    study: Study, diagnostics: Diagnostics, checks: list[FoldChecks], estimates: pd.DataFrame, settings: Settings
) -> list[str]:
    """Return the warnings of the identification checks, and then those of the fit.

    Args:
        study: What was asked, with what the checks found.
        diagnostics: The tables of diagnostics.
        checks: What each fold of each split recorded, in order.
        estimates: The table of all the estimates.
        settings: The result's settings.
    """
    means = estimates[~estimates["estimand"].isin(EFFECTS) & estimates["se"].notna()]
    return [
        *study.findings.warnings,
        *strained_weights(study, diagnostics.weights),
        *_heavy_censoring(study, diagnostics.follow_up, checks, settings.splits),
        *_rarely_observed(study, checks),
        *_exposure_tests(checks, settings.splits),
        *_poor_learners(diagnostics.learners),
        *_risks_out_of_range(study, means, estimates),
        *_spread_over_splits(diagnostics, means, settings.splits),
        *_unsettled_splits(study, settings),
    ]


def _heavy_censoring(study: Study, follow_up: pd.DataFrame, checks: list[FoldChecks], splits: int) -> Iterator[Notice]:
    """Warn of times at which some people's probability of remaining uncensored is small."""
    if follow_up.empty:
        return
    taus = follow_up["tau"].to_numpy()
    by_fold = np.reshape([fold.smallest_censoring for fold in checks], (splits, -1, len(taus)))
    # Estimates are medians over the splits, so one wild fit among many does them no harm.
    is_low = np.median(by_fold.min(axis=1), axis=0) < _LOW_PROBABILITY
    is_truncated = follow_up["truncated"].to_numpy() > 0

    sound_taus = taus[~is_truncated & ~is_low]
    if len(sound_taus):
        advice = f"Use times up to {sound_taus.max():g}."
    else:
        advice = f"Use earlier times: {CANNOT_ANSWER} firmly so late."
    if is_truncated.any():
        yield Notice(
            "truncated-censoring-weights",
            "Censoring weights were truncated for up to {people:,} {people:person|people} at {times}: their censoring "
            "survival fell below {floor}. {advice}",
            people=follow_up["truncated"].max(),
            times=times(taus[is_truncated]),
            floor=ProbabilityFloor.of(study.options),
            advice=advice,
        )
    elif is_low.any():
        yield Notice(
            "low-censoring-survival",
            "The censoring survival falls to {lowest:.2g} at {times}, so a few people carry large weights. {advice}",
            lowest=follow_up["min_censoring_survival"].min(),
            times=times(taus[is_low]),
            advice=advice,
        )


def _rarely_observed(study: Study, checks: list[FoldChecks]) -> Iterator[Notice]:
    """Warn of a small probability of being observed, unless a check has already named its cause and a better remedy."""
    if {"part-never-observed", "covariate-lost-with-the-outcome"} & set(map(code_of, study.findings.warnings)):
        return
    lowest = min(fold.least_observed for fold in checks)
    if lowest < _LOW_PROBABILITY:
        yield Notice(
            "rarely-observed",
            "For some people the estimated probability that the outcome is observed is only {lowest:.2g}, so their "
            "outcomes are mostly extrapolated. Consider leaving out the kind of person who is almost never observed.",
            lowest=lowest,
        )


def _exposure_tests(checks: list[FoldChecks], splits: int) -> Iterator[Notice]:
    """Warn where the median over the splits of a score test's z statistic rejects."""
    folds_by_split = np.array_split(np.arange(len(checks)), splits)
    for name, (level, template) in _EXPOSURE_TESTS.items():
        statistics = []
        for folds in folds_by_split:
            scores = np.concatenate([checks[fold].exposure_sums.get(name, []) for fold in folds])
            statistics.append(scores.sum() / np.sqrt(scores @ scores) if scores.any() else 0.0)
        p_value = 2 * ndtr(-abs(np.median(statistics)))
        if p_value < level:
            yield Notice(name.replace(" ", "-"), template, p=p_value)


def _poor_learners(learners: pd.DataFrame) -> Iterator[Notice]:
    is_poor = learners["held_out"] > 1.15 * learners["without_covariates"] + 1e-3
    for row in learners[is_poor].itertuples():
        yield Notice(
            "poor-learner",
            "The {model} model predicts held-out people worse than no model does ({measure} {loss:.3g} against "
            "{baseline:.3g}). Use `learners='native'`, or with those, fewer covariates.",
            model=term(str(row.model)),
            measure=row.measure,
            loss=row.held_out,
            baseline=row.without_covariates,
        )


def _risks_out_of_range(study: Study, means: pd.DataFrame, estimates: pd.DataFrame) -> Iterator[Notice]:
    risk_names = [outcome.name for outcome in study.outcomes.outcomes if study.is_risk(outcome)]
    # The means of a weight function, which has no mu_0, need not be probabilities.
    distributions = estimates["policy"][estimates["estimand"] == "mu_0"]
    risks = means["est"][means["outcome"].isin(risk_names) & means["policy"].isin(distributions)]
    excess = np.maximum(-risks, risks - 1)
    tolerance = _VISIBLE_EXCESS if study.options.small_sample else 1e-9
    outside = int((excess > tolerance).sum())
    if outside:
        yield Notice(
            "risk-out-of-range",
            "{outside:,} estimated {fall} outside [0, 1], as far as {worst:.3g}, so {cannot} precisely there. Risk "
            "curves are drawn within that range.",
            outside=outside,
            fall="risks fall" if outside > 1 else "risk falls",
            worst=risks[excess.idxmax()],
            cannot=CANNOT_ANSWER,
        )


def _spread_over_splits(diagnostics: Diagnostics, means: pd.DataFrame, splits: int) -> Iterator[Notice]:
    if not 1 < splits < _ENOUGH_SPLITS:
        return
    spread = diagnostics.spread.merge(means[means["se"] > 0], on=[*population_key(means), *KEYS])
    if spread.empty:
        return
    ratio = (spread["sd"] / spread["se"]).median()
    if ratio > _LARGE_SPREAD:
        yield Notice(
            "splits-disagree",
            "Estimates vary across splits by {ratio:.2f} standard errors. Use more splits, such as 15, or "
            "`splits='auto'`.",
            ratio=ratio,
        )


def _unsettled_splits(study: Study, settings: Settings) -> Iterator[Notice]:
    error = settings.monte_carlo
    if study.options.splits == "auto" and error and error["high"] > 2 * SMALL_ERROR:
        yield Notice(
            "splits-unsettled",
            "After {most} splits, the most that `splits='auto'` draws, the seed still moves some estimates by "
            "{error:.2f} standard errors. Give a larger number of splits.",
            most=MOST_SPLITS,
            error=error["high"],
        )
