"""An exponential model of censoring with a gamma frailty shared in each cluster."""

import numpy as np
from scipy import optimize

from npsaci_r.arrays import Array, group_sums, starts_of

_LEAST_VARIANCE = 1e-6


class FrailtyModel:
    """The hazard is frailty * exp(design @ coefficients). Parameters: the coefficients, then the frailty's variance."""

    def __init__(self, design: Array, time: Array, censored: Array, sizes: Array) -> None:
        self._design, self._censored, self._sizes = design, censored, sizes
        self._unit = max(time.mean(), 1e-300)
        self._time = time / self._unit
        self._counts = group_sums(censored.astype(float), sizes)
        so_far = np.cumsum(censored) - censored
        # How many were censored earlier in the same cluster's rows: the factors of a ratio of gamma functions.
        self._earlier = (so_far - np.repeat(so_far[starts_of(sizes)[:-1]], sizes)) * censored

    def _hazards(self, parameters: Array, times: Array | None = None) -> Array:
        return (self._time if times is None else times / self._unit) * np.exp(self._design @ parameters[:-1])

    def log_survival(self, parameters: Array, times: Array | None = None) -> Array:
        """The marginal log probability of staying uncensored until one's own time, or until `times` (..., people)."""
        return -np.log1p(parameters[-1] * self._hazards(parameters, times)) / parameters[-1]

    def by_cluster(self, parameters: Array) -> tuple[Array, Array]:
        """Each cluster's log likelihood and score."""
        variance, hazards = parameters[-1], self._hazards(parameters)
        total = group_sums(hazards, self._sizes)
        log_spread, frailty = np.log1p(variance * total), (1 + variance * self._counts) / (1 + variance * total)
        by_person = self._censored * (self._design @ parameters[:-1]) + np.log1p(variance * self._earlier)
        log_likelihood = group_sums(by_person, self._sizes) - (1 / variance + self._counts) * log_spread
        residual = self._censored - np.repeat(frailty, self._sizes) * hazards
        by_variance = group_sums(self._earlier / (1 + variance * self._earlier), self._sizes)
        by_variance += (log_spread / variance - frailty * total) / variance
        return log_likelihood, np.column_stack([group_sums(self._design * residual[:, None], self._sizes), by_variance])

    def fit(self) -> tuple[Array, Array]:
        """The maximum likelihood parameters, and the indices of those that are not on a boundary."""

        def loss(parameters: Array) -> tuple[float, Array]:
            log_likelihood, scores = self.by_cluster(parameters)
            return -log_likelihood.sum() / len(self._time), -scores.sum(axis=0) / len(self._time)

        slopes = self._design.shape[1] - 1
        start = np.array([np.log(self._censored.mean()), *np.zeros(slopes), 0.5])
        bounds = [(-30.0, 30.0), *[(-10.0, 10.0)] * slopes, (_LEAST_VARIANCE, 100.0)]
        options = {"gtol": 1e-9, "ftol": 1e-15, "maxiter": 1000}
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        return found, np.arange(len(found) - (found[-1] < 100 * _LEAST_VARIANCE))
