"""Binary regression with a normal cluster intercept, by maximum marginal likelihood."""

import math
from dataclasses import dataclass

import numpy as np
from numba.extending import register_jitable
from scipy import optimize

from npsaci_r.arrays import Array, group_sums, starts_of
from npsaci_r.compile_cache import compiled
from npsaci_r.learners.regression.tools import influence_on_fit, standard_design

_LARGEST_SD = {"probit": 5.0, "logit": 9.0}  # reached when treatment is constant within clusters
_LEAST_SD, _VARIANCE_SHIFT = 0.01, 0.1


@register_jitable
def _probability_and_slope(signed: float, probit: bool) -> tuple[float, float]:
    """The probability of the observed response at this signed linear predictor, and its log's derivative."""
    if probit:
        signed = max(signed, -25.0)
        probability = 0.5 * math.erfc(-signed / math.sqrt(2.0))
        return probability, math.exp(-0.5 * signed * signed) / (math.sqrt(2 * math.pi) * probability)
    probability = 1 / (1 + math.exp(min(-signed, 300.0)))
    return probability, 1 - probability


@register_jitable
def _mode(linear: Array, sign: Array, sd: float, probit: bool, start: float) -> tuple[float, float]:
    """The mode of one cluster's standardised intercept, and the spread around it."""
    mode, curvature = start, 1.0
    for _ in range(50):
        gradient, curvature = -mode, 1.0
        for row in range(len(linear)):
            signed = sign[row] * (linear[row] + sd * mode)
            probability, slope = _probability_and_slope(signed, probit)
            gradient += sd * sign[row] * slope
            curvature += sd * sd * slope * (max(slope + signed, 0.0) if probit else probability)
        step = gradient / curvature
        mode += max(min(step, 1 / (1 + sd)), -1 / (1 + sd))
        if abs(step) < 1e-4:
            break
    return mode, 1 / math.sqrt(curvature)


def _integrate(
    linear: Array, sign: Array, starts: Array, sd: float, probit: bool, nodes: Array, log_weights: Array, modes: Array
) -> tuple[Array, Array, Array]:
    """By adaptive Gauss-Hermite: clusters' log likelihoods, and derivatives by each row's predictor and by sd."""
    log_likelihood, by_sd, by_row = np.empty(len(modes)), np.zeros(len(modes)), np.zeros(len(linear))
    work = np.empty((len(nodes), np.diff(starts).max())), np.empty(len(nodes))
    _fill_integrals(
        linear, sign, starts, sd, probit, (nodes, log_weights), modes, work, (log_likelihood, by_row, by_sd)
    )
    return log_likelihood, by_row, by_sd


@compiled()
def _fill_integrals(
    linear: Array,
    sign: Array,
    starts: Array,
    sd: float,
    probit: bool,
    rule: tuple[Array, Array],
    modes: Array,
    work: tuple[Array, Array],
    results: tuple[Array, Array, Array],
) -> None:
    (nodes, log_weights), (slopes, terms), (log_likelihood, by_row, by_sd) = rule, work, results
    for cluster in range(len(modes)):
        first, end = starts[cluster], starts[cluster + 1]
        modes[cluster], spread = _mode(linear[first:end], sign[first:end], sd, probit, modes[cluster])
        largest, total = -math.inf, 0.0
        for node in range(len(nodes)):
            intercept = modes[cluster] + spread * nodes[node]
            log_term, product = log_weights[node] + 0.5 * (nodes[node] * nodes[node] - intercept * intercept), 1.0
            for row in range(first, end):
                probability, slope = _probability_and_slope(sign[row] * (linear[row] + sd * intercept), probit)
                slopes[node, row - first] = sign[row] * slope
                product *= probability
                if product < 1e-150:
                    log_term, product = log_term + math.log(product), 1.0
            terms[node] = log_term + math.log(product)
            largest = max(largest, terms[node])
        for node in range(len(nodes)):
            terms[node] = math.exp(terms[node] - largest)
            total += terms[node]
        log_likelihood[cluster] = largest + math.log(total * spread)
        for node in range(len(nodes)):
            for row in range(first, end):
                share = terms[node] / total * slopes[node, row - first]
                by_row[row] += share
                by_sd[cluster] += share * (modes[cluster] + spread * nodes[node])


