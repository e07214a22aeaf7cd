"""Covariates that follow the treatment or the outcome too closely, though they are no exact copy of it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Covariate
from npsaci_r.data.features import own_covariates
from npsaci_r.designs.assignment import Assignment
from npsaci_r.identification.check import Finding, Unsupported
from npsaci_r.identification.phrases import CANNOT_ANSWER, loss_of_intervals
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, Text, code_of

_MOST_ROWS = 5_000  # which are enough to measure so close an association
_FEWEST = 10
_ALL_BUT_SEPARATES = 0.95  # an area under the ROC curve
_ALL_BUT_COVERAGE = 0.99  # a correlation
_ALL_BUT_RESPONSE = 0.98  # a correlation, which even a baseline measurement of the response seldom reaches
_FALSE_ALARM_RATE = 2e-4
_FEWEST_TELLING_CLUSTERS = 4


def _some_rows(count: int) -> slice:
    return slice(None, None, count // _MOST_ROWS + 1)


def separation(covariate: Covariate, is_chosen: Array) -> float:
    """Return how well a covariate tells who is chosen: the area under the ROC curve, from 0.5 to 1 for perfectly.

    Args:
        covariate: Numbers, or categories, which are put in the order of their share of chosen people.
        is_chosen: A mask of the people.
    """
    is_known = ~np.isnan(covariate.encoded[:, 0])
    chosen_rows = np.flatnonzero(is_known & is_chosen)
    other_rows = np.flatnonzero(is_known & ~is_chosen)
    if not len(chosen_rows) or not len(other_rows):
        return 0.5
    chosen_rows = chosen_rows[_some_rows(len(chosen_rows))]
    rows = np.append(chosen_rows, other_rows[_some_rows(len(other_rows))])
    values = covariate.values[rows]
    if values.dtype == object:
        level = pd.factorize(values)[0]
        values = (np.bincount(level, is_chosen[rows]) / np.bincount(level))[level]
    mean_rank = pd.Series(values).rank().to_numpy()[: len(chosen_rows)].mean()
    area = (mean_rank - (len(chosen_rows) + 1) / 2) / (len(rows) - len(chosen_rows))
    return round(float(max(area, 1 - area)), 12)


def correlations_with_coverage(study: Study) -> dict[str, float]:
    """Return each numeric covariate's largest correlation with the treated share or count of cluster or peers."""
    cohort = study.cohort
    exposure = cohort.exposure
    if cohort.cluster_count < _FEWEST:
        return {}
    rows = _some_rows(len(cohort.time))
    sizes = cohort.per_person(exposure.eligible_sizes)[rows]
    counts = cohort.per_person(cohort.treated_counts)[rows]
    measures = [counts, counts / sizes, exposure.treated_peers[rows], exposure.peer_share[rows]]
    # Where every cluster treats about the same share, the number treated is only a measure of size.
    all_sizes = [sizes, 1 / sizes, exposure.peer_counts[rows]]
    measures = [measure for measure in measures if max(_correlation(size, measure) for size in all_sizes) < 0.95]
    return {
        name: max((_correlation(covariate.values[rows], measure) for measure in measures), default=0.0)
        for name, covariate in cohort.covariates.items()
        if covariate.values.dtype != object
    }


def _correlation(values: Array, measure: Array) -> float:
    """Return the absolute correlation where `values` are known, or 0 if there is none to speak of."""
    is_known = ~np.isnan(values)
    if is_known.mean() < 0.5 or np.ptp(values[is_known]) == 0 or np.ptp(measure[is_known]) == 0:
        return 0.0
    return float(abs(np.corrcoef(values[is_known], measure[is_known])[0, 1]))


def covariates_that_predict_treatment(study: Study) -> Iterator[Finding]:
    """In an observational study, warn of each covariate that leaves the treated and the untreated no overlap."""
    if study.assignment is not None:
        return
    cohort = study.cohort.treatable
    is_treated = cohort.treatment == 1
    with_coverage = correlations_with_coverage(study)
    for name, covariate in cohort.covariates.items():
        # With few people for each level, some order of the levels would fit any treatments.
        is_known = ~np.isnan(covariate.encoded[:, 0])
        fewest = min((is_treated & is_known).sum(), (~is_treated & is_known).sum())
        area = separation(covariate, is_treated) if fewest >= _FEWEST * covariate.encoded.shape[1] else 0.5
        if area == 1:
            reason = Text("the covariate {name!r} determines who is treated", name=name)
            yield from (Unsupported(target, np.array(True), reason) for target in study.targets)
            finding = Text(
                "determines who is treated, so positivity fails. {loss}", loss=loss_of_intervals(study, "the means")
            )
        elif area >= _ALL_BUT_SEPARATES:
            finding = Text("all but determines who is treated (area under the ROC curve {area:.3f})", area=area)
        elif with_coverage.get(name, 0) >= _ALL_BUT_COVERAGE:
            template = "all but determines how many in a <cluster> are treated (correlation {correlation:.3f})"
            finding = Text(template, correlation=with_coverage[name])
        else:
            continue
        yield Notice(
            "covariate-predicts-treatment",
            "The covariate {name!r} {finding}. If it is a record or a consequence of the <treatment>, adjusting for it "
            "hides the effect: leave it out of `covariates=` (--covariates). If it decided who was treated, {cannot} "
            "firmly.",
            name=name,
            finding=finding,
            cannot=CANNOT_ANSWER,
        )


