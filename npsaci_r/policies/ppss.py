"""Parametric propensity score shift: a logistic mixed model of treatment, with its intercept moved."""

import copy
from typing import Any, Self

import numpy as np
from scipy import optimize
from scipy.special import expit

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.features import covariate_matrix
from npsaci_r.learners.regression.mixed_model import fit_logistic_mixed
from npsaci_r.messages import require_choice
from npsaci_r.policies.base import Perturbation
from npsaci_r.policies.odds import FixedOddsPolicy
from npsaci_r.policies.tables.batch import ClusterBatch, intercept_nodes
from npsaci_r.policies.tables.counts import LOG_ODDS_LIMIT, log_sum_exp

_STEP = 1e-6


class PPSS(FixedOddsPolicy):
    """Treatment follows expit(gamma + x @ slopes + b), with slopes and sd(b) fitted to the treatment covariates.

    Args:
        values: The intercepts gamma, or the coverages; see `index`.
        reference: The value with which the others are compared. By default it is the smallest.
        index: "intercept" if the values are gamma, for covariates as given (not centred). "coverage" if they are the
            mean treated share of a cluster, from which gamma is solved for.
        name: What the tables call this policy.
    """

    # Set by `for_cohort`:
    linear: Array  # each person's x @ slopes
    intercepts: Array
    sd: float
    _perturbations: list[Perturbation]

    def __init__(
        self, values: Any, reference: float | None = None, index: str = "intercept", name: str | None = None
    ) -> None:
        super().__init__(values, reference, name)
        require_choice("The index of PPSS", index, ("intercept", "coverage"))
        self.index = index
        self.symbol = "gamma" if index == "intercept" else "coverage"
        if index == "coverage":
            self._require_range((self.grid > 0) & (self.grid < 1), "strictly between 0 and 1")

    def for_cohort(self, cohort: Cohort, subsample: int, weights: str) -> Self:
        covariates = covariate_matrix(cohort, "treatment", np.ones(len(cohort.time), dtype=bool), False)
        fit = fit_logistic_mixed(covariates, cohort.treatment, cohort.sizes)
        design = fit.likelihood.design[:, 1:]
        if self.index == "intercept":
            design = design - fit.zero
        sd = fit.parameters[-1]
        linear = design @ fit.parameters[1:-1]
        moves = [(linear + _STEP * column, sd) for column in design.T] + [(linear, sd + _STEP)]

        coverage = _Coverage(cohort.sizes, linear, sd)
        intercepts = self.grid if self.index == "intercept" else np.array([*map(coverage.solve, self.grid)])
        influences = [influence[:, None] for influence in fit.influence.T[1:]]
        if self.index == "coverage":
            # gamma is estimated too. It moves with the mean over clusters, and offsets the other parameters.
            by_cluster = coverage.by_cluster(intercepts)
            change = coverage.by_cluster(intercepts + _STEP).mean(axis=0) - by_cluster.mean(axis=0)
            excess = by_cluster - self.grid
            for move, influence in zip(moves, influences, strict=True):
                moved = _Coverage(cohort.sizes, *move).by_cluster(intercepts)
                excess = excess + influence * (moved - by_cluster).mean(axis=0) / _STEP
            variants = [self._at(linear, sd, intercepts + _STEP)]
            influences = [-excess * _STEP / change, *influences]
        else:
            variants = []
        variants += [self._at(moved_linear, moved_sd, intercepts) for moved_linear, moved_sd in moves]
        bound = self._at(linear, sd, intercepts)
        bound._perturbations = [
            Perturbation(variant, _STEP, influence) for variant, influence in zip(variants, influences, strict=True)
        ]
        return bound

    def _at(self, linear: Array, sd: float, intercepts: Array) -> Self:
        bound = copy.copy(self)
        bound.linear = linear
        bound.sd = float(sd)
        bound.intercepts = intercepts
        bound._perturbations = []
        return bound

    def perturbations(self) -> list[Perturbation]:
        return self._perturbations

    def log_odds(self, batch: ClusterBatch) -> Array:
        # Only relative odds matter here; centring keeps them in range for covariates such as a calendar year.
        return np.clip(self.linear[batch.rows] - self._centre(batch), -LOG_ODDS_LIMIT, LOG_ODDS_LIMIT)

    def _centre(self, batch: ClusterBatch) -> Array:
        return self.linear[batch.rows].mean(axis=1, keepdims=True)

    def log_tilt(self, batch: ClusterBatch) -> Array:
        nodes, log_weights = intercept_nodes(self.sd, batch.size, "logit")
        log_odds = self.log_odds(batch)[:, None, :]
        count = np.arange(batch.size + 1)
        tilts = []
        for intercept in self.intercepts:
            shift = (intercept + self._centre(batch) + nodes)[..., None]
            log_none = log_weights[:, None] - np.logaddexp(0, log_odds + shift).sum(axis=2, keepdims=True)
            tilts.append(log_sum_exp(log_none + shift * count, 1))
        return np.stack(tilts, axis=1)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, index={self.index!r})"


class _Coverage:
    """The expected treated share of each cluster, as a function of the intercept."""

    def __init__(self, sizes: Array, linear: Array, sd: float) -> None:
        nodes, log_weights = intercept_nodes(sd, 1, "logit")
        self._sizes = sizes
        self._linear = linear[:, None] + nodes
        self._weights = np.exp(log_weights)

    def by_cluster(self, intercepts: Array) -> Array:
        people = np.column_stack([expit(self._linear + intercept) @ self._weights for intercept in intercepts])
        return group_sums(people, self._sizes) / self._sizes[:, None]

    def solve(self, coverage: float) -> float:
        reach = np.abs(self._linear).max() + 40
        return optimize.brentq(lambda at: self.by_cluster(np.array([at])).mean() - coverage, -reach, reach, xtol=1e-13)
