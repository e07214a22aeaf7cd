"""The numeric matrices that learners see. Each has one row a person."""

from collections.abc import Iterable

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.exposure import Exposure

# Event and censoring models find the exposure in their first two columns.
OWN_TREATMENT, PEER_SHARE = 0, 1
# Among fewer, all may well have one treatment by chance, and an indicator would then predict it with certainty.
_FEWEST_MARKED_PEOPLE, _FEWEST_MARKED_CLUSTERS = 10, 3
_MOST_LEVELS = 50


def survival_matrix(cohort: Cohort, role: str, training: Array, peer_covariates: bool) -> Array:
    """Return own treatment, the peers' treated share, and then `covariate_matrix`, whose arguments these are."""
    covariates = covariate_matrix(cohort, role, training, peer_covariates)
    return np.column_stack([cohort.treatment, cohort.exposure.peer_share, covariates])


def with_indicators(features: Array, variables: Iterable[Array], cohort: Cohort, training: Array) -> Array:
    """Return the features, followed by indicators of the levels of some categorical variables.

    A level gets none if it is too rare to learn from, or if the features tell it already, as when a subgroup is among
    the covariates too.

    Args:
        features: As (people, columns).
        variables: For each variable, a code from 0 for every person.
        cohort: The data.
        training: The people from whom anything may be learnt.
    """
    indicators = [codes == level for codes in variables for level in _common_levels(codes, cohort, training)]
    if not indicators:
        return features
    candidates = np.column_stack(indicators).astype(float)
    known = features[training] - features[training].mean(axis=0)
    known /= np.maximum(known.std(axis=0), 1e-300)
    unexplained = candidates[training] - candidates[training].mean(axis=0)
    unexplained -= known @ np.linalg.lstsq(known, unexplained, rcond=1e-8)[0]

    is_new = np.zeros(len(indicators), dtype=bool)
    for index, column in enumerate(unexplained.T):
        squares = column @ column
        # An indicator that differs from the others in a single person leaves about 1.
        if squares > 0.01:
            is_new[index] = True
            unexplained[:, index + 1 :] -= np.outer(column, column @ unexplained[:, index + 1 :] / squares)
    return np.hstack([features, candidates[:, is_new]])


def _common_levels(codes: Array, cohort: Cohort, training: Array) -> Array:
    """Return the levels that enough people and clusters have in training, the commonest first."""
    people = np.bincount(codes[training])
    pairs = np.unique(codes[training] * cohort.cluster_count + cohort.cluster[training])
    clusters = np.bincount(pairs // cohort.cluster_count)
    levels = np.argsort(-people, kind="stable")
    is_common = (people[levels] >= _FEWEST_MARKED_PEOPLE) & (clusters[levels] >= _FEWEST_MARKED_CLUSTERS)
    return levels[is_common][:_MOST_LEVELS]


def covariate_matrix(cohort: Cohort, role: str, training: Array, peer_covariates: bool) -> Array:
    """Return all that a model sees besides the exposure, without the columns that are constant in training.

    Args:
        cohort: The data.
        role: "event", "censoring" or "treatment", whose covariates are wanted.
        training: The people from whom anything may be learnt, such as the values that fill gaps.
        peer_covariates: Whether to add the peers' means and their number.
    """
    personal = own_covariates(cohort, cohort.roles[role], training)
    for column in cohort.exposure.covariates.values():
        is_listed_already = (column == personal).all(axis=0).any()
        if not is_listed_already:
            personal = np.hstack([personal, column])

    blocks = [personal]
    if peer_covariates:
        first_in_cluster = cohort.per_person(personal[cohort.starts[:-1]])
        varies_within_clusters = (personal != first_in_cluster)[training].any(axis=0)
        blocks += _peer_summaries(cohort, role, personal[:, varies_within_clusters])
    matrix = np.hstack(blocks)

    if role == "treatment":
        training = training & cohort.exposure.eligible
    is_varying = np.ptp(matrix[training], axis=0) > 0
    return np.ascontiguousarray(matrix[:, is_varying])


def own_covariates(cohort: Cohort, names: list[str], training: Array) -> Array:
    """Return the named covariates. Missing values become the training mean, and are marked unless they are very few."""
    columns = [np.empty((len(cohort.time), 0))]
    for name in names:
        encoded = cohort.covariates[name].encoded
        is_missing = np.isnan(encoded[:, 0])
        if is_missing.any():
            known = encoded[training & ~is_missing]
            filling = known.mean(axis=0) if len(known) else 0.0
            encoded = np.where(is_missing[:, None], filling, encoded)
            by_cluster = group_sums((training & is_missing).astype(int), cohort.sizes)
            if by_cluster.sum() >= _FEWEST_MARKED_PEOPLE and np.count_nonzero(by_cluster) >= _FEWEST_MARKED_CLUSTERS:
                encoded = np.column_stack([encoded, is_missing])
        columns.append(encoded)
    return np.hstack(columns)


def _peer_summaries(cohort: Cohort, role: str, values: Array) -> list[Array]:
    """Return the blocks of columns that describe each person's peers."""
    whole_clusters = cohort.exposure.whole_clusters
    if not cohort.exposure.has_fewer_peers:
        # Peers who are named but make up whole clusters get the same sums to the last bit, which a tree can tell.
        return _means_and_count(whole_clusters, values, cohort.size_is_baseline)
    of_peers = _means_and_count(cohort.exposure, values, with_count=True)
    if role != "treatment":
        return of_peers
    # Uptake may depend on the whole cluster as well.
    of_cluster = _means_and_count(whole_clusters, values, cohort.size_is_baseline)
    return of_peers + [wide for wide, narrow in zip(of_cluster, of_peers, strict=True) if not np.allclose(wide, narrow)]


def _means_and_count(exposure: Exposure, values: Array, with_count: bool) -> list[Array]:
    """Return the peers' means, and one more than their number or else 0. Someone without peers has their own values."""
    count = exposure.over_peers(np.ones((len(values), 1)))
    means = np.where(count > 0, exposure.over_peers(values) / np.maximum(count, 1), values)
    return [means, count + 1 if with_count else np.zeros(count.shape)]


def feature_names(cohort: Cohort, role: str, peer_covariates: bool) -> list[str]:
    """Return `covariate_matrix` in words."""
    exposure = cohort.exposure
    names = [*cohort.roles[role], *exposure.covariates]
    if not peer_covariates:
        return names

    personal = {name: cohort.covariates[name].encoded for name in cohort.roles[role]} | exposure.covariates
    first_in_cluster = cohort.per_person(cohort.starts[:-1])
    for name, values in personal.items():
        if not np.array_equal(values, values[first_in_cluster], equal_nan=True):
            names.append(f"peers' mean {name}")
    if exposure.names_peers:
        sees_count = cohort.size_is_baseline or exposure.has_fewer_peers
        if sees_count and np.ptp(exposure.over_peers(np.ones(len(cohort.time)))) > 0:
            names.append("number of peers")
    sees_size = cohort.size_is_baseline and (role == "treatment" or not exposure.names_peers)
    if sees_size and np.ptp(cohort.sizes) > 0:
        names.append("cluster size")
    return names
