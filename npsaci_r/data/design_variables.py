"""The columns that describe a study's design, on which the loss of outcomes may depend.

Nobody lists these among the covariates, since they have roles of their own. Yet sites, arms and subgroups differ in
whom they lose, and those who refuse a treatment are seldom seen again. So every estimator's models of censoring and of
missing outcomes have them. Eligibility is not here, since every model has it; see `Exposure.covariates`.

Uptake is recorded after time 0, so it may be a consequence of loss and not a cause. Those who share a value of it are
then a selected few, who cannot stand for the lost. Where the data show that, the models do without it.
"""

import numpy as np
from scipy.special import gammaln

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort

_NEGLIGIBLE_SHARE = 0.02  # of those with one treatment
_BEYOND_CHANCE = 3.0  # a log-rank statistic
_FALSE_ALARM_RATE = 1e-4
_MOST_ARMS = 20  # a design's column with more values holds probabilities


def design_variables(cohort: Cohort) -> dict[str, Array]:
    """Return each person's stratum, subgroup and uptake, of which a study has any that vary.

    Each is a code from 0 for every person. Codes follow the cohort's order, so they do not depend on the labels.
    """
    variables = baseline_design_variables(cohort)
    if cohort.uptake is not None and not uptake_is_blank_with_loss(cohort) and not uptake_needs_follow_up(cohort):
        variables |= _varying({"uptake": _uptake_levels(cohort.uptake, cohort)})
    return variables


def baseline_design_variables(cohort: Cohort) -> dict[str, Array]:
    """Return those of `design_variables` that are known before treatment, and so may predict the outcome too."""
    return _varying({"stratum": cohort.stratum, "subgroup": cohort.group})


def codes_of(*columns: Array) -> Array:
    """Return a code for each distinct combination of the columns' values, from 0 in the order of first appearance."""
    combination = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        levels, level = np.unique(column, return_inverse=True)
        _, first_rows, combination = np.unique(
            combination * len(levels) + level, return_index=True, return_inverse=True
        )
    return first_rows.argsort().argsort()[combination]


def _varying(columns: dict[str, Array | None]) -> dict[str, Array]:
    return {name: codes_of(column) for name, column in columns.items() if column is not None and np.ptp(column) > 0}


def _assigned_alike(cohort: Cohort) -> list[Array]:
    """Return the positions of the analysed people of each arm, treatment and eligibility."""
    columns = [cohort.treatment, cohort.exposure.eligible]
    if cohort.assignment is not None and len(np.unique(cohort.assignment)) <= _MOST_ARMS:
        columns.append(cohort.assignment)
    group = codes_of(*columns)
    return [np.flatnonzero(cohort.analysed & (group == code)) for code in np.unique(group[cohort.analysed])]


def _uptake_levels(uptake: Array, cohort: Cohort) -> Array:
    """Return uptake with -1 for unknown. A few unknowns, too few to stand for one another, join the commoner level."""
    is_unknown = np.isnan(uptake)
    levels = np.where(is_unknown, -1, uptake)
    for people in _assigned_alike(cohort):
        if is_unknown[people].mean() <= _NEGLIGIBLE_SHARE:
            levels[people[is_unknown[people]]] = np.round(np.nanmean(uptake[people]))
    return levels


def uptake_is_blank_with_loss(cohort: Cohort) -> bool:
    """Return whether those of unknown uptake are lost at another rate than the others who were assigned alike."""
    if cohort.uptake is None:
        return False
    is_unknown = np.isnan(cohort.uptake)
    is_lost = ~cohort.observed
    time = np.where(is_lost, -1.0, 0.0)  # a missing outcome is a loss before any other
    if cohort.outcome.has_times:
        time = np.where(is_lost, -1.0, cohort.time)
        is_lost = is_lost | cohort.censored
    return any(
        abs(_log_rank(time[people], is_lost[people], is_unknown[people])) > _BEYOND_CHANCE
        for people in _assigned_alike(cohort)
        if is_unknown[people].mean() > _NEGLIGIBLE_SHARE
    )


def _log_rank(time: Array, is_lost: Array, in_group: Array) -> float:
    """Return a group's losses less those expected at everyone's rate, over the standard error of that difference."""
    step = np.unique(time, return_inverse=True)[1]
    at_risk = np.bincount(step)[::-1].cumsum()[::-1]
    share = np.bincount(step, in_group)[::-1].cumsum()[::-1] / at_risk
    losses = np.bincount(step, is_lost)
    variance = (losses * share * (1 - share) * (at_risk - losses) / np.maximum(at_risk - 1, 1)).sum()
    if variance == 0:
        return 0.0
    return float(((is_lost & in_group).sum() - losses @ share) / np.sqrt(variance))


def uptake_needs_follow_up(cohort: Cohort) -> bool:
    """Return whether people were censored before anyone could take the treatment, and so count as not taking it.

    The sign is a first period in which no taker leaves. Its k events are all of non-takers, while t of the next k are
    of takers. Were the order of those events random, that would have the probability C(2k - t, k) / C(2k, k).
    """
    if cohort.uptake is None or not cohort.outcome.has_times:
        return False
    for assigned in _assigned_alike(cohort):
        people = assigned[cohort.observed[assigned]]
        people = people[np.argsort(cohort.time[people], kind="stable")]
        took = cohort.uptake[people] == 1
        if not took.any():
            continue
        is_early = cohort.time[people] < cohort.time[people[took]].min()
        if (is_early & cohort.censored[people]).mean() <= _NEGLIGIBLE_SHARE:
            continue
        has_event = ~cohort.censored[people]
        early = (is_early & has_event).sum()
        took_next = took[~is_early & has_event][:early]
        events = early + len(took_next)
        if _log_choose(events - took_next.sum(), early) - _log_choose(events, early) < np.log(_FALSE_ALARM_RATE):
            return True
    return False


def _log_choose(total: int, chosen: int) -> float:
    return float(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))
