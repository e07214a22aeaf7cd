"""Score tests that the outcome depends on peers' treatment only as the exposure weights, or the named peers, say."""

import numpy as np
from scipy.special import logit

from npsaci_r.arrays import Array
from npsaci_r.data.features import OWN_TREATMENT, PEER_SHARE
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment, FixedCounts, PersonCoins
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.learners.models import Propensity


def exposure_checks(
    plan: CrossFitPlan, people: Array, treatment: Propensity | Assignment, features: Array, residuals: Array
) -> dict[str, Array]:
    """For each check that applies, a sum for each of the fold's clusters. Their mean is 0 if the assumption holds.

    "which peers" is for the covariance, among one's peers, of treatment and the propensity to be treated. "other
    peers" is for the treated share of the rest of the cluster.
    """
    cohort, suspects = plan.cohort, {}
    if all(isinstance(each.policy, AsAssigned) for each in plan.targets):
        return {}
    if plan.weights == "exposure" and isinstance(treatment, Propensity | PersonCoins):
        linear = np.zeros(len(cohort.time))
        if isinstance(treatment, Propensity):
            linear[people] = treatment.linear * cohort.can_be_treated[people]
        else:
            linear[cohort.can_be_treated] = logit(np.clip(treatment.chance, 1e-3, 1 - 1e-3))
        product, mean = (
            cohort.over_peers(each) / np.maximum(cohort.peer_counts, 1) for each in (cohort.treatment * linear, linear)
        )
        suspects["which peers"] = product - cohort.peer_share * mean
    # Where one number is treated in every cluster, the rest's share follows from the peers'.
    if cohort.links is not None and not (isinstance(treatment, FixedCounts) and len(treatment.labels) == 1):
        rest = cohort.per_person(cohort.treatable.sizes) - cohort.can_be_treated - cohort.peer_counts
        treated = cohort.per_person(cohort.treated_counts) - cohort.treatment - cohort.treated_peers
        suspects["other peers"] = (treated - rest * cohort.treatable.treatment.mean()) / np.maximum(rest, 1)
    if not suspects:
        return {}
    rows = cohort.observed[people]
    known = np.column_stack([features, features[:, OWN_TREATMENT] * features[:, PEER_SHARE]])[rows]
    known = (known - known.mean(axis=0)) / np.maximum(known.std(axis=0), 1e-12)
    cluster = np.unique(cohort.cluster[people][rows], return_inverse=True)[1]
    found = {}
    for name, suspect in suspects.items():
        own = suspect[people][rows] - suspect[people][rows].mean()
        new = own - known @ np.linalg.lstsq(known, own)[0]
        if new.std() > 1e-9:
            found[name] = np.bincount(cluster, new * residuals[rows, plan.outcomes.slices[0].stop - 1])
    return found
