"""The numeric matrices that learners see."""

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort

# Event and censoring models find the exposure in their first two columns.
OWN_TREATMENT, PEER_SHARE = 0, 1


def covariate_matrix(cohort: Cohort, role: str, training: Array, peer_covariates: bool) -> Array:
    """One row a person. Whatever is learnt from the data (fill-in values, useless columns) uses `training` rows."""
    own = _imputed(cohort, role, training)
    columns = [own]
    if peer_covariates:
        size = cohort.per_person(cohort.sizes)[:, None].astype(float)
        varies_within = (own != cohort.per_person(own[cohort.starts[:-1]]))[training].any(axis=0)
        varying = own[:, varies_within]
        others = cohort.per_person(group_sums(varying, cohort.sizes)) - varying
        columns += [np.where(size > 1, others / np.maximum(size - 1, 1), varying), size]
    matrix = np.hstack(columns)
    return np.ascontiguousarray(matrix[:, np.ptp(matrix[training], axis=0) > 0])


def survival_matrix(cohort: Cohort, role: str, training: Array, peer_covariates: bool) -> Array:
    covariates = covariate_matrix(cohort, role, training, peer_covariates)
    return np.column_stack([cohort.treatment, cohort.peer_share, covariates])


def _imputed(cohort: Cohort, role: str, training: Array) -> Array:
    """Missing values become the training mean, and an indicator marks them."""
    columns = [np.empty((len(cohort.time), 0))]
    for name in cohort.roles[role]:
        encoded = cohort.covariates[name].encoded
        missing = np.isnan(encoded[:, 0])
        if missing.any():
            known = encoded[training & ~missing]
            filled = np.where(missing[:, None], known.mean(axis=0) if len(known) else 0.0, encoded)
            encoded = np.column_stack([filled, missing])
        columns.append(encoded)
    return np.hstack(columns)
