"""The step before the folds: each stack compares its members once.

It does so on the training set of one fixed fold, since the best weights and shrinkage depend on the number of rows.
Its few numbers then join the plan, so a task is still a function of the plan alone.
"""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from npsaci_r.estimators.crossfit.nuisance.learning import LearnerCalls
from npsaci_r.estimators.crossfit.nuisance.outcome_models import every_model
from npsaci_r.estimators.crossfit.nuisance.training import TrainingSet
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.crossfit.running.workers import run_tasks
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.learners.tuning import Tuning
from npsaci_r.messages import notify
from npsaci_r.text import Text
from npsaci_r.threads import one_thread

# The inner folds do not follow the user's seed. Their noise would be shared by every split, so more splits could not
# remove it, and the Monte Carlo error that a result reports would miss it.
_SEED = 1


@dataclass
class TuningResult:
    """What the tuning of some models gave.

    Attributes:
        by_model: The numbers of each model, by its name.
        warnings: What the learners warned of.
        notices: What the user should hear at once.
        seconds: The time that it took, as a stage of the run.
    """

    by_model: dict[str, Tuning] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    seconds: Counter[str] = field(default_factory=Counter)


def tune(plan: CrossFitPlan, client: Any) -> tuple[CrossFitPlan, TuningResult]:
    """Return the plan with its stacks' numbers, and what their tuning reported. With "each", there are none.

    Args:
        plan: The analysis.
        client: A Dask client to run on, or None for this process.
    """
    roles = plan.learners.tunable_roles()
    gathered = TuningResult()
    if plan.options.tuning == "each" or not roles:
        return plan, gathered
    if plan.cache and any(plan.cache.glob("*.npz")) and not any(plan.cache.glob("tuning-*.npz")):
        notify(
            Text(
                "The cache has no tuned stacks yet. If it has stacks from an earlier release, `tuning='each'` "
                "(--tuning) reuses them."
            )
        )
    # Local workers are not used. joblib takes a worker's memory after its first task as the norm, so after a task this
    # small it would take a large fold for a leak, restart the worker and warn.
    with closing(run_tasks(tune_role, plan, roles, 1, client)) as results:
        for result in results:
            gathered.by_model |= result.by_model
            gathered.warnings += result.warnings
            gathered.seconds.update(result.seconds)
            for notice in result.notices:
                notify(notice)
    return replace(plan, tunings=gathered.by_model), gathered


def tune_role(plan: CrossFitPlan, role: str) -> TuningResult:
    """Tune the models of one role: one, or with competing events the event's and each competitor's."""
    calls = LearnerCalls(plan.cache, "tuning")
    learner = getattr(plan.learners, role)
    stopwatch = Stopwatch()
    by_model = {}
    with one_thread(), np.errstate(over="ignore", invalid="ignore"), stopwatch.stage("tuning"):
        training = TrainingSet(plan, is_held_out=replace(plan, seed=_SEED).fold_of_cluster(0) == 0)
        for wanted in every_model(training, role):
            by_model[wanted.name] = calls.call(learner.tune, learner.describe(), wanted, _SEED, f"tuning-{role}")
    return TuningResult(by_model, calls.warnings, calls.notices, Counter(stopwatch.seconds))
