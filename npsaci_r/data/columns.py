"""Which column plays which role, and whether the data have those columns."""

import datetime
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data import roles
from npsaci_r.data.cohort import ROLES
from npsaci_r.data.outcome_kinds import OutcomeKind, kind_of_outcome
from npsaci_r.data.parsing.numerals import holds_dates
from npsaci_r.data.source import Source, require_column
from npsaci_r.messages import InputError, as_list, listing, require_choice, suggestion
from npsaci_r.text import Part, Text, option


@dataclass(frozen=True)
class Columns:
    """Which column plays which role, and how to read them. A field that is not listed is the option of its name.

    Args:
        fold: The column that gives each cluster's fold.
        assignment: The design's column of arms or probabilities.
        arms: The design's columns of named arms.
        control: The control among those, as the design has it.
        known_design: Whether a design is given. No treatment model is then fitted, so it needs no covariates.
        randomised_clusters: Whether that design randomised whole clusters.
        strata: The design's column or columns of strata.
        eligible_value: The value that marks the eligible, from an `eligible` such as "role=child".
        at_risk_value: The same for those at risk.
        origin_date: One date for everyone, in place of the column `origin`.
        horizons: The times asked for, with which times that differ only by rounding are tied.
    """

    cluster: Any
    time: Hashable | None = None
    event: Hashable | None = None
    treatment: Hashable = None
    covariates: Any = None
    fold: Hashable | None = None
    categorical: Any = None
    event_value: Any = None
    treated_value: Any = None
    missing: str = "error"
    response: Hashable | None = None
    person: Hashable | None = None
    censored_values: Any = None
    competing_values: Any = None
    na_values: Any = None
    sample_weight: Hashable | None = None
    by: Hashable | None = None
    assignment: Hashable | None = None
    arms: tuple[Hashable, ...] = ()
    control: Any = None
    known_design: bool = False
    randomised_clusters: bool = False
    strata: Any = None
    eligible: Hashable | None = None
    eligible_value: str | None = None
    uptake: Hashable | None = None
    origin: Hashable | None = None
    origin_date: Any = None
    date_order: str | None = None
    treatment_time: Hashable | None = None
    landmark: float | None = None
    peers: Any = None
    horizons: tuple[float, ...] = ()
    person_time: Hashable | None = None
    start: Hashable | None = None
    out_of: Hashable | None = None
    at_risk: Hashable | None = None
    at_risk_value: str | None = None

    @property
    def outcome_kind(self) -> type[OutcomeKind]:
        """The kind of outcome that these columns record."""
        return kind_of_outcome(self.response, self.person_time, self.start)

    def found_in(self, frame: pd.DataFrame) -> "Columns":
        """Return these roles with the names that the `frame` has for them, once it is known to have them all."""
        columns = replace(self, **self._shorthands_spelled_out(list(frame.columns)))
        _check_roles(columns)
        _check_names(frame, columns)
        return columns

    def _shorthands_spelled_out(self, names: list[Hashable]) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        if isinstance(self.cluster, tuple) and self.cluster not in names:
            changes["cluster"] = list(self.cluster)
        for role, part in (("time", "time"), ("event", "status")):
            name = getattr(self, role)
            if isinstance(name, str) and name not in names and {f"{name}.time", f"{name}.status"} <= set(names):
                changes[role] = f"{name}.{part}"  # a Surv column of R is read as two
        for role in ("eligible", "at_risk"):
            given = getattr(self, role)
            if isinstance(given, str) and given not in names and "=" in given:
                name, _, value = given.replace("==", "=").partition("=")
                changes[role] = name.strip()
                changes[f"{role}_value"] = value.strip(" '\"")
        if _is_one_date(self.origin, names):
            changes["origin"] = None
            changes["origin_date"] = self.origin
        return changes

    def source_in(self, frame: pd.DataFrame) -> Source:
        """Return the columns of the `frame` that have a role, ready to be read."""
        return Source(frame, [name for _, name in self.uses()], self.na_values)

    def cluster_names(self) -> list[Hashable]:
        """Return the column, or the several, that name a cluster."""
        if isinstance(self.cluster, Hashable):
            return [self.cluster]
        return as_list(self.cluster)

    def single_roles(self) -> dict[str, Hashable]:
        """Return the column of each role that is in use and has only one. Several cluster columns are joined by +."""
        clusters = self.cluster_names()
        named = {
            "cluster": clusters[0] if len(clusters) == 1 else " + ".join(map(str, clusters)),
            "time": self.time,
            "event": self.event,
            "response": self.response,
            "person_time": self.person_time,
            "start": self.start,
            "out_of": self.out_of,
            "at_risk": self.at_risk,
            "treatment": self.treatment_time if self.treatment is None else self.treatment,
            "folds": self.fold,
            "person": self.person,
            "sample_weight": self.sample_weight,
            "by": self.by,
            "design": self.assignment,
            "eligible": self.eligible,
            "uptake": self.uptake,
            "origin": self.origin,
        }
        if self.arms:
            named["arm"] = " + ".join(map(str, self.arms))
            named["treatment"] = named["treatment"] or named["arm"]
        return {role: name for role, name in named.items() if name is not None}

    def covariates_by_model(self) -> dict[str, list[Hashable]]:
        """Return the covariates of the event, censoring and treatment models. A response's are the event's."""
        if not isinstance(self.covariates, Mapping):
            return dict.fromkeys(ROLES, as_list(self.covariates))
        given = dict(self.covariates)
        outcome_key = "event"
        if not self.outcome_kind.has_times:
            outcome_key = "response"
            if "response" in given and "event" not in given:
                given["event"] = given.pop("response")
            given.setdefault("censoring", [])
        if self.known_design:
            given.setdefault("treatment", [])
        for model in given:
            require_choice("A key of covariates", model, ROLES)
        if absent := [outcome_key if model == "event" else model for model in ROLES if model not in given]:
            raise InputError(f"covariates has no entry for {listing(absent)}. Give [] for a model without covariates.")
        return {model: as_list(given[model]) for model in ROLES}

    def covariate_names(self) -> list[Hashable]:
        """Return every column that is a covariate of some model, once."""
        return list(dict.fromkeys(name for names in self.covariates_by_model().values() for name in names))

    def design_names(self) -> list[Hashable]:
        """Return the columns that a design is checked against."""
        return [*self.cluster_names(), self.treatment, self.assignment, self.eligible, *as_list(self.strata)]

    def uses(self) -> list[tuple[str, Hashable]]:
        """Return every role with its column. A role with several columns comes once for each."""
        uses = [("cluster", name) for name in self.cluster_names()]
        uses += [(role, name) for role, name in replace(self, arms=()).single_roles().items() if role != "cluster"]
        uses += [("arm", name) for name in self.arms]
        uses += [("strata", name) for name in as_list(self.strata)]
        uses += [("peers", name) for name in getattr(self.peers, "columns", [])]
        uses += [("covariate", name) for name in self.covariate_names()]
        return uses


