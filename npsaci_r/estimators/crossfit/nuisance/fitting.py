"""Fitting one fold's nuisance models on the other folds."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.features import covariate_matrix, missingness_role, survival_matrix
from npsaci_r.estimators.crossfit.nuisance import cache
from npsaci_r.estimators.crossfit.nuisance.captured_warnings import captured_warnings
from npsaci_r.estimators.crossfit.plan import CrossFitPlan, Task
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.learners.models import OutcomeModel, Propensity
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.response.protocols import ResponseData
from npsaci_r.messages import FitError, InputError, RUnavailableError


@dataclass(frozen=True)
class OutcomeFit:
    """An outcome regression with its residuals, for a fold's people. Whatever the outcome, scores need no more."""

    model: OutcomeModel
    features: Array
    residuals: Array  # (people, outcome columns)
    losses: dict[str, Array]  # as in FoldChecks
    smallest_censoring: Array
    floored: Array
    least_observed: float = 1.0  # the smallest probability that an outcome is observed


@dataclass
class NuisanceFitter:
    """Runs a task's learners through the cache, and names the learner and fold in whatever they report."""

    plan: CrossFitPlan
    task: Task
    stopwatch: Stopwatch
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    member_weights: dict[str, dict[str, float]] = field(default_factory=dict)  # of the models that are stacks

    def __post_init__(self) -> None:
        cohort = self.plan.cohort
        held_out = self.plan.fold_of_cluster(self.task.split) == self.task.fold
        self.clusters, self.training = np.flatnonzero(held_out), cohort.per_person(~held_out)
        self.people = np.flatnonzero(~self.training)
        self.outcome_rows = self.training & cohort.observed
        self.outcome_clusters = cohort.cluster[self.outcome_rows]
        self._features: dict[tuple[str, ...], Array] = {}

    def exposure_features(self, role: str) -> Array:
        """For everyone. Models with the same covariates share one matrix."""
        covariates = tuple(self.plan.cohort.roles[role])
        if covariates not in self._features:
            self._features[covariates] = survival_matrix(
                self.plan.cohort, role, self.training, self.plan.peer_covariates
            )
        return self._features[covariates]

    def propensity(self) -> Propensity:
        """The treatment model H: a linear predictor for each held-out person, and the intercept's sd."""
        cohort, training = self.plan.cohort, self.training
        eligible = training & cohort.can_be_treated
        if np.ptp(cohort.treatment[eligible]) == 0:
            raise InputError(
                f"Everyone outside {self.task} has the same treatment, so positivity fails and treatment cannot be "
                "modelled. The data need more clusters with each treatment."
            )
        features = covariate_matrix(cohort, "treatment", training, self.plan.peer_covariates)
        sizes = np.delete(cohort.treatable.sizes, self.clusters)
        data = TreatmentData(features[eligible], cohort.treatment[eligible], sizes, features[~training])
        propensity: Propensity = self.fit("treatment", self.plan.learners.treatment.fit_treatment, data)
        if not (np.isfinite(propensity.linear).all() and np.isfinite(propensity.sd)):
            raise FitError(f"The treatment learner gave missing or infinite predictions in {self.task}.")
        return propensity

    def adjusted_for_missing(self, fit: OutcomeFit) -> OutcomeFit:
        """Residuals over the probability that the outcome is observed, as for censoring at time 0."""
        cohort, rows = self.plan.cohort, self.training & self.plan.cohort.analysed
        if cohort.unobserved is None:
            return fit
        features = self.exposure_features(missingness_role(cohort))
        data = ResponseData(features[rows], cohort.observed[rows] * 1.0, cohort.cluster[rows])
        chance = self.fit("missing", self.plan.learners.missing.fit_response, data).predict(features[self.people])
        analysed, seen = cohort.analysed[self.people], cohort.observed[self.people]
        errors = [((seen - each)[analysed] ** 2).sum() for each in (chance, data.response.mean())]
        return replace(
            fit,
            residuals=fit.residuals / np.clip(chance, self.plan.censoring_floor, 1)[:, None],
            losses=fit.losses | {"missing": np.array([*errors, analysed.sum()])},
            least_observed=float(np.min(chance[analysed], initial=1)),
        )

    def fit(self, role: str, method: Callable[[Any, int], Any], data: Any, cause: int = 0) -> Any:
        """A competing `cause`, counted from 1, has the learner of its role and a seed of its own."""
        plan, task = self.plan, self.task
        described = getattr(plan.learners, role).describe()
        seed = plan.seed_for(role, task.split, task.fold, *[cause] * bool(cause))
        model_name = competing_name(plan.cohort.competing_labels[cause - 1]) if cause else role
        subject = f"The {model_name} learner ({described['name']})"

        def run() -> tuple[Any, list[str]]:
            with captured_warnings() as said:
                try:
                    model = method(data, seed)
                except RUnavailableError:
                    raise
                except Exception as error:
                    raise FitError(f"{subject} failed in {task}: {error}") from error
            return model, list(dict.fromkeys(said))

        with self.stopwatch.stage(f"fit {role}"):
            if plan.cache is None:
                model, said = run()
            else:
                path = plan.cache / f"{role}-{cache.fit_key(described, data, seed)}.npz"
                model, said, notice = cache.load_or_fit(path, run)
                self.notices += [notice] if notice else []
        self.warnings += [f"{subject} warned in {task}: {message}" for message in said]
        if weights := getattr(model, "member_weights", None):
            self.member_weights[model_name] = dict(weights)
        return model


def competing_name(label: object) -> str:
    return f"competing event {label}"
