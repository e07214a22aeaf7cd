"""What every estimator returns."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from npsaci_r.arrays import Array
from npsaci_r.estimators.fold_diagnostics import FoldChecks
from npsaci_r.inference.estimates import Estimates
from npsaci_r.options import DECLARED, Options

# These choose the estimator or its models. The settings record what was chosen, and not how it was asked for.
_CHOICES = ("small_trial", "censoring_model", "learners", "folds", "splits", "seed")


@dataclass(frozen=True)
class Fit:
    """An estimator's estimates, with what is needed to judge and to describe them.

    Attributes:
        estimates: The means of each of the study's targets, shaped (values, 3, columns).
        checks: The diagnostics of each fold of each split. An estimator without folds has one.
        settings: The part of a result's settings that describes the fit.
        covariances: For each policy whose populations' scores were streamed, the covariances between their
            estimates, as (splits, values, estimands, columns, populations, populations).
        warnings: Those that arose while fitting.
        tables: Any that the result must keep for the estimator, each as blocks of columns.
    """

    estimates: list[Estimates]
    checks: list[FoldChecks]
    settings: dict[str, Any]
    covariances: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)


def fitting_settings(options: Options, unused: Collection[str] = ()) -> dict[str, Any]:
    """Return the values of the options that are declared under "Fitting", as a result records them.

    Args:
        options: The analysis's options.
        unused: The names of those that have no bearing on this estimator.
    """
    names = [name for name, declaration in DECLARED.items() if declaration.section == "Fitting"]
    return {name: getattr(options, name) for name in names if name not in _CHOICES and name not in unused}
