"""The numeric matrices that learners see."""

from dataclasses import replace

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort

# Event and censoring models find the exposure in their first two columns.
OWN_TREATMENT, PEER_SHARE = 0, 1
# Among fewer, all may well have one treatment by chance, and an indicator would then predict it with certainty.
_FEWEST_MARKED_PEOPLE, _FEWEST_MARKED_CLUSTERS = 10, 3


def covariate_matrix(cohort: Cohort, role: str, training: Array, peer_covariates: bool) -> Array:
    """One row a person. Whatever is learnt from the data (fill-in values, useless columns) uses `training` rows."""
    own = own_covariates(cohort, cohort.roles[role], training)
    if cohort.eligible is not None and not (cohort.eligible == own.T).all(axis=1).any():
        own = np.column_stack([own, cohort.eligible])
    columns = [own]
    if peer_covariates:
        varying = own[:, (own != cohort.per_person(own[cohort.starts[:-1]]))[training].any(axis=0)]
        columns += _of_peers(cohort, varying)
        if role == "treatment" and cohort.links is not None:
            # Uptake may depend on the whole cluster as well.
            whole = _of_peers(replace(cohort, links=None), varying)
            columns += [each for each, named in zip(whole, columns[1:], strict=True) if not np.allclose(each, named)]
    matrix = np.hstack(columns)
    if role == "treatment":
        training = training & cohort.can_be_treated
    return np.ascontiguousarray(matrix[:, np.ptp(matrix[training], axis=0) > 0])


def _of_peers(cohort: Cohort, values: Array) -> list[Array]:
    """The peers' means, which are one's own values for someone without peers; and one more than their number."""
    if not _has_fewer_peers(cohort):
        cohort = replace(cohort, links=None)  # the same sums to the last bit, which a tree's threshold can tell
    count = cohort.over_peers(np.ones((len(values), 1)))
    means = np.where(count > 0, cohort.over_peers(values) / np.maximum(count, 1), values)
    return [means, (count + 1) * sees_peer_count(cohort)]


def sees_peer_count(cohort: Cohort) -> bool:
    return cohort.size_is_baseline or _has_fewer_peers(cohort)


def _has_fewer_peers(cohort: Cohort) -> bool:
    return cohort.links is not None and bool(cohort.links.nnz < cohort.sizes @ (cohort.sizes - 1))


def missingness_role(cohort: Cohort) -> str:
    """Whose covariates the model of missing outcomes has."""
    return "censoring" if cohort.response is None else "event"


def feature_names(cohort: Cohort, role: str, peer_covariates: bool) -> list[str]:
    """In words, all that a model sees besides the exposure."""
    names = [*cohort.roles[role], *["eligibility"] * (cohort.eligible is not None)]
    values = {name: cohort.covariates[name].encoded for name in cohort.roles[role]}
    values |= {} if cohort.eligible is None else {"eligibility": cohort.eligible}
    if not peer_covariates:
        return names
    first = cohort.per_person(cohort.starts[:-1])
    names += [f"peers' mean {name}" for name, x in values.items() if not np.array_equal(x, x[first], equal_nan=True)]
    if cohort.links is not None:
        names += ["number of peers"] * bool(sees_peer_count(cohort) and np.ptp(cohort.links.sum(axis=1)))
    is_sized = cohort.links is None or role == "treatment"
    return names + ["cluster size"] * bool(is_sized and cohort.size_is_baseline and np.ptp(cohort.sizes))


def survival_matrix(cohort: Cohort, role: str, training: Array, peer_covariates: bool) -> Array:
    covariates = covariate_matrix(cohort, role, training, peer_covariates)
    return np.column_stack([cohort.treatment, cohort.peer_share, covariates])


def own_covariates(cohort: Cohort, names: list[str], training: Array) -> Array:
    """Missing values become the training mean, and an indicator marks them unless they are very few."""
    columns = [np.empty((len(cohort.time), 0))]
    for name in names:
        encoded = cohort.covariates[name].encoded
        missing = np.isnan(encoded[:, 0])
        if missing.any():
            known = encoded[training & ~missing]
            encoded = np.where(missing[:, None], known.mean(axis=0) if len(known) else 0.0, encoded)
            marked = group_sums((training & missing).astype(int), cohort.sizes)
            if marked.sum() >= _FEWEST_MARKED_PEOPLE and np.count_nonzero(marked) >= _FEWEST_MARKED_CLUSTERS:
                encoded = np.column_stack([encoded, missing])
        columns.append(encoded)
    return np.hstack(columns)
