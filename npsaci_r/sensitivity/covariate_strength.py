"""The confounding ratios that each measured covariate would bring about, had it not been measured.

Two additive working models give a covariate's part in the log mean outcome and in the treatment model's predictor.
What the other covariates can stand in for is taken out of both. Then

    log person  = the outcome part's slope on treatment, within clusters and given the other covariates;
    log cluster = its slope on keenness, which now holds the treatment part too, times the sd of that keenness.
"""

import numpy as np
from scipy import optimize

from npsaci_r.arrays import Array, group_sums, starts_of
from npsaci_r.data.cohort import Cohort, Covariate

_RIDGE = 1.0  # worth one event; it keeps finite the coefficient of a level without any
_COLLINEAR = 1e-9


def covariate_strength(
    cohort: Cohort, among: Array, outcomes: Array, linear: Array, sd: float
) -> dict[str, tuple[Array, Array]]:
    """Each covariate's person and cluster ratio for each outcome column, from the people that `among` marks."""
    names = list(dict.fromkeys([*cohort.roles["event"], *cohort.roles["treatment"]]))
    if not names:
        return {}
    blocks = [_basis(cohort.covariates[name], among) for name in names]
    terms, starts = np.hstack(blocks), starts_of(np.array([each.shape[1] for each in blocks]))
    own, share = cohort.treatment[among], cohort.peer_share[among]
    exposure = _standardised(np.column_stack([own, share, own * share]))
    on_outcome = _log_linear(np.hstack([terms, exposure]), outcomes[among])[: terms.shape[1]]

    sizes = group_sums(among.astype(int), cohort.sizes)
    sizes, total = sizes[sizes > 0], terms.T @ terms
    with_own = np.column_stack([terms, own])
    sums = group_sums(with_own, sizes)
    within = with_own.T @ with_own - sums.T @ (sums / sizes[:, None])
    # Products of two different members leave out what is shared by chance alone.
    pair_weight = np.where(sizes > 1, 1 / np.maximum(sizes - 1, 1), 0.0) / max(sizes[sizes > 1].sum(), 1)
    between = sums.T @ (sums * pair_weight[:, None]) - with_own.T @ (with_own * pair_weight.repeat(sizes)[:, None])
    between = between[:-1, :-1]
    on_treatment = _solve(total, terms.T @ linear[among])

    found = {}
    for name, first, end in zip(names, starts[:-1], starts[1:], strict=True):
        block, others = np.arange(first, end), np.r_[:first, end : terms.shape[1]]
        given = np.append(others, -1)
        slopes = _solve(within[np.ix_(given, given)], within[np.ix_(given, block)])[-1]
        unexplained = np.eye(len(total))[:, block]
        unexplained[others] = -_solve(total[np.ix_(others, others)], total[np.ix_(others, block)])
        shared = unexplained.T @ between @ unexplained @ on_treatment[block]
        keenness = np.sqrt(sd**2 + max(shared @ on_treatment[block], 0)) or np.inf
        found[name] = np.exp(slopes @ on_outcome[block]), np.exp(shared @ on_outcome[block] / keenness)
    return found


def _basis(covariate: Covariate, among: Array) -> Array:
    """Indicators of levels, or a line that may bend at the tertiles; and an indicator of a missing value."""
    encoded = covariate.encoded[among]
    missing: Array = np.isnan(encoded[:, 0])
    if missing.all():
        return np.empty((len(encoded), 0))
    encoded = np.where(missing[:, None], encoded[~missing].mean(axis=0), encoded)
    if encoded.shape[1] == 1 and len(np.unique(encoded)) > 3:
        low, *knots, high = np.quantile(encoded, [0.005, 1 / 3, 2 / 3, 0.995])
        encoded = np.maximum(np.minimum(encoded, high), np.unique([low, *knots]))
    return _standardised(np.column_stack([encoded, missing]))


def _standardised(columns: Array) -> Array:
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _solve(gram: Array, right: Array) -> Array:
    return np.linalg.pinv(gram, _COLLINEAR, hermitian=True) @ right


def _log_linear(terms: Array, outcomes: Array) -> Array:
    """Quasi-Poisson slopes as (terms, columns), missing where the mean is 0. Outcomes may dip below 0 by noise."""
    slopes, means = np.full((terms.shape[1], outcomes.shape[1]), np.nan), outcomes.mean(axis=0)
    if not (positive := means > 1e-12 * np.abs(outcomes).max(axis=0)).any():
        return slopes
    relative = outcomes[:, positive] / means[positive]
    # In uncorrelated terms, one search for all the columns ends in a few steps.
    spread, axes = np.linalg.eigh(terms.T @ terms / len(terms))
    whitening = axes[:, spread > _COLLINEAR] / np.sqrt(spread[spread > _COLLINEAR])
    design = np.column_stack([np.ones(len(terms)), terms @ whitening])
    penalty = _RIDGE * relative.var(axis=0) / len(terms)

    def loss(flat: Array) -> tuple[float, Array]:
        coefficients = flat.reshape(design.shape[1], -1)
        linear = design @ coefficients
        fitted = np.exp(np.minimum(linear, 50))
        value = (fitted - relative * linear).sum() / len(terms) + (penalty * coefficients**2).sum() / 2
        return value, (design.T @ (fitted - relative) / len(terms) + penalty * coefficients).ravel()

    fit = optimize.minimize(loss, np.zeros(design.shape[1] * relative.shape[1]), jac=True, method="L-BFGS-B")
    slopes[:, positive] = whitening @ fit.x.reshape(design.shape[1], -1)[1:]
    return slopes
