"""The mean of an uncensored response with randomForestSRC or glm."""

import math
from typing import Any

import numpy as np

from npsaci_r.learners.r import session
from npsaci_r.learners.r.base import RLearner
from npsaci_r.learners.r.export import export_forest
from npsaci_r.learners.response.models import LinearResponse, RegressionForest
from npsaci_r.learners.response.protocols import ResponseData, ResponseModel
from npsaci_r.learners.response.regression_forest import MOST_ROWS_A_TREE, leaf_size, standardised
from npsaci_r.messages import InputError, require_choice

_SMALL_ROWS = 5_000  # up to here, rfsrc's own defaults
_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


class RegressionForestSRC(RLearner):
    """`randomForestSRC::rfsrc` for a response, with its own defaults on up to 5,000 training rows.

    Larger data get 100 trees of at most 20,000 rows, with leaves that grow with the rows and a response's rarity.
    """

    package, function = "randomForestSRC", "rfsrc"

    def fit_response(self, data: ResponseData, seed: int) -> ResponseModel:
        return self.fit_smooth(data, 100, seed) if len(data.response) > _SMALL_ROWS else self._fit(data, {}, seed)

    def fit_smooth(self, data: ResponseData, ntree: int, seed: int) -> ResponseModel:
        """A forest with large leaves, unless the user's arguments say otherwise."""
        drawn = min(math.ceil(0.632 * len(data.response)), MOST_ROWS_A_TREE)
        mtry = max(math.ceil(data.features.shape[1] / 2), 2)
        defaults = {"ntree": ntree, "sampsize": drawn, "nodesize": leaf_size(data.response, drawn), "mtry": mtry}
        return self._fit(data, defaults, seed)

    def _fit(self, data: ResponseData, defaults: dict[str, Any], seed: int) -> ResponseModel:
        if np.ptp(data.response) == 0:
            return LinearResponse.constant(data.response[0], data.features.shape[1])
        response, shift, scale = standardised(data.response)
        checked = np.linspace(0, len(response) - 1, 10).astype(int)
        inputs = {"features": data.features, "response": response, "check": checked + 1}
        fit = session.call("fit_regression_forest", inputs, defaults | self.arguments, seed)
        return RegressionForest.of(export_forest(fit, data.features[checked]), shift, scale)


class Glm(RLearner):
    """`stats::glm`, linear in every feature.

    Args:
        family: "gaussian", "binomial" or "poisson", which suits any response that is never negative. By default it is
            "binomial" for a response with two values, and otherwise "gaussian".
        arguments: Those of `glm.control`.
    """

    package, function = "stats", "glm"

    def __init__(self, family: str | None = None, **arguments: Any) -> None:
        if family is not None:
            require_choice("family", family, _LINKS)
        super().__init__(family=family, **arguments)

    def fit_response(self, data: ResponseData, seed: int) -> ResponseModel:
        low, high = float(data.response.min()), float(data.response.max())
        if low == high:
            return LinearResponse.constant(low, data.features.shape[1])
        binary = np.isin(data.response, (low, high)).all()
        family = self.arguments.get("family", "binomial" if binary else "gaussian")
        shift, scale = (low, high - low) if binary and family == "binomial" else (0.0, 1.0)
        response = (data.response - shift) / scale
        if (family != "gaussian" and response.min() < 0) or (family == "binomial" and response.max() > 1):
            raise InputError(f"The {family} family does not suit a response that runs from {low:g} to {high:g}.")
        inputs = {"features": data.features, "response": response}
        fitted = session.call("fit_glm", inputs, {**self.arguments, "family": family}, seed)["coefficients"]
        return LinearResponse(_LINKS[family], float(fitted[0]), fitted[1:], shift, scale)
