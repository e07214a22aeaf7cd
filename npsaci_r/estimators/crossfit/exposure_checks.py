"""Score tests that the outcome depends on peers' treatment only as the exposure weights, or the named peers, say.

Each test has a variable that the assumption leaves out. If the assumption holds, that variable is uncorrelated with the
residuals once the outcome model's own features have been regressed out of it.
"""

import numpy as np
from scipy.special import logit

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.exposure import Exposure
from npsaci_r.data.features import OWN_TREATMENT, PEER_SHARE
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment, FixedCounts, IndependentByPerson
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.learners.models import Propensity


def exposure_checks(
    plan: CrossFitPlan, people: Array, treatment: Propensity | Assignment, features: Array, residuals: Array
) -> dict[str, Array]:
    """Return, for each test that applies, a sum for each of the fold's clusters. Their mean is 0 under its assumption.

    Args:
        plan: The analysis.
        people: The positions of the fold's people.
        treatment: The treatment model.
        features: Those people's features in the outcome model.
        residuals: Their residuals, as (people, columns). The tests use the first outcome's last time.
    """
    left_out = _variables_left_out(plan, people, treatment)
    if not left_out:
        return {}
    is_observed = plan.cohort.observed[people]
    interaction = features[:, OWN_TREATMENT] * features[:, PEER_SHARE]
    modelled = np.column_stack([features, interaction])[is_observed]
    modelled = (modelled - modelled.mean(axis=0)) / np.maximum(modelled.std(axis=0), 1e-12)
    cluster = np.unique(plan.cohort.cluster[people][is_observed], return_inverse=True)[1]
    tested_residuals = residuals[is_observed, plan.outcomes.slices[0].stop - 1]

    sums = {}
    for name, variable in left_out.items():
        values = variable[people][is_observed]
        centred = values - values.mean()
        unexplained = centred - modelled @ np.linalg.lstsq(modelled, centred)[0]
        if unexplained.std() > 1e-9:
            sums[name] = np.bincount(cluster, unexplained * tested_residuals)
    return sums


def _variables_left_out(plan: CrossFitPlan, people: Array, treatment: Propensity | Assignment) -> dict[str, Array]:
    """Return the variable of each test that applies, with a value for everyone in the cohort."""
    if all(isinstance(target.policy, AsAssigned) for target in plan.targets):
        return {}  # a trial's own arms assume nothing of how peers matter
    exposure = plan.cohort.exposure
    variables = {}
    if plan.options.weights == "exposure" and isinstance(treatment, Propensity | IndependentByPerson):
        variables["which peers"] = _covariance_among_peers(exposure, _propensity_scale(exposure, people, treatment))
    # Where one number is treated in every cluster, the rest's share follows from the peers'.
    has_one_count = isinstance(treatment, FixedCounts) and len(treatment.labels) == 1
    if exposure.names_peers and not has_one_count:
        variables["other peers"] = _excess_share_of_others(plan.cohort)
    return variables


def _propensity_scale(exposure: Exposure, people: Array, treatment: Propensity | IndependentByPerson) -> Array:
    """Return each person's propensity to be treated, on the scale of its link. It is 0 for the ineligible."""
    linear = np.zeros(len(exposure.eligible))
    if isinstance(treatment, Propensity):
        linear[people] = np.where(exposure.eligible[people], treatment.linear, 0.0)
    else:
        linear[exposure.eligible] = logit(np.clip(treatment.probability, 1e-3, 1 - 1e-3))
    return linear


def _covariance_among_peers(exposure: Exposure, propensity: Array) -> Array:
    """Return the covariance, among each person's peers, of treatment and the propensity to be treated."""
    peer_counts = np.maximum(exposure.peer_counts, 1)
    mean_product = exposure.over_peers(exposure.treatment * propensity) / peer_counts
    mean_propensity = exposure.over_peers(propensity) / peer_counts
    return mean_product - exposure.peer_share * mean_propensity


def _excess_share_of_others(cohort: Cohort) -> Array:
    """Return the treated share of those in each person's cluster who are not their peers, less the overall share."""
    exposure = cohort.exposure
    others = exposure.non_peer_counts
    treated_others = exposure.whole_clusters.treated_peers - exposure.treated_peers
    overall_share = exposure.treatment[exposure.eligible].mean()
    return (treated_others - others * overall_share) / np.maximum(others, 1)
