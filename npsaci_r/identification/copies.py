"""Covariates that copy the arm, the treatment or the outcome.

A model that has such a covariate gives it the treatment's effect, or leaves no outcome to explain. Leaving a covariate
out changes who is dropped and how the folds are drawn, so the study is built again without it, before any other check.
"""

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort, Covariate
from npsaci_r.data.formats.read import as_frame
from npsaci_r.identification.association import correlations_with_coverage, separation
from npsaci_r.messages import as_list
from npsaci_r.options import Options
from npsaci_r.study.building import build_study
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, Text

_FALSE_ALARM_RATE = 1e-3
_SAME_BUT_FOR_ROUNDING = 0.9995  # a correlation
_FEWEST_CASES = 5
_FEWEST_PEOPLE = 20


def study_without_copies(data: Any, options: Options, ipcw: bool = False, may_be_open: bool = False) -> Study:
    """Return the study as `build_study` does, but without any covariate that is a copy, and with a warning of each.

    Args:
        data: A data frame, or anything else that `as_frame` reads.
        options: The call's arguments.
        ipcw: Whether the IPCW estimator was asked for.
        may_be_open: Whether the policy or the outcome may be left out, as in `check_data`.
    """
    frame = as_frame(data)
    study = build_study(frame, options, ipcw, may_be_open)
    warnings = dict(_copies(study))
    if not warnings:
        return study
    study = build_study(frame, _without(options, warnings.keys()), ipcw, may_be_open)
    study.findings.warnings.extend(warnings.values())
    return study


def _without(options: Options, names: Collection[str]) -> Options:
    def others(covariates: Any) -> list[Any]:
        return [name for name in as_list(covariates) if str(name) not in names]

    covariates: Any
    if isinstance(options.covariates, Mapping):
        covariates = {model: others(listed) for model, listed in options.covariates.items()}
    else:
        covariates = others(options.covariates)
    return dataclasses.replace(options, covariates=covariates, categorical=others(options.categorical) or None)


def _copies(study: Study) -> Iterator[tuple[str, Notice]]:
    """Yield the name of each covariate that is a copy, and the warning that it was left out."""
    treatable = study.cohort.treatable
    with_coverage = correlations_with_coverage(study)
    for name, covariate in study.cohort.covariates.items():
        if _copies_the_arm(study, treatable.covariates[name]):
            yield name, _warning(study, name, Text("the arm that a <cluster> is in"))
        elif _copies_the_treatment(study, treatable.covariates[name]):
            yield name, _warning(study, name, Text("who has the <treatment>"))
        elif with_coverage.get(name, 0) >= _SAME_BUT_FOR_ROUNDING:
            yield name, _warning(study, name, Text("how many in a <cluster> have the <treatment>"))
        elif _copies_the_outcome(study.cohort, covariate):
            template = (
                "The covariate {name!r} determines the outcome, as a second record of it would. Adjusting for that "
                "hides any effect, so the analysis is without it. Leave it out of `covariates=` (--covariates), with "
                "anything else that was not known at time 0."
            )
            yield name, Notice("copy-of-the-outcome", template, name=name)


def _warning(study: Study, name: str, what: Text) -> Notice:
    template = (
        "The covariate {name!r} determines {what}, as a copy or a consequence of the <treatment> would. Adjusting for "
        "it hides some or all of the effect, so the analysis is without it. Leave it out of `covariates=` "
        "(--covariates)."
    )
    if study.assignment is None:
        template += (
            " If it is instead what decided who was treated, the estimates are confounded: these data cannot tell its "
            "effect from that of the <treatment>."
        )
    return Notice("copy-of-the-treatment", template, name=name, what=what)


def _copies_the_arm(study: Study, covariate: Covariate) -> bool:
    assignment = study.assignment
    if assignment is None or len(assignment.labels) == 1:
        return False
    cluster = assignment.cohort.cluster
    arm = assignment.arm[cluster]
    if _marks_whole_groups(covariate.values, arm, cluster, fewest=2):
        return True
    return any(_separates(covariate, arm == index, cluster) for index in range(len(assignment.labels)))


