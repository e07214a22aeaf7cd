"""A sparse additive spline model of treatment: the smooth half of the native stack."""

import warnings

import numpy as np
from scipy import interpolate, linalg
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, lars_path_gram

from npsaci_r.arrays import Array, group_sums

_KNOT_QUANTILES = (0.01, 0.25, 0.5, 0.75, 0.99)
_MOST_TERMS = 100


def spline_terms(features: Array, new_features: Array) -> tuple[Array, Array, Array]:
    """Standardised terms for both sets of rows, and each term's rank in roughness within its feature.

    A feature's natural cubic splines are rotated into uncorrelated shapes of increasing roughness: a line, a bowl,
    an S and so on. A smooth effect then needs few terms.
    """
    both = np.vstack([features, new_features])
    terms, ranks = [], []
    for values, training in zip(both.T, features.T, strict=True):
        if np.ptp(training) == 0:
            continue
        values = np.clip(values, training.min(), training.max())
        knots = np.unique(np.quantile(training, _KNOT_QUANTILES, method="nearest"))
        shapes = values[:, None] if len(knots) < 3 else _shapes(values, knots, len(features))
        shapes = shapes - shapes[: len(features)].mean(axis=0)
        terms.append(shapes / shapes[: len(features)].std(axis=0))
        ranks.extend(range(shapes.shape[1]))
    matrix = np.hstack([np.empty((len(both), 0)), *terms])
    return matrix[: len(features)], matrix[len(features) :], np.array(ranks)


def _shapes(values: Array, knots: Array, training_rows: int) -> Array:
    values, knots = (values - knots[0]) / np.ptp(knots), (knots - knots[0]) / np.ptp(knots)
    spline = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(values, 0, 1)
    basis = spline(inside) + (values - inside)[:, None] * spline(inside, 1)
    bends = spline(np.linspace(0, 1, 50), 2)
    _, rotation = linalg.eigh(bends.T @ bends, basis[:training_rows].T @ basis[:training_rows])
    # The two shapes without any bend span the constant and the line.
    return np.column_stack([values, basis @ rotation[:, 2:]])


def additive_probabilities(terms: Array, ranks: Array, treatment: Array, sizes: Array, new_terms: Array) -> Array:
    """Choose terms with the lasso, then refit them by logistic regression so that their effects are not shrunk."""
    chosen = _choose_terms(terms, ranks, treatment, sizes)
    if len(chosen) == 0:
        return np.full(len(new_terms), treatment.mean())
    model = LogisticRegression(solver="newton-cholesky").fit(terms[:, chosen], treatment)
    return model.predict_proba(new_terms[:, chosen])[:, 1]


def _choose_terms(terms: Array, ranks: Array, treatment: Array, sizes: Array) -> Array:
    """The first terms to enter the lasso path, as many as BIC keeps. Rougher shapes enter later."""
    if terms.shape[1] == 0:
        return np.empty(0, dtype=int)
    products = _decorrelated_products(np.column_stack([terms, treatment]), sizes)
    gram, cross, total = products[:-1, :-1], products[:-1, -1], products[-1, -1]
    scale = 1 / (np.sqrt(np.maximum(np.diag(gram), 1e-8 * len(terms))) * (1 + 0.15 * ranks))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the path drops collinear terms, which is what we want
        _, entered, _ = lars_path_gram(
            cross * scale, gram * np.outer(scale, scale), n_samples=1, max_iter=_MOST_TERMS, method="lar"
        )
    entered = np.array(entered, dtype=int)
    root = linalg.cholesky(gram[np.ix_(entered, entered)] + 1e-6 * np.eye(len(entered)), lower=True)
    explained = np.cumsum(np.append(0, linalg.solve_triangular(root, cross[entered], lower=True) ** 2))
    rows = len(treatment)
    criterion = rows * np.log(np.maximum(1 - explained / total, 1e-12)) + np.log(rows) * np.arange(len(explained))
    return entered[: criterion.argmin()]


def _decorrelated_products(columns: Array, sizes: Array) -> Array:
    """Generalised least squares cross-products under an exchangeable correlation, estimated from the last column.

    Without this, cluster-level terms would be chosen for mimicking the random intercepts.
    """
    centred = columns - columns.mean(axis=0)
    sums = group_sums(centred, sizes)
    squares = centred[:, -1] @ centred[:, -1]
    pairs = max((sizes * (sizes - 1)).sum(), 1)
    correlation = np.clip((sums[:, -1] @ sums[:, -1] - squares) / pairs / (squares / len(columns)), 0, 0.9)
    shrink = correlation / (1 + (sizes - 1) * correlation)
    products = centred.T @ centred - (sums * shrink[:, None]).T @ sums
    weighted_sum = (1 - shrink * sizes) @ sums
    return products - np.outer(weighted_sum, weighted_sum) / ((1 - shrink * sizes) @ sizes)
