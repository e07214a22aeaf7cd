"""From a finished fit to a Result."""

import importlib.metadata
import platform
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pandas as pd

from npsaci_r import __version__
from npsaci_r.arrays import Array
from npsaci_r.estimation.fold_diagnostics import FoldChecks
from npsaci_r.estimation.plan import CrossFitPlan
from npsaci_r.estimation.running.cross_fitting import CrossFit
from npsaci_r.estimation.stopwatch import Stopwatch
from npsaci_r.inference.splits import SplitEstimates
from npsaci_r.messages import FitError, NpsaciWarning, listing, notify
from npsaci_r.results.cautions import cautions
from npsaci_r.results.diagnostics import diagnose
from npsaci_r.results.result import Result
from npsaci_r.results.scores import ClusterScores
from npsaci_r.results.settings import Settings
from npsaci_r.results.study import Study
from npsaci_r.results.subgroups import subgroup_tables
from npsaci_r.results.tabulation import inferences, support_table, tabulate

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


@dataclass(frozen=True)
class Supplement:
    """What a further analysis of the same fit adds to a result."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


# By the name under which each one's time is recorded. They run once the scores are known to be finite.
Supplements = Mapping[str, Callable[[], Supplement]]


def from_cross_fit(study: Study, plan: CrossFitPlan, fit: CrossFit, supplements: Supplements) -> Result:
    settings = {
        "method": "cross-fitting",
        **{name: getattr(plan, name) for name in _PLAN_SETTINGS},
        "learners": plan.learners.describe(),
        "versions": versions() | plan.learners.r_versions(),
        "bootstrap_seed": plan.seed_for("bootstrap"),
        "seconds": dict(fit.seconds),
    }
    return result_of(study, fit.estimates, fit.covariances, fit.checks, fit.warnings, settings, supplements)


def result_of(
    study: Study,
    splits: list[SplitEstimates],
    covariances: dict[str, Array],
    checks: list[FoldChecks],
    fit_warnings: list[str],
    of_fit: dict[str, Any],
    supplements: Supplements | None = None,
) -> Result:
    """Every estimator ends here, with one `SplitEstimates` a target and the settings that describe its fit."""
    for target, each in zip(study.targets, splits, strict=True):
        if (broken := ~(each.fourth_moment[:, :, :3] < _LARGEST_SCORE**4).all(axis=(0, 2, 3))).any():
            raise FitError(
                f"The positivity assumption fails for {target} at {listing(target.policy.grid[broken])}: some "
                "weights are too large to compute with. Leave out those values, or use a treatment model with fewer "
                "covariates."
            )
    settings = Settings(of_fit | study.describe(), confounding=None)
    stopwatch = Stopwatch()
    with stopwatch.stage("bands"):
        by_target = inferences(study, splits)
        estimates, tests, by_split = tabulate(study, by_target, splits)
        tables = {"support": support_table(study)} | subgroup_tables(study, by_target, covariances)
    for name, supplement in (supplements or {}).items():
        with stopwatch.stage(name):
            found = supplement()
        tables, fit_warnings = tables | found.tables, [*fit_warnings, *found.warnings]
        settings.update(found.settings)
    settings.seconds |= stopwatch.seconds

    diagnostics = diagnose(study, checks, by_split, settings.splits)
    diagnostics.warnings += [*study.cohort.notices, *cautions(study, diagnostics, estimates, settings), *fit_warnings]
    for note in settings.notes:
        notify(note)
    for message in diagnostics.warnings:
        warnings.warn(message, NpsaciWarning, stacklevel=5)
    return Result(estimates, tests, diagnostics, settings, ClusterScores.collect(study, splits), tables)


@cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "scikit-learn")}
    return {"npsaci_r": __version__, "Python": platform.python_version(), **libraries}
