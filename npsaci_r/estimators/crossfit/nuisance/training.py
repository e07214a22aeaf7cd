"""The training data of each nuisance model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.design_variables import baseline_design_variables, codes_of, design_variables
from npsaci_r.data.features import covariate_matrix, survival_matrix, with_indicators
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.response.protocols import ResponseData


@dataclass(frozen=True)
class ModelData:
    """One nuisance model, before it is fitted.

    Attributes:
        role: The field of `Learners` that holds its learner.
        data: What that learner is given.
        name: What diagnostics and messages call it. It is the role, except for a competing event.
        cause: What gives it seeds of its own: a competing event's number, counted from 1, or the position of a
            count's tally; otherwise 0.
        needs_fitting: False for the hazard of a way in which no one in training left, which is 0.
    """

    role: str
    data: Any
    name: str
    cause: int = 0
    needs_fitting: bool = True


def covariate_role(cohort: Cohort, model: str) -> str:
    """Return the key of the option `covariates` that lists a model's covariates."""
    return {"response": "event", "missing": cohort.outcome.missingness_role}.get(model, model)


def design_variables_of(plan: CrossFitPlan, model: str) -> dict[str, Array]:
    """Return the design variables that a model has besides its covariates, each as a code for every person.

    The models of loss have them all, and the trial's arm. Where any outcome is lost, the outcome's model has those
    known before treatment, so that either model can make up for the other. It never has the arm or uptake: the plug-in
    sum changes people's treatments, and would leave those two as they were.
    """
    cohort = plan.cohort
    if model == "treatment" or not _has_losses(cohort):
        return {}
    if model in ("event", "response"):
        return baseline_design_variables(cohort)
    variables = design_variables(cohort)
    if plan.assignment is not None and len(plan.assignment.labels) > 1:
        variables["arm"] = codes_of(cohort.per_person(plan.assignment.arm))
    return variables


def _has_losses(cohort: Cohort) -> bool:
    return cohort.unobserved is not None or cohort.outcome.has_times


class TrainingSet:
    """A cohort, divided into the clusters that models are fitted on and those that are held out.

    Args:
        plan: The analysis.
        is_held_out: Which clusters are held out, as (clusters,).

    Attributes:
        outcomes: The columns whose means are wanted.
        held_out_clusters: The positions of the held-out clusters.
        held_out_people: The positions of their people.
        in_training: Who is in the other clusters, as (people,).
        outcome_rows: Who among those has an outcome to learn from, as (people,).
    """

    def __init__(self, plan: CrossFitPlan, is_held_out: Array) -> None:
        cohort = plan.cohort
        self.cohort = cohort
        self.outcomes = plan.outcomes
        self.held_out_clusters = np.flatnonzero(is_held_out)
        self.in_training = cohort.per_person(~is_held_out)
        self.held_out_people = np.flatnonzero(~self.in_training)
        self.outcome_rows = self.in_training & cohort.observed
        self._plan = plan
        self._peer_covariates = plan.options.peer_covariates
        self._without_design: dict[tuple[str, ...], Array] = {}
        self._features: dict[str, Array] = {}

    def features(self, model: str) -> Array:
        """Return everyone's features in the model of the event, censoring, the response or missing outcomes."""
        if model not in self._features:
            role = covariate_role(self.cohort, model)
            covariates = tuple(self.cohort.roles[role])
            if covariates not in self._without_design:  # models with the same covariates share one matrix
                matrix = survival_matrix(self.cohort, role, self.in_training, self._peer_covariates)
                self._without_design[covariates] = matrix
            variables = design_variables_of(self._plan, model).values()
            self._features[model] = with_indicators(
                self._without_design[covariates], variables, self.cohort, self.in_training
            )
        return self._features[model]

    @property
    def has_both_treatments(self) -> bool:
        """Whether the eligible in training are neither all treated nor all untreated."""
        rows = self.in_training & self.cohort.exposure.eligible
        return bool(np.ptp(self.cohort.treatment[rows]) > 0)

    def treatment_model(self) -> ModelData:
        """Return the data of the treatment model H, which learns from the eligible and predicts the held-out people."""
        cohort = self.cohort
        rows = self.in_training & cohort.exposure.eligible
        features = covariate_matrix(cohort, "treatment", self.in_training, self._peer_covariates)
        sizes = np.delete(cohort.exposure.eligible_sizes, self.held_out_clusters)
        data = TreatmentData(features[rows], cohort.treatment[rows], sizes, features[self.held_out_people])
        return ModelData("treatment", data, "treatment")

    def missingness_model(self) -> ModelData:
        """Return the data of the model of whose outcome is observed."""
        cohort = self.cohort
        rows = self.in_training & cohort.analysed
        is_observed = cohort.observed[rows].astype(float)
        data = ResponseData(self.features("missing")[rows], is_observed, cohort.cluster[rows])
        return ModelData("missing", data, "missing")
