"""A column of uptake that, beside the treatment assigned, seems to record something else.

In both checks `name` is the column, `uptake` its values, and `assigned` each row's treatment, or NaN if it is unknown
or the person is not eligible.
"""

from collections.abc import Hashable

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.text import Notice


def asked_of_the_assigned_alone(name: Hashable, uptake: Array, assigned: Array) -> Notice | None:
    """Return a warning if uptake is blank for those who were not assigned the treatment, but seldom for the others."""
    is_blank = np.isnan(uptake)
    if not (assigned == 0).any() or not (assigned == 1).any():
        return None
    if is_blank[assigned == 0].mean() < 0.8 or is_blank[assigned == 1].mean() > 0.5:
        return None
    rows = is_blank & (assigned == 0)
    return Notice(
        "blanks-for-no",
        "The uptake column {name!r} is blank for {count:,} of those who were not assigned <treatment> ({rows}). The "
        "blanks may mean no, as they do if those people could not get it. If they do, fill them in.",
        name=name,
        count=rows.sum(),
        rows=rows_of(rows),
    )


def commoner_without_assignment(name: Hashable, uptake: Array, assigned: Array) -> Notice | None:
    """Return a warning if most of those not assigned the treatment have a yes, and more than of the assigned."""
    of_assigned = uptake[(assigned == 1) & ~np.isnan(uptake)]
    of_others = uptake[(assigned == 0) & ~np.isnan(uptake)]
    if min(len(of_assigned), len(of_others)) < 10 or of_others.mean() <= max(0.5, of_assigned.mean()):
        return None
    return Notice(
        "uptake-against-assignment",
        "The uptake column {name!r} says yes for {others:.0%} of those who were not assigned <treatment>, and for "
        "{assigned:.0%} of those who were. It may be upside down, or mark who complied with their own arm. "
        "`uptake=` (--uptake) must mark who took the <treatment>, in every arm.",
        name=name,
        others=of_others.mean(),
        assigned=of_assigned.mean(),
    )
