"""Which checks across columns an analysis gets: first of the rows as read, and then of the cohort made from them."""

from collections.abc import Hashable
from itertools import permutations

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.checks import membership, observation, outcomes, periods, rows, times, treatment, uptake
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.columns import Columns
from npsaci_r.data.explained import explained_by
from npsaci_r.data.missing import Inclusion
from npsaci_r.data.parsing.text import spelled
from npsaci_r.data.people import People
from npsaci_r.data.recorded_outcomes import RecordedEventTime
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError
from npsaci_r.text import Text

MAX_CLUSTER_SIZE = 2000
_MOST_STRATA = 20  # with more, each has too few clusters to test


def check_people(source: Source, columns: Columns, people: People) -> None:
    """Refuse columns that contradict one another, and warn of those that look wrong together.

    Args:
        source: The data, with which the warnings are left.
        columns: Which column has which role.
        people: The rows as read.
    """
    outcome = people.outcome
    _check_layout(source, columns, people)
    if people.ids is not None:
        membership.require_one_row_a_person(columns.person, people.ids, people.cluster)
    elif columns.out_of is None:
        unused = [(name, column) for name, column in source.frame.items() if name not in source.used]
        traits = [people.treatment.values, *people.covariates_as_numbers()]
        source.warn(None, rows.several_rows_a_person(unused, people.cluster, traits, outcome.time, outcome.had_event))
    # Those who left before a landmark are not analysed, and must not hide a copy among those who are.
    left_early = outcome.time <= (columns.landmark or -np.inf)
    for values in outcome.values_to_compare():
        values = np.where(left_early, np.nan, values)
        source.warn(None, outcomes.given_away(people.covariates, values, outcome.time, outcome.had_event & ~left_early))
    if columns.outcome_kind.has_times and people.treated_at is None and not columns.known_design:
        others = _other_columns(source, columns)
        notice = times.treated_during_follow_up(others, people.treatment.values, outcome.time, people.clock.origin)
        source.warn(None, notice)
    if people.uptake is not None:
        could_take = np.ones(len(people.uptake), dtype=bool) if people.eligible is None else people.eligible == 1
        assigned = np.where(could_take, people.treatment.values, np.nan)
        source.doubt_blanks(columns.uptake, uptake.asked_of_the_assigned_alone(columns.uptake, people.uptake, assigned))
        source.warn(columns.uptake, uptake.commoner_without_assignment(columns.uptake, people.uptake, assigned))
    if people.eligible is not None:
        is_unknown = np.isnan(people.eligible) & (people.cluster >= 0)
        roles.ELIGIBLE.require_known(columns.eligible, is_unknown)
        with explained_by(source.notices, [columns.treatment, columns.treatment_time]):
            membership.require_the_treated_eligible(columns.eligible, people.eligible, people.treatment.values)


def check_cohort(source: Source, columns: Columns, cohort: Cohort, positions: Array) -> None:
    """Refuse a cohort that no estimator can use, and warn if treatment was not given as the analysis assumes.

    Args:
        source: The data, with which the warnings are left.
        columns: Which column has which role.
        cohort: The people who are kept.
        positions: Each one's row in the data.
    """
    _refuse_huge_clusters(cohort, columns)
    _require_both_treatments(cohort, columns)
    if not (columns.known_design and cohort.exposure.states_eligibility):
        source.warn(None, treatment.never_treated(cohort.treatable))
    if not columns.randomised_clusters:
        return
    arm, labels = _arms_of_clusters(cohort)
    if arm.max() + 1 == len(labels):
        source.warn(None, treatment.sizes_by_arm(cohort.sizes, arm, labels))
    if cohort.stratum is None:
        source.warn(None, treatment.unstated_strata(_other_columns(source, columns), positions, cohort, arm))


def check_dropped_outcomes(source: Source, columns: Columns, people: People, inclusion: Inclusion) -> None:
    """Warn if missing outcomes are not missing at random, or are dropped where they should be adjusted for.

    Args:
        source: The data, with which the warning is left.
        columns: Which column has which role, and what to do about missing values.
        people: The rows as read.
        inclusion: Who was dropped.
    """
    if columns.missing == "adjust":
        lacks_outcome = np.any(list(people.outcome.gaps.values()), axis=0)
        source.warn(None, outcomes.dropped_and_not_adjusted_for(people.covariates, lacks_outcome))
    if source.doubtful_blanks or not inclusion.no_outcome.any():
        return
    compared = inclusion.analysed | inclusion.no_outcome
    cluster = people.cluster[compared]
    predictors = _predictors_of_loss(people, compared)
    if isinstance(people.outcome, RecordedEventTime):
        halves = [(columns.time, people.outcome.time[compared]), (columns.event, people.outcome.values[compared])]
        explanations = np.hstack(list(predictors.values()))
        for (name, values), (other_name, other) in permutations(halves):
            is_blank = np.isnan(values)
            source.warn(
                name, outcomes.missing_by_its_other_half(name, other_name, is_blank, other, cluster, explanations)
            )
    if "drop" in columns.missing:
        remedy = columns.missing.replace("drop", "adjust")
        notice = outcomes.predictably_missing(
            people.outcome.name, inclusion.no_outcome[compared], cluster, predictors, remedy
        )
        source.warn(None, notice)


