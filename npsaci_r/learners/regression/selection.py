"""Choosing a few lines, curves, steps, products and two-way rules that explain a response.

Each round shortlists terms by their raw correlation with the residuals, then adds and drops them by exact statistics.
With a second response, the guide, this is double selection: what predicts both treatment and outcome is a confounder,
so each response needs to show less evidence for it.
"""

from functools import cached_property

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.learners.regression.candidates import (
    ALONE,
    BOWL,
    LINE,
    SHAPES,
    Candidates,
    alone,
    features_of,
    histograms,
)
from npsaci_r.learners.regression.evidence import Evidence, cluster_sums
from npsaci_r.learners.regression.rules import best_rules

_ROUNDS = 5
_PAIRED_FEATURES = 9
_SHORTLIST = {"lines": 20, "curves": 8, "steps": 6, "products": 4, "rules": 8}
_GUIDE_COST = 3.5  # what a second degree of freedom adds to a chi-squared threshold near 20
_LEAST_EVIDENCE = 2.0  # the chi-squared that the response itself must show, whatever the guide says


def select_terms(
    candidates: Candidates, response: Array, clusters: Array, most: int, given: Array, guide: Array | None = None
) -> Array:
    """The `given` terms, then at most `most` others. The guide has no say on the features of given terms."""
    if not most:
        return given
    clusters = np.unique(clusters, return_inverse=True)[1]
    search = _Search(candidates, response, clusters, given, guide)
    chosen = given
    for _ in range(_ROUNDS):
        before, chosen = chosen, search.improve(chosen, most)
        if np.array_equal(before, chosen):
            break
    return chosen


