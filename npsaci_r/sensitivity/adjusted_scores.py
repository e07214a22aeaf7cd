"""Cluster scores under unmeasured confounding, from the fits behind the ordinary ones.

The allocation that a cluster got multiplies person j's mean outcomes by rho(t, k) = person^t E[cluster^z | t + k],
where z is the treatment model's intercept in standard deviations. With C_j the mean of rho under H, their term is

    sum over (t, k) of (rho(A) w + C_j phi) g_j / rho  +  C_j / rho(A) * w(A) / H(A) * residual_j / V.

`person` times this is a quadratic in (person - 1). Its three coefficients are computed for each cluster ratio, and
serve every value of `person`. The first is the score at person = 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.scores.estimating_function import OutcomeRegression, ScoredBatch
from npsaci_r.learners.models import Propensity
from npsaci_r.policies.base import CountPolicy, Policy, PolicyTables, Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch, intercept_nodes
from npsaci_r.policies.tables.counts import normalised
from npsaci_r.study.populations import Target

_POWERS = np.array([[1.0, 0, 0], [1, 1, 0], [1, 2, 1]])  # row n: person^n in powers of (person - 1)
_NUMBERS = 1_000_000  # beyond this, a batch's cluster ratios are taken a few at a time


@dataclass(frozen=True)
class ConfoundedFold:
    """Lists have an entry a batch. Sums are (clusters, values, 3, cluster ratios, coefficients, columns)."""

    clusters: list[Array]
    sums: list[list[Array]]  # for each target, of its clusters' weighted terms
    people: Array
    outcomes: Array  # each person's regression plus residual, which stands in for their uncensored outcome
    treatment: Propensity


class ConfoundedScorer:
    def __init__(
        self,
        ratios: Array,
        regression: OutcomeRegression,
        residuals: Array,
        targets: list[Target],
        subsampling: Subsampling,
    ) -> None:
        self._ratios, self._regression, self._residuals = ratios, regression, residuals
        self._targets, self._subsampling = targets, subsampling
        self._outcomes = residuals.copy()
        self._clusters: list[Array] = []
        self._sums: list[list[Array]] = [[] for _ in targets]
        # For each target, the change in its summed estimand as each fitted parameter of its policy moves.
        self._changes = [
            np.zeros((len(each.policy.perturbations()), *self._shape(each.policy))) for each in self._targets
        ]

    def _shape(self, policy: Policy) -> tuple[int, ...]:
        return len(policy.grid), 3, len(self._ratios), 3, self._residuals.shape[1]

    def add(self, scored: ScoredBatch) -> None:
        batch, factors = scored.batch, _Factors.of(scored.batch, self._ratios)
        positions = self._regression.positions(batch.rows)
        residuals = factors.on_residuals[..., None] * self._residuals[positions][:, :, None, None, :]
        residuals = residuals.reshape(*positions.shape, -1)
        self._clusters.append(batch.clusters)
        for sums, target, weights, bound in zip(
            self._sums, self._targets, scored.weights, scored.log_bounds, strict=True
        ):
            correction = weights.sums(residuals, np.exp(weights.log_scale - bound))
            sums.append(correction.reshape(-1, *self._shape(target.policy)))

        policies = dict.fromkeys(each.policy for each in self._targets)
        tables, first = {each: _Tables.of(each, batch, self._subsampling) for each in policies}, 0
        peers = batch.treatment.sum(axis=1, keepdims=True) - batch.treatment
        for means in self._regression.means(batch):
            columns, first = slice(first, first + means.shape[-1]), first + means.shape[-1]
            self._outcomes[positions, columns] += means[*np.indices(peers.shape), batch.treatment, peers]
            step = max(_NUMBERS // (3 * means.size), 1)
            for start in range(0, len(self._ratios), step):
                self._add_regression(batch, means, factors, tables, slice(start, start + step), columns)

    def _add_regression(
        self,
        batch: ClusterBatch,
        means: Array,
        factors: "_Factors",
        tables: "dict[Policy, _Tables]",
        ratios: slice,
        columns: slice,
    ) -> None:
        has_phi, cells = any(each.with_phi for each in tables.values()), np.s_[..., ratios, :, columns]
        for average in dict.fromkeys(each.average for each in self._targets):
            weighted = means * average.weight[batch.rows][:, :, None, None, None]
            on_w = factors.adjust(weighted, factors.observed, ratios)
            on_phi = factors.adjust(weighted, factors.marginal, ratios) if has_phi else on_w
            for target, sums, changes in zip(self._targets, self._sums, self._changes, strict=True):
                if target.average is not average:
                    continue
                own, total = tables[target.policy], sums[-1][cells]
                if own.with_phi is None:
                    found = own.w.apply(on_w).reshape(total.shape)
                else:
                    found = (own.w.apply(on_w - on_phi) + own.with_phi.apply(on_phi)).reshape(total.shape)
                total += found
                if own.moved:
                    at_fit = own.w.apply(on_w).sum(axis=0)
                    moved = np.array([each.apply(on_w).sum(axis=0) - at_fit for each in own.moved])
                    changes[cells] += moved.reshape(len(moved), *total.shape[1:])

    def finish(self, people: Array, treatment: Propensity) -> ConfoundedFold:
        """Adds the delta-method term of a policy with fitted parameters, as the ordinary scores do."""
        fold = self._regression.clusters
        for target, pieces, changes in zip(self._targets, self._sums, self._changes, strict=True):
            for each, change in zip(target.policy.perturbations(), changes, strict=True):
                influence = (each.influence - each.influence[fold].mean(axis=0)) / (each.step * len(fold))
                for clusters, sums in zip(self._clusters, pieces, strict=True):
                    sums += influence[clusters, :, None, None, None, None] * change
        return ConfoundedFold(self._clusters, self._sums, people, self._outcomes, treatment)


@dataclass(frozen=True)
class _Tables:
    w: PolicyTables
    with_phi: PolicyTables | None  # the ordinary score's tables, if they are not just those of w
    moved: list[PolicyTables]  # w under each of the policy's perturbations

    @classmethod
    def of(cls, policy: Policy, batch: ClusterBatch, subsampling: Subsampling) -> "_Tables":
        tables = policy.tables(batch, subsampling)
        moved = [each.policy.own_tables(batch) for each in policy.perturbations()]
        if isinstance(policy, CountPolicy) and (subsampling.draws or tables.parts[1:]):
            return cls(policy.own_tables(batch), tables, moved)
        return cls(PolicyTables(tables.parts[:1], tables.counts), tables if tables.parts[1:] else None, moved)


@dataclass(frozen=True)
class _Factors:
    """The last two axes are (cluster ratios, coefficients). Each factor is multiplied by `person`."""

    by_exposure: Array  # 1 / E[cluster^z | t + k], as (clusters, 1, t, k, cluster ratios, 1)
    observed: Array  # rho(A) / person^t, as (clusters, people, t, ...)
    marginal: Array  # C_j / person^t, likewise
    on_residuals: Array  # C_j / rho(A), as (clusters, people, ...)

    @classmethod
    def of(cls, batch: ClusterBatch, ratios: Array) -> "_Factors":
        by_count, own = _mean_ratio_given_count(batch, ratios), np.arange(2)
        count = own[:, None] + np.arange(batch.size)
        at_observed = by_count[np.arange(len(by_count)), batch.treatment.sum(axis=1)][:, None, :, None]
        observed = at_observed[:, :, None] * _POWERS[1 + batch.treatment[..., None] - own][:, :, :, None, :]
        weighted = np.exp(batch.log_counts)[..., None] * by_count
        by_treatment = (batch.shares.swapaxes(1, 2) @ weighted[:, count]).swapaxes(1, 2)
        marginal = np.einsum("cjsr,tsn->cjtrn", by_treatment, _POWERS[1 + own - own[:, None]])
        on_residuals = marginal[*np.indices(batch.treatment.shape), batch.treatment] / at_observed
        return cls(1 / by_count[:, None, count, :, None], observed, marginal, on_residuals)

    def adjust(self, means: Array, numerator: Array, ratios: slice) -> Array:
        """Means times numerator / rho, with a column for each cluster ratio, coefficient and outcome column."""
        factor = numerator[:, :, :, None, ratios] * self.by_exposure[..., ratios, :]
        shape = means.shape[:-1]
        return np.einsum("...f,...c->...fc", factor.reshape(*shape, -1), means).reshape(*shape, -1)


def _mean_ratio_given_count(batch: ClusterBatch, ratios: Array) -> Array:
    """E[cluster^z | the treated count, covariates], as (clusters, people + 1, cluster ratios)."""
    model = batch.propensity
    nodes, log_weights = intercept_nodes(model.sd, batch.size, model.link)
    if len(nodes) == 1:
        return np.ones((len(batch.clusters), batch.size + 1, len(ratios)))
    # Given its intercept, a cluster is one without any.
    linear = (model.linear[:, None, :] + nodes[:, None]).reshape(-1, batch.size)
    given_node = replace(batch, propensity=Propensity(linear, model.link, 0.0)).log_counts
    log_joint = given_node.reshape(len(batch.clusters), len(nodes), -1).transpose(0, 2, 1) + log_weights
    return np.exp(normalised(log_joint)) @ ratios ** (nodes[:, None] / model.sd)
