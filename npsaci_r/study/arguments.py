"""Checks of a call's arguments against one another. Those against the data are in `identification`."""

import copy
from typing import Any

from npsaci_r.data.cohort import Cohort
from npsaci_r.data.outcome_kinds import Count, OutcomeKind, kind_of_outcome
from npsaci_r.data.peers import Peers
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.trial_designs import Blocked, TrialDesign
from npsaci_r.messages import InputError, require_whole
from npsaci_r.options import Options
from npsaci_r.outcomes import Mean, MeanTime, Outcome, OutcomeColumns, Rate
from npsaci_r.policies.base import Policy
from npsaci_r.study.confounding import require_observational
from npsaci_r.text import Text, option

MAX_GRID_SIDE = 2_000  # policy values in all, and times in all
MAX_GRID_CELLS = 50_000
MAX_BOOTSTRAP_CELLS = 100_000_000
_EXCLUSIVE = (
    ("peers", "confounding"),
    ("eligible", "confounding"),
    ("imputation", "confounding"),
    ("peers", "subsample"),
)


def question(options: Options, may_be_open: bool = False) -> tuple[list[Policy], list[Outcome]]:
    """Return the policies and outcomes, with the defaults that a design and a response bring.

    Args:
        options: The call's arguments.
        may_be_open: Whether the policy or the outcome may be left out, as in `check_data`. Its list is then empty.
    """
    if options.design is not None and not isinstance(options.design, TrialDesign):
        template = (
            "design must be `nps.Bernoulli(...)`, `nps.Blocked()`, `nps.TwoStage(...)` or `nps.ClusterRandomized()`, "
            "not {design!r}."
        )
        raise InputError(Text(template, design=options.design))
    kind = kind_of_outcome(options.response, options.person_time, options.start)
    policy = options.policy
    if policy is None and options.design is not None:
        policy = AsAssigned()
    outcome = options.outcome
    if outcome is None and not kind.has_times:
        outcome = Rate() if kind is Count else Mean()

    policies = [] if may_be_open and policy is None else _policies(policy)
    outcomes = [] if may_be_open and outcome is None else _outcomes(outcome)
    _require_small_grid(policies, outcomes, options.bootstrap)
    for outcome in outcomes:
        if isinstance(outcome, Rate):
            _require_meaning_of_rate(outcome, kind, options, policies)
        else:
            _require_meaning(outcome, kind, options)
    return policies, outcomes


def request(policy: Any, outcome: Any, bootstrap: int) -> tuple[list[Policy], list[Outcome]]:
    """Return the policies and the outcomes as lists with distinct names.

    Args:
        policy: One policy, or a list of them.
        outcome: One outcome, or a list of them.
        bootstrap: The number of multiplier draws, which limits the size of the grid.
    """
    policies = _policies(policy)
    outcomes = _outcomes(outcome)
    _require_small_grid(policies, outcomes, bootstrap)
    return policies, outcomes


def _policies(given: Any) -> list[Policy]:
    return _named_list(given, Policy, "policy", "TypeB([0.3, 0.6])")


def _outcomes(given: Any) -> list[Outcome]:
    return _named_list(given, Outcome, "outcome", "Risk([180, 360])")


def _named_list(given: Any, kind: type, argument: str, example: str) -> list[Any]:
    """Return copies of one or more objects, with a number after any name that repeats."""
    originals = list(given) if isinstance(given, list | tuple) else [given]
    if not originals or not all(isinstance(original, kind) for original in originals):
        template = "{argument} must be something like `nps.{example}`, or a list of such, not {given!r}."
        raise InputError(Text(template, argument=argument, example=example, given=given))
    by_name: dict[str, Any] = {}
    for original in originals:
        renamed = copy.copy(original)
        repeat = 1
        while renamed.name in by_name:
            repeat += 1
            renamed.name = f"{original.name}_{repeat}"
        by_name[renamed.name] = renamed
    return list(by_name.values())


