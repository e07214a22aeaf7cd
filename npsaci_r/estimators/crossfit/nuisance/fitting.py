"""Fitting one fold's nuisance models on the other folds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.nuisance import cache
from npsaci_r.estimators.crossfit.nuisance.captured_warnings import captured_warnings
from npsaci_r.estimators.crossfit.nuisance.training import ModelData, TrainingSet
from npsaci_r.estimators.crossfit.plan import CrossFitPlan, Task
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.learners.choice import FIT_METHODS
from npsaci_r.learners.models import OutcomeModel, Propensity
from npsaci_r.messages import FitError, InputError, RUnavailableError
from npsaci_r.text import Notice, Text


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
    """Runs a task's learners through the cache, and names the learner and the fold in whatever they report.

    Args:
        plan: The analysis.
        task: The split, and the fold that is held out.
        stopwatch: It records how long each fit takes.

    Attributes:
        training: The task's division of the cohort.
        warnings: What the learners warned of.
        notices: What the user should hear at once, such as that the cache could not be written.
        member_weights: For each model that is a stack, the weights of its members.
    """

    def __init__(self, plan: CrossFitPlan, task: Task, stopwatch: Stopwatch) -> None:
        self.plan = plan
        self.task = task
        self.stopwatch = stopwatch
        is_held_out = plan.fold_of_cluster(task.split) == task.fold
        self.training = TrainingSet(plan, is_held_out)
        self.warnings: list[str] = []
        self.notices: list[str] = []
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
        subject = f"The {wanted.name} learner ({description['name']})"
        seed = self._seed(wanted)

        def fit_afresh() -> tuple[Any, list[str]]:
            with captured_warnings() as messages:
                try:
                    model = getattr(learner, FIT_METHODS[wanted.role])(wanted.data, seed)
                except RUnavailableError:
                    raise
                except Exception as error:
                    message = Text("{subject} failed in {task}: {error}", subject=subject, task=self.task, error=error)
                    raise FitError(message) from error
            return model, list(dict.fromkeys(messages))

        with self.stopwatch.stage(f"fit {wanted.role}"):
            if self.plan.cache is None:
                model, messages = fit_afresh()
            else:
                path = self.plan.cache / f"{wanted.role}-{cache.fit_key(description, wanted.data, seed)}.npz"
                model, messages, notice = cache.load_or_fit(path, fit_afresh)
                if notice:
                    self.notices.append(notice)

        for message in messages:
            template = "{subject} warned in {task}: {message}"
            self.warnings.append(Notice("learner-warned", template, subject=subject, task=self.task, message=message))
        if weights := getattr(model, "member_weights", None):
            self.member_weights[wanted.name] = dict(weights)
        return model

    def _seed(self, wanted: ModelData) -> int:
        indices = [self.task.split, self.task.fold]
        if wanted.cause:
            indices.append(wanted.cause)
        return self.plan.seed_for(wanted.role, *indices)
