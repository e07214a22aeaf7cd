"""The outcome regressions and residuals of a count of events and of its time at risk.

Each is a response with a model of its own. The time is no offset or covariate in the model of the events, since
treatment may change it.
"""

from dataclasses import dataclass, field

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.outcome_kinds import Count
from npsaci_r.estimators.crossfit.nuisance.fitting import NuisanceFitter, OutcomeFit
from npsaci_r.estimators.crossfit.nuisance.responses import fit_response
from npsaci_r.estimators.crossfit.nuisance.training import ModelData, TrainingSet
from npsaci_r.learners.models import Regression
from npsaci_r.learners.response.protocols import ResponseData, ResponseModel


@dataclass(frozen=True)
class _MeanTallies:
    """The models of some columns of `Count.tallies`, by their positions, in the form that the plug-in sum takes."""

    models: dict[int, ResponseModel]
    times: Array = field(default_factory=lambda: np.empty(0))

    def regression(self, values: Array) -> Regression:
        models = [self.models[int(position)] for position in values[-1]]
        return lambda features, size: np.concatenate(
            [model.at_every_exposure(features, size) for model in models], axis=-1
        )


def count_models(training: TrainingSet, outcome: Count) -> list[ModelData]:
    """Return the data of the model of each column of `outcome.tallies` that is asked for, in their order."""
    rows = training.outcome_rows
    features = training.features("response")[rows]
    cluster = training.cohort.cluster[rows]
    models = []
    for position in np.unique(training.outcomes.tally_positions).tolist():
        data = ResponseData(features, outcome.tallies[rows, position], cluster)
        models.append(ModelData("response", data, outcome.tally_names[position], cause=position))
    return models


def hold_out_counts(fitter: NuisanceFitter, outcome: Count) -> OutcomeFit:
    """Fit each regression g outside the fold, and return them with the residuals Y - g inside it."""
    positions = fitter.plan.outcomes.tally_positions
    models = {}
    residuals = {}
    losses = {}
    for wanted in count_models(fitter.training, outcome):
        position = wanted.cause
        fitted = fit_response(fitter, wanted, outcome.tallies[:, position])
        models[position], residuals[position], losses[wanted.name] = fitted
    return OutcomeFit(
        model=_MeanTallies(models),
        features=fitter.training.features("response")[fitter.training.held_out_people],
        residuals=np.column_stack([residuals[position] for position in positions.tolist()]),
        losses=losses,
        smallest_censoring=np.ones(len(positions)),
        floored=np.zeros(len(positions), dtype=int),
    )
