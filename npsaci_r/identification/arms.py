"""What a trial with named arms must have."""

from collections.abc import Iterator

import numpy as np

from npsaci_r.identification.check import Finding
from npsaci_r.messages import InputError
from npsaci_r.study.study import Study
from npsaci_r.text import Text


def uptake_has_one_meaning(study: Study) -> Iterator[Finding]:
    """Refuse a column of uptake that cannot say which of several interventions someone took."""
    cohort = study.cohort
    if cohort.uptake is None or len(cohort.arm_labels) <= 2:
        return
    opening = "`uptake=` (--uptake) cannot be used with these named arms: "
    advice = " Leave it out, or analyse one arm and the control at a time."
    if len(study.columns.arms) > 1:
        raise InputError(Text(opening + "it does not say which parts of a factorial arm someone took." + advice))
    in_control = cohort.assignment == cohort.arm_labels[0]
    if takers := int(np.nansum(cohort.uptake[in_control])):
        reason = "{takers:,} {takers:person|people} of the control arm took a treatment, and it does not say which."
        raise InputError(Text(opening + reason + advice, takers=takers))
    yield from ()
