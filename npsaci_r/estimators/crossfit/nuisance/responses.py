"""The outcome regression and residuals of an uncensored response."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.nuisance.fitting import NuisanceFitter, OutcomeFit
from npsaci_r.learners.models import Regression
from npsaci_r.learners.response.protocols import ResponseData
from npsaci_r.messages import FitError


@dataclass(frozen=True)
class _MeanResponse:
    model: Any
    times: Array = field(default_factory=lambda: np.empty(0))

    def regression(self, values: Array) -> Regression:
        return lambda features, size: self.model.at_every_exposure(features, size) * values[-1]


def hold_out_responses(fitter: NuisanceFitter) -> OutcomeFit:
    """The regression g of the response, and the residuals Y - g of the held-out people, as (people, 1)."""
    plan, cohort, rows = fitter.plan, fitter.plan.cohort, fitter.outcome_rows
    assert cohort.response is not None
    features = fitter.exposure_features("event")
    data = ResponseData(features[rows], cohort.response[rows], fitter.outcome_clusters)
    model = fitter.fit("response", plan.learners.response.fit_response, data)

    features, analysed = features[fitter.people], cohort.observed[fitter.people]
    response = cohort.response[fitter.people]
    with fitter.stopwatch.stage("residuals"):
        residuals = np.where(analysed, response - model.predict(features), 0.0)
    if not np.isfinite(residuals).all():
        raise FitError(f"The response learner gave missing or infinite predictions in {fitter.task}.")
    losses = np.array([residuals @ residuals, ((response[analysed] - data.response.mean()) ** 2).sum(), analysed.sum()])
    columns = len(plan.outcomes)
    return OutcomeFit(
        _MeanResponse(model),
        features,
        np.repeat(residuals[:, None], columns, axis=1),
        {"response": losses},
        np.ones(columns),
        np.zeros(columns, dtype=int),
    )
