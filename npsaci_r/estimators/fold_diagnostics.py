"""What a task records for diagnostics: how well its models fit held-out people, and how its weights behave."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, log_expit

from npsaci_r.arrays import Array
from npsaci_r.data.kaplan_meier import exit_order, kaplan_meier, step_values
from npsaci_r.estimators.residuals import Curves
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.counts import log_sum_exp

PROPENSITY_BINS = 40
SHARE_BINS = 12
WEIGHT_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95, 1.0)


def share_bin(count: Array, size: Array | int) -> Array:
    """0 for no one treated, 11 for everyone, and tenths of the treated share between."""
    return np.where(count == size, SHARE_BINS - 1, -(-10 * count // size))


class BrierScore:
    """Censoring-weighted Brier score at the deciles of the modelled exits, beside that of a Kaplan-Meier curve."""

    def __init__(self, time: Array, event: Array, status: Array) -> None:
        order = exit_order(time, event)
        deciles = np.arange(1, 10) / 10
        self._times = np.quantile(time[status], deciles, method="lower") if status.any() else np.zeros(1)
        self._marginal = step_values(*kaplan_meier(time, order, status), self._times)
        self._observed = kaplan_meier(time, order, ~status)
        self.totals = np.zeros(3)  # model, Kaplan-Meier, people

    def add(self, time: Array, status: Array, curves: Curves) -> None:
        still_in = time[:, None] > self._times
        at_exit = status / np.maximum(step_values(*self._observed, time, before=True), 0.01)
        weight = np.where(still_in, 1 / np.maximum(step_values(*self._observed, self._times), 0.01), at_exit[:, None])
        losses = [
            (weight * (still_in - each) ** 2).mean(axis=1).sum() for each in (curves.at(self._times), self._marginal)
        ]
        self.totals += [*losses, len(time)]


class CensoringCheck:
    """For each outcome column: the smallest censoring survival that a score divides by, and how many were floored."""

    def __init__(self, taus: Array, floor: float) -> None:
        self._taus, self._floor = taus, floor
        self.smallest, self.floored = np.ones(len(taus)), np.zeros(len(taus), dtype=int)

    def add(self, time: Array, censoring: Curves) -> None:
        used = np.maximum(censoring.at(self._taus, before=True), censoring.before_own(time)[:, None])
        self.smallest = np.minimum(self.smallest, used.min(axis=0, initial=1.0))
        self.floored += (used < self._floor).sum(axis=0)


class PropensityCheck:
    def __init__(self) -> None:
        self.histogram = np.zeros((2, PROPENSITY_BINS), dtype=int)  # untreated, treated
        self._loss = 0.0

    def add(self, batch: ClusterBatch) -> None:
        bins = np.minimum(expit(batch.marginal_log_odds) * PROPENSITY_BINS, PROPENSITY_BINS - 1).astype(int)
        np.add.at(self.histogram, (batch.treatment, bins), 1)
        self._loss -= log_expit((2 * batch.treatment - 1) * batch.marginal_log_odds).sum()

    @property
    def totals(self) -> Array:
        """Log loss of the model and of a constant, and the number of people."""
        counts = self.histogram.sum(axis=1)
        return np.array([self._loss, -counts @ np.log(np.maximum(counts, 1) / counts.sum()), counts.sum()])


@dataclass(frozen=True)
class WeightSummary:
    """One policy's cluster weights in one fold, scaled to a mean of 1. Arrays are (values, 3) unless noted."""

    total: Array
    squares: Array
    largest: Array
    log_mean: Array  # before scaling; near 0 when the treatment model is right and positivity holds
    quantiles: Array  # (quantiles, values), for mu
    coverage: Array  # (values,): the policy's treated share, summed over clusters
    by_person: Array  # (2, values, 3): the sums of people's squared weights, and of their products with the reference's


class WeightCheck:
    def __init__(self, value_count: int, reference: int = 0) -> None:
        self._reference, self._spreads = reference, list[Array]()
        self._log_weights: list[Array] = []
        self._coverage = np.zeros(value_count)

    def add(self, log_weights: Array, coverage: Array, spread: Array | float = 1.0) -> None:
        self._spreads.append(np.broadcast_to(spread, (2, *log_weights.shape)))
        self._log_weights.append(log_weights)
        self._coverage += coverage

    def summary(self) -> WeightSummary:
        logs = np.concatenate(self._log_weights)
        log_mean = log_sum_exp(logs, 0) - np.log(len(logs))
        weights = np.exp(logs - np.where(np.isfinite(log_mean), log_mean, 0.0))
        quantiles = np.quantile(weights[..., 0], WEIGHT_QUANTILES, axis=0)
        totals = weights.sum(axis=0), (weights**2).sum(axis=0), weights.max(axis=0)
        by_person = np.concatenate(self._spreads, axis=1) * [weights**2, weights * weights[:, [self._reference]]]
        return WeightSummary(*totals, log_mean, quantiles, self._coverage, by_person.sum(axis=1))


@dataclass(frozen=True)
class FoldChecks:
    weights: list[WeightSummary]  # one a target
    smallest_censoring: Array
    floored: Array
    losses: dict[str, Array]  # by model: its summed loss, a covariate-free model's, and the number of people
    propensity_histogram: Array
    intercept_sd: float
    member_weights: dict[str, dict[str, float]] = field(default_factory=dict)  # by model, for those that are stacks
    least_observed: float = 1.0
    exposure_sums: dict[str, Array] = field(default_factory=dict)  # see `exposure_checks`
