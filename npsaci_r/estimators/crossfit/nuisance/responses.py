"""The outcome regression and residuals of an uncensored response."""

from dataclasses import dataclass, field

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.outcome_kinds import Response
from npsaci_r.estimators.crossfit.nuisance.fitting import NuisanceFitter, OutcomeFit
from npsaci_r.estimators.crossfit.nuisance.training import ModelData, TrainingSet
from npsaci_r.estimators.fold_diagnostics import squared_errors
from npsaci_r.learners.models import Regression
from npsaci_r.learners.response.protocols import ResponseData, ResponseModel
from npsaci_r.messages import FitError


@dataclass(frozen=True)
class _MeanResponse:
    """A model of the response's mean, in the form that the plug-in sum takes. It has no times."""

    model: ResponseModel
    times: Array = field(default_factory=lambda: np.empty(0))

    def regression(self, values: Array) -> Regression:
        return lambda features, size: self.model.at_every_exposure(features, size) * values[-1]


def response_models(training: TrainingSet, outcome: Response) -> list[ModelData]:
    """Return the data of the one model that a response needs: that of its mean."""
    rows = training.outcome_rows
    data = ResponseData(training.features("response")[rows], outcome.values[rows], training.cohort.cluster[rows])
    return [ModelData("response", data, "response")]


def hold_out_responses(fitter: NuisanceFitter, outcome: Response) -> OutcomeFit:
    """Fit the regression g outside the fold, and return it with the residuals Y - g inside it."""
    (wanted,) = response_models(fitter.training, outcome)
    model, residuals, losses = fit_response(fitter, wanted, outcome.values)
    column_count = len(fitter.plan.outcomes)
    return OutcomeFit(
        model=_MeanResponse(model),
        features=fitter.training.features("response")[fitter.training.held_out_people],
        residuals=np.repeat(residuals[:, None], column_count, axis=1),
        losses={"response": losses},
        smallest_censoring=np.ones(column_count),
        floored=np.zeros(column_count, dtype=int),
    )


def fit_response(fitter: NuisanceFitter, wanted: ModelData, values: Array) -> tuple[ResponseModel, Array, Array]:
    """Return a model fitted outside the fold, with its residuals and its `squared_errors` inside it.

    Args:
        fitter: The fold's.
        wanted: The model and its data.
        values: Everyone's response.
    """
    model = fitter.fit(wanted)
    people = fitter.training.held_out_people
    response = values[people]
    is_observed = fitter.plan.cohort.observed[people]
    with fitter.stopwatch.stage("residuals"):
        predicted = model.predict(fitter.training.features("response")[people])
        residuals = np.where(is_observed, response - predicted, 0.0)
    if not np.isfinite(residuals).all():
        raise FitError(f"The response learner gave missing or infinite predictions in {fitter.task}.")
    losses = squared_errors(response[is_observed], predicted[is_observed], wanted.data.response.mean())
    return model, residuals, losses
