"""The cross-fitted estimator, from its plan to its estimates."""

from typing import Any

from npsaci_r.data.features import feature_names
from npsaci_r.estimators.crossfit.nuisance.outcome_models import learner_roles
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.fit import fitting_settings


def plan_settings(plan: CrossFitPlan) -> dict[str, Any]:
    """Return what a result records of the plan."""
    learners = plan.learners.describe()
    covariate_roles = learner_roles(plan.cohort, has_design=plan.assignment is not None)
    peer_covariates = plan.options.peer_covariates
    return {
        "method": "cross-fitting",
        "folds": plan.folds,
        "seed": plan.seed,
        **fitting_settings(plan.options),
        "subsample": plan.options.subsample or 0,
        "bootstrap": plan.options.bootstrap,
        "bootstrap_seed": plan.seed_for("bootstrap"),
        "learners": learners,
        "features": {role: feature_names(plan.cohort, covariate_roles[role], peer_covariates) for role in learners},
    }
