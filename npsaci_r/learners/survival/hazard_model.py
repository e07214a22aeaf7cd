"""A fitted proportional hazards model of splines, steps and rules, with a fast mean outcome at every exposure."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.compile_cache import compiled
from npsaci_r.data.features import OWN_TREATMENT, PEER_SHARE
from npsaci_r.learners.addends import Addend, in_few_columns
from npsaci_r.learners.models import Regression, SurvivalModel
from npsaci_r.learners.regression.terms import Terms

# Cubic Hermite interpolation errs by at most step^4 / 384 times the fourth derivative, which for exp(-exp(x)) stays
# under 1.2. So a mean outcome is right to within this share of the outcome's total variation over time.
_STEP = 1 / 128
INTERPOLATION_ERROR = 1.2 * _STEP**4 / 384
_SPANNING_CURVES = 200


@dataclass(frozen=True)
class HazardModel(SurvivalModel):
    times: Array
    baseline: Array  # cumulative hazard where the linear predictor is 0
    terms: Terms
    coefficients: Array
    limits: Array  # the linear predictor is held between these two

    def curves(self, features: Array) -> Array:
        linear = np.clip(self.coefficients @ self.terms.values(features), *self.limits)
        exponents = np.outer(-np.exp(linear), self.baseline)
        return np.exp(exponents, out=exponents)

    def addends(self, values: Array) -> list[Addend]:
        curves = np.exp(-np.outer(np.exp(np.linspace(self.limits[0], self.limits[1], _SPANNING_CURVES)), self.baseline))
        few, basis = in_few_columns(curves, values)
        return [Addend(self.regression(few), few.shape[1], basis=basis)]

    def regression(self, values: Array) -> Regression:
        """The mean outcome is a smooth function of the linear predictor, so it is tabulated once and interpolated."""
        lowest, highest = self.limits
        grid = lowest + _STEP * np.arange(int((highest - lowest) / _STEP) + 2)
        drops = values[:-1] - values[1:]
        steps = np.flatnonzero(drops.any(axis=1))
        hazards = np.outer(np.exp(grid), self.baseline[steps])
        heights = values[-1] - np.expm1(-hazards) @ drops[steps]
        slopes = (_STEP * hazards * np.exp(-hazards)) @ drops[steps]
        rises, left, right = np.diff(heights, axis=0), slopes[:-1], slopes[1:]
        cubics = np.stack([heights[:-1], left, 3 * rises - 2 * left - right, left + right - 2 * rises], axis=1)

        of_exposure = np.isin(self.terms.feature, (OWN_TREATMENT, PEER_SHARE))
        by_person, by_exposure = self.terms.keeping(~of_exposure), self.terms.keeping(of_exposure)
        varies = of_exposure.any(axis=1)

        @lru_cache(maxsize=1)
        def effects(size: int) -> Array:
            exposures = np.zeros((2, size, len(self.terms.knots)))
            exposures[1, :, OWN_TREATMENT], exposures[:, :, PEER_SHARE] = 1, np.arange(size) / max(size - 1, 1)
            return self.coefficients[varies, None] * by_exposure.values(exposures.reshape(2 * size, -1))[varies]

        def at_every_exposure(features: Array, size: int) -> Array:
            personal = by_person.values(features)
            fixed = self.coefficients[~varies] @ personal[~varies] - lowest
            means = np.empty((len(features), 2 * size, values.shape[1]))
            _interpolate(cubics, fixed, personal[varies].T @ effects(size), highest - lowest, means)
            return means.reshape(len(features), 2, size, -1)

        return at_every_exposure


@compiled(fastmath={"contract"})
def _interpolate(cubics: Array, fixed: Array, varying: Array, span: float, out: Array) -> None:
    """At the linear predictors fixed[row] + varying[row, exposure], held between 0 and `span`."""
    for row in range(len(fixed)):
        for exposure in range(varying.shape[1]):
            linear = fixed[row] + varying[row, exposure]
            position = (span if linear > span else linear if linear > 0 else 0.0) / _STEP
            piece = int(position)
            x = position - piece
            for column in range(cubics.shape[2]):
                bend = cubics[piece, 2, column] + x * cubics[piece, 3, column]
                out[row, exposure, column] = cubics[piece, 0, column] + x * (cubics[piece, 1, column] + x * bend)
