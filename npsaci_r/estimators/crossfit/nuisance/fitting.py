"""Fitting one fold's nuisance models on the other folds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.nuisance.learning import LearnerCalls
from npsaci_r.estimators.crossfit.nuisance.training import ModelData, TrainingSet
from npsaci_r.estimators.crossfit.plan import CrossFitPlan, Task
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.learners.choice import FIT_METHODS
from npsaci_r.learners.models import OutcomeModel, Propensity
from npsaci_r.messages import FitError, InputError


@dataclass(frozen=True)
class OutcomeFit:
    """An outcome regression with its residuals, for a fold's people. Whatever the outcome, scores need no more.

    Attributes:
        model: The fitted model.
        features: Its features for those people.
        residuals: Their residuals, as (people, outcome columns).
        losses: How well each model predicts them; see `FoldChecks`.
        smallest_censoring: For each outcome column, the smallest censoring survival that a residual divides by.
        floored: For each outcome column, the number of people whose censoring survival was raised to the floor.
        least_observed: The smallest probability that an outcome is observed.
    """

    model: OutcomeModel
    features: Array
    residuals: Array
    losses: dict[str, Array]
    smallest_censoring: Array
    floored: Array
    least_observed: float = 1.0


class NuisanceFitter:
    """Fits the models of one task.

    Args:
        plan: The analysis.
        task: The split, and the fold that is held out.
        stopwatch: It records how long each fit takes.

    Attributes:
        training: The task's division of the cohort.
        calls: They hold what the learners and the cache reported.
        member_weights: For each model that is a stack, the weights of its members.
    """

    def __init__(self, plan: CrossFitPlan, task: Task, stopwatch: Stopwatch) -> None:
        self.plan = plan
        self.task = task
        self.stopwatch = stopwatch
        is_held_out = plan.fold_of_cluster(task.split) == task.fold
        self.training = TrainingSet(plan, is_held_out)
        self.calls = LearnerCalls(plan.cache, str(task))
        self.member_weights: dict[str, dict[str, float]] = {}

    def propensity(self) -> Propensity:
        """Return the treatment model H: a linear predictor for each held-out person, and the intercept's sd."""
        if not self.training.has_both_treatments:
            raise InputError(
                f"Everyone outside {self.task} has the same treatment, so positivity fails and treatment cannot be "
                "modelled. The data need more clusters with each treatment."
            )
        propensity: Propensity = self.fit(self.training.treatment_model())
        if not (np.isfinite(propensity.linear).all() and np.isfinite(propensity.sd)):
            raise FitError(f"The treatment learner gave missing or infinite predictions in {self.task}.")
        return propensity

    def fit(self, wanted: ModelData) -> Any:
        """Return the fitted model, from the cache if it is there."""
        learner = getattr(self.plan.learners, wanted.role)
        description = learner.describe()
        if tuning := self.plan.tunings.get(wanted.name):
            learner = learner.with_tuning(tuning)
            description = description | {"tuning": tuning.as_dict()}
        with self.stopwatch.stage(f"fit {wanted.role}"):
            method = getattr(learner, FIT_METHODS[wanted.role])
            model = self.calls.call(method, description, wanted, self._seed(wanted), wanted.role)
        if weights := getattr(model, "member_weights", None):
            self.member_weights[wanted.name] = dict(weights)
        return model

    def _seed(self, wanted: ModelData) -> int:
        indices = [self.task.split, self.task.fold]
        if wanted.cause:
            indices.append(wanted.cause)
        return self.plan.seed_for(wanted.role, *indices)
