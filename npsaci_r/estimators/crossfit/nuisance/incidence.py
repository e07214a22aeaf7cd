"""The outcome regression under competing risks.

Someone who has a competing event first never has the event, so their time T is infinite. With f(u) the probability of
the event at u had it no competitor, and S_c the survival from competitor c,

    pr(T = u) = f(u) * product over c of S_c(u-),     E[R(T)] = R(inf) + sum over u of pr(T = u) (R(u) - R(inf)).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.learners.models import Regression, SurvivalModel

_NUMBERS = 400_000  # people times exposures times steps, in memory at once


@dataclass(frozen=True)
class CumulativeIncidence:
    """The distribution of the time to the event, from cause-specific hazards.

    Args:
        event: The model of the event of interest.
        competing: The model of each competing event.
    """

    event: SurvivalModel
    competing: Sequence[SurvivalModel]

    @property
    def times(self) -> Array:
        """The times at which the event can occur."""
        return self.event.times

    def regression(self, values: Array) -> Regression:
        """Return the mean outcome at every exposure; `values` holds R at `times`, and then R(inf)."""
        if_never = values[-1]
        gains = values[:-1] - if_never
        # Steps after the last horizon change no outcome.
        step_count = int(np.flatnonzero(gains.any(axis=1)).max(initial=-1)) + 1
        if step_count == 0:
            return self.event.regression(values)
        gains = gains[:step_count]
        # The mean of a step's indicator is that step's probability.
        without_competitors = self.event.regression(np.eye(len(values), step_count))
        survivals = [_survival_before(model, self.times[:step_count]) for model in self.competing if len(model.times)]

        def at_every_exposure(features: Array, size: int) -> Array:
            means = np.empty((len(features), 2, size, values.shape[1]))
            people_at_once = max(_NUMBERS // (2 * size * step_count), 1)
            for first in range(0, len(features), people_at_once):
                people = slice(first, first + people_at_once)
                probability = without_competitors(features[people], size)
                for survival in survivals:
                    probability *= survival(features[people], size)
                mean_gains = probability.reshape(-1, step_count) @ gains
                means[people] = mean_gains.reshape(len(probability), 2, size, -1)
            return means + if_never

        return at_every_exposure


def _survival_before(model: SurvivalModel, times: Array) -> Regression:
    """Return the model's survival just before each of `times`, at every exposure."""
    steps_passed, column_of_time = np.unique(np.searchsorted(model.times, times), return_inverse=True)
    outlasts = np.arange(len(model.times) + 1)[:, None] >= steps_passed
    survival = model.regression(outlasts.astype(float))
    return lambda features, size: survival(features, size)[..., column_of_time]
