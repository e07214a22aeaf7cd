"""The stacked regression for an uncensored response."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.learners.response.additive import Family, families, fit_additive
from npsaci_r.learners.response.basis import AdditiveBasis
from npsaci_r.learners.response.in_r import RegressionForestSRC
from npsaci_r.learners.response.models import LinearResponse, ResponseMix
from npsaci_r.learners.response.protocols import ResponseData, ResponseModel
from npsaci_r.learners.response.regression_forest import grow_forest
from npsaci_r.learners.stacking import on_simplex
from npsaci_r.learners.tuning import Tunable, Tuning
from npsaci_r.messages import InputError, require_whole

# With fewer, weights would be chosen by chance, and the additive model stands alone.
_FEWEST_CLUSTERS, _FEWEST_ROWS = 10, 100

Member = Callable[[Array], ResponseModel]  # trains on the rows of a mask


@dataclass(frozen=True)
class ResponseStack(Tunable):
    """A weighted mean of a forest and penalised additive models, for a binary, count or continuous response.

    The additive model is logistic for a response with two values. Otherwise it is linear, and a skewed response
    gets a log-linear one as well. The weights minimise squared error on inner folds of whole clusters.

    Args:
        ntree: The number of trees in the forest.
        folds: The number of inner folds.
        forest: A forest from R, in place of the native one.
    """

    ntree: int = 60
    folds: int = 3
    forest: RegressionForestSRC | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "ntree", require_whole("ntree", self.ntree, 1))
        object.__setattr__(self, "folds", require_whole("The folds of ResponseStack", self.folds, 2))
        if not isinstance(self.forest, RegressionForestSRC | None):
            raise InputError(f"The forest of ResponseStack must be RegressionForestSRC or None, not {self.forest!r}.")

    @property
    def versions(self) -> dict[str, str]:
        return self.forest.versions if self.forest else {}

    def describe(self) -> dict[str, Any]:
        if self.forest is None:
            return {"name": "native response stack", "ntree": self.ntree, "folds": self.folds}
        name = "response stack with randomForestSRC::rfsrc"
        return {"name": name, "ntree": self.ntree, "folds": self.folds, "forest": self.forest.describe()}

    def fit_response(self, data: ResponseData, seed: int) -> ResponseModel:
        """Return the weighted mean of the members that have weight."""
        if np.ptp(data.response) == 0:
            return LinearResponse.constant(data.response[0], data.features.shape[1])
        data = _by_cluster(data)
        members = self._members(data, seed)
        if self.tuning is None:
            weights = self._weights(data, members, seed)
        else:
            weights = _tuned_weights(self.tuning, list(members))
        everyone = np.ones(len(data.response), dtype=bool)
        fitted = tuple(member(everyone) for member, weight in zip(members.values(), weights, strict=True) if weight)
        return ResponseMix(fitted, weights, np.array(list(members)))

    def tune(self, data: ResponseData, seed: int) -> Tuning:
        """Return the members' weights.

        Args:
            data: The training rows.
            seed: It decides the inner folds and the members' random draws.
        """
        if np.ptp(data.response) == 0:
            return Tuning.of({"additive": 1.0})
        data = _by_cluster(data)
        members = self._members(data, seed)
        return Tuning(np.array(list(members)), self._weights(data, members, seed))

    def _members(self, data: ResponseData, seed: int) -> dict[str, Member]:
        terms = AdditiveBasis(data.features)
        members: dict[str, Member] = {
            name: partial(_additive, data, terms, family) for name, family in families(data.response).items()
        }
        members["forest"] = partial(self._forest, data, seed)
        return members

    def _weights(self, data: ResponseData, members: dict[str, Member], seed: int) -> Array:
        cluster_count = data.clusters.max() + 1
        if cluster_count < _FEWEST_CLUSTERS or len(data.response) < _FEWEST_ROWS:
            return np.eye(len(members))[0]
        fold_of_cluster = np.random.default_rng(seed).permutation(cluster_count) % self.folds
        return _best_weights(data, list(members.values()), fold_of_cluster[data.clusters])

    def _forest(self, data: ResponseData, seed: int, rows: Array) -> ResponseModel:
        # A third of the trees is enough to judge the forest by.
        ntree = self.ntree if rows.all() else -(-self.ntree // 3)
        if self.forest is None:
            return grow_forest(data.take(rows), ntree, seed)
        return self.forest.fit_smooth(data.take(rows), ntree, seed)


class AdditiveLogistic:
    """The default model of whose outcome is observed: additive, with every feature's slope free to differ by treatment.

    Weights need calibrated probabilities more than accurate ones. A forest, or a test for each interaction, would
    shrink them and leave bias.
    """

    def describe(self) -> dict[str, Any]:
        return {"name": "additive logistic regression"}

    def fit_response(self, data: ResponseData, seed: int) -> ResponseModel:
        if np.ptp(data.response) == 0:
            return LinearResponse.constant(data.response[0], data.features.shape[1])
        data = data.take(np.argsort(data.clusters, kind="stable"))
        terms, everyone = AdditiveBasis(data.features, interactions=True), np.ones(len(data.response), dtype=bool)
        return _additive(data, terms, families(data.response)["logistic"], everyone)


def _by_cluster(data: ResponseData) -> ResponseData:
    """Return the rows in consecutive clusters, which are numbered from 0."""
    clusters = np.unique(data.clusters, return_inverse=True)[1]
    numbered = ResponseData(data.features, data.response.astype(float), clusters)
    return numbered.take(np.argsort(clusters, kind="stable"))


def _tuned_weights(tuning: Tuning, names: list[str]) -> Array:
    """Return these members' weights. A fold's response may not suit some member, whose weight goes to the first."""
    by_name = tuning.as_dict()
    weights = np.array([by_name.pop(name, 0.0) for name in names])
    weights[0] += sum(by_name.values())
    return weights


def _additive(data: ResponseData, terms: AdditiveBasis, family: Family, rows: Array) -> ResponseModel:
    sizes = np.unique(data.clusters[rows], return_counts=True)[1]
    return fit_additive(terms, rows, data.response[rows], sizes, family)


def _best_weights(data: ResponseData, members: list[Member], fold_of_row: Array) -> Array:
    errors = np.zeros((len(fold_of_row), len(members)))
    for fold in np.unique(fold_of_row):
        held = fold_of_row == fold
        if np.ptp(data.response[~held]) > 0:
            predicted = [member(~held).predict(data.features[held]) for member in members]
            errors[held] = (np.transpose(predicted) - data.response[held, None]) / data.response.std()
    weights = on_simplex(errors.T @ errors, list(range(len(members))))
    weights[weights < 0.02] = 0  # not worth the time that it takes to evaluate
    return weights / weights.sum()
