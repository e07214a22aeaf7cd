"""A lightly penalised generalised additive model, which bends only where the data show a bend."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, xlogy

from npsaci_r.arrays import Array, group_sums
from npsaci_r.learners.response.basis import AdditiveBasis
from npsaci_r.learners.response.models import AdditiveResponse, invert_link

# One over the prior variance of a standardised term's coefficient, on each link's scale.
_PRECISION = {"identity": 8.0, "logit": 2.0, "log": 8.0}
_EXPOSURE_DISCOUNT = 0.05
_Z_TO_ENTER = np.array([0.0, 2.0, 3.0, 3.0])  # by roughness
_ROUNDS = 3
_MOST_STEPS = 25


@dataclass(frozen=True)
class Family:
    """A link for the mean of (response - shift) / scale."""

    link: str
    shift: float
    scale: float


def families(response: Array) -> dict[str, Family]:
    """The links worth trying, by a rule that no shift or change of unit in the response can alter."""
    low, high, mean, sd = (float(each(response)) for each in (np.min, np.max, np.mean, np.std))
    if ((response == low) | (response == high)).all():
        return {"logistic": Family("logit", low, high - low)}
    found = {"additive": Family("identity", mean, sd)}
    skewness = np.mean(((response - mean) / sd) ** 3)
    if abs(skewness) > 0.5:
        # Counts and costs: effects multiply the distance from the bound that the values crowd against.
        bound = low if skewness > 0 else high
        found["multiplicative"] = Family("log", bound, mean - bound)
    return found


def fit_additive(terms: AdditiveBasis, rows: Array, response: Array, sizes: Array, family: Family) -> AdditiveResponse:
    """Fit to `rows` of the terms, which lie in consecutive clusters of `sizes` and have this (varying) response.

    Every line is in the model. Other terms enter when the residuals call for them, and are then barely shrunk:
    a confounder that is shrunk stays partly unadjusted.
    """
    link, values = family.link, terms.values[rows]
    outcome = (response - family.shift) / family.scale
    mean = np.full(len(outcome), outcome.mean())
    squares = np.maximum(np.einsum("ij,ij->j", values, values, dtype=float), 1e-12)
    clumping = (group_sums(values, sizes).astype(float) ** 2).sum(axis=0) / squares
    precision = _PRECISION[link] * np.where((terms.feature == 0) & (terms.roughness == 0), _EXPOSURE_DISCOUNT, 1)

    chosen = np.flatnonzero(terms.roughness == 0)
    coefficients = np.zeros(len(chosen) + 1)
    coefficients[0] = logit(mean[0]) if link == "logit" else np.log(mean[0]) if link == "log" else mean[0]
    for round_ in range(_ROUNDS):
        residuals = outcome - mean
        freedom = len(outcome) / max(len(outcome) - len(chosen), 1) if round_ else 1.0
        dispersion = 1.0 if link == "logit" else freedom * np.mean(residuals**2) / _variance(link, mean).mean()
        # A term that is alike within clusters has less information than its rows suggest, so it is shrunk more.
        design_effect = 1 + _correlation_within(residuals, sizes) * np.maximum(clumping - 1, 0)
        penalty = np.append(0, (max(dispersion, 1e-6) * precision * design_effect)[chosen])
        design = np.column_stack([np.ones(len(outcome)), values[:, chosen]])
        coefficients, mean = _maximise(design, outcome, link, penalty, coefficients)
        if round_ == _ROUNDS - 1:
            break
        entering = np.setdiff1d(_called_for(terms, values, squares, outcome - mean, sizes), chosen)
        if round_ and not len(entering):
            break
        chosen, coefficients = np.append(chosen, entering), np.append(coefficients, np.zeros(len(entering)))
    curves = terms.curves(chosen, coefficients[1:])
    ceiling = float(np.log(outcome.max())) if link == "log" else 0.0
    return AdditiveResponse(link, np.full(2, coefficients[0]), terms.knots, curves, ceiling, family.shift, family.scale)


def _variance(link: str, mean: Array) -> Array:
    return mean * (1 - mean) if link == "logit" else mean if link == "log" else np.ones(len(mean))


def _correlation_within(residuals: Array, sizes: Array) -> float:
    squares, pairs = residuals @ residuals, sizes @ (sizes - 1)
    if squares == 0 or pairs == 0:
        return 0.0
    covariance = ((group_sums(residuals, sizes) ** 2).sum() - squares) / pairs
    return float(np.clip(covariance * len(residuals) / squares, 0, 1))


def _called_for(terms: AdditiveBasis, values: Array, squares: Array, residuals: Array, sizes: Array) -> Array:
    """The terms that pass a score test, both with independent rows and with clusters as the units."""
    by_cluster = group_sums(values * residuals[:, None], sizes)
    variance = np.maximum(by_cluster.var(axis=0) * len(sizes), squares * np.mean(residuals**2))
    return np.flatnonzero(by_cluster.sum(axis=0) ** 2 > _Z_TO_ENTER[terms.roughness] ** 2 * variance)


def _maximise(design: Array, outcome: Array, link: str, penalty: Array, start: Array) -> tuple[Array, Array]:
    """The coefficients and means that maximise the penalised quasi-likelihood, by Newton's steps with halving."""

    def assess(coefficients: Array) -> tuple[Array, float]:
        mean = invert_link(
            link, np.clip(design @ coefficients, -30, 30) if link != "identity" else design @ coefficients
        )
        if link == "identity":
            return mean, 0.0  # the first step is exact
        rest = xlogy(1 - outcome, 1 - mean) if link == "logit" else -mean
        return mean, (xlogy(outcome, mean) + rest).sum() - penalty @ coefficients**2 / 2

    coefficients, (mean, height) = start, assess(start)
    for _ in range(1 if link == "identity" else _MOST_STEPS):
        gradient = (outcome - mean) @ design - penalty * coefficients
        weighted = design * np.sqrt(_variance(link, mean))[:, None]
        step = np.linalg.solve(weighted.T @ weighted + np.diag(penalty), gradient)
        promised = gradient @ step
        while (trial := assess(coefficients + step))[1] < height - 1e-6:
            step /= 2
        coefficients, (mean, height) = coefficients + step, trial
        if promised < 0.1:
            break
    return coefficients, mean
