"""Each row's values in the roles that every analysis has, before anyone is dropped."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data import roles, timeline, values
from npsaci_r.data.checks import codes, coding, labels, outcomes, rows, times
from npsaci_r.data.cohort import Covariate
from npsaci_r.data.columns import Columns
from npsaci_r.data.covariates import read_covariate
from npsaci_r.data.parsing.flags import Flag, read_binary, read_status
from npsaci_r.data.parsing.numerals import parse_numbers
from npsaci_r.data.parsing.text import as_text
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, as_list


@dataclass(frozen=True)
class People:
    cluster: Array  # positions in `labels`; -1 if missing
    labels: Array
    treatment: Flag
    covariates: list[Covariate]
    time: Array  # with a response, 0
    flag: Flag | None  # the event, or a response of yes and no
    response: Array | None
    odd_blanks: list[str]  # why some blanks may not be missing values
    treated_at: Array | None = None  # NaN for the never treated


def read_people(source: Source, columns: Columns) -> People:
    """Read the columns, and leave with the source a notice of whatever looks wrong."""
    parts = {name: values.read_groups(source.used[name]) for name in columns.cluster_names()}
    cluster, cluster_labels = values.joined_groups(list(parts.values()))
    totals = [each for name, part in parts.items() for each in rows.totals(name, *part)]
    try:
        time, treated_at, flag, response = _read_outcome(source, columns)
        if treated_at is None:
            treatment = read_binary(source.levels(columns.treatment), "treatment", columns.treated_value)
        else:
            treatment = timeline.treated_by(columns.landmark or 0, treated_at)
    except InputError as error:
        if not totals:
            raise
        raise InputError(f"{str(error).partition('. ')[0].rstrip('.')}. {totals[0]}") from None
    if columns.person is not None:
        roles.check_people(source.used[columns.person], cluster)
    covariates = [_read_covariate(source, name, columns, cluster) for name in columns.covariate_names()]

    odd_blanks = coding.blanks_for_no(columns.treatment, treatment, "treatment")
    if flag is not None:
        role = "event" if response is None else "response"
        odd_blanks += coding.blanks_for_no(getattr(columns, role), flag, role)
    for name, part in parts.items():
        odd_blanks += coding.blanks_for_ditto(name, part[0])
        source.notices += labels.spelled_alike(name, *part, "clusters") + labels.rounded_ids(name, *part)
        if not source.has_no_codes(name):
            source.notices += codes.among_labels(name, *part, "one cluster")
    source.notices += totals + odd_blanks
    if columns.treated_value is None and treated_at is None:
        source.notices += coding.treatment_upside_down(columns.treatment, treatment)
    source.notices += coding.code_for_no(columns.treatment, columns.treated_value, treatment, "treated_value")
    if columns.person is None:
        traits = [treatment.values, *(as_numbers(each) for each in covariates)]
        event = flag.values == 1 if flag is not None and response is None else np.zeros(len(time), dtype=bool)
        source.notices += rows.several_a_person(source.frame, source.used, cluster, traits, time, event)
    outcome = response if response is not None or flag is None else flag.values
    assert outcome is not None
    source.notices += outcomes.given_away(covariates, time, outcome, response is not None)
    if response is None and treated_at is None and not columns.known_design:
        origin = timeline.origin_of(source, columns)
        source.notices += times.treated_during_follow_up(other_columns(source, columns), treatment.values, time, origin)
    return People(cluster, cluster_labels, treatment, covariates, time, flag, response, odd_blanks, treated_at)


def other_columns(source: Source, columns: Columns) -> dict[Hashable, pd.Series]:
    """The covariates, and the columns that the analysis does not use."""
    taken = {name for role, name in columns.uses() if role not in ("covariate", "by", "cluster")}
    return {name: column for name, column in source.frame.items() if name not in taken}


def _read_outcome(source: Source, columns: Columns) -> tuple[Array, Array | None, Flag | None, Array | None]:
    if columns.response is not None:
        flag, response = _read_response(source, columns.response, columns)
        return np.zeros(len(response)), None, flag, response
    time, treated_at = timeline.read_times(source, columns)
    status = read_status(
        source.levels(columns.event), columns.event_value, columns.censored_values, columns.competing_values
    )
    source.notices += status.notices + coding.code_for_no(columns.event, columns.event_value, status, "event_value")
    if columns.event_value is None and not as_list(columns.censored_values):
        source.notices += coding.event_upside_down(columns.event, status, time)
    times.refuse_times_for_cases_only(columns.time, time, status.values)
    if timeline.origin_of(source, columns) is None:
        look_for_codes(source, columns.time, time)
        source.notices += times.dates_as_times(columns.time, time)
    return time, treated_at, status, None


def _read_response(source: Source, name: Hashable, columns: Columns) -> tuple[Flag | None, Array]:
    column = source.measured(name)
    numbers, unreadable = parse_numbers(column)
    has_numbers = not np.isnan(numbers).all()
    is_words = unreadable.any() and not has_numbers and as_text(column).nunique() <= 10
    if (
        columns.event_value is not None
        or is_words
        or (has_numbers and set(np.unique(numbers[~np.isnan(numbers)])) <= {0, 1})
    ):
        flag = read_binary(source.levels(name), "response", columns.event_value)
        source.notices += coding.code_for_no(name, columns.event_value, flag, "event_value")
        return flag, flag.values
    numbers = values.read_numbers(column, "response")
    source.notices += coding.ones_and_twos(name, numbers)
    look_for_codes(source, name, numbers)
    return None, numbers


def _read_covariate(source: Source, name: Hashable, columns: Columns, cluster: Array) -> Covariate:
    declared = name in as_list(columns.categorical)
    as_given = declared or isinstance(source.used[name].dtype, pd.CategoricalDtype)
    covariate = read_covariate(source.used[name] if as_given else source.measured(name), declared, cluster)
    if covariate.values.dtype != object:
        look_for_codes(source, name, covariate.values)
        return covariate
    levels: tuple[Array, Array] = pd.factorize(covariate.values)
    source.notices += labels.spelled_alike(name, *levels, "categories")
    if not declared:
        source.notices += labels.numbers_as_categories(name, *levels)
        if not source.has_no_codes(name):
            source.notices += codes.among_labels(name, *levels, "a category")
    return covariate


def look_for_codes(source: Source, name: Hashable, numbers: Array) -> None:
    if not source.has_no_codes(name):
        source.notices += codes.among_numbers(name, numbers, source.value_codes(name))


def as_numbers(covariate: Covariate) -> Array:
    return covariate.encoded @ np.arange(1, covariate.encoded.shape[1] + 1)
