"""The table of checks, and the stage that runs it."""

import numpy as np

from npsaci_r.identification import (
    arms,
    association,
    cases,
    early_ends,
    follow_up,
    peerless,
    positivity,
    requirements,
    sizes,
    sparse_outcomes,
    time_at_risk,
    unobserved,
    unused_options,
)
from npsaci_r.identification.check import Check, Note, Unsupported
from npsaci_r.study.findings import Withheld
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study

# Those that can refuse come first, so that the others may rely on them. Warnings are given in this order.
CHECKS: tuple[Check, ...] = (
    requirements.subsample_covers_the_policy,
    requirements.times_follow_the_landmark,
    requirements.confounding_has_a_meaning,
    arms.uptake_has_one_meaning,
    requirements.enough_clusters,
    requirements.scores_fit_in_memory,
    unobserved.parts_never_observed,
    unobserved.covariates_lost_with_the_outcome,
    unobserved.uptake_that_follows_loss,
    association.covariates_that_predict_treatment,
    association.covariates_that_predict_the_response,
    association.covariates_that_randomisation_cannot_explain,
    peerless.people_without_peers,
    sizes.few_clusters,
    sizes.tiny_subgroups,
    sizes.strata_without_an_arm,
    positivity.fixed_numbers_treated,
    positivity.cautions_of_policies,
    positivity.unseen_exposures,
    early_ends.follow_up_ends_early,
    follow_up.end_of_follow_up,
    cases.few_events_so_far,
    cases.few_cases,
    sparse_outcomes.means_of_few_events,
    time_at_risk.time_in_few_clusters,
    unused_options.options_of_cross_fitting,
)


def identified(study: Study) -> Study:
    """Run every check, record what they find in the study's `findings`, and return the study.

    Args:
        study: A study that has not yet been checked.

    Raises:
        InputError: If a check refuses the study.
    """
    unsupported = []
    for check in CHECKS:
        for finding in check(study):
            if isinstance(finding, Unsupported):
                unsupported.append(finding)
            elif isinstance(finding, Note):
                study.findings.notes.append(finding.notice)
            else:
                study.findings.warnings.append(finding)
    study.findings.withheld.extend(_withheld(study, target, unsupported) for target in study.targets)
    return study


def _withheld(study: Study, target: Target, unsupported: list[Unsupported]) -> Withheld:
    """Return what all the checks together withhold of one target. A mean keeps the first reason found."""
    shape = (len(target.policy.grid), 3, len(study.outcomes))
    reason = np.full(shape, "", dtype=object)
    no_estimate = np.zeros(shape, dtype=bool)
    for finding in unsupported:
        if finding.target is not target:
            continue
        reason = np.where(finding.where & (reason == ""), np.asarray(finding.reason, dtype=object), reason)
        if not finding.has_estimate:
            no_estimate |= finding.where
    no_interval = no_estimate if study.options.extrapolate else reason != ""
    return Withheld(reason, no_interval, no_estimate)
