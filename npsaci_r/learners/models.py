"""Fitted models, as plain arrays. Nothing here knows which learner made them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from npsaci_r.arrays import Array, starts_of
from npsaci_r.data.features import OWN_TREATMENT, PEER_SHARE
from npsaci_r.learners.addends import Addend, at_every_count
from npsaci_r.learners.trees import walking

# Maps the features of people in clusters of one size to E[R(T)] as (people, own treatment, treated peers, columns).
Regression = Callable[[Array, int], Array]


@dataclass(frozen=True)
class Propensity:
    """pr(A = 1 | b) = link^-1(linear + b) for each predicted row, with a cluster intercept b ~ N(0, sd^2)."""

    linear: Array
    link: str  # "probit" or "logit"
    sd: float


class OutcomeModel(Protocol):
    """What the plug-in sum needs of an event model."""

    @property
    def times(self) -> Array: ...

    def regression(self, values: Array) -> Regression: ...


class SurvivalModel(ABC):
    """Right-continuous survival curves that step at `times`."""

    times: Array

    @abstractmethod
    def curves(self, features: Array) -> Array:
        """Survival just after each of `times`, as (rows, times)."""

    def _curves_at(self, features: Array, steps: Array) -> Array:
        return self.curves(features)[:, steps]

    def addends(self, values: Array) -> list[Addend]:
        """`regression` as a sum, for a model that can give it in less than the full table."""
        return [Addend(self.regression(values), values.shape[1])]

    def regression(self, values: Array) -> Regression:
        """The mean outcome at every exposure; `values` holds R at `times`, then R for outliving them."""
        drops = values[:-1] - values[1:]
        steps = np.flatnonzero(drops.any(axis=1))

        def at_every_exposure(features: Array, size: int) -> Array:
            means = np.empty((len(features), 2, size, values.shape[1]))
            exposed = features.copy()
            for own, peers in np.ndindex(2, size):
                exposed[:, OWN_TREATMENT], exposed[:, PEER_SHARE] = own, peers / max(size - 1, 1)
                means[:, own, peers] = values[-1] + (1 - self._curves_at(exposed, steps)) @ drops[steps]
            return means

        return at_every_exposure


@dataclass(frozen=True)
class CoxModel(SurvivalModel):
    times: Array
    baseline: Array  # cumulative hazard at the features `centre`
    centre: Array
    coefficients: Array

    @classmethod
    def without_events(cls, feature_count: int) -> "CoxModel":
        return cls(np.empty(0), np.empty(0), np.zeros(feature_count), np.zeros(feature_count))

    def curves(self, features: Array) -> Array:
        return self._curves_at(features, np.arange(len(self.times)))

    def _curves_at(self, features: Array, steps: Array) -> Array:
        relative_hazard = np.exp(np.minimum((features - self.centre) @ self.coefficients, 300))
        return np.exp(-np.outer(relative_hazard, self.baseline[steps]))


@dataclass(frozen=True)
class Forest(SurvivalModel):
    """Trees in preorder, so a split's left child is the next node. A row goes left if feature <= threshold."""

    times: Array
    roots: Array
    feature: Array  # -1 at a leaf
    threshold: Array
    target: Array  # a split's right child, or a leaf's row of `survival`
    survival: Array  # (leaves, times)

    @classmethod
    def joined(cls, forests: "list[Forest]") -> "Forest":
        """All the trees of several forests with the same times."""
        node_starts = starts_of(np.array([len(forest.feature) for forest in forests]))
        leaf_starts = starts_of(np.array([len(forest.survival) for forest in forests]))
        placed = list(zip(forests, node_starts, leaf_starts, strict=False))
        return cls(
            forests[0].times,
            np.concatenate([forest.roots + nodes for forest, nodes, _ in placed]),
            np.concatenate([forest.feature for forest in forests]),
            np.concatenate([forest.threshold for forest in forests]),
            np.concatenate([each.target + np.where(each.feature < 0, leaves, nodes) for each, nodes, leaves in placed]),
            np.concatenate([forest.survival for forest in forests]),
        )

    def curves(self, features: Array) -> Array:
        return walking.mean_of_leaves(*self._trees(), self.survival, np.ascontiguousarray(features))

    def addends(self, values: Array) -> list[Addend]:
        leaf_means = values[-1] + (1 - self.survival) @ (values[:-1] - values[1:])
        levels = partial(walking.peer_levels, np.unique(self.threshold[self.feature == PEER_SHARE]))

        def at_levels(features: Array, size: int) -> Array:
            return walking.mean_at_levels(*self._trees(), leaf_means, np.ascontiguousarray(features), levels(size))

        return [Addend(at_levels, values.shape[1], levels)]

    def regression(self, values: Array) -> Regression:
        (whole,) = self.addends(values)
        return lambda features, size: at_every_count(whole.means(features, size), whole.levels(size))

    def _trees(self) -> tuple[Array, Array, Array, Array]:
        return self.roots, self.feature, self.threshold, self.target
