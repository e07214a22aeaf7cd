"""Which column plays which role, and whether the data have those columns."""

import datetime
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data.cohort import ROLES
from npsaci_r.data.parsing.numerals import holds_dates
from npsaci_r.messages import InputError, as_list, listing, require_choice, suggestion

# Roles that may share a column. A design's arms, for one, are often its strata or the treatment itself.
_SHARED_WITH = {
    "by": {"covariate", "cluster", "folds", "sample_weight"},
    "sample_weight": {"covariate"},
    "design": {"covariate", "treatment", "cluster", "by"},
    "strata": {"covariate", "cluster", "by", "folds", "design", "sample_weight"},
    "eligible": {"covariate", "by", "design", "strata"},
    "origin": {"covariate"},
    "uptake": {"treatment"},
    "peers": {"covariate", "cluster", "by", "eligible", "strata", "person"},
}


@dataclass(frozen=True)
class Columns:
    """Which column plays which role, and how to read them."""

    cluster: Any  # one column, or a list of columns that together name a cluster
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
    na_values: Any = None  # values for all columns, or a mapping from columns to values, where None is all columns
    sample_weight: Hashable | None = None
    by: Hashable | None = None
    assignment: Hashable | None = None
    known_design: bool = False  # then no treatment model is fitted, and it needs no covariates
    randomised_clusters: bool = False
    strata: Any = None  # one column or several
    eligible: Hashable | None = None
    eligible_value: str | None = None  # from "role=child"
    uptake: Hashable | None = None
    origin: Hashable | None = None
    origin_date: Any = None  # one date for everyone, in place of the column
    date_order: str | None = None
    treatment_time: Hashable | None = None
    landmark: float | None = None
    peers: Any = None
    horizons: tuple[float, ...] = ()  # the times asked for, with which times that differ only by rounding are tied

    def found_in(self, frame: pd.DataFrame) -> "Columns":
        """These roles with the names that the frame has for them, once it is known to have them all."""
        names = list(frame.columns)
        found: dict[str, Any] = {}
        if isinstance(self.cluster, tuple) and self.cluster not in names:
            found["cluster"] = list(self.cluster)
        for role, part in (("time", "time"), ("event", "status")):
            name = getattr(self, role)
            if isinstance(name, str) and name not in names and {f"{name}.time", f"{name}.status"} <= set(names):
                found[role] = f"{name}.{part}"  # a Surv column of R is read as two
        if isinstance(self.eligible, str) and self.eligible not in names and "=" in self.eligible:
            name, _, value = self.eligible.replace("==", "=").partition("=")
            found |= {"eligible": name.strip(), "eligible_value": value.strip(" '\"")}
        if isinstance(self.origin, datetime.date | np.datetime64) or (
            self.origin not in [None, *names] and holds_dates(pd.Series([self.origin]), as_numbers=True)
        ):
            found |= {"origin": None, "origin_date": self.origin}
        columns = replace(self, **found)
        _check_names(frame, columns)
        return columns

    def cluster_names(self) -> list[Hashable]:
        return [self.cluster] if isinstance(self.cluster, Hashable) else as_list(self.cluster)

    def single_roles(self) -> dict[str, Hashable]:
        """The column of each role that is in use. Several cluster columns are joined by ' + '."""
        clusters = self.cluster_names()
        named = {
            "cluster": clusters[0] if len(clusters) == 1 else " + ".join(map(str, clusters)),
            "time": self.time,
            "event": self.event,
            "response": self.response,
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
        return {role: name for role, name in named.items() if name is not None}

    def covariates_by_model(self) -> dict[str, list[Hashable]]:
        if not isinstance(self.covariates, Mapping):
            return dict.fromkeys(ROLES, as_list(self.covariates))
        given = dict(self.covariates)
        if self.response is not None:
            if "response" in given and "event" not in given:
                given["event"] = given.pop("response")
            given.setdefault("censoring", [])
        if self.known_design:
            given.setdefault("treatment", [])
        for role in given:
            require_choice("A key of covariates", role, ROLES)
        if absent := [role for role in ROLES if role not in given]:
            absent = ["response" if role == "event" and self.response is not None else role for role in absent]
            raise InputError(f"covariates has no entry for {listing(absent)}. Give [] for a model without covariates.")
        return {role: as_list(given[role]) for role in ROLES}

    def covariate_names(self) -> list[Hashable]:
        return list(dict.fromkeys(name for names in self.covariates_by_model().values() for name in names))

    def uses(self) -> list[tuple[str, Hashable]]:
        """Every role with its column."""
        singles = [(role, name) for role, name in self.single_roles().items() if role != "cluster"]
        clusters = [("cluster", name) for name in self.cluster_names()]
        lists = {"strata": as_list(self.strata), "peers": getattr(self.peers, "columns", [])}
        lists["covariate"] = self.covariate_names()
        return [*clusters, *singles, *((role, name) for role, names in lists.items() for name in names)]


def _check_names(frame: pd.DataFrame, columns: Columns) -> None:
    _check_roles(columns)
    if frame.empty:
        raise InputError("The data have no rows.")
    roles_of: dict[Hashable, list[str]] = {}
    for role, name in columns.uses():
        if not isinstance(name, Hashable):
            raise InputError(f"{role} must be the name of one column, not a {type(name).__name__}.")
        require_column(frame, name, role)
        for other in roles_of.setdefault(name, []):
            if (other, role) == ("cluster", "covariate") and len(columns.cluster_names()) > 1:
                continue  # such as the site, where households are numbered within sites
            if other not in _SHARED_WITH.get(role, ()) and role not in _SHARED_WITH.get(other, ()):
                raise InputError(f"Column {name!r} is given two roles, {other} and {role}. It can have only one.")
        roles_of[name].append(role)
    covariates = columns.covariate_names()
    for name in as_list(columns.categorical):
        if name not in covariates:
            raise InputError(f"categorical names {name!r}, which is no covariate.{suggestion(name, covariates)}")


def require_column(frame: pd.DataFrame, name: Hashable, role: str) -> None:
    matches = list(frame.columns).count(name)
    if matches == 0:
        raise InputError(
            f"There is no column {name!r} (given as {role}).{suggestion(name, frame.columns)} "
            f"The columns are {listing(frame.columns, 20)}."
        )
    if matches > 1:
        raise InputError(f"{matches} columns are named {name!r}. Rename all but one.")


def _check_roles(columns: Columns) -> None:
    if isinstance(columns.cluster, pd.Series):
        raise InputError("cluster must be the name of one column, or a list of names, not a Series.")
    if columns.cluster is None or not columns.cluster_names():
        raise InputError("Name the column of cluster ids with cluster= (--cluster).")
    _check_timing(columns)
    if columns.treatment is None and columns.treatment_time is None:
        raise InputError("Name the column of treatments with treatment= (--treatment).")
    if columns.uptake is not None and not columns.known_design:
        raise InputError(
            "uptake= (--uptake) is for a trial, where treatment= is what was assigned. Give its design= (--design); in "
            "an observational study, give what was taken as the treatment."
        )
    if columns.response is None:
        if columns.time is None or columns.event is None:
            raise InputError(
                "Name the outcome: both time= and event= (--time, --event) for a time to an event, "
                "or response= (--response) for an outcome without censoring."
            )
    elif columns.time is not None or columns.event is not None:
        raise InputError("Give either response, for an outcome without censoring, or time and event, but not both.")
    elif as_list(columns.censored_values) or as_list(columns.competing_values):
        raise InputError("censored_values and competing_values describe an event column; a response has none.")


def _check_timing(columns: Columns) -> None:
    timed = [name for name in ("origin", "origin_date", "treatment_time") if getattr(columns, name) is not None]
    if timed and columns.response is not None:
        name = timed[0].removesuffix("_date")
        raise InputError(f"{name} needs a time to an event, given by time= and event=. A response has no times.")
    if columns.treatment_time is None:
        if columns.landmark is not None:
            raise InputError("A landmark needs treatment_time= (--treatment-time), in place of treatment=.")
    elif columns.treatment is not None:
        raise InputError("Give treatment_time or treatment, not both: the treated are those treated by the landmark.")
    elif columns.known_design:
        raise InputError(
            "treatment_time does not go with design: when people are treated is not randomised. In a trial, give the "
            "assigned treatment as treatment=, and count time from randomisation."
        )
    elif columns.landmark is None:
        raise InputError(
            "treatment_time needs landmark= (--landmark): the time at which people still at risk are classed as "
            "treated or not. Choose one by which most of those ever treated have been, and after which most events "
            "occur. nps.check_data (npsaci check) shows the coverage and the number at risk at several candidates."
        )
