"""The outcome regression under competing risks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.learners.models import Regression, SurvivalModel

_NUMBERS = 400_000


@dataclass(frozen=True)
class CumulativeIncidence:
    """The law of the time to the event, which is infinite for someone who has a competing event first."""

    event: SurvivalModel
    competing: Sequence[SurvivalModel]

    @property
    def times(self) -> Array:
        return self.event.times

    def regression(self, values: Array) -> Regression:
        gains = values[:-1] - values[-1]
        steps = int(np.flatnonzero(gains.any(axis=1)).max(initial=-1)) + 1
        if not steps:
            return self.event.regression(values)
        # The mean of an indicator of each step is that step's probability, had the event no competitor.
        alone = self.event.regression(np.eye(len(values), steps))
        others = [_survival_before(model, self.times[:steps]) for model in self.competing if len(model.times)]

        def at_every_exposure(features: Array, size: int) -> Array:
            means = np.empty((len(features), 2, size, values.shape[1]))
            chunk = max(_NUMBERS // (2 * size * steps), 1)
            for first in range(0, len(features), chunk):
                rows = features[first : first + chunk]
                mass = alone(rows, size)
                for survival in others:
                    mass *= survival(rows, size)
                means[first : first + chunk] = (mass.reshape(-1, steps) @ gains[:steps]).reshape(len(rows), 2, size, -1)
            return means + values[-1]

        return at_every_exposure


def _survival_before(model: SurvivalModel, times: Array) -> Callable[[Array, int], Array]:
    passed, column = np.unique(np.searchsorted(model.times, times), return_inverse=True)
    outlasts = model.regression((np.arange(len(model.times) + 1)[:, None] >= passed).astype(float))
    return lambda features, size: outlasts(features, size)[..., column]
