"""Whether each part of a population has some outcomes, and whether a covariate or uptake was lost with them."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr

from npsaci_r.arrays import Array
from npsaci_r.data.design_variables import uptake_is_blank_with_loss, uptake_needs_follow_up
from npsaci_r.identification import parts
from npsaci_r.identification.check import Finding, Unsupported
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, Text

_FALSE_ALARM_RATE = 1e-4
_FEWEST_PEOPLE = 5
_MOSTLY_LOST = 0.65


def parts_never_observed(study: Study) -> Iterator[Finding]:
    """Withhold the estimate of each mean that includes a part in which no one has an outcome, and warn."""
    cohort = study.cohort
    members = parts.in_some_mean(study)
    if cohort.observed[members].all():
        return
    # Nothing can stand for the first kind of part. Others can for the second, unless it is much of a mean.
    is_irreplaceable = np.zeros(len(members), dtype=bool)
    is_unseen = np.zeros(len(members), dtype=bool)
    is_accounted_for = np.zeros(len(members), dtype=bool)
    names = []
    beyond_chance = False
    unobserved = [
        (partition, people, is_surprising)
        for partition in parts.partitions(study, members & cohort.observed)
        for people, is_surprising in _unobserved_parts(study, partition, members)
    ]
    for partition, people, is_surprising in sorted(unobserved, key=lambda part: -len(part[1])):
        is_irreplaceable[people] |= partition.defines_means and is_surprising
        # To drop people is to say that the averages are of the others, whichever strata they are in.
        is_unseen[people] |= partition.defines_means or (cohort.analysed[people].any() and not partition.is_sampled)
        # A part is named only if larger ones do not already account for it.
        if not is_accounted_for[people].all():
            names.append("for " + partition.name(people[0]))
            beyond_chance |= is_surprising
        is_accounted_for[people] = True
    if not names:
        return

    reason = Text("no outcome is observed {parts}", parts=parts.listed(names))
    any_lost = False
    for target, support in zip(study.targets, study.support, strict=True):
        irreplaceable, unseen = (
            parts.share_not_seen(study, target, support, np.where(marked, -np.inf, np.inf), np.zeros(1))
            for marked in (is_irreplaceable, is_unseen)
        )
        is_lost = (irreplaceable > 1e-9) | (unseen > parts.TOLERATED_SHARE)
        any_lost |= bool(is_lost[:, : target.mean_count].any())
        yield Unsupported(target, is_lost, reason, has_estimate=False)
    if any_lost or beyond_chance:
        yield _never_observed(study, names, int(is_accounted_for.sum()), any_lost or not study.targets)


def _never_observed(study: Study, names: list[str], people: int, loses_estimates: bool) -> Notice:
    if loses_estimates:
        consequence = "No adjustment can make up for that, so the means that include them get no estimate"
    else:
        consequence = "The estimates rest on the other people, and hold for these only if they are alike"
    return Notice(
        "part-never-observed",
        "No outcome in column {column!r} is observed {parts}: all {people:,} of them lack it, or were dropped "
        "for another missing value. It seems that they were not measured. {consequence}. To ask about the others "
        "alone, give these people a `sample_weight=` (--sample-weight) of 0 with `missing='drop'`, or leave them out "
        "if they are no one's peers.",
        column=next(name for name in (study.columns.response, study.columns.event) if name is not None),
        parts=parts.listed(names),
        people=people,
        consequence=consequence,
    )


def _unobserved_parts(study: Study, partition: parts.Partition, members: Array) -> Iterator[tuple[Array, bool]]:
    """Yield the positions of the people of each part without an outcome, and whether that is beyond chance."""
    cohort = study.cohort
    sizes = partition.counts(members)
    is_empty = (sizes > 0) & (partition.counts(members & cohort.observed) == 0)
    missing_share = 1 - cohort.observed[members].mean()
    for part in np.flatnonzero(is_empty):
        people = np.flatnonzero(members & (partition.part == part))
        if not partition.is_known(people[0]):
            continue
        p_value = np.count_nonzero(sizes) * missing_share ** len(people)
        is_surprising = bool(len(people) >= _FEWEST_PEOPLE and p_value < _FALSE_ALARM_RATE)
        # No mean is of a stratum alone, so the others may stand for one that chance has emptied, or for one cluster.
        if partition.defines_means or (is_surprising and np.ptp(cohort.cluster[people]) > 0):
            yield people, is_surprising


def covariates_lost_with_the_outcome(study: Study) -> Iterator[Finding]:
    """Warn of each imputed covariate that is missing mostly in those who are lost.

    The indicator that it is missing then all but tells who is lost, so the few who have an outcome without the
    covariate carry huge weights.
    """
    cohort = study.cohort
    ways_to_be_lost = {"have no outcome": ~cohort.observed}
    if cohort.outcome.has_times and len(study.outcomes):
        is_censored = cohort.censored & (cohort.time < study.outcomes.taus.max())
        ways_to_be_lost["have no outcome or are censored early"] = ~cohort.observed | is_censored
    for name, covariate in cohort.covariates.items():
        is_missing = np.isnan(covariate.encoded[:, 0])
        lacking = cohort.analysed & is_missing
        having = cohort.analysed & ~is_missing
        if lacking.sum() < 2 * _FEWEST_PEOPLE or not having.any():
            continue
        for how, is_lost in ways_to_be_lost.items():
            lost_if_lacking = is_lost[lacking].mean()
            lost_if_having = is_lost[having].mean()
            p_value = bdtr((lacking & ~is_lost).sum(), lacking.sum(), 1 - is_lost[cohort.analysed].mean())
            is_half_as_often_seen = 1 - lost_if_lacking < (1 - lost_if_having) / 2
            if lost_if_lacking >= _MOSTLY_LOST and is_half_as_often_seen and p_value < _FALSE_ALARM_RATE:
                yield Notice(
                    "covariate-lost-with-the-outcome",
                    "The covariate {name!r} is missing mostly in those who were lost: {lacking:.0%} of the {count:,} "
                    "people without it {how}, against {having:.0%} of the others. It seems to have been recorded "
                    "during follow-up. Adjusting for it puts large weights on a few people, which widens the "
                    "confidence intervals and can bias the estimates. Leave it out of `covariates=` (--covariates), "
                    "and keep the people.",
                    name=name,
                    lacking=lost_if_lacking,
                    count=lacking.sum(),
                    how=how,
                    having=lost_if_having,
                )
                break


def uptake_that_follows_loss(study: Study) -> Iterator[Finding]:
    """Warn if the models of loss do without uptake, because what it records depends on who was lost."""
    if uptake_is_blank_with_loss(study.cohort):
        finding = "Whether it is blank is related to who was lost, as when it is recorded during follow-up."
    elif uptake_needs_follow_up(study.cohort):
        finding = "No one with a yes leaves follow-up at first, so those who left early seem to have had no chance."
    else:
        return
    yield Notice(
        "uptake-follows-loss",
        "The uptake column {name!r} is not used to adjust for censoring or missing outcomes. {finding} The estimates "
        "are biased if those who refuse the <treatment> are lost at another rate and differ in their outcomes. If you "
        "can, record for everyone whether they accepted it at time 0.",
        name=study.columns.uptake,
        finding=Text(finding),
    )
