"""The outcome regression and residuals of a censored event time, with or without competing events."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.nuisance.fitting import NuisanceFitter, OutcomeFit, competing_name
from npsaci_r.estimators.crossfit.nuisance.incidence import CumulativeIncidence
from npsaci_r.estimators.fold_diagnostics import BrierScore, CensoringCheck
from npsaci_r.estimators.residuals import Curves, residuals_by_cause
from npsaci_r.learners.models import CoxModel, SurvivalModel
from npsaci_r.learners.protocols import SurvivalData

_CURVE_NUMBERS = 500_000


def hold_out_times(fitter: NuisanceFitter) -> OutcomeFit:
    """A hazard is fitted for each way to leave: the event, each competing cause, and censoring.

    At a tied time they take their turns in that order, so that the curves multiply to Aalen and Johansen's.
    """
    plan, cohort = fitter.plan, fitter.plan.cohort
    names = ["event", *map(competing_name, cohort.competing_labels), "censoring"]
    roles = ["event"] * (len(names) - 1) + ["censoring"]
    way = np.where(cohort.censored, len(names) - 1, 0 if cohort.competing is None else cohort.competing)
    models = _fit_hazards(fitter, roles, way)
    features = {role: fitter.exposure_features(role)[fitter.people] for role in set(roles)}

    analysed = np.flatnonzero(cohort.observed[fitter.people])
    time, way = cohort.time[fitter.people], way[fitter.people]
    uncensored = way[analysed] < len(names) - 1
    fits = [BrierScore(time[analysed], uncensored, way[analysed] == index) for index in range(len(names))]
    censoring = CensoringCheck(plan.outcomes.taus, plan.censoring_floor)
    residuals = np.zeros((len(time), len(plan.outcomes)))
    step = max(_CURVE_NUMBERS // max(sum(len(model.times) for model in models), len(plan.outcomes)), 1)
    with fitter.stopwatch.stage("residuals"):
        for rows in np.split(analysed, range(step, len(analysed), step)):
            curves = [
                Curves(each.times, each.curves(features[role][rows])) for each, role in zip(models, roles, strict=True)
            ]
            residuals[rows] = residuals_by_cause(
                time[rows], way[rows], curves[:-1], curves[-1], plan.outcomes, plan.censoring_floor
            )
            for index, (fit, curve) in enumerate(zip(fits, curves, strict=True)):
                fit.add(time[rows], way[rows] == index, curve)
            censoring.add(time[rows], curves[-1])
    model = CumulativeIncidence(models[0], models[1:-1]) if cohort.competing_labels else models[0]
    losses = {name: fit.totals for name, fit in zip(names, fits, strict=True)}
    return OutcomeFit(model, features["event"], residuals, losses, censoring.smallest, censoring.floored)


def _fit_hazards(fitter: NuisanceFitter, roles: list[str], way: Array) -> list[SurvivalModel]:
    rows = fitter.outcome_rows
    time, way = fitter.plan.cohort.time[rows], way[rows]
    order = len(roles) * np.unique(time, return_inverse=True)[1] + way + 1  # see `exit_order`
    models: list[SurvivalModel] = []
    for index, role in enumerate(roles):
        features = fitter.exposure_features(role)
        if (status := way == index).any():
            exits = SurvivalData(features[rows], time, order, status, fitter.outcome_clusters)
            learner = getattr(fitter.plan.learners, role)
            models.append(fitter.fit(role, learner.fit_survival, exits, cause=index if role == "event" else 0))
        else:
            models.append(CoxModel.without_events(features.shape[1]))
    return models
