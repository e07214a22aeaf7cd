"""From a finished fit to a Result."""

import importlib.metadata
import platform
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import pandas as pd

from npsaci_r import __version__
from npsaci_r.data.features import feature_names, missingness_role
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.crossfit.running.cross_fitting import CrossFit
from npsaci_r.estimators.fit import Fit
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.inference.splits import SplitEstimates
from npsaci_r.messages import FitError, NpsaciWarning, listing, notify
from npsaci_r.results.cautions import cautions
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.counts import count_tables
from npsaci_r.results.diagnostics import diagnose
from npsaci_r.results.effective_sizes import with_effective_sizes
from npsaci_r.results.monte_carlo import monte_carlo_error
from npsaci_r.results.scores import ClusterScores
from npsaci_r.results.settings import Settings
from npsaci_r.results.subgroups import subgroup_tables
from npsaci_r.results.tabulation import inferences, support_table, tabulate
from npsaci_r.study.study import Study

AnyResult = TypeVar("AnyResult", bound=ResultTables)

_LARGEST_SCORE = 1e18  # its square still fits the single precision of large bootstraps
_PLAN_SETTINGS = (
    "folds",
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
Supplements = Mapping[str, Callable[[list[SplitEstimates]], Supplement]]


def from_cross_fit(study: Study, plan: CrossFitPlan, fit: CrossFit) -> Fit:
    learners = plan.learners.describe()
    roles = {"response": "event", "missing": missingness_role(study.cohort)}
    by_split = [(each.estimate, each.variance / each.cluster_count) for each in fit.estimates]
    settings = {
        "method": "cross-fitting",
        **{name: getattr(plan, name) for name in _PLAN_SETTINGS},
        "splits": len(fit.estimates[0].estimate),
        "monte_carlo": monte_carlo_error(study, by_split),
        "learners": learners,
        "features": {
            role: feature_names(study.cohort, roles.get(role, role), plan.peer_covariates) for role in learners
        },
        "versions": versions() | plan.learners.r_versions(),
        "bootstrap_seed": plan.seed_for("bootstrap"),
        "seconds": dict(fit.seconds),
    }
    return Fit(fit.estimates, fit.checks, settings, fit.covariances, fit.warnings)


def tables_of(study: Study, fit: Fit, supplements: Supplements | None = None) -> ResultTables:
    """Every estimator ends here."""
    for target, each in zip(study.targets, fit.estimates, strict=True):
        if (broken := ~(each.fourth_moment[:, :, :3] < _LARGEST_SCORE**4).all(axis=(0, 2, 3))).any():
            raise FitError(
                f"The positivity assumption fails for {target} at {listing(target.policy.grid[broken])}: some "
                "weights are too large to compute with. Leave out those values, or use a treatment model with fewer "
                "covariates."
            )
    settings = Settings({"versions": dict(versions())} | fit.settings | study.describe(), confounding=None)
    stopwatch, further_warnings = Stopwatch(), list(fit.warnings)
    with stopwatch.stage("bands"):
        splits = with_effective_sizes(study, fit.estimates, fit.checks)
        by_target = inferences(study, splits)
        estimates, tests, by_split = tabulate(study, by_target, splits)
        tables = (
            {"support": support_table(study)} | count_tables(study) | subgroup_tables(study, by_target, fit.covariances)
        )
    for name, supplement in (supplements or {}).items():
        with stopwatch.stage(name):
            found = supplement(splits)
        tables, further_warnings = tables | found.tables, [*further_warnings, *found.warnings]
        settings.update(found.settings)
    settings.seconds |= stopwatch.seconds
    diagnostics = diagnose(study, fit.checks, by_split, settings.splits)
    found_here = cautions(study, diagnostics, fit.checks, estimates, settings)
    diagnostics.warnings += [*study.cohort.notices, *found_here, *further_warnings]
    return ResultTables(estimates, tests, diagnostics, settings, ClusterScores.collect(study, splits), tables)


def announced(result: AnyResult, depth: int = 0) -> AnyResult:
    """`depth` counts the calls between the entry point and here."""
    for note in result.settings.notes:
        notify(note)
    for message in result.diagnostics.warnings:
        warnings.warn(message, NpsaciWarning, stacklevel=3 + depth)
    return result


@cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "scikit-learn")}
    return {"npsaci_r": __version__, "Python": platform.python_version(), **libraries}
