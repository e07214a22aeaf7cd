"""Stand-ins for outcomes of which some are missing, by augmented inverse probability weighting.

With m a linear prediction of the outcome and p a logistic model's probability that it is observed,

    value = m + observed (outcome - m) / p.

The values have the right mean if either model is right.
"""

import numpy as np
from scipy.special import expit

from npsaci_r.arrays import Array

_LINEAR_PENALTY = 4.0  # ridge penalties, on standardised covariates
_LOGISTIC_PENALTY = 1.0
_NEWTON_STEPS = 25


def predicted_outcomes(covariates: Array, outcomes: Array, observed: Array) -> Array:
    """Return everyone's prediction from a ridge regression among the observed, in the shape of `outcomes`.

    Args:
        covariates: Standardised columns, as (people, columns).
        outcomes: As (people, outcome columns). Those that are not observed are never read.
        observed: Whose outcomes are known.
    """
    design, penalty = _with_intercept(covariates, _LINEAR_PENALTY)
    known = design[observed]
    return design @ np.linalg.solve(known.T @ known + penalty, known.T @ outcomes[observed])


def probability_observed(covariates: Array, observed: Array) -> Array:
    """Return each person's probability of having an outcome, from a ridge logistic regression.

    Args:
        covariates: Standardised columns, as (people, columns).
        observed: Whose outcomes are known.
    """
    design, penalty = _with_intercept(covariates, _LOGISTIC_PENALTY)
    coefficients = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        probability = expit(design @ coefficients)
        score = design.T @ (observed - probability) - penalty @ coefficients
        information = (design.T * probability * (1 - probability)) @ design + penalty
        coefficients += np.linalg.solve(information, score)
    return expit(design @ coefficients)


def _with_intercept(covariates: Array, penalty: float) -> tuple[Array, Array]:
    """Return the design matrix, and a matrix that penalises every coefficient but the intercept."""
    design = np.column_stack([np.ones(len(covariates)), covariates])
    penalties = np.full(design.shape[1], penalty)
    penalties[0] = 0.0
    return design, np.diag(penalties)
