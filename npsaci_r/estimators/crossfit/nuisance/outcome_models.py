"""The models that each kind of outcome needs, and the weights for outcomes that are missing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from npsaci_r.data.cohort import Cohort
from npsaci_r.data.outcome_kinds import Count, EventTime, OutcomeKind, Response
from npsaci_r.estimators.crossfit.nuisance.counts import count_models, hold_out_counts
from npsaci_r.estimators.crossfit.nuisance.design_cells import DesignCells
from npsaci_r.estimators.crossfit.nuisance.event_times import hazard_models, hold_out_times
from npsaci_r.estimators.crossfit.nuisance.fitting import NuisanceFitter, OutcomeFit
from npsaci_r.estimators.crossfit.nuisance.responses import hold_out_responses, response_models
from npsaci_r.estimators.crossfit.nuisance.training import ModelData, TrainingSet
from npsaci_r.estimators.fold_diagnostics import squared_errors
from npsaci_r.estimators.probability_floor import ProbabilityFloor
from npsaci_r.learners.choice import Learners, choose_learners


@dataclass(frozen=True)
class OutcomeModels:
    """How cross-fitting deals with one kind of outcome.

    Attributes:
        roles: The fields of `Learners` that it needs.
        models: Returns the data of each of its models.
        hold_out: Fits its models outside a fold, and returns the regression and the residuals inside it.
    """

    roles: tuple[str, ...]
    models: Callable[[TrainingSet, Any], list[ModelData]]
    hold_out: Callable[[NuisanceFitter, Any], OutcomeFit]


OUTCOME_MODELS: dict[type[OutcomeKind], OutcomeModels] = {
    EventTime: OutcomeModels(("event", "censoring"), hazard_models, hold_out_times),
    Response: OutcomeModels(("response",), response_models, hold_out_responses),
    Count: OutcomeModels(("response",), count_models, hold_out_counts),
}


def learners_for(cohort: Cohort, has_design: bool, asked_for: Any) -> Learners:
    """Return the learners of an analysis. Only the models that it fits need one that can run here.

    Args:
        cohort: The data.
        has_design: Whether a known design takes the place of a fitted treatment model.
        asked_for: The option `learners`.
    """
    roles = list(OUTCOME_MODELS[type(cohort.outcome)].roles)
    if not has_design:
        roles.append("treatment")
    if cohort.unobserved is not None:
        roles.append("missing")
    learners = choose_learners(asked_for, roles)
    # A classifier that cannot learn the response is refused before anything is fitted.
    if hasattr(learners.response, "require_suited_to"):
        assert isinstance(cohort.outcome, Response)
        learners.response.require_suited_to(cohort.outcome.observed_values)
        if isinstance(cohort.outcome, Count):
            learners.response.require_suited_to(cohort.outcome.time_at_risk[cohort.observed, -1])
    return learners


def every_model(training: TrainingSet, role: str) -> list[ModelData]:
    """Return the data of the models that a role's learner fits, less those that have nothing to learn from."""
    if role == "treatment":
        return [training.treatment_model()] if training.has_both_treatments else []
    if role == "missing":
        return [training.missingness_model()]
    outcome = training.cohort.outcome
    models = OUTCOME_MODELS[type(outcome)].models(training, outcome)
    return [model for model in models if model.role == role and model.needs_fitting]


def hold_out(fitter: NuisanceFitter) -> OutcomeFit:
    """Fit the outcome's models outside the fitter's fold, and return the regression and the residuals inside it."""
    cohort = fitter.plan.cohort
    fit = OUTCOME_MODELS[type(cohort.outcome)].hold_out(fitter, cohort.outcome)
    if cohort.unobserved is None:
        return fit
    return _weighted_for_missing(fit, fitter)


def _weighted_for_missing(fit: OutcomeFit, fitter: NuisanceFitter) -> OutcomeFit:
    """Return the fit with each residual over the probability of being observed, as for censoring at time 0."""
    cohort = fitter.plan.cohort
    people = fitter.training.held_out_people
    wanted = fitter.training.missingness_model()
    probability = fitter.fit(wanted).predict(fitter.training.features("missing")[people])

    is_analysed = cohort.analysed[people]
    is_observed = cohort.observed[people]
    losses = squared_errors(is_observed[is_analysed], probability[is_analysed], wanted.data.response.mean())
    floor = ProbabilityFloor.of(fitter.plan.options)
    divisor = floor.raised(probability)
    if cells := DesignCells.of(fitter.plan, people, "missing"):
        divisor = np.maximum(cells.calibrated(divisor, is_observed), floor.least)
    return replace(
        fit,
        residuals=fit.residuals / divisor[:, None],
        losses=fit.losses | {"missing": losses},
        least_observed=float(np.min(probability[is_analysed], initial=1)),
    )
