"""A weighted mean of fitted survival models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.kaplan_meier import step_values
from npsaci_r.learners.addends import Addend
from npsaci_r.learners.models import Regression, SurvivalModel


@dataclass(frozen=True)
class StackedModel(SurvivalModel):
    """`names` and `weights` cover all of a stack's members. `models` has those whose weight is above 0."""

    names: Array
    weights: Array
    models: tuple[SurvivalModel, ...]

    @property
    def member_weights(self) -> dict[str, float]:
        return dict(zip(self.names.tolist(), self.weights.tolist(), strict=True))

    @cached_property
    def times(self) -> Array:  # type: ignore[override]
        return np.unique(np.concatenate([model.times for model in self.models]))

    def _weighted(self) -> list[tuple[float, SurvivalModel]]:
        return list(zip(self.weights[self.weights > 0], self.models, strict=True))

    def curves(self, features: Array) -> Array:
        if len(self.models) == 1:
            return self.models[0].curves(features)
        total = np.zeros((len(features), len(self.times)))
        for weight, model in self._weighted():
            curves = model.curves(features)
            total += weight * (
                curves if len(model.times) == len(self.times) else step_values(model.times, curves, self.times)
            )
        return np.minimum(total, 1, out=total)

    def _shares_of(self, values: Array) -> list[tuple[SurvivalModel, Array]]:
        """A mean is linear in the outcome's values, so the weights go there and cost no pass over the exposures."""
        return [
            (model, weight * values[np.append(np.searchsorted(self.times, model.times), -1)])
            for weight, model in self._weighted()
        ]

    def addends(self, values: Array) -> list[Addend]:
        return [addend for model, own in self._shares_of(values) for addend in model.addends(own)]

    def regression(self, values: Array) -> Regression:
        first, *others = (model.regression(own) for model, own in self._shares_of(values))

        def at_every_exposure(features: Array, size: int) -> Array:
            means = first(features, size)
            for other in others:
                means += other(features, size)
            return means

        return at_every_exposure
