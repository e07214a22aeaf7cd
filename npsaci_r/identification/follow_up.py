"""Whether people were followed for as long as the times that are asked about."""

from collections.abc import Iterator

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.identification.check import Finding
from npsaci_r.identification.phrases import rounded_down, times
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, code_of

FEW_AT_RISK = 10


def numbers_at_risk(exits: Array, taus: Array) -> Array:
    """Return how many people are still followed at each time.

    Args:
        exits: When each person left follow-up, in any order.
        taus: The times. The result has their shape.
    """
    return len(exits) - np.searchsorted(np.sort(exits), taus)


def end_of_follow_up(study: Study) -> Iterator[Finding]:
    """Warn of times at which nearly everyone has left follow-up, and of later ones if no check yet has."""
    cohort = study.cohort
    if not cohort.outcome.has_times:
        return
    taus = study.outcomes.taus
    exits = np.sort(cohort.time[cohort.observed])
    last_sound_time = rounded_down(exits[-min(FEW_AT_RISK, len(exits))])

    beyond = taus > exits[-1]
    if beyond.any() and "follow-up-ends-early" not in map(code_of, study.findings.warnings):
        yield Notice(
            "beyond-follow-up",
            "{times} is beyond follow-up, which ends at {end:g}. Estimates there assume no later events. Use times up "
            "to {sound:g}.",
            times=times(taus[beyond]),
            end=exits[-1],
            sound=last_sound_time,
        )
    at_risk = numbers_at_risk(exits, taus)
    sparse = ~beyond & (at_risk < FEW_AT_RISK)
    if sparse.any() and cohort.censored[cohort.observed].any():
        yield Notice(
            "few-at-risk",
            "Follow-up has nearly ended at {times}: as few as {fewest} are at risk. Use times up to {sound:g}.",
            times=times(taus[sparse]),
            fewest=at_risk[sparse].min(),
            sound=last_sound_time,
        )
