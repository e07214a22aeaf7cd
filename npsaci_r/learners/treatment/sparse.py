"""A sparse model of treatment: a few spline shapes, steps and two-way rules, chosen forwards and refitted unshrunk.

Shrinking a confounder's effect leaves confounding behind, so this member of the stack selects and never shrinks.
"""

import numpy as np
from sklearn.linear_model import LogisticRegression

from npsaci_r.arrays import Array, group_sums
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.treatment.splines import spline_terms

_CUTS = 15
_MOST_TERMS = 60
_MOST_PAIRED_STEPS = 120
_LEAST_RULE_ROWS = 20


class SparseModel:
    def __init__(self, data: TreatmentData) -> None:
        self._data = data
        features = np.vstack([data.features, data.new_features])
        self._shapes, roughness = spline_terms(features, len(data.features))
        self._steps = _step_terms(features, len(data.features))
        # A term must explain more, in chi-squared, than chance would among the candidates of its kind.
        step_costs = np.full(self._steps.shape[1], 2 * np.log(self._steps.shape[1] + 1) + 2)
        self._costs = np.concatenate([np.log(len(data.features)) + 1.5 * roughness, step_costs])

    def probabilities(self, clusters: Array) -> Array:
        """Train on the masked clusters; predict the other training rows, then the new rows."""
        rows = np.append(np.repeat(clusters, self._data.sizes), np.zeros(len(self._data.new_features), dtype=bool))
        treatment = self._data.treatment[rows[: len(self._data.treatment)]]
        terms = self._choose_terms(rows, treatment, self._data.sizes[clusters])
        if not terms:
            return np.full((~rows).sum(), treatment.mean())
        design = np.column_stack(terms).astype(float)
        # Counting each row ten times leaves a tenth of the default penalty, whose argument differs between versions.
        model = LogisticRegression(solver="newton-cholesky").fit(design[rows], treatment, np.full(len(treatment), 10.0))
        return model.predict_proba(design[~rows])[:, 1]

    def _choose_terms(self, rows: Array, treatment: Array, sizes: Array) -> list[Array]:
        """Forward selection by generalised least squares."""
        whiten = _Whitening(treatment, sizes)
        steps = self._steps[rows]
        candidates = whiten(np.hstack([self._shapes[rows], steps], dtype=np.float32))
        lengths = np.einsum("ij,ij->j", candidates, candidates, dtype=float)
        least_lengths = 1e-3 * lengths + 1e-6
        residual, basis = whiten(treatment[:, None].astype(float))[:, 0], np.empty((len(treatment), 0))
        chosen: list[Array] = []
        rules = _Rules(steps, residual @ candidates[:, -steps.shape[1] :] / np.sqrt(lengths[-steps.shape[1] :] + 1e-9))
        while len(chosen) < _MOST_TERMS and (variance := residual @ residual / len(residual)) > 1e-6:
            explained = (residual.astype(np.float32) @ candidates) ** 2 / np.maximum(lengths, least_lengths) / variance
            gains = np.where(lengths > least_lengths, explained - self._costs, -np.inf)
            best, shapes = int(gains.argmax()), self._shapes.shape[1]
            options = [(self._shapes[:, best] if best < shapes else self._steps[:, best - shapes], self._costs[best])]
            options += [(rule, rules.cost) for rule in rules.best(whiten.transposed(residual), self._steps)]

            directions = whiten(np.column_stack([term[rows] for term, _ in options]).astype(float))
            directions -= basis @ (basis.T @ directions)
            directions /= np.sqrt(np.maximum((directions**2).sum(axis=0), 1e-3))
            gains = (residual @ directions) ** 2 / variance - [cost for _, cost in options]
            if gains.max() <= 0:
                break
            direction = directions[:, gains.argmax()]
            chosen.append(options[gains.argmax()][0])
            basis, residual = np.column_stack([basis, direction]), residual - (residual @ direction) * direction
            lengths -= (direction.astype(np.float32) @ candidates) ** 2
        return chosen


def _step_terms(features: Array, training_rows: int) -> Array:
    """Indicators of exceeding each feature's quantiles."""
    steps = []
    for values in features.T:
        training = np.sort(values[:training_rows])
        cuts = np.unique(training[np.arange(_CUTS + 1) * training_rows // (_CUTS + 1)])
        steps.append(values[:, None] > cuts[np.searchsorted(training, cuts, side="right") < training_rows])
    return np.hstack(steps)


class _Rules:
    """Products of two steps, each up or down, searched all at once through a matrix product."""

    def __init__(self, steps: Array, promise: Array) -> None:
        self._paired = np.argsort(-np.abs(promise), kind="stable")[:_MOST_PAIRED_STEPS]
        self._steps = steps[:, self._paired].astype(np.float32)
        counts = self._quadrant_sums(np.ones(len(steps), dtype=np.float32))
        spread = counts * (1 - counts / len(steps))
        self._precision = np.where(spread >= _LEAST_RULE_ROWS, 1 / np.maximum(spread, 1), 0)
        self.cost = 2 * np.log(2 * len(self._paired) ** 2 + 1)

    def _quadrant_sums(self, values: Array) -> Array:
        both = self._steps.T @ (self._steps * values[:, None])
        one = np.diag(both)
        return np.array([both, one[:, None] - both, values.sum() - one[:, None] - one + both])

    def best(self, residual: Array, all_steps: Array) -> list[Array]:
        """For each kind of quadrant, the rule most correlated with the residual."""
        gains = self._quadrant_sums(residual.astype(np.float32)) ** 2 * self._precision
        rules = []
        for (first_up, second_up), gain in zip(((True, True), (True, False), (False, False)), gains, strict=True):
            first, second = self._paired[list(np.unravel_index(gain.argmax(), gain.shape))]
            rules.append((all_steps[:, first] == first_up) & (all_steps[:, second] == second_up))
        return rules


class _Whitening:
    """Removes the mean and an exchangeable correlation within clusters, estimated from the treatments.

    Without it, cluster-level terms would be chosen for mimicking the random intercepts.
    """

    def __init__(self, treatment: Array, sizes: Array) -> None:
        centred = treatment - treatment.mean()
        sums, squares = group_sums(centred, sizes), centred @ centred
        pairs = max((sizes * (sizes - 1)).sum(), 1)
        correlation = np.clip((sums @ sums - squares) / pairs / (squares / len(centred)), 0, 0.9)
        kept = np.sqrt((1 - correlation) / (1 + (sizes - 1) * correlation))
        self._sizes, self._removed = sizes, ((1 - kept) / sizes)[:, None]
        self._mean_weights = (kept**2 / (kept**2 @ sizes))[None, :]

    def __call__(self, columns: Array) -> Array:
        sums = group_sums(columns, self._sizes)
        mean = self._mean_weights @ sums
        shift = mean + self._removed * (sums - self._sizes[:, None] * mean)
        return columns - np.repeat(shift.astype(columns.dtype), self._sizes, axis=0)

    def transposed(self, residual: Array) -> Array:
        """The vector whose product with a raw term equals the residual's with the whitened term."""
        return residual - np.repeat(self._removed[:, 0] * group_sums(residual, self._sizes), self._sizes)
