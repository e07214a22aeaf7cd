"""The warning that rare events come in clumps, where no interval for a trial's effect can be trusted to cover."""

import numpy as np
import pandas as pd

from npsaci_r.inference.few_events import Risks
from npsaci_r.text import Notice

CLUMPS = "clumped-events"


def clump_warnings(estimates: pd.DataFrame) -> list[str]:
    """Return one warning if some comparison of arms rests on a few clumps of events, and otherwise none.

    Args:
        estimates: Rows of a result's stored estimates, or those of a contrast.
    """
    risks = Risks.from_table(estimates)
    if risks is None or not risks.heeds_welch.any():
        return []
    # A ratio rests on the same risks as its difference, and a total effect is in no table of the summary.
    is_judged = (estimates["scale"] == estimates["scale"].iloc[0]) & (estimates["estimand"] != "te")
    risks = risks[is_judged.to_numpy()]
    clumped = risks[risks.are_clumped()]
    if not len(clumped.rarity):
        return []
    worst = np.argmin(clumped.independent_events)
    warning = Notice(
        CLUMPS,
        "The outcome is rare and comes in clumps: it varies between <clusters> {design_effect:.1f} times as much as "
        "chance would make it, so a comparison of arms rests on as little as {events:.1f} independent events would "
        "give. Its confidence interval has been widened to hold Welch's t interval, but may still be too narrow: in "
        "such trials a 95% interval covers about 90% of the time.",
        design_effect=clumped.design_effect[worst],
        events=clumped.independent_events[worst],
    )
    return [warning]
