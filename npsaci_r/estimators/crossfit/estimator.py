"""From a study to the plan of its cross-fitting, and from that plan to a result's settings."""

from typing import Any

from npsaci_r.data.features import feature_names
from npsaci_r.estimators.crossfit.nuisance.cache import open_cache
from npsaci_r.estimators.crossfit.nuisance.outcome_models import learners_for
from npsaci_r.estimators.crossfit.nuisance.training import covariate_role, design_variables_of
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.fit import fitting_settings
from npsaci_r.messages import InputError
from npsaci_r.study import arguments, confounding
from npsaci_r.study.study import Study

_TYPICAL_AUTO_SPLITS = 25
_MOST_SCORES_FOR_RATES = 50_000_000  # numbers, so 0.4 GB, of which a few copies are made


def plan_for(study: Study, seed: int, most_splits: int) -> CrossFitPlan:
    """Return the plan of a study, once it is known to fit in memory and its learners are known to run here.

    Args:
        study: What was asked of which data.
        seed: It decides every random draw.
        most_splits: Where splits="auto" stops at the latest.
    """
    options = study.options
    cohort = study.cohort
    if isinstance(options.splits, str):
        splits = most_splits
        likely_splits = _TYPICAL_AUTO_SPLITS
    else:
        splits = options.splits
        likely_splits = options.splits
    folds = arguments.fold_count(cohort, options.folds, options.splits)
    scores_are_small = study.scores_are_small(likely_splits)
    if options.confounding is not None:
        column_count = len(study.outcomes)
        confounding.require_room(options.confounding, study.targets, column_count, cohort.cluster_count, likely_splits)

    # Complier effects need the covariance of the scores with those of uptake.
    keep_scores = options.keep_scores or scores_are_small or cohort.uptake is not None
    if study.outcomes.is_rate.any():
        _require_room_for_rates(study, likely_splits)
        keep_scores = True
    return CrossFitPlan(
        cohort=cohort,
        assignment=study.assignment,
        targets=study.targets,
        outcomes=study.outcomes.fitted,
        options=options.of_sections("Fitting", "Confidence intervals"),
        learners=learners_for(cohort, study.assignment is not None, options.learners),
        folds=folds,
        splits=splits,
        seed=seed,
        keep_scores=keep_scores,
        cache=None if options.cache is None else open_cache(options.cache),
    )


def _require_room_for_rates(study: Study, splits: int) -> None:
    """A rate is formed from the scores of its events and of its time, so all of those are kept."""
    cells = study.cell_count * len(study.outcomes.fitted) // len(study.outcomes)
    scores = 3 * cells * study.cohort.cluster_count * splits
    if scores > _MOST_SCORES_FOR_RATES:
        raise InputError(
            f"A rate needs every cluster's scores, and this analysis would have {scores:,} of them; the limit is "
            f"{_MOST_SCORES_FOR_RATES:,}. Use fewer policy values, times or splits, or several calls with one cache."
        )


def plan_settings(plan: CrossFitPlan) -> dict[str, Any]:
    """Return what a result records of the plan."""
    learners = plan.learners.describe()
    return {
        "method": "cross-fitting",
        "folds": plan.folds,
        "seed": plan.seed,
        **fitting_settings(plan.options),
        "subsample": plan.options.subsample or 0,
        "bootstrap": plan.options.bootstrap,
        "bootstrap_seed": plan.seed_for("bootstrap"),
        "learners": learners,
        "stacks": plan.learners.tunable_roles(),
        "features": {model: _feature_names(plan, model) for model in learners},
    }


def _feature_names(plan: CrossFitPlan, model: str) -> list[str]:
    """Return, in words, all that a model sees besides the exposure."""
    names = feature_names(plan.cohort, covariate_role(plan.cohort, model), plan.options.peer_covariates)
    return names + [name for name in design_variables_of(plan, model) if name not in names]
