"""Who was analysed, by arm, and why the others were not. Every count of those analysed comes from here."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort, LeftOut
from npsaci_r.designs.assignment import Assignment

# The reasons for which a person's outcome is in no average, in the order in which they apply.
REASONS = (
    "before_landmark",  # they had had the event, or had left
    "no_one_eligible",  # in their cluster
    "not_at_risk",  # such as an index case
    "missing_outcome",  # whether they were dropped or adjusted for
    "missing_other",  # another value that the analysis needs
    "incomplete_stratum",  # their stratum lacks an arm
    "zero_weight",
)
INELIGIBLE = "ineligible"
UNKNOWN = "unknown"


@dataclass(frozen=True)
class Arms:
    """The groups that a study compares: those to which clusters were randomised, or else the treatments.

    Args:
        of_person: Each person's position in `names`.
        names: The arms as the data spell them, from the least treated up. Where people were treated one by one, the
            ineligible are a further one.
        are_of_clusters: Whether whole clusters were randomised to them.
    """

    of_person: Array
    names: list[str]
    are_of_clusters: bool

    @classmethod
    def of(cls, cohort: Cohort, assignment: Assignment | None) -> "Arms":
        """Return the arms of a trial with this `assignment`, or the treatments of any other study."""
        coding = cohort.reading["treatment"]
        treatments = [coding["no"] or "0", coding["yes"] or "1"]
        if assignment is None or len(assignment.labels) == 1:
            return cls(np.where(cohort.exposure.eligible, cohort.treatment, 2), [*treatments, INELIGIBLE], False)
        names = treatments if cohort.assignment is None else [str(label) for label in assignment.labels]
        order = np.argsort(assignment.coverage, kind="stable")
        return cls(cohort.per_person(np.argsort(order)[assignment.arm]), [names[arm] for arm in order], True)


def analysed_people(cohort: Cohort, assignment: Assignment | None) -> Array:
    """Return whose outcome is known and counts in an average."""
    return cohort.observed & (_reasons_in_cohort(cohort, assignment) == "")


def analysed_counts(cohort: Cohort, assignment: Assignment | None) -> dict[str, int | None]:
    """Return the numbers analysed in all arms together. `events` is None for an outcome that counts none."""
    analysed = analysed_people(cohort, assignment)
    events = cohort.outcome.event_counts
    return {
        "people": int(analysed.sum()),
        "clusters": len(np.unique(cohort.cluster[analysed])),
        "treated": int(cohort.treatment[analysed].sum()),
        "events": None if events is None else int(events[analysed].sum()),
    }


def attrition(cohort: Cohort, assignment: Assignment | None) -> list[dict[str, Any]]:
    """Return a row of JSON values for each arm that has anyone, which together count every row of the data once.

    A row has the `arm`, its `clusters` and `people`, how many people were `analysed` and in how many clusters
    (`clusters_analysed`), and the number left out for each of `REASONS`.
    """
    arms = Arms.of(cohort, assignment)
    observed = cohort.observed
    arm = arms.of_person[observed]
    cluster = cohort.cluster[observed]
    reason = _reasons_in_cohort(cohort, assignment)[observed]
    if cohort.left_out is not None:
        their_cluster = _cluster_positions(cohort, cohort.left_out)
        arm = np.concatenate([arm, _arms_of_left_out(cohort, arms, cohort.left_out, their_cluster)])
        cluster = np.concatenate([cluster, their_cluster])
        reason = np.concatenate([reason, cohort.left_out.reason])

    rows = []
    for position, name in [*enumerate(arms.names), (-1, UNKNOWN)]:
        in_arm = arm == position
        if not in_arm.any():
            continue
        is_analysed = in_arm & (reason == "")
        counts = {
            "clusters": len(np.unique(cluster[in_arm & (cluster >= 0)])),
            "people": int(in_arm.sum()),
            "clusters_analysed": len(np.unique(cluster[is_analysed])),
            "analysed": int(is_analysed.sum()),
        }
        left_out = reason[in_arm & ~is_analysed]
        rows.append({"arm": name} | counts | {why: int((left_out == why).sum()) for why in REASONS})
    return rows


def _reasons_in_cohort(cohort: Cohort, assignment: Assignment | None) -> Array:
    """Return why each person's outcome would count in no average even if it is known, or "" if it would count."""
    reason = np.full(len(cohort.time), "", dtype=object)
    if cohort.sample_weight is not None:
        reason[cohort.sample_weight == 0] = "zero_weight"
    if assignment is not None:
        reason[~cohort.per_person(assignment.compared)] = "incomplete_stratum"
    return reason


def _cluster_positions(cohort: Cohort, left_out: LeftOut) -> Array:
    """Return each left-out person's cluster, or -1. Clusters that were left out whole come after the cohort's."""
    position = {label: index for index, label in enumerate(cohort.labels)} | {None: -1}
    return np.array([position.setdefault(label, len(position) - 1) for label in left_out.cluster], dtype=np.int64)


def _arms_of_left_out(cohort: Cohort, arms: Arms, left_out: LeftOut, cluster: Array) -> Array:
    """Return each left-out person's position among the arms, or -1 where the data do not say."""
    by_treatment = np.nan_to_num(left_out.treatment, nan=-1).astype(np.int64)
    if not arms.are_of_clusters:
        return np.where(left_out.is_ineligible, arms.names.index(INELIGIBLE), by_treatment)
    first_people = cohort.starts[:-1]
    if cohort.assignment is None:
        stated = np.where(left_out.is_ineligible, -1, by_treatment)
    else:
        arm_of_value = dict(zip(cohort.assignment[first_people], arms.of_person[first_people], strict=True))
        stated = np.array([arm_of_value.get(value, -1) for value in left_out.assignment], dtype=np.int64)
    # Someone whose own row does not say is in the arm of the rest of their cluster.
    has_cluster = cluster >= 0
    arm_of_cluster = np.full(max(cluster.max(initial=0) + 1, cohort.cluster_count), -1)
    np.maximum.at(arm_of_cluster, cluster[has_cluster], stated[has_cluster])
    arm_of_cluster[: cohort.cluster_count] = arms.of_person[first_people]
    return np.where(has_cluster, arm_of_cluster[cluster], stated)
