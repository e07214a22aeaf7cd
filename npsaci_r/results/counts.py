"""Counts of people that figures show beside the estimates: the numbers at risk, and the peers' treated shares."""

import numpy as np
import pandas as pd

from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.fold_diagnostics import SHARE_BINS, share_bin
from npsaci_r.results.tables import stacked
from npsaci_r.study.study import Study


def count_tables(study: Study) -> dict[str, pd.DataFrame]:
    found = {"at_risk": _at_risk(study)} if study.cohort.response is None else {}
    return found | ({} if study.cohort.links is None else {"exposures": _exposures(study)})


def _at_risk(study: Study) -> pd.DataFrame:
    """By own treatment, and for a trial's arms by arm too; otherwise `theta` is missing."""
    cohort, blocks = study.cohort, []
    times = np.unique(np.append(study.options.landmark or 0, study.outcomes.taus))
    for target in study.targets:
        policy, inside = target.policy, (target.average.weight > 0) & cohort.observed
        arms = {np.nan: inside}
        if isinstance(policy, AsAssigned):
            arm = cohort.per_person(policy.assignment.arm)
            arms = {theta: inside & (arm == each) for theta, each in zip(policy.grid, policy.arms, strict=True)}
        for theta, rows in arms.items():
            for treated in (0, 1):
                exits = np.sort(cohort.time[rows & (cohort.treatment == treated)])
                counts = {
                    "theta": theta,
                    "treated": treated,
                    "tau": times,
                    "at_risk": len(exits) - np.searchsorted(exits, times),
                }
                blocks.append(target.labels | counts)
    return stacked(blocks)


def _exposures(study: Study) -> pd.DataFrame:
    """Among those with peers, the share in each bin of `share_bin`: under each policy value, and as observed."""
    cohort, blocks = study.cohort, []
    for target in study.targets:
        policy, weight = target.policy, target.average.weight * (cohort.peer_counts > 0)
        bins = share_bin(cohort.treated_peers, np.maximum(cohort.peer_counts, 1))
        if isinstance(policy, AsAssigned):
            arm = cohort.per_person(policy.assignment.arm)
            asked = np.array([np.bincount(bins, weight * (arm == each), SHARE_BINS) for each in policy.arms])
        else:
            asked = np.zeros((len(policy.grid), SHARE_BINS))
            for law in study.exposures[target.average].laws_of_peers(policy):
                if (peers := law.shape[1] - 1) > 0:
                    np.add.at(asked.T, share_bin(np.arange(peers + 1), peers), law.T)
        for theta, shares in zip([np.nan, *policy.grid], [np.bincount(bins, weight, SHARE_BINS), *asked], strict=True):
            blocks.append(
                target.labels
                | {"theta": theta, "bin": np.arange(SHARE_BINS), "share": shares / max(shares.sum(), 1e-300)}
            )
    return stacked(blocks)
