"""scikit-learn's own trees as the package's arrays, which give every exposure in one walk."""

from typing import Any

import numpy as np
from sklearn import ensemble, tree

from npsaci_r.arrays import Array
from npsaci_r.learners.models import Forest
from npsaci_r.learners.response.models import RegressionForest

_SINGLE = (tree.DecisionTreeRegressor, tree.DecisionTreeClassifier)
_AVERAGED = (
    ensemble.RandomForestRegressor,
    ensemble.RandomForestClassifier,
    ensemble.ExtraTreesRegressor,
    ensemble.ExtraTreesClassifier,
)


def as_arrays(estimator: Any, classes: tuple[float, float] | None) -> RegressionForest | None:
    """None for any other estimator. Types must match exactly, since a subclass may predict in its own way."""
    shift, scale = (0.0, 1.0) if classes is None else (classes[0], classes[1] - classes[0])
    if type(estimator) is ensemble.GradientBoostingRegressor and estimator.init is None:
        members = estimator.estimators_[:, 0]
        shift, scale = estimator.init_.constant_.item(), estimator.learning_rate * len(members)
    elif type(estimator) in _SINGLE + _AVERAGED:
        members = getattr(estimator, "estimators_", [estimator])
    else:
        return None
    if any(getattr(each, "categorical_features", None) is not None for each in (estimator, *members)):
        return None  # such a split sends a set of values to the left, which no threshold describes
    forests = []
    for nodes in (member.tree_ for member in members):
        leaf = nodes.children_left < 0
        if (nodes.children_left[~leaf] != np.flatnonzero(~leaf) + 1).any():
            return None  # grown best first, under max_leaf_nodes, and so not in preorder
        target = np.where(leaf, np.cumsum(leaf) - 1, nodes.children_right)
        layout = np.where(leaf, -1, nodes.feature).astype(np.int64), _for_doubles(nodes.threshold), target
        forests.append(Forest(np.zeros(1), np.zeros(1, dtype=np.int64), *layout, nodes.value[leaf, 0, -1:]))
    return RegressionForest.of(Forest.joined(forests), shift, scale)


def _for_doubles(threshold: Array) -> Array:
    """The largest double that goes left, given that scikit-learn first rounds features to single precision."""
    below = threshold.astype(np.float32)
    below = np.where(below > threshold, np.nextafter(below, np.float32(-np.inf)), below)
    halfway = (below.astype(float) + np.nextafter(below, np.float32(np.inf))) / 2
    return np.where(halfway.astype(np.float32) == below, halfway, np.nextafter(halfway, -np.inf))
