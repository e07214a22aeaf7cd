"""Any scikit-learn estimator as a response learner."""

from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import sklearn
from sklearn.base import clone, is_classifier

from npsaci_r.arrays import Array
from npsaci_r.learners.response.models import FIRST_COVARIATE, LinearResponse, peer_shares
from npsaci_r.learners.response.protocols import ResponseData, ResponseModel
from npsaci_r.learners.response.scikit_trees import as_arrays
from npsaci_r.messages import FitError, InputError

_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class ScikitResponse:
    """A regressor, or a classifier for a response with two values. Each fit is of a seeded clone."""

    estimator: Any

    def __post_init__(self) -> None:
        needed = "predict_proba" if self._classifies else "predict"
        if not hasattr(self.estimator, needed):
            raise InputError(f"To learn a response's mean, {self.estimator!r} needs {needed}, which it lacks.")

    @property
    def _classifies(self) -> bool:
        if isinstance(self.estimator, sklearn.base.BaseEstimator):
            return is_classifier(self.estimator) or hasattr(self.estimator, "predict_proba")
        return hasattr(self.estimator, "predict_proba")

    def describe(self) -> dict[str, Any]:
        return {
            "name": f"scikit-learn {type(self.estimator).__name__}",
            "estimator": repr(self.estimator),
            "digest": _digest(self.estimator),  # a repr abbreviates long arguments
            "scikit-learn": sklearn.__version__,
        }

    def require_suited_to(self, response: Array) -> None:
        if self._classifies and (count := len(np.unique(response))) > 2:
            raise InputError(
                f"{type(self.estimator).__name__} is a classifier, so it needs a binary response, but this one has "
                f"{count:,} different values. Use a regressor."
            )

    def fit_response(self, data: ResponseData, seed: int) -> ResponseModel:
        self.require_suited_to(data.response)
        low, high = float(data.response.min()), float(data.response.max())
        if low == high:
            return LinearResponse.constant(low, data.features.shape[1])
        model = clone(self.estimator)
        settings = model.get_params()
        model.set_params(
            **{name: seed for name in settings if name.endswith("random_state") and settings[name] is None}
        )
        model.fit(
            data.features.copy(), (data.response == high).astype(int) if self._classifies else data.response.copy()
        )
        fitted = ScikitModel(model, (low, high) if self._classifies else None)
        arrays, checked = as_arrays(model, fitted.classes), data.features
        if arrays and np.abs(arrays.predict(checked) - fitted.predict(checked)).max() <= 1e-9 * (high - low):
            return arrays
        return fitted


def _digest(estimator: Any) -> str | None:
    try:
        return joblib.hash(clone(estimator))
    except Exception:  # such as a pipeline that holds a lambda; these fits are never cached, so no key depends on it
        return None


@dataclass(frozen=True)
class ScikitModel:
    """A fitted estimator. It is not plain arrays, so the cache does not hold it."""

    estimator: Any
    classes: tuple[float, float] | None  # the response's two values, for a classifier

    def predict(self, features: Array) -> Array:
        if not len(features):
            return np.empty(0)
        features = features.copy()  # a step of a pipeline may work in place
        if self.classes is None:
            means = np.array(self.estimator.predict(features), dtype=float).reshape(len(features))
        else:
            low, high = self.classes
            means = low + (high - low) * np.array(self.estimator.predict_proba(features), dtype=float)[:, 1]
        if not np.isfinite(means).all():
            raise FitError(f"{type(self.estimator).__name__} gave missing or infinite predictions of the response.")
        return means

    def at_every_exposure(self, features: Array, size: int) -> Array:
        covariates, which = np.unique(features[:, FIRST_COVARIATE:], axis=0, return_inverse=True)
        exposures = np.column_stack([np.repeat([0.0, 1.0], size), np.tile(peer_shares(size), 2)])
        means = np.empty((len(covariates), 2, size, 1))
        at_once = max(_CELLS_AT_ONCE // (2 * size * features.shape[1]), 1)
        for start in range(0, len(covariates), at_once):
            block = covariates[start : start + at_once]
            rows = np.hstack([np.tile(exposures, (len(block), 1)), np.repeat(block, 2 * size, axis=0)])
            means[start : start + at_once] = self.predict(rows).reshape(-1, 2, size, 1)
        return means[which.ravel()]