class _Search:
    def __init__(
        self, candidates: Candidates, response: Array, clusters: Array, given: Array, guide: Array | None
    ) -> None:
        self._candidates, self._clusters, self._given = candidates, clusters, given
        self._evidence = [Evidence(each, clusters) for each in (response, guide) if each is not None]
        count, rows = candidates.bins.shape
        self._guided = np.append(~features_of(given, count), True)  # the last stands for ALONE
        self._line_sums = cluster_sums(candidates.values(alone(np.arange(count))), clusters)
        # A score is far from normal in a few rows of a rare or skewed response.
        centred = response - response.mean()
        self._least_rows = max(20.0, 5 * np.mean(centred**4) / max(centred.var() ** 2, 1e-300))
        totals = candidates.sums(candidates.counts)
        lengths = candidates.sums(candidates.counts, power=2) - totals**2 / rows
        lengths[:, SHAPES:] *= (np.minimum(totals, rows - totals)[:, SHAPES:] >= self._least_rows) & (
            candidates.counts > 0
        )
        self._lengths = np.where(lengths > 1e-6, lengths, np.inf)
        self._paired: Array | None = None
        if len(given):
            self._fit(given, 0)

    def improve(self, chosen: Array, most: int) -> Array:
        pool = np.array(list(dict.fromkeys(map(tuple, np.vstack([chosen, *self._shortlist(chosen)]).tolist()))))
        return self._fit(pool.reshape(-1, 4).astype(np.int64), most, len(chosen))

    def _shortlist(self, chosen: Array) -> list[Array]:
        candidates, count = self._candidates, len(self._candidates.bins)
        scores, scales = np.zeros((2, len(self._clusters))), np.zeros((count, 2))
        for index, each in enumerate(self._evidence):
            scores[index], scales[:, index] = each.scores, 1 / each.share_kept(self._line_sums)
        scales[:, 1] *= self._guided[:-1]
        # Terms in use hide part of any other term on their features from a raw correlation.
        favour = 1.0 + features_of(chosen, count)
        single = sum(
            candidates.sums(histograms(candidates.bins, each)) ** 2 * scale[:, None]
            for each, scale in zip(scores[: len(self._evidence)], scales.T, strict=False)
        )
        single *= favour[:, None] / self._lengths
        best_step = single[:, SHAPES:].max(axis=1) / favour
        single[candidates.distinct < 3, BOWL:] = 0

        features = np.arange(count)
        curves, steps = single[:, BOWL:SHAPES], single[:, SHAPES:]
        found = {
            "lines": (alone(features), single[:, LINE]),
            "curves": (alone(np.repeat(features, SHAPES - 1), np.tile(np.arange(BOWL, SHAPES), count)), curves.ravel()),
            "steps": (alone(features, SHAPES + steps.argmax(axis=1)), steps.max(axis=1)),
        }
        if self._paired is None:
            promise = np.where(self._guided[:-1], single.max(axis=1), np.inf)
            self._paired = np.sort(np.argsort(-promise, kind="stable")[:_PAIRED_FEATURES])
        pairs = self._paired[np.column_stack(np.triu_indices(len(self._paired), 1))]
        pair_scales = scales[pairs].min(axis=1) * favour[pairs].mean(axis=1)[:, None]
        rules, gains = best_rules(candidates.coarse_bins, scores, pairs, pair_scales, self._least_rows)
        # One strong step makes a strong rule with any other feature, so rules rank by what they add to it.
        found["rules"] = rules, gains - best_step[pairs].max(axis=1)
        found["products"] = self._products(scores, scales)
        lists = [candidates.near(chosen)]
        for kind, (terms, gains) in found.items():
            best = np.argsort(-gains, kind="stable")[: _SHORTLIST[kind]]
            lists.append(terms[best[gains[best] > 0.5]])
        return lists

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """The paired features' lines and bowls, their values, and the squared lengths of their centred products."""
        paired = self._paired
        assert paired is not None
        factors = np.vstack([alone(paired), alone(paired[self._candidates.distinct[paired] > 2], BOWL)])
        values = self._candidates.values(factors)
        squares = values**2
        return factors, values, squares @ squares.T - (values @ values.T) ** 2 / values.shape[1]

    def _products(self, scores: Array, scales: Array) -> tuple[Array, Array]:
        factors, values, lengths = self._factors
        feature, gains = factors[:, 0], np.zeros(lengths.shape)
        for each, scale in zip(scores[: len(self._evidence)], scales.T, strict=False):
            gains += ((values * each) @ values.T) ** 2 * np.minimum.outer(scale[feature], scale[feature])
        first, second = np.nonzero((feature[:, None] < feature) & (lengths > 1e-6))
        return np.hstack([factors[first, :2], factors[second, :2]]), gains[first, second] / lengths[first, second]

    def _costs(self, pool: Array) -> Array:
        """A term must explain more, in chi-squared, than chance would among the candidates of its kind."""
        # Neighbouring cuts are nearly the same, so they count for less than their number.
        cuts = np.clip(self._candidates.distinct - 1, 0, 16)
        paired = cuts[self._paired] if self._paired is not None else cuts[:0]
        rivals_by_kind = [
            len(cuts) + 4,  # lines
            6 * (cuts > 1).sum() + 8,  # curves
            cuts.sum() + 8,  # steps
            2 * len(paired) ** 2 + 16,  # products
            (paired.sum() ** 2 - paired @ paired) / 2 + 32,  # rules
        ]
        is_step = pool[:, 1] >= SHAPES
        kind_if_single = np.where(is_step, 2, np.where(pool[:, 1] == LINE, 0, 1))
        kind = np.where(pool[:, 2] == ALONE, kind_if_single, np.where(is_step, 4, 3))
        return (2 * np.log(rivals_by_kind) + 2)[kind]

    def _fit(self, pool: Array, most: int, in_use: int | None = None) -> Array:
        """Stepwise regression on a pool that starts with the terms in use."""
        values = self._candidates.values(np.vstack([alone(np.array([ALONE])), pool]))  # the constant comes first
        products, sums = values @ values.T, cluster_sums(values, self._clusters)
        guided = np.append(True, self._guided[pool[:, ::2]].all(axis=1))
        costs, fixed = np.append(0, self._costs(pool)), 1 + len(self._given)
        main, *guides = self._evidence
        for each in self._evidence:
            each.consider(values, products, sums)

        def switch(term: int) -> None:
            main.switch(term)
            for guide in guides:
                if guided[term] and guide.used[term] != main.used[term]:
                    guide.switch(term)

        for term in range(1 + (len(pool) if in_use is None else in_use)):
            switch(term)
        for _ in range(3 * most):
            free = fixed + np.flatnonzero(main.used[fixed:])
            statistics = main.chi_squared(free)
            gains = statistics - costs
            for guide in guides:
                gains += np.maximum(guide.chi_squared(free) - _GUIDE_COST, 0) * guided
            gains[statistics < _LEAST_EVIDENCE] = -1
            # Row 0 of the moves adds a term, and the others put it in the place of one in use.
            losses = np.append(0 if len(free) < most else np.inf, gains[0, free])
            moves = np.where(main.used, -np.inf, gains) - losses[:, None]
            moves[:, :fixed] = -np.inf
            out, into = np.unravel_index(moves.argmax(), moves.shape)
            if losses.min() < -0.5:
                switch(free[losses.argmin() - 1])
            elif moves[out, into] > 0.5:
                for term in (*free[out - 1 : out if out else 0], int(into)):
                    switch(term)
            else:
                break
        for each in self._evidence:
            each.settle(values)
        return np.vstack([self._given, pool[fixed - 1 :][main.used[fixed:]]])
