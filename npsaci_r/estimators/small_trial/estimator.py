"""The estimator for a trial with few clusters. Randomisation protects any working model, so a small one serves."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimators.fit import Fit, fitting_settings
from npsaci_r.estimators.small_trial.adjustment import Covariates, choose_covariates
from npsaci_r.estimators.small_trial.arm_means import ArmMeans, arm_means
from npsaci_r.estimators.small_trial.checks import checks_of
from npsaci_r.estimators.small_trial.outcomes import person_outcomes
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.inference import estimands
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.rates import as_rates
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study

_OF_CROSS_FITTING = ("tuning", "bounded", "weights", "subsample", "peer_covariates")


def fit_small_trial(study: Study, seed: int) -> Fit:
    """Return the means of a trial's arms, by a regression of the clusters' means.

    Args:
        study: A trial whose only policy is its own arms.
        seed: Serves the bands and the randomisation tests. No estimate or confidence interval depends on it.
    """
    cohort = study.cohort
    assignment = study.assignment
    assert assignment is not None
    stopwatch = Stopwatch()
    with stopwatch.stage("fit"):
        outcomes = person_outcomes(study)
        covariates = {average: choose_covariates(cohort, assignment, average.weight) for average in study.averages}
        means = [arm_means(cohort, target, covariates[target.average], outcomes.values) for target in study.targets]

    multipliers = Multipliers(study.options.bootstrap, seed, normal=True)
    estimates = [
        Estimates.from_influence(arms.estimate, arms.influence, arms.reference, multipliers, arms.degrees)
        for arms in means
    ]
    estimates = [as_rates(fitted, study.outcomes.is_rate) for fitted in estimates]
    # `folds` and `splits` are in every result's settings, where programs may read them.
    settings = {"method": "small trial", "folds": 1, "splits": 1, "learners": {}, "seed": seed, "bootstrap_seed": seed}
    settings |= fitting_settings(study.options, unused=_OF_CROSS_FITTING)
    settings["bootstrap"] = study.options.bootstrap
    settings["seconds"] = dict(stopwatch.seconds)
    settings["trial"] = _covariate_names(list(covariates.values())) | {"degrees": _range_of_degrees(study, means)}
    tables = {}
    if assignment.names_arms:
        # A contrast that is asked for later needs the regression for its degrees of freedom.
        tables["arm_regression"] = [
            target.labels | regression.as_columns()
            for target, arms in zip(study.targets, means, strict=True)
            for regression in arms.regressions
        ]
    return Fit(
        estimates, [checks_of(study, outcomes, means).of_first_columns(len(study.outcomes))], settings, tables=tables
    )


def compared_effects(target: Target, is_shown: Array) -> Iterator[tuple[str, int]]:
    """Yield the estimand and the position of the value of each effect whose two means are both shown.

    Args:
        target: The trial's arms, for one population.
        is_shown: Which means the data show, as (values, 3).
    """
    reference = target.policy.reference_index
    names = ("de", *estimands.AGAINST_REFERENCE) if target.mean_count == 3 else ("oe",)
    for name in names:
        first, second = estimands.sides(is_shown, name, reference)
        for value in np.flatnonzero(first & second).tolist():
            if name == "de" or value != reference:
                yield name, value


def _covariate_names(chosen: list[Covariates]) -> dict[str, Any]:
    """Return the covariates that were used within and between clusters, and left unused, in any population."""
    names: dict[str, list[str]] = {"within": [], "between": [], "unused": []}
    for covariates in chosen:
        names["within"] += covariates.within_names
        names["between"] += covariates.between_names
        names["unused"] += covariates.unused_names
    return {use: list(dict.fromkeys(listed)) for use, listed in names.items()}


def _range_of_degrees(study: Study, means: list[ArmMeans]) -> list[float] | None:
    """Return the fewest and the most degrees of freedom of the supported effects, if there are any."""
    degrees = []
    for target, support, arms in zip(study.targets, study.support, means, strict=True):
        for name, value in compared_effects(target, support.holds):
            degrees.append(float(arms.degrees[value, estimands.NAMES.index(name)]))
    if not degrees:
        return None
    return [min(degrees), max(degrees)]