def covariates_that_predict_the_response(study: Study) -> Iterator[Finding]:
    """Warn of each covariate that may be a second measurement of the response, unless the reader has done so."""
    cohort = study.cohort
    rows = np.flatnonzero(cohort.observed)
    if cohort.response is None or len(rows) < 2 * _FEWEST or "outcome-given-away" in map(code_of, cohort.notices):
        return
    rows = rows[_some_rows(len(rows))]
    for name, covariate in cohort.covariates.items():
        if covariate.values.dtype == object:
            continue
        correlation = _correlation(covariate.values[rows], cohort.response[rows])
        if correlation >= _ALL_BUT_RESPONSE:
            yield Notice(
                "covariate-predicts-response",
                "The covariate {name!r} has a correlation of {correlation:.3f} with the outcome. That is harmless if "
                "it was measured before <treatment>. If it was measured after, adjusting for it hides any effect: "
                "leave it out of `covariates=` (--covariates).",
                name=name,
                correlation=correlation,
            )


def covariates_that_randomisation_cannot_explain(study: Study) -> Iterator[Finding]:
    """In a trial, warn of each covariate that differs by arm or by treatment far more than chance allows."""
    assignment = study.assignment
    if assignment is None:
        return
    cohort = assignment.cohort
    everyone = np.ones(len(cohort.time), dtype=bool)
    columns = {name: own_covariates(cohort, [name], everyone) for name in cohort.covariates}
    tests = sum(values.shape[1] for values in columns.values())
    for name, values in columns.items():
        p_values = {
            "the arms": _p_value_between_arms(assignment, values),
            "the treated and the untreated": _p_value_within_clusters(assignment, values),
        }
        between = min(p_values, key=p_values.__getitem__)
        if p_values[between] * tests < _FALSE_ALARM_RATE:
            yield Notice(
                "covariate-follows-assignment",
                "The covariate {name!r} differs between {between} far more than randomisation allows (p < {p:.0e}). "
                "If it was recorded after <treatment> was assigned, as uptake is, adjusting for it hides some of the "
                "effect: leave it out of `covariates=` (--covariates). If the randomisation depended on it, give it as "
                "`strata=` (--strata) in the design. If it was who was recruited that did, the groups are not "
                "comparable.",
                name=name,
                between=between,
                p=10 ** np.ceil(np.log10(max(p_values[between], 1e-15))),
            )


def _p_value_between_arms(assignment: Assignment, values: Array) -> float:
    """Return the least p-value of F tests of the clusters' means on the arms, within strata.

    Args:
        assignment: The design.
        values: A covariate's columns for the eligible, as (people, columns).
    """
    cohort = assignment.cohort
    arm_count = len(assignment.labels)
    degrees = cohort.cluster_count - (assignment.stratum.max() + 1) - (arm_count - 1)
    if arm_count == 1 or degrees < 2:
        return 1.0
    means = _less_group_means(group_sums(values, cohort.sizes) / cohort.sizes[:, None], assignment.stratum)
    arms = _less_group_means(np.eye(arm_count)[assignment.arm, 1:], assignment.stratum)
    total = (means**2).sum(axis=0)
    # The F distribution does not hold for a column that only a few clusters vary, such as a rare category.
    is_testable = total**2 >= _FEWEST_TELLING_CLUSTERS * (means**4).sum(axis=0)
    is_testable &= total > 1e-12 * (values**2).mean(axis=0)
    means = means[:, is_testable]
    fitted = arms @ np.linalg.lstsq(arms, means)[0]
    residual_variance = np.maximum(((means - fitted) ** 2).sum(axis=0) / degrees, 1e-12 * total[is_testable])
    statistic = (fitted**2).sum(axis=0) / (arm_count - 1) / residual_variance
    return float(fdtrc(arm_count - 1, degrees, statistic).min(initial=1.0))


def _p_value_within_clusters(assignment: Assignment, values: Array) -> float:
    """Return a bound on the least p-value of tests that people's treatments are unrelated to their values.

    With x a column less its cluster's mean, and p the probability of treatment, the score is S = sum (A - p) x.
    Bernstein's inequality, P(|S| > s) <= 2 exp(-s^2 / (2 V + 2 s max|x| / 3)), holds however skewed x is.

    Args:
        assignment: The design.
        values: A covariate's columns for the eligible, as (people, columns).
    """
    cohort = assignment.cohort
    probability = assignment.probability
    centred = _less_group_means(values, cohort.cluster)
    score = np.abs((cohort.treatment - probability) @ centred)
    # Treating a fixed number of n multiplies the variance by n / (n - 1), which is at most 2.
    variance = 2 * (probability * (1 - probability)) @ centred**2
    spread = 2 * variance + 2 * score * np.abs(centred).max(axis=0) / 3
    is_testable = variance > 1e-12 * (values**2).mean(axis=0)
    return float(2 * np.exp(-(score[is_testable] ** 2) / spread[is_testable]).min(initial=0.5))


def _less_group_means(values: Array, group: Array) -> Array:
    """Return the rows of a (rows, columns) array, each less the mean of its group."""
    sums = np.column_stack([np.bincount(group, column) for column in values.T])
    return values - (sums / np.bincount(group)[:, None])[group]
