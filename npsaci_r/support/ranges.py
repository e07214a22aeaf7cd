"""Which values of the built-in policies some data support, found without a fit."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.policies.base import Policy
from npsaci_r.policies.cips import CIPS
from npsaci_r.policies.tpb import TPB
from npsaci_r.policies.type_b import TypeB
from npsaci_r.support.exposures import exposures_of

_TWENTIETHS = np.arange(21) / 20
_SCANS = [TypeB(_TWENTIETHS), TPB(_TWENTIETHS), CIPS([0.1, 0.2, 0.33, 0.5, 0.67, 1, 1.5, 2, 3, 5, 10])]


def scan_of(policy: Policy) -> Policy | None:
    """The same family over its whole range, if it has one."""
    return next((scan for scan in _SCANS if isinstance(policy, type(scan))), None)


def runs(values: Array, chosen: Array) -> str:
    """The chosen values of a sorted grid, with three or more in a row as a range."""
    positions = np.flatnonzero(chosen)
    parts = [values[run] for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)]
    return ", ".join(
        f"{part[0]:g} to {part[-1]:g}" if len(part) > 2 else ", ".join(f"{value:g}" for value in part) for part in parts
    )


def supported_values(cohort: Cohort) -> dict[str, str]:
    """For each family, the values at which the data support every estimand, or only some; and any sign of a trial."""
    exposures, lines = exposures_of(cohort, cohort.within_clusters(cohort.analysed & cohort.can_be_treated)), {}
    for scan in (each for each in _SCANS if each.allows_peers or cohort.links is None):
        holds = exposures.support(scan).holds
        everything = np.logical_and.reduce(holds, axis=1)
        parts = [f"every estimand at {scan.symbol} = {runs(scan.values, everything)}"] if everything.any() else []
        parts += [
            f"{mean} {'also ' * bool(parts)}at {scan.symbol} = {runs(scan.values, more)}"
            for mean, column in zip(("mu", "mu_1", "mu_0"), holds.T, strict=True)
            if (more := column & ~everything).any()
        ]
        lines[scan.name] = "; ".join(parts) or "no value"
    if pattern := exposures.pattern:
        lines["Design"] = f"{pattern.finding}; if it was one, use design={pattern.design} and policy=AsAssigned()"
    return lines