def _is_one_date(origin: Any, names: list[Hashable]) -> bool:
    if isinstance(origin, datetime.date | np.datetime64):
        return True
    return origin not in [None, *names] and holds_dates(pd.Series([origin]), as_numbers=True)


def _check_names(frame: pd.DataFrame, columns: Columns) -> None:
    if frame.empty:
        raise InputError("The data have no rows.")
    roles_of_column: dict[Hashable, list[str]] = {}
    for role, name in columns.uses():
        if not isinstance(name, Hashable):
            raise InputError(f"{role} must be the name of one column, not a {type(name).__name__}.")
        require_column(frame, name, role)
        for earlier in roles_of_column.setdefault(name, []):
            if (earlier, role) == ("cluster", "covariate") and len(columns.cluster_names()) > 1:
                continue  # such as the site, where households are numbered within sites
            if not roles.may_share_a_column(earlier, role):
                raise InputError(f"Column {name!r} is given two roles, {earlier} and {role}. It can have only one.")
        roles_of_column[name].append(role)
    covariates = columns.covariate_names()
    for name in as_list(columns.categorical):
        if name not in covariates:
            raise InputError(f"categorical names {name!r}, which is no covariate.{suggestion(name, covariates)}")


def _check_roles(columns: Columns) -> None:
    """Refuse a set of roles that is incomplete, or that contradicts itself."""
    if isinstance(columns.cluster, pd.Series):
        raise InputError("cluster must be the name of one column, or a list of names, not a Series.")
    if columns.cluster is None or not columns.cluster_names():
        raise InputError(Text("Name the column of cluster ids with `cluster=` (--cluster)."))
    _check_rate_roles(columns)
    if columns.out_of is not None:
        _check_out_of(columns)
    if columns.response is not None:
        _refuse_times_with_a_response(columns)
    _check_treatment_roles(columns)
    _check_outcome_roles(columns)


