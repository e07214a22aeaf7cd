"""From a finished fit to the contents of a Result."""

import importlib.metadata
import platform
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import pandas as pd

from npsaci_r import __version__
from npsaci_r.estimators.fit import Fit
from npsaci_r.estimators.stopwatch import Stopwatch
from npsaci_r.inference.estimates import Estimates
from npsaci_r.messages import FitError, NpsaciWarning, listing, notify
from npsaci_r.results.agreement import gap_warnings
from npsaci_r.results.cautions import cautions
from npsaci_r.results.clumps import clump_warnings
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.counts import count_tables
from npsaci_r.results.diagnostics import diagnose
from npsaci_r.results.interval_rules import with_interval_rules
from npsaci_r.results.scores import ClusterScores
from npsaci_r.results.settings import Settings
from npsaci_r.results.subgroups import subgroup_tables
from npsaci_r.results.tables import stacked
from npsaci_r.results.tabulation import support_table, tabulate, unsupported_times
from npsaci_r.study.study import Study

AnyResult = TypeVar("AnyResult", bound=ResultTables)

_LARGEST_SCORE = 1e18  # its square still fits the single precision of large bootstraps


@dataclass(frozen=True)
class Supplement:
    """What a further analysis of the same fit adds to a result's tables, settings and warnings."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


# Functions of each target's means, by the name under which their time is recorded.
Supplements = Mapping[str, Callable[[list[Estimates]], Supplement]]


def tables_of(study: Study, fit: Fit, supplements: Supplements | None = None) -> ResultTables:
    """Return the contents of a result. Every estimator ends here.

    Args:
        study: What was asked.
        fit: What the estimator found.
        supplements: Further analyses, which run once the scores are known to be finite.
    """
    _require_finite_scores(study, fit.estimates)
    settings = Settings({"versions": dict(versions())} | fit.settings | study.describe(), confounding=None)
    stopwatch = Stopwatch()
    with stopwatch.stage("bands"):
        by_target = with_interval_rules(study, fit)
        estimates, tests, by_split = tabulate(study, by_target)
        tables = {"support": support_table(study)}
        tables |= {name: stacked(blocks) for name, blocks in fit.tables.items()}
        tables |= unsupported_times(study)
        tables |= count_tables(study)
        tables |= subgroup_tables(study, by_target, fit.covariances)

    further_warnings = list(fit.warnings)
    for name, analyse in (supplements or {}).items():
        with stopwatch.stage(name):
            supplement = analyse(by_target)
        tables |= supplement.tables
        settings.update(supplement.settings)
        further_warnings += supplement.warnings
    settings.seconds |= stopwatch.seconds

    diagnostics = diagnose(study, fit.checks, by_split, settings.splits)
    about_the_fit = cautions(study, diagnostics, fit.checks, estimates, settings)
    about_the_fit += clump_warnings(estimates) + gap_warnings(study, settings.bootstrap_seed, by_target)
    diagnostics.warnings += [*study.cohort.notices, *about_the_fit, *further_warnings]
    return ResultTables(estimates, tests, diagnostics, settings, ClusterScores.collect(study, by_target), tables)


def _require_finite_scores(study: Study, by_target: list[Estimates]) -> None:
    for target, means in zip(study.targets, by_target, strict=True):
        is_finite = (means.moments.fourth < _LARGEST_SCORE**4).all(axis=(0, 2, 3))
        if not is_finite.all():
            raise FitError(
                f"The positivity assumption fails for {target} at {listing(target.policy.grid[~is_finite])}: some "
                "weights are too large to compute with. Leave out those values, or use a treatment model with fewer "
                "covariates."
            )


def announced(result: AnyResult, depth: int = 0) -> AnyResult:
    """Give a result's notes and warnings, and return it.

    Args:
        result: The result.
        depth: The number of calls between the entry point and here, so that a warning points at the user's line.
    """
    for note in result.settings.notes:
        notify(note)
    for message in result.diagnostics.warnings:
        warnings.warn(message, NpsaciWarning, stacklevel=3 + depth)
    return result


@cache
def versions() -> dict[str, str]:
    """Return the versions of this package, of Python and of the libraries that bear on the numbers."""
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "scikit-learn")}
    return {"npsaci_r": __version__, "Python": platform.python_version(), **libraries}
