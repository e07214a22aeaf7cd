"""Whether follow-up ends before a time that is asked about: for everyone, or in an arm, a subgroup or a stratum."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.kaplan_meier import exit_order, kaplan_meier, step_values
from npsaci_r.identification import parts
from npsaci_r.identification.check import Finding, Unsupported
from npsaci_r.identification.follow_up import FEW_AT_RISK
from npsaci_r.identification.phrases import loss_of_intervals, rounded_down, times
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, Text

_NEGLIGIBLE = 0.02  # a probability: of outliving follow-up, or of remaining uncensored
_HEAVY_CENSORING = 1 / 3  # the probability of remaining uncensored, below which a last event is not the end of a curve
_FEW_AT_THE_END = 5
# How many of a stratum's people the others' censoring would have left in follow-up. None is left with probability e^-9.
_SURPRISING = 9


class _End(NamedTuple):
    """When a group's follow-up ends, and the estimated share of it that is then still free of every event."""

    time: float
    survival: float


def follow_up_ends_early(study: Study) -> Iterator[Finding]:
    """Withhold the interval of each mean at the times after a part of its people has left follow-up, and warn."""
    taus = study.outcomes.taus
    if not study.cohort.outcome.has_times or len(taus) == 0:
        return
    followed = parts.in_some_mean(study) & study.cohort.observed
    ends = [
        (partition, people, end)
        for partition in parts.partitions(study, followed & (study.cohort.time >= taus.max()))
        for people, end in _parts_that_end(study.cohort, partition, followed, taus.max())
    ]
    last_seen = np.full(len(followed), np.inf)
    decisive = [(partition, people, end) for partition, people, end in ends if not _has_stand_ins(partition)]
    if names := _lower_and_name(last_seen, decisive, taus):
        yield from _withhold(study, last_seen, names)

    earlier = last_seen.copy()
    names = _lower_and_name(earlier, ends, taus)
    if names and (earlier < last_seen)[followed].mean() > parts.TOLERATED_SHARE:
        yield Notice(
            "follow-up-is-extrapolated",
            "The follow-up in column {column!r} ends {parts}. Later estimates assume that the others stand for these "
            "people. If their risks may take another course, use times up to {sound:g} (--taus).",
            column=study.columns.time,
            parts=parts.listed(names),
            sound=rounded_down(earlier.min()),
        )


def _has_stand_ins(partition: parts.Partition) -> bool:
    """Return whether an early end is ordinary, as where pairs start in turn or a covariate is the year of entry."""
    return partition.is_sampled or partition.is_by_covariate


def _lower_and_name(last_seen: Array, ends: list[tuple[parts.Partition, Array, float]], taus: Array) -> list[str]:
    """Lower each person's `last_seen` to the ends of their parts, and return the words for the parts that matter.

    A part is named only if larger ones do not already account for it at each of the times `taus`.
    """
    names = []
    for partition, people, end in sorted(ends, key=lambda part: -len(part[1])):
        if ((end < taus) & (taus <= last_seen[people].max())).any():
            names.append(f"at time {rounded_down(end):g} for " + partition.name(people[0]))
            last_seen[people] = np.minimum(last_seen[people], end)
    return names


def _withhold(study: Study, last_seen: Array, names: list[str]) -> Iterator[Finding]:
    taus = study.outcomes.taus
    sound = rounded_down(last_seen.min())
    reason = Text("follow-up ends {parts}", parts=parts.listed(names))
    is_late = np.zeros(len(taus), dtype=bool) if study.targets else taus > last_seen.min()
    for target, support in zip(study.targets, study.support, strict=True):
        is_lost = parts.share_not_seen(study, target, support, last_seen, taus) > parts.TOLERATED_SHARE
        yield Unsupported(target, is_lost, reason)
        is_late |= is_lost[:, : target.mean_count].any(axis=(0, 1))
    if is_late.any():
        yield Notice(
            "follow-up-ends-early",
            "The follow-up in column {column!r} ends {parts}: by then, all or nearly all of them who had no event "
            "were censored. So {times} is beyond follow-up for them, and the data do not support the means that rest "
            "on them there. {consequence}. Use times up to {sound:g} (--taus).",
            column=study.columns.time,
            parts=parts.listed(names),
            times=times(taus[is_late]),
            consequence=loss_of_intervals(study, "these"),
            sound=sound,
        )


def _parts_that_end(
    cohort: Cohort, partition: parts.Partition, followed: Array, last_tau: float
) -> Iterator[tuple[Array, float]]:
    """Yield the positions of the people of each part whose follow-up ends before `last_tau`, and when it ends."""
    sizes = partition.counts(followed)
    is_suspect = (partition.counts(followed & (cohort.time >= last_tau)) < FEW_AT_RISK) & (sizes > 0)
    if not partition.defines_means:
        is_suspect &= sizes >= _SURPRISING
    if not is_suspect.any():
        return
    censoring = _censoring_curve(cohort.time[followed], cohort.censored[followed])
    for part in np.flatnonzero(is_suspect):
        people = np.flatnonzero(followed & (partition.part == part))
        if not partition.is_known(people[0]):
            continue
        end = _end_of(cohort.time[people], cohort.censored[people])
        if end is None or end.time >= last_tau or end.survival <= _NEGLIGIBLE:
            continue
        # No mean is of a stratum alone, so the others may stand for one that chance has emptied, or for one cluster.
        expected = len(people) * end.survival * step_values(*censoring, np.array(end.time))
        if partition.defines_means or (expected >= _SURPRISING and np.ptp(cohort.cluster[people]) > 0):
            yield people, end.time


def _censoring_curve(time: Array, censored: Array) -> tuple[Array, Array]:
    return kaplan_meier(time, exit_order(time, ~censored), censored)


def _end_of(time: Array, censored: Array) -> _End | None:
    """Return the end of a group's follow-up, or None if it lasts until everyone has had an event."""
    if not censored.any():
        return None
    survival = kaplan_meier(time, exit_order(time, ~censored), ~censored)
    censoring_times, uncensored = _censoring_curve(time, censored)
    still_followed = len(time) - np.searchsorted(np.sort(time), censoring_times, side="right")
    # A few stragglers, each of whom stands for fifty or more, do not prolong it.
    is_over = (uncensored < _NEGLIGIBLE) & (still_followed < FEW_AT_RISK)
    if is_over.any():
        end = censoring_times[is_over.argmax()]
        return _End(float(end), float(step_values(*survival, end)))
    # After heavy censoring, a last event takes the curve to 0 from any height.
    end = time.max()
    if uncensored[-1] < _HEAVY_CENSORING and (time == end).sum() < _FEW_AT_THE_END:
        return _End(float(end), float(step_values(*survival, end, before=True)))
    return None
