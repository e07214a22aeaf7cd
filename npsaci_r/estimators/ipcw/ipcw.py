"""The parametric IPCW estimator of Chakladar et al."""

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
    cohort: Cohort
    policies: list[Policy]
    outcomes: OutcomeColumns
    scores: list[Array]  # for each policy, (clusters, values, 3, columns); their variance is the sandwich's
    checks: FoldChecks
    censoring_name: str
    warnings: list[str]


def fit_ipcw(
    cohort: Cohort, policies: list[Policy], outcomes: OutcomeColumns, censoring_model: str = "auto"
) -> IpcwFit:
    if not all(isinstance(each, TypeB) for each in policies) or not all(
        isinstance(each, Risk) for each in outcomes.outcomes
    ):
        raise InputError("The IPCW estimator is defined for TypeB policies and Risk outcomes only.")
    everyone = np.ones(len(cohort.time), dtype=bool)
    treatment = fit_logistic_mixed(
        covariate_matrix(cohort, "treatment", everyone, False), cohort.treatment, cohort.sizes
    )
    log_h, h_scores = treatment.likelihood.by_cluster(treatment.parameters)
    censoring = fit_censoring(cohort, censoring_model, float(outcomes.taus.max()))
    log_g = censoring.log_survival

    # Only people with an event contribute, so the sums run over them alone.
    cases = np.flatnonzero(cohort.event)
    cluster = cohort.per_person(np.arange(cohort.cluster_count))[cases]
    values = outcomes.values(cohort.time[cases]) * (cohort.person_weight * np.exp(-log_g))[cases, None]
    slopes = np.hstack([h_scores[cluster], censoring.slopes[cases]])
    influence = np.hstack([treatment.influence, censoring.influence])
    scores = []
    for policy in policies:
        policy_scores = np.zeros((cohort.cluster_count, len(policy.grid), 3, len(outcomes)))
        for index, alpha in enumerate(policy.grid):
            weights = np.exp(_log_policy(cohort, alpha)[cases] - log_h[cluster, None])
            terms = weights[:, :, None] * values[:, None, :]
            np.add.at(policy_scores[:, index], cluster, terms)
            # Stacking the models' scores with the means comes to this: derivative times influence.
            gradient = -np.tensordot(slopes, terms, (0, 0)) / cohort.cluster_count
            policy_scores[:, index] += np.tensordot(influence - influence.mean(axis=0), gradient, 1)
        scores.append(policy_scores)

    within = cohort.time[cases, None] <= outcomes.taus
    smallest = np.where(within, np.exp(log_g[cases, None]), 1.0).min(axis=0, initial=1.0)
    return IpcwFit(
        cohort,
        policies,
        outcomes,
        scores,
        _checks(cohort, policies, treatment, smallest),
        censoring.name,
        censoring.warnings,
    )


def _log_policy(cohort: Cohort, alpha: float) -> Array:
    """Each person's log w_j(A) for the three means."""
    own = cohort.treatment
    peers = cohort.per_person(cohort.treated_counts) - own
    log_peers = xlogy(peers, alpha) + xlog1py(cohort.per_person(cohort.sizes) - 1 - peers, -alpha)
    log_own = xlogy(own, alpha) + xlog1py(1 - own, -alpha)
    return log_peers[:, None] + np.column_stack([log_own, np.where(own, 0, -np.inf), np.where(own, -np.inf, 0)])


def _checks(cohort: Cohort, policies: list[Policy], treatment: LogisticMixedFit, smallest: Array) -> FoldChecks:
    linear, sd = treatment.likelihood.design @ treatment.parameters[:-1], float(treatment.parameters[-1])
    weights, propensity = [WeightCheck(len(policy.grid)) for policy in policies], PropensityCheck()
    for size in np.unique(cohort.sizes).tolist():
        clusters = np.flatnonzero(cohort.sizes == size)
        rows = cohort.starts[clusters, None] + np.arange(size)
        model = Propensity(linear[rows], "logit", sd)
        batch = ClusterBatch(clusters, rows, cohort.treatment[rows], cohort.person_weight[rows], model)
        propensity.add(batch)
        for check, policy in zip(weights, policies, strict=True):
            check.add(policy.observed_weights(batch, "allocation").log_totals, len(clusters) * policy.grid)
    summaries = [check.summary() for check in weights]
    return FoldChecks(summaries, smallest, np.zeros(len(smallest), dtype=int), {}, propensity.histogram, sd)