def _check_rate_roles(columns: Columns) -> None:
    if columns.person_time is not None and (columns.response is None or columns.start is not None):
        raise InputError(
            Text(
                "`person_time=` (--person-time) goes with a count of events as the `response=` (--response). The rate "
                "of a time and an event, or of start-stop rows, needs no column of person-time."
            )
        )
    if columns.start is None:
        return
    if columns.response is not None:
        raise InputError(Text("`start=` (--start) goes with `time=` and `event=`, which end each interval."))
    if columns.person is None:
        raise InputError(Text("Start-stop rows need `person=` (--person), the column that says whose rows they are."))
    if columns.treatment_time is not None:
        raise InputError(
            Text(
                "`treatment_time=` (--treatment-time) cannot be used with start-stop rows. Keep only the time at risk "
                "after a landmark, and give who had been treated by then as `treatment=`."
            )
        )


def _check_out_of(columns: Columns) -> None:
    if columns.response is None:
        raise InputError(
            Text(
                "`out_of=` (--out-of) goes with a `response=` (--response) that counts the cases in each row. For a "
                "time to an event, repeat each row once for each person."
            )
        )
    for name in ("person_time", "person", "event_value"):
        if getattr(columns, name) is not None:
            template = "{option} is about single people, so it cannot be used with `out_of=` (--out-of)."
            raise InputError(Text(template, option=option(name)))


def _refuse_times_with_a_response(columns: Columns) -> None:
    for field in ("origin", "origin_date", "treatment_time"):
        if getattr(columns, field) is not None:
            template = "{role} needs a time to an event, given by `time=` and `event=`. A response has no times."
            raise InputError(Text(template, role=field.removesuffix("_date")))


def _check_treatment_roles(columns: Columns) -> None:
    if columns.treatment_time is not None:
        _check_treatment_time(columns)
    elif columns.landmark is not None:
        raise InputError(Text("A landmark needs `treatment_time=` (--treatment-time), in place of `treatment=`."))
    elif columns.treatment is None and not columns.arms:
        raise InputError(Text("Name the column of treatments with `treatment=` (--treatment)."))
    if columns.uptake is not None and not columns.known_design:
        raise InputError(
            Text(
                "`uptake=` (--uptake) is for a trial, where `treatment=` is what was assigned. Give its `design=` "
                "(--design); in an observational study, give what was taken as the treatment."
            )
        )


def _check_treatment_time(columns: Columns) -> None:
    if columns.treatment is not None:
        raise InputError("Give treatment_time or treatment, not both: the treated are those treated by the landmark.")
    if columns.known_design:
        raise InputError(
            Text(
                "treatment_time does not go with design: when people are treated is not randomised. In a trial, give "
                "the assigned treatment as `treatment=`, and count time from randomisation."
            )
        )
    if columns.landmark is None:
        raise InputError(
            Text(
                "treatment_time needs `landmark=` (--landmark): the time at which people still at risk are classed as "
                "treated or not. Choose one by which most of those ever treated have been, and after which most events "
                "occur. `nps.check_data`{command} shows the coverage and the number at risk at several candidates.",
                command=Text.from_parts([Part("flag", " (npsaci check)")]),
            )
        )


def _check_outcome_roles(columns: Columns) -> None:
    if columns.response is None:
        if columns.time is None or columns.event is None:
            raise InputError(
                Text(
                    "Name the outcome: both `time=` and `event=` (--time, --event) for a time to an event, "
                    "or `response=` (--response) for an outcome without censoring."
                )
            )
    elif columns.time is not None or columns.event is not None:
        raise InputError("Give either response, for an outcome without censoring, or time and event, but not both.")
    elif as_list(columns.censored_values) or as_list(columns.competing_values):
        raise InputError("censored_values and competing_values describe an event column; a response has none.")