class MixedLikelihood:
    """The likelihood of pr(A = 1 | b) = link^-1(design @ coefficients + b). Parameters: the coefficients, then sd."""

    def __init__(self, design: Array, treatment: Array, sizes: Array, link: str, nodes: int) -> None:
        self.design, self.sizes, self.link = design, sizes, link
        self._sign, self._starts, self._modes = 2.0 * treatment - 1, starts_of(sizes), np.zeros(len(sizes))
        self._nodes, weights = np.polynomial.hermite_e.hermegauss(nodes)
        self._log_weights = np.log(weights / weights.sum())

    def by_cluster(self, parameters: Array) -> tuple[Array, Array]:
        """Each cluster's log likelihood and score."""
        log_likelihood, by_row, by_sd = _integrate(
            self.design @ parameters[:-1],
            self._sign,
            self._starts,
            float(parameters[-1]),
            self.link == "probit",
            self._nodes,
            self._log_weights,
            self._modes,
        )
        return log_likelihood, np.column_stack([group_sums(self.design * by_row[:, None], self.sizes), by_sd])

    def maximise(self, start: Array, bounds: list[tuple[float, float]], tolerance: float) -> Array:
        def loss(parameters: Array) -> tuple[float, Array]:
            log_likelihood, scores = self.by_cluster(parameters)
            return -log_likelihood.sum() / len(self.design), -scores.sum(axis=0) / len(self.design)

        # The likelihood is even in sd. Letting sd change sign keeps the search from sticking at 0, where it is flat.
        limits = [*bounds, (-_LARGEST_SD[self.link], _LARGEST_SD[self.link])]
        options = {"gtol": tolerance, "ftol": tolerance**2, "maxiter": 500}
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
        return np.append(found[:-1], abs(found[-1]) if abs(found[-1]) > 1e-3 else 0.0)

    def maximise_by_variance(self, start: Array, bounds: list[tuple[float, float]], tolerance: float) -> Array:
        """The same search over log(sd^2 + 0.1). That has no flat spot at sd = 0, where a loose search could stop."""

        def with_sd(point: Array) -> Array:
            return np.append(point[:-1], math.sqrt(math.exp(point[-1]) - _VARIANCE_SHIFT))

        def loss(point: Array) -> tuple[float, Array]:
            parameters = with_sd(point)
            log_likelihood, scores = self.by_cluster(parameters)
            scores[:, -1] *= math.exp(point[-1]) / (2 * parameters[-1])
            return -log_likelihood.sum() / len(self.design), -scores.sum(axis=0) / len(self.design)

        least, first, most = np.log(np.square([_LEAST_SD, start[-1], _LARGEST_SD[self.link]]) + _VARIANCE_SHIFT)
        options = {"gtol": tolerance, "ftol": tolerance**2, "maxiter": 500}
        point, limits = np.append(start[:-1], first), [*bounds, (least, most)]
        found = optimize.minimize(loss, point, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
        return with_sd(found) if found[-1] > least else np.append(found[:-1], 0.0)


@dataclass(frozen=True)
class LogisticMixedFit:
    """A logistic random-intercept model on standardised covariates, with each cluster's influence on it."""

    likelihood: MixedLikelihood
    parameters: Array  # intercept, slopes, sd
    influence: Array  # see `influence_on_fit`
    zero: Array  # the standardised covariates of someone whose own covariates are all 0


def fit_logistic_mixed(covariates: Array, treatment: Array, sizes: Array) -> LogisticMixedFit:
    design, zero = standard_design(covariates)
    likelihood = MixedLikelihood(design, treatment, sizes, "logit", nodes=25)
    parameters = likelihood.maximise(np.append(np.zeros(design.shape[1]), 0.7), [(-30, 30)] * design.shape[1], 1e-9)
    free = np.arange(len(parameters) - (parameters[-1] == 0))
    return LogisticMixedFit(likelihood, parameters, influence_on_fit(likelihood.by_cluster, parameters, free), zero[1:])
