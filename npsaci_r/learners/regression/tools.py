"""Two tools that the parametric models share."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from npsaci_r.arrays import Array

_STEP = 1e-5


def standard_design(covariates: Array) -> tuple[Array, Array]:
    """An intercept and the standardised, linearly independent columns; and the row of someone with covariates 0."""
    covariates = covariates[:, np.ptp(covariates, axis=0) > 0]
    rows = (np.vstack([covariates, np.zeros(covariates.shape[1])]) - covariates.mean(axis=0)) / covariates.std(axis=0)
    if covariates.shape[1]:
        triangle, pivots = linalg.qr(rows[:-1], mode="r", pivoting=True)
        diagonal = np.abs(np.diag(triangle))
        rows = rows[:, np.sort(pivots[: (diagonal > 1e-8 * diagonal[0]).sum()])]
    rows = np.column_stack([np.ones(len(rows)), rows])
    return rows[:-1], rows[-1]


def derivatives(function: Callable[[Array], Array], parameters: Array, free: Array) -> Array:
    """Central differences by each free parameter, along a new first axis."""
    steps = _STEP * np.eye(len(parameters))[free]
    return np.array([(function(parameters + step) - function(parameters - step)) / (2 * _STEP) for step in steps])


def influence_on_fit(by_cluster: Callable[[Array], tuple[Array, Array]], parameters: Array, free: Array) -> Array:
    """(clusters, parameters): a maximum likelihood estimate's error is about the mean of these rows.

    `by_cluster` gives log likelihoods and scores. Parameters that are not `free` sit on a boundary and are held.
    """
    scores = by_cluster(parameters)[1]
    information = -derivatives(lambda at: by_cluster(at)[1].mean(axis=0)[free], parameters, free)
    influence = np.zeros(scores.shape)
    influence[:, free] = scores[:, free] @ np.linalg.pinv(information)
    return influence
