"""Every role's column, read by its kind, before anyone is dropped."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.checks.arms import require_one_arm_a_cluster, require_one_treatment_an_arm
from npsaci_r.data.checks.rows import total_rows
from npsaci_r.data.cohort import Covariate
from npsaci_r.data.columns import Columns
from npsaci_r.data.kinds.arms import Arms
from npsaci_r.data.kinds.ids import Groups, joined_groups
from npsaci_r.data.kinds.times import Clock
from npsaci_r.data.kinds.yes_no import Flag
from npsaci_r.data.recorded_outcomes import RECORDED, RecordedOutcome, clock_of
from npsaci_r.data.source import Source
from npsaci_r.data.timeline import treated_by
from npsaci_r.messages import InputError, as_list


@dataclass(frozen=True)
class People:
    """The data's rows. Arrays have one entry for each, and NaN if it is missing. A role that is not in use is None.

    Args:
        clusters: Each row's cluster.
        outcome: The outcome's columns.
        clock: How their times were counted.
        treatment: Who is treated, by the landmark if there is one.
        treated_at: When each person was treated; NaN for the never treated.
        covariates: Every model's covariates.
        eligible: 1 for those who could be treated.
        at_risk: Who is at risk: everyone, unless the user said otherwise.
        uptake: 1 for those who took the treatment.
        ids: People's own ids.
        folds: The folds that the user gave.
        sample_weight: Sampling weights.
        subgroups: The groups of `by`.
        arms: The design's arms or probabilities.
        named_arms: The arms of a cluster-randomised trial, if the design names them.
        strata: Each column of the design's strata, by name.
    """

    clusters: Groups
    outcome: RecordedOutcome
    clock: Clock
    treatment: Flag
    treated_at: Array | None
    covariates: list[Covariate]
    eligible: Array | None
    at_risk: Array
    uptake: Array | None
    ids: Groups | None
    folds: Groups | None
    sample_weight: Array | None
    subgroups: Groups | None
    arms: Groups | None
    named_arms: Arms | None
    strata: dict[Hashable, Groups]

    @property
    def cluster(self) -> Array:
        """Each row's position among the clusters; -1 if it has none."""
        return self.clusters.codes

    def covariates_as_numbers(self) -> list[Array]:
        """Return one number a row for each covariate, which is equal where the covariate is."""
        return [covariate.encoded @ np.arange(1, covariate.encoded.shape[1] + 1) for covariate in self.covariates]


def read_people(source: Source, columns: Columns, outcome: RecordedOutcome | None = None) -> People:
    """Return the values of every role.

    Args:
        source: The data, with which the readers leave their warnings.
        columns: Which column has which role.
        outcome: Each person's outcome, if it has already been read from rows that are not people.
    """
    cluster_parts = {name: roles.CLUSTER.read(source, name) for name in columns.cluster_names()}
    clusters = joined_groups(list(cluster_parts.values()))
    with _blaming_totals(source, cluster_parts):
        if outcome is None:
            clock = clock_of(source, columns)
            outcome = RECORDED[columns.outcome_kind].read(source, columns, clock)
        else:
            clock = Clock(source, [], None, None, [])
        eligible = None
        is_ineligible = None  # files often leave the treatment blank for those who could not have it
        if columns.eligible is not None:
            eligible = roles.ELIGIBLE.read(source, columns.eligible, columns.eligible_value).values
            is_ineligible = eligible == 0
        treated_at = roles.TREATMENT_TIME.read_if_named(source, columns.treatment_time, clock)
        named_arms = None
        if columns.arms:
            named_arms = _named_arms(source, columns, clusters, is_ineligible)
            treatment = named_arms.as_treatment(is_ineligible)
        elif treated_at is None:
            treatment = roles.TREATMENT.read(source, columns.treatment, columns.treated_value, is_ineligible)
        else:
            treatment = treated_by(columns.landmark or 0, treated_at)
    uptake = roles.UPTAKE.read_if_named(source, columns.uptake, cannot_be_yes=is_ineligible)
    categories = as_list(columns.categorical)
    at_risk = _at_risk(source, columns, clusters)
    return People(
        clusters=clusters,
        outcome=replace(outcome, gaps={name: is_blank & at_risk for name, is_blank in outcome.gaps.items()}),
        at_risk=at_risk,
        clock=clock,
        treatment=treatment,
        treated_at=treated_at,
        covariates=[
            roles.COVARIATE.read(source, name, clusters.codes, name in categories) for name in columns.covariate_names()
        ],
        eligible=eligible,
        uptake=None if uptake is None else uptake.values,
        ids=roles.PERSON.read_if_named(source, columns.person),
        folds=roles.FOLDS.read_if_named(source, columns.fold),
        sample_weight=roles.SAMPLE_WEIGHT.read_if_named(source, columns.sample_weight),
        subgroups=roles.BY.read_if_named(source, columns.by),
        arms=roles.DESIGN.read_if_named(source, columns.assignment),
        named_arms=named_arms,
        strata={name: roles.STRATA.read(source, name) for name in as_list(columns.strata)},
    )


def _at_risk(source: Source, columns: Columns, clusters: Groups) -> Array:
    if columns.at_risk is None:
        return np.ones(len(clusters.codes), dtype=bool)
    values = roles.AT_RISK.read(source, columns.at_risk, columns.at_risk_value).values
    roles.AT_RISK.require_known(columns.at_risk, np.isnan(values) & (clusters.codes >= 0))
    return values != 0


def _named_arms(source: Source, columns: Columns, clusters: Groups, is_ineligible: Array | None) -> Arms:
    """Return the arms. They say who is treated, so a column of treatments is read only to check it against them."""
    arms = roles.ARM.read(source, columns.arms, columns.control, clusters.codes >= 0)
    require_one_arm_a_cluster(arms, clusters)
    if columns.treatment is not None and columns.treatment not in columns.arms:
        treatment = roles.TREATMENT.read(source, columns.treatment, columns.treated_value, is_ineligible).values
        if is_ineligible is not None:
            treatment = np.where(is_ineligible, np.nan, treatment)
        require_one_treatment_an_arm(arms, columns.treatment, treatment)
    return arms


@contextmanager
def _blaming_totals(source: Source, cluster_parts: dict[Hashable, Groups]) -> Iterator[None]:
    """Warn of a row of totals. If the block then refuses a column, that row replaces the error's own advice."""
    totals = [notice for name, groups in cluster_parts.items() if (notice := total_rows(name, *groups))]
    source.notices += totals
    try:
        yield
    except InputError as error:
        if not totals:
            raise
        what_is_wrong = str(error).partition(". ")[0].rstrip(".")
        raise InputError(f"{what_is_wrong}. " + totals[0]) from None