def _predictors_of_loss(people: People, compared: Array) -> dict[str, Array]:
    """Return what the models of missing outcomes see of the rows compared, by its words, each as (rows, columns)."""
    own_treatment = people.treatment.values[compared]
    cluster = people.cluster[compared]
    treated_others = np.bincount(cluster, own_treatment)[cluster] - own_treatment
    treated_share = treated_others / np.maximum(np.bincount(cluster)[cluster] - 1, 1)
    predictors = {Text("<treatment>"): own_treatment[:, None], "the treated share of peers": treated_share[:, None]}
    predictors |= {covariate.name: covariate.encoded[compared] for covariate in people.covariates}
    return predictors | _design_predictors(people, compared)


def _design_predictors(people: People, compared: Array) -> dict[str, Array]:
    """Return the strata and uptake of the rows compared, by the words for them, each as (rows, columns)."""
    predictors: dict[str, Array] = {}
    for name, strata in people.strata.items():
        if len(strata.labels) <= _MOST_STRATA:
            predictors[str(name)] = np.eye(len(strata.labels))[strata.codes[compared]]
    if people.uptake is not None:
        # Uptake follows the treatment assigned, which has a test of its own.
        took = pd.Series(people.uptake[compared])
        centred = took - took.groupby(people.treatment.values[compared]).transform("mean")
        predictors["uptake"] = centred.to_numpy()[:, None]
    return predictors


def _check_layout(source: Source, columns: Columns, people: People) -> None:
    """Refuse by name the kinds of study that the analysis does not do, and warn of data that only look like one."""
    outcome = people.outcome
    treatment = people.treatment.values
    if people.eligible is not None:
        treatment = np.where(people.eligible == 1, treatment, np.nan)
    others = _other_columns(source, columns)
    with_strata = others | {name: source.frame[name] for name in (*people.strata, *columns.cluster_names())}
    origin = people.clock.origin
    if origin is not None and origin.name in source.frame:
        with_strata[origin.name] = origin
    candidates = periods.with_dates_read(with_strata, columns.date_order)
    warning = periods.periods_of_treatment(
        candidates, columns.cluster_names(), people.cluster, treatment, None if origin is None else origin.name
    )
    if warning is None and people.ids is None:
        warning = periods.people_who_change_treatment(others, people.cluster, treatment)
    source.warn(None, warning)
    if not columns.outcome_kind.has_times:
        return
    other_times = observation.other_times(others, people.clock.origin, columns.date_order)
    late_starts = observation.late_starts(other_times, outcome.time, people.cluster, treatment, columns.landmark)
    source.warn(None, late_starts)
    all_times = other_times | {columns.time: outcome.time}
    source.warn(None, observation.interval_censoring(all_times, outcome.time, outcome.had_event, columns.horizons))


def _other_columns(source: Source, columns: Columns) -> dict[Hashable, pd.Series]:
    """Return the columns that may hold a clue: the unused ones, and those that only describe people."""
    taken = {name for role, name in columns.uses() if role not in ("covariate", "by", "cluster")}
    return {name: column for name, column in source.frame.items() if name not in taken}


def _arms_of_clusters(cohort: Cohort) -> tuple[Array, list[str]]:
    """Return each cluster's arm, from 0, and the words for the arms."""
    if cohort.assignment is None:
        arm = pd.factorize(cohort.treated_counts > 0, sort=True)[0]
        return arm, [Text("untreated <clusters>"), Text("treated <clusters>")]
    arm, values = pd.factorize(cohort.assignment[cohort.starts[:-1]], sort=True)
    return arm, [f"arm {spelled(value)}" for value in values]


def _refuse_huge_clusters(cohort: Cohort, columns: Columns) -> None:
    largest = int(cohort.sizes.argmax())
    if cohort.sizes[largest] > MAX_CLUSTER_SIZE:
        raise InputError(
            f"Cluster {cohort.labels[largest]} has {cohort.sizes[largest]:,} people; the limit on cluster size is "
            f"{MAX_CLUSTER_SIZE:,}. Check that {columns.single_roles()['cluster']!r} is the cluster column."
        )


def _require_both_treatments(cohort: Cohort, columns: Columns) -> None:
    treatments = cohort.treatment[cohort.exposure.eligible]
    if np.ptp(treatments):
        return
    who = "everyone" if treatments[0] else "no one"
    if cohort.exposure.states_eligibility:
        who += " eligible"
    when = " by the landmark" if columns.landmark else ""
    raise InputError(
        f"The treatment column {columns.single_roles()['treatment']!r} says that {who} is treated{when}. For "
        "positivity, the data need both treated and untreated people."
    )
