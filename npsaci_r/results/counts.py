"""Counts of people that figures show beside the estimates: the numbers at risk, and the peers' treated shares."""

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.fold_diagnostics import SHARE_BINS, share_bin
from npsaci_r.identification.follow_up import numbers_at_risk
from npsaci_r.results.tables import stacked
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study


def count_tables(study: Study) -> dict[str, pd.DataFrame]:
    """Return those of the tables `at_risk` and `exposures` that the study has."""
    tables = {}
    if study.cohort.outcome.has_times:
        tables["at_risk"] = _at_risk(study)
    if study.cohort.exposure.names_peers:
        tables["exposures"] = _exposures(study)
    return tables


def _at_risk(study: Study) -> pd.DataFrame:
    """Return the numbers at risk by own treatment. For a trial's arms they are by arm too; else `theta` is missing."""
    cohort = study.cohort
    taus = np.unique(np.append(study.options.landmark or 0, study.outcomes.taus))
    blocks = []
    for target in study.targets:
        followed = (target.average.weight > 0) & cohort.observed
        people_by_theta = {np.nan: followed}
        if isinstance(target.policy, AsAssigned):
            people_by_theta = dict(zip(target.policy.grid, _in_arms(study, target.policy) & followed, strict=True))
        for theta, people in people_by_theta.items():
            for treated in (0, 1):
                at_risk = numbers_at_risk(cohort.time[people & (cohort.treatment == treated)], taus)
                blocks.append(target.labels | {"theta": theta, "treated": treated, "tau": taus, "at_risk": at_risk})
    return stacked(blocks)


def _in_arms(study: Study, policy: AsAssigned) -> Array:
    """Return who is in the arm of each of the policy's values, as (values, people)."""
    return policy.arms[:, None] == study.cohort.per_person(policy.assignment.arm)


def _exposures(study: Study) -> pd.DataFrame:
    """Return the distribution of the peers' treated share: as observed, and then under each policy value.

    It is among those who have peers, in the bins of `share_bin`. `theta` is missing in the observed rows.
    """
    exposure = study.cohort.exposure
    bin_of_person = share_bin(exposure.treated_peers, np.maximum(exposure.peer_counts, 1))
    blocks = []
    for target in study.targets:
        weight = target.average.weight * (exposure.peer_counts > 0)
        observed = np.bincount(bin_of_person, weight, SHARE_BINS)
        if isinstance(target.policy, AsAssigned):
            in_arms = _in_arms(study, target.policy)
            asked = np.array([np.bincount(bin_of_person, weight * in_arm, SHARE_BINS) for in_arm in in_arms])
        else:
            asked = _under_policy(study, target)
        for theta, mass in zip([np.nan, *target.policy.grid], [observed, *asked], strict=True):
            shares = mass / max(mass.sum(), 1e-300)
            blocks.append(target.labels | {"theta": theta, "bin": np.arange(SHARE_BINS), "share": shares})
    return stacked(blocks)


def _under_policy(study: Study, target: Target) -> Array:
    """Return the policy's weight on each bin of the peers' treated share, as (values, bins)."""
    mass = np.zeros((len(target.policy.grid), SHARE_BINS))
    for distribution in study.exposures[target.average].treated_peer_distributions(target.policy):
        peers = distribution.shape[1] - 1
        if peers > 0:
            np.add.at(mass.T, share_bin(np.arange(peers + 1), peers), distribution.T)
    return mass
