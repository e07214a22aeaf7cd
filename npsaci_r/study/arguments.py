"""Checks of what is asked, against itself and against the data."""

import copy
from typing import Any

from npsaci_r.data.cohort import Cohort
from npsaci_r.data.peers import Peers
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.assignment import Assignment
from npsaci_r.designs.trial_designs import Blocked, TrialDesign
from npsaci_r.messages import InputError, require_whole
from npsaci_r.options import Options
from npsaci_r.outcomes import Mean, MeanTime, Outcome, OutcomeColumns
from npsaci_r.policies.base import Policy
from npsaci_r.study.populations import Average
from npsaci_r.text import option

MAX_GRID_SIDE = 2_000  # policy values in all, and times in all
MAX_GRID_CELLS = 50_000
MAX_BOOTSTRAP_CELLS = 100_000_000
_MOST_HELD_SCORES = 300_000_000  # numbers, so 2.4 GB
_SMALL_SCORES = 10_000_000
_EXCLUSIVE = [(name, "confounding") for name in ("peers", "eligible", "imputation")] + [("peers", "subsample")]


def question(options: Options) -> tuple[list[Policy], list[Outcome]]:
    """The policies and outcomes, with the defaults that a design and a response bring."""
    if options.design is not None and not isinstance(options.design, TrialDesign):
        raise InputError(
            "design must be nps.Bernoulli(...), nps.Blocked(), nps.TwoStage(...) or nps.ClusterRandomized(), not "
            f"{options.design!r}."
        )
    policy = AsAssigned() if options.policy is None and options.design else options.policy
    outcome = Mean() if options.outcome is None and options.response is not None else options.outcome
    policies, outcomes = request(policy, outcome, options.bootstrap)
    for each in outcomes:
        if options.response is not None and not isinstance(each, Mean):
            raise InputError(f"{each.name} is an outcome of an event time. With response=, the outcome is Mean().")
        if options.response is None and isinstance(each, Mean):
            raise InputError("Mean() is the outcome of a response=. For an event time, use Risk, RMST or MeanTime.")
        if options.competing_values is not None and isinstance(each, MeanTime):
            raise InputError("MeanTime has no meaning with competing_values, as some never have the event. Use RMST.")
    return policies, outcomes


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


def assignment_of(cohort: Cohort, options: Options) -> Assignment | None:
    if options.design is None:
        return None
    assignment: Assignment = options.design.assignment(cohort.treatable)
    if options.subsample and assignment.has_gaps:
        raise InputError(
            f"subsample draws allocations as the design does, and {options.design!r} never gives some that a policy "
            "may need. Leave out subsample for the exact sum."
        )
    return assignment


def require_compatible(options: Options, policies: list[Policy]) -> None:
    """Refuse by name what the estimator cannot do together."""
    if options.peers is not None and not isinstance(options.peers, Peers):
        raise InputError(
            "peers must be nps.Network(...), nps.Nearby(...), nps.Sharing(...) or nps.Among(...), not "
            f"{options.peers!r:.80}."
        )
    for first, second in _EXCLUSIVE:
        if getattr(options, first) is not None and getattr(options, second):
            raise InputError(f"{option(second)} cannot be used with {option(first)}. Leave out one of the two.")
    others = [each.name for each in policies if not isinstance(each, AsAssigned)]
    if options.uptake is not None and len(others) == len(policies):
        raise InputError(
            f"{option('uptake')} needs the policy AsAssigned(), since complier effects are of a trial's arms."
        )
    if others and isinstance(options.design, Blocked) and options.design.strata is not None:
        raise InputError(f"{others[0]} cannot be used with strata within clusters. Use the policy AsAssigned().")
    for policy in policies:
        if options.peers is not None and not policy.allows_peers:
            raise InputError(
                f"{policy.name} cannot be used with {option('peers')}, since it depends on the treatment of the whole "
                "cluster. Use TypeB, CIPS, PPSS or AsAssigned."
            )


def outcome_columns(outcomes: list[Outcome], cohort: Cohort) -> OutcomeColumns:
    time, event = cohort.time[cohort.observed], cohort.event[cohort.observed]
    if flow := cohort.reading.get("flow"):
        for outcome in outcomes:
            if outcome.taus.min() <= flow["landmark"]:
                raise InputError(
                    f"The times of {outcome.name} count from the origin, so they must be after the landmark, "
                    f"{flow['landmark']:g}; {outcome.taus.min():g} is not."
                )
    return OutcomeColumns([outcome.for_follow_up(time, event) for outcome in outcomes])


def fold_count(cohort: Cohort, folds: Any, splits: int | str) -> int:
    if cohort.given_folds is not None:
        if splits != 1:
            raise InputError(f"splits={splits!r} needs drawn folds, but the column {folds!r} fixes them.")
        count = int(cohort.given_folds.max()) + 1
    else:
        count = require_whole("folds", folds, 2)
    if cohort.cluster_count < max(count, 4):
        raise InputError(
            f"There are {cohort.cluster_count} clusters, but {count} folds need at least {max(count, 4)}. "
            "Use fewer folds, or check the cluster column."
        )
    return count


def scores_are_small(
    cohort: Cohort,
    policies: list[Policy],
    outcomes: list[Outcome],
    averages: list[Average],
    options: Options,
    splits: int,
) -> bool:
    """Whether to keep them unasked. A weighted average holds one split's in any case, so those must fit."""
    cells = len(averages) * sum(len(each.grid) for each in policies) * sum(len(each.taus) for each in outcomes)
    numbers = 3 * cells * cohort.cluster_count
    if not averages[0].is_even and (numbers > _MOST_HELD_SCORES or cells * options.bootstrap > MAX_BOOTSTRAP_CELLS):
        raise InputError(
            f"With average='people', sample_weight or by, {cells:,} combinations of subgroup, policy value and time "
            f"are too many for {cohort.cluster_count:,} clusters. Use a coarser grid, or several calls with one cache."
        )
    return numbers * splits <= _SMALL_SCORES
