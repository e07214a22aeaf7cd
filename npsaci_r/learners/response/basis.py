"""The candidate terms of the additive model."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.features import OWN_TREATMENT, PEER_SHARE
from npsaci_r.learners.treatment.splines import spline_terms

_KNOTS = 48
# The share has a fixed scale. By its own sd, which is tiny in a blocked trial, it would take own treatment's effect.
_SHARE_SCALE = 0.25


class AdditiveBasis:
    """Own treatment; each other feature's line, bowl and rougher shapes; and the lines times own treatment.

    A term is a curve in one feature, tabulated at that feature's knots, times a factor for each own treatment.
    """

    def __init__(self, features: Array, interactions: bool = False) -> None:
        own, others = features[:, OWN_TREATMENT].astype(np.intp), features[:, PEER_SHARE:]
        self.knots = np.array([_knots(values) for values in others.T])
        self.knots[0] = np.linspace(0, 1, _KNOTS)
        plain, contrast = np.ones(2), 2 * (np.arange(2) - own.mean())
        # Each entry: the feature, the term's values, its values at the knots, its factors and its roughness.
        terms = [(0, np.ones(len(own)), np.ones(_KNOTS), contrast, 0)]
        for index, values in enumerate(others.T):
            points = np.concatenate([values, self.knots[index]])
            shapes = _shapes(points, len(values))
            if index == 0:
                shapes[:1] = [(points - values.mean()) / _SHARE_SCALE]
            for rank, shape in enumerate(shapes):
                terms.append((index, shape[:-_KNOTS], shape[-_KNOTS:], plain, rank))
                if rank == 0:
                    roughness = 0 if interactions else 1 if index == 0 else 2
                    terms.append((index, shape[:-_KNOTS], shape[-_KNOTS:], contrast, roughness))
        feature, columns, tables, factors, ranks = zip(*terms, strict=True)
        self.values = np.array([each * by[own] for each, by in zip(columns, factors, strict=True)], dtype=np.float32).T
        self.feature, self.roughness = np.array(feature), np.array(ranks)
        self._tables, self._factors = np.array(tables), np.array(factors)

    def curves(self, chosen: Array, coefficients: Array) -> Array:
        """The sum of the chosen terms as (own treatment, features, knots)."""
        curves = np.zeros((len(self.knots), 2, _KNOTS))
        scaled = coefficients[:, None] * self._factors[chosen]
        np.add.at(curves, self.feature[chosen], scaled[:, :, None] * self._tables[chosen][:, None, :])
        return np.ascontiguousarray(curves.transpose(1, 0, 2))


def _knots(values: Array) -> Array:
    """The values themselves if few; else quantiles for the bulk, and an even grid for the tails."""
    ordered = np.sort(values)
    knots = np.unique(ordered)
    if len(knots) > _KNOTS:
        even = np.linspace(0, 1, _KNOTS // 2)
        knots = np.union1d(ordered[(even * (len(values) - 1)).astype(int)], knots[0] + even[1:-1] * np.ptp(knots))
    return np.concatenate([knots, np.full(_KNOTS - len(knots), knots[-1])])


def _shapes(points: Array, rows: int) -> list[Array]:
    low, spread = points[:rows].min(), np.ptp(points[:rows])
    if spread == 0:
        return []
    # Values that differ by rounding alone, as peers' means do, must not become separate knots of a spline.
    shapes, _ = spline_terms(np.round((points[:, None] - low) / spread, 6), rows)
    return list(shapes.T)
