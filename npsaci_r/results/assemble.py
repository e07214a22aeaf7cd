"""From a finished fit to a Result."""

import dataclasses
import importlib.metadata
import platform
import warnings
from typing import Any

import numpy as np

from npsaci_r import __version__
from npsaci_r.data.check import Columns
from npsaci_r.data.cohort import Cohort
from npsaci_r.estimation.arguments import InferenceOptions
from npsaci_r.estimation.checks import FoldChecks
from npsaci_r.estimation.crossfit import CrossFit
from npsaci_r.estimation.ipcw import IpcwFit
from npsaci_r.estimation.plan import Plan
from npsaci_r.estimation.stopwatch import Stopwatch
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.splits import SplitEstimates, from_scores
from npsaci_r.messages import FitError, NpsaciWarning, listing, notify
from npsaci_r.outcomes import OutcomeColumns, Risk
from npsaci_r.policies.base import Policy
from npsaci_r.results.cautions import cautions
from npsaci_r.results.diagnostics import diagnose
from npsaci_r.results.result import Result
from npsaci_r.results.scores import ClusterScores
from npsaci_r.results.tables import tabulate

_LARGEST_SCORE = 1e18  # its square still fits the single precision of large bootstraps
_PLAN_SETTINGS = (
    "folds",
    "splits",
    "seed",
    "bounded",
    "weights",
    "subsample",
    "peer_covariates",
    "censoring_floor",
    "bootstrap",
)


def from_cross_fit(plan: Plan, fit: CrossFit, columns: Columns, options: InferenceOptions, save_scores: bool) -> Result:
    settings = {
        "method": "cross-fitting",
        **{name: getattr(plan, name) for name in _PLAN_SETTINGS},
        "learners": plan.learners.describe(),
        "versions": _versions() | plan.learners.r_versions(),
        "keep_scores": bool(save_scores),
        "bootstrap_seed": plan.seed_for("bootstrap"),
        "seconds": dict(fit.seconds),
    }
    estimates = [combiner.finish() for combiner in fit.combiners]
    return _result(
        plan.cohort, plan.policies, plan.outcomes, estimates, fit.checks, fit.warnings, columns, options, settings
    )


def from_ipcw(
    fit: IpcwFit, columns: Columns, options: InferenceOptions, bootstrap: int, seed: int, save_scores: bool
) -> Result:
    settings = {
        "method": "ipcw",
        "folds": 1,
        "splits": 1,
        "seed": seed,
        "bootstrap": bootstrap,
        "learners": {
            "censoring": {"name": "exponential, gamma frailty"},
            "treatment": {"name": "logistic mixed model"},
        },
        "versions": _versions(),
        "keep_scores": save_scores,
        "bootstrap_seed": seed,
        "seconds": {},
    }
    one_fold = np.zeros((1, fit.cohort.cluster_count), dtype=int)
    estimates = [
        from_scores(scores[None], one_fold, policy.reference_index, Multipliers(bootstrap, seed, normal=False))
        for policy, scores in zip(fit.policies, fit.scores, strict=True)
    ]
    return _result(fit.cohort, fit.policies, fit.outcomes, estimates, [fit.checks], [], columns, options, settings)


def _result(
    cohort: Cohort,
    policies: list[Policy],
    outcomes: OutcomeColumns,
    splits: list[SplitEstimates],
    checks: list[FoldChecks],
    learner_warnings: list[str],
    columns: Columns,
    options: InferenceOptions,
    settings: dict[str, Any],
) -> Result:
    for policy, each in zip(policies, splits, strict=True):
        if (broken := ~(each.fourth_moment[:, :, :3] < _LARGEST_SCORE**4).all(axis=(0, 2, 3))).any():
            raise FitError(
                f"The positivity assumption fails for {policy.name} at {listing(policy.grid[broken])}: some "
                "weights are too large to compute with. Use values nearer the observed coverage, or a treatment "
                "model with fewer covariates."
            )
    stopwatch = Stopwatch()
    with stopwatch.stage("bands"):
        estimates, tests, by_split = tabulate(cohort, policies, outcomes, splits, options)
    settings["seconds"] |= stopwatch.seconds
    settings |= dataclasses.asdict(options) | _description(cohort, policies, outcomes, columns)

    diagnostics = diagnose(cohort, policies, outcomes, checks, by_split, settings["splits"])
    diagnostics.warnings += cautions(cohort, policies, diagnostics, estimates, settings) + learner_warnings
    for note in cohort.notes:
        notify(note)
    for message in diagnostics.warnings:
        warnings.warn(message, NpsaciWarning, stacklevel=4)
    return Result(estimates, tests, diagnostics, settings, ClusterScores.collect(cohort, policies, splits))


def _description(cohort: Cohort, policies: list[Policy], outcomes: OutcomeColumns, columns: Columns) -> dict[str, Any]:
    return {
        "columns": {role: str(name) for role, name in columns.single_roles().items()},
        "covariates": cohort.roles,
        "missing": columns.missing,
        "event_value": None if columns.event_value is None else str(columns.event_value),
        "treated_value": None if columns.treated_value is None else str(columns.treated_value),
        "categorical": [name for name, each in cohort.covariates.items() if each.values.dtype == object],
        "data": {
            "people": int(cohort.analysed.sum()),
            "clusters": cohort.cluster_count,
            "smallest_cluster": int(cohort.sizes.min()),
            "largest_cluster": int(cohort.sizes.max()),
            "treated": int(cohort.treatment[cohort.analysed].sum()),
            "events": int(cohort.event.sum()),
        },
        "notes": list(cohort.notes),
        "policies": {
            each.name: {"symbol": each.symbol, "grid": each.grid.tolist(), "reference": each.reference}
            for each in policies
        },
        "outcomes": {
            each.name: {"taus": each.taus.tolist(), "is_risk": isinstance(each, Risk)} for each in outcomes.outcomes
        },
    }


def _versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "scikit-learn")}
    return {"npsaci_r": __version__, "Python": platform.python_version(), **libraries}
