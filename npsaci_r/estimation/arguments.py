"""Checks of the estimators' arguments, apart from the data."""

import copy
import numbers
from dataclasses import dataclass
from typing import Any

from npsaci_r.data.cohort import Cohort
from npsaci_r.inference.limits import BAND_AXES
from npsaci_r.messages import InputError, require_choice, require_flag, require_whole
from npsaci_r.outcomes import Outcome, OutcomeColumns
from npsaci_r.policies.base import Policy

MAX_GRID_SIDE = 2_000  # policy values in all, and times in all
MAX_GRID_CELLS = 50_000
MAX_BOOTSTRAP_CELLS = 100_000_000
_SMALL_SCORES = 10_000_000  # numbers, so 80 MB


@dataclass(frozen=True)
class InferenceOptions:
    level: float
    bands: str
    small_sample: bool


def inference_options(level: Any, bands: str, small_sample: Any) -> InferenceOptions:
    require_choice("bands", bands, BAND_AXES)
    return InferenceOptions(fraction("level", level), bands, require_flag("small_sample", small_sample))


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def worker_count(n_jobs: Any) -> int:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a positive whole number, or -1 for every core, not {n_jobs!r}.")
    return int(n_jobs)


def check_client(client: Any) -> None:
    if client is None:
        return
    if not hasattr(client, "nthreads") or not hasattr(client, "submit"):
        raise InputError(f"client must be a Dask client, such as distributed.Client(address), not {client!r}.")
    if client.status != "running":
        raise InputError(f"The Dask client is {client.status}. Connect a new one.")


def request(policy: Any, outcome: Any, bootstrap: int) -> tuple[list[Policy], list[Outcome]]:
    policies = _named_list(policy, Policy, "policy", "TypeB([0.3, 0.6])")
    outcomes = _named_list(outcome, Outcome, "outcome", "Risk([180, 360])")
    values, times = sum(len(each.values) for each in policies), sum(len(each.taus) for each in outcomes)
    if max(values, times) > MAX_GRID_SIDE or values * times > MAX_GRID_CELLS:
        raise InputError(
            f"The grid of {values:,} policy values by {times:,} times is too large. The limits are {MAX_GRID_SIDE:,} "
            f"of either and {MAX_GRID_CELLS:,} combinations. Use a coarser grid, or several calls with one cache."
        )
    if values * times * bootstrap > MAX_BOOTSTRAP_CELLS:
        most = MAX_BOOTSTRAP_CELLS // (values * times)
        raise InputError(f"bootstrap={bootstrap:,} is too large for this grid; the limit is {most:,}.")
    return policies, outcomes


def _named_list(given: Any, kind: type, argument: str, example: str) -> list[Any]:
    """Copies of one or more objects, with a number after any name that repeats."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items or not all(isinstance(item, kind) for item in items):
        raise InputError(f"{argument} must be something like nps.{example}, or a list of such, not {given!r}.")
    named: dict[str, Any] = {}
    for original in items:
        item, repeat = copy.copy(original), 1
        while item.name in named:
            repeat += 1
            item.name = f"{original.name}_{repeat}"
        named[item.name] = item
    return list(named.values())


def outcome_columns(outcomes: list[Outcome], cohort: Cohort) -> OutcomeColumns:
    time, event = cohort.time[cohort.analysed], cohort.event[cohort.analysed]
    return OutcomeColumns([outcome.for_follow_up(time, event) for outcome in outcomes])


def fold_count(cohort: Cohort, folds: Any, splits: int) -> int:
    if cohort.given_folds is not None:
        if splits > 1:
            raise InputError(f"splits={splits} needs drawn folds, but the column {folds!r} fixes them.")
        count = int(cohort.given_folds.max()) + 1
    else:
        count = require_whole("folds", folds, 2)
    if cohort.cluster_count < max(count, 4):
        raise InputError(
            f"There are {cohort.cluster_count} clusters, but {count} folds need at least {max(count, 4)}. "
            "Use fewer folds, or check the cluster column."
        )
    return count


def scores_are_small(cohort: Cohort, policies: list[Policy], outcomes: list[Outcome], splits: int) -> bool:
    cells = sum(len(each.grid) for each in policies) * sum(len(each.taus) for each in outcomes)
    return 3 * cells * cohort.cluster_count * splits <= _SMALL_SCORES
