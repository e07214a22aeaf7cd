"""The correlations between the rows of a result's table, from its kept scores."""

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference.estimates import Estimates
from npsaci_r.results.scores import ClusterScores, column_labels
from npsaci_r.results.settings import Settings


def correlations(scores: ClusterScores, rows: pd.DataFrame, settings: Settings) -> Array:
    """Return the correlation matrix of some estimates, over all the splits, with what imputing adds.

    Args:
        scores: The result's.
        rows: The keys of some rows of its table.
        settings: Its settings.
    """
    column = rows.merge(column_labels(settings).reset_index(names="column"), how="left")["column"].to_numpy()
    by_policy = {policy: scores.estimates(policy, settings) for policy in rows["policy"].unique()}
    groups = rows.groupby(["policy", "estimand"]).indices
    covariances = []
    estimates = []
    for of_imputation in zip(*by_policy.values(), strict=True):
        means = dict(zip(by_policy, of_imputation, strict=True))
        deviations = np.empty((of_imputation[0].split_count, len(scores.labels), len(rows)))
        estimate = np.empty(len(rows))
        for (policy, name), places in groups.items():
            value = pd.Index(settings.policies[policy]["grid"]).get_indexer(rows["theta"].iloc[places])
            selected = means[policy].estimand(name)[value, column[places]]
            deviations[..., places], estimate[places] = _about_plain_mean(selected)
        pooled_splits = deviations.reshape(-1, len(rows))
        covariances.append(pooled_splits.T @ pooled_splits / len(pooled_splits) / len(scores.labels))
        estimates.append(estimate)

    covariance = np.mean(covariances, axis=0)
    if len(estimates) > 1:
        covariance += np.cov(estimates, rowvar=False) * (1 + 1 / len(estimates))
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return covariance / np.outer(sd, sd)


def _about_plain_mean(estimates: Estimates) -> tuple[Array, Array]:
    """Return the scores less each split's plain mean over clusters, and the mean of those over splits."""
    deviations = estimates.deviations()
    estimate = estimates.by_split.mean(axis=0)
    if estimates.means.design_degrees is not None:
        return deviations, estimate  # CR2 terms are not meant to sum to 0
    offsets = deviations.mean(axis=1, keepdims=True)
    return deviations - offsets, estimate + offsets.mean(axis=(0, 1))
