"""Factors of the censoring survival that an exponential model cannot describe: end days, and a free hazard."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit

from npsaci_r.arrays import Array
from npsaci_r.learners.regression.tools import standard_design

_CENSORED_PER_SLOPE = 10
_MOST_PERIODS = 8
_PIECES = 24
_RIDGE = 0.5  # on standardised slopes: it keeps them finite, and is otherwise too light to matter


@dataclass(frozen=True)
class FollowUp:
    """The analysed people, for a model of censoring."""

    features: Array
    time: Array
    censored: Array
    cluster: Array
    cluster_count: int

    def at_risk(self, day: float) -> Array:
        """Who could be censored on a day. At a tied time the event comes first."""
        return (self.time > day) | ((self.time == day) & self.censored)

    def clusters_among(self, rows: Array) -> int:
        return len(np.unique(self.cluster[rows]))

    def counts(self, among: Array) -> tuple[Array, Array, Array]:
        """The distinct times at which those marked were censored, how many were, and how many were at risk."""
        days, leaving = np.unique(self.time[among], return_counts=True)
        return days, leaving, leaving + len(self.time) - np.searchsorted(np.sort(self.time), days, side="right")


@dataclass(frozen=True)
class Factor:
    """One factor of each person's probability of staying uncensored until just before their own time."""

    log_survival: Array
    slopes: Array  # (people, parameters): its derivatives
    influence: Array  # (clusters, parameters): the parameters' error is about the mean of these rows


def end_day(people: FollowUp, day: float) -> tuple[Factor, Array]:
    """A logistic model of who leaves on a day that some outlast, and its probability for each person at risk."""
    rows = np.flatnonzero(people.at_risk(day))
    leaves = people.time[rows] == day
    design = standard_design(people.features[rows])[0]
    # Where a few whole clusters leave, their covariates would pass for the reason.
    fewest_clusters = min(people.clusters_among(rows[each]) for each in (leaves, ~leaves))
    count = design.shape[1] - 1
    if min(leaves.sum(), (~leaves).sum()) < _CENSORED_PER_SLOPE * count or fewest_clusters < max(10, 2 * count):
        design = design[:, :1]
    coefficients, influence = _regression(people, rows, design, leaves, None, intercepts=1)
    linear = design @ coefficients
    log_survival, slopes = np.zeros(len(people.time)), np.zeros((len(people.time), design.shape[1]))
    log_survival[rows], slopes[rows] = ~leaves * log_expit(-linear), -(~leaves * expit(linear))[:, None] * design
    return Factor(log_survival, slopes, influence), expit(linear)


def free_hazard(people: FollowUp, modelled: Array) -> list[Factor]:
    """Kaplan-Meier's hazard of the `modelled` censorings, times a log-linear model of its own in each period.

    Periods let covariates drive early dropout and yet have no bearing on the study's end. Each piece of a period
    has its own intercept, through which the sandwich sees that the hazard was estimated.
    """
    days, leaving, at_risk = people.counts(modelled)
    jumps = leaving / at_risk
    # With relative hazard r, -log(1 - r * jump) is r * jump + r^2 * excess: to second order, and exactly at r = 1.
    excess = -np.log1p(-np.where(jumps < 1, jumps, 0)) - jumps * (jumps < 1)
    totals = np.vstack([np.zeros(2), np.cumsum(np.column_stack([jumps, excess]), axis=0)])
    survived = np.searchsorted(days, people.time)
    faced = survived + modelled

    information = min(leaving.sum() // 2, people.clusters_among(modelled))
    periods = int(np.clip(information // (_CENSORED_PER_SLOPE * people.features.shape[1]), 1, _MOST_PERIODS))
    per_period = int(np.clip(leaving.sum() // (5 * periods), 1, _PIECES // periods))
    piece_of_day = (np.cumsum(leaving) - leaving) * periods * per_period // leaving.sum()
    factors = []
    for period in np.unique(piece_of_day // per_period):
        pieces = np.unique(piece_of_day[piece_of_day // per_period == period])
        starts, ends = np.searchsorted(piece_of_day, pieces), np.searchsorted(piece_of_day, pieces, side="right")
        rows, piece = np.nonzero(faced[:, None] > starts)
        design = np.column_stack([np.eye(len(pieces))[piece], standard_design(people.features[rows])[0][:, 1:]])
        before = totals[starts[piece]]
        exposure = totals[np.minimum(faced[rows], ends[piece]), 0] - before[:, 0]
        leaves = modelled[rows] & (faced[rows] <= ends[piece])
        coefficients, influence = _regression(people, rows, design, leaves, exposure, intercepts=len(pieces))

        relative = np.exp(design @ coefficients)[:, None] ** [1, 2]
        hazards = relative * (totals[np.minimum(survived[rows], ends[piece])] - before)
        log_survival = -np.bincount(rows, hazards.sum(axis=1), len(people.time))
        factors.append(Factor(log_survival, -sums_by(rows, design.T * (hazards @ [1, 2]), len(people.time)), influence))
    return factors


def sums_by(group: Array, columns: Array, count: int) -> Array:
    """(count, columns) sums of each of `columns`, whose entries belong to the numbered groups."""
    return np.column_stack([np.bincount(group, column, count) for column in columns])


def _regression(
    people: FollowUp, rows: Array, design: Array, leaves: Array, exposure: Array | None, intercepts: int
) -> tuple[Array, Array]:
    """Poisson regression, or logistic if there is no exposure: the coefficients, and clusters' influence on them."""
    penalty = _RIDGE * (np.arange(design.shape[1]) >= intercepts)
    coefficients = np.zeros(design.shape[1])
    if exposure is None:
        coefficients[0] = logit(leaves.mean())
    for _ in range(200):
        linear = design @ coefficients
        mean = expit(linear) if exposure is None else exposure * np.exp(linear)
        information = (design.T * (mean * (1 - mean) if exposure is None else mean)) @ design + np.diag(penalty)
        step = np.linalg.solve(information, (leaves - mean) @ design - penalty * coefficients)
        if (move := np.abs(design @ step).max()) < 1e-9:
            break
        coefficients += step / max(move / 2, 1)
    scores = sums_by(people.cluster[rows], design.T * (leaves - mean), people.cluster_count)
    return coefficients, people.cluster_count * np.linalg.solve(information, scores.T).T
