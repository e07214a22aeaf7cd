"""The weights of a stack: least squares on the simplex, from its members' held-out errors."""

import itertools

import numpy as np

from npsaci_r.arrays import Array

_LEAST_Z = 2.0


def convex_weights(errors: Array, clusters: Array) -> Array:
    """Least squares on the simplex, for errors as (members, rows, times), less the members that lack evidence."""
    by_row = np.einsum("art,brt->abr", errors, errors).reshape(-1, len(clusters))
    by_cluster = np.array([np.bincount(clusters, each) for each in by_row]).reshape(len(errors), len(errors), -1)
    products, members = by_cluster.sum(axis=2), list(range(len(errors)))
    while True:
        weights = on_simplex(products, members)
        z = {}
        for member in members[1:]:
            if weights[member] > 0:
                without = on_simplex(products, [each for each in members if each != member])
                # Each cluster's slope of the loss along the way to this member, at the start and at the end.
                start, end = (np.einsum("a,b,abc->c", weights - without, at, by_cluster) for at in (without, weights))
                z[member] = -start.sum() / max(end.std() * np.sqrt(len(end)), 1e-9 * products[0, 0], 1e-300)
        if not z or min(z.values()) >= _LEAST_Z:
            return weights
        members.remove(min(z, key=z.__getitem__))


def on_simplex(products: Array, members: list[int]) -> Array:
    """The weights w that minimise w @ products @ w, sought on each face. Ties go to fewer members."""
    best, least = np.eye(len(products))[members[0]], products[members[0], members[0]]
    for count in range(1, len(members) + 1):
        for first, *rest in itertools.combinations(members, count):
            weights = np.zeros(len(products))
            gaps = products[rest] - products[first]
            weights[rest] = np.linalg.lstsq(gaps[:, rest] - gaps[:, [first]], -gaps[:, first])[0] if rest else []
            weights[first] = 1 - weights.sum()
            if weights.min() >= 0 and (loss := weights @ products @ weights) < least * (1 - 1e-10):
                best, least = weights, loss
    return best
