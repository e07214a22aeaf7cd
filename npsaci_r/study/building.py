"""From a call's data and arguments to a Study."""

import dataclasses
import math
from typing import Any

from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.explained import explained_by
from npsaci_r.data.formats.read import as_frame
from npsaci_r.designs.assignment import Assignment
from npsaci_r.learners.choice import Learners
from npsaci_r.options import DECLARED, Options
from npsaci_r.policies.base import Policy
from npsaci_r.study import arguments
from npsaci_r.study.populations import targets_of
from npsaci_r.study.study import Estimator, Study
from npsaci_r.text import Notice

MOST_CLUSTERS_OF_A_SMALL_TRIAL = 60


def columns_of(options: Options) -> Columns:
    """Return the roles of the columns: those that the options name, and those that the design and folds do."""
    named = {
        field.name: getattr(options, field.name) for field in dataclasses.fields(Columns) if field.name in DECLARED
    }
    outcomes = options.outcome if isinstance(options.outcome, list | tuple) else [options.outcome]
    taus = [tau for outcome in outcomes for tau in getattr(outcome, "taus", ())]
    design = options.design
    return Columns(
        **named,
        fold=options.folds if isinstance(options.folds, str) else None,
        assignment=getattr(design, "column", None),
        arms=getattr(design, "arm_columns", ()),
        control=getattr(design, "control", None),
        known_design=design is not None,
        strata=getattr(design, "strata", None),
        randomised_clusters=getattr(design, "randomises_clusters", False),
        horizons=tuple(filter(math.isfinite, taus)),
    )


def build_study(data: Any, options: Options, ipcw: bool = False, may_be_open: bool = False) -> Study:
    """Return the study, which the identification checks have yet to see.

    Args:
        data: A data frame, or anything else that `as_frame` reads.
        options: The call's arguments.
        ipcw: Whether the IPCW estimator was asked for.
        may_be_open: Whether the policy or the outcome may be left out, as in `check_data`.
    """
    policies, outcomes = arguments.question(options, may_be_open)
    arguments.require_compatible(options, policies)

    frame = as_frame(data)
    columns = columns_of(options)
    cohort = build_cohort(frame, columns)
    assignment = None
    if options.design is not None:
        with explained_by(cohort.notices, columns.design_names()):
            assignment = options.design.assignment(cohort.treatable)
    outcome_columns = arguments.outcome_columns(outcomes, cohort, options.landmark)
    if options.weights != "exposure" and _needs_exposure_weights(cohort, assignment, policies):
        note = Notice(
            "exposure-weights",
            "The design rules out most allocations of a whole <cluster>, so the weights are of each person's own "
            "peers.",
        )
        options = dataclasses.replace(options, weights="exposure")
        cohort = dataclasses.replace(cohort, notes=(*cohort.notes, note))

    policies = [policy.for_design(assignment) for policy in policies]
    policies = [policy.for_cohort(cohort.treatable, options.subsample or 0, options.weights) for policy in policies]
    targets = targets_of(cohort, policies, options.average, assignment)
    estimator = "ipcw" if ipcw else _estimator(options, cohort, policies)
    return Study(options, columns.found_in(frame), cohort, assignment, targets, outcome_columns, estimator)


def _needs_exposure_weights(cohort: Cohort, assignment: Assignment | None, policies: list[Policy]) -> bool:
    """Return whether a policy is asked of named peers, in a design that rules out allocations of a whole cluster."""
    if assignment is None or not assignment.has_gaps:
        return False
    return cohort.exposure.names_peers and bool(arguments.hypothetical_policies(policies))


def _estimator(options: Options, cohort: Cohort, policies: list[Policy]) -> Estimator | None:
    """Return the estimator that `estimate` uses, by the rule that the option `small_trial` states."""
    if not policies:
        return None
    if cohort.arm_labels:
        return "small trial"  # the regression of the clusters' means serves named arms at any size
    if options.small_trial is not None:
        return "small trial" if options.small_trial else "cross-fitting"
    if cohort.cluster_count > MOST_CLUSTERS_OF_A_SMALL_TRIAL or arguments.hypothetical_policies(policies):
        return "cross-fitting"
    learners = vars(options.learners).values() if isinstance(options.learners, Learners) else [options.learners]
    if all(learner is None or isinstance(learner, str) for learner in learners):
        return "small trial"
    return "cross-fitting"
