"""The parametric IPCW estimator of Chakladar et al.

A cluster's score is the mean over its people of

    w(A) / H(A) * D R(Y) / G(Y-),

with H a logistic mixed model of treatment and G a parametric model of censoring. Stacking their estimating equations
with those of the means adds the estimate's derivative by each parameter, times the cluster's influence on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlog1py, xlogy

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.features import covariate_matrix
from npsaci_r.estimators.fold_diagnostics import FoldChecks, PropensityCheck, WeightCheck
from npsaci_r.estimators.ipcw.censoring_weights import fit_censoring
from npsaci_r.learners.models import Propensity
from npsaci_r.learners.regression.mixed_model import LogisticMixedFit, fit_logistic_mixed
from npsaci_r.messages import InputError
from npsaci_r.outcomes import OutcomeColumns, Risk
from npsaci_r.policies.base import Policy
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.type_b import TypeB


@dataclass(frozen=True)
class IpcwFit:
    """The comparator's scores, with what is needed to judge them.

    Attributes:
        cohort: The data.
        policies: The Type B policies.
        outcomes: The risks.
        scores: For each policy, (clusters, values, 3, columns). Their variance is the sandwich's.
        checks: The diagnostics.
        censoring_name: The model of censoring that was used, in words.
        warnings: Those that arose while fitting it.
    """

    cohort: Cohort
    policies: list[Policy]
    outcomes: OutcomeColumns
    scores: list[Array]
    checks: FoldChecks
    censoring_name: str
    warnings: list[str]


def fit_ipcw(
    cohort: Cohort, policies: list[Policy], outcomes: OutcomeColumns, censoring_model: str = "auto"
) -> IpcwFit:
    """Return the scores of the IPCW estimator.

    Args:
        cohort: The data.
        policies: Type B policies.
        outcomes: Risks.
        censoring_model: See `fit_censoring`.
    """
    are_type_b = all(isinstance(policy, TypeB) for policy in policies)
    are_risks = all(isinstance(outcome, Risk) for outcome in outcomes.outcomes)
    if not (are_type_b and are_risks):
        raise InputError("The IPCW estimator is defined for TypeB policies and Risk outcomes only.")
    everyone = np.ones(len(cohort.time), dtype=bool)
    covariates = covariate_matrix(cohort, "treatment", everyone, False)
    treatment = fit_logistic_mixed(covariates, cohort.treatment, cohort.sizes)
    log_h, log_h_slopes = treatment.likelihood.by_cluster(treatment.parameters)
    censoring = fit_censoring(cohort, censoring_model, float(outcomes.taus.max()))
    log_g = censoring.log_survival

    # Only people with an event contribute, so the sums run over them alone.
    cases = np.flatnonzero(cohort.event)
    cluster = cohort.cluster[cases]
    weighted_outcomes = outcomes.values(cohort.time[cases]) * (cohort.person_weight * np.exp(-log_g))[cases, None]
    log_probability_slopes = np.hstack([log_h_slopes[cluster], censoring.slopes[cases]])
    influence = np.hstack([treatment.influence, censoring.influence])
    centred_influence = influence - influence.mean(axis=0)
    scores = []
    for policy in policies:
        policy_scores = np.zeros((cohort.cluster_count, len(policy.grid), 3, len(outcomes)))
        for index, alpha in enumerate(policy.grid):
            weights = np.exp(_log_policy_weights(cohort, alpha)[cases] - log_h[cluster, None])
            terms = weights[:, :, None] * weighted_outcomes[:, None, :]
            np.add.at(policy_scores[:, index], cluster, terms)
            gradient = -np.tensordot(log_probability_slopes, terms, (0, 0)) / cohort.cluster_count
            policy_scores[:, index] += np.tensordot(centred_influence, gradient, 1)
        scores.append(policy_scores)

    is_counted = cohort.time[cases, None] <= outcomes.taus
    smallest_censoring = np.where(is_counted, np.exp(log_g[cases, None]), 1.0).min(axis=0, initial=1.0)
    checks = _checks(cohort, policies, treatment, smallest_censoring)
    return IpcwFit(cohort, policies, outcomes, scores, checks, censoring.name, censoring.warnings)


def _log_policy_weights(cohort: Cohort, alpha: float) -> Array:
    """Return each person's log w(A) under Type B, as (people, 3)."""
    treatment = cohort.treatment
    treated_peers = cohort.per_person(cohort.treated_counts) - treatment
    untreated_peers = cohort.per_person(cohort.sizes) - 1 - treated_peers
    of_peers = xlogy(treated_peers, alpha) + xlog1py(untreated_peers, -alpha)
    in_mu = xlogy(treatment, alpha) + xlog1py(1 - treatment, -alpha)
    in_mu_1 = np.where(treatment, 0, -np.inf)
    in_mu_0 = np.where(treatment, -np.inf, 0)
    return of_peers[:, None] + np.column_stack([in_mu, in_mu_1, in_mu_0])


def _checks(
    cohort: Cohort, policies: list[Policy], treatment: LogisticMixedFit, smallest_censoring: Array
) -> FoldChecks:
    """Return the diagnostics of the weights and of the propensity scores."""
    linear = treatment.likelihood.design @ treatment.parameters[:-1]
    intercept_sd = float(treatment.parameters[-1])
    weight_checks = [WeightCheck(len(policy.grid)) for policy in policies]
    propensity_check = PropensityCheck()
    for size in np.unique(cohort.sizes).tolist():
        clusters = np.flatnonzero(cohort.sizes == size)
        rows = cohort.starts[clusters, None] + np.arange(size)
        model = Propensity(linear[rows], "logit", intercept_sd)
        batch = ClusterBatch(clusters, rows, cohort.treatment[rows], cohort.person_weight[rows], model)
        propensity_check.add(batch)
        for check, policy in zip(weight_checks, policies, strict=True):
            check.add(policy.observed_weights(batch, "allocation").log_totals, len(clusters) * policy.grid)
    return FoldChecks(
        weights=[check.summary() for check in weight_checks],
        smallest_censoring=smallest_censoring,
        floored=np.zeros(len(smallest_censoring), dtype=int),
        losses={},
        propensity_histogram=propensity_check.histogram,
        intercept_sd=intercept_sd,
    )
