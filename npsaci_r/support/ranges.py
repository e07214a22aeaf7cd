"""Which values of the built-in policies some data support, found without a fit."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.policies.base import Policy
from npsaci_r.policies.cips import CIPS
from npsaci_r.policies.tables.count_tables import MEANS
from npsaci_r.policies.target_coverage import TargetCoverage
from npsaci_r.policies.tpb import TPB
from npsaci_r.policies.type_b import TypeB
from npsaci_r.support.exposures import exposures_of
from npsaci_r.text import Text

_TWENTIETHS = np.arange(21) / 20
_SCANS = [TypeB(_TWENTIETHS), TPB(_TWENTIETHS), CIPS([0.1, 0.2, 0.33, 0.5, 0.67, 1, 1.5, 2, 3, 5, 10])]


def scan_of(policy: Policy) -> Policy | None:
    """The same family over its whole range, if it has one."""
    if isinstance(policy, TargetCoverage):
        return TargetCoverage(_TWENTIETHS)  # it needs the exposures that Type B does, so it has no scan of its own
    return next((scan for scan in _SCANS if isinstance(policy, type(scan))), None)


def runs(values: Array, chosen: Array) -> str:
    """The chosen values of a sorted grid, with three or more in a row as a range."""
    positions = np.flatnonzero(chosen)
    parts = [values[run] for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)]
    return ", ".join(
        f"{part[0]:g} to {part[-1]:g}" if len(part) > 2 else ", ".join(f"{value:g}" for value in part) for part in parts
    )


def supported_values(cohort: Cohort) -> dict[str, str]:
    """Return, for each family of policies, the values that the data support; and any sign that they are a trial's."""
    members = cohort.analysed & cohort.exposure.eligible
    if not members.any():  # only index cases could be treated
        members = cohort.analysed
    exposures = exposures_of(cohort, cohort.within_clusters(members))
    lines = {
        scan.name: _in_words(scan, exposures.support(scan).holds) for scan in _SCANS if cohort.exposure.allows(scan)
    }
    if exposures.pattern is not None:
        lines["Design"] = Text(
            "{finding}; if it was one, use `design={design}` and `policy=AsAssigned()`",
            finding=exposures.pattern.finding,
            design=exposures.pattern.design,
        )
    return lines


def _in_words(scan: Policy, holds: Array) -> str:
    """Return the values that support every estimand, and then any more for each mean. `holds` is (values, 3)."""
    all_hold = np.asarray(holds.all(axis=1))
    clauses = []
    if all_hold.any():
        clauses.append(f"every estimand at {scan.symbol} = {runs(scan.values, all_hold)}")
    at = "also at" if all_hold.any() else "at"
    for mean, mean_holds in zip(MEANS, holds.T, strict=True):
        further = mean_holds & ~all_hold
        if further.any():
            clauses.append(f"{mean} {at} {scan.symbol} = {runs(scan.values, further)}")
    return "; ".join(clauses) or "no value"