def _copies_the_treatment(study: Study, covariate: Covariate) -> bool:
    cohort = study.cohort.treatable
    varies_within_clusters = (cohort.treated_counts % cohort.sizes).any()
    unit = np.arange(len(cohort.treatment)) if varies_within_clusters else cohort.cluster
    if _marks_whole_groups(covariate.values, cohort.treatment, unit, fewest=2):
        return True
    # Outside a trial, a covariate with a cut-off may be what decided the treatment, and so a confounder.
    return study.assignment is not None and _separates(covariate, cohort.treatment == 1, unit)


def _copies_the_outcome(cohort: Cohort, covariate: Covariate) -> bool:
    values = covariate.values[cohort.observed]
    person = np.arange(len(values))
    if len(values) < _FEWEST_PEOPLE:
        return False
    for recorded in (cohort.event, cohort.time, cohort.response):
        if recorded is None:
            continue
        codes, distinct = pd.factorize(recorded[cohort.observed])
        if len(distinct) <= _FEWEST_CASES:
            if _marks_whole_groups(values, codes, person, fewest=_FEWEST_CASES):
                return True
        elif values.dtype != object and _has_the_same_order(values, recorded[cohort.observed]):
            return True
    return False


def _marks_whole_groups(values: Array, group: Array, unit: Array, fewest: int) -> bool:
    """Return whether one value, or a blank, is had by all the people of some groups and by no one else.

    That is so of a relabelling of the groups, and of a dose or a date that is 0 or blank for the untreated.

    Args:
        values: Each person's value of a covariate.
        group: Each person's group, from 0.
        unit: Each person's independent unit: their cluster, or themselves.
        fewest: How many units must have the value, and how many must lack it.
    """
    sizes = np.bincount(group)
    for index in np.flatnonzero(sizes):
        value = values[np.argmax(group == index)]
        has_it = pd.isna(values) if pd.isna(value) else values == value
        counts = np.bincount(group[has_it], minlength=len(sizes))
        splits_no_group = ((counts == 0) | (counts == sizes)).all()
        if splits_no_group and min(len(np.unique(unit[has_it])), len(np.unique(unit[~has_it]))) >= fewest:
            return True
    return False


def _separates(covariate: Covariate, is_chosen: Array, unit: Array) -> bool:
    """Return whether a cut-off or a set of levels tells who was chosen, as randomisation would hardly ever allow.

    Of the C(n, k) ways to choose k of n units, at most 2 follow a cut-off, and at most 2^L follow L levels.
    """
    if separation(covariate, is_chosen) < 1:
        return False
    is_known = ~np.isnan(covariate.encoded[:, 0])
    chosen = len(np.unique(unit[is_chosen & is_known]))
    others = len(np.unique(unit[~is_chosen & is_known]))
    log_ways = gammaln(chosen + others + 1) - gammaln(chosen + 1) - gammaln(others + 1)
    levels = covariate.encoded.shape[1] + 1
    return bool(levels * np.log(2) - log_ways < np.log(_FALSE_ALARM_RATE))


def _has_the_same_order(values: Array, outcome: Array) -> bool:
    """Return whether the known values rise, or fall, strictly with the outcome, as it would in another unit."""
    is_known = ~np.isnan(values)
    if is_known.sum() < max(_FEWEST_PEOPLE, len(values) / 2):
        return False
    # A glance at the first rows rules out nearly every covariate, and spares sorting them all.
    for rows in (slice(_FEWEST_PEOPLE), slice(None)):
        order = np.argsort(outcome[is_known][rows])
        steps = np.sign(np.diff(values[is_known][rows][order]))
        outcome_steps = np.sign(np.diff(outcome[is_known][rows][order]))
        if not (np.array_equal(steps, outcome_steps) or np.array_equal(steps, -outcome_steps)):
            return False
    return bool(outcome_steps.sum() >= _FEWEST_CASES)
