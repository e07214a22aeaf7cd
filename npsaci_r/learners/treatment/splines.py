"""Smooth candidate terms for the sparse treatment model."""

import numpy as np
from scipy import interpolate, linalg

from npsaci_r.arrays import Array

_KNOT_QUANTILES = (0.01, 0.25, 0.5, 0.75, 0.99)


def spline_terms(features: Array, training_rows: int) -> tuple[Array, Array]:
    """Terms standardised on the first `training_rows`, and each term's rank in roughness within its feature.

    A feature's natural cubic splines are rotated into uncorrelated shapes of increasing roughness: a line, a bowl,
    an S and so on. A smooth effect then needs few terms.
    """
    terms = []
    for values in features.T:
        training = values[:training_rows]
        values = np.clip(values, training.min(), training.max())
        knots = np.unique(np.quantile(training, _KNOT_QUANTILES, method="nearest"))
        shapes = values[:, None] if len(knots) < 3 else _shapes(values, knots, training_rows)
        shapes = shapes - shapes[:training_rows].mean(axis=0)
        terms.append(shapes / shapes[:training_rows].std(axis=0))
    return np.hstack(terms, dtype=np.float32), np.concatenate([np.arange(each.shape[1]) for each in terms])


def _shapes(values: Array, knots: Array, training_rows: int) -> Array:
    values, knots = (values - knots[0]) / np.ptp(knots), (knots - knots[0]) / np.ptp(knots)
    spline = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(values, 0, 1)
    basis = spline(inside) + (values - inside)[:, None] * spline(inside, 1)
    bends = spline(np.linspace(0, 1, 50), 2)
    _, rotation = linalg.eigh(bends.T @ bends, basis[:training_rows].T @ basis[:training_rows])
    # The two shapes without any bend span the constant and the line.
    return np.column_stack([values, basis @ rotation[:, 2:]])
