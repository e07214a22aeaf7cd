"""The outcome regression and residuals of a censored event time, with or without competing events.

A hazard is fitted for each way to leave follow-up: the event, each competing event, and censoring. At a tied time they
take their turns in that order, so that the curves multiply to Aalen and Johansen's.
"""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.outcome_kinds import EventTime
from npsaci_r.estimators.crossfit.nuisance.design_cells import CensoringCalibration, DesignCells
from npsaci_r.estimators.crossfit.nuisance.fitting import NuisanceFitter, OutcomeFit
from npsaci_r.estimators.crossfit.nuisance.incidence import CumulativeIncidence
from npsaci_r.estimators.crossfit.nuisance.training import ModelData, TrainingSet
from npsaci_r.estimators.fold_diagnostics import BrierScore, CensoringCheck
from npsaci_r.estimators.probability_floor import ProbabilityFloor
from npsaci_r.estimators.residuals import Curves, residuals_by_cause
from npsaci_r.learners.models import CoxModel, OutcomeModel, SurvivalModel
from npsaci_r.learners.protocols import SurvivalData

_CURVE_NUMBERS = 500_000  # people times steps, in the curves that are in memory at once


def hazard_models(training: TrainingSet, outcome: EventTime) -> list[ModelData]:
    """Return the data of the hazard of each way to leave, in the order of `outcome.exit_kind`."""
    cohort = training.cohort
    ways = [("event", "event", 0)]
    for cause, label in enumerate(cohort.competing_labels, start=1):
        ways.append(("event", f"competing event {label}", cause))
    ways.append(("censoring", "censoring", 0))

    rows = training.outcome_rows
    time = outcome.time[rows]
    exit_kind = outcome.exit_kind[rows]
    rank_of_time = np.unique(time, return_inverse=True)[1]
    order = len(ways) * rank_of_time + exit_kind + 1  # see `exit_order`
    models = []
    for kind, (role, name, cause) in enumerate(ways):
        data = SurvivalData(training.features(role)[rows], time, order, exit_kind == kind, cohort.cluster[rows])
        models.append(ModelData(role, data, name, cause, needs_fitting=bool(data.status.any())))
    return models


def hold_out_times(fitter: NuisanceFitter, outcome: EventTime) -> OutcomeFit:
    """Fit every hazard outside the fold, and return the outcome regression with the residuals inside it."""
    columns = fitter.plan.outcomes
    floor = ProbabilityFloor.of(fitter.plan.options).least
    hazards = hazard_models(fitter.training, outcome)
    models = [_fit_hazard(fitter, hazard) for hazard in hazards]

    people = fitter.training.held_out_people
    features = {role: fitter.training.features(role)[people] for role in outcome.survival_roles}
    time = outcome.time[people]
    exit_kind = outcome.exit_kind[people]
    observed = np.flatnonzero(outcome.observed[people])
    is_censored = outcome.censored[people]
    brier_scores = [
        BrierScore(time[observed], ~is_censored[observed], exit_kind[observed] == kind) for kind in range(len(hazards))
    ]
    censoring_check = CensoringCheck(columns.taus, floor)

    residuals = np.zeros((len(people), len(columns)))
    numbers_a_person = max(sum(len(model.times) for model in models), len(columns))
    step = max(_CURVE_NUMBERS // numbers_a_person, 1)
    pieces = np.split(observed, range(step, len(observed), step))

    def curves_of(kind: int, rows: Array) -> Curves:
        return Curves(models[kind].times, models[kind].curves(features[hazards[kind].role][rows]))

    with fitter.stopwatch.stage("residuals"):
        calibration = None
        if cells := DesignCells.of(fitter.plan, people, "censoring"):
            calibration = CensoringCalibration(cells, len(models[-1].times), floor)
            for rows in pieces:
                calibration.add(rows, time[rows], is_censored[rows], curves_of(-1, rows))

        for rows in pieces:
            curves = [curves_of(kind, rows) for kind in range(len(hazards))]
            for kind, brier_score in enumerate(brier_scores):
                brier_score.add(time[rows], exit_kind[rows] == kind, curves[kind])
            *causes, censoring = curves
            if calibration:
                censoring = calibration.calibrated(rows, censoring)
            residuals[rows] = residuals_by_cause(time[rows], exit_kind[rows], causes, censoring, columns, floor)
            censoring_check.add(time[rows], censoring)

    return OutcomeFit(
        model=_time_to_event(models[0], competing=models[1:-1]),
        features=features["event"],
        residuals=residuals,
        losses={hazard.name: score.totals for hazard, score in zip(hazards, brier_scores, strict=True)},
        smallest_censoring=censoring_check.smallest,
        floored=censoring_check.floored,
    )


def _fit_hazard(fitter: NuisanceFitter, hazard: ModelData) -> SurvivalModel:
    """Return the fitted hazard, which is 0 if no one in training left that way."""
    if not hazard.needs_fitting:
        return CoxModel.without_events(hazard.data.features.shape[1])
    model: SurvivalModel = fitter.fit(hazard)
    return model


def _time_to_event(event: SurvivalModel, competing: list[SurvivalModel]) -> OutcomeModel:
    """Return the distribution of the time to the event, from its hazard and those of its competitors."""
    if competing:
        return CumulativeIncidence(event, competing)
    return event
