"""What a task records for diagnostics: how well its models fit held-out people, and how its weights behave."""

from dataclasses import dataclass, field, replace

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
_DECILES = np.arange(1, 10) / 10
_LEAST_FOLLOWED = 0.01  # the floor on the probabilities that the Brier score divides by


def share_bin(count: Array, size: Array | int) -> Array:
    """Return the bin of a treated share: 0 for no one, 11 for everyone, and its tenths, rounded up, between."""
    tenths = -(-10 * count // size)
    return np.where(count == size, SHARE_BINS - 1, tenths)


def squared_errors(observed: Array, predicted: Array, constant: float) -> Array:
    """Return the summed squared error of some predictions and of a constant, and the number of people."""
    return np.array([((observed - predicted) ** 2).sum(), ((observed - constant) ** 2).sum(), len(observed)])


class BrierScore:
    """The censoring-weighted Brier score at the deciles of the modelled exits, beside that of a Kaplan-Meier curve.

    Args:
        time: When each held-out person left follow-up.
        event: Who left with an event of any cause. At a tied time they leave first.
        status: Who left in the way that is modelled.

    Attributes:
        totals: The summed loss of the model and of Kaplan-Meier, and the number of people.
    """

    def __init__(self, time: Array, event: Array, status: Array) -> None:
        order = exit_order(time, event)
        self._times = np.quantile(time[status], _DECILES, method="lower") if status.any() else np.zeros(1)
        self._kaplan_meier = step_values(*kaplan_meier(time, order, status), self._times)
        self._followed = kaplan_meier(time, order, ~status)
        self.totals = np.zeros(3)

    def add(self, time: Array, status: Array, curves: Curves) -> None:
        """Add some of those people, with their fitted curves."""
        outlasts = time[:, None] > self._times
        weight_if_outlasting = 1 / np.maximum(step_values(*self._followed, self._times), _LEAST_FOLLOWED)
        weight_at_exit = status / np.maximum(step_values(*self._followed, time, before=True), _LEAST_FOLLOWED)
        weight = np.where(outlasts, weight_if_outlasting, weight_at_exit[:, None])

        def loss(survival: Array) -> float:
            return float((weight * (outlasts - survival) ** 2).mean(axis=1).sum())

        self.totals += [loss(curves.at(self._times)), loss(self._kaplan_meier), len(time)]


class CensoringCheck:
    """The censoring survival that residuals divide by.

    Args:
        taus: The time of each outcome column.
        floor: The least survival that is used as it is.

    Attributes:
        smallest: The smallest survival for each column.
        floored: For each column, how many people's was below the floor.
    """

    def __init__(self, taus: Array, floor: float) -> None:
        self._taus = taus
        self._floor = floor
        self.smallest = np.ones(len(taus))
        self.floored = np.zeros(len(taus), dtype=int)

    def add(self, time: Array, censoring: Curves) -> None:
        """Add people who left at `time`. Their survival is read just before then, or before tau if that is earlier."""
        survival = np.maximum(censoring.at(self._taus, before=True), censoring.before_own(time)[:, None])
        self.smallest = np.minimum(self.smallest, survival.min(axis=0, initial=1.0))
        self.floored += (survival < self._floor).sum(axis=0)


class PropensityCheck:
    """The propensity scores of held-out people.

    Attributes:
        histogram: Their counts, as (own treatment, bins).
    """

    def __init__(self) -> None:
        self.histogram = np.zeros((2, PROPENSITY_BINS), dtype=int)
        self._log_loss = 0.0

    def add(self, batch: ClusterBatch) -> None:
        """Add the people of a batch."""
        propensity = expit(batch.marginal_log_odds)
        bins = np.minimum(propensity * PROPENSITY_BINS, PROPENSITY_BINS - 1).astype(int)
        np.add.at(self.histogram, (batch.treatment, bins), 1)
        sign = 2 * batch.treatment - 1
        self._log_loss -= log_expit(sign * batch.marginal_log_odds).sum()

    @property
    def totals(self) -> Array:
        """The log loss of the model and of a constant, and the number of people."""
        counts = self.histogram.sum(axis=1)
        loss_of_constant = -counts @ np.log(np.maximum(counts, 1) / counts.sum())
        return np.array([self._log_loss, loss_of_constant, counts.sum()])


@dataclass(frozen=True)
class WeightSummary:
    """One target's cluster weights in one fold, scaled to a mean of 1. Arrays are (values, 3) unless noted.

    Attributes:
        total: Their sum.
        squares: The sum of their squares.
        largest: The largest of them.
        log_mean: The log of their mean before scaling. It is near 0 when H is right and positivity holds.
        quantiles: Their `WEIGHT_QUANTILES` for mu, as (quantiles, values).
        coverage: The policy's treated share, summed over clusters, as (values,).
        by_person: The sums of people's squared weights, and of their products with those at the reference value, as
            (2, values, 3).
    """

    total: Array
    squares: Array
    largest: Array
    log_mean: Array
    quantiles: Array
    coverage: Array
    by_person: Array


class WeightCheck:
    """Collects one target's cluster weights in one fold.

    Args:
        value_count: The number of policy values.
        reference: The position of the reference value.
    """

    def __init__(self, value_count: int, reference: int = 0) -> None:
        self._reference = reference
        self._log_weights: list[Array] = []
        self._spreads: list[Array] = []
        self._coverage = np.zeros(value_count)

    def add(self, log_weights: Array, coverage: Array, spread: Array | float = 1.0) -> None:
        """Add some clusters. The arguments are as in `Scores`."""
        self._spreads.append(np.broadcast_to(spread, (2, *log_weights.shape)))
        self._log_weights.append(log_weights)
        self._coverage += coverage

    def summary(self) -> WeightSummary:
        """Return the summary of all that were added."""
        log_weights = np.concatenate(self._log_weights)
        log_mean = log_sum_exp(log_weights, 0) - np.log(len(log_weights))
        weights = np.exp(log_weights - np.where(np.isfinite(log_mean), log_mean, 0.0))
        squares = weights**2
        products = weights * weights[:, [self._reference]]
        by_person = np.concatenate(self._spreads, axis=1) * [squares, products]
        return WeightSummary(
            total=weights.sum(axis=0),
            squares=squares.sum(axis=0),
            largest=weights.max(axis=0),
            log_mean=log_mean,
            quantiles=np.quantile(weights[..., 0], WEIGHT_QUANTILES, axis=0),
            coverage=self._coverage,
            by_person=by_person.sum(axis=1),
        )


@dataclass(frozen=True)
class FoldChecks:
    """The diagnostics of one fold.

    Attributes:
        weights: The summary of each target's weights.
        smallest_censoring: See `CensoringCheck.smallest`.
        floored: See `CensoringCheck.floored`.
        losses: For each model, its summed loss, that of a model without covariates, and the number of people.
        propensity_histogram: See `PropensityCheck.histogram`.
        intercept_sd: The standard deviation of the treatment model's cluster intercept; NaN for a known design.
        member_weights: For each model that is a stack, the weights of its members.
        least_observed: The smallest probability that an outcome is observed.
        exposure_sums: See `exposure_checks`.
    """

    weights: list[WeightSummary]
    smallest_censoring: Array
    floored: Array
    losses: dict[str, Array]
    propensity_histogram: Array
    intercept_sd: float
    member_weights: dict[str, dict[str, float]] = field(default_factory=dict)
    least_observed: float = 1.0
    exposure_sums: dict[str, Array] = field(default_factory=dict)

    def of_first_columns(self, count: int) -> "FoldChecks":
        """Return the diagnostics of the first `count` outcome columns, which leaves out the rates' times at risk."""
        return replace(self, smallest_censoring=self.smallest_censoring[:count], floored=self.floored[:count])
