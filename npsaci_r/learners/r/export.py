"""A randomForestSRC forest as the package's arrays."""

import numpy as np

from npsaci_r.arrays import Array, starts_of
from npsaci_r.learners.models import Forest
from npsaci_r.text import Text

_TOLERANCE = 1e-8


class ForestLayoutError(RuntimeError):
    def __init__(self, symptom: str) -> None:
        super().__init__(
            Text(
                "the layout of this randomForestSRC forest is not understood ({symptom}). Releases 3.3.0 to 3.6.1 are "
                "known to work; install one of those, or use `learners='native'`.",
                symptom=symptom,
            )
        )


def export_forest(fit: dict[str, Array], checked_rows: Array) -> Forest:
    """The forest that `fit_forest` returned, once it has reproduced R's predictions for `checked_rows`."""
    # A tree that rfsrc rejected has no leaves, and one node to hold its place.
    leaf_count, times = fit["leaf_count"].astype(np.int64), fit["times"]
    node_count = np.maximum(2 * leaf_count - 1, 1)
    if any(len(fit[name]) != node_count.sum() for name in ("tree", "leaf", "feature", "threshold")):
        raise ForestLayoutError("its nodes do not match its leaf counts")
    if not leaf_count.any() or len(fit["survival"]) != leaf_count.sum() * len(times):
        raise ForestLayoutError("its leaves do not each hold a survival curve")
    tree = np.repeat(np.arange(len(leaf_count)), node_count)
    real = leaf_count[tree] > 0
    tree, feature, leaf = tree[real], fit["feature"][real].astype(np.int64) - 1, fit["leaf"][real].astype(np.int64) - 1
    is_leaf = feature < 0
    if feature.max() >= checked_rows.shape[1] or ((leaf < 0) | (leaf >= leaf_count[tree]))[is_leaf].any():
        raise ForestLayoutError("its nodes refer to features or leaves that do not exist")

    roots = np.flatnonzero(np.diff(tree, prepend=-1))
    target = np.where(is_leaf, starts_of(leaf_count)[tree] + leaf, _right_children(is_leaf, roots))
    survival = fit["survival"].reshape(-1, len(times))
    forest = Forest(times, roots, feature, np.where(is_leaf, 0.0, fit["threshold"][real]), target, survival)

    if len(fit["predicted"]) != len(checked_rows) * len(times):
        raise ForestLayoutError("R's predictions have an unexpected shape")
    gap = np.abs(forest.curves(checked_rows) - fit["predicted"].reshape(len(times), -1).T).max()
    if not gap <= _TOLERANCE:
        raise ForestLayoutError(f"predictions differ from R's own by {gap:.2g}")
    return forest


def _right_children(is_leaf: Array, roots: Array) -> Array:
    """In preorder, the node after a leaf is the right child of the latest split that still lacks one."""
    right = np.zeros(len(is_leaf), dtype=np.int64)
    waiting: list[int] = []
    tree_ends = []
    for node, leaf in enumerate(is_leaf.tolist()):
        if not leaf:
            waiting.append(node)
        elif waiting:
            right[waiting.pop()] = node + 1
        else:
            tree_ends.append(node + 1)
    if tree_ends != [*roots[1:].tolist(), len(is_leaf)]:
        raise ForestLayoutError("its trees are not in preorder")
    return right
