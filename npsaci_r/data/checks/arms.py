"""Whether named arms agree with the clusters and with a column of treatments."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.kinds.arms import Arms
from npsaci_r.data.kinds.ids import Groups
from npsaci_r.data.parsing.text import spelled
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Text


def require_one_arm_a_cluster(arms: Arms, clusters: Groups) -> None:
    """Refuse `arms` that vary within any of the `clusters`."""
    known = clusters.codes >= 0
    arm_counts = pd.Series(arms.groups.codes[known]).groupby(clusters.codes[known]).nunique()
    mixed = arm_counts.index[arm_counts > 1].to_numpy()
    if not len(mixed):
        return
    in_first = np.unique(arms.groups.codes[clusters.codes == mixed[0]])
    template = (
        "The arm ({column}) varies within {count:,} of the {total:,} clusters ({which}); the first has {arms}. "
        "Everyone in a cluster must be in the same arm. If ids start again in each arm or site, give `cluster=` "
        "(--cluster) both columns. Several treatment levels within a cluster cannot be analysed."
    )
    which = listing(map(spelled, clusters.labels[mixed]))
    names = listing(arms.groups.labels[in_first])
    raise InputError(
        Text(template, column=arms.column, count=len(mixed), total=len(arm_counts), which=which, arms=names)
    )


def require_one_treatment_an_arm(arms: Arms, name: Hashable, treatment: Array) -> None:
    """Refuse a column of treatments that differs between people of one arm.

    Args:
        arms: The named arms.
        name: That column.
        treatment: Its values as 1 and 0, with NaN for someone who is not to be checked.
    """
    codes, labels = arms.groups
    mixed = np.intersect1d(codes[treatment == 1], codes[treatment == 0])
    mixed = mixed[mixed >= 0]
    if len(mixed):
        template = (
            "The treatment column {name!r} varies within an arm ({arms}), but named arms are given to whole clusters. "
            "If it says who took the treatment, give it as `uptake=` (--uptake). If only some could be treated, mark "
            "them with `eligible=` (--eligible). If some were chosen at random, use `design=TwoStage(arm)`."
        )
        raise InputError(Text(template, name=name, arms=listing(labels[mixed])))