def _require_small_grid(policies: list[Policy], outcomes: list[Outcome], bootstrap: int) -> None:
    value_count = sum(len(policy.values) for policy in policies)
    time_count = sum(len(outcome.taus) for outcome in outcomes)
    cells = value_count * time_count
    if max(value_count, time_count) > MAX_GRID_SIDE or cells > MAX_GRID_CELLS:
        raise InputError(
            f"The grid of {value_count:,} policy values by {time_count:,} times is too large. The limits are "
            f"{MAX_GRID_SIDE:,} of either and {MAX_GRID_CELLS:,} combinations. Use a coarser grid, or several calls "
            "with one cache."
        )
    if cells * bootstrap > MAX_BOOTSTRAP_CELLS:
        template = "`bootstrap={bootstrap:,}` is too large for this grid; the limit is {most:,}."
        raise InputError(Text(template, bootstrap=bootstrap, most=MAX_BOOTSTRAP_CELLS // cells))


def _require_meaning_of_rate(rate: Rate, kind: type[OutcomeKind], options: Options, policies: list[Policy]) -> None:
    """Refuse a rate that does not suit the kind of data, or the rest of the question."""
    if kind is not Count and not kind.has_times:
        raise InputError(
            Text("A rate of a `response=` needs each person's time at risk, `person_time=` (--person-time).")
        )
    if rate.has_taus and options.person_time is not None:
        raise InputError(
            Text("A count with `person_time=` has no times of events, so its rate is `Rate()`, without any.")
        )
    if kind.has_times and not rate.has_taus:
        raise InputError(
            Text(
                "The rate of a censored time needs the times up to which it is taken (--taus), as in `Rate(360)`. For "
                "the events over all the time observed, give the event as the response, and the time as "
                "`person_time=` (--person-time)."
            )
        )

    refused = None
    if kind.has_times and options.competing_values is not None:
        why = Text("To let those events end the time at risk, list them in `censored_values=` (--censored-values).")
        refused = option("competing_values"), why
    elif options.confounding is not None:
        refused = option("confounding"), Text("Its ratios are of mean outcomes, so use a risk or a mean count.")
    elif options.uptake is not None:
        why = Text("Uptake may change the time at risk, so complier effects need a risk or a mean count.")
        refused = option("uptake"), why
    elif weights := [policy.name for policy in policies if not policy.is_distribution]:
        refused = Text("{name}", name=weights[0]), Text("A rate needs a policy that is a distribution of treatments.")
    if refused:
        raise InputError(Text("A rate cannot be used with {what}. {why}", what=refused[0], why=refused[1]))


def _require_meaning(outcome: Outcome, kind: type[OutcomeKind], options: Options) -> None:
    """Refuse any other outcome that does not suit the kind of data."""
    if options.start is not None:
        template = (
            "{name} cannot be estimated from start-stop rows, whose outcome is `Rate()`. For the time to a first "
            "event, keep one row a person, with their time counted from entry."
        )
        raise InputError(Text(template, name=outcome.name))
    if kind is Count:
        template = "With `person_time=` (--person-time), the outcome is `Rate()`. For {name}, leave it out."
        raise InputError(Text(template, name=outcome.name))
    has_times = kind.has_times
    if not has_times and not isinstance(outcome, Mean):
        template = "{name} is an outcome of an event time. With `response=`, the outcome is `Mean()`."
        raise InputError(Text(template, name=outcome.name))
    if has_times and isinstance(outcome, Mean):
        raise InputError(
            Text("`Mean()` is the outcome of a `response=`. For an event time, use `Risk`, `RMST` or `MeanTime`.")
        )
    if options.competing_values is not None and isinstance(outcome, MeanTime):
        raise InputError(
            Text("MeanTime has no meaning with competing_values, as some never have the event. Use `RMST`.")
        )


def require_compatible(options: Options, policies: list[Policy]) -> None:
    """Refuse by name the options and policies that cannot be used together.

    Args:
        options: The call's arguments.
        policies: The policies asked about.
    """
    if options.confounding is not None:
        require_observational(options.confounding, options.design)
    if options.design is not None and options.design.arm_columns:
        _require_suited_to_named_arms(options, policies)
    if options.peers is not None:
        _require_peers(options.peers, policies)
    for first, second in _EXCLUSIVE:
        if getattr(options, first) is not None and getattr(options, second):
            template = "{second} cannot be used with {first}. Leave out one of the two."
            raise InputError(Text(template, first=option(first), second=option(second)))

    hypothetical = hypothetical_policies(policies)
    if not hypothetical:
        return
    if options.uptake is not None and len(hypothetical) == len(policies):
        template = "{uptake} needs the policy `AsAssigned()`, since complier effects are of a trial's arms."
        raise InputError(Text(template, uptake=option("uptake")))
    if isinstance(options.design, Blocked) and options.design.strata is not None:
        template = "{name} cannot be used with strata within clusters. Use the policy `AsAssigned()`."
        raise InputError(Text(template, name=hypothetical[0].name))
    if options.small_trial:
        template = (
            "`small_trial=True` (--small-trial) compares a trial's own arms, so it cannot estimate {name}. "
            "Give the trial's `design=` with the policy `AsAssigned()`, or leave out small_trial."
        )
        raise InputError(Text(template, name=hypothetical[0].name))


def _require_suited_to_named_arms(options: Options, policies: list[Policy]) -> None:
    """Named arms are different interventions, and are compared by a regression of the clusters' means."""
    refused = None
    if hypothetical := hypothetical_policies(policies):
        refused = f"The policy {hypothetical[0].name}", "each arm is an intervention of its own, and no share of one"
    elif len(policies) > 1:
        refused = "A second policy", "they have one control"
    elif options.peers is not None:
        refused = option("peers"), "everyone in a cluster has the same arm"
    elif options.small_trial is False:
        refused = Text("`small_trial=False` (--no-small-trial)"), "they are not cross-fitted, at any number of clusters"
    if refused:
        template = "{what} cannot be used with named arms, given by `arm=` (--arm): {why}. Leave it out."
        raise InputError(Text(template, what=refused[0], why=refused[1]))


def _require_peers(peers: Any, policies: list[Policy]) -> None:
    if not isinstance(peers, Peers):
        template = (
            "peers must be `nps.Network(...)`, `nps.Nearby(...)`, `nps.Sharing(...)` or `nps.Among(...)`, not "
            "{peers!r:.80}."
        )
        raise InputError(Text(template, peers=peers))
    for policy in policies:
        if not policy.allows_peers:
            template = (
                "{name} cannot be used with {peers}, since it depends on the treatment of the whole cluster. Use "
                "`TypeB`, `CIPS`, `PPSS` or `AsAssigned`."
            )
            raise InputError(Text(template, name=policy.name, peers=option("peers")))


def hypothetical_policies(policies: list[Policy]) -> list[Policy]:
    """Return those of the policies that are not a trial's own assignment."""
    return [policy for policy in policies if not isinstance(policy, AsAssigned)]


def outcome_columns(outcomes: list[Outcome], cohort: Cohort, landmark: float | None = None) -> OutcomeColumns:
    """Return the outcomes side by side, each fitted to the follow-up that the cohort has after any landmark."""
    time = cohort.time[cohort.observed]
    event = cohort.event[cohort.observed]
    suited = [outcome.for_follow_up(time, event) for outcome in outcomes]
    return OutcomeColumns.for_data(suited, cohort.outcome, landmark or 0)


def fold_count(cohort: Cohort, folds: Any, splits: int | str) -> int:
    """Return the number of folds.

    Args:
        cohort: The data, which hold each cluster's fold if a column gives it.
        folds: The option `folds`: a number, or the name of that column.
        splits: The option `splits`.
    """
    if cohort.given_folds is None:
        return require_whole("folds", folds, 2)
    if splits != 1:
        template = "`splits={splits!r}` needs drawn folds, but the column {folds!r} fixes them."
        raise InputError(Text(template, splits=splits, folds=folds))
    return int(cohort.given_folds.max()) + 1
