"""Fitted means of a response, as plain arrays."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from npsaci_r.arrays import Array
from npsaci_r.data.features import OWN_TREATMENT, PEER_SHARE
from npsaci_r.learners.models import Forest
from npsaci_r.learners.response.protocols import ResponseModel
from npsaci_r.learners.trees import walking

FIRST_COVARIATE = 2


def peer_shares(size: int) -> Array:
    return np.arange(size) / max(size - 1, 1)


def invert_link(link: str, linear: Array, ceiling: float = 300.0) -> Array:
    """The mean for a linear predictor, which is overwritten. Under the log link it is cut off at `ceiling`."""
    if link == "logit":
        return expit(linear, out=linear)
    return np.exp(np.minimum(linear, ceiling, out=linear), out=linear) if link == "log" else linear


@dataclass(frozen=True)
class RegressionForest:
    """Trees laid out as in `Forest`, with a mean in each leaf."""

    roots: Array
    feature: Array
    threshold: Array
    target: Array
    means: Array  # (leaves, 1)

    @classmethod
    def of(cls, forest: Forest, shift: float, scale: float) -> "RegressionForest":
        """From a forest whose curves have one step, which holds the leaf's standardised mean."""
        return cls(forest.roots, forest.feature, forest.threshold, forest.target, shift + scale * forest.survival)

    def predict(self, features: Array) -> Array:
        return walking.mean_of_leaves(*self._trees(), np.ascontiguousarray(features, dtype=float))[:, 0]

    def at_every_exposure(self, features: Array, size: int) -> Array:
        return walking.mean_at_every_exposure(*self._trees(), np.ascontiguousarray(features, dtype=float), size)

    def _trees(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.roots, self.feature, self.threshold, self.target, self.means


class _Separable(ABC):
    """Given own treatment, the linear predictor is a part for the covariates plus a part for the peers' share."""

    @abstractmethod
    def _personal(self, covariates: Array) -> Array:
        """(rows, own treatment)"""

    @abstractmethod
    def _from_peers(self, shares: Array) -> Array:
        """(own treatment, shares)"""

    @abstractmethod
    def _mean(self, linear: Array) -> Array: ...

    def predict(self, features: Array) -> Array:
        linear = self._personal(features[:, FIRST_COVARIATE:]) + self._from_peers(features[:, PEER_SHARE]).T
        return self._mean(np.where(features[:, OWN_TREATMENT] > 0, linear[:, 1], linear[:, 0]))

    def at_every_exposure(self, features: Array, size: int) -> Array:
        linear = self._personal(features[:, FIRST_COVARIATE:])[:, :, None] + self._from_peers(peer_shares(size))
        return self._mean(linear)[..., None]


@dataclass(frozen=True)
class LinearResponse(_Separable):
    """shift + scale * link^-1(intercept + features @ coefficients)"""

    link: str  # "identity", "logit" or "log"
    intercept: float
    coefficients: Array
    shift: float = 0.0
    scale: float = 1.0

    @classmethod
    def constant(cls, value: float, feature_count: int) -> "LinearResponse":
        return cls("identity", float(value), np.zeros(feature_count))

    def _personal(self, covariates: Array) -> Array:
        untreated = self.intercept + covariates @ self.coefficients[FIRST_COVARIATE:]
        return untreated[:, None] + np.array([0, self.coefficients[OWN_TREATMENT]])

    def _from_peers(self, shares: Array) -> Array:
        return np.tile(shares * self.coefficients[PEER_SHARE], (2, 1))

    def _mean(self, linear: Array) -> Array:
        return self.shift + self.scale * invert_link(self.link, linear)


@dataclass(frozen=True)
class AdditiveResponse(_Separable):
    """shift + scale * link^-1(a sum of one curve for each feature), with separate curves for each own treatment.

    Curves are straight between their knots and level beyond them.
    """

    link: str
    intercepts: Array  # by own treatment
    knots: Array  # (the peers' share and then the covariates, knots)
    curves: Array  # (own treatment, *knots.shape)
    ceiling: float
    shift: float
    scale: float

    def _personal(self, covariates: Array) -> Array:
        linear = np.tile(self.intercepts[:, None], len(covariates))
        for index, values in enumerate(covariates.T, start=1):
            linear += self._curve(index, values)
        return linear.T

    def _from_peers(self, shares: Array) -> Array:
        return self._curve(0, shares)

    def _curve(self, index: int, values: Array) -> Array:
        return np.array([np.interp(values, self.knots[index], heights) for heights in self.curves[:, index]])

    def _mean(self, linear: Array) -> Array:
        means = invert_link(self.link, linear, self.ceiling)
        means *= self.scale
        means += self.shift
        return means


@dataclass(frozen=True)
class ResponseMix:
    """A weighted mean of models. `members` holds, in order, those whose weight is not 0."""

    members: tuple[ResponseModel, ...]
    weights: Array
    names: Array

    @property
    def member_weights(self) -> dict[str, float]:
        return dict(zip(self.names.tolist(), self.weights.tolist(), strict=True))

    def predict(self, features: Array) -> Array:
        return self.weights[self.weights > 0] @ np.array([member.predict(features) for member in self.members])

    def at_every_exposure(self, features: Array, size: int) -> Array:
        total = np.zeros((len(features), 2, size, 1))
        for weight, member in zip(self.weights[self.weights > 0], self.members, strict=True):
            means = member.at_every_exposure(features, size)
            means *= weight
            total += means
        return total


STORABLE = (RegressionForest, LinearResponse, AdditiveResponse, ResponseMix)
